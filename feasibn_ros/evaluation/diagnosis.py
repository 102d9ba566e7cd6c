"""Says which part of a mission failed, from which starts, and what to loosen."""

import numpy as np

from feasibn_ros.evaluation.outcomes import Outcomes, judged_parts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.stl.formula import Always, Formula, InRegion, literals


def diagnose(mission: Mission, outcomes: Outcomes) -> list[str]:
    findings, runs = [], len(outcomes.success)
    for part, values in zip(judged_parts(mission), outcomes.parts, strict=True):
        if (failed := values <= 0).any():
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


def remedy(part: Formula) -> str:
    regions = [it for it in literals(part) if isinstance(it, InRegion)]
    if isinstance(part, Always) and part.start == 0 and regions and not any(it.inside for it in regions):
        return "Leave more room there: a smaller robot radius or region, a start farther from it, or less disturbance."
    when = "Open its window later" if isinstance(part, Always) and part.start > 0 else "Widen its window"
    return f"{when}, enlarge its region, raise the robot's limits, or narrow the start set."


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
