"""A base that obeys commands under the mission's disturbance, and a laser that sees its surroundings."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.policy import Policy
from feasibn_ros.control.unmapped import keep_outs
from feasibn_ros.deployment.drive import Command, check_drivable, velocity_states
from feasibn_ros.geometry import edges
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.occupancy import rotation
from feasibn_ros.geometry.shapes import Circle, Edged
from feasibn_ros.mission.mission import Mission

_STEP = 0.005  # s


class SimulatedBase:
    """It stands frozen at its start until the first command. A `timeout` of 0 never brakes, like a TurtleBot3."""

    def __init__(
        self,
        mission: Mission,
        rng: np.random.Generator,
        start: Sequence[float],
        yaw: float,
        by_velocity: bool,
        timeout: float,
    ) -> None:
        check_drivable(mission)
        self.mission, self.rng, self.yaw, self.by_velocity, self.timeout = mission, rng, yaw, by_velocity, timeout
        self.x = np.array(start, dtype=float) if len(start) else mission.draw_starts(1, rng)[:, 0]
        self.gains = rng.uniform(*mission.disturbance.input_gain, len(mission.model.inputs))
        self.u, self.indices = np.zeros(len(self.gains)), velocity_states(mission)
        self._time: float | None = None
        self._queue: deque[tuple[float, dict[str, float]]] = deque()
        self._command, self._commanded_at = Command(), math.inf

    @property
    def pose(self) -> Pose:
        return Pose(self.x[0], self.x[1], self.x[2] if self.mission.model.heading else self.yaw)

    def receive(self, now: float, **fields: float) -> None:
        """Some fields of a Command. As on a real base, NaN does not stop it."""
        if np.isfinite(list(fields.values())).all():
            self._time = now if self._time is None else self._time
            self._queue.append((now + self.mission.disturbance.delay, fields))

    def advance(self, now: float) -> None:
        while self._time is not None and self._time < now - 1e-9:
            while self._queue and self._queue[0][0] <= self._time + 1e-9:
                self._commanded_at, fields = self._queue.popleft()
                self._command = self._command._replace(**fields)
            step = min(_STEP, now - self._time, self._queue[0][0] - self._time if self._queue else _STEP)
            self.u = self._input(abandoned=0 < self.timeout < self._time - self._commanded_at)
            self.x, self._time = self.mission.model.step(self.x, self.u, step), self._time + step

    def measure(self) -> tuple[Pose, Command]:
        """The pose and the body-frame twist, with noise."""
        x = self.x + self.mission.noise * self.rng.normal(size=len(self.x))
        if self.mission.model.heading:
            return Pose(*x[:3]), Command(x[3], 0.0, self.u[0])
        return Pose(x[0], x[1], self.yaw), Command(*rotation(-self.yaw) @ (x[self.indices] if self.indices else self.u))

    def _input(self, abandoned: bool) -> np.ndarray:
        command, robot = Command() if abandoned else self._command, self.mission.robot
        if self.mission.model.heading:
            direct, velocity, acceleration = [command.omega], np.array([command.vx]), np.array([command.ax])
        else:
            velocity, acceleration = (rotation(self.yaw) @ pair for pair in (command[:2], command[3:]))
            direct = [] if self.indices else list(velocity)
        if self.indices and (abandoned or (self.by_velocity and math.isfinite(self._commanded_at))):
            acceleration = (velocity - self.x[self.indices]) / (2 * _STEP)
        return self.gains * np.clip([*direct, *acceleration[: len(self.indices)]], *robot.input_limits)


class Laser:
    """Sees the regions that the robot keeps out of, and unmapped discs given as (x, y, radius)."""

    def __init__(self, policy: Policy, discs: np.ndarray, beams: int, reach: float) -> None:
        shapes = [policy.mission.regions[it.name].shape for it in keep_outs(policy.mission, policy.plan)]
        shapes += [Circle(disc[:2], disc[2]) for disc in discs]
        tables = [
            it.edges if isinstance(it, Edged) else edges.edge_table(it.outline(), np.roll(it.outline(), -1, 1))
            for it in shapes
        ]
        self.edges, self.reach = np.concatenate([np.empty((5, 0)), *tables], axis=1), reach
        self.angles = np.linspace(-np.pi, np.pi, beams, endpoint=False)

    def ranges(self, pose: Pose) -> np.ndarray:
        """Infinite where nothing is within reach."""
        _, past, beside = edges.project(self.edges, np.array(pose[:2]))
        x, y, dx, dy, length = self.edges[:, (np.hypot(past, beside) < self.reach) & (beside > 1e-9)]
        x, y, step = x - pose.x, y - pose.y, 2 * np.pi / len(self.angles)
        # Seen from outside, an edge runs clockwise. Each is paired with only the beams that it spans.
        begins, ends = ((np.arctan2(y + dy * at, x + dx * at) - pose.yaw + np.pi) / step for at in (length, 0))
        first = np.ceil(begins - 1e-9).astype(int)
        counts = np.floor(begins + (ends - begins) % len(self.angles) + 1e-9).astype(int) - first + 1
        edge = np.repeat(np.arange(len(x)), counts)
        beam = (first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) % len(self.angles)
        angle, ranges = pose.yaw + self.angles[beam], np.full(len(self.angles), np.inf)
        np.minimum.at(ranges, beam, (x * dy - y * dx)[edge] / (np.cos(angle) * dy[edge] - np.sin(angle) * dx[edge]))
        return np.where(ranges < self.reach, ranges, np.inf)
