"""Odometry, a localiser and a scan: what they say in the mission's frame, and whether they can be trusted."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.deployment.scan import scan_points
from feasibn_ros.geometry.frames import Pose, planar_pose, state_from_odometry, wrapped
from feasibn_ros.mission.mission import Mission

_HISTORY = 5.0  # s of odometry, to look up the pose at which a scan or a localiser's estimate was made
_ABSORPTION = 0.3  # the share of a localiser's correction that is applied each tick


@dataclass(frozen=True)
class Settings:
    """The controller's parameters; docs/ros.md describes them."""

    allow_unverified: bool = False
    allow_outside_start_set: bool = False
    start_pose: tuple[float, ...] = ()
    localization_topic: str = ""
    max_correction: float = 0.5
    max_jump: float = 0.2
    odom_timeout: float = 0.5
    speed_lag: float = 0.5
    require_scan: bool = False
    scan_timeout: float = 0.7
    scan_pose: tuple[float, ...] = (0.0, 0.0, 0.0)


class _Reading(NamedTuple):
    stamp: float
    pose: Pose
    speed: float


def stamp_of(message: Any, now: float) -> float:
    """A driver that leaves its stamps at zero is taken to mean now."""
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec or now


class Senses:
    """Each `on_` method takes a message, and returns the reason if it is one to stop for."""

    def __init__(self, mission: Mission, settings: Settings) -> None:
        self.mission, self.settings = mission, settings
        self.origin = Pose()  # of the mission's frame, in odom
        top = np.linalg.norm([np.abs(mission.robot.limit(name)).max() for name in mission.model.velocities])
        self._implausible = 1.5 * top + 0.2 + 8 * mission.disturbance.speed_noise
        self.turn_rate = 0.0  # the most that was commanded lately
        self.forget()

    def forget(self) -> None:
        self.odometry: Any = None
        self._readings: deque[_Reading] = deque()
        self._received, self._garbled = -math.inf, False
        self._located: Pose | None = None
        self._early_estimate: Any = None
        self._scan: tuple[float, np.ndarray] | None = None  # points in odom
        self._scan_expected = self.settings.require_scan

    @property
    def pose(self) -> Pose:
        return self.origin.inverse().then(self._readings[-1].pose)

    def state(self) -> np.ndarray:
        return state_from_odometry(self.mission.model, self.odometry, self.origin)

    def obstacles(self) -> np.ndarray | None:
        return self._scan and self.origin.inverse().apply(self._scan[1]).T

    def age(self, now: float) -> float:
        return max(now - self._readings[-1].stamp, now - self._received, 0.0) if self._readings else math.inf

    def on_odometry(self, message: Any, now: float) -> str | None:
        linear = message.twist.twist.linear
        reading = _Reading(stamp_of(message, now), planar_pose(message.pose.pose), math.hypot(linear.x, linear.y))
        self._garbled = not all(abs(value) < 1e12 for value in (*reading.pose, reading.speed))
        if self._garbled:
            return self.complaint(now)
        last = self._readings[-1] if self._readings else reading
        if 0 < last.stamp - reading.stamp < self.settings.odom_timeout:
            return None  # Best-effort delivery may reorder.
        if jump := self._jump(last, reading):
            self._readings.clear()
            self._located = self._scan = None
        self.odometry, self._received = message, now
        self._readings.append(reading)
        while self._readings[0].stamp < reading.stamp - _HISTORY:
            self._readings.popleft()
        estimate, self._early_estimate = self._early_estimate, None
        return jump or (estimate and self.on_localization(estimate, now))

    def on_localization(self, message: Any, now: float) -> str | None:
        if not self._readings:
            self._early_estimate = message  # AMCL repeats nothing while the robot stands still.
            return None
        estimate = planar_pose(message.pose.pose)
        if not np.isfinite(estimate).all():
            self._located = None
            return "the localiser's pose holds a NaN"
        self._located = self._pose_at(stamp_of(message, now)).then(estimate.inverse())
        corrected = self._located.inverse().then(self._readings[-1].pose)
        distance, turn = math.dist(corrected[:2], self.pose[:2]), abs(wrapped(corrected.yaw - self.pose.yaw))
        if max(distance, turn) > self.settings.max_correction:
            return f"the localiser jumped by {distance:.2f} m and {turn:.2f} rad"
        return None

    def on_scan(self, message: Any, now: float) -> None:
        self._scan_expected = True
        if self._readings and (points := scan_points(message)) is not None:
            stamp = stamp_of(message, now)
            self._scan = min(stamp, now), self._pose_at(stamp).then(Pose(*self.settings.scan_pose)).apply(points)

    def complaint(self, now: float) -> str | None:
        """Why the robot may not move on what is known now."""
        if self._garbled:
            return "the odometry holds a NaN, an infinity or no orientation"
        if not self._readings:
            return "no odometry has arrived"
        if self.age(now) > self.settings.odom_timeout:
            arriving = now - self._received <= self.settings.odom_timeout
            return "the odometry is stale" + ("; it arrives with old stamps, so check both clocks" if arriving else "")
        if self._readings[-1].stamp - now > self.settings.odom_timeout:
            return "the odometry's stamps are in the future; check both clocks, and use_sim_time"
        if self._readings[-1].speed > self._implausible:
            return f"the odometry reports {self._readings[-1].speed:.2f} m/s, far past the robot's limit"
        if self.settings.localization_topic and self._located is None:
            return f"no pose has arrived on {self.settings.localization_topic}"
        if self._scan_expected and (self._scan is None or now - self._scan[0] > self.settings.scan_timeout):
            return "the scan has stopped, or holds no readings"
        return None

    def anchor(self) -> None:
        """Tie the mission's frame to odometry, as if a run began now."""
        if self.settings.localization_topic:
            self.origin = self._located or self.origin
        elif self.settings.start_pose and self._readings:
            self.origin = self._readings[-1].pose.then(Pose(*self.settings.start_pose).inverse())

    def absorb(self) -> None:
        """Move the robot's pose part of the way to the localiser's, so that the controller sees no step."""
        if self._located:
            here, odom = self.pose, self._readings[-1].pose
            gap = here.inverse().then(self._located.inverse().then(odom))
            if max(map(abs, gap)) > 1e-4:
                self.origin = odom.then(here.then(Pose(*(_ABSORPTION * part for part in gap))).inverse())

    def _pose_at(self, stamp: float) -> Pose:
        stamps, poses = [it.stamp for it in self._readings], np.array([it.pose for it in self._readings]).T
        return Pose(*(float(np.interp(stamp, stamps, part)) for part in (*poses[:2], np.unwrap(poses[2]))))

    def _jump(self, last: _Reading, reading: _Reading) -> str | None:
        elapsed, noise = reading.stamp - last.stamp, self.mission.disturbance
        if elapsed < 0:
            return "the odometry's stamps jumped back"
        # Stamps are not always the moments of measurement, and a base may report its speed late.
        elapsed, inputs = elapsed + 0.05, self.mission.robot.input_scale
        distance, turn = math.dist(reading.pose[:2], last.pose[:2]), abs(wrapped(reading.pose.yaw - last.pose.yaw))
        driven = (max(last.speed, reading.speed) + inputs[-1, 0] * (elapsed + self.settings.speed_lag)) * elapsed
        turned = (1.5 * self.turn_rate + 0.5) * elapsed
        if (
            distance > self.settings.max_jump + driven + 8 * noise.position_noise
            or turn > self.settings.max_jump + turned + 8 * noise.heading_noise
        ):
            return f"the odometry jumped by {distance:.2f} m and {turn:.2f} rad"
        return None
