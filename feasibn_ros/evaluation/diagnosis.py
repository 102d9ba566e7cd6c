"""Says which part of a mission failed, from which starts, and what to loosen."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.evaluation.outcomes import Outcomes, judged_parts
from feasibn_ros.executive.step import NO_WAY_LEFT, Step
from feasibn_ros.mission.mission import Mission
from feasibn_ros.stl.formula import Always, Formula, InRegion, horizon, literals


def diagnose(mission: Mission, outcomes: Outcomes) -> list[str]:
    """A run is counted under the part that it fails first: once one is lost, the robot may give up the others."""
    findings, runs, explained = [], len(outcomes.success), outcomes.refused.copy()
    for part, values in sorted(zip(judged_parts(mission), outcomes.parts, strict=True), key=lambda it: _due(it[0])):
        failed = (values <= 0) & (~explained | _is_a_keep_out(part) & ~outcomes.refused)
        explained |= failed
        if failed.any():
            values = np.where(failed, values, np.inf)
            findings.append(
                f"'{part}' fails in {failed.sum()} of {runs} runs, by up to {-values.min():.3g}, "
                f"{_starts(mission, outcomes, failed)}; the worst is "
                f"{mission.model.describe(outcomes.starts[:, values.argmin()])}. "
                f"{remedy(part)}"
            )
    if (failed := ~outcomes.within_limits).any():
        findings.append(
            f"A limit on a state is exceeded in {failed.sum()} of {runs} runs, {_starts(mission, outcomes, failed)}. "
            "Widen the limit, start farther from it, or lower the disturbance."
        )
    if (failed := outcomes.refused).any():
        findings.append(f"The start is refused in {failed.sum()} of {runs} runs, {_starts(mission, outcomes, failed)}.")
    if (failed := outcomes.collided & (outcomes.robustness > 0)).any():
        findings.append(f"An obstacle of the rehearsal is touched in {failed.sum()} of {runs} runs.")
    return findings


def first_cause(steps: Sequence[Step], dt: float) -> str:
    """Of a run that ended late: what was wrong when it fell behind for good, and whether the robot gave up."""
    on_time = [tick for tick, it in enumerate(steps) if it.slack >= 0]
    behind = on_time[-1] + 1 if on_time else 0
    if behind == len(steps):
        return ""
    # What held the robot up comes before the lateness that it led to.
    first = behind
    while first and steps[first - 1].reason and not steps[first - 1].reason.startswith(("staying", "waiting in")):
        first -= 1
    cause = f"In the worst run, at {first * dt:.1f} s: {steps[first].reason}."
    gave_up = next((tick for tick in range(behind, len(steps) - 1) if _has_given_up(steps[tick])), None)
    return cause + (" The robot kept trying." if gave_up is None else f" The robot gave up at {gave_up * dt:.1f} s.")


def _has_given_up(step: Step) -> bool:
    return step.finished or step.reason.startswith(NO_WAY_LEFT)


def remedy(part: Formula) -> str:
    if _is_a_keep_out(part):
        return "Leave more room there: a smaller robot radius or region, a start farther from it, or less disturbance."
    when = "Open its window later" if isinstance(part, Always) and part.start > 0 else "Widen its window"
    return f"{when}, enlarge its region, raise the robot's limits, or narrow the start set."


def _is_a_keep_out(part: Formula) -> bool:
    held = literals(part)
    return (
        isinstance(part, Always) and part.start == 0 and all(isinstance(it, InRegion) and not it.inside for it in held)
    )


def _due(part: Formula) -> float:
    return 0.0 if _is_a_keep_out(part) else horizon(part)


def _starts(mission: Mission, outcomes: Outcomes, failed: np.ndarray) -> str:
    """The states in which the failing starts keep to part of their range."""
    ranges = [
        f"{name} in [{values.min():.10g}, {values.max():.10g}]"
        for name, values, width in zip(
            mission.model.states, outcomes.starts[:, failed].round(2), np.ptp(mission.start, axis=0), strict=True
        )
        if np.ptp(values) < 0.8 * width
    ]
    return f"from starts with {' and '.join(ranges)}" if ranges else "from all over the start set"
