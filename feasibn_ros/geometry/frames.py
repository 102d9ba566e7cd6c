"""Poses in the plane, and stamps. Messages are read by their fields alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.geometry.occupancy import rotation


class Pose(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def apply(self, points: np.ndarray) -> np.ndarray:
        """(2, n) points given in this pose's frame, in its parent's."""
        return rotation(self.yaw) @ points + [[self.x], [self.y]]

    def then(self, other: "Pose") -> "Pose":
        """`other`, given in this pose's frame, in its parent's."""
        place = complex(self.x, self.y) + complex(other.x, other.y) * complex(math.cos(self.yaw), math.sin(self.yaw))
        return Pose(place.real, place.imag, wrapped(self.yaw + other.yaw))

    def inverse(self) -> "Pose":
        return Pose(yaw=-self.yaw).then(Pose(-self.x, -self.y))

    def gap(self, other: "Pose") -> tuple[float, float]:
        """The distance and the angle between the two."""
        return math.dist(self[:2], other[:2]), abs(wrapped(self.yaw - other.yaw))


def wrapped(angle: float) -> float:
    return (angle + math.pi) % (2 * math.pi) - math.pi


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def stamp_of(message: Any, now: float) -> float:
    """A driver that leaves its stamps at zero is taken to mean now."""
    return seconds_of(message.header.stamp) or now


def yaw_of(x: np.ndarray, y: np.ndarray, z: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Of quaternions; NaN for one that is no rotation."""
    size = np.sqrt(x * x + y * y + z * z + w * w)
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.where((size > 0.5) & (size < 2), yaw, np.nan)


def planar_pose(pose: Any) -> Pose:
    """Of a geometry_msgs/Pose. The yaw is NaN if the quaternion is no rotation."""
    turn = pose.orientation
    return Pose(pose.position.x, pose.position.y, float(yaw_of(turn.x, turn.y, turn.z, turn.w)))
