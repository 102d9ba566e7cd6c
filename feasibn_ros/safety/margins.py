"""The room that the stop check asks of a robot that creeps. Plans and the look-ahead keep a little more."""

from typing import NamedTuple

from feasibn_ros.mission.mission import Mission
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
    def of(cls, mission: Mission) -> "Margins":
        x = mission.middle[:, None] * 0
        estimator = Estimator(mission, x)
        at_rest = [0 * mission.robot.input_scale] * (mission.delay.count + 1)
        for _ in range(_SETTLING_TICKS):
            belief = estimator.update(x, at_rest, mission.dt)
        reaction = mission.disturbance.lateness + mission.dt
        swing = mission.robot.radius if mission.robot.footprint else 0.0
        seen = float(belief.position_error[0] + belief.speed_error[0] * reaction + belief.heading_error[0] * swing)
        seen += _HEADROOM * bool(mission.noise.any() or mission.bias.any())
        sensed = seen + BETWEEN_POINTS + (mission.robot.laser.noise if mission.robot.laser else _HEADROOM)
        drawn = seen + float(belief.position_bias[0]) + belief.heading_bias * swing
        return cls(seen, sensed if mission.robot.laser and mission.bias.any() else seen, sensed, drawn)
