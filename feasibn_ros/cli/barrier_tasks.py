"""`feasibn check --tasks`: what a policy for the mission would be trained on."""

from feasibn_ros.cli.result import Result, columns
from feasibn_ros.errors import FeasibnError
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.planner import propose
from feasibn_ros.planning.timed_plan import HOLD, Task

_COLUMNS = ("task", "when", "category", "rank", "margin")


def describe(mission: Mission) -> Result:
    try:
        proposal = propose(mission)[0]
    except FeasibnError as error:
        return Result(False, {}, [f"No policy can be trained for it: {error}."])
    if not proposal.meets_mission:
        return Result(False, {}, ["No policy can be trained for it: no timed route was found that meets it."])
    plan, margin = proposal.plan, proposal.plan.scales.margin
    tasks = sorted(plan.tasks, key=lambda task: (not task.from_the_outset, task.due))
    rows = [_row(task) for task in tasks]
    lines = [
        "A policy's barriers enforce these tasks, which together imply the formula (see docs/method.md):",
        *(f"  {line}" for line in columns([_COLUMNS, *rows])),
        f"Its timed route meets the mission with robustness {proposal.robustness:.3f} m.",
    ]
    spatial = (it for it in tasks if it.safety and mission.predicates.is_spatial(it.literal))
    tight = dict.fromkeys(str(it.literal) for it in spatial if it.margins[0] < margin - 1e-9)
    if tight and not mission.training.paper:
        lines.append(
            f"The disturbance and the tick call for a margin of {margin:.3f} m, and the route leaves less at "
            f"{', '.join(tight)}. There, only verification vouches for safety."
        )
    records = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    return Result(True, {"route_robustness": proposal.robustness, "margin": margin, "tasks": records}, lines)


def _row(task: Task) -> list[str]:
    if task.group != HOLD:
        when, category = f"reach by {task.due:.4g} s (window {task.start:g} to {task.end:g} s)", "II"
    else:
        when = f"at {task.start:.4g} s" if task.start == task.end else f"hold {task.start:.4g} to {task.end:.4g} s"
        category = "I" if task.from_the_outset else "III"
    return [str(task.literal), when, category, "safety" if task.safety else "goal", f"{task.margins[0]:.3f}"]
