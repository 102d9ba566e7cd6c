"""A base that obeys commands under the mission's disturbance."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros.deployment.drive import Command, check_drivable, velocity_states
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.occupancy import rotation
from feasibn_ros.models.disturbance import wandered
from feasibn_ros.models.robot import Robot

_TRAIL = 400  # steps for which poses are kept, for a laser that sweeps
_STEP = 0.005  # s


class SimulatedBase:
    """It stands frozen at its start until the first command. A `timeout` of 0 never brakes, like a TurtleBot3."""

    def __init__(
        self,
        robot: Robot,
        rng: np.random.Generator,
        start: ArrayLike,
        yaw: float,
        by_velocity: bool,
        timeout: float,
    ) -> None:
        check_drivable(robot)
        self.robot, self.rng, self.yaw, self.by_velocity, self.timeout = robot, rng, yaw, by_velocity, timeout
        self.x = np.array(start, dtype=float)
        self.gains = rng.uniform(*robot.disturbance.input_gain, len(robot.model.inputs))
        self.u, self.indices = np.zeros(len(self.gains)), velocity_states(robot)
        self._time: float | None = None
        self._queue: deque[tuple[float, dict[str, float]]] = deque()
        self._command, self._commanded_at = Command(), math.inf
        self._lagged = np.zeros(len(self._command))
        self._bias = robot.bias * rng.normal(size=len(self.x))
        self._trail: deque[tuple[float, Pose]] = deque(maxlen=_TRAIL)
        self.began = math.inf  # when the first command came

    def pose_at(self, time: float) -> Pose:
        return next((pose for stamp, pose in self._trail if stamp >= time), self.pose)

    @property
    def pose(self) -> Pose:
        return Pose(self.x[0], self.x[1], self.x[2] if self.robot.model.heading else self.yaw)

    def receive(self, now: float, **fields: float) -> None:
        """Some fields of a Command. As on a real base, NaN does not stop it."""
        if np.isfinite(list(fields.values())).all():
            self.began = min(self.began, now)
            self._time = now if self._time is None else self._time
            self._queue.append((now + self.robot.disturbance.delay, fields))

    def advance(self, now: float) -> None:
        while self._time is not None and self._time < now - 1e-9:
            while self._queue and self._queue[0][0] <= self._time + 1e-9:
                self._commanded_at, fields = self._queue.popleft()
                self._command = self._command._replace(**fields)
            step = min(_STEP, now - self._time, self._queue[0][0] - self._time if self._queue else _STEP)
            self._trail.append((self._time, self.pose))
            self.u = self._input(step, abandoned=0 < self.timeout < self._time - self._commanded_at)
            self.x, self._time = self.robot.model.step(self.x, self.u, step), self._time + step
            self._bias = wandered(self._bias, self.robot.bias * self.rng.normal(size=len(self.x)), step)

    def measure(self) -> tuple[Pose, Command]:
        """The pose and the body-frame twist, with noise."""
        x = self.x + self._bias + self.robot.noise * self.rng.normal(size=len(self.x))
        if self.robot.model.heading:
            return Pose(*x[:3]), Command(x[3], 0.0, self.u[0])
        return Pose(x[0], x[1], self.yaw), Command(*rotation(-self.yaw) @ (x[self.indices] if self.indices else self.u))

    def _input(self, step: float, abandoned: bool) -> np.ndarray:
        robot, lag = self.robot, self.robot.disturbance.lag
        wanted = np.array(Command() if abandoned else self._command)
        self._lagged = wanted + (self._lagged - wanted) * (math.exp(-step / lag) if lag else 0.0)
        command = Command(*self._lagged)
        if self.robot.model.heading:
            direct, velocity, acceleration = [command.omega], np.array([command.vx]), np.array([command.ax])
        else:
            velocity, acceleration = (rotation(self.yaw) @ pair for pair in (command[:2], command[3:]))
            direct = [] if self.indices else list(velocity)
        if self.indices and (abandoned or (self.by_velocity and math.isfinite(self._commanded_at))):
            acceleration = (velocity - self.x[self.indices]) / (2 * _STEP)
        return self.gains * np.clip(
            [*direct, *acceleration[: len(self.indices)]], *robot.input_range(self.u / self.gains, step)
        )
