"""A client of a running controller, for `feasibn order`."""

import math
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from feasibn_msgs.action import RunOrder
from feasibn_msgs.msg import Orders
from feasibn_msgs.srv import CancelOrder
from feasibn_ros.errors import FeasibnError, InputError, brief
from feasibn_ros.nodes.messages import LATCHED

Record = dict[str, Any]
_PATIENCE = 15.0  # s for the controller to be found, and to answer


class Console:
    def __init__(self, node: Any, executor: SingleThreadedExecutor) -> None:
        self.node, self.executor = node, executor

    @classmethod
    @contextmanager
    def opened(cls, namespace: str) -> Iterator["Console"]:
        if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*/?)?", namespace, re.ASCII):
            raise InputError(f"--namespace {brief(namespace)}: not a ROS namespace")
        rclpy.init(args=[], context=(context := rclpy.Context()), signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node(f"order_{os.getpid()}", namespace=namespace.rstrip("/"), context=context)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        try:
            yield cls(node, executor)
        finally:
            node.destroy_node()
            context.shutdown()

    def trigger(self, service: str) -> Record:
        return self._call(Trigger, service)

    def cancel(self, name: str) -> Record:
        return self._call(CancelOrder, "cancel_order", name=name)

    def orders(self) -> Record:
        heard: list[Any] = []
        self.node.create_subscription(Orders, "orders", heard.append, LATCHED)
        self._wait(lambda: heard)
        orders = [_record(it) | {"name": it.name, "priority": it.priority} for it in heard[-1].orders]
        return {"paused": heard[-1].paused, "orders": orders}

    def send(self, to_the_fleet: bool = False, **goal: object) -> Iterator[Record]:
        """Each word on the order, and last how it ended. To stop listening does not cancel it."""
        client, news = (
            ActionClient(self.node, RunOrder, "run_fleet_order" if to_the_fleet else "run_order"),
            list[Record](),
        )
        self._wait(client.server_is_ready)
        sent = client.send_goal_async(RunOrder.Goal(**goal), lambda it: news.append(_record(it.feedback)))
        self._wait(sent.done)
        ended = sent.result().get_result_async()
        while not ended.done():
            self._wait(lambda: ended.done() or news)
            yield from news
            news.clear()
        yield {
            "state": ended.result().result.state,
            "next_stop": "",
            "eta": None,
            "reason": ended.result().result.reason,
        }

    def _call(self, kind: Any, service: str, **request: str) -> Record:
        client = self.node.create_client(kind, service)
        self._wait(client.service_is_ready)
        self._wait((future := client.call_async(kind.Request(**request))).done)
        return {"success": future.result().success, "message": future.result().message}

    def _wait(self, is_over: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not is_over():
            if time.monotonic() > deadline:
                where = self.node.get_namespace()
                raise FeasibnError(
                    f"no controller with a site has answered in the namespace {where} for {_PATIENCE:g} s"
                )
            self.executor.spin_once(timeout_sec=0.05)


def _record(told: Any) -> Record:
    eta = told.eta if math.isfinite(told.eta) else None
    return {"state": told.state, "next_stop": told.next_stop, "eta": eta, "reason": told.reason}
