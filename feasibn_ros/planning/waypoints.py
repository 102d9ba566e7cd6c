"""Places where an obligation can be met."""

from dataclasses import dataclass

import numpy as np

from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.lattice import LARGE
from feasibn_ros.planning.obligations import Obligation
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import And, Formula, InRegion, Junction, conjuncts, literals

_MAX_WAYPOINTS = 6
_ROOM_WORTH = 3.0  # metres of robustness that a waypoint gives up for a metre of room that robustness does not count
_SMALL_REGION = 1.6  # m across; its deepest point serves from wherever the robot comes, and is remembered
_NEARBY = 15.0  # m within which a way out of a region is sought, on a large map
_MS_A_RECALL = 0.08
_ZOOMS = (1, 1 / 3, 1 / 9)  # of a cell, within which a waypoint is sought in turn


@dataclass(frozen=True, eq=False)
class Waypoint:
    point: np.ndarray
    value: float
    time: float | None = None  # for a region that moves


def find_waypoints(
    costmap: Costmap,
    formulas: tuple[Formula, ...],
    ample: float,
    time: float | None,
    hopeful: bool,
    near: np.ndarray,
) -> Work[list[Waypoint]]:
    """In each separate patch where the formulas hold, the point nearest to `near` that is deep enough.

    If `hopeful`, what was sensed there is taken to go away.
    """
    box = _extent(costmap.mission.predicates, And(formulas))
    if box is not None and time is None and np.ptp(box, axis=0).max() < _SMALL_REGION:
        page = costmap.recall("waypoints", costmap.margins, *formulas)
        if "deepest" not in page:
            page["deepest"] = yield from _search(costmap, formulas, np.inf, None, True, near, box)
        yield _MS_A_RECALL
        found: list[Waypoint] = page["deepest"]
        rooms = [np.inf if hopeful else costmap.sensed_room(it.point[:, None])[0] for it in found]
        if all(it.value <= min(ample, _ROOM_WORTH * room) for it, room in zip(found, rooms, strict=True)):
            return found
    if box is None and costmap.lattice.size > LARGE:
        box = near + np.array([[-_NEARBY], [_NEARBY]])
    return (yield from _search(costmap, formulas, ample, time, hopeful, near, box))


def _extent(predicates: Predicates, formula: Formula) -> np.ndarray | None:
    """Corners of a box outside which the formula does not hold."""
    if isinstance(formula, InRegion) and formula.inside and not predicates.moves(formula):
        shape = predicates.regions[formula.name].shape
        return None if isinstance(shape, Map) else shape.extent()
    boxes = [_extent(predicates, it) for it in formula.parts] if isinstance(formula, Junction) else []
    if not (known := [it for it in boxes if it is not None]):
        return None
    if isinstance(formula, And):
        return min(known, key=lambda it: np.ptp(it, axis=0).prod())
    return np.array([np.min(known, axis=(0, 1)), np.max(known, axis=(0, 1))]) if len(known) == len(boxes) else None


def _search(
    costmap: Costmap,
    formulas: tuple[Formula, ...],
    ample: float,
    time: float | None,
    hopeful: bool,
    near: np.ndarray,
    box: np.ndarray | None,
) -> Work[list[Waypoint]]:
    mission, lattice = costmap.mission, costmap.lattice if box is None else costmap.lattice.window(*box)
    yield costmap.cost(2 * lattice.size, formulas, sensing=False) + 4 * costmap.cost(100, formulas)
    low, high = mission.robot.state_limits[:, costmap.place, None]
    obstacles = tuple(
        part for formula in formulas for part in conjuncts(formula) if not mission.predicates.attracts(part)
    )

    def depth(points: np.ndarray) -> np.ndarray:
        return np.minimum(costmap.values(And(formulas), points, time), ample)

    def merit(points: np.ndarray) -> np.ndarray:
        room = costmap.clearance(obstacles, points, sensing=not hopeful).room
        room = np.minimum(room, np.minimum(points - low, high - points).min(axis=0))
        return np.minimum(depth(points), _ROOM_WORTH * room)

    field = depth(lattice.points)
    usable = field > -lattice.blur
    field[usable] = merit(lattice.points[:, usable])
    usable &= field > -_ROOM_WORTH * lattice.blur
    cells = np.flatnonzero(usable)
    patches = lattice.islands(usable)[cells]
    squared_distances = ((lattice.points[:, cells] - near[:, None]) ** 2).sum(axis=0)
    order = np.lexsort((squared_distances, -field[cells].round(9)))
    firsts = np.sort(np.unique(patches[order], return_index=True)[1])[:_MAX_WAYPOINTS]
    waypoints = []
    for point in lattice.points[:, cells[order[firsts]]].T:
        for zoom in _ZOOMS:
            around = point[:, None] + zoom * lattice.cell * lattice.stencil(7)
            merits = merit(around)
            point = around[:, merits.argmax()]
        waypoints.append(Waypoint(point, float(merits.max()), time))
    return [waypoint for waypoint in waypoints if waypoint.value > 0]


def drift(predicates: Predicates, stay: Obligation, waypoint: Waypoint, times: np.ndarray) -> np.ndarray:
    """How far a waypoint has moved with its region since the meeting."""
    if waypoint.time is not None:
        for literal in literals(stay.formula):
            if isinstance(literal, InRegion) and literal.inside and predicates.moves(literal):
                region = predicates.regions[literal.name]
                return region.offset(times) - region.offset(np.array([waypoint.time]))
    return np.zeros((len(waypoint.point), len(times)))
