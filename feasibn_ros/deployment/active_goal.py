"""One goal under way: from each tick's measurement to its command."""

import math
import time

from feasibn_ros.deployment.drive import Command, Drive
from feasibn_ros.deployment.goal import CANCELLED, TOLERANCE, Failure, Goal, Outcome
from feasibn_ros.deployment.senses import Senses
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.controller import Controller
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.order import OrderState
from feasibn_ros.executive.step import Status, Step

_ON_THE_TICK = 0.3  # of dt: the timer's jitter, which must not move a deadline to the next tick
_CAUTIOUS_PACE = 0.4  # while the robot's pose is a guess
_TURN_MEMORY = 0.1  # the share of a commanded turn rate that still counts a second later
_LONGEST_STOP = 30.0  # s past the horizon, after which the base is sent its zero whatever its speed


class ActiveGoal:
    def __init__(
        self, goal: Goal, controller: Controller, episode: Episode, senses: Senses, drive: Drive, began: float
    ) -> None:
        self.goal, self.controller, self.episode = goal, controller, episode
        self.senses, self.drive, self.began = senses, drive, began
        self.mission = episode.mission
        self.order = None if goal.stands_by else episode.first_order  # that the goal is
        if fleet := controller.executive.fleet:
            fleet.is_engaged = bool(goal.pose)
        self.step: Step | None = None
        self.solve_time = 0.0
        self.measured = episode.start[:, 0]
        self._scanned: object = None  # the last message that the controller was given
        self._hindrance = ""  # the last thing that was wrong while the mission could still be met

    @property
    def elapsed(self) -> float:
        return self.controller.executive.clock.time

    def steer(self, now: float) -> Command:
        """Raises FeasibnError if the run must stop."""
        senses, mission, clock = self.senses, self.mission, time.perf_counter()
        senses.locator.absorb()
        self.measured = mission.model.unwrapped(senses.state(), self.measured)
        x = self.drive.estimate(self.measured, now, senses.odometer.age(now))
        scanner = senses.scanner
        is_new = scanner.message is not None and scanner.message is not self._scanned
        scan = scanner.scan(senses.locator.origin, self.began) if is_new else None
        self._scanned = scanner.message
        self.controller.executive.pace = _CAUTIOUS_PACE if senses.locator.is_guessing else 1.0
        wanted = senses.proposal.at(now)
        nominal = None if wanted is None else self.drive.input_for(wanted, senses.locator.pose.yaw)
        self.step = step = self.controller.step(
            x, self._time(now), None, scan, senses.signals.take(now), nominal, senses.take_messages(now)
        )
        if step.status == Status.FAULT:
            raise FeasibnError(step.reason)
        if step.status in (Status.RELAXED, Status.BRAKING) and not self.episode.monitor.missed:
            self._hindrance = step.reason

        command = self.drive.command(step.u, self.measured, senses.locator.pose.yaw, now)
        self.controller.executive.observer.amend(self.drive.sent[:, None])
        senses.odometer.turn_rate = max(abs(command.omega), senses.odometer.turn_rate * _TURN_MEMORY**mission.dt)
        self.solve_time = time.perf_counter() - clock
        return command

    def is_over(self, early: bool) -> bool:
        """It ends at rest: at the horizon, or `early`, once standing still keeps all that is left."""
        step, episode = self.step, self.episode
        assert step
        if episode.dispatcher:  # A shift goes on until it is stopped or replaced.
            if self.order and not self.order.is_open:
                lost = self.order.reason or f"it was {self.order.state}"
                fault = self._off_its_pose() if self.order.state == OrderState.MET else lost
                self.goal.end(Outcome(not fault, fault))
                if fleet := self.controller.executive.fleet:
                    fleet.is_engaged = False
            return False
        if self.elapsed > self.mission.horizon + _LONGEST_STOP:
            return True
        may_rest = early and step.finished and not any(it.flight for it in episode.keep_outs(self.elapsed))
        done = step.status == Status.DONE or episode.cancelled or may_rest
        return done and self.drive.can_halt

    def end(self, outcome: Outcome) -> None:
        """The goal's own order ends with it. The others are kept, for when the shift is taken up again."""
        self.goal.end(outcome)
        book = self.episode.book
        for booking in [it for it in book.bookings if it.order is self.order]:
            book.end(booking, OrderState.MET if outcome.met else OrderState.CANCELLED, outcome.reason)

    def outcome(self) -> Outcome:
        if self.episode.cancelled:
            return Outcome(False, CANCELLED)
        bounds, pose = self.episode.verdicts.if_it_stays(), self.goal.pose
        if bounds.verdict != "satisfied":
            missed = [f"'{it.formula}'" for it in self.episode.monitor.missed] or ["the mission"]
            what = f"the goal was not reached in {self.mission.horizon:g} s" if pose else f"{missed[0]} was not met"
            return Outcome(False, ": ".join(filter(None, (what, self._hindrance))), bounds.low, Failure.NO_PROGRESS)
        if fault := self._off_its_pose():
            return Outcome(False, fault, bounds.low, Failure.NO_PROGRESS)
        return Outcome(True, "", bounds.low)

    def _off_its_pose(self) -> str:
        if not self.goal.pose:
            return ""
        distance, turn = self.goal.pose.gap(self.senses.locator.pose)
        is_off = distance > TOLERANCE or (turn > TOLERANCE and self.mission.model.heading and not self.goal.is_passed)
        return f"it ended {distance:.2f} m and {turn:.2f} rad from the goal" if is_off else ""

    def _time(self, now: float) -> float:
        t, dt = max(now - self.began, 0.0), self.mission.dt
        return dt * round(t / dt) if abs(math.remainder(t, dt)) < _ON_THE_TICK * dt else t
