"""The room that the stop check asks of a robot that creeps. Plans and the local planner keep a little more."""

from typing import NamedTuple

import numpy as np

from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.estimate import Estimator
from feasibn_ros.safety.sensed import BETWEEN_POINTS

_SETTLING_TICKS = 15  # after which the estimate's error has stopped falling
_HEADROOM = 0.01  # m, so that the check does not fire at the first wobble


class Margins(NamedTuple):
    own: float  # m by which the robot may stray from its own forecast
    seen: float  # m from a mapped wall that the laser sees
    sensed: float  # m from a scan point
    drawn: float  # m from anything else

    @classmethod
    def of(cls, robot: Robot, ticks: int) -> "Margins":
        """For a run of so many ticks."""
        x = np.zeros((len(robot.model.states), 1))
        estimator = Estimator(robot, x, ticks)
        at_rest = [0 * robot.input_scale] * (robot.delay.count + 1)
        for _ in range(_SETTLING_TICKS):
            belief = estimator.update(x, at_rest, robot.dt)
        own = belief.position_error + belief.speed_error * robot.reaction_time + belief.heading_error * robot.swing
        own = float(own[0]) + _HEADROOM * bool(robot.noise.any() or robot.bias.any())
        sensed = own + BETWEEN_POINTS + (robot.laser.noise if robot.laser else _HEADROOM)
        drawn = own + float(belief.position_bias[0]) + belief.heading_bias * robot.swing
        return cls(own, sensed if robot.laser and robot.bias.any() else own, sensed, drawn)
