"""Where each run stands in its plan: which goals are done, and how far it is behind its route."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import dot
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timed_plan import EPSILON, Route, TimedPlan


class Moment(NamedTuple):
    time: float | np.ndarray  # when the next input takes effect
    route_time: np.ndarray  # (runs,); equal to `time` unless the run is behind
    target: np.ndarray  # (order + 1, dimension, runs)
    facing: np.ndarray  # (3, runs)
    closed: np.ndarray  # (runs, groups + 1): reached or given up; the last column, for HOLD, never is


class RouteClock:
    """The route's clock waits for a robot that falls behind or has a goal still to reach, then catches up."""

    def __init__(self, mission: Mission, plan: TimedPlan, runs: int, waits: bool) -> None:
        self.mission, self.plan, self.waits = mission, plan, waits
        count = max((task.group for task in plan.tasks), default=-1) + 1
        self.groups = [[i for i, task in enumerate(plan.tasks) if task.group == group] for group in range(count)]
        self.dues = np.array([*(plan.tasks[members[0]].due - EPSILON for members in self.groups), np.inf])
        # A missed goal is given up, unless something must be kept until it is reached.
        guards = np.array([task.end for task in plan.tasks if task.from_the_outset and not task.wall_clock])
        self.expiries = [
            np.inf if waits and (np.abs(guards - due) < mission.dt).any() else plan.tasks[members[0]].end + EPSILON
            for members, due in zip(self.groups, self.dues, strict=False)
        ]
        self.closed = np.zeros((runs, count + 1), dtype=bool)
        self.lag = np.zeros(runs)
        self.route: Route = plan.route
        self.pace = 1.0  # the most that the route's clock may run at, where something is in the way
        self._time, self._on_time = 0.0, np.ones(runs)
        self._rate = self._on_time
        self._place = np.array(mission.model.place)
        self._powers = np.arange(mission.model.order + 1)[:, None, None]

    def delete_reached(self, x: np.ndarray, time: float, margins: np.ndarray) -> None:
        """Close each group whose literals all hold by their (runs, tasks) `margins`, or whose window has passed."""
        for group, members in enumerate(self.groups):
            task = self.plan.tasks[members[0]]
            if time < task.start - EPSILON or np.count_nonzero(self.closed[:, group]) == len(self.closed):
                continue
            met = [self.mission.predicates.value(self.plan.tasks[i].literal, x, time) >= margins[:, i] for i in members]
            self.closed = self.closed.copy()  # Earlier moments keep theirs.
            self.closed[:, group] |= time > self.expiries[group] or reduce(np.logical_and, met)

    def wait_until(self, time: float) -> None:
        """Begin the route late, by as long as it took to plan."""
        self._time, self.lag = time, self.lag + time

    def route_time(self, ahead: float) -> np.ndarray:
        return self._time - self.lag + self._rate * ahead

    def advance(self, x: np.ndarray, time: float) -> Moment:
        if self._rate is not self._on_time:
            self.lag = np.clip(self.lag + (1 - self._rate) * max(time - self._time, 0.0), 0.0, time)
        self._time, route_time = time, time - self.lag
        target, facing, hurry = self.route.at(route_time)
        if self.waits:
            error = target[0] - x.take(self._place, 0)
            gap = dot(error, error) / self.plan.scales.leash**2
            overdue = (route_time[:, None] >= self.dues) & ~self.closed
            self._rate = self._on_time
            if np.count_nonzero(gap > 1) or np.count_nonzero(self.lag) or np.count_nonzero(overdue) or self.pace < 1:
                self._rate = np.clip(2 - np.sqrt(gap), 0, 1) * ~overdue.any(axis=1)
                self._rate *= np.minimum(hurry, 1 + self.lag / self.mission.dt) if self.pace == 1 else self.pace
                target *= self._rate**self._powers
                facing[1:] *= self._rate
        return Moment(time, route_time, target, facing, self.closed)
