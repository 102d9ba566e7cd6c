"""One robot or several on a floor, a tick at a time. They see each other by laser, and share a lossy radio."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.executive.order import Order
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.rehearsal import ScriptedOrder
from feasibn_ros.mission.request import read_request
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.simulation.robot import SimulatedRobot
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.stl.formula import horizon

LOSS = 0.1  # the share of messages that a robot misses
_LATEST = 3  # ticks that one may take


def longest_shift(site: Mission) -> Mission:
    """The rules, until the last order's windows have closed."""
    ends = [horizon(read_request(site, site.spec, None, None, None).formula) if site.spec else 0.0]
    for order in site.rehearsal.orders:
        try:
            ends.append(order.at + horizon(read_request(site, order.spec, None, None, order.name).formula))
        except InputError as error:
            raise InputError(f"{site.name}: rehearsal.orders.{order.name}: {error}") from None
    return site.as_a_shift(max(it if math.isfinite(it) else site.rehearsal.duration for it in ends) + site.dt)


class FloorSimulation:
    """It plays the site's rehearsal: its robots, obstacles, walkers, signals, orders, pauses and power cuts."""

    def __init__(
        self, subject: Subject, rng: np.random.Generator, starts: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`starts` has a state by each robot's name, and stands in for the rehearsal's robots."""
        self.site, self.rng, self.tick = subject.mission, rng, 0
        model, script = self.site.model, self.site.rehearsal
        states = starts or {name: model.at_rest(pose) for name, pose in script.robots} or {"": self.site.middle}
        whole = self.site if self.site.spec and not self.site.is_open_ended else self.site.as_a_shift()
        self.scenery = Scenery(whole, rng, complex(model.point(next(iter(states.values())))))
        self.robots = [SimulatedRobot(subject, name, x, self.scenery, rng) for name, x in states.items()]
        self.orders: list[Order] = [it for robot in self.robots for it in robot.controller.orders]
        self.takers = {it: robot.name for robot in self.robots for it in robot.controller.orders}
        self.is_lost: Callable[[SimulatedRobot, SimulatedRobot], bool] = lambda *_: rng.random() < LOSS
        self.waiting = list(script.orders)
        self._cancellations: list[tuple[float, int]] = []  # when, and which of the orders
        self._is_paused = self._is_off = False

    @property
    def time(self) -> float:
        return self.tick * self.site.dt

    @property
    def is_over(self) -> bool:
        """Whether every order has ended, and all are at rest."""
        is_at_rest = all(it.step and it.step.finished for it in self.robots if it.is_running) and not self._is_off
        return is_at_rest and not self.waiting and not any(it.is_open for it in self.orders)

    def least_gap(self) -> float:
        """Between the discs round two robots."""
        places = np.array([it.place for it in self.robots])
        apart = np.abs(places[:, None] - places)[np.triu_indices(len(places), 1)]
        return float(apart.min(initial=np.inf)) - 2 * self.site.robot.radius

    def send(self, order: ScriptedOrder) -> Order:
        """Raises InputError for a bad one."""
        robot = next((it for it in self.robots if it.name == order.robot), self.robots[0])
        ask = robot.controller.submit if robot.name == order.robot else robot.controller.offer
        self.orders.append(sent := ask(order.spec, None, order.priority, order.name or None))
        self.takers[sent] = order.robot
        self._cancellations.append((order.cancel_at, len(self.orders) - 1))
        return sent

    def cancel(self, order: Order) -> None:
        for robot in self.robots:  # Those that do not know it do nothing.
            robot.controller.cancel(order)

    def advance(self) -> None:
        self._switch_the_power()
        places = np.array([it.place for it in self.robots])
        for index, robot in enumerate(self.robots):
            robot.scanner.laser.others = np.delete(places, index)
            if (step := robot.think(self.tick)) and step.message:
                for other in (it for it in self.robots if it is not robot and not self.is_lost(robot, it)):
                    other.inbox.append((self.tick + 1 + int(self.rng.integers(_LATEST)), step.message))
        if not self._is_off:
            self._follow_the_script()
        for robot in self.robots:
            robot.move()
        self.tick += 1

    def _follow_the_script(self) -> None:
        while self.waiting and self.waiting[0].at <= self.time + EPSILON:
            self.send(self.waiting.pop(0))
        for _, index in (it for it in self._cancellations if it[0] <= self.time):
            self.cancel(self.orders[index])
        self._cancellations = [it for it in self._cancellations if self.orders[it[1]].is_open]
        if self._is_paused != self._is_during(self.site.rehearsal.pauses):
            self._is_paused = not self._is_paused
            for controller in (it.controller for it in self.robots):
                controller.pause() if self._is_paused else controller.resume()

    def _switch_the_power(self) -> None:
        """Only a robot that is in no fleet has power cuts."""
        was_off, self._is_off, robot = self._is_off, self._is_during(self.site.rehearsal.power_cuts), self.robots[0]
        if self._is_off:
            robot.is_running = False
        elif was_off:
            robot.restart(self.time)
            restored = {it.number: it for it in robot.controller.orders}
            self.orders = [restored.get(it.number, it) for it in self.orders]
            self.takers, self._is_paused = dict.fromkeys(self.orders, robot.name), True

    def _is_during(self, spans: Sequence[tuple[float, float]]) -> bool:
        return any(start <= self.time < end for start, end in spans)
