"""One run of one mission. `step` is the whole of a tick, as docs/architecture.md draws it."""

import math
from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.nominal import NominalController, Proposal
from feasibn_ros.executive.clock import Clock
from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.step import Status, Step
from feasibn_ros.executive.verdicts import Verdicts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.odometry import unwrapped_state
from feasibn_ros.perception.observer import Observer
from feasibn_ros.perception.scan import Scan
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.shield import Filtered, Shield
from feasibn_ros.safety.stop_check import Finding, Situation
from feasibn_ros.safety.surroundings import Surroundings
from feasibn_ros.stl.formula import Formula

LARGEST_STATE = 1e12  # beyond it, a number is taken for garbage
_AT_REST = 0.02  # m/s and rad/s
_IN_THE_WAY = 0.8  # m, within which a constraint that the planner cannot see is named
_AFTER_A_JUMP = 1.0  # s for which it is told, so that a display shows it
_CRAWL = (0.3, 0.25)  # of the top speed, and at most so many m/s
_UNEXPLAINED = 1.0  # s for which the robot may crawl with no reason given, as it does to set off


class Episode:
    guide: NominalController

    def __init__(
        self, mission: Mission, scene: Scene, added: Sequence[Constraint], x: np.ndarray, enforcing: bool = True
    ) -> None:
        """From the (states, 1) state `x`. It still needs its `guide`."""
        self.mission, self.scene, self.start = mission, scene, x
        self.monitor = Monitor(mission)
        self.observer = Observer(mission, x)
        self.clock = Clock(mission.dt)
        self.surroundings = Surroundings(mission, scene, added)
        self.filter = Shield(mission, enforcing)
        self.verdicts = Verdicts(mission)
        self.pace = 1.0  # the share of its speeds that the robot may use
        self.cancelled = False  # If so, it comes to rest.
        self.measured = x  # the last that was usable, with its heading counted on from the start's
        self._jump = ("", -math.inf)  # the last, and when it came
        self._moved_at = 0.0  # when the robot last did more than crawl

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def may_rest(self) -> bool:
        """Whether nothing that it keeps out of can come to a robot that stands still."""
        return not any(it.flight for it in self.surroundings.drawn(self.monitor.keep_outs, self.time))

    def owed(self) -> list[Formula]:
        """To the rules, by a run that begins at the next tick."""
        return self.monitor.owed(self.time + self.mission.dt)

    def take_over(self, last: "Episode") -> None:
        """Begin at the tick after `last`'s latest, with all that belongs to the robot and not to its mission."""
        dt, stop = self.mission.dt, last.filter.check.stop
        self.observer = last.observer.carried_into(self.mission)
        self.clock = Clock(dt, last_tick=-dt if last.clock.has_run else None)
        self.filter.check.stop = stop._replace(until=stop.until - last.time - dt)

    def start_afresh(self) -> None:
        """The run that this one was to take over from has ended meanwhile."""
        self.observer, self.clock = Observer(self.mission, self.start), Clock(self.mission.dt)

    def objection(self) -> str | None:
        """Why the stop check can promise nothing from the start."""
        estimator, sent = self.observer.estimator.carried_into(self.mission), self.observer.sent
        belief = estimator.update(self.start, sent, self.mission.dt * self.clock.has_run)
        constraints = self.surroundings.drawn(self.monitor.keep_outs, 0.0)
        return self.filter.check.objection(Situation.of(self.mission, belief, sent, 0.0), constraints)

    def step(self, measured: np.ndarray, t: float, scan: Scan | None, points: np.ndarray) -> Step:
        mission, scene, clock = self.mission, self.scene, self.clock
        clock.advance(t)
        fault = self._observe(measured, scan, points)
        now = Situation.of(mission, scene.corrected(self.observer.belief), self.observer.sent, clock.time)
        constraints = self.surroundings.constraints(self.monitor.keep_outs, now.belief.x, now.time)

        over = now.time >= mission.horizon - EPSILON
        blind = scene.is_blind(now.time)
        resting = over or blind or self.cancelled
        # A policy keeps to the timetable that it was verified on.
        self.guide.pace = min(self.pace, self.observer.base_check.pace if scene.remembers else 1.0)
        proposal = None if fault else self.guide.propose(self.measured, now, constraints, resting)
        filtered = proposal and self.filter(proposal.request, now, constraints)
        ruling = filtered.ruling if filtered and not blind else self.filter.check.fall_back(now, constraints)
        u = np.clip(np.nan_to_num(ruling.u), *mission.robot.input_range(now.previous, mission.dt))
        self.observer.send(u)
        self.monitor.record(ruling.tick, now.time)

        verdict = self.verdicts.after(t, measured[:, 0])
        if not (proposal and filtered):
            reason = fault or "the QP holds a number that is not usable"
            return Step(u[:, 0].copy(), Status.FAULT, False, False, self._slack(math.inf), reason, verdict)
        status, reason = self._status(proposal, filtered, now, over)
        if self._crawls(now) and not (reason or resting) and self.monitor.open:
            reason = self.guide.explain(now, constraints)
        safe = not blind and ruling.finding == Finding.CLEAR and filtered.yielded < Rank.SAFETY
        finished = self._is_finished(proposal, now)
        return Step(u[:, 0].copy(), status, safe, finished, self._slack(proposal.slack), reason, verdict)

    def _observe(self, measured: np.ndarray, scan: Scan | None, points: np.ndarray) -> str:
        """Returns why this tick can only brake, if so."""
        clock, observer = self.clock, self.observer
        if not np.abs(measured).max() < LARGEST_STATE:
            observer.update(None, self.mission.dt)
            return "the state holds a number that is not usable"
        self.measured = unwrapped_state(self.mission.model, measured, self.measured)
        observer.update(self.measured, clock.elapsed)
        if observer.jump:
            self._jump = observer.jump, clock.time
            self.scene.note_jump()
        if clock.is_broken:
            return clock.doubt
        self.scene.observe(scan, points, self.measured[:, 0], clock.time, clock.elapsed)
        return ""

    def _status(self, proposal: Proposal, filtered: Filtered, now: Situation, over: bool) -> tuple[Status, str]:
        status, reason = self._trouble(proposal, filtered, now)
        jump = self._jump[0] if now.time < self._jump[1] + _AFTER_A_JUMP else ""
        if premises := [it for it in (self.observer.base_check.complaint, jump, self.clock.doubt) if it]:
            status = Status.RELAXED if status == Status.OK else status
            reason = "; ".join(filter(None, (*premises, reason)))
        if over:
            return Status.DONE, reason or "the mission's time is over"
        return status, reason

    def _trouble(self, proposal: Proposal, filtered: Filtered, now: Situation) -> tuple[Status, str]:
        """The worst that is wrong."""
        ruling, monitor = filtered.ruling, self.monitor
        culprit = ruling.culprit.describe(now.belief.x[:, 0]) if ruling.culprit else "an obstacle"
        if self.scene.is_blind(now.time):
            return Status.BRAKING, "the mission promises a laser, and no recent scan has shown anything"
        if self._is_blinded_ahead(now):
            status = Status.BRAKING if ruling.finding == Finding.REFUSED else Status.RELAXED
            return status, "the laser gives no reading straight ahead: it is blinded, or something is too near or dark"
        if ruling.finding == Finding.REFUSED:
            return Status.BRAKING, f"going on would leave no way to stop clear of {culprit}"
        if ruling.finding == Finding.CRAMPED:
            return Status.RELAXED, f"the robot is nearer to {culprit} than its margin"
        if missed := monitor.missed:
            return Status.RELAXED, f"'{missed[0].formula}' can no longer be met"
        if proposal.concern:
            return Status.RELAXED, proposal.concern + self._hindrance(now)
        if doubtful := monitor.doubtful:
            return Status.RELAXED, f"'{doubtful[0].formula}' holds by less than the estimate's error"
        if monitor.broken_rule:
            return Status.RELAXED, f"the rule '{monitor.broken_rule}' was not certainly kept"
        if wall := self.surroundings.wall_at(self.observer.belief, now.time):
            return Status.RELAXED, f"the localiser places the robot at {wall.name}, though the laser shows it clear"
        if filtered.yielded >= Rank.SAFETY:
            return Status.RELAXED, f"the barrier of {culprit} or of a limit gave way, though the robot can still stop"
        if filtered.yielded == Rank.GOAL:
            return Status.RELAXED, f"the barrier that leads to {proposal.goal} gave way"
        return Status.OK, ""

    def _is_blinded_ahead(self, now: Situation) -> bool:
        robot = self.mission.robot
        return bool(robot.laser and robot.model.heading) and self.scene.free_space.is_blinded_along(now.belief.x[2, 0])

    def _hindrance(self, now: Situation) -> str:
        """The planner cannot see a constraint of the user's own, so one that is near may be the real cause."""
        near = [it for it in self.surroundings.added if it.gaps(now.belief.x, np.array([now.time])) < _IN_THE_WAY]
        return f", and {near[0].name} is close by" if near else ""

    def _slack(self, planned: float) -> float:
        if not self.monitor.open:
            planned = math.inf
        return min([planned, *(it.missed_at - self.time - self.mission.dt for it in self.monitor.missed)])

    def _is_finished(self, proposal: Proposal, now: Situation) -> bool:
        abandoned = self.cancelled or (self.monitor.missed and not self.mission.carries_on)
        if proposal.busy or not (abandoned or self.monitor.is_complete(now.time)):
            return False
        turning = abs(self.observer.sent[-1][0, 0]) if self.mission.model.heading else 0.0
        return bool(np.abs(self._velocity(now)).max() < _AT_REST + now.belief.speed_error[0] / 2 and turning < _AT_REST)

    def _crawls(self, now: Situation) -> bool:
        share, most = _CRAWL
        if np.linalg.norm(self._velocity(now)) > min(share * self.filter.check.stops.top_speed, most):
            self._moved_at = now.time
        return now.time > self._moved_at + _UNEXPLAINED

    def _velocity(self, now: Situation) -> np.ndarray:
        is_commanded = self.mission.model.order == 1
        return self.observer.sent[-1] if is_commanded else self.filter.check.stops.velocity(now.belief.x)
