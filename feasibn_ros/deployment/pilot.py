"""When the robot may move, and the command of each tick."""

import math
import time

import numpy as np

from feasibn_ros.control.controller import Controller, Status, Step
from feasibn_ros.control.policy import Policy
from feasibn_ros.deployment.drive import Command, Drive, check_drivable
from feasibn_ros.deployment.senses import Senses, Settings
from feasibn_ros.errors import FeasibnError, UnsafeStart
from feasibn_ros.geometry.frames import wrapped

_ZERO_COMMANDS = 3  # sent after every run, before falling silent
_START_TOLERANCE = 0.02  # beyond the start set, in each state's own unit, on top of the noise


class Pilot:
    """A run lasts from `start` until it is done or stopped. Every fault stops it, and it never resumes by itself."""

    def __init__(self, policy: Policy, settings: Settings) -> None:
        check_drivable(policy.mission)
        self.policy, self.mission, self.settings = policy, policy.mission, settings
        self.controller, self.senses = Controller(policy), Senses(policy.mission, settings)
        self.running = False
        self.fault: str | None = None  # what ended the last run
        self.step: Step | None = None
        self.began, self.solve_time = 0.0, 0.0
        self._drive: Drive | None = None
        self._zeros, self._now, self._yaw = 0, -math.inf, 0.0

    @property
    def silent(self) -> bool:
        return not self.running and not self._zeros

    def start(self, now: float) -> None:
        """Raises FeasibnError, with the reason, if the robot may not go."""
        if self.running:
            raise FeasibnError("a run is under way; call stop first")
        if complaint := self.senses.complaint(now):
            raise FeasibnError(complaint)
        self.senses.anchor()
        x = self._near_start(self.senses.state())
        if not (self.policy.verified or self.settings.allow_unverified):
            raise FeasibnError(
                f"the policy is unverified (robot at {self.mission.describe(x)}); allow_unverified:=true overrides"
            )
        slack = _START_TOLERANCE + 4 * self.mission.noise
        outside = np.flatnonzero((x < self.mission.start[0] - slack) | (x > self.mission.start[1] + slack))
        if len(outside) and not self.settings.allow_outside_start_set:
            name, (low, high) = self.mission.model.states[outside[0]], self.mission.start[:, outside[0]]
            raise UnsafeStart(
                f"the pose {self.mission.describe(x)} is outside the trained start set, which has {name} in "
                f"[{low:.10g}, {high:.10g}]; move the robot, or set start_pose or allow_outside_start_set"
            )
        self.controller.reset(x)
        self._drive, self._last = Drive(self.mission, x, self.settings.speed_lag), x
        self.running, self.fault, self.began, self._zeros = True, None, now, 0

    def stop(self, fault: str | None = None) -> None:
        if self.running:
            self.running, self.fault, self.step, self._zeros = False, fault, None, _ZERO_COMMANDS

    def watch_clock(self, now: float) -> None:
        if now < self._now - self.mission.dt:
            self.stop("the clock jumped back")
            self.senses.forget()
        self._now = now

    def tick(self, now: float) -> Command | None:
        """None means that nothing is to be sent."""
        self.watch_clock(now)
        if self.running and (complaint := self.senses.complaint(now)):
            self.stop(complaint)
        if self.running:
            try:
                if command := self._steer(now):
                    return command
            except Exception as error:  # Whatever went wrong, the robot must get its zero.
                self.stop(f"the policy raised {type(error).__name__}: {error}")
        if not self._zeros or self._drive is None:
            self.senses.anchor()
            return None
        command = self._drive.halt(self._yaw)
        self._zeros -= not (abs(command.ax) + abs(command.ay) > 1e-9)
        return command

    def _steer(self, now: float) -> Command | None:
        assert self._drive is not None
        self.senses.absorb()
        mission, began, self._yaw = self.mission, time.perf_counter(), self.senses.pose.yaw
        measured = self._last = self._unwrapped(self.senses.state(), self._last)
        x = self._drive.estimate(measured, now, self.senses.age(now))
        t = max(now - self.began, 0.0)
        tick = mission.dt * round(t / mission.dt)  # The timer's jitter must not move a deadline to the next tick.
        self.step = self.controller.step(x, tick if abs(t - tick) < 0.3 * mission.dt else t, self.senses.obstacles())
        self.senses.turn_rate = max(
            abs(self.step.u[0]) * bool(mission.model.heading), self.senses.turn_rate * 0.1**mission.dt
        )
        self.solve_time = time.perf_counter() - began
        if self.step.status == Status.FAULT:
            self.stop("the policy could not use the state")
        elif self.step.status == Status.DONE and self._has_come_to_rest(self._drive, t):
            self.stop()
        return self._drive.command(self.step.u, measured, self._yaw, now) if self.running else None

    def _has_come_to_rest(self, drive: Drive, t: float) -> bool:
        """Whether a zero command is now within the acceleration limit, or overdue."""
        weakest = np.abs(drive.accelerations).min(axis=0)
        patience = 2 + 3 * self.policy.plan.scales.speed / weakest.min(initial=np.inf)
        return bool((np.abs(drive.velocity) <= weakest * self.mission.dt).all() or t > self.mission.horizon + patience)

    def _near_start(self, x: np.ndarray) -> np.ndarray:
        return self._unwrapped(x, self.mission.middle)

    def _unwrapped(self, x: np.ndarray, near: np.ndarray) -> np.ndarray:
        if heading := self.mission.model.heading:
            index = self.mission.model.states.index(heading)
            x[index] = near[index] + wrapped(x[index] - near[index])
        return x
