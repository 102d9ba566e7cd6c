"""Places where an obligation can be met."""

from dataclasses import dataclass

import numpy as np

from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.stl.formula import And, Formula, conjuncts

_MAX_WAYPOINTS = 6
_ROOM_WORTH = 3.0  # metres of robustness that a waypoint gives up for a metre of room that robustness does not count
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
    near: tuple[float, ...],
) -> list[Waypoint]:
    """In each separate patch where the formulas hold, the point nearest to `near` that is deep enough.

    If `hopeful`, what was sensed there is taken to go away.
    """
    mission, lattice = costmap.mission, costmap.lattice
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
    cells = np.flatnonzero(field > -lattice.blur)
    field[cells] = merit(lattice.points[:, cells])
    usable = (field > -_ROOM_WORTH * lattice.blur) & (depth(lattice.points) > -lattice.blur)
    cells = np.flatnonzero(usable)
    patches = lattice.islands(usable)[cells]
    squared_distances = ((lattice.points[:, cells] - np.array(near)[:, None]) ** 2).sum(axis=0)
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
