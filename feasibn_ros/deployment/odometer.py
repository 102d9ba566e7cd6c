"""The odometry of the last few seconds, and whether it can be trusted."""

import math
from collections import deque
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.deployment.settings import Settings
from feasibn_ros.geometry.frames import Pose, stamp_of
from feasibn_ros.geometry.fusion import Fusion, frames_of
from feasibn_ros.geometry.transforms import Transforms
from feasibn_ros.models.robot import Robot

_HISTORY = 5.0  # s, to look up the pose at which a scan or a localiser's estimate was made
_RECENT = 15  # readings that say how late and how frequent the odometry is
_JITTER = 0.03  # s that a run needs to spare, between the odometry's age and its time-out
_LOOSE_STAMPS = 0.05  # s by which a stamp may miss the moment of measurement
_OVERSHOOT = 1.5  # of a limit or a command, that a base may really reach
_SPEED_ALLOWANCE = 0.2  # m/s
_TURN_ALLOWANCE = 0.5  # rad/s
_SIGMAS = 8


class Reading(NamedTuple):
    stamp: float
    received: float
    pose: Pose
    velocity: complex  # in the body's frame
    turn_rate: float


class Odometer:
    def __init__(self, robot: Robot, settings: Settings, transforms: Transforms) -> None:
        self.robot, self.settings = robot, settings
        self.fusion = Fusion(transforms)
        top_speed = np.linalg.norm([np.abs(robot.limit(name)).max() for name in robot.model.velocities])
        self._implausible = _OVERSHOOT * top_speed + _SPEED_ALLOWANCE + _SIGMAS * robot.disturbance.speed_noise
        self.turn_rate = 0.0  # the most that was commanded lately
        self.message: Any = None
        self.readings: deque[Reading] = deque()
        self._garbled = False

    @property
    def frame(self) -> str:
        return frames_of(self.message)[0] if self.message else "odom"

    @property
    def body_frame(self) -> str:
        return frames_of(self.message)[1] if self.message else "base_link"

    @property
    def latest(self) -> Reading:
        return self.readings[-1]

    def age(self, now: float) -> float:
        return max(now - self.latest.stamp, now - self.latest.received, 0.0) if self.readings else math.inf

    def take(self, message: Any, now: float) -> str | None:
        """Returns the reason, if this nav_msgs/Odometry does not follow from the last."""
        twist = message.twist.twist
        velocity = complex(twist.linear.x, twist.linear.y)
        stamp = stamp_of(message, now)
        reading = Reading(stamp, now, self.fusion.pose(message, stamp), velocity, twist.angular.z)
        self._garbled = not all(abs(value) < 1e12 for value in (*reading.pose, velocity.real, velocity.imag))
        if self._garbled:
            return self.complaint(now)
        last = self.latest if self.readings else reading
        if 0 < last.stamp - reading.stamp < self.settings.odom_timeout:
            return None  # Best-effort delivery may reorder.
        if jump := self._jump(last, reading):
            self.readings.clear()
        self.message = message
        self.readings.append(reading)
        while self.readings[0].stamp < reading.stamp - _HISTORY:
            self.readings.popleft()
        return jump

    def complaint(self, now: float) -> str | None:
        timeout = self.settings.odom_timeout
        if self._garbled:
            return "the odometry holds a NaN, an infinity or no orientation"
        if not self.readings:
            return "no odometry has arrived"
        if self.age(now) > timeout:
            arriving = now - self.latest.received <= timeout / 2
            return "the odometry is stale" + ("; it arrives with old stamps, so check both clocks" if arriving else "")
        if self.latest.stamp - now > timeout:
            return "the odometry's stamps are in the future; check both clocks, and use_sim_time"
        if self.fusion.age > self.settings.tf_timeout:
            return f"the transform from '{self.frame}' to '{self.body_frame}' is stale"
        if abs(self.latest.velocity) > self._implausible:
            return f"the odometry reports {abs(self.latest.velocity):.2f} m/s, far past the robot's limit"
        return None

    def too_late(self) -> str | None:
        """Whether it is fresh enough now, but would be stale before the next message."""
        stamps, received = np.array([it[:2] for it in islice(reversed(self.readings), _RECENT)]).T
        spacing = np.median(-np.diff(stamps)) if len(stamps) > 1 else 0.0
        oldest = (received - stamps).min() + spacing
        if oldest + _JITTER < self.settings.odom_timeout:
            return None
        return f"the odometry is so late that a run would stop at once: it gets {oldest:.2f} s old (see odom_timeout)"

    def poses_at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Complex places, and headings. After the last reading, the robot is taken to keep its twist."""
        stamps = [it.stamp for it in self.readings]
        x, y, yaw = np.array([it.pose for it in self.readings]).T
        beyond = np.clip(times - stamps[-1], 0.0, self.settings.odom_timeout)
        most = _OVERSHOOT * self.turn_rate + _TURN_ALLOWANCE  # A TurtleBot3's yaw rate spikes at ±π.
        turned = np.clip(np.nan_to_num(self.latest.turn_rate), -most, most) * beyond
        driven = self.latest.velocity * beyond * np.exp(1j * (yaw[-1] + turned / 2))
        return np.interp(times, stamps, x + 1j * y) + driven, np.interp(times, stamps, np.unwrap(yaw)) + turned

    def pose_at(self, stamp: float) -> Pose:
        (place,), (yaw,) = self.poses_at(np.array([stamp]))
        return Pose(float(place.real), float(place.imag), float(yaw))

    def _jump(self, last: Reading, reading: Reading) -> str | None:
        settings, noise = self.settings, self.robot.disturbance
        if reading.stamp < last.stamp:
            return "the odometry's stamps jumped back"
        elapsed = reading.stamp - last.stamp + _LOOSE_STAMPS
        unreported = self.robot.input_scale[-1, 0] * (elapsed + settings.speed_lag)
        driven = (max(abs(last.velocity), abs(reading.velocity)) + unreported) * elapsed
        turned = (_OVERSHOOT * self.turn_rate + _TURN_ALLOWANCE) * elapsed
        distance, turn = last.pose.gap(reading.pose)
        too_far = distance > settings.max_jump + driven + _SIGMAS * noise.position_noise
        if too_far or turn > settings.max_jump + turned + _SIGMAS * noise.heading_noise:
            return f"the odometry jumped by {distance:.2f} m and {turn:.2f} rad"
        return None
