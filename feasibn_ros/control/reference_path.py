"""A leg as the robot drives it. Points of the plane are complex numbers, and arrays hold one for each motion."""

import numpy as np

from feasibn_ros.models.robot import Robot
from feasibn_ros.planning import paths
from feasibn_ros.planning.legs import Leg
from feasibn_ros.planning.speeds import USAGE, braking_for
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.keep_out import Mapped
from feasibn_ros.safety.margins import Margins

_BRAKING = 0.8  # of the leg's acceleration that slowing down counts on; the rest makes up for the lag
_CREEP = 0.03  # m/s that is allowed anywhere
SETTLING = 0.45  # s; the time constant of the last approach
_WIDEST_SPACING = 0.2  # m; between points farther apart, a robot at rest would see no progress to be made
_SEARCH = (0.5, 2.0)  # m behind and ahead of the last progress, within which the robot is sought


class ReferencePath:
    def __init__(self, leg: Leg, target_robustness: float, margins: Margins) -> None:
        """The leg was planned to leave room for that robustness, and for those margins."""
        leg = leg.refined(_WIDEST_SPACING)
        self.leg, self.target_robustness, self.margins = leg, target_robustness, margins
        self.points = leg.points[0] + 1j * leg.points[1]
        self.along, self.times = paths.distances(leg.points), leg.times
        self.length = float(self.along[-1])
        self.spacing = max(self.length / (len(self.points) - 1), 1e-9)
        self.tangents = np.exp(1j * np.angle(np.gradient(self.points)))
        self.deceleration = min(_BRAKING * leg.acceleration, 1e6)
        limits = np.minimum(np.maximum(leg.limits / USAGE, _CREEP), 1e3)
        # Where the path ends is decided tick by tick, so the end is put out of the way here.
        self.limits = braking_for(np.append(limits, 0.0), np.append(self.along, 1e9), self.deceleration)[:-1]
        self.manoeuvres = list(leg.manoeuvres)  # that have yet to be made
        self.pace, self.cap = 1.0, np.inf
        self.progress = 0.0  # m that the robot has come
        self.near_enough = 0.0  # m from its last point within which it has served, even in passing
        self.end = self.length  # m at which it is to stop, for now

    @property
    def ahead(self) -> np.ndarray:
        """(2, n): what is left to drive."""
        pieces, first = [], int(self.index(self.progress))
        for manoeuvre in self.manoeuvres:
            pieces += [self.leg.points[:, first : manoeuvre.first], manoeuvre.poses[:2]]
            first = manoeuvre.last
        return np.hstack([*pieces, self.leg.points[:, first:]])

    @property
    def is_held(self) -> bool:
        """Whether the robot has come to where it must wait."""
        return self.end < self.length and self.progress >= self.end - 2 * self.spacing

    @property
    def direction(self) -> complex:
        """Of the path, where the robot is on it."""
        return complex(self.tangents[self.index(self.progress)])

    def margin(self, constraint: Constraint) -> float:
        seen = not constraint.drawn or (isinstance(constraint, Mapped) and constraint.witness)
        return self.margins.own if seen else self.margins.drawn

    def restrict(self, pace: float, cap: float) -> None:
        """For now, to that share of the planned speeds, and to `cap` m/s."""
        self.pace, self.cap = pace, cap

    def limit(self, index: np.ndarray) -> np.ndarray:
        return np.minimum(self.pace * self.limits[index], self.cap)

    def speed_here(self, speed: np.ndarray) -> np.ndarray:
        """The most that the path allows at the robot's progress, and a moment on for a robot at `speed`."""
        soon = self.index(self.progress + np.abs(speed) * SETTLING * np.array([0.0, 1.0]))
        stopping = np.sqrt(2 * self.deceleration * np.maximum(self.end - self.progress - speed * SETTLING / 2, 0.0))
        return np.minimum(self.limit(soon).min(), stopping)

    def index(self, progress: np.ndarray | float) -> np.ndarray:
        if isinstance(progress, float):
            return np.intp(min(progress / self.spacing + 0.5, len(self.points) - 1))  # type: ignore[return-value]
        return np.minimum(progress / self.spacing + 0.5, len(self.points) - 1).astype(int)

    def at(self, progress: np.ndarray | float) -> np.ndarray:
        return self.points[self.index(progress)]

    def seconds_to(self, end: float, progress: float) -> float:
        there, here = np.interp((end, progress), self.along, self.times).tolist()
        return max(float(there - here), 0.0)

    def locate(self, place: complex, anywhere: bool = False) -> None:
        """Move `progress` to the point nearest the robot. It is best sought nearby: a path may double back."""
        span = (0.0, self.end) if anywhere else (max(self.progress - _SEARCH[0], 0.0), self.progress + _SEARCH[1])
        first, last = map(self.index, span)
        self.progress = float(self.along[first + np.abs(self.points[first : last + 1] - place).argmin()])

    def setting_off(self, robot: Robot, x: np.ndarray, speed: float) -> float:
        """The seconds that a robot in the (states, 1) state `x` loses in turning and speeding up, beside the plan."""
        here = self.index(self.progress)
        planned = self.spacing / max(self.times[min(here + 1, len(self.times) - 1)] - self.times[here], 1e-9)
        planned = min(planned, self.limits[here])
        speeding_up = max(planned - speed, 0.0) ** 2 / (2 * self.leg.acceleration * planned + 1e-9)
        return robot.turn_time(x[:, 0], self.direction) + float(speeding_up)
