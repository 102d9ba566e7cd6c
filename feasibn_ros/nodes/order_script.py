"""Sends a rehearsal's orders to the controller, each at its time."""

import math
from collections.abc import Sequence
from typing import Any

from rclpy.action import ActionClient

from feasibn_msgs.action import RunOrder
from feasibn_ros.mission.rehearsal import ScriptedOrder
from feasibn_ros.nodes.shell import Shell

_PERIOD = 0.1  # s
_SETTLING = 2.0  # s after the controller is found, by when it has heard the robot's senses


class OrderScript:
    def __init__(self, node: Shell, orders: Sequence[ScriptedOrder], in_a_fleet: bool) -> None:
        self.node, self.waiting = node, list(orders)
        self.client = ActionClient(node, RunOrder, "run_order")
        self.offers = ActionClient(node, RunOrder, "run_fleet_order") if in_a_fleet else self.client
        self._sent: list[tuple[float, Any]] = []  # when each is to be cancelled, and the future of its handle
        self._began = math.inf
        node.create_timer(_PERIOD, self._on_timer)

    def _on_timer(self) -> None:
        if self.client.server_is_ready():
            self._began = min(self._began, self.node.now() + _SETTLING)
        t = self.node.now() - self._began
        while self.waiting and self.waiting[0].at <= t:
            due = self.waiting.pop(0)
            goal = RunOrder.Goal(spec=due.spec, name=due.name, priority=due.priority or 0)
            self._sent.append((due.cancel_at, (self.client if due.robot else self.offers).send_goal_async(goal)))
        for entry in [it for it in self._sent if it[0] <= t and it[1].done()]:
            self._sent.remove(entry)
            entry[1].result().cancel_goal_async()
