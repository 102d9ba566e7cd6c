"""A path that gives the heading too, and may reverse and turn on the spot."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feasibn_ros.models.robot import Robot
from feasibn_ros.planning.speeds import USAGE

FORWARDS, ON_THE_SPOT, BACKWARDS = 1, 0, -1
GEAR_CHANGE = 0.8  # s that stopping and setting off again add
_SPEEDS = (0.45, 0.3)  # m/s at most, forwards and backwards
_TURN_RATE = 0.9  # rad/s at most


class Pace(NamedTuple):
    forwards: float  # m/s
    backwards: float  # m/s; 0 for a robot that may not reverse
    turning: float  # rad/s

    @classmethod
    def of(cls, robot: Robot, limit: float) -> "Pace":
        """`limit` is any on the speed that the place has."""
        backwards, forwards = USAGE * robot.limit("v")
        turning = USAGE * float(np.abs(robot.input_limits[:, 0]).min())
        return cls(min(forwards, _SPEEDS[0], limit), min(-backwards, _SPEEDS[1], limit), min(turning, _TURN_RATE))

    def seconds(self, gears: np.ndarray, metres: np.ndarray, turns: np.ndarray) -> np.ndarray:
        speeds = np.where(gears == BACKWARDS, max(self.backwards, 1e-9), self.forwards)
        return np.maximum(metres / speeds, np.abs(turns) / self.turning)


@dataclass(frozen=True, eq=False)
class PosePath:
    """It stands for a stretch of a leg, from rest to rest."""

    poses: np.ndarray  # (3, n), with the heading unwrapped
    gears: np.ndarray  # of each step between them
    pace: Pace
    first: int  # the leg's point at which it begins
    last: int  # and at which it rejoins

    @cached_property
    def points(self) -> np.ndarray:
        return self.poses[0] + 1j * self.poses[1]

    @cached_property
    def times(self) -> np.ndarray:
        steps = self.pace.seconds(self.gears, np.abs(np.diff(self.points)), np.diff(self.poses[2]))
        changes = np.append(self.gears[1:] != self.gears[:-1], True)
        return np.append(0.0, np.cumsum(steps + GEAR_CHANGE * changes))
