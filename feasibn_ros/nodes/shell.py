"""What every node shares: tolerant parameters, and a shutdown in which the last message still goes out."""

import gc
import math
import re
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import fields
from difflib import get_close_matches
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from feasibn_ros.deployment.settings import Settings
from feasibn_ros.deployment.sites import chosen_subject
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import FeasibnError, InputError, missing_dependency
from feasibn_ros.executive.subject import Subject
from feasibn_ros.nodes import messages

Value = TypeVar("Value")

_SUBJECT = ("policy", "mission", "weights", "map", "preset", "map_topic")
# Our nodes share one parameter file, so none of these is a misspelling for any of them.
PARAMETERS = {
    *_SUBJECT,
    *(it.name for it in fields(Settings)),
    *("stamped", "autostart", "monitor_wait", "exit_when_done", "timeout"),
    *("command", "command_timeout", "seed", "start", "yaw", "obstacles", "scan_beams", "scan_range"),
}
_NEAR_MISS = 0.8  # as difflib measures likeness
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_LAST_PASSES = 4  # over the executor's tasks: the one under way, a goal's end, its result, and one to spare
_LAST_WAIT = 0.02  # s


class Shell(Node):
    finished = False
    _missed: frozenset[str] = frozenset()

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def setting(self, name: str, default: Value) -> Value:
        """A parameter, read once, as the type of its default: `10` is 10.0, and a list may be typed as text."""
        assert name in PARAMETERS
        declared = (list(default) or "") if isinstance(default, tuple) else default
        given = self.declare_parameter(name, declared, ParameterDescriptor(dynamic_typing=True, read_only=True)).value
        field = Field.of(given, f"parameter {name}")
        value: Any = str(given)
        if given is None:
            value = default
        elif isinstance(default, bool):
            value = field.flag()
        elif isinstance(default, int):
            value = field.integer(-1, 10**9)
        elif isinstance(default, float):
            value = field.number(-math.inf if name.endswith("yaw") else 0)
        elif isinstance(default, tuple):
            value = tuple(Field.of(item, field.place).number() for item in _items(given))
        return value

    def read_subject(self) -> Subject:
        return chosen_subject(*(self.setting(name, "") for name in _SUBJECT))

    def read_global_frame(self, subject: Subject) -> str:
        """Empty for the odometry's own, in which a policy runs unless the user says otherwise."""
        return self.setting("global_frame", "" if subject.policy else "map")

    def warn_of_near_misses(self) -> None:
        declared = list(self._parameters)
        for name in sorted(self._parameter_overrides.keys() - PARAMETERS - {*declared}):
            for meant in get_close_matches(name.lower(), declared, 1, _NEAR_MISS):
                self.get_logger().warning(f"there is no parameter '{name}', so it is ignored; did you mean '{meant}'?")

    def close(self) -> None:
        """Called once, while messages can still be sent."""

    def optional(self, kind: str, lost: str) -> Any:
        """An interface type. If it is not installed, the log says once what is `lost`, and the remedy."""
        found, package = messages.optional(kind), kind.partition(".")[0]
        if not found and package not in self._missed:
            self._missed |= {package}
            is_ours = package == "feasibn_msgs"
            remedy = (
                "build it with colcon" if is_ours else f"sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')}"
            )
            self.get_logger().warning(f"{package} is not installed, so {lost}; {remedy}")
        return found


def spin(make_node: Callable[[], Shell]) -> None:
    """rclpy's own signal handlers shut the context down first, which loses the last command."""
    signals: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        _initialise()
        node = make_node()
    except (FeasibnError, ImportError) as error:
        print(f"error: {missing_dependency(error) if isinstance(error, ImportError) else error}", file=sys.stderr)
        raise SystemExit(2) from None
    node.warn_of_near_misses()
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    gc.freeze()  # A full collection would walk all that was imported, in the middle of a tick.
    try:
        while not signals and not node.finished:
            executor.spin_once(timeout_sec=0.05)
    finally:
        for number in _SIGNALS:  # `ros2 launch` passes on a Ctrl-C that the node has already had.
            signal.signal(number, signal.SIG_IGN)
        node.close()
        node.destroy_node()
        rclpy.shutdown()


def finish_tasks(executor: Executor, seconds: float) -> None:
    """Finishes the tasks in hand, however long a busy computer takes, and then serves for `seconds` more."""
    for _ in range(_LAST_PASSES):
        end_of_pass = executor.create_task(lambda: None)
        while not end_of_pass.done():
            executor.spin_once(timeout_sec=_LAST_WAIT)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        executor.spin_once(timeout_sec=_LAST_WAIT)


def _items(given: Any) -> Any:
    if isinstance(given, str):
        return re.findall(r"[^\s,\[\]]+", given)
    return given if hasattr(given, "__len__") else [given]


def _initialise() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        mixed = "; ROS refuses a list that mixes 1 and 1.5, so write 1.0 or quote the list"
        raise InputError(str(error).strip() + mixed * ("same type" in str(error))) from None
