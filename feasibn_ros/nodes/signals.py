"""Subscribes to the site's signals, whatever their types turn out to be."""

from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import DurabilityPolicy
from std_msgs.msg import Bool

from feasibn_ros.deployment.signal_inbox import SignalInbox
from feasibn_ros.errors import brief
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import LATCHED, STREAM
from feasibn_ros.nodes.shell import Shell


class SignalTopics:
    def __init__(self, node: Shell, inbox: SignalInbox) -> None:
        self.node, self.inbox = node, inbox
        self._found: set[str] = set()
        for name, source in inbox.sources.items():
            if not source.field:  # Its type is known, so not even its first message is missed.
                with suppress(ValueError, RuntimeError, InvalidTopicNameException):
                    node.create_subscription(Bool, source.topic, partial(self._hear, name), STREAM)

    def look(self) -> list[str]:
        """For those that have no subscription yet. Returns what is wrong."""
        problems = list(self.inbox.complaints.values())
        for name, source in self.inbox.sources.items():
            try:
                publishers = self.node.get_publishers_info_by_topic(self.node.resolve_topic_name(source.topic))
            except (RuntimeError, ValueError):
                problems.append(f"the signal '{name}' has the topic {brief(source.topic)}, which is no ROS name")
                continue
            if not publishers:
                problems.append(f"nobody publishes the signal '{name}' on {source.topic}")
            elif not source.field and publishers[0].topic_type != "std_msgs/msg/Bool":
                problems.append(
                    f"the signal '{name}' is a {publishers[0].topic_type}, not a Bool; say which `field` it is"
                )
            elif name not in self._found and not self._subscribe(name, publishers):
                problems.append(f"the signal '{name}' is a {publishers[0].topic_type}, which is not installed here")
        return problems

    def _subscribe(self, name: str, publishers: list[Any]) -> bool:
        if kind := messages.optional(publishers[0].topic_type.replace("/", ".")):
            is_latched = all(it.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for it in publishers)
            source = self.inbox.sources[name]
            if is_latched or source.field:
                self.node.create_subscription(
                    kind, source.topic, partial(self._hear, name), LATCHED if is_latched else STREAM
                )
            self._found.add(name)
        return bool(kind)

    def _hear(self, name: str, message: object) -> None:
        self.inbox.hear(name, message, self.node.now())
