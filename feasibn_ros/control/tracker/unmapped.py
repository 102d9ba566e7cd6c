"""Points that the mission does not know, as safety rows."""

import numpy as np

from feasibn_ros.geometry import contacts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.perception.scene import ON_THE_MAP
from feasibn_ros.planning.timed_plan import Scales, TimedPlan
from feasibn_ros.safety import hocbf
from feasibn_ros.safety.barriernet import Rows
from feasibn_ros.safety.qp import Rank
from feasibn_ros.stl.formula import InRegion

_BETWEEN_BEAMS = 0.05  # m; an edge may stand this much nearer than the points sampled from it


def standoff(mission: Mission, scales: Scales) -> float:
    """How near to a point the robot's centre may come."""
    return mission.robot.radius + scales.margin + _BETWEEN_BEAMS


def point_rows(mission: Mission, scales: Scales, x: np.ndarray, points: np.ndarray) -> Rows:
    """gain·u + offset ≥ 0 for each point. No training has seen them, so they keep the cautious nominal multipliers."""
    motion, gain = mission.model.chain(x, mission.model.place)
    table = contacts.make(points[:, None], bend=1.0, offset=-standoff(mission, scales))
    psi, gradient = contacts.derivatives(table, [part[:, :, None] for part in motion])
    for multiplier in scales.multipliers:
        bends = len(psi) == 3 == len(motion)
        psi = hocbf.lift(psi, multiplier, None, 1 / scales.linear_range if bends else None)
    effect = (gradient[:, None] * gain[..., None]).sum(0)
    return Rows(effect / scales.authority, psi[0] / scales.authority, np.full(psi[0].shape, Rank.SAFETY))


def keep_outs(mission: Mission, plan: TimedPlan) -> list[InRegion]:
    """The fixed regions that barriers keep the robot out of throughout."""
    throughout = [task.literal for task in plan.tasks if task.from_the_outset and task.end >= mission.horizon]
    return [it for it in throughout if isinstance(it, InRegion) and not it.inside and not mission.moves(it)]


def unexplained(mission: Mission, walls: list[InRegion], robot: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The points that do not lie on `walls`, which have trained barriers of their own. The stop check sees them all."""
    noise = mission.disturbance
    for wall in walls:
        if points.size:
            distances = np.linalg.norm(points - robot, axis=0)
            tolerance = ON_THE_MAP + 2 * (noise.position_noise + noise.heading_noise * distances)
            points = points[:, mission.regions[wall.name].shape.value(points, False) > tolerance]
    return points
