"""Every controller on the ROS network, heard and commanded from afar. It spins in a thread of its own."""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import BatteryState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from feasibn_msgs.action import RunOrder
from feasibn_msgs.msg import Orders
from feasibn_msgs.srv import CancelOrder
from feasibn_ros.deployment.report import Report
from feasibn_ros.errors import FeasibnError
from feasibn_ros.nodes.messages import LATCHED

_PATIENCE = 5.0  # s for an answer
_SEARCH_PERIOD = 1.0  # s
_REFUSAL_TIME = 0.5  # s in which an order that never reaches the list is turned down


class RemoteRobot:
    def __init__(self, node: Any, namespace: str) -> None:
        self.report, self.heard_at = Report(), -math.inf
        self.orders: tuple[Any, float] | None = None  # the latest list, and when it came
        self.battery: float | None = None
        node.create_subscription(String, f"{namespace}/report", self._on_report, qos_profile_sensor_data)
        node.create_subscription(Orders, f"{namespace}/orders", self._on_orders, LATCHED)
        node.create_subscription(BatteryState, f"{namespace}/battery_state", self._on_battery, qos_profile_sensor_data)
        kinds = {"pause": Trigger, "resume": Trigger, "cancel_order": CancelOrder}
        self._services = {name: node.create_client(kind, f"{namespace}/{name}") for name, kind in kinds.items()}
        self._alone, self._with_the_fleet = (
            ActionClient(node, RunOrder, f"{namespace}/{name}") for name in ("run_order", "run_fleet_order")
        )

    def trigger(self, service: str) -> None:
        self._call(service, Trigger.Request())

    def cancel(self, name: str) -> None:
        self._call("cancel_order", CancelOrder.Request(name=name))

    def send(self, spec: str, name: str, priority: int, to_the_fleet: bool) -> None:
        """The order goes on whether or not anyone here is left to hear of it."""
        client = self._with_the_fleet if to_the_fleet else self._alone
        if not client.server_is_ready():
            raise FeasibnError("that robot takes no such order now, so nothing was sent")
        handle = _answer(client.send_goal_async(RunOrder.Goal(spec=spec, name=name, priority=priority)))
        if _is_done(ended := handle.get_result_async(), _REFUSAL_TIME) and ended.result().result.state == "refused":
            raise FeasibnError(f"refused: {ended.result().result.reason}")

    def _call(self, service: str, request: Any) -> None:
        if not self._services[service].service_is_ready():
            raise FeasibnError("that robot cannot be reached, so nothing was sent")
        if not (response := _answer(self._services[service].call_async(request))).success:
            raise FeasibnError(response.message)

    def _on_report(self, message: Any) -> None:
        with suppress(ValueError, TypeError):  # Another package may have a topic of this name.
            self.report, self.heard_at = Report.load(message.data), time.monotonic()

    def _on_orders(self, message: Any) -> None:
        self.orders = message, time.monotonic()

    def _on_battery(self, message: Any) -> None:
        self.battery = round(message.percentage, 2) if 0 <= message.percentage <= 1 else None


class RemoteRobots:
    def __init__(self, node: Any, within: str) -> None:
        self._node, self._robots = node, dict[str, RemoteRobot]()
        self._within = f"/{within.strip('/')}".rstrip("/") + "/"
        node.create_timer(_SEARCH_PERIOD, self._search)

    @classmethod
    @contextmanager
    def opened(cls, namespace: str) -> Iterator["RemoteRobots"]:
        rclpy.init(args=[], context=(context := rclpy.Context()), signal_handler_options=SignalHandlerOptions.NO)
        node, executor = (
            rclpy.create_node(f"studio_{os.getpid()}", context=context),
            SingleThreadedExecutor(context=context),
        )
        robots, is_over = cls(node, namespace), threading.Event()
        executor.add_node(node)

        def spin() -> None:
            while not is_over.is_set():
                executor.spin_once(timeout_sec=0.1)

        (thread := threading.Thread(target=spin, daemon=True)).start()
        try:
            yield robots
        finally:
            is_over.set()
            thread.join()
            node.destroy_node()
            context.shutdown()

    def found(self) -> dict[str, RemoteRobot]:
        """Those that have been heard, by namespace."""
        return {it.strip("/") or "robot": robot for it, robot in sorted(self._robots.items()) if robot.heard_at > 0}

    def _search(self) -> None:
        for topic, kinds in self._node.get_topic_names_and_types():
            namespace, _, name = topic.rpartition("/")
            is_a_robot = name == "orders" and "feasibn_msgs/msg/Orders" in kinds
            if is_a_robot and topic.startswith(self._within) and namespace not in self._robots:
                self._robots = self._robots | {namespace: RemoteRobot(self._node, namespace)}


def _is_done(future: Any, seconds: float) -> bool:
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    return done.wait(seconds)


def _answer(future: Any) -> Any:
    if not _is_done(future, _PATIENCE):
        raise FeasibnError(f"the robot has not answered for {_PATIENCE:g} s; it may still do as it was asked")
    return future.result()
