"""Conversions to ROS messages. Every number goes through float(): an int in a float field arrives as garbage."""

import math
from collections.abc import Callable
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from feasibn_ros.deployment.drive import Command
from feasibn_ros.geometry.frames import Pose

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SENSOR = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches every publisher


def header(seconds: float, frame: str) -> Header:
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def vector(x: float = 0.0, y: float = 0.0, z: float = 0.0) -> geometry.Vector3:
    return geometry.Vector3(x=float(x), y=float(y), z=float(z))


def point(x: float, y: float, z: float = 0.0) -> geometry.Point:
    return geometry.Point(x=float(x), y=float(y), z=float(z))


def pose(planar: Pose, z: float = 0.0) -> geometry.Pose:
    orientation = geometry.Quaternion(z=math.sin(planar.yaw / 2), w=math.cos(planar.yaw / 2))
    return geometry.Pose(position=point(planar.x, planar.y, z), orientation=orientation)


def twist(command: Command) -> geometry.Twist:
    return geometry.Twist(linear=vector(command.vx, command.vy), angular=vector(z=command.omega))


class VelocityTopic:
    """`cmd_vel`, as TwistStamped or as Twist."""

    def __init__(self, node: Node, stamped: bool) -> None:
        self.node, self.stamped = node, stamped
        self.kind: Any = geometry.TwistStamped if stamped else geometry.Twist
        self.publisher: Any = None

    def advertise(self) -> "VelocityTopic":
        self.publisher = self.node.create_publisher(self.kind, "cmd_vel", 10)
        return self

    def listen(self, callback: Callable[[geometry.Twist], None]) -> "VelocityTopic":
        def unwrap(message: Any) -> None:
            callback(message.twist if self.stamped else message)

        self.node.create_subscription(self.kind, "cmd_vel", unwrap, SENSOR)
        return self

    def publish(self, command: Command, stamp: Header) -> None:
        self.publisher.publish(self.kind(header=stamp, twist=twist(command)) if self.stamped else twist(command))

    def flush(self) -> None:
        self.publisher.wait_for_all_acked(Duration(seconds=1))

    def warning(self) -> str | None:
        """Why commands would not reach a base."""
        topic = self.publisher.topic_name
        listeners = [it for it in self.node.get_subscriptions_info_by_topic(topic) if it.node_name != "watchdog"]
        if other := {it.topic_type for it in listeners} - {f"geometry_msgs/msg/{self.kind.__name__}"}:
            return (
                f"a listener on {topic} has the other type, {other.pop()}; set stamped:={str(not self.stamped).lower()}"
            )
        return None if listeners else f"nobody listens on {topic}"
