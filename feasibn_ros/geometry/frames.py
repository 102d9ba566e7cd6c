"""Between a base's odometry and a model's state in the mission's frame. Messages are read by their fields alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.occupancy import rotation
from feasibn_ros.robots.dynamics import Dynamics

ODOMETRY_STATES = ("x", "y", "z", "theta", "v", "vx", "vy", "vz", "omega")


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


def unwrapped_state(model: Dynamics, x: np.ndarray, near: np.ndarray) -> np.ndarray:
    """With its heading counted on from that of another state."""
    x = x.copy()
    if model.heading:
        index = model.states.index(model.heading)
        x[index] = near[index] + wrapped(x[index] - near[index])
    return x


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def stamp_of(message: Any, now: float) -> float:
    """A driver that leaves its stamps at zero is taken to mean now."""
    return seconds_of(message.header.stamp) or now


def planar_pose(pose: Any) -> Pose:
    """Of a geometry_msgs/Pose. The yaw is NaN if the quaternion is no rotation."""
    x, y, z, w = pose.orientation.x, pose.orientation.y, pose.orientation.z, pose.orientation.w
    yaw = (
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z) if 0.5 < math.hypot(x, y, z, w) < 2 else math.nan
    )
    return Pose(pose.position.x, pose.position.y, yaw)


def check_measurable(model: Dynamics) -> None:
    if hidden := [state for state in model.states if state not in ODOMETRY_STATES]:
        raise InputError(
            f"odometry does not give the state '{hidden[0]}' of model '{model.name}', only {', '.join(ODOMETRY_STATES)}"
        )


def state_from_odometry(model: Dynamics, message: Any, origin: Pose) -> np.ndarray:
    """`origin` is the mission frame's pose in `odom`. A nav_msgs/Odometry gives its twist in the body frame."""
    check_measurable(model)
    pose, twist = origin.inverse().then(planar_pose(message.pose.pose)), message.twist.twist
    vx, vy = rotation(pose.yaw) @ [twist.linear.x, twist.linear.y]
    values = (
        pose.x,
        pose.y,
        message.pose.pose.position.z,
        pose.yaw,
        twist.linear.x,
        vx,
        vy,
        twist.linear.z,
        twist.angular.z,
    )
    return np.array([values[ODOMETRY_STATES.index(state)] for state in model.states], dtype=float)
