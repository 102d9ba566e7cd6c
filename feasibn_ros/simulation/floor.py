"""One robot or several on a floor, a tick at a time. They see each other by laser, and share a lossy radio."""

from collections.abc import Callable, Sequence

import numpy as np

from feasibn_ros.executive.order import Order
from feasibn_ros.executive.step import Step
from feasibn_ros.executive.subject import Subject
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.mission.rehearsal import ScriptedOrder
from feasibn_ros.models.disturbance import wandered
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.simulation.closed_loop import SimulatedScanner
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.simulation.signals import SimulatedSignals

LOSS = 0.1  # the share of messages that a robot misses
_LATEST = 3  # ticks that one may take


class SimulatedRobot:
    def __init__(self, subject: Subject, name: str, x: np.ndarray, scenery: Scenery, rng: np.random.Generator) -> None:
        """One with an empty name is in no fleet. Raises what `reset` raises."""
        self.name, self.robot, self.rng = name, subject.mission.robot, rng
        self.controller, self.signals = subject.controller(name or None), SimulatedSignals(subject.mission)
        self.scanner = SimulatedScanner(scenery, rng)
        self.x = x[:, None]  # the truth
        self.gains = rng.uniform(*self.robot.disturbance.input_gain, self.robot.input_scale.shape)
        self.inbox: list[tuple[int, bytes]] = []  # with the tick at which each arrives
        self.step: Step | None = None
        self.is_running = True  # One that is not brakes, and says nothing.
        self._sent = [0 * self.gains] * (self.robot.delay.count + 1)
        self._bias = rng.normal(size=len(x))
        self.controller.reset(self._measure())

    @property
    def place(self) -> complex:
        return complex(self.robot.model.point(self.x[:, 0]))

    def think(self, tick: int) -> Step | None:
        t, measured = tick * self.robot.dt, self._measure()
        heard, self.inbox = [it for due, it in self.inbox if due <= tick], [it for it in self.inbox if it[0] > tick]
        scan, signals = self.scanner(self.x[:, 0], measured, t), self.signals.at(t, self.x)
        self.step = (
            self.controller.step(measured, t, scan=scan, signals=signals, messages=heard) if self.is_running else None
        )
        return self.step

    def move(self) -> None:
        robot = self.robot
        u = (
            self.step.u[:, None]
            if self.step
            else robot.model.brake(self.x, 2 * robot.reaction_time).clip(*robot.input_limits[:, :, None])
        )
        self._sent = [*self._sent[1:], self.gains * u]
        self.x = robot.delay.advance(self.x, self._sent, robot.dt)

    def _measure(self) -> np.ndarray:
        white, slow = self.rng.normal(size=(2, len(self.x)))
        self._bias = wandered(self._bias, slow, self.robot.dt)
        return self.x[:, 0] + self.robot.noise * white + self.robot.bias * self._bias


class FloorSimulation:
    """It plays the site's rehearsal: its robots, obstacles, walkers, signals, orders and pauses."""

    def __init__(self, subject: Subject, rng: np.random.Generator, starts: Sequence[tuple[str, Pose]] = ()) -> None:
        """`starts` stand in for the rehearsal's robots."""
        self.site, self.rng, self.tick = subject.mission, rng, 0
        model, script = self.site.model, self.site.rehearsal
        states = {name: model.at_rest(pose) for name, pose in starts or script.robots} or {"": self.site.middle}
        whole = self.site if self.site.spec and not self.site.is_open_ended else self.site.as_a_shift()
        self.scenery = Scenery(whole, rng, complex(model.point(next(iter(states.values())))))
        self.robots = [SimulatedRobot(subject, name, x, self.scenery, rng) for name, x in states.items()]
        self.orders: list[Order] = [it for robot in self.robots for it in robot.controller.orders]
        self.takers = {it: robot.name for robot in self.robots for it in robot.controller.orders}
        self.is_lost: Callable[[SimulatedRobot, SimulatedRobot], bool] = lambda *_: rng.random() < LOSS
        self.waiting = list(script.orders)
        self._cancellations: list[tuple[float, SimulatedRobot, Order]] = []
        self._is_paused = False

    @property
    def time(self) -> float:
        return self.tick * self.site.dt

    @property
    def is_over(self) -> bool:
        """Whether every order has ended, and all are at rest."""
        is_at_rest = all(it.step and it.step.finished for it in self.robots if it.is_running)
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
        self._cancellations.append((order.cancel_at, robot, sent))
        return sent

    def cancel(self, order: Order) -> None:
        for robot in self.robots:  # Those that do not know it do nothing.
            robot.controller.cancel(order)

    def advance(self) -> None:
        places = np.array([it.place for it in self.robots])
        for index, robot in enumerate(self.robots):
            robot.scanner.laser.others = np.delete(places, index)
            if (step := robot.think(self.tick)) and step.message:
                for other in (it for it in self.robots if it is not robot and not self.is_lost(robot, it)):
                    other.inbox.append((self.tick + 1 + int(self.rng.integers(_LATEST)), step.message))
        self._follow_the_script()
        for robot in self.robots:
            robot.move()
        self.tick += 1

    def _follow_the_script(self) -> None:
        while self.waiting and self.waiting[0].at <= self.time + EPSILON:
            self.send(self.waiting.pop(0))
        for _, robot, order in (it for it in self._cancellations if it[0] <= self.time):
            robot.controller.cancel(order)
        self._cancellations = [it for it in self._cancellations if it[2].is_open]
        if self._is_paused != any(start <= self.time < end for start, end in self.site.rehearsal.pauses):
            self._is_paused = not self._is_paused
            for controller in (it.controller for it in self.robots):
                controller.pause() if self._is_paused else controller.resume()
