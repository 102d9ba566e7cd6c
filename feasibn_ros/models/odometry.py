"""A model's state in the mission's frame, from a base's odometry."""

from typing import Any

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.occupancy import rotation
from feasibn_ros.models.dynamics import Dynamics

ODOMETRY_STATES = ("x", "y", "z", "theta", "v", "vx", "vy", "vz", "omega")


def check_measurable(model: Dynamics) -> None:
    if hidden := [state for state in model.states if state not in ODOMETRY_STATES]:
        raise InputError(
            f"odometry does not give the state '{hidden[0]}' of model '{model.name}', only {', '.join(ODOMETRY_STATES)}"
        )


def state_from_odometry(model: Dynamics, message: Any, pose: Pose) -> np.ndarray:
    """`pose` is the robot's, in the mission's frame. A nav_msgs/Odometry gives its twist in the body frame."""
    check_measurable(model)
    twist = message.twist.twist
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
