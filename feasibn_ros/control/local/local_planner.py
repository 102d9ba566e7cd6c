"""The reference for a path: the first input of the manoeuvre that costs least. Costs are in seconds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.local.rollouts import ROUND_PEOPLE, ROUND_THINGS, Forecast, Manoeuvres, Steering
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.mission.mission import Mission
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.keep_out import KeepOut, position_limits
from feasibn_ros.safety.margins import Margins
from feasibn_ros.safety.sensed import Mapped, People, Unseen, velocity_of


class Tuning(NamedTuple):
    straying: float = 0.6  # of the time that it would take to drive back to the path
    straying_among_people: float = 0.25
    blocked: float = 6.0  # for a motion that runs out of room at once
    blocked_fading: float = 0.8  # s over which that falls off
    room_per_speed: float = 0.04  # s: the room that a motion needs for each m/s
    comfort: float = 0.12  # m of room below which a motion is cramped
    cramped: float = 1.0  # for a motion that has no room throughout
    unrobust: float = 6.0  # for one that has none of the plan's robustness throughout
    touch: float = 25.0  # for a touch with a person that is certain, and at once
    crowding: float = 1.5  # for a second spent with none of a person's room
    people_fading: float = 2.0  # s over which both fall off
    least_doubt: float = 0.04  # m: the scale of the error in a person's place
    doubt: float = 0.08  # m/s at which that grows
    wavering: float = 0.15  # for each radian between a manoeuvre's direction and the last one's
    jerk: float = 0.15  # for a change of input by its whole limit
    reversing: float = 0.3


_ON_PATH = (0.06, 0.3)  # m and rad within which the path itself is the forecast
_SOON = np.array([[0.0, 0.3, 0.6, 0.9]])  # s ahead, at which someone's room counts for the speed
_AT_THE_END = 0.3  # m from it, within which it has no bearing to speak of
_HARMLESS = 0.02  # s of penalties, below which no other manoeuvre is tried
_NO_NEARER = 0.004  # m by which a robot that is short of room may come nearer
_NEAR_PEOPLE = 8.0  # m
_AMPLE_SLACK = 10.0  # s to spare, below which people get less room
_LEAST_COURTESY = 0.03  # of their costs, that is left with no time to spare
_LOWEST_POINT = 0.3  # of the cost for lost robustness, that goes by a motion's worst moment alone


def courtesy_with(slack: float) -> float:
    """The share of their usual weight that people get, with `slack` seconds to spare."""
    return min(max(slack / _AMPLE_SLACK, 0.0), 1.0) ** 2 + _LEAST_COURTESY


def in_the_way(constraints: Sequence[Constraint]) -> list[Constraint]:
    """Those that are steered round, but for people. The path itself keeps to limits on speed."""
    places = (it for it in constraints if not isinstance(it, KeepOut) or it.spatial)
    return [it for it in places if not isinstance(it, (People, Unseen))]


class LocalPlanner:
    def __init__(self, mission: Mission, margins: Margins) -> None:
        self.mission, self.margins, self.tuning = mission, margins, Tuning()
        self.steering = Steering(mission)
        self._fences = position_limits(mission)  # There is nothing at them to keep room from.
        self.library = Manoeuvres.library(mission, ROUND_THINGS)
        self.library_among_people = Manoeuvres.library(mission, ROUND_PEOPLE)
        self._direction: complex | None = None  # of the last manoeuvre that was chosen among people

    def input(
        self,
        path: ReferencePath,
        x: np.ndarray,
        previous: np.ndarray,
        time: float,
        constraints: Sequence[Constraint],
        slack: float,
    ) -> np.ndarray:
        """For the (states, 1) state `x`, in which the robot will be at `time`, with `slack` seconds to spare."""
        crowds = [it for it in constraints if isinstance(it, People) and it.distance(x) < _NEAR_PEOPLE]
        standing = in_the_way(constraints)
        if not crowds:
            self._direction = None
            if self._is_on(path, x):
                plain = self.steering.along(path, x, previous)
            else:
                plain = self.steering.forecast(path, x, previous, self.library.first(), math.inf)
            if self._obstacles(path, plain, time, standing)[1][0] < _HARMLESS:
                return plain.inputs
        cap = min((self.speed_cap(it, path, x, time) for it in crowds), default=math.inf)
        library = self.library_among_people if crowds else self.library
        straying = self.tuning.straying_among_people if crowds else self.tuning.straying
        forecast = self.steering.forecast(path, x, previous, library, cap)
        unseen = [it for it in constraints if isinstance(it, Unseen)]
        passable, costs = self._obstacles(path, forecast, time, standing, unseen)
        costs += self._lateness(path, forecast, passable, straying) + self._effort(forecast, previous)
        costs += self.tuning.reversing * (library.pace < 0)
        for crowd in crowds:
            costs += courtesy_with(slack) * self._people(crowd, forecast, time)
        if self._direction is not None:
            costs += self.tuning.wavering * np.abs(np.angle(forecast.directions / self._direction))
        best = costs.argmin()
        # A robot that chose to stand has no course to waver from, and paying to leave it could hold it there for good.
        self._direction = forecast.directions[best] if crowds and library.pace[best] else None
        return forecast.inputs[:, best, None]

    def _is_on(self, path: ReferencePath, x: np.ndarray) -> bool:
        index = path.index(path.progress)
        if abs(path.points[index] - complex(x[0, 0], x[1, 0])) > _ON_PATH[0] + path.spacing / 2:
            return False
        if not self.mission.model.heading:
            return True
        return bool(abs(np.angle(path.tangents[index] * np.exp(-1j * x[2, 0]))) < _ON_PATH[1])

    def margin(self, constraint: Constraint) -> float:
        seen = not constraint.drawn or (isinstance(constraint, Mapped) and constraint.witness)
        return self.margins.own if seen else self.margins.drawn

    def _obstacles(
        self,
        path: ReferencePath,
        forecast: Forecast,
        time: float,
        standing: Sequence[Constraint],
        unseen: Sequence[Constraint] = (),
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which samples each motion gets to, and its cost for those that it does not, or that are cramped."""
        tuning, times = self.tuning, time + forecast.ahead
        room = kept = fenced = np.full(forecast.speeds.shape, np.inf)
        for constraint in standing:
            gaps = constraint.rough_gaps(forecast.x, times)
            if isinstance(constraint, KeepOut) and constraint.formula in self._fences:
                fenced = np.minimum(fenced, gaps - self.margin(constraint))
            else:
                room = np.minimum(room, gaps - self.margin(constraint))
            if isinstance(constraint, Mapped):
                kept = np.minimum(kept, gaps)
        needed = np.minimum(tuning.room_per_speed * np.abs(forecast.speeds), room[:, :1] - _NO_NEARER)
        short = (room < needed) | (fenced < np.minimum(fenced[:, :1] - _NO_NEARER, 0.0))
        if (reverses := forecast.speeds.min(axis=1) < 0).any():
            for constraint in unseen:
                blind = constraint.gaps(forecast.x[:, reverses], times) < 0
                short[reverses] |= blind & (forecast.speeds[reverses] < 0)
        short[:, 0] = False
        passable = ~np.logical_or.accumulate(short, axis=1)
        blocked = (~passable * np.exp(-forecast.ahead / tuning.blocked_fading)).max(axis=1)
        cramped = (np.clip(1 - room / tuning.comfort, 0.0, 2.0) ** 2).mean(axis=1)
        lost = np.clip(1 - kept[:, 1:] / path.target_robustness, 0.0, 1.0) ** 2
        unrobust = _LOWEST_POINT * lost.max(axis=1) + (1 - _LOWEST_POINT) * lost.mean(axis=1)
        return passable, tuning.blocked * blocked + tuning.cramped * cramped + tuning.unrobust * unrobust

    def _lateness(self, path: ReferencePath, forecast: Forecast, passable: np.ndarray, straying: float) -> np.ndarray:
        """The time still to drive, averaged over the later samples. A motion gains nothing once it is blocked."""
        index = path.index(forecast.progress)
        limits = path.limit(index)
        places = forecast.x[0] + 1j * forecast.x[1]
        astray = np.abs(places - path.points[index])
        to_go = np.maximum(path.end - forecast.progress, 0.0)
        # Beside the path's end there is no path left to come back to on the way.
        detour = np.maximum(straying * astray, np.hypot(to_go, astray) - to_go)
        left = path.seconds_to(path.end, forecast.progress) + detour / limits.max()
        if self.mission.model.heading:
            wanted = np.where(2 * astray > to_go + _AT_THE_END, path.at(path.end) - places, path.tangents[index])
            askew = np.abs(np.angle(wanted * np.exp(-1j * forecast.x[2])))
            left += askew / self.mission.robot.input_scale[0, 0] / 2
        reached = np.minimum(np.arange(left.shape[1]), passable.sum(axis=1, keepdims=True) - 1)
        return np.take_along_axis(left, reached, axis=1)[:, left.shape[1] // 2 :].mean(axis=1)

    def _effort(self, forecast: Forecast, previous: np.ndarray) -> np.ndarray:
        change = (forecast.inputs - previous) / self.mission.robot.input_scale
        steering = change[0] ** 2 if self.mission.model.heading else (change**2).mean(axis=0)
        return self.tuning.jerk * steering

    def _people(self, crowd: People, forecast: Forecast, time: float) -> np.ndarray:
        """The chance of a touch, at each person's closest approach, and the time spent within their room."""
        tuning, times = self.tuning, time + forecast.ahead
        gaps = crowd.passing_gaps(forecast.x, times)
        ahead = forecast.ahead[:, 1:, None]
        doubt = tuning.least_doubt + tuning.doubt * (ahead + time - crowd.time)
        fading = np.exp(-ahead / tuning.people_fading)
        chances = (fading / (1 + np.exp(np.minimum(gaps / doubt, 50.0)))).max(axis=1)
        crowding = fading * np.clip(1 - gaps / self.mission.people.room, 0.0, 1.0) ** 2
        return tuning.touch * chances.sum(axis=1) + tuning.crowding * self.steering.step * crowding.sum(axis=(1, 2))

    def speed_cap(self, crowd: People, path: ReferencePath, x: np.ndarray, time: float) -> float:
        """The speed from which the robot can slow to the mission's by the time that it is within anyone's room."""
        coasting = x[:, :, None].repeat(_SOON.size, axis=2)
        travel = velocity_of(self.mission, coasting) * _SOON
        coasting[:2] += np.array([travel.real, travel.imag])
        gaps, closing = crowd.encounters(coasting, time + _SOON)
        ahead = (gaps + np.abs(travel)[..., None])[closing >= 0].min(initial=np.inf)
        return float(self.mission.people.speed_at(ahead, path.deceleration))
