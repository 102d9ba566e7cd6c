"""A simulated robot: its body, its laser and its signals, with a `Controller` that drives it."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from feasibn_ros.executive.step import Step
from feasibn_ros.executive.subject import Subject
from feasibn_ros.models.disturbance import wandered
from feasibn_ros.simulation.laser import SimulatedScanner
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.simulation.signals import SimulatedSignals


class SimulatedRobot:
    def __init__(self, subject: Subject, name: str, x: np.ndarray, scenery: Scenery, rng: np.random.Generator) -> None:
        """One with an empty name is in no fleet. Raises what `reset` raises."""
        self.subject, self.name, self.robot, self.rng = subject, name, subject.mission.robot, rng
        self.controller, self.signals = subject.controller(name or None), SimulatedSignals(subject.mission)
        self.scenery, self.scanner = scenery, SimulatedScanner(scenery, rng)
        self._has_laser = bool(self.robot.laser or name)  # Any other gets one once there is something to see.
        self.x = x[:, None]  # the truth
        self.gains = rng.uniform(*self.robot.disturbance.input_gain, self.robot.input_scale.shape)
        self.u = 0 * self.gains  # the last command
        self.inbox: list[tuple[int, bytes]] = []  # with the tick at which each arrives
        self.step: Step | None = None
        self.is_running = True  # One that is not brakes, and says nothing.
        self._acting = [self.u] * (self.robot.delay.count + 1)
        self._bias = rng.normal(size=len(x))
        self.controller.reset(self._measure())

    @property
    def place(self) -> complex:
        return complex(self.robot.model.point(self.x[:, 0]))

    def think(self, tick: int) -> Step | None:
        t, measured = tick * self.robot.dt, self._measure()
        heard, self.inbox = [it for due, it in self.inbox if due <= tick], [it for it in self.inbox if it[0] > tick]
        self._has_laser |= bool(self.scenery.unmapped or self.scenery.walkers)
        scan = self.scanner(self.x[:, 0], measured, t) if self._has_laser else None
        signals, self.step = self.signals.at(t, self.x), None
        if self.is_running:
            self.step = self.controller.step(measured, t, scan=scan, signals=signals, messages=heard)
        return self.step

    def move(self) -> None:
        robot = self.robot
        if self.step:
            self.u = self.step.u[:, None]
        else:
            self.u = robot.model.brake(self.x, 2 * robot.reaction_time).clip(*robot.input_limits[:, :, None])
        self._acting = [*self._acting[1:], self.gains * self.u]
        self.x = robot.delay.advance(self.x, self._acting, robot.dt)

    def restart(self, t: float) -> None:
        """After a power cut: a new controller takes up the shift from the last one's state file, and is paused."""
        last, self.controller, self.is_running = self.controller, self.subject.controller(self.name or None), True
        with TemporaryDirectory() as folder:
            last.save(path := Path(folder, "state.json"))
            self.controller.restore(path, self._measure(), downtime=t - last.executive.clock.time)

    def _measure(self) -> np.ndarray:
        white, slow = self.rng.normal(size=(2, len(self.x)))
        self._bias = wandered(self._bias, slow, self.robot.dt)
        return self.x[:, 0] + self.robot.noise * white + self.robot.bias * self._bias
