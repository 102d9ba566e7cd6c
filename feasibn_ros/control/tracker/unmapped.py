"""Points that the mission does not know, as safety rows."""

import numpy as np

from feasibn_ros.geometry import contacts
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.scene import ON_THE_MAP
from feasibn_ros.planning.timed_plan import Scales, TimedPlan
from feasibn_ros.safety import hocbf
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.stl.formula import InRegion

_BETWEEN_BEAMS = 0.05  # m; an edge may stand this much nearer than the points sampled from it


def standoff(robot: Robot, scales: Scales) -> float:
    """How near to a point the robot's centre may come."""
    return robot.radius + scales.margin + _BETWEEN_BEAMS


def point_rows(robot: Robot, scales: Scales, x: np.ndarray, points: np.ndarray) -> Rows:
    """gain·u + offset ≥ 0 for each point. No training has seen them, so they keep the cautious nominal multipliers."""
    motion, gain = robot.model.chain(x, robot.model.place)
    table = contacts.make(points[:, None], bend=1.0, offset=-standoff(robot, scales))
    psi, gradient = contacts.derivatives(table, [part[:, :, None] for part in motion])
    softening = 1 / scales.linear_range if robot.model.order == 2 else None
    return Rows.of(hocbf.chain(psi, scales.multipliers, None, softening)[-1], gradient, gain, 1 / scales.authority)


def guarded_regions(predicates: Predicates, plan: TimedPlan, horizon: float) -> list[InRegion]:
    """The fixed regions that barriers keep the robot out of throughout."""
    throughout = [task.literal for task in plan.tasks if task.from_the_outset and task.end >= horizon]
    return [it for it in throughout if isinstance(it, InRegion) and not it.inside and not predicates.moves(it)]


def unexplained(predicates: Predicates, walls: list[InRegion], position: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The points that do not lie on `walls`, which have trained barriers of their own. The stop check sees them all."""
    noise = predicates.robot.disturbance
    for wall in walls:
        if points.size:
            distances = np.linalg.norm(points - position, axis=0)
            tolerance = ON_THE_MAP + 2 * (noise.position_noise + noise.heading_noise * distances)
            points = points[:, predicates.regions[wall.name].shape.value(points, False) > tolerance]
    return points
