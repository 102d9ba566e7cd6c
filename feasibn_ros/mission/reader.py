"""From a document to a mission, refusing whatever is malformed."""

import logging
import math
import os
from collections.abc import Callable

import numpy as np

from feasibn_ros.errors import InputError, brief
from feasibn_ros.files import locate
from feasibn_ros.mission.fields import Field
from feasibn_ros.mission.mission import Mission, Region
from feasibn_ros.mission.occupancy import OccupancyGrid
from feasibn_ros.mission.options import Disturbance, Training
from feasibn_ros.mission.robot import Robot, read_robot
from feasibn_ros.mission.shapes import SHAPES, Map
from feasibn_ros.stl.formula import Formula, InRegion, horizon, literals, split
from feasibn_ros.stl.parser import KEYWORDS, NAME, parse

KEYS = ("name", "robot", "dt", "start", "regions", "spec", "disturbance", "training")
MAX_REGIONS = 200
MAX_MAPS = 4
MAX_TICKS = 100_000
MAX_WAYPOINTS = 10_000

_log = logging.getLogger(__name__)


def load_mission(name: str | os.PathLike[str]) -> Mission:
    """The mission in a YAML file, or the bundled one of that name."""
    # Imported here, so that running a policy needs neither PyYAML nor Pillow.
    from feasibn_ros.mission.nav2_map import beside, read_map
    from feasibn_ros.mission.yaml_file import read_yaml

    path = locate(name, "mission", ".yaml")
    if path.suffix == ".npz":
        raise InputError(f"{path}: this is a policy; give the mission's YAML file")
    if {"image", "resolution"} <= set((root := read_yaml(path)).mapping()):
        raise InputError(f"{path}: this is a map; `feasibn new --map` writes a mission on it")
    return read_mission(root, path.stem, lambda _, file: read_map(beside(path, file)))


def read_mission(root: Field, default_name: str, grids: Callable[[str, Field], OccupancyGrid]) -> Mission:
    """`grids` finds the map of a region, given its name and its `file` key."""
    absent = Field(None, root.place)
    keys = root.mapping(KEYS, required=("robot", "spec"))
    name = keys["name"].text() if "name" in keys else default_name
    robot = read_robot(keys["robot"])
    dt = keys["dt"].number(1e-3, 10) if "dt" in keys else 0.1
    entries = keys.get("regions", absent).mapping()
    if len(entries) > MAX_REGIONS:
        raise keys["regions"].error(f"{len(entries)} regions are more than the limit of {MAX_REGIONS}")
    if sum("file" in entry.mapping() for entry in entries.values()) > MAX_MAPS:
        raise keys["regions"].error(f"more than the limit of {MAX_MAPS} maps")
    regions = {key: _read_region(key, entry, robot, grids) for key, entry in entries.items()}
    formula = _read_formula(keys["spec"], regions, robot, dt)
    _warn_of_oversights(formula, regions, keys["spec"])
    return Mission(
        name=name,
        robot=robot,
        dt=dt,
        start=_read_start(keys.get("start", Field(None, root.place, "start")), robot),
        regions=regions,
        formula=formula,
        spec=" ".join(keys["spec"].text().split()),
        disturbance=Disturbance.read(keys.get("disturbance", absent), dt),
        training=Training.read(keys.get("training", absent)),
        document=root.plain() | {"name": name},
    )


def _read_formula(field: Field, regions: dict[str, Region], robot: Robot, dt: float) -> Formula:
    text = field.text()
    try:
        formula = parse(text, regions, robot.model.states)
    except InputError as error:
        raise field.error(str(error)) from None
    if horizon(formula) < 3 * dt:
        _log.warning(field.describe(f"the mission is over within three ticks of dt = {dt:g} s; dt is not a rate"))
    if horizon(formula) / dt > MAX_TICKS:
        raise field.error(
            f"a horizon of {horizon(formula):g} s is more than the limit of {MAX_TICKS} ticks of {dt:g} s"
        )
    return formula


def _warn_of_oversights(formula: Formula, regions: dict[str, Region], field: Field) -> None:
    """These are valid formulas, but they would let a verified robot drive through an obstacle."""
    for part in split(True, formula):
        if isinstance(part, InRegion) and not part.inside:
            _log.warning(field.describe(f"'{part}' applies at t = 0 alone; to keep out throughout, write 'G {part}'"))
    named = {it.name for it in literals(formula) if isinstance(it, InRegion)}
    for name in (name for name, region in regions.items() if name not in named and isinstance(region.shape, Map)):
        _log.warning(field.describe(f"nothing keeps the robot out of the map '{name}'; add 'and G not {name}'"))


def _read_start(field: Field, robot: Robot) -> np.ndarray:
    model = robot.model
    keys = field.mapping(model.states)
    start = np.array([keys[state].interval() if state in keys else (0.0, 0.0) for state in model.states]).T
    for state, (low, high), (least, most) in zip(model.states, start.T, robot.state_limits.T, strict=True):
        if low < least or high > most:
            raise keys.get(state, field).error(
                f"{state} starts in [{low:g}, {high:g}], which passes its limits [{least:g}, {most:g}]"
            )
        if state == model.heading and (size := max(-low, high)) > 2 * math.pi + 0.02:
            hint = f"{size:g} looks like degrees, but headings are radians ({size:g}° is {math.radians(size):.3f})"
            _log.warning(keys[state].describe(hint))
    return start


def _read_region(name: str, field: Field, robot: Robot, grids: Callable[[str, Field], OccupancyGrid]) -> Region:
    if name in KEYWORDS:
        raise field.error(f"'{name}' is a word of the formula language; choose another name")
    if not NAME.fullmatch(name):
        raise field.error(f"a formula could not spell {brief(name)}: use letters, digits and _, with a letter first")
    every_key = {"shape", "path"}.union(*((*kind.required, *kind.optional) for kind in SHAPES.values()))
    kind = SHAPES[field.mapping(sorted(every_key), required=("shape",))["shape"].choice("shape", SHAPES)]
    keys = field.mapping(("shape", *kind.required, *kind.optional, "path"), kind.required)
    dimension = len(robot.model.position)
    if dimension != 2 and not kind.any_dimension:
        raise keys["shape"].error(f"a {kind.name} is flat, and this robot moves in {dimension} dimensions; use spheres")
    path = keys["path"].rows(1 + dimension, 1, MAX_WAYPOINTS) if "path" in keys else None
    if path is not None and (np.diff(path[:, 0]) < 1e-6).any():
        raise keys["path"].error("the times, first in each entry, must increase")
    return Region(kind.read(keys, dimension, lambda file: grids(name, file)), path)
