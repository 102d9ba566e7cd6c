"""The robot's pose in `odom`. Where a filter publishes that on TF, the wheels' own topic drifts away from it."""

import math
from bisect import bisect_left
from collections import deque
from contextlib import suppress
from typing import Any

from feasibn_ros.geometry.frames import Pose, planar_pose, wrapped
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
        self._recent: deque[tuple[float, Pose]] = deque()  # the topic's stamps and poses

    def pose(self, odometry: Any, stamp: float) -> Pose:
        own, recent = planar_pose(odometry.pose.pose), self._recent
        if not math.isfinite(sum(own)):
            return own
        while recent and recent[-1][0] >= stamp:
            recent.pop()
        recent.append((stamp, own))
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
        then = self._own_pose_at(when)
        with suppress(MissingTransform):
            by_tf = self.transforms.place(body, frame, when, math.inf).pose
            self.correction = by_tf.then(then.inverse()) if max(by_tf.gap(then)) > _AGREEMENT else Pose()

    def _own_pose_at(self, when: float) -> Pose:
        after = min(bisect_left(self._recent, when, key=lambda it: it[0]), len(self._recent) - 1)
        (start, early), (end, late) = self._recent[max(after - 1, 0)], self._recent[after]
        share = (when - start) / (end - start) if end > start else 0.0
        x, y = early.x + share * (late.x - early.x), early.y + share * (late.y - early.y)
        return Pose(x, y, early.yaw + share * wrapped(late.yaw - early.yaw))
