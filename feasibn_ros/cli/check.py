"""`feasibn check`"""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from feasibn_ros.cli import barrier_tasks
from feasibn_ros.cli.result import Result, columns, printable
from feasibn_ros.errors import InputError
from feasibn_ros.evaluation.preview import Preview, preview
from feasibn_ros.evaluation.workload import workload
from feasibn_ros.files import check_writable, write_atomically
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.simulation.floor import longest_shift


def run(arguments: Namespace) -> Result:
    mission, found = load_mission(arguments.mission, site_allowed=True), None
    if arguments.plot:
        _check_plot(mission, arguments.plot)
    try:
        found = preview(mission, with_route=bool(arguments.plot)) if mission.spec else None
    finally:
        if arguments.plot:  # The picture helps most when the mission is refused.
            _draw(mission, found, arguments.plot)
    robot = f"a {mission.model.name} of radius {mission.robot.radius:g} m"
    if not found:
        return _site(mission, robot)

    length = "with no set end" if mission.is_open_ended else f"for {mission.horizon:g} s ({mission.ticks} ticks)"
    formula = mission.spec if mission.is_open_ended else str(mission.formula)
    lines = [
        f"{mission.name}: {robot}, {length}",
        f"formula: {formula}",
        "",
        *_timetable(found),
    ]
    data: dict[str, Any] = {
        "name": mission.name,
        "formula": formula,
        "horizon": None if mission.is_open_ended else mission.horizon,
        "ticks": None if mission.is_open_ended else mission.ticks,
        "route_robustness": found.robustness,
        "margin": found.margin,
        "tasks": [],
        "timetable": [
            {"stop": str(it.stop), "arrives": it.arrives, "begins": it.begins, "leaves": it.leaves, "slack": it.slack}
            for it in found.timetable
        ],
    }
    orders = _orders(mission)
    data, lines = data | orders.data, lines + orders.lines
    if arguments.tasks or (arguments.json and found.is_short):
        tasks = barrier_tasks.describe(mission)
        data, lines = data | tasks.data, [*lines, "", *tasks.lines]
    return Result(True, data, lines)


def _site(site: Mission, robot: str) -> Result:
    rules, orders = " ".join(str(site.document.get("rules", "")).split()), _orders(site)
    lines = [
        f"{site.name}: a site for {robot}",
        f"regions: {', '.join(site.regions) or 'none'}",
        f"rules: {rules or 'none'}",
    ]
    return Result(
        True, {"name": site.name, "regions": list(site.regions), "rules": rules} | orders.data, lines + orders.lines
    )


def _orders(site: Mission) -> Result:
    longest_shift(site)  # It reads the orders that are to be rehearsed.
    rows = [[f"  {printable(name)}", str(it.priority), it.spec] for name, it in site.orders.items()]
    lines = ["", *columns([["orders:", "priority", "formula"], *rows])] if rows else []
    duties = _duties(site)
    return Result(
        True, {"orders": {name: it.spec for name, it in site.orders.items()}} | duties.data, lines + duties.lines
    )


def _duties(site: Mission) -> Result:
    if not (load := workload(site)):
        return Result(True, {}, [])
    cases = [
        {
            "order": it.order,
            "place": " or ".join(it.duty.places),
            "worst": it.seconds,
            "promised": it.duty.within,
            "fits": it.fits,
        }
        for it in load.cases
    ]
    rows = [
        [
            f"  {printable(it.order)}",
            " or ".join(it.duty.places),
            f"{it.seconds:.0f} s",
            f"{it.duty.within:g} s",
            "" if it.fits else "may lapse",
        ]
        for it in load.cases
    ]
    lines = [
        "",
        *columns([["duties:", "place", "worst case", "promised", ""], *rows]),
        "The duties fit together, even if all comes at once."
        if load.fits
        else "If all comes at once, a duty may lapse.",
        f"Patrols and their charging leave at most {max(load.free, 0):.0%} of the time for calls and other work.",
    ]
    return Result(True, {"duties": {"fit": load.fits, "free": load.free, "cases": cases}}, lines)


def _timetable(found: Preview) -> list[str]:
    rows = [
        [str(it.stop), *(f"{s:.1f}" for s in (it.arrives, it.begins - it.arrives, it.leaves, it.slack))]
        for it in found.timetable
    ]
    if not rows:
        return ["A plan is found, and it has no stop: the robot need only stay where it is."]
    lines = [
        "A plan is found. Its timetable, in seconds, from the middle of the start set:",
        *(f"  {line}" for line in columns([["stop", "arrive", "wait", "leave", "to spare"], *rows])),
    ]
    if min(it.slack for it in found.timetable) < 0:
        lines.append("It is tight. These times count on a rest at each stop, so the robot has to beat them.")
    if np.isfinite(found.valid_for):
        lines.append("The visits that repeat are planned further ahead as the robot drives.")
    return lines


def _check_plot(mission: Mission, path: Path) -> None:
    check_writable(path, (".png", ".pdf", ".svg"))
    grids = [it.shape.grid for it in mission.regions.values() if isinstance(it.shape, Map)]
    if path.exists() and any(it.image and it.image.samefile(path) for it in grids):
        raise InputError(f"{path}: this is the map's own image; choose another name")


def _draw(mission: Mission, found: Preview | None, path: Path) -> None:
    from feasibn_ros.evaluation import floor_plan, html

    figure = floor_plan.with_timetable(mission, found.route, found.timetable) if found else floor_plan.layout(mission)
    write_atomically(path, html.rendered(figure, path.suffix[1:].lower()))
