"""Conversions to ROS messages. Every number goes through float(): an int in a float field arrives as garbage."""

import importlib
import math
from collections.abc import Callable, Iterator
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
STREAM = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)  # where each message counts
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def optional(name: str) -> Any:
    """A message or an action type, or None if its package is not installed."""
    module, _, kind = name.rpartition(".")
    try:
        return getattr(importlib.import_module(module), kind, None)  # A source folder imports as an empty package.
    except ImportError:
        return None


def listen_to_tf(node: Node, take: Callable[[Any, bool], None]) -> bool:
    """`take` gets each message, and whether it is static. False if tf2_msgs is not installed."""
    if kind := optional("tf2_msgs.msg.TFMessage"):
        node.create_subscription(kind, "/tf", lambda it: take(it, False), STREAM)
        node.create_subscription(kind, "/tf_static", lambda it: take(it, True), STATIC_TF)
    return bool(kind)


def waiting(subscription: Any) -> Iterator[Any]:
    """Takes the messages in a subscription's queue."""
    for _ in range(subscription.qos_profile.depth):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken[0]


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


def transform(stamp: Header, child: str, planar: Pose) -> geometry.TransformStamped:
    placed = geometry.Transform(translation=vector(planar.x, planar.y), rotation=pose(planar).orientation)
    return geometry.TransformStamped(header=stamp, child_frame_id=child, transform=placed)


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

    def deafness(self) -> str | None:
        """Why commands would not reach a base."""
        topic = self.publisher.topic_name
        listeners = self._others(self.node.get_subscriptions_info_by_topic(topic))
        if any(it.topic_type == self._type for it in listeners):
            return None
        return self._other_type("listener", listeners) or f"nobody listens on {topic}"

    def rivalry(self) -> str | None:
        """Who else commands the base, or would not understand us."""
        topic = self.publisher.topic_name
        if names := sorted({it.node_name for it in self._others(self.node.get_publishers_info_by_topic(topic))}):
            return f"another node publishes on {topic} too: {', '.join(names)}"
        return (
            None if self.deafness() else self._other_type("listener", self.node.get_subscriptions_info_by_topic(topic))
        )

    def mismatch(self) -> str | None:
        """Whether anyone on the topic has the other type."""
        topic = self.publisher.topic_name
        publisher = self._other_type("publisher", self.node.get_publishers_info_by_topic(topic))
        return publisher or self._other_type("listener", self.node.get_subscriptions_info_by_topic(topic))

    @property
    def _type(self) -> str:
        return f"geometry_msgs/msg/{self.kind.__name__}"

    def _others(self, endpoints: list[Any]) -> list[Any]:
        """Not ourselves, our watchdog, or a node that is still being discovered."""
        own = self.node.get_name(), self.node.get_namespace()
        known = (it for it in endpoints if it.node_name != "watchdog" and (it.node_name, it.node_namespace) != own)
        return [it for it in known if it.endpoint_type.name == "SUBSCRIPTION" or "UNKNOWN" not in it.node_name]

    def _other_type(self, role: str, endpoints: list[Any]) -> str | None:
        if other := {it.topic_type for it in endpoints} - {self._type}:
            remedy = f"set stamped:={str(not self.stamped).lower()}"
            return f"a {role} on {self.publisher.topic_name} has the other type, {other.pop()}; {remedy}"
        return None
