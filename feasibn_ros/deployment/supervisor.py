"""When the robot may move, and on which goal."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feasibn_ros.deployment.active_goal import ActiveGoal
from feasibn_ros.deployment.drive import Command, Drive, check_drivable
from feasibn_ros.deployment.goal import CANCELLED, Failure, Goal, Outcome, region_at
from feasibn_ros.deployment.senses import Senses
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.deployment.signal_inbox import SignalInbox
from feasibn_ros.deployment.state_keeper import StateKeeper
from feasibn_ros.errors import FeasibnError, UnsafeStart
from feasibn_ros.executive.controller import Controller
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.order import Order
from feasibn_ros.executive.starter import Continuity
from feasibn_ros.executive.subject import Subject
from feasibn_ros.geometry.shapes import TopicMap
from feasibn_ros.planning.work import BackgroundWork, Work, finish

_ZERO_COMMANDS = 3  # sent after every run, before falling silent
_START_TOLERANCE = 0.02  # beyond the start set, in each state's own unit, on top of the noise
_START_SIGMAS = 4
_MISSED_TICKS = 3  # that make a stall, however short odom_timeout is


class _Pending(NamedTuple):
    goal: Goal
    job: BackgroundWork[Episode]


class Supervisor:
    """A run lasts until it is over, replaced or stopped. Every fault stops it, and it never resumes by itself."""

    def __init__(self, subject: Subject, settings: Settings) -> None:
        check_drivable(subject.mission.robot)
        self.subject, self.site, self.settings = subject, subject.mission, settings
        self.controller = subject.controller(self.settings.robot_name or None)
        self.senses = Senses(self.site.robot, settings, lenient=bool(subject.policy))
        self.senses.signals = SignalInbox(self.site.sources)
        self.senses.awaited_maps = {
            it.shape.topic for it in self.site.regions.values() if isinstance(it.shape, TopicMap)
        }
        self.active: ActiveGoal | None = None
        self.keeper = (
            StateKeeper(settings.state_file, self.site) if settings.state_file and not subject.policy else None
        )
        found = self.keeper and self.keeper.found
        self.began = found.written - found.time if found else 0.0  # when the last run's clock read 0
        self.fault: str | None = None  # what ended the last run
        self.pauses: set[str] = set()  # who has paused the robot; each lasts until that one resumes it
        self._pending: _Pending | None = None
        self._drive: Drive | None = None
        self._zeros = 0
        self._now = self._ticked = -math.inf
        self._sat_out = False  # the last tick
        self._yaw = 0.0
        self._last_origin = self.senses.locator.origin  # with which the controller's memory was made

    @property
    def silent(self) -> bool:
        return not self.active and not self._zeros

    @property
    def is_idle(self) -> bool:
        return self.silent and not self._pending

    @property
    def has_orders(self) -> bool:
        """Open ones, though the robot may be stopped."""
        return any(it.is_open for it in (*self.orders, *self.offered))

    @property
    def offered(self) -> list[Order]:
        """To the fleet, by this robot."""
        fleet = self.controller.executive.fleet
        return fleet.auctioneer.orders if fleet else []

    @property
    def orders(self) -> list[Order]:
        found = self.keeper.found if self.keeper and not self.controller.executive.episode else None
        return found.orders if found else self.controller.orders

    @property
    def is_paused(self) -> bool:
        """Whether it waits for `resume`."""
        if self.active:
            return self.active.episode.is_paused
        return self.has_orders or bool(self.pauses) or bool(self.fault and self.settings.is_on_call)

    @property
    def _continuity(self) -> Continuity:
        return Continuity.MOTION if self.active else Continuity.NOTHING

    def start(self, now: float) -> Goal:
        """The file's own mission, from the next tick on. Raises FeasibnError, with the reason, if it may not go."""
        if self.active and (self.has_orders or not (self.active.goal.stands_by and self.settings.is_on_call)):
            raise FeasibnError("a run is under way; call stop first")
        self.check_senses(now)
        if not self.active:
            self.senses.locator.anchor(at_start_pose=True)
        self._check_start_set()
        self.request(goal := Goal(), now)
        self.plan()
        if goal.outcome:
            raise FeasibnError(goal.outcome.reason)
        return goal

    def check_senses(self, now: float) -> None:
        if complaint := self.senses.complaint(now) or self.senses.odometer.too_late():
            raise FeasibnError(complaint)
        if not self.active:
            self._anchor()

    def request(self, goal: Goal, now: float) -> None:
        """Once `plan` has planned it, it replaces the running goal. If it is refused, that one goes on."""
        if self.pauses:
            raise FeasibnError(f"the robot is paused by {min(self.pauses)}; resume it first")
        self.check_senses(now)
        locator = self.senses.locator
        moved = locator.pose.gap(self._last_origin.inverse().then(self.senses.odometer.latest.pose))
        if self._drive and not self.active and not self.has_orders and max(moved) > self.settings.max_correction:
            # It has been placed anew, so what it remembers is misplaced.
            self.controller = self.subject.controller(self.settings.robot_name or None)
        self._drop_pending("a newer goal replaced it")
        self._pending = _Pending(goal, BackgroundWork(self._prepare(goal, self._state())))

    def stand_by(self, now: float) -> Controller:
        """One that is ticked, and takes orders. Those that a stop or a restart interrupted are taken up, paused."""
        if self.active:
            return self.controller
        self.check_senses(now)
        controller, x, keeper = self.controller, self._state(), self.keeper
        episode = controller.executive.episode
        if episode and self.has_orders:
            last = controller.executive.clock.time
            time = max(now - self.began, last)
            controller.executive.take_up(episode, x[:, None], time, time - last)
        elif keeper and keeper.found and not episode:
            controller.restore(keeper.path, x, max(now - keeper.found.written, 0.0))
            controller.pause() if self.has_orders else controller.resume()
        else:
            shift = finish(controller.prepare(x, None, None, Continuity.NOTHING, stands_by=True))
            controller.begin(shift, Continuity.NOTHING)
        episode, self.began = controller.executive.episode, now - controller.executive.clock.time
        assert episode
        self._drive = Drive(self.site.robot, x, self.settings.speed_lag)
        self.active = ActiveGoal(
            Goal(began=True, stands_by=True), controller, episode, self.senses, self._drive, self.began
        )
        self.fault, self._zeros, self._ticked = None, 0, now
        return controller

    def pause(self, who: str) -> None:
        self.pauses.add(who)
        if self.active:
            self.active.episode.is_paused = True

    def resume(self, who: str) -> None:
        self.pauses.discard(who)
        if self.active:
            self.active.episode.is_paused = bool(self.pauses)

    def replace_map(self, name: str, shape: TopicMap) -> None:
        self.site.replace_map(name, shape)
        self.controller.replace_map(name, shape)
        self.senses.awaited_maps.discard(shape.topic)

    def save(self) -> None:
        executive = self.controller.executive
        if self.keeper and executive.episode:
            self.keeper.keep(executive.episode, executive.clock.time, self.began + executive.clock.time)

    def plan(self, budget: float = math.inf) -> None:
        """For so many ms, by the planner's own estimates."""
        try:
            if self._pending and not self._pending.job.done:
                self._pending.job.advance(budget)
        except FeasibnError as error:
            self._drop_pending(str(error), Failure.START if isinstance(error, UnsafeStart) else Failure.NO_ROUTE)
        except Exception as error:  # A fault in planning must not cost the running mission.
            self._drop_pending(f"planning raised {type(error).__name__}: {error}")

    def cancel(self, goal: Goal) -> None:
        """Unlike `stop`, it keeps to the robot's limits."""
        if self._pending and self._pending.goal is goal:
            self._drop_pending(CANCELLED)
        if self.active and self.active.goal is goal:
            if not self.active.episode.dispatcher:
                self.active.episode.cancelled = True
            elif self.active.order:
                self.controller.cancel(self.active.order)

    def stop(self, fault: str | None = None, failure: Failure = Failure.OTHER) -> None:
        self._drop_pending(fault or "stop was called", failure)
        if self.active:
            self._end(Outcome(False, fault or "stop was called", failure=failure))
            self.fault = fault

    def watch_clock(self, now: float) -> None:
        if now < self._now - self.site.dt:
            self.stop("the clock jumped back")
            self.senses.forget()
        self._now = now

    def tick(self, now: float) -> Command | None:
        """None means that nothing is to be sent."""
        self.watch_clock(now)
        self._sat_out = not self._sat_out and self._has_unread_senses(now)
        if self._sat_out:
            self._ticked = now
            return None
        ready = self._pending if self._pending and self._pending.job.done else None
        if (self.active or ready) and (complaint := self._complaint(now)):
            self.stop(complaint, Failure.SENSES)
        elif ready:
            self._begin(ready, now)
        self._ticked = now
        command = self._steer(self.active, now) if self.active else None
        self.save()
        if command:
            return command
        if not self._zeros or self._drive is None:
            self._anchor()
            return None
        command = self._drive.halt(self._yaw)
        self._zeros -= not (abs(command.ax) + abs(command.ay) > 1e-9)
        return command

    @property
    def _longest_gap(self) -> float:
        """Between two ticks. A longer one is a stall, and ends the run."""
        return max(self.settings.odom_timeout, _MISSED_TICKS * self.site.dt)

    def _has_unread_senses(self, now: float) -> bool:
        """After a missed tick, senses that look stale may only be queued. They get one tick to be read."""
        missed = 2 * self.site.dt < now - self._ticked <= self._longest_gap
        return bool(self.active and missed and self.senses.complaint(now))

    def _complaint(self, now: float) -> str | None:
        if not self.active:
            return self.senses.complaint(now)
        # To set up takes a slow computer a while, and that harms no robot that stands with nothing to do.
        has_nothing_to_do = self.active.goal.stands_by and not self.has_orders and self.active.drive.can_halt
        if now - self._ticked > self._longest_gap and self.active.step and not has_nothing_to_do:
            return f"the controller itself stalled for {now - self._ticked:.1f} s, or its clock jumped"
        return self.senses.complaint(now) or self.senses.locator.jump()

    def _prepare(self, goal: Goal, x: np.ndarray) -> Work[Episode]:
        heading = goal.pose.yaw if goal.pose and self.site.model.heading and not goal.is_passed else None
        controller, at_rest = self.controller, self.site.model.at_rest
        if goal.pose:
            goal.allow((yield from controller.route_time(x, goal.regions)))
            for here, there in pairwise([goal.pose, *goal.onward]):
                seconds = yield from controller.route_time(at_rest(here), region_at(there))
                goal.onward_seconds.append(seconds)
        return (yield from controller.prepare(x, goal.spec, goal.regions, self._continuity, None, heading))

    def _begin(self, ready: _Pending, now: float) -> None:
        episode, self._pending = ready.job.result, None
        if self.active:
            self.active.end(Outcome(False, "a newer goal replaced it"))
        else:
            self._anchor()
            self._drive = Drive(self.site.robot, self._state(), self.settings.speed_lag)
        assert self._drive
        self.controller.begin(episode, self._continuity)
        for name, region in self.site.regions.items():  # A map may have come while it was planned.
            if isinstance(region.shape, TopicMap) and episode.mission.regions[name].shape is not region.shape:
                self.replace_map(name, region.shape)
        self.active = ActiveGoal(ready.goal, self.controller, episode, self.senses, self._drive, now)
        self.fault, self._zeros, self.began, ready.goal.began = None, 0, now, True

    def _steer(self, active: ActiveGoal, now: float) -> Command | None:
        self._yaw = self.senses.locator.pose.yaw
        active.episode.is_paused |= bool(self.pauses)
        try:
            command = active.steer(now)
            if not active.is_over(early=not self.subject.policy):
                return command
            self._end(active.outcome())
        except FeasibnError as error:
            self.stop(str(error))
        except Exception as error:  # Whatever went wrong, the robot must get its zero.
            self.stop(f"the {'policy' if self.subject.policy else 'controller'} raised {type(error).__name__}: {error}")
        return None

    def _end(self, outcome: Outcome) -> None:
        assert self.active
        self.active.end(outcome)
        self.active, self._zeros = None, _ZERO_COMMANDS
        self._last_origin = self.senses.locator.origin

    def _drop_pending(self, reason: str, failure: Failure = Failure.OTHER) -> None:
        if self._pending:
            self._pending.goal.end(Outcome(False, reason, failure=failure))
        self._pending = None

    def _anchor(self) -> None:
        """Once the robot has run, only `start` puts it back at its start pose."""
        self.senses.locator.anchor(at_start_pose=self._drive is None)

    def _state(self) -> np.ndarray:
        return self.site.model.unwrapped(self.senses.state(), self.site.middle)

    def _check_start_set(self) -> None:
        policy, site, x = self.subject.policy, self.site, self._state()
        if not policy:
            return
        if not (policy.verified or self.settings.allow_unverified):
            raise FeasibnError(
                f"the policy is unverified (robot at {site.model.describe(x)}); allow_unverified:=true overrides"
            )
        tolerance = _START_TOLERANCE + _START_SIGMAS * np.hypot(site.robot.noise, site.robot.bias)
        outside = np.flatnonzero((x < site.start[0] - tolerance) | (x > site.start[1] + tolerance))
        if len(outside) and not self.settings.allow_outside_start_set:
            name, (low, high) = site.model.states[outside[0]], site.start[:, outside[0]]
            raise UnsafeStart(
                f"the pose {site.model.describe(x)} is outside the trained start set, which has {name} in "
                f"[{low:.10g}, {high:.10g}]; move the robot, or set start_pose or allow_outside_start_set"
            )
