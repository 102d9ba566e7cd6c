"""A tree of frames over time, as TF describes it. It serves the nodes and the reading of bags, and needs no ROS."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.errors import FeasibnError
from feasibn_ros.geometry.frames import Pose, seconds_of

TF_HISTORY = 10.0  # s, as tf2 keeps
_POST_DATING = 5.0  # s by which a localiser may date its transform ahead


class MissingTransform(FeasibnError):
    """The message names the frames."""


class Placement(NamedTuple):
    matrix: np.ndarray  # (4, 4): from the child's coordinates to the parent's

    @property
    def pose(self) -> Pose:
        matrix = self.matrix
        return Pose(float(matrix[0, 3]), float(matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0]))


@dataclass
class _Link:
    parent: str
    static: bool
    stamps: list[float] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)  # a translation, and a quaternion's x, y, z and w

    def at(self, stamp: float) -> np.ndarray:
        after = bisect_left(self.stamps, stamp)
        if not 0 < after < len(self.stamps):
            return _matrix(self.values[min(after, len(self.stamps) - 1)])
        early, late = self.values[after - 1], self.values[after]
        share = (stamp - self.stamps[after - 1]) / (self.stamps[after] - self.stamps[after - 1])
        translation = early[:3] + share * (late[:3] - early[:3])
        return _matrix(np.concatenate([translation, _slerp(early[3:], late[3:], share)]))

    def is_current(self, stamp: float, timeout: float) -> bool:
        if self.static:
            return True
        after = bisect_left(self.stamps, stamp)
        if after == 0:
            return self.stamps[0] - stamp <= _POST_DATING
        return min(abs(it - stamp) for it in self.stamps[after - 1 : after + 1]) <= timeout


def frame_name(text: str) -> str:
    """ROS 1 wrote frames with a leading slash."""
    return text.strip().lstrip("/")


class Transforms:
    def __init__(self, history: float = math.inf) -> None:
        """`history` is the seconds for which a moving transform is kept."""
        self._history = history
        self._links: dict[str, _Link] = {}  # by the child's name

    @property
    def frames(self) -> set[str]:
        return {*self._links, *(it.parent for it in self._links.values())}

    def take(self, message: Any, static: bool) -> None:
        """A tf2_msgs/TFMessage."""
        for transform in message.transforms:
            self.add(transform, static)

    def add(self, message: Any, static: bool, stamp: float | None = None) -> None:
        """A geometry_msgs/TransformStamped. As in tf2, one that is no rigid motion is dropped."""
        shift, turn = message.transform.translation, message.transform.rotation
        value = np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w], dtype=float)
        parent, child = frame_name(message.header.frame_id), frame_name(message.child_frame_id)
        size = math.hypot(*value[3:])
        if not (np.isfinite(value).all() and 0.5 < size < 2) or parent == child:
            return
        value[3:] /= size
        link = self._links.get(child)
        if link is None or static or (link.parent, link.static) != (parent, static):
            link = self._links[child] = _Link(parent, static)
        stamp = seconds_of(message.header.stamp) if stamp is None else stamp
        index = bisect_left(link.stamps, stamp)
        replaced = slice(index, index + (link.stamps[index : index + 1] == [stamp]))
        link.stamps[replaced], link.values[replaced] = [stamp], [value]
        expired = bisect_left(link.stamps, stamp - self._history)
        del link.stamps[:expired], link.values[:expired]

    def forget_motion(self) -> None:
        """For a clock that has jumped back. Static transforms are sent only once, so they stay."""
        self._links = {child: link for child, link in self._links.items() if link.static}

    def connects(self, first: str, second: str) -> bool:
        return self._ancestry(first)[-1] == self._ancestry(second)[-1]

    def place(self, child: str, parent: str, stamp: float, timeout: float) -> Placement:
        """Where one frame is in another. Raises MissingTransform if a link is absent or over `timeout` seconds old."""
        if not self.connects(child, parent):
            raise MissingTransform(f"TF has no transform from '{parent}' to '{child}'")
        rising, falling = self._path(child, parent)
        for name in rising + falling:
            if not self._links[name].is_current(stamp, timeout):
                link = f"'{self._links[name].parent}' to '{name}'"
                needed = "" if len(rising + falling) == 1 else f", which leads from '{parent}' to '{child}',"
                raise MissingTransform(f"the transform from {link}{needed} is stale")
        return Placement(np.linalg.solve(self._chain(falling, stamp), self._chain(rising, stamp)))

    def span(self, child: str, parent: str) -> tuple[float, float] | None:
        """The stamps between which all the moving links from one frame to another are known; None if there is none."""
        rising, falling = self._path(child, parent) if self.connects(child, parent) else ([], [])
        stamps = [self._links[it].stamps for it in rising + falling if not self._links[it].static]
        return (max(it[0] for it in stamps), min(it[-1] for it in stamps)) if stamps else None

    def _path(self, child: str, parent: str) -> tuple[list[str], list[str]]:
        """The frames whose links lead from each up to the first ancestor that they share."""
        rising, falling = self._ancestry(child), self._ancestry(parent)
        while rising and falling and rising[-1] == falling[-1]:
            del rising[-1], falling[-1]
        return rising, falling

    def _ancestry(self, frame: str) -> list[str]:
        names = [frame_name(frame)]
        while names[-1] in self._links and self._links[names[-1]].parent not in names:
            names.append(self._links[names[-1]].parent)
        return names

    def _chain(self, names: list[str], stamp: float) -> np.ndarray:
        matrix = np.eye(4)
        for name in names:
            matrix = self._links[name].at(stamp) @ matrix
        return matrix


def _slerp(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    cosine = float(first @ second)
    angle = math.acos(min(abs(cosine), 1.0))
    if angle < 1e-6:
        return first
    mixed = math.sin((1 - share) * angle) * first + math.copysign(math.sin(share * angle), cosine) * second
    return mixed / math.sin(angle)


def _matrix(value: np.ndarray) -> np.ndarray:
    east, north, up, x, y, z, w = value.tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), east],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), north],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), up],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )
