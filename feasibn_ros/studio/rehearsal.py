"""A simulated run that the page plays and meddles with. It goes on only while the page asks for more."""

import math
import time

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.executive.snapshot import snapshot_of
from feasibn_ros.executive.subject import Subject
from feasibn_ros.geometry.shapes import Circle
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.rehearsal import MAX_THINGS, Obstacle, ScriptedOrder, Walker
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.mission.usual_orders import MAX_PRIORITY
from feasibn_ros.perception.scan import in_plane
from feasibn_ros.simulation.floor import FloorSimulation
from feasibn_ros.simulation.robot import SimulatedRobot
from feasibn_ros.studio.drawing import Record, outline, polyline
from feasibn_ros.studio.frames import Frames, order_record

_FRAME_PERIOD = 0.2  # s
_LONGEST_WAIT = 0.15  # s that a request may spend on simulating
_OBSTACLE_RADIUS = 0.45  # m
_WALKER_SPEED = 0.8  # m/s
_LISTED_ORDERS = 40
_PLANNED_STOPS = 20


class Rehearsal:
    def __init__(self, site: Mission) -> None:
        """Raises what `reset` raises."""
        self.site, self.frames = site, Frames()
        self.floor = FloorSimulation(Subject(site), np.random.default_rng(0))
        self._ticks_a_frame = max(round(_FRAME_PERIOD / site.dt), 1)
        self.frames.add(self._frame())

    def run_until(self, t: float) -> None:
        deadline = time.monotonic() + _LONGEST_WAIT
        while self.floor.time < t and time.monotonic() < deadline:
            self._add_frame()

    def act(self, asked: Field) -> None:
        keys = asked.mapping(required=("verb",))
        verbs = {
            "obstacle": self._drop_or_lift,
            "walker": self._add_walker,
            "signal": self._set_signal,
            "send": self._send,
            "cancel": self._cancel,
            "pause": lambda _: self._robot(asked).controller.pause(),
            "resume": lambda _: self._robot(asked).controller.resume(),
        }
        verbs[keys["verb"].choice("verb", verbs)](asked)
        self._add_frame()

    def _drop_or_lift(self, asked: Field) -> None:
        at, scenery, now = asked.mapping(required=("at",))["at"].vector(2), self.floor.scenery, self.floor.time
        if there := [it for it in scenery.unmapped if it.stands_at(now) and it.shape.value(at[:, None], True)[0] > 0]:
            scenery.remove(there[-1])
            return
        if any(abs(it.place - complex(*at)) < _OBSTACLE_RADIUS + self.site.robot.radius for it in self.floor.robots):
            raise InputError("that would land on a robot")
        self._check_room(len(scenery.unmapped))
        scenery.add(Obstacle(Circle(at, _OBSTACLE_RADIUS)))

    def _add_walker(self, asked: Field) -> None:
        self._check_room(len(self.floor.scenery.walkers))
        route = asked.mapping(required=("route",))["route"].plain()
        walker = Walker.read(Field.of({"route": route, "speed": _WALKER_SPEED}, "the walker"))
        self.floor.scenery.add_walker(walker, self.floor.time)

    def _set_signal(self, asked: Field) -> None:
        keys = asked.mapping(required=("name", "value"))
        for robot in self.floor.robots:
            robot.signals.values[keys["name"].choice("signal", self.site.sources)] = keys["value"].number()

    def _send(self, asked: Field) -> None:
        keys = asked.mapping(required=("spec",))
        priority = keys["priority"].integer(-MAX_PRIORITY, MAX_PRIORITY) if "priority" in keys else None
        robot = self._robot(asked).name if "robot" in keys else ""
        self.floor.send(ScriptedOrder("", self.floor.time, keys["spec"].text(), priority, math.inf, robot))

    def _cancel(self, asked: Field) -> None:
        index = asked.mapping(required=("id",))["id"].integer(0, len(self.floor.orders) - 1)
        self.floor.cancel(self.floor.orders[index])

    def _robot(self, asked: Field) -> SimulatedRobot:
        robots, given = {it.name: it for it in self.floor.robots}, asked.mapping().get("robot")
        return robots[given.choice("robot", robots)] if given and given.value else self.floor.robots[0]

    @staticmethod
    def _check_room(count: int) -> None:
        if count >= MAX_THINGS:
            raise InputError(f"a rehearsal has room for {MAX_THINGS} of those")

    def _add_frame(self) -> None:
        for _ in range(self._ticks_a_frame):
            self.floor.advance()
        self.frames.add(self._frame())

    def _frame(self) -> Record:
        floor, now = self.floor, self.floor.time
        snapshots = [snapshot_of(it.controller) for it in floor.robots]
        orders = [
            order_record(self.site, it, it.robot or floor.takers[it]) | {"id": index}
            for index, it in enumerate(floor.orders)
            if it.is_open or index >= len(floor.orders) - _LISTED_ORDERS
        ]
        return {
            "t": round(now, 2),
            "robots": [self._robot_record(it) for it in floor.robots],
            "routes": [polyline(it.route) for it in snapshots],
            "plans": [self._plan(it) for it in floor.robots],
            "orders": orders,
            "obstacles": [outline(it.shape) for it in floor.scenery.unmapped if it.stands_at(now)],
            "walkers": polyline(in_plane(floor.scenery.people(np.array([now]))[:, 0])),
            "signals": {name: it for name, it in floor.robots[0].signals.values.items() if name != BATTERY},
        }

    def _robot_record(self, robot: SimulatedRobot) -> Record:
        episode, step, level = robot.controller.executive.episode, robot.step, robot.signals.values.get(BATTERY)
        return {
            "name": robot.name,
            "pose": np.round(self.site.model.pose(robot.x[:, 0]), 2).tolist(),
            "status": str(step.status) if step else "idle",
            "reason": step.reason if step else "",
            "paused": bool(episode and episode.is_paused),
            "battery": None if level is None else round(level, 2),
        }

    def _plan(self, robot: SimulatedRobot) -> list[Record]:
        episode = robot.controller.executive.episode
        timetable = episode.progress.timetable(self.floor.time) if episode and episode.progress else []
        ahead = [it for it in timetable if self.floor.time < it.arrives < math.inf][:_PLANNED_STOPS]
        return [{"stop": str(it.stop), "arrives": round(it.arrives)} for it in ahead]
