"""Real robots, as frames. Nothing here commands a robot unless the page asks."""

import math
import threading
import time
from typing import Any

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.mission.usual_orders import MAX_PRIORITY
from feasibn_ros.nodes.remote import RemoteRobot, RemoteRobots
from feasibn_ros.studio.drawing import Record, polyline
from feasibn_ros.studio.frames import Frames, order_record

_FRAME_PERIOD = 0.2  # s
_STALE = 2.0  # s with no word from a robot
_LISTED_ORDERS = 40


class Watch:
    def __init__(self, robots: RemoteRobots) -> None:
        self.frames, self._robots = Frames(), robots
        self._began, self._last, self._lock = time.monotonic(), -math.inf, threading.Lock()

    def look(self, site: Mission) -> None:
        with self._lock:
            if (now := time.monotonic()) >= self._last + _FRAME_PERIOD:
                self._last = now
                self.frames.add(self._frame(site, now))

    def act(self, site: Mission, asked: Field) -> None:
        keys, robots = asked.mapping(required=("verb",)), self._robots.found()
        verb = keys["verb"].choice("verb", ("send", "cancel", "pause", "resume"))
        if not robots:
            raise FeasibnError("no robot has been heard yet")
        name = keys["robot"].choice("robot", robots) if "robot" in keys and keys["robot"].value else None
        robot = robots[name] if name else max(robots.values(), key=lambda it: it.heard_at)
        if verb == "send":
            spec = asked.mapping(required=("spec",))["spec"].text()
            priority = keys["priority"].integer(-MAX_PRIORITY, MAX_PRIORITY) if "priority" in keys else None
            order = read_request(site, spec, None, priority, None)  # The robot may not know an order that is new.
            robot.send(order.spec, order.name, order.priority, to_the_fleet=not name and len(robots) > 1)
        elif verb == "cancel":
            robot.cancel(asked.mapping(required=("name",))["name"].text())
        else:
            robot.trigger(verb)

    def _frame(self, site: Mission, now: float) -> Record:
        robots = self._robots.found()
        reports = [it.report for it in robots.values()]
        return {
            "t": round(now - self._began, 2),
            "robots": [_robot_record(name, it, now) for name, it in robots.items()],
            "routes": [polyline(np.array(it.route or [[], []])) for it in reports],
            "plans": [[] for _ in reports],
            "orders": [record for it in robots.items() for record in self._orders(site, *it)],
            "obstacles": [],
            "walkers": [point for it in reports for point in polyline(np.array(it.walkers or [[], []]))],
            "signals": {},
        }

    def _orders(self, site: Mission, name: str, robot: RemoteRobot) -> list[Record]:
        """The robot's clock is set against ours by when its list came."""
        if not robot.orders:
            return []
        listing, came = robot.orders
        came, stamp, records = came - self._began, _seconds(listing.stamp), []
        for it in listing.orders[-_LISTED_ORDERS:]:
            submitted = came + _seconds(it.submitted) - stamp
            order = Order(it.name, it.spec, it.priority, round(submitted), OrderState(it.state), it.reason)
            order.eta, order.next_stop, order.lapses = came + it.eta, it.next_stop, it.lapses
            records.append(order_record(site, order, name) | {"id": f"{name} {it.number}"})
        return records


def _robot_record(name: str, robot: RemoteRobot, now: float) -> Record:
    silence, report = now - robot.heard_at, robot.report
    return {
        "name": name,
        "pose": report.pose,
        "status": "silent" if silence > _STALE else report.status,
        "reason": f"no word for {silence:.0f} s; this is where it last was" if silence > _STALE else report.reason,
        "paused": bool(robot.orders and robot.orders[0].paused),
        "battery": robot.battery,
    }


def _seconds(stamp: Any) -> float:
    return stamp.sec + 1e-9 * stamp.nanosec
