"""The robot's pose in `odom`. Where a filter publishes that on TF, the wheels' own topic drifts away from it."""

import math
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from feasibn_ros.geometry.frames import Pose, planar_pose
from feasibn_ros.geometry.transforms import MissingTransform, Transforms, frame_name

_HISTORY = 2.0  # s of the topic, to pair with a transform that comes late
_AGREEMENT = 1e-9  # m and rad


def frames_of(odometry: Any) -> tuple[str, str]:
    """The fixed frame and the body's, of a nav_msgs/Odometry."""
    return frame_name(odometry.header.frame_id) or "odom", frame_name(odometry.child_frame_id) or "base_link"


class Fusion:
    """TF's latest pose, carried on to each message's stamp by the motion that the topic shows since."""

    def __init__(self, transforms: Transforms) -> None:
        self.transforms = transforms
        self.correction = Pose()  # the topic's frame in TF's
        self.age = 0.0  # s from TF's latest pose to the last message; 0 where TF has none
        self._recent: deque[tuple[float, float, float, float]] = deque()  # the topic's stamps and poses

    def pose(self, odometry: Any, stamp: float) -> Pose:
        own, recent = planar_pose(odometry.pose.pose), self._recent
        if not math.isfinite(sum(own)):
            return own
        while recent and recent[-1][0] >= stamp:
            recent.pop()
        recent.append((stamp, *own))
        while recent[0][0] < stamp - _HISTORY:
            recent.popleft()
        frame, body = frames_of(odometry)
        span = self.transforms.span(body, frame)
        earliest, latest = span or (math.inf, stamp)
        self.age = max(stamp - latest, 0.0)
        if earliest <= stamp and latest >= recent[0][0]:
            self._correct(frame, body, min(latest, stamp))
        return own if self.correction == Pose() else self.correction.then(own)

    def _correct(self, frame: str, body: str, when: float) -> None:
        stamps, x, y, yaw = np.array(self._recent).T
        then = Pose(*(float(np.interp(when, stamps, it)) for it in (x, y, np.unwrap(yaw))))
        with suppress(MissingTransform):
            by_tf = self.transforms.place(body, frame, when, math.inf).pose
            self.correction = by_tf.then(then.inverse()) if max(by_tf.gap(then)) > _AGREEMENT else Pose()
