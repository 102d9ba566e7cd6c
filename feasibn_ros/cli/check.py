"""`feasibn check`"""

from argparse import Namespace
from pathlib import Path

from feasibn_ros.cli.result import Result, columns
from feasibn_ros.errors import ImpossibleMission, InputError
from feasibn_ros.evaluation.diagnosis import remedy
from feasibn_ros.files import check_writable, write_atomically
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.planning.planner import propose
from feasibn_ros.planning.timed_plan import HOLD, Task, TimedPlan
from feasibn_ros.stl.formula import conjuncts


def run(arguments: Namespace) -> Result:
    mission, plan = load_mission(arguments.mission), None
    if arguments.plot:
        check_writable(arguments.plot, (".png", ".pdf", ".svg"))
        grids = [it.shape.grid for it in mission.regions.values() if isinstance(it.shape, Map)]
        if arguments.plot.exists() and any(it.image and it.image.samefile(arguments.plot) for it in grids):
            raise InputError(f"{arguments.plot}: this is the map's own image; choose another name")
    try:
        proposal = propose(mission)[0]
        plan = proposal.plan
    finally:
        if arguments.plot:  # The picture helps most when the mission is refused.
            _draw(mission, plan, arguments.plot)
    if not proposal.meets_mission:
        worst = min(conjuncts(mission.formula), key=lambda part: proposal.parts[str(part)])
        cause = (
            f"misses '{worst}' by {-proposal.robustness:.3g}"
            if proposal.robustness <= 0
            else "passes the robot's limits"
        )
        raise ImpossibleMission(f"no route was found that meets the mission; the best one {cause}. {remedy(worst)}")

    tasks = sorted(plan.tasks, key=lambda task: (not task.from_the_outset, task.due))
    rows = [_describe(task) for task in tasks]
    lines = [
        f"{mission.name}: a {mission.model.name} of radius {mission.robot.radius:g} m, for {mission.horizon:g} s "
        f"({mission.ticks} ticks)",
        f"formula: {mission.formula}",
        "",
        "The barriers enforce these tasks, which together imply the formula (categories are in docs/method.md):",
        *(f"  {line}" for line in columns([["task", "when", "category", "rank", "margin"], *rows])),
        "",
        f"The planned route meets the mission with robustness {proposal.robustness:.3f} m, from the middle of the "
        "start set.",
    ]
    tight = [
        str(it.literal)
        for it in tasks
        if it.safety and mission.predicates.is_spatial(it.literal) and it.margins[0] < plan.scales.margin - 1e-9
    ]
    if tight and not mission.training.paper:
        lines.append(
            f"The disturbance and the tick call for a margin of {plan.scales.margin:.3f} m, and the route leaves "
            "less at "
            f"{', '.join(dict.fromkeys(tight))}. There, only verification vouches for safety."
        )
    data = {
        "name": mission.name,
        "formula": str(mission.formula),
        "horizon": mission.horizon,
        "ticks": mission.ticks,
        "route_robustness": proposal.robustness,
        "margin": plan.scales.margin,
        "tasks": [dict(zip(("task", "when", "category", "rank", "margin"), row, strict=True)) for row in rows],
    }
    return Result(True, data, lines)


def _describe(task: Task) -> list[str]:
    if task.group != HOLD:
        when, category = f"reach by {task.due:.4g} s (window {task.start:g} to {task.end:g} s)", "II"
    else:
        when = f"at {task.start:.4g} s" if task.start == task.end else f"hold {task.start:.4g} to {task.end:.4g} s"
        category = "I" if task.from_the_outset else "III"
    return [str(task.literal), when, category, "safety" if task.safety else "goal", f"{task.margins[0]:.3f}"]


def _draw(mission: Mission, plan: TimedPlan | None, path: Path) -> None:
    from feasibn_ros.evaluation import figures, html

    write_atomically(path, html.rendered(figures.layout(mission, plan), path.suffix[1:].lower()))
