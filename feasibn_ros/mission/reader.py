"""From a document to a mission, refusing whatever is malformed."""

import logging
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError, brief
from feasibn_ros.files import locate
from feasibn_ros.geometry.occupancy import OccupancyGrid
from feasibn_ros.geometry.shapes import SHAPES, Map
from feasibn_ros.mission.formulas import parsed, read_formulas
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.options import PersonalSpace, Training, Tuning
from feasibn_ros.mission.predicates import Region
from feasibn_ros.mission.rehearsal import Rehearsal
from feasibn_ros.mission.signals import Battery, read_signals
from feasibn_ros.mission.speed_mask import MAX_LEVELS, with_speed_mask_spelt_out
from feasibn_ros.mission.usual_orders import read_usual_orders
from feasibn_ros.models.disturbance import Disturbance
from feasibn_ros.models.robot import Robot, read_robot
from feasibn_ros.stl.formula import InRegion, literals
from feasibn_ros.stl.parser import KEYWORDS, NAME

KEYS = (
    "name",
    "robot",
    "dt",
    "start",
    "regions",
    "rules",
    "speed_mask",
    "spec",
    "orders",
    "signals",
    "battery",
    "disturbance",
    "people",
    "tuning",
    "on_missed",
    "rehearsal",
    "training",
)
MAX_REGIONS = 1000
MAX_MAPS = 4
MAX_WAYPOINTS = 10_000

MissionSource = str | os.PathLike[str] | Mapping[str, Any]
Grids = Callable[[str, Field], OccupancyGrid]

_log = logging.getLogger(__name__)


def load_mission(source: MissionSource, site_allowed: bool = False) -> Mission:
    """The mission in a YAML file or a mapping of the same keys, or the bundled one of that name."""
    from feasibn_ros.documents.yaml_file import read_yaml  # A policy runs without PyYAML.

    if isinstance(source, Mapping):
        path = Path("mission")  # Its maps are found from the working directory.
        root = Field.of(source, str(path))
    elif isinstance(source, (str, os.PathLike)):
        path = locate(source, "mission", ".yaml")
        if path.suffix == ".npz":
            raise InputError(f"{path}: this is a policy; give the mission's YAML file")
        root = read_yaml(path)
    else:
        raise InputError(f"a mission is a file's path or a mapping of its keys, not {brief(source)}")
    if {"image", "resolution"} <= set(root.mapping()):
        raise InputError(f"{path}: this is a map; `feasibn new --map` writes a mission on it")
    mission = mission_in(root, path)
    if not (mission.spec or site_allowed):
        raise root.error("the key 'spec' is missing, so this is a site and not a mission")
    return mission


def mission_in(root: Field, path: Path) -> Mission:
    """The mission or the site of a document, whose maps are found from `path`."""
    from feasibn_ros.geometry.nav2_map import beside, read_map  # A policy runs without Pillow.

    read_once = cache(read_map)
    root = with_speed_mask_spelt_out(root, lambda file: read_once(beside(path, file)))
    return read_mission(root, path.stem, lambda _, file: read_once(beside(path, file)))


def read_mission(root: Field, default_name: str, grids: Grids, extends: bool = True) -> Mission:
    """`grids` finds the map of a region, given its name and its `file` key. `extends` is as for `close_windows`."""
    absent = Field(None, root.place)
    keys = root.mapping(KEYS, required=("robot",))
    name = keys["name"].text() if "name" in keys else default_name
    robot = read_robot(keys["robot"])
    dt = keys["dt"].number(1e-3, 10) if "dt" in keys else Robot.dt
    regions = _read_regions(keys.get("regions", absent), robot, grids, {})
    start = _read_start(keys.get("start", Field(None, root.place, "start")), robot)
    disturbance = Disturbance.read(keys.get("disturbance", absent), dt)
    robot = replace(robot, dt=dt, disturbance=disturbance, operating_point=start.mean(axis=0))
    battery = Battery.read(keys["battery"], regions) if "battery" in keys else None
    signals = read_signals(keys.get("signals", absent), [*regions, *robot.model.states], bool(battery))
    formulas = read_formulas(keys, regions, robot, extends, signals)
    return Mission(
        name=name,
        robot=robot,
        start=start,
        regions=regions,
        formula=formulas.whole,
        responses=formulas.responses,
        own_formula=formulas.own,
        endless_rules=formulas.endless_rules,
        windowed_rules=formulas.windowed_rules,
        orders=read_usual_orders(keys.get("orders", absent), regions, robot, signals),
        sources=signals,
        battery=battery,
        is_open_ended=formulas.is_open_ended or bool(battery),
        spec=" ".join(keys["spec"].text().split()) if "spec" in keys else "",
        people=PersonalSpace.read(keys.get("people", absent)),
        tuning=Tuning.read(keys.get("tuning", absent)),
        carries_on="on_missed" in keys and keys["on_missed"].choice("on_missed", ("stop", "continue")) == "continue",
        rehearsal=Rehearsal.read(keys.get("rehearsal", absent), len(robot.model.place), signals),
        training=Training.read(keys.get("training", absent)),
        document=root.plain() | {"name": name},
    )


def at_same_site(site: Mission, spec: object, more_regions: object) -> Mission:
    """Another mission under the same rules. Its regions join the site's, and replace those of the same name."""
    place = "the new mission"
    added = as_field(more_regions, place, "regions")
    regions = with_regions(site, added)
    document = site.document | {"regions": (site.document.get("regions") or {}) | (added.plain() or {})}
    if spec is not None:
        document["spec"] = site.orders[spec].spec if isinstance(spec, str) and spec in site.orders else spec
    keys: dict[str, Field] = {key: Field.of(document[key], place, key) for key in ("spec", "rules") if key in document}
    if "spec" not in keys:
        raise InputError(f"'{site.name}' is a site: give a spec")
    formulas = read_formulas(keys, regions, site.robot, signals=site.sources)
    return replace(
        site,
        regions=regions,
        formula=formulas.whole,
        own_formula=formulas.own,
        spec=" ".join(keys["spec"].text().split()),
        is_open_ended=formulas.is_open_ended or bool(site.battery),
        document=document,
    )


def as_field(value: object, place: str, key: str) -> Field:
    return value if isinstance(value, Field) else Field.of(value, place, key)


def with_regions(site: Mission, added: Field) -> dict[str, Region]:
    """The site's and the `added` ones."""
    from feasibn_ros.geometry.nav2_map import beside, read_map

    regions = _read_regions(added, site.robot, lambda _, file: read_map(beside(Path("mission"), file)), site.regions)
    if added.mapping() and "rules" in site.document:
        rules = parsed(Field.of(site.document["rules"], site.name, "rules"), regions, site.robot, site.sources)
        for name in {it.name for it in literals(rules) if isinstance(it, InRegion)} & added.mapping().keys():
            raise added.mapping()[name].error("the site's rules speak of this region, so a mission cannot replace it")
    return regions


def _read_regions(field: Field, robot: Robot, grids: Grids, known: dict[str, Region]) -> dict[str, Region]:
    entries = field.mapping()
    if (count := len(known.keys() | entries.keys())) > MAX_REGIONS:
        raise field.error(f"{count} regions are more than the limit of {MAX_REGIONS}")
    files = [entry.mapping()["file"].text() for entry in entries.values() if "file" in entry.mapping()]
    if len(set(files)) > MAX_MAPS or len(files) > MAX_MAPS + MAX_LEVELS:
        raise field.error(f"more than the limit of {MAX_MAPS} maps")
    return known | {name: _read_region(name, entry, robot, grids) for name, entry in entries.items()}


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


def _read_region(name: str, field: Field, robot: Robot, grids: Grids) -> Region:
    if name in KEYWORDS:
        raise field.error(f"'{name}' is a word of the formula language; choose another name")
    if not NAME.fullmatch(name):
        raise field.error(f"a formula could not spell {brief(name)}: use letters, digits and _, with a letter first")
    every_key = {"shape", "path", "exclusive"}.union(*((*kind.required, *kind.optional) for kind in SHAPES.values()))
    kind = SHAPES[field.mapping(sorted(every_key), required=("shape",))["shape"].choice("shape", SHAPES)]
    keys = field.mapping(("shape", *kind.required, *kind.optional, "path", "exclusive"), kind.required)
    dimension = len(robot.model.position)
    if dimension != 2 and not kind.any_dimension:
        raise keys["shape"].error(f"a {kind.name} is flat, and this robot moves in {dimension} dimensions; use spheres")
    path = keys["path"].rows(1 + dimension, 1, MAX_WAYPOINTS) if "path" in keys else None
    if path is not None and (np.diff(path[:, 0]) < 1e-6).any():
        raise keys["path"].error("the times, first in each entry, must increase")
    is_exclusive = "exclusive" in keys and keys["exclusive"].flag()
    if is_exclusive and (path is not None or issubclass(kind, Map)):
        raise keys["exclusive"].error("a place for one robot is a shape that stands still, and no map")
    return Region(kind.read(keys, dimension, lambda file: grids(name, file)), path, is_exclusive)
