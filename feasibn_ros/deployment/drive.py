"""From a model's inputs to the velocity commands that real bases take."""

from collections import deque
from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.occupancy import rotation
from feasibn_ros.mission.mission import Mission
from feasibn_ros.robots.models import DoubleIntegrator, SingleIntegrator, Unicycle


class Command(NamedTuple):
    """In the body frame."""

    vx: float = 0.0
    vy: float = 0.0
    omega: float = 0.0
    ax: float = 0.0
    ay: float = 0.0


def check_drivable(mission: Mission) -> None:
    if not isinstance(mission.model, (Unicycle, DoubleIntegrator, SingleIntegrator)):
        raise InputError(
            f"the nodes drive the built-in models only; run '{mission.model.name}' through feasibn_ros.Controller"
        )


def velocity_states(mission: Mission) -> list[int]:
    """Where the velocities stand in the state. The inputs that drive them are the last ones."""
    return [index for index, name in enumerate(mission.model.states) if name in mission.model.velocities]


class Drive:
    """Integrates accelerations into a command of its own.

    Adding them to the measured speed would not do: a base may truncate its commands, or report its speed late.
    """

    def __init__(self, mission: Mission, x0: np.ndarray, speed_lag: float) -> None:
        self.mission, self.indices = mission, velocity_states(mission)
        self.speeds = mission.robot.state_limits[:, self.indices]
        self.accelerations = mission.robot.input_limits[:, len(mission.model.inputs) - len(self.indices) :]
        self.delay, self.memory = mission.disturbance.delay, speed_lag + mission.disturbance.delay + mission.dt
        self.velocity = x0[self.indices]
        self.history = deque([(-np.inf, self.velocity, np.zeros(len(mission.model.inputs)))])  # when, from what, input

    def estimate(self, x: np.ndarray, now: float, age: float) -> np.ndarray:
        """The state at `now`, from one measured `age` seconds ago.

        The speed is the one commanded, corrected by as much of the measurement as no recent command explains.
        """
        while len(self.history) > 1 and self.history[1][0] < now - age - self.memory:
            self.history.popleft()
        acting = [entry for entry in self.history if entry[0] <= now - self.delay - 0.3 * self.mission.dt] or [
            self.history[0]
        ]
        _, before, u = acting[-1]
        commanded = before + u[len(u) - len(before) :] * self.mission.dt
        recent = np.array([commanded, *(entry[1] for entry in acting)])
        speed = commanded + x[self.indices] - x[self.indices].clip(recent.min(axis=0), recent.max(axis=0))
        x = x.copy()
        x[self.indices] = speed - u[len(u) - len(before) :] * age
        return self.mission.model.step(x, u, age)

    def command(self, u: np.ndarray, measured: np.ndarray, yaw: float, now: float) -> Command:
        mission, before = self.mission, self.velocity
        if not self.indices:
            self.history.append((now, before, u))
            return Command(*(rotation(-yaw) @ u).tolist())
        acceleration, top = u[len(u) - len(before) :], self.speeds.copy()
        if mission.robot.track:
            top = top.clip(*(np.array([-1, 1]) * (top[1, 0] - 0.5 * mission.robot.track * abs(u[0]))))
        # A base that is held back must not be sent ever faster commands.
        leeway = np.abs(self.accelerations).max(axis=0) * 2 * self.memory + 0.2 * np.abs(before)
        speed = measured[self.indices]
        wanted = (before + acceleration * mission.dt).clip(np.minimum(speed - leeway, 0), np.maximum(speed + leeway, 0))
        self.velocity = wanted.clip(*top).clip(*(before + self.accelerations * mission.dt))
        sent = np.concatenate([u[: len(u) - len(before)], (self.velocity - before) / mission.dt])
        self.history.append((now, before, sent))
        if not mission.model.heading:
            (vx, vy), (ax, ay) = (rotation(-yaw) @ [self.velocity, acceleration][i] for i in (0, 1))
            return Command(vx, vy, 0.0, ax, ay)
        spare = (
            max(self.speeds[1, 0] - abs(self.velocity[0]), 0.0) / (0.5 * mission.robot.track)
            if mission.robot.track
            else np.inf
        )
        return Command(self.velocity[0], 0.0, float(np.clip(u[0], -spare, spare)), acceleration[0])

    def halt(self, yaw: float) -> Command:
        """Zero velocity at once, and for a base that takes accelerations, the braking that gets there."""
        braking = (-self.velocity / self.mission.dt).clip(*self.accelerations)
        self.velocity = self.velocity + braking * self.mission.dt
        ax, ay = rotation(-yaw) @ braking if len(braking) == 2 else (braking.sum(), 0.0)
        return Command(ax=ax, ay=ay)
