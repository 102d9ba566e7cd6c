"""From a driver's LaserScan to a Scan: each beam placed where the laser was when it was taken."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.deployment.beam_timing import BeamTiming, ScanTiming
from feasibn_ros.deployment.odometer import Odometer
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.geometry.frames import Pose, stamp_of
from feasibn_ros.geometry.transforms import MissingTransform, Transforms, frame_name
from feasibn_ros.perception.blanks import SURE_REACH
from feasibn_ros.perception.scan import MAX_BEAMS, Scan, in_plane

MOST_TILT = math.radians(10)
_DISAGREEMENT = 0.05  # m or rad from TF, above which scan_pose earns a warning


class Mount(NamedTuple):
    """Seen from above, in the body's frame, as complex numbers."""

    place: complex
    forward: complex  # the laser's x axis
    left: complex  # its y axis

    @classmethod
    def level(cls, pose: Pose, inverted: bool) -> "Mount":
        forward = cmath.exp(1j * pose.yaw)
        return cls(complex(pose.x, pose.y), forward, forward * (-1j if inverted else 1j))


class Scanner:
    def __init__(
        self, settings: Settings, odometer: Odometer, transforms: Transforms, lenient: bool, preset: str
    ) -> None:
        """A `lenient` one only warns of a laser that is tilted, or that TF does not place."""
        self.settings, self.odometer, self.transforms, self.lenient = settings, odometer, transforms, lenient
        self.beam_timing = BeamTiming(settings.scan_order.lower(), settings.scan_stamp.lower(), preset)
        self.forget()

    def forget(self) -> None:
        self.expected = False  # Once a scan has come, more must.
        self.forget_scans()
        self._received, self._stamp = -math.inf, -math.inf
        self._flaw = "holds no readings"

    def forget_scans(self) -> None:
        self.message: Any = None  # the last that held a reading
        self.beam_timing.forget_scans()

    def take(self, message: Any, now: float) -> None:
        self.expected = True
        if flaw := _flaw(message, self.message):
            self._flaw = flaw
            return
        self.message, self._received, self._stamp = message, now, stamp_of(message, now)
        if self._increment and self.odometer.readings and not self.beam_timing.is_settled:
            self.beam_timing.learn(lambda timing: self.scan(Pose(), 0.0, timing))

    def complaint(self, now: float) -> str | None:
        timeout, stopped = self.settings.scan_timeout, f"the scan has stopped, or {self._flaw}"
        if self.message is None or now - self._received > timeout:
            return stopped
        if now - (taken := self._times().max()) > timeout:
            # Every scan is a little old when it comes, so the last one goes stale just before the silence is long.
            came_late = self._received - taken > timeout / 2
            return "the scan is stale; it arrives with old stamps, so check both clocks" if came_late else stopped
        _, fault, _ = self._mount()
        return None if self.lenient else fault

    def warning(self) -> str | None:
        if self.message is None:
            return None
        _, fault, doubt = self._mount()
        return (self.lenient and fault) or doubt

    def scan(self, origin: Pose, began: float, timing: ScanTiming | None = None) -> Scan:
        """The latest, in the frame that lies at `origin` in odom, on a clock that starts at `began`."""
        message, times, (mount, _, _) = self.message, self._times(timing), self._mount()
        places, headings = self.odometer.poses_at(times)
        origins = origin.inverse().apply(in_plane(places + mount.place * np.exp(1j * headings)))
        own_angles = message.angle_min + message.angle_increment * np.arange(len(times))
        beams = mount.forward * np.cos(own_angles) + mount.left * np.sin(own_angles)
        ranges = np.array(message.ranges, dtype=float)
        measured = (ranges >= message.range_min) & (ranges > 0) & (ranges < message.range_max)
        ranges[measured] = np.maximum(ranges[measured] * np.abs(beams[measured]), message.range_min)
        angles = headings - origin.yaw + np.angle(beams)
        return Scan(origins.T, angles, ranges, message.range_max, message.range_min, times - began)

    @property
    def _increment(self) -> float:
        """Seconds from one beam to the next."""
        message, count = self.message, len(self.message.ranges)
        is_stated = 0 < abs(message.time_increment) * count <= self.settings.scan_timeout
        return message.time_increment if is_stated else self.settings.scan_sweep / count

    def _times(self, timing: ScanTiming | None = None) -> np.ndarray:
        return self._stamp + (timing or self.beam_timing.timing).offsets(len(self.message.ranges), self._increment)

    def _mount(self) -> tuple[Mount, str | None, str | None]:
        """With what is wrong with it, and what is doubtful."""
        settings, body = self.settings, self.odometer.body_frame
        frame = frame_name(self.message.header.frame_id) or body
        stated = Pose(*settings.scan_pose)
        if frame == body:
            return Mount.level(stated, settings.scan_inverted), None, None
        try:
            placement = self.transforms.place(frame, body, self._stamp, settings.tf_timeout)
        except MissingTransform as error:
            remedy = (
                "the laser is taken to sit at the robot's centre" if self.lenient else "publish it, or set scan_pose"
            )
            fault = None if settings.scan_pose else f"{error}; {remedy}"
            return Mount.level(stated, settings.scan_inverted), fault, None

        matrix, fault, doubt = placement.matrix, None, None
        inverted = matrix[2, 2] < 0
        if (tilt := math.acos(min(abs(matrix[2, 2]), 1.0))) > MOST_TILT:
            fault = f"the laser '{frame}' is tilted by {math.degrees(tilt):.0f}°, and only up to 10° counts as level"
        if settings.scan_inverted and not inverted:
            doubt = f"scan_inverted is ignored, since TF says that '{frame}' is upright"
        if not settings.scan_pose:
            forward, left, _, place = matrix[0] + 1j * matrix[1]
            return Mount(place, forward, left), fault, doubt
        distance, turn = stated.gap(placement.pose)
        if max(distance, turn) > _DISAGREEMENT:
            doubt = f"TF disagrees with scan_pose, which wins, by {distance:.2f} m and {turn:.2f} rad"
        return Mount.level(stated, inverted), fault, doubt


def _flaw(message: Any, last: Any) -> str | None:
    """`last` is the one before that had none."""
    if len(message.ranges) > MAX_BEAMS:
        return f"has more than the limit of {MAX_BEAMS} beams"
    if not (0 <= message.range_min < message.range_max and math.isfinite(message.angle_min + message.angle_increment)):
        return "has angles or range limits that make no sense"
    ranges = np.array(message.ranges, dtype=float)
    if ((ranges >= message.range_min) | (ranges == -np.inf) | (ranges == 0)).any():
        return None
    return None if len(ranges) and last and _is_running_out_of_things(last) else "holds no readings"


def _is_running_out_of_things(message: Any) -> bool:
    """Whether it is from a driver that sends NaN for open space, with all that it still sees far off."""
    ranges = np.array(message.ranges, dtype=float)
    return bool((np.isnan(ranges) | ((ranges > SURE_REACH * message.range_max) & np.isfinite(ranges))).all())
