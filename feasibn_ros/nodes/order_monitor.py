"""The monitor's own verdict on each order, and the timetable that RViz shows."""

import json
import math
from collections import deque
from typing import Any

import numpy as np

from feasibn_msgs.msg import Orders
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.order_verdict import order_mission
from feasibn_ros.geometry.frames import seconds_of
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.verdict import RunningVerdict
from feasibn_ros.nodes.markers import BAD, GOOD, PLAIN, Colour
from feasibn_ros.nodes.messages import LATCHED
from feasibn_ros.nodes.shell import Shell
from feasibn_ros.stl.formula import signals_of

_SHOWN = 6  # orders
_COLOURS = {"met": GOOD, "accepted": PLAIN, "pending": PLAIN}
_LATE_WORD = 2.0  # s for which an order is still judged after it has ended


class OrderMonitor:
    def __init__(self, node: Shell, site: Mission) -> None:
        self.node, self.site = node, site
        self.listed = Orders()
        self._running: dict[
            tuple[int, str], tuple[float, RunningVerdict]
        ] = {}  # with the time of each one's submission
        self._verdicts: dict[tuple[int, str], str] = {}
        self._ended_at: dict[tuple[int, str], float] = {}
        self._samples: deque[tuple[float, np.ndarray]] = deque(maxlen=round(_LATE_WORD / site.dt))
        self._publisher = node.create_publisher(Orders, "order_verdicts", LATCHED)
        node.create_subscription(Orders, "orders", self._on_orders, LATCHED)

    @property
    def is_settled(self) -> bool:
        return not self._running and all(it.state not in ("pending", "accepted") for it in self.listed.orders)

    def observe(self, stamp: float, x: np.ndarray) -> None:
        """At most twice a tick, since there may be many orders."""
        if self._samples and 0 <= stamp - self._samples[-1][0] < self.site.dt / 2:
            return
        self._samples.append((stamp, x))
        for key, (submitted, running) in list(self._running.items()):
            running.observe(stamp - submitted, x)
            if running.verdict != "undecided" or stamp > self._ended_at.get(key, math.inf) + _LATE_WORD:
                self._verdicts[key] = self._running.pop(key)[1].verdict
                self._publish()

    def caption(self) -> list[tuple[str, Colour]]:
        """Those that are open, soonest first, and then the latest to end."""
        age = self.node.now() - seconds_of(self.listed.stamp)
        orders = sorted(self.listed.orders, key=lambda it: (it.eta if it.state == "accepted" else math.inf, -it.number))
        lines = []
        for it in orders[:_SHOWN]:
            is_timed = it.state == "accepted" and math.isfinite(it.eta)
            facts = [f"next {it.next_stop}" * bool(it.next_stop), f"done in {it.eta - age:.0f} s"] if is_timed else []
            lines.append((", ".join(filter(None, [f"{it.name}: {it.state}", *facts])), _COLOURS.get(it.state, BAD)))
        return lines

    def _on_orders(self, message: Any) -> None:
        self.listed, keys = message, {_key(it): it for it in message.orders}
        for key, order in keys.items():
            if order.state not in ("pending", "accepted"):
                self._ended_at.setdefault(key, seconds_of(message.stamp))
            if key not in self._verdicts and order.state != "refused":
                self._verdicts[key] = "undecided"
                self._begin(key, order)
        for table in (self._running, self._verdicts, self._ended_at):
            for key in table.keys() - keys.keys():
                del table[key]
        self._publish()

    def _begin(self, key: tuple[int, str], order: Any) -> None:
        try:
            mission = order_mission(self.site, order.spec, json.loads(order.regions or "null"))
        except (FeasibnError, ValueError) as error:
            self.node.get_logger().error(f"cannot judge {order.name!r}; do both nodes have the same site? {error}")
            return
        if signals_of(mission.formula) or mission.horizon == math.inf:  # The odometry alone cannot decide it.
            return
        submitted, running = seconds_of(order.submitted), RunningVerdict(mission)
        for stamp, x in self._samples:
            running.observe(stamp - submitted, x)
        self._running[key] = submitted, running

    def _publish(self) -> None:
        for order in self.listed.orders:
            order.verdict = self._verdicts.get(_key(order), "undecided")
        self._publisher.publish(self.listed)


def _key(order: Any) -> tuple[int, str]:
    """A new shift numbers its orders afresh."""
    return order.number, f"{seconds_of(order.submitted):.1f} {order.spec}"
