"""Before an input leaves: can the robot still come to rest, clear of everything, after it?"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.estimate import Belief
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.sensed import People
from feasibn_ros.safety.stops import StopLibrary, StopManoeuvre
from feasibn_ros.safety.tube import Tube, TubePredictor

_TEMPERINGS = np.array([0.25, 0.5, 0.75, 1.0])  # of the way from a refused input to braking
_CREEP = 1e-3  # m by which the doubt may grow, for a robot that is already within its margin and comes no nearer
_ROUNDING = 1e-9  # m
_WATCH = 1.5  # evasions' time for which a place of rest must stay clear


class Finding(IntEnum):
    CLEAR = 0  # the input sent has a stop that keeps every margin
    CRAMPED = 1  # the robot is within a margin, and the input sent brings it no nearer than stopping would
    REFUSED = 2  # the input sent is the fallback's
    UNHEEDED = 3  # the check objected, but is switched off, so the input was sent as it was


class Situation(NamedTuple):
    """What a tick knows. Arrays are (..., runs)."""

    belief: Belief
    pending: Sequence[np.ndarray]
    previous: np.ndarray  # the last command
    time: float
    ahead: np.ndarray  # the state on which the next input acts
    measured: np.ndarray  # the state as it was given
    pace: float = 1.0  # the share of its speeds that the robot may use

    @classmethod
    def of(cls, robot: Robot, belief: Belief, sent: Sequence[np.ndarray], time: float) -> "Situation":
        """`sent` are the commands as they stood after the last tick."""
        return cls(belief, sent[1:], sent[-1], time, robot.delay.predict(belief.x, sent[1:]), belief.x)

    def of_runs(self, runs: np.ndarray) -> "Situation":
        """Of a batch, in which each run has a time of its own."""
        pending, times = [it[:, runs] for it in self.pending], np.asarray(self.time)[runs]
        previous, ahead, measured = (it[:, runs] for it in (self.previous, self.ahead, self.measured))
        return Situation(self.belief.of_runs(runs), pending, previous, times, ahead, measured)


class Ruling(NamedTuple):
    u: np.ndarray
    finding: Finding
    tick: Tube  # the motion until the next tick
    tempered: bool = False  # whether `u` is a gentler input than the one asked for
    culprit: Constraint | None = None
    yielded: Rank = Rank.NONE  # the highest rank of the QP's rows that `u` does not keep


class Trial(NamedTuple):
    """Motions, with the least gap and room that each leaves to each constraint, (constraints, motions).

    A gap is the distance as estimated. A room is that less the worst error, so a motion is clear if none is below 0.
    """

    tube: Tube
    gaps: np.ndarray
    rooms: np.ndarray
    first_gaps: np.ndarray
    last_gaps: np.ndarray


class StopCheck:
    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.stops = StopLibrary(robot)
        self.predictor = TubePredictor(robot)
        self.stop = self.stops.plain  # the last that was clear

    def vet(self, u: np.ndarray, now: Situation, constraints: Sequence[Constraint]) -> Ruling:
        """`u`, (inputs, 1), if it has a clear stop; else a gentler input that has; else the fallback's."""
        asked = self.plain_trial(u, now, constraints)
        if (asked.rooms >= 0).all():
            return self._commit(self.stops.plain, u, asked, 0, Finding.CLEAR)
        culprit = constraints[int(asked.rooms[:, 0].argmin())]
        others = self.other_stops(u, now, asked, constraints)
        curved = self.trial(others, u, now, constraints)
        if (clear := (curved.rooms >= 0).all(axis=0)).any():
            return self._commit(others.pick([clear.argmax()]), u, curved, int(clear.argmax()), Finding.CLEAR)

        braking = self._safest_braking(now, constraints)
        inputs = np.hstack([u, self._tempered(u, braking), braking])  # The last is left to the fallback.
        gentler = self.plain_trial(inputs, now, constraints)
        passing = (gentler.rooms >= 0).all(axis=0)
        finding = Finding.CLEAR
        if not passing[:-1].any():
            passing, finding = self._no_nearer(gentler, inputs, now, constraints), Finding.CRAMPED
        if passing[:-1].any():
            index = int(passing.argmax())
            ruling = self._commit(self.stops.plain, inputs[:, index, None], gentler, index, finding)
            return ruling._replace(tempered=index > 0, culprit=culprit)
        return self.fall_back(now, constraints)._replace(culprit=culprit)

    def fall_back(self, now: Situation, constraints: Sequence[Constraint]) -> Ruling:
        """The last stop that was clear, unless it no longer is and another is better."""
        x = now.ahead
        last = self.stop if now.time < self.stop.until[0] else self.stops.plain
        u = self._safest_braking(now, constraints)
        plain = self.plain_trial(u, now, constraints)
        if (plain.rooms >= 0).all():
            return self._commit(self.stops.plain, u, plain, 0, Finding.REFUSED)
        options = StopManoeuvre.joined(last, self.stops.plain, self.other_stops(None, now, plain, constraints))
        trial = self.trial(options, None, now, constraints)
        index = _best(options, trial, constraints)
        if now.time < options.until[index]:
            u = self.stops.next_input(options.pick([index]), x, now.previous, now.time)
        culprit = constraints[int(plain.rooms[:, 0].argmin())]
        return self._commit(options.pick([index]), u, trial, index, Finding.REFUSED)._replace(culprit=culprit)

    def objection(self, now: Situation, constraints: Sequence[Constraint]) -> str | None:
        """Why a run cannot begin: the robot is inside something, or has no stop that is clear of what stands still."""
        fixed = [it for it in constraints if not it.flight]
        x = now.ahead
        for constraint in constraints:
            gap = constraint.gaps(now.belief.x, np.zeros(1))[0]
            if gap < -now.belief.position_bias[0]:  # Up to there, it may be the localiser that is wrong.
                return f"{constraint.demand} must hold from the outset, and fails by {-gap:.3g}"
        plain = self.plain_trial(self.stops.next_input(self.stops.plain, x, now.previous, 0.0), now, fixed)
        if (plain.rooms >= 0).all():
            return None
        trial = self.trial(
            StopManoeuvre.joined(self.stops.plain, self.other_stops(None, now, plain, fixed)), None, now, fixed
        )
        # A robot that begins within a margin is promised only that it comes no nearer than stopping takes it.
        cramped = np.array([it.room(trial.tube)[1][:1, 0] < 0 for it in fixed])
        kept = (trial.rooms >= 0) | (cramped & (trial.gaps > np.minimum(trial.first_gaps - _CREEP, 0.0)))
        if kept.all(axis=0).any():
            return None
        return f"it is moving too fast to keep {fixed[int(kept[:, 0].argmin())].demand}"

    def overrun(self, now: Situation, constraints: Sequence[Constraint]) -> Constraint | None:
        """One that the robot would break before it has come to rest, if it braked at once."""
        braking = self.stops.next_input(self.stops.plain, now.ahead, now.previous, now.time)
        tube = self.plain_tube(braking, now, evasion=0.0)
        return next((it for it in constraints if it.room(tube)[1].min() < 0), None)

    def plain_trial(self, u: np.ndarray, now: Situation, constraints: Sequence[Constraint]) -> Trial:
        return _judged(self.plain_tube(u, now, _evasion_time(constraints)), constraints)

    def plain_tube(self, u: np.ndarray, now: Situation, evasion: float) -> Tube:
        """Each of (inputs, motions) `u` for a tick, and then a plain stop."""
        after, surplus = self._after(now.ahead, u, now.belief)
        commands = np.concatenate([u[:, :, None], self.stops.braking(after, u)], axis=2)
        return self.predictor.follow(now.belief, now.pending, commands, now.time, surplus, _WATCH * evasion)

    def trial(
        self, stops: StopManoeuvre, u: np.ndarray | None, now: Situation, constraints: Sequence[Constraint]
    ) -> Trial:
        """`u` for a tick, if there is one, and then each stop."""
        after, surplus = self._after(now.ahead, u, now.belief)
        if u is None:
            commands = self.stops.commands(stops, after, now.previous, now.time)
        else:
            commands = self.stops.commands(stops, after, u, now.time + self.robot.dt)
            commands = np.concatenate([u[:, :, None] + 0 * commands[:, :, :1], commands], axis=2)
        watch = _WATCH * _evasion_time(constraints)
        tube = self.predictor.follow(now.belief, now.pending, commands, now.time, surplus, watch)
        # A robot that speeds up may get farther than its tube, and not only less far.
        tube.error = tube.error + tube.slip * stops.evades[:, None]
        return _judged(tube, constraints)

    def _after(self, x: np.ndarray, u: np.ndarray | None, belief: Belief) -> tuple[np.ndarray, np.ndarray | float]:
        """The state from which the stop begins, and by how much its speed was raised for the doubt."""
        after = x.copy() if u is None else self.robot.model.step(x + 0 * u[0], u, self.robot.dt)
        if not self.robot.model.heading:
            return after, 0.0
        surplus = self.predictor.surplus(belief, after)
        after[3] += surplus
        return after, surplus

    def other_stops(
        self, u: np.ndarray | None, now: Situation, plain: Trial, constraints: Sequence[Constraint]
    ) -> StopManoeuvre:
        """Stops to try after `u`, or at once, where the plain one is not clear."""
        dt = self.robot.dt
        x, time = (now.ahead, now.time) if u is None else (self.robot.model.step(now.ahead, u, dt), now.time + dt)
        moving = plain.tube.stride > 0
        braking = (moving * np.arange(moving.shape[1])).max(axis=1) * self.predictor.period
        evasions = np.array([[it.flight] for it in constraints]) * (plain.rooms < 0)
        passing = (plain.rooms[[isinstance(it, People) for it in constraints]] < 0).any()
        return self.stops.others(x, time, braking, evasions.max(axis=0), bool(passing))

    def _is_at_rest(self, now: Situation) -> bool:
        """As far as the estimate can tell."""
        model = self.robot.model
        has_speeds = bool(model.velocities) and model.order > 1
        return has_speeds and np.linalg.norm(self.stops.velocity(now.ahead)) <= now.belief.speed_error[0] + _CREEP

    def _safest_braking(self, now: Situation, constraints: Sequence[Constraint]) -> np.ndarray:
        """Braking a speed that is only noise sets a robot in motion. So within a margin, it never pushes inward."""
        braking = self.stops.next_input(self.stops.plain, now.ahead, now.previous, now.time)
        if not self._is_at_rest(now):
            return braking
        coasting = self.robot.model.turning(braking)
        trial = self.plain_trial(np.hstack([braking, coasting]), now, constraints)
        cramped = (trial.rooms[:, 0] < 0) & np.isfinite(trial.last_gaps).all(axis=1)
        return coasting if np.diff(trial.last_gaps[cramped]).sum() > 0 else braking

    def _tempered(self, u: np.ndarray, braking: np.ndarray) -> np.ndarray:
        """Inputs between the two. A unicycle first keeps its steering, and an outline at last gives that up."""
        inputs = u + _TEMPERINGS * (braking - u)
        if not self.robot.model.heading:
            return inputs[:, :-1]
        steering = np.array([u[0] + 0 * _TEMPERINGS, inputs[1]])
        straight = np.array([braking[0] + 0 * _TEMPERINGS, u[1] + (_TEMPERINGS - _TEMPERINGS[0]) * (braking[1] - u[1])])
        return np.hstack([steering, inputs[:, :-1], *([straight] if self.robot.footprint else [])])

    def _no_nearer(
        self, trial: Trial, inputs: np.ndarray, now: Situation, constraints: Sequence[Constraint]
    ) -> np.ndarray:
        """For a robot that is already within a margin: the inputs that do no worse than the last, which brakes."""
        only_turns = self._only_turns(inputs, now)
        moves_no_body = only_turns & np.array([[it.spatial] for it in constraints])
        is_harmless = (trial.gaps >= trial.gaps[:, -1:] - _ROUNDING) & (trial.rooms >= trial.rooms[:, -1:] - _CREEP)
        passing = (trial.rooms >= 0) | (self._rests_beside(trial, now, constraints) & (is_harmless | moves_no_body))
        # The tube takes the robot as fast as it can be, so its driving must not make up for a corner that swings in.
        is_simple = (inputs == inputs[:, -1:]).any(axis=0) | (not self.robot.footprint)
        for index, constraint in enumerate(constraints):
            if constraint.solid and trial.first_gaps[index, 0] <= 0:
                leaving = constraint.leaves(trial.tube)
                passing[index] |= (leaving & is_simple) | (only_turns & leaving[-1])
        return passing.all(axis=0)

    def _only_turns(self, inputs: np.ndarray, now: Situation) -> np.ndarray:
        """Which inputs turn a round robot on the spot: it is at rest, and they drive as the last does, which brakes."""
        if self.robot.model.heading and not self.robot.footprint and self._is_at_rest(now):
            return inputs[1] == inputs[1, -1]
        return np.zeros(inputs.shape[1], dtype=bool)

    def _rests_beside(self, trial: Trial, now: Situation, constraints: Sequence[Constraint]) -> np.ndarray:
        """For each constraint, whether the robot is not in it, and braking would leave it about where it is."""
        margin = trial.tube.error[0, 0] + trial.tube.bias[0, 0]
        # Nothing rests beside what moves, and only what is not solid may be overlapped by the estimate's error.
        least_gaps = np.array([[0.0 if it.solid else np.inf if it.flight else -margin] for it in constraints])
        drift = now.belief.speed_error[0] * (self.robot.delay.seconds + self.robot.dt) + _CREEP
        return (trial.first_gaps > least_gaps) & (trial.gaps[:, -1:] >= trial.first_gaps - drift)

    def _commit(self, stop: StopManoeuvre, u: np.ndarray, trial: Trial, motion: int, finding: Finding) -> Ruling:
        """To sending `u`, and to that `stop` as the fallback of the ticks to come."""
        self.stop = stop
        return Ruling(u, finding, trial.tube.opening(slice(motion, motion + 1), self.predictor.samples_a_tick + 1))


def _evasion_time(constraints: Sequence[Constraint]) -> float:
    return max((it.flight for it in constraints), default=0.0)


def _judged(tube: Tube, constraints: Sequence[Constraint]) -> Trial:
    table = np.empty((2, len(constraints), *tube.error.shape))
    for index, constraint in enumerate(constraints):
        table[0, index], table[1, index] = constraint.room(tube)
    gaps, rooms = table.min(axis=3)
    return Trial(tube, gaps, rooms, table[0, :, :, 0], table[0, :, :, -1])


def _best(stops: StopManoeuvre, trial: Trial, constraints: Sequence[Constraint]) -> int:
    """Clear of the mission's walls above all, then of all that stands still, then of what must be evaded or walks."""

    def least(chosen: list[bool]) -> np.ndarray:
        return trial.rooms[chosen].min(axis=0, initial=0.0)

    walls = least([it.drawn and not it.flight for it in constraints])
    standing = least([not (it.flight or isinstance(it, People)) for it in constraints])
    walks = [isinstance(it, People) for it in constraints]
    people = least(walks)
    expected = trial.gaps[walks].min(axis=0, initial=0.0)  # of people who walk on, which counts before any turn
    movers = least([bool(it.flight) for it in constraints])
    if (movers < 0).all():  # It is caught already, so what counts is to end up outside.
        ends = [it.room(trial.tube)[1][:, -1] for it in constraints if it.flight]
        movers = movers + np.minimum(np.min(ends, axis=0), 0.0)
    # Among stops that all lack room from what stands, nothing that moves may choose one that goes deeper.
    movers, people, expected = (it * (standing >= 0) for it in (movers, people, expected))
    is_new = np.arange(len(stops.evades)) > 0  # The first is the stop that is under way.
    faults = (  # the worst first
        is_new & stops.evades & ((standing < 0) | (people < 0)),  # It sets off on an evasion that is not clear.
        walls < 0,
        standing < 0,
        expected < 0,
        people < 0,
        -movers,
        stops.evades,  # All else being equal, it is better to stop than to drive on.
    )
    return int(np.lexsort(faults[::-1])[0])
