"""Odometry, a localiser, TF and a scan: what they say in the mission's frame, and whether they can be trusted."""

from collections import deque
from typing import Any

import numpy as np

from feasibn_ros.deployment.locator import Locator
from feasibn_ros.deployment.odometer import Odometer
from feasibn_ros.deployment.proposal import Proposal
from feasibn_ros.deployment.scanner import Scanner
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.deployment.signal_inbox import SignalInbox
from feasibn_ros.geometry.transforms import TF_HISTORY, Transforms
from feasibn_ros.models.odometry import state_from_odometry
from feasibn_ros.models.robot import Robot

_MOST_MESSAGES = 500
_MESSAGE_AGE = 0.5  # s, beyond which one that came while the robot was idle is passed over


class Senses:
    """Each `on_` method takes a message, and returns the reason if it is one to stop for."""

    def __init__(self, robot: Robot, settings: Settings, lenient: bool = False) -> None:
        self.robot, self.settings = robot, settings
        self.signals = SignalInbox({})
        self.proposal = Proposal(robot)
        self.awaited_maps: set[str] = set()  # their topics
        self._messages: deque[tuple[float, bytes]] = deque(maxlen=_MOST_MESSAGES)  # from other robots
        self.transforms = Transforms(TF_HISTORY)
        self.odometer = Odometer(robot, settings, self.transforms)
        self.locator = Locator(settings, self.odometer, self.transforms)
        self.scanner = Scanner(settings, self.odometer, self.transforms, lenient, robot.preset)

    def forget(self) -> None:
        self.odometer.readings.clear()
        self.transforms.forget_motion()
        self.locator.forget()
        self.scanner.forget()

    def state(self) -> np.ndarray:
        return state_from_odometry(self.robot.model, self.odometer.message, self.locator.pose)

    def on_odometry(self, message: Any, now: float) -> str | None:
        last = self.odometer.message
        fault = self.odometer.take(message, now)
        if fault and self.odometer.message is not last:  # What was tied to the odometry before its jump is void.
            self.locator.forget()
            self.scanner.forget_scans()
        return fault or self.locator.catch_up(now)

    def on_localization(self, message: Any, now: float) -> str | None:
        return self.locator.take(message, now)

    def on_scan(self, message: Any, now: float) -> None:
        self.scanner.take(message, now)

    def on_fleet(self, message: Any, now: float) -> None:
        self._messages.append((now, message.data.encode()))

    def take_messages(self, now: float) -> list[bytes]:
        fresh = [data for time, data in self._messages if abs(now - time) < _MESSAGE_AGE]
        self._messages.clear()
        return fresh

    def complaint(self, now: float) -> str | None:
        """Why the robot may not move on what is known now."""
        if complaint := self.odometer.complaint(now) or self.locator.complaint():
            return complaint
        if self.awaited_maps:
            return f"no map has arrived on {min(self.awaited_maps)}"
        required = self.settings.require_scan or self.robot.laser
        if required and not self.scanner.expected:
            return "no scan has arrived"
        return self.scanner.complaint(now) if self.scanner.expected else None

    def warnings(self) -> list[str]:
        if not self.odometer.readings:
            return []
        return [it for it in (self.locator.warning(), self.scanner.warning(), self.proposal.complaint) if it]
