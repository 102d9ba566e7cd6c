"""What every node shares: tolerant parameters, and a shutdown in which the last message still goes out."""

import math
import re
import signal
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import FeasibnError, InputError

Value = TypeVar("Value")
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Shell(Node):
    finished = False

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def setting(self, name: str, default: Value) -> Value:
        """A parameter, read once, as the type of its default: `10` is 10.0, and a list may be typed as text."""
        descriptor = ParameterDescriptor(dynamic_typing=True, read_only=True)
        given = self.declare_parameter(
            name, (list(default) or "") if isinstance(default, tuple) else default, descriptor
        ).value
        field = Field.of(given, f"parameter {name}")
        value: Any = str(given)
        if isinstance(default, bool):
            value = field.flag()
        elif isinstance(default, int):
            value = field.integer(-1, 10**9)
        elif isinstance(default, float):
            value = field.number(-math.inf if name.endswith("yaw") else 0)
        elif isinstance(default, tuple):
            items = (
                re.findall(r"[^\s,\[\]]+", given)
                if isinstance(given, str)
                else given
                if hasattr(given, "__len__")
                else [given]
            )
            value = tuple(Field.of(item, field.place).number() for item in items)
        return value if given is not None else default

    def close(self) -> None:
        """Called once, while messages can still be sent."""


def spin(make_node: Callable[[], Shell]) -> None:
    """rclpy's own signal handlers shut the context down first, which loses the last command."""
    signals: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        _initialise()
        node = make_node()
    except FeasibnError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not signals and not node.finished:
            executor.spin_once(timeout_sec=0.05)
    finally:
        for number in _SIGNALS:  # `ros2 launch` passes on a Ctrl-C that the node has already had.
            signal.signal(number, signal.SIG_IGN)
        node.close()
        node.destroy_node()
        rclpy.shutdown()


def _initialise() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        mixed = "; ROS refuses a list that mixes 1 and 1.5, so write 1.0 or quote the list" * (
            "same type" in str(error)
        )
        raise InputError(f"{str(error).strip()}{mixed}") from None


def required(name: str, value: str) -> str:
    if not value:
        raise InputError(f"the parameter '{name}' is required: a policy file, or the name of a bundled policy")
    return value
