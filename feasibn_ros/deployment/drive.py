"""From a model's inputs to the velocity commands that real bases take."""

from collections import deque
from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.occupancy import rotation
from feasibn_ros.models.built_in import DoubleIntegrator, SingleIntegrator, Unicycle
from feasibn_ros.models.delay import LAGS_REMEMBERED, step_integral
from feasibn_ros.models.robot import Robot

_RECENT_SAMPLES = 12  # of the commanded speed, over the time by which a base may report it late
_STANDSTILL = 1e-6  # m/s
_SLIP = 0.2  # of its speed, by which a base may fall short without being held back


class Command(NamedTuple):
    """In the body frame."""

    vx: float = 0.0
    vy: float = 0.0
    omega: float = 0.0
    ax: float = 0.0
    ay: float = 0.0


def check_drivable(robot: Robot) -> None:
    if not isinstance(robot.model, (Unicycle, DoubleIntegrator, SingleIntegrator)):
        raise InputError(
            f"the nodes drive the built-in models only; run '{robot.model.name}' through feasibn_ros.Controller"
        )


def velocity_states(robot: Robot) -> list[int]:
    """Where the velocities stand in the state. The inputs that drive them are the last ones."""
    return [index for index, name in enumerate(robot.model.states) if name in robot.model.velocities]


class Drive:
    """Integrates accelerations into a command of its own.

    Adding them to the measured speed would not do: a base may truncate its commands, or report its speed late.
    """

    def __init__(self, robot: Robot, x0: np.ndarray, speed_lag: float) -> None:
        self.robot, self.indices = robot, velocity_states(robot)
        self.direct = len(robot.model.inputs) - len(self.indices)  # inputs that are velocities themselves
        self.speeds = robot.state_limits[:, self.indices]
        self.accelerations = robot.input_limits[:, self.direct :]
        self.speed_lag = speed_lag
        self.memory = speed_lag + robot.reaction_time
        self.velocity = x0[self.indices]
        self.sent = np.zeros(len(robot.model.inputs))
        self._history: deque[tuple[float, np.ndarray]] = deque()  # when each input was sent

    @property
    def can_halt(self) -> bool:
        """Whether a zero command, in place of the last, would be within the limits."""
        robot, dt = self.robot, self.robot.dt
        before = self.velocity - self.sent[self.direct :] * dt
        slow = (np.abs(before) <= np.abs(self.accelerations).min(axis=0) * dt + 1e-9).all()
        turning = self._history[-2][1][0] if len(self._history) > 1 else 0.0
        return bool(slow and abs(turning) <= robot.alpha * dt + 1e-9)

    def estimate(self, x: np.ndarray, now: float, age: float) -> np.ndarray:
        """The state at `now`, from one measured `age` seconds ago, by replaying the commands that acted since.

        The speed is the one commanded, corrected by as much of the measurement as no recent command explains.
        """
        settled = now - age - self.memory - LAGS_REMEMBERED * self.robot.disturbance.lag
        while len(self._history) > 2 and self._history[1][0] < settled:
            self._history.popleft()
        recent = self._commanded(np.linspace(now - age - self.speed_lag, now, _RECENT_SAMPLES))[self.direct :]
        reported = x[self.indices]
        unexplained = reported - reported.clip(recent.min(axis=1), recent.max(axis=1))
        pieces = 1 + int(2 * age / self.robot.dt)
        commanded = self._commanded(np.linspace(now - age, now, pieces + 1))
        x = x.copy()
        x[self.indices] = commanded[self.direct :, 0] + unexplained
        for change in np.diff(commanded).T if age > 1e-6 else ():
            x = self.robot.model.step(x, change * pieces / age, age / pieces)
        return x

    def _commanded(self, times: np.ndarray) -> np.ndarray:
        """(inputs, times): each input's integral, through the delay and the lag. An acceleration's is the speed."""
        disturbance, dt = self.robot.disturbance, self.robot.dt
        sent_at = np.array([it[0] for it in self._history])[:, None]
        inputs = np.reshape([it[1] for it in self._history], (-1, len(self.sent))).T

        def delivered(since: np.ndarray) -> np.ndarray:
            return step_integral(times - since - disturbance.delay, disturbance.lag)

        # A velocity is held until the next command. An acceleration is one tick's worth, however long that takes.
        held = np.diff(inputs[: self.direct], prepend=0.0) @ delivered(sent_at)
        still_to_come = dt - delivered(sent_at) + delivered(sent_at + dt)
        return np.vstack([held, self.velocity[:, None] - inputs[self.direct :] @ still_to_come])

    def command(self, u: np.ndarray, measured: np.ndarray, yaw: float, now: float) -> Command:
        robot, before = self.robot, self.velocity
        direct, acceleration = u[: self.direct], u[self.direct :]
        if self.indices:
            self.velocity = self._next_velocity(u, measured[self.indices])
        if robot.model.heading:
            direct = self._turn_rate(u[:1])
        self.sent = np.concatenate([direct, (self.velocity - before) / robot.dt])
        self._history.append((now, self.sent))
        if robot.model.heading:
            return Command(vx=self.velocity[0], omega=direct[0], ax=acceleration[0])
        if not self.indices:
            return Command(*(rotation(-yaw) @ u).tolist())
        (vx, vy), (ax, ay) = rotation(-yaw) @ self.velocity, rotation(-yaw) @ acceleration
        return Command(vx, vy, 0.0, ax, ay)

    def input_for(self, wanted: Command, yaw: float) -> np.ndarray:
        """The input that makes for a velocity, as soon as the limits allow."""
        robot = self.robot
        velocity = np.array([wanted.vx]) if robot.model.heading else rotation(yaw) @ [wanted.vx, wanted.vy]
        u = (velocity - self.velocity) / robot.dt if self.indices else velocity
        return np.append([wanted.omega][: bool(robot.model.heading)], u).clip(*robot.input_limits)

    def _next_velocity(self, u: np.ndarray, reported: np.ndarray) -> np.ndarray:
        robot, dt, before = self.robot, self.robot.dt, self.velocity
        # A base that is held back must not be sent ever faster commands.
        leeway = np.abs(self.accelerations).max(axis=0) * 2 * self.memory + _SLIP * np.abs(before)
        wanted = before + u[self.direct :] * dt
        wanted = wanted.clip(np.minimum(reported - leeway, 0), np.maximum(reported + leeway, 0)).clip(*self.speeds)
        if robot.track:
            wanted = wanted.clip(-robot.top_speed(u[0]), robot.top_speed(u[0]))
        wanted = wanted.clip(*(before + self.accelerations * dt))
        return np.where(np.abs(wanted) < _STANDSTILL, 0.0, wanted)

    def _turn_rate(self, wanted: np.ndarray) -> np.ndarray:
        robot, change = self.robot, self.robot.alpha * self.robot.dt
        if robot.track:
            spare = max(self.speeds[1, 0] - abs(self.velocity[0]), 0.0) / (0.5 * robot.track)
            wanted = wanted.clip(-spare, spare)
        return wanted.clip(self.sent[0] - change, self.sent[0] + change)

    def halt(self, yaw: float) -> Command:
        """Zero velocity at once, and for a base that takes accelerations, the braking that gets there."""
        braking = (-self.velocity / self.robot.dt).clip(*self.accelerations)
        self.velocity = self.velocity + braking * self.robot.dt
        ax, ay = rotation(-yaw) @ braking if len(braking) == 2 else (braking.sum(), 0.0)
        return Command(ax=ax, ay=ay)
