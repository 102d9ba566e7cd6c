"""One run of one mission. `step` is the whole of a tick, as docs/architecture.md draws it."""

import math
from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.base_check import BaseCheck
from feasibn_ros.control.guide import Advice, Guide
from feasibn_ros.control.ledger import Ledger
from feasibn_ros.control.step import Status, Step
from feasibn_ros.control.verdicts import Verdicts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.plans.plan import EPSILON
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.filter import Filtered, SafetyFilter
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.stop_check import Finding, Situation
from feasibn_ros.safety.surroundings import Surroundings
from feasibn_ros.world.estimate import Estimator
from feasibn_ros.world.scan import Scan
from feasibn_ros.world.world import World

LARGEST_STATE = 1e12  # beyond it, a number is taken for garbage
_AT_REST = 0.02  # m/s and rad/s
_IN_THE_WAY = 0.8  # m, within which a constraint that the planner cannot see is named


class Attempt:
    guide: Guide

    def __init__(
        self,
        mission: Mission,
        world: World,
        added: Sequence[Constraint],
        x: np.ndarray,
        turn_rate: float = 0.0,
        enforcing: bool = True,
    ) -> None:
        """From the (states, 1) state `x`. It still needs its `guide`."""
        self.mission, self.world = mission, world
        self.ledger = Ledger(mission)
        self.estimator = Estimator(mission, x)
        self.surroundings = Surroundings(mission, world, added)
        self.filter = SafetyFilter(mission, enforcing)
        self.verdicts = Verdicts(mission)
        coasting = np.zeros((len(mission.model.inputs), 1))
        coasting[0] = turn_rate
        self.sent = [coasting] * (mission.delay.count + 1)  # the commands that still matter, the last one last
        self.time = 0.0
        self.base_check = BaseCheck(mission)
        self.pace = 1.0  # the share of its speeds that the robot may use
        self.cancelled = False  # If so, it comes to rest.

    @property
    def may_rest(self) -> bool:
        """Whether nothing that it keeps out of can come to a robot that stands still."""
        return not any(it.flight for it in self.surroundings.drawn(self.ledger.keep_outs, self.time))

    def amend(self, u: np.ndarray) -> None:
        """This is what the base was really sent in the last tick."""
        self.sent = [*self.sent[:-1], u[:, None]]

    def objection(self) -> str | None:
        """Why the stop check can promise nothing from the start."""
        belief = self.estimator.belief
        constraints = self.surroundings.drawn(self.ledger.keep_outs, 0.0)
        return self.filter.check.objection(Situation.of(self.mission, belief, self.sent, 0.0), constraints)

    def step(self, measured: np.ndarray, t: float, scan: Scan | None, points: np.ndarray) -> Step:
        mission, world = self.mission, self.world
        elapsed, self.time = t - self.time, t
        usable = bool(np.abs(measured).max() < LARGEST_STATE)
        if usable:
            belief = self.estimator.update(measured, self.sent, elapsed)
            self.base_check.update(measured[:, 0], self.sent[-1][:, 0], elapsed)
            world.observe(scan, points, measured[:, 0], t, max(elapsed, 0.0))
        else:
            belief = self.estimator.coast(self.sent, mission.dt)
        now = Situation.of(mission, world.corrected(belief), self.sent, t)
        constraints = self.surroundings.constraints(self.ledger.keep_outs, now.belief.x, t)

        over = t >= mission.horizon - EPSILON
        blind = world.is_blind(t)
        resting = over or blind or self.cancelled
        # A policy keeps to the timetable that it was verified on.
        self.guide.pace = min(self.pace, self.base_check.pace if world.remembers else 1.0)
        advice = self.guide.advise(measured, now, constraints, resting) if usable else None
        filtered = advice and self.filter(advice.request, now, constraints)
        ruling = filtered.ruling if filtered and not blind else self.filter.check.fall_back(now, constraints)
        u = np.clip(np.nan_to_num(ruling.u), *mission.robot.input_range(now.previous, mission.dt))
        self.sent = [*now.pending, u]
        self.ledger.record(ruling.tick, t)

        verdict = self.verdicts.after(t, measured[:, 0])
        if not (advice and filtered):
            reason = f"the {'QP' if usable else 'state'} holds a number that is not usable"
            return Step(u[:, 0].copy(), Status.FAULT, False, False, self._slack(math.inf), reason, verdict)
        status, reason = self._status(advice, filtered, now, over)
        safe = not blind and ruling.finding == Finding.CLEAR and filtered.yielded < Rank.SAFETY
        finished = self._is_finished(advice, now)
        return Step(u[:, 0].copy(), status, safe, finished, self._slack(advice.slack), reason, verdict)

    def _status(self, advice: Advice, filtered: Filtered, now: Situation, over: bool) -> tuple[Status, str]:
        status, reason = self._trouble(advice, filtered, now)
        if mismatch := self.base_check.mismatch:
            status = Status.RELAXED if status == Status.OK else status
            reason = "; ".join(filter(None, (mismatch.reason, reason)))
        if over:
            return Status.DONE, reason or "the mission's time is over"
        return status, reason

    def _trouble(self, advice: Advice, filtered: Filtered, now: Situation) -> tuple[Status, str]:
        """The worst that is wrong."""
        ruling, ledger = filtered.ruling, self.ledger
        culprit = ruling.culprit.describe(now.belief.x[:, 0]) if ruling.culprit else "an obstacle"
        if self.world.is_blind(now.time):
            return Status.BRAKING, "the mission promises a laser, and no recent scan has come"
        if ruling.finding == Finding.REFUSED:
            return Status.BRAKING, f"going on would leave no way to stop clear of {culprit}"
        if ruling.finding == Finding.CRAMPED:
            return Status.RELAXED, f"the robot is nearer to {culprit} than its margin"
        if missed := ledger.missed:
            return Status.RELAXED, f"'{missed[0].formula}' can no longer be met"
        if advice.concern:
            return Status.RELAXED, advice.concern + self._hindrance(now)
        if doubtful := ledger.doubtful:
            return Status.RELAXED, f"'{doubtful[0].formula}' holds by less than the estimate's error"
        if wall := self.surroundings.wall_at(self.estimator.belief, now.time):
            return Status.RELAXED, f"the localiser places the robot at {wall.name}, though the laser shows it clear"
        if filtered.yielded >= Rank.SAFETY:
            return Status.RELAXED, f"the barrier of {culprit} or of a limit gave way, though the robot can still stop"
        if filtered.yielded == Rank.GOAL:
            return Status.RELAXED, f"the barrier that leads to {advice.goal} gave way"
        return Status.OK, ""

    def _hindrance(self, now: Situation) -> str:
        """The planner cannot see a constraint of the user's own, so one that is near may be the real cause."""
        near = [it for it in self.surroundings.added if it.gaps(now.belief.x, np.array([now.time])) < _IN_THE_WAY]
        return f", and {near[0].name} is close by" if near else ""

    def _slack(self, planned: float) -> float:
        if not self.ledger.open:
            planned = math.inf
        return min([planned, *(it.missed_at - self.time - self.mission.dt for it in self.ledger.missed)])

    def _is_finished(self, advice: Advice, now: Situation) -> bool:
        abandoned = self.cancelled or (self.ledger.missed and not self.mission.carries_on)
        if advice.busy or not (abandoned or self.ledger.is_complete(now.time)):
            return False
        model, belief = self.mission.model, now.belief
        velocity = self.sent[-1] if model.order == 1 else self.filter.check.stops.velocity(belief.x)
        turning = abs(self.sent[-1][0, 0]) if model.heading else 0.0
        return bool(np.abs(velocity).max() < _AT_REST + belief.speed_error[0] / 2 and turning < _AT_REST)
