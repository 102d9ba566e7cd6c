"""What a leg takes besides driving it from rest to rest: braking and turning before it, and settling after it."""

import cmath
import math

import numpy as np

from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.models.robot import Robot
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.legs import Leg
from feasibn_ros.planning.speeds import USAGE, cruising, rest_to_rest

_SETTLING_TICKS = 4


def settling_time(robot: Robot) -> float:
    return _SETTLING_TICKS * robot.dt + robot.disturbance.lateness


def turning_time(envelope: Envelope, angle: float) -> float:
    return angle / (USAGE * envelope.turn_rate) + 2 * math.sqrt(angle / envelope.mission.robot.alpha)


def first_overhead(costmap: Costmap, leg: Leg) -> float:
    """Of a leg from where the robot is. It may face elsewhere, and be driving elsewhere; it turns while it brakes."""
    mission, bearing = costmap.mission, leg.bearing(at_end=False)
    model, (top_speed, acceleration) = mission.model, cruising(costmap)
    turning = turning_time(costmap.envelope, abs(wrapped(bearing - float(model.yaw(mission.middle)))))
    velocity = model.velocity(mission.middle[:, None], np.zeros((len(model.inputs), 1)))
    relative = complex(*velocity[:2, 0]) / cmath.rect(1, bearing)
    is_on_its_way = relative.real > 0 and relative.real**2 / (2 * acceleration) < leg.length
    unwanted_speed = abs(relative.imag if is_on_its_way else relative)
    overshoot = unwanted_speed**2 / (2 * acceleration)
    direct, roundabout = rest_to_rest(costmap, (leg.length + np.array([0, overshoot])) / top_speed)
    return max(turning, unwanted_speed / acceleration) + float(roundabout - direct) + settling_time(mission.robot)
