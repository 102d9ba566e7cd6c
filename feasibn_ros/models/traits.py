"""The few numbers by which networks know a unicycle, and the range of robots that one set of weights serves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array
from feasibn_ros.models.robot import Robot

_NEARBY = 1.35  # the factor by which a robot may differ from those that were trained for
_FASTEST = 3.0  # m/s that stands for no limit on the speed
_QUICKEST = 30.0  # rad/s² that stands for no limit on alpha
_USUAL_ALPHA = 1.0  # rad/s²; a base's is often found out later, so any weights serve down to this
_USUAL_LATENESS = 0.5  # s; likewise
_USUAL_TICK = 0.1  # s


class Traits(NamedTuple):
    """Each is a number, or an array over runs."""

    radius: Array
    v: Array
    reverse: Array  # m/s that it may back up at
    omega: Array
    a: Array
    alpha: Array
    track: Array
    lateness: Array  # delay and lag
    dt: Array

    @classmethod
    def of(cls, robot: Robot) -> "Traits":
        backwards, forwards = np.clip(robot.limit("v"), -_FASTEST, _FASTEST)
        omega, a = np.abs(robot.input_limits).min(axis=0)
        sees_behind = not robot.laser or robot.laser.field_of_view > 1.9 * math.pi
        reverse = min(-backwards, forwards) * sees_behind
        alpha = min(robot.alpha, _QUICKEST)
        lateness = robot.disturbance.lateness
        return cls(*map(float, (robot.radius, forwards, reverse, omega, a, alpha, robot.track, lateness, robot.dt)))


class Range(NamedTuple):
    low: Traits
    high: Traits

    @classmethod
    def around(cls, robots: Sequence[Traits]) -> "Range":
        low = Traits(*(np.min(robots, axis=0) / _NEARBY).tolist())
        high = Traits(*(np.max(robots, axis=0) * _NEARBY).tolist())
        return cls(
            low._replace(reverse=0.0, alpha=min(low.alpha, _USUAL_ALPHA), track=0.0, lateness=0.0, dt=0.0),
            high._replace(
                reverse=high.v,
                alpha=_QUICKEST,
                track=max(high.track, 2 * high.radius),
                lateness=max(high.lateness, _USUAL_LATENESS),
                dt=max(_USUAL_TICK, *(it.dt for it in robots)),
            ),
        )

    def misfit(self, robot: Traits) -> str | None:
        """The first way in which the robot lies outside."""
        for name, low, value, high in zip(Traits._fields, self.low, robot, self.high, strict=True):
            if not low <= value <= high:
                return (
                    f"its {'delay plus lag' if name == 'lateness' else name} is {value:g}, not {low:.3g} to {high:.3g}"
                )
        return None
