"""Where the mission's frame lies in the odometry's: from a start pose, a localiser's topic, or TF."""

from contextlib import suppress
from typing import Any

import numpy as np

from feasibn_ros.deployment.odometer import Odometer
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.geometry.frames import Pose, planar_pose, stamp_of
from feasibn_ros.geometry.transforms import MissingTransform, Transforms, frame_name

_ABSORPTION = 0.3  # the share of a localiser's correction that is applied each tick
_SETTLED = 1e-4  # m and rad
_OLD = 1.0  # s before the first odometry, beyond which a pose cannot be paired with any
_DISAGREEMENT = 0.25  # m or rad from TF, above which the user's own source earns a warning


class Locator:
    def __init__(self, settings: Settings, odometer: Odometer, transforms: Transforms) -> None:
        self.settings, self.odometer, self.transforms = settings, odometer, transforms
        self.origin = Pose()  # of the mission's frame, in odom
        self.forget()

    def forget(self) -> None:
        self._reported: Pose | None = None  # the origin by the localiser's last pose
        self._is_old = False
        self._early: Any = None

    @property
    def frame(self) -> str:
        return frame_name(self.settings.global_frame) or self.odometer.frame

    @property
    def pose(self) -> Pose:
        return self._pose_from(self.origin)

    @property
    def is_guessing(self) -> bool:
        """Whether all that is known is a pose from before the odometry was heard."""
        return self._is_old and self._by_tf_if_any() is None

    def take(self, message: Any, now: float) -> str | None:
        """A geometry_msgs/PoseWithCovarianceStamped."""
        if not self.odometer.readings:
            self._early = message  # AMCL repeats nothing while the robot stands still.
            return None
        estimate, stamp = planar_pose(message.pose.pose), stamp_of(message, now)
        if not np.isfinite(estimate).all():
            self.forget()
            return "the localiser's pose holds a NaN"
        is_old = stamp < self.odometer.readings[0].stamp - _OLD
        if self._reported is None or not is_old:
            self._is_old = is_old
            self._reported = self.odometer.pose_at(stamp).then(estimate.inverse())
        return None

    def catch_up(self, now: float) -> str | None:
        """With a pose that came before the odometry."""
        early, self._early = self._early, None
        return early and self.take(early, now)

    def complaint(self) -> str | None:
        try:
            self._located()
        except MissingTransform as error:
            return str(error)
        return None

    def jump(self) -> str | None:
        distance, turn = self.pose.gap(self._pose_from(self._located()))
        if max(distance, turn) > self.settings.max_correction:
            return f"the localiser jumped by {distance:.2f} m and {turn:.2f} rad"
        return None

    def warning(self) -> str | None:
        settings = self.settings
        if self.is_guessing:
            return f"the pose on {settings.localization_topic} is old, so the robot goes slowly until a fresh one comes"
        source = "start_pose" if settings.start_pose else settings.localization_topic
        if source and (by_tf := self._by_tf_if_any()):
            distance, turn = self.pose.gap(self._pose_from(by_tf))
            if max(distance, turn) > _DISAGREEMENT:
                return f"TF disagrees with {source}, which wins, by {distance:.2f} m and {turn:.2f} rad"
        return None

    def anchor(self, at_start_pose: bool) -> None:
        """Take the robot's pose at once, as a run that begins now does."""
        if not self.odometer.readings:
            return
        if self.settings.start_pose and at_start_pose:
            self.origin = self.odometer.latest.pose.then(Pose(*self.settings.start_pose).inverse())
        with suppress(MissingTransform):
            self.origin = self._located()

    def absorb(self) -> None:
        """Move the robot's pose part of the way to the localiser's, so that the controller sees no step."""
        here = self.pose
        gap = here.inverse().then(self._pose_from(self._located()))
        if max(map(abs, gap)) > _SETTLED:
            nearer = here.then(Pose(*(_ABSORPTION * part for part in gap)))
            self.origin = self.odometer.latest.pose.then(nearer.inverse())

    def in_mission_frame(self, message: Any) -> Pose:
        """Of a geometry_msgs/PoseStamped. Raises MissingTransform."""
        pose, frame = planar_pose(message.pose), frame_name(message.header.frame_id)
        if frame in ("", self.frame):
            return pose
        stamp = stamp_of(message, self.odometer.latest.stamp)
        for parent, placed in (
            (self.odometer.frame, self.origin.inverse()),
            (self.odometer.body_frame, self.origin.inverse().then(self.odometer.pose_at(stamp))),
        ):
            if frame == parent or (self.transforms.connects(frame, parent) and not self._tf_leads_to(frame)):
                return placed.then(self._placed(frame, parent, stamp)).then(pose)
        return self._placed(frame, self.frame, stamp).then(pose)

    def _tf_leads_to(self, frame: str) -> bool:
        return self.transforms.connects(frame, self.frame)

    def _placed(self, child: str, parent: str, stamp: float) -> Pose:
        return self.transforms.place(child, parent, stamp, self.settings.tf_timeout).pose

    def _located(self) -> Pose:
        """The origin as its source has it now. Raises MissingTransform."""
        settings, odometer = self.settings, self.odometer
        if settings.start_pose:
            return self.origin
        if settings.localization_topic:
            fresh = None if self._is_old else self._reported
            if located := fresh or self._by_tf_if_any() or self._reported:
                return located
            raise MissingTransform(f"no pose has arrived on {settings.localization_topic}")
        try:
            return self._placed(odometer.frame, self.frame, odometer.latest.stamp).inverse()
        except MissingTransform as error:
            remedy = f"is the localiser running, with an initial pose? Without one, set global_frame:={odometer.frame}"
            raise MissingTransform(f"{error}; {remedy}") from None

    def _by_tf_if_any(self) -> Pose | None:
        frame, odometer = frame_name(self.settings.global_frame) or "map", self.odometer
        with suppress(MissingTransform):
            if frame != odometer.frame:
                return self._placed(odometer.frame, frame, odometer.latest.stamp).inverse()
        return None

    def _pose_from(self, origin: Pose) -> Pose:
        return origin.inverse().then(self.odometer.latest.pose)
