"""Before an input leaves: can the robot still come to rest, clear of everything, after it?"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.course import Course, Forecaster
from feasibn_ros.safety.stops import Stop, Stops
from feasibn_ros.world.estimate import Belief

_TEMPERINGS = np.array([0.25, 0.5, 0.75, 1.0])  # of the way from a refused input to braking
_CREEP = 1e-3  # m by which the doubt may grow, for a robot that is already within its margin and comes no nearer
_ROUNDING = 1e-9  # m
_WATCH = 1.5  # flights' time for which a place of rest must stay clear


class Finding(IntEnum):
    CLEAR = 0  # the input sent has a stop that keeps every margin
    CRAMPED = 1  # the robot is within a margin, and the input sent brings it no nearer than stopping would
    REFUSED = 2  # the input sent is the fallback's


class Situation(NamedTuple):
    """What a tick knows. Arrays are (..., runs)."""

    belief: Belief
    pending: Sequence[np.ndarray]
    previous: np.ndarray  # the last command
    time: float


class Ruling(NamedTuple):
    u: np.ndarray
    finding: Finding
    tempered: bool  # whether `u` is a gentler input than the one asked for
    culprit: Constraint | None
    tick: Course  # the motion until the next tick


class _Trial(NamedTuple):
    """Motions, with the least gap and room that each leaves to each constraint, (constraints, motions)."""

    course: Course
    gaps: np.ndarray
    rooms: np.ndarray
    first_gaps: np.ndarray


class StopCheck:
    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.stops = Stops(mission)
        self.forecaster = Forecaster(mission)
        self.stop = self.stops.plain  # the last that was clear

    def vet(self, u: np.ndarray, now: Situation, constraints: Sequence[Constraint]) -> Ruling:
        """`u`, (inputs, 1), if it has a clear stop; else a gentler input that has; else the fallback's."""
        x = self.mission.delay.predict(now.belief.x, now.pending)
        asked = self.plainly(u, x, now, constraints)
        if (asked.rooms >= 0).all():
            return self._rule(self.stops.plain, u, asked, 0, Finding.CLEAR)
        culprit = constraints[int(asked.rooms[:, 0].argmin())]
        after = self.mission.model.step(x, u, self.mission.dt)
        options = self._options(after, now.time + self.mission.dt, asked, constraints)
        curved = self._try(options, u, x, now, constraints)
        if (clear := (curved.rooms >= 0).all(axis=0)).any():
            return self._rule(options[clear.argmax()], u, curved, int(clear.argmax()), Finding.CLEAR)

        braking = self.stops.next_input(self.stops.plain, x, now.previous, now.time)
        inputs = np.hstack([u, self._tempered(u, braking), braking])
        gentler = self.plainly(inputs, x, now, constraints)
        passing = (gentler.rooms >= 0).all(axis=0)
        finding = Finding.CLEAR
        if not passing[:-1].any():
            passing, finding = self._no_nearer(gentler, inputs, x, now, constraints), Finding.CRAMPED
        if passing[:-1].any():
            index = int(passing.argmax())
            return self._rule(self.stops.plain, inputs[:, index, None], gentler, index, finding, index > 0, culprit)
        return self.fall_back(now, constraints)._replace(culprit=culprit)

    def fall_back(self, now: Situation, constraints: Sequence[Constraint]) -> Ruling:
        """The last stop that was clear, unless it no longer is and another is better."""
        x = self.mission.delay.predict(now.belief.x, now.pending)
        last = self.stop if now.time < self.stop.until else self.stops.plain
        u = self.stops.next_input(self.stops.plain, x, now.previous, now.time)
        plain = self.plainly(u, x, now, constraints)
        if (plain.rooms >= 0).all():
            return self._rule(self.stops.plain, u, plain, 0, Finding.REFUSED)
        options = [last, self.stops.plain, *self._options(x, now.time, plain, constraints)]
        trial = self._try(options, None, x, now, constraints)
        index = _best(options, trial, constraints)
        u = self.stops.next_input(options[index], x, now.previous, now.time)
        culprit = constraints[int(plain.rooms[:, 0].argmin())]
        return self._rule(options[index], u, trial, index, Finding.REFUSED, False, culprit)

    def objection(self, now: Situation, constraints: Sequence[Constraint]) -> str | None:
        """Why a run cannot begin: the robot is inside something, or has no stop that is clear of what stands still."""
        standing = [it for it in constraints if not it.flight]
        x = self.mission.delay.predict(now.belief.x, now.pending)
        for constraint in constraints:
            gap = constraint.gaps(now.belief.x, np.zeros(1))[0]
            if gap < -now.belief.position_bias[0]:  # Up to there, it may be the localiser that is wrong.
                return f"{constraint.demand} must hold from the outset, and fails by {-gap:.3g}"
        plain = self.plainly(self.stops.next_input(self.stops.plain, x, now.previous, 0.0), x, now, standing)
        if (plain.rooms >= 0).all():
            return None
        trial = self._try([self.stops.plain, *self._options(x, 0.0, plain, standing)], None, x, now, standing)
        # A robot that begins within a margin is promised only that it comes no nearer than stopping takes it.
        cramped = np.array([it.room(trial.course)[1][:1, 0] < 0 for it in standing])
        kept = (trial.rooms >= 0) | (cramped & (trial.gaps > np.minimum(trial.first_gaps - _CREEP, 0.0)))
        if kept.all(axis=0).any():
            return None
        return f"it is moving too fast to keep {standing[int(kept[:, 0].argmin())].demand}"

    def plainly(self, u: np.ndarray, x: np.ndarray, now: Situation, constraints: Sequence[Constraint]) -> _Trial:
        """Each of (inputs, motions) `u` for a tick from the predicted `x`, and then a plain stop."""
        after, surplus = self._after(x, u, now.belief)
        commands = np.concatenate([u[:, :, None], self.stops.braking(after, u)], axis=2)
        return self._judge(commands, surplus, now, constraints)

    def _try(
        self, stops: list[Stop], u: np.ndarray | None, x: np.ndarray, now: Situation, constraints: Sequence[Constraint]
    ) -> _Trial:
        """`u` for a tick, if there is one, and then each stop."""
        after, surplus = self._after(x, u, now.belief)
        if u is None:
            commands = self.stops.commands(stops, after, now.previous, now.time)
        else:
            commands = self.stops.commands(stops, after, u, now.time + self.mission.dt)
            commands = np.concatenate([np.repeat(u[:, :, None], len(stops), axis=1), commands], axis=2)
        return self._judge(commands, surplus, now, constraints, np.array([it.flees for it in stops]))

    def _after(self, x: np.ndarray, u: np.ndarray | None, belief: Belief) -> tuple[np.ndarray, np.ndarray | float]:
        """The state from which the stop begins, and by how much its speed was raised for the doubt."""
        after = x.copy() if u is None else self.mission.model.step(x + 0 * u[0], u, self.mission.dt)
        if not self.mission.model.heading:
            return after, 0.0
        surplus = self.forecaster.surplus(belief, after)
        after[3] += surplus
        return after, surplus

    def _judge(
        self,
        commands: np.ndarray,
        surplus: np.ndarray | float,
        now: Situation,
        constraints: Sequence[Constraint],
        fleeing: np.ndarray | None = None,
    ) -> _Trial:
        watch = _WATCH * max((it.flight for it in constraints), default=0.0)
        course = self.forecaster.follow(now.belief, now.pending, commands, now.time, surplus, watch)
        if fleeing is not None:  # A robot that speeds up may get farther than its course, and not only less far.
            course.error = course.error + course.slip * fleeing[:, None]
        table = np.empty((2, len(constraints), *course.error.shape))
        for index, constraint in enumerate(constraints):
            table[0, index], table[1, index] = constraint.room(course)
        gaps, rooms = table.min(axis=3)
        return _Trial(course, gaps, rooms, table[0, :, :, 0])

    def _options(self, x: np.ndarray, time: float, plain: _Trial, constraints: Sequence[Constraint]) -> list[Stop]:
        """Stops to try where the plain one is not clear."""
        moving = np.flatnonzero(plain.course.stride[0] > 0)
        options = self.stops.swerves(x, time, moving.max(initial=0) * self.forecaster.period)
        flight = max(it.flight * (room < 0) for it, room in zip(constraints, plain.rooms[:, 0], strict=True))
        return options + self.stops.flights(x, time, flight) if flight else options

    def _tempered(self, u: np.ndarray, braking: np.ndarray) -> np.ndarray:
        """Inputs between the two. A unicycle first keeps its steering."""
        inputs = u + _TEMPERINGS * (braking - u)
        if not self.mission.model.heading:
            return inputs[:, :-1]
        steering = np.array([u[0] + 0 * _TEMPERINGS, inputs[1]])
        return np.hstack([steering, inputs[:, :-1]])

    def _no_nearer(
        self, trial: _Trial, inputs: np.ndarray, x: np.ndarray, now: Situation, constraints: Sequence[Constraint]
    ) -> np.ndarray:
        """For a robot that is already within a margin: the inputs that do no worse than the last, which brakes."""
        belief, course = now.belief, trial.course
        margin = course.error[0, 0] + course.bias[0, 0]
        still = belief.speed_error[0] * (self.mission.delay.seconds + self.mission.dt) + _CREEP
        outside = np.array([[0.0 if it.solid else np.inf if it.flight else -margin] for it in constraints])
        stopping_gaps, stopping_rooms = trial.gaps[:, -1:], trial.rooms[:, -1:]
        settled = (trial.first_gaps > outside) & (stopping_gaps >= trial.first_gaps - still)
        harmless = (trial.gaps >= stopping_gaps - _ROUNDING) & (trial.rooms >= stopping_rooms - _CREEP)
        if self.mission.model.heading and not self.mission.robot.footprint:
            harmless |= (inputs[1] == inputs[1, -1]) & (abs(x[3]) <= belief.speed_error + _CREEP)  # It only turns.
        return ((trial.rooms >= 0) | (settled & harmless)).all(axis=0)

    def _rule(
        self,
        stop: Stop,
        u: np.ndarray,
        trial: _Trial,
        motion: int,
        finding: Finding,
        tempered: bool = False,
        culprit: Constraint | None = None,
    ) -> Ruling:
        self.stop = stop
        return Ruling(u, finding, tempered, culprit, trial.course.opening(motion, self.forecaster.samples_a_tick + 1))


def _best(stops: list[Stop], trial: _Trial, constraints: Sequence[Constraint]) -> int:
    """Clear of the mission's walls above all, then of all that stands still, then of what must be fled."""

    def least(chosen: list[bool]) -> np.ndarray:
        return trial.rooms[chosen].min(axis=0, initial=0.0)

    walls = least([it.drawn and not it.flight for it in constraints])
    standing = least([not it.flight for it in constraints])
    flees = np.array([it.flees for it in stops])
    fled = least([bool(it.flight) for it in constraints])
    if (fled < 0).all():  # It is caught already, so what counts is to end up outside.
        ends = [it.room(trial.course)[1][:, -1] for it in constraints if it.flight]
        fled = fled + np.minimum(np.min(ends, axis=0), 0.0)
    barred = flees & (standing < 0) & (np.arange(len(stops)) > 0)
    return int(np.lexsort((flees, -fled * (standing >= 0), standing < 0, walls < 0, barred))[0])
