"""`feasibn order`: a dispatcher's console for a robot that is running."""

import math
import os
import re
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from feasibn_ros.cli.result import Result, columns, printable
from feasibn_ros.errors import FeasibnError, InputError, brief
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import LATCHED

_PATIENCE = 15.0  # s for the controller to be found, and to answer


def run(arguments: Namespace) -> Result:
    if (arguments.verb in ("send", "cancel")) != bool(arguments.subject):
        raise InputError("send takes a formula or a site's order, cancel takes a name, and the others take nothing")
    if not messages.optional("feasibn_msgs.action.RunOrder"):
        raise FeasibnError("feasibn_msgs is not built; docs/orders.md says how")
    rclpy.init(args=[], context=(context := rclpy.Context()), signal_handler_options=SignalHandlerOptions.NO)
    console = _Console(context, arguments.namespace)
    try:
        if arguments.verb == "send":
            return console.send(arguments)
        if arguments.verb == "cancel":
            return console.call(
                messages.optional("feasibn_msgs.srv.CancelOrder"), "cancel_order", name=arguments.subject
            )
        return console.listing() if arguments.verb == "list" else console.call(Trigger, arguments.verb)
    finally:
        console.node.destroy_node()
        context.shutdown()


class _Console:
    def __init__(self, context: Any, namespace: str) -> None:
        if not re.fullmatch(r"/?([A-Za-z_]\w*/?)*", namespace, re.ASCII):
            raise InputError(f"--namespace {brief(namespace)}: not a ROS namespace")
        self.node = rclpy.create_node(f"order_{os.getpid()}", namespace=namespace.rstrip("/"), context=context)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)

    def call(self, kind: Any, service: str, **request: str) -> Result:
        client = self.node.create_client(kind, service)
        self._wait(client.service_is_ready)
        self._wait((future := client.call_async(kind.Request(**request))).done)
        answer = future.result()
        return Result(answer.success, {"success": answer.success, "message": answer.message}, [answer.message])

    def listing(self) -> Result:
        heard: list[Any] = []
        self.node.create_subscription(messages.optional("feasibn_msgs.msg.Orders"), "orders", heard.append, LATCHED)
        self._wait(lambda: heard)
        orders = [_record(it) | {"name": it.name, "priority": it.priority} for it in heard[-1].orders]
        rows = [[printable(it["name"]), str(it["priority"]), it["state"], *_facts(it)] for it in orders]
        lines = columns([["order", "priority", "state", "next stop", "done in", "reason"], *rows])
        return Result(True, {"paused": heard[-1].paused, "orders": orders}, lines + ["paused"] * heard[-1].paused)

    def send(self, arguments: Namespace) -> Result:
        """Ctrl-C stops following the order, and does not cancel it."""
        kind, news = messages.optional("feasibn_msgs.action.RunOrder"), list[dict[str, Any]]()

        def hear(message: Any) -> None:
            told = _record(message.feedback)
            if not news or any(told[it] != news[-1][it] for it in ("state", "next_stop")):
                print(", ".join(filter(None, [told["state"], *_facts(told)])), file=sys.stderr, flush=True)
            news.append(told)

        client = ActionClient(self.node, kind, "run_order")
        self._wait(client.server_is_ready)
        goal = kind.Goal(
            spec=arguments.subject, regions=arguments.regions, priority=arguments.priority, name=arguments.name
        )
        self._wait((sent := client.send_goal_async(goal, hear)).done)
        ended = sent.result().get_result_async()
        while not ended.done():
            if arguments.no_wait and news and news[-1]["state"] == "accepted":
                return Result(True, news[-1], ["accepted"])
            count = len(news)
            self._wait(lambda count=count: ended.done() or len(news) > count)  # type: ignore[misc]
        result = ended.result().result
        line = ": ".join(filter(None, (result.state, printable(result.reason))))
        return Result(result.met, {"state": result.state, "reason": result.reason}, [line])

    def _wait(self, is_over: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not is_over():
            if time.monotonic() > deadline:
                where = self.node.get_namespace()
                raise FeasibnError(
                    f"no controller with a site has answered in the namespace {where} for {_PATIENCE:g} s"
                )
            self.executor.spin_once(timeout_sec=0.05)


def _record(told: Any) -> dict[str, Any]:
    eta = told.eta if math.isfinite(told.eta) else None
    return {"state": told.state, "next_stop": told.next_stop, "eta": eta, "reason": told.reason}


def _facts(record: dict[str, Any]) -> list[str]:
    is_timed = record["state"] == "accepted" and record["eta"] is not None
    return [record["next_stop"], f"{record['eta']:.0f} s" if is_timed else "", printable(record["reason"])]
