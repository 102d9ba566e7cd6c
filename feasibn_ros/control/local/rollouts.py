"""Motions that the robot could make in the next few seconds: hold a course for a while, then follow the path."""

from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.mission.mission import Mission

RESPONSE = 0.2  # s in which the speed follows its target; a unicycle's heading takes twice that
_STEP = 0.16  # s between the samples of a forecast
_STEPS = 16
_WAITS = (0.45, 1.2, np.inf)  # s
_BACKING = (0.0, 0.6, -0.6)  # rad from the heading
_BACKING_PACE = 0.4  # of the top speed forwards


class Repertoire(NamedTuple):
    swerves: tuple[float, ...]  # rad to either side of the path's bearing
    paces: tuple[float, ...]  # of the path's speed
    holds: tuple[float, ...]  # s


ROUND_THINGS = Repertoire((0.25, 0.55, 0.95, 1.5), (1.0, 0.6, 0.25), (0.45, 1.2))
ROUND_PEOPLE = Repertoire((0.3, 0.65, 1.1, 1.6, 2.4), (1.0, 0.5), (0.6, 1.3, 2.6))


class Manoeuvres(NamedTuple):
    """A batch. Each field has an entry for each."""

    turn: np.ndarray  # rad from the path's bearing, or from the heading if `own`
    pace: np.ndarray  # of the path's speed; negative to reverse
    hold: np.ndarray  # s
    own: np.ndarray
    keeps_path: np.ndarray  # whether it changes only the pace

    @classmethod
    def library(cls, mission: Mission, repertoire: Repertoire) -> "Manoeuvres":
        """The first just follows the path."""
        swerves = [side * it for it in repertoire.swerves for side in (1, -1)]
        _, paces, holds = repertoire
        rows = [(0.0, 1.0, 0.0, False, True)]
        rows += [(0.0, pace, hold, False, True) for pace, hold in product((*paces[1:], 0.0), _WAITS)]
        rows += [(*it, False, False) for it in product(swerves, paces, holds)]
        if mission.model.heading:
            rows += [(0.0, pace, hold, True, False) for pace, hold in product((*paces, 0.0), holds)]
            if mission.robot.limit("v")[0] < 0:
                rows += [(turn, -_BACKING_PACE, hold, True, False) for turn, hold in product(_BACKING, holds)]
        else:
            rows += [(np.pi, paces[1], hold, False, False) for hold in holds]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def first(self) -> "Manoeuvres":
        return Manoeuvres(*(it[:1] for it in self))


class Forecast(NamedTuple):
    """Arrays end in (motions, samples). The first sample is where they all begin."""

    x: np.ndarray
    speeds: np.ndarray  # negative in reverse
    progress: np.ndarray
    ahead: np.ndarray  # (1, samples): s from the first sample
    inputs: np.ndarray  # (inputs, motions): the first of each
    directions: np.ndarray  # (motions,): in which each sets off


class Steering:
    def __init__(self, mission: Mission) -> None:
        self.model, self.robot = mission.model, mission.robot
        self.step = max(_STEP, mission.dt)
        self.response = max(RESPONSE, 1.25 * mission.dt)
        self.lead = self.response * {True: 2.0, False: 1.0 if self.model.order > 1 else 0.5}[bool(self.model.heading)]
        self.ahead = np.arange(_STEPS + 1)[None] * self.step

    def speeds(self, x: np.ndarray, previous: np.ndarray) -> np.ndarray:
        if self.model.heading:
            return x[3]
        return np.hypot(*(x[2:] if self.model.order > 1 else previous))

    def toward(self, x: np.ndarray, direction: np.ndarray, speed: np.ndarray) -> np.ndarray:
        """The input that makes for a velocity. A unicycle drives as far as it faces that way."""
        if not self.model.heading:
            velocity = direction * speed
            u = self.model.steer(x, np.array([velocity.real, velocity.imag]), self.response)
            low, high = self.robot.input_limits[:, :, None]
            excess = np.where(u > 0, u / np.maximum(high, 1e-9), u / np.minimum(low, -1e-9)).max(axis=0)
            return u / np.maximum(excess, 1.0)  # Clipping each axis alone would bend the motion.
        facing = direction * np.exp(-1j * x[2])
        omega = self.robot.turn_rate(np.angle(facing), self.lead)
        speed = np.minimum(speed * np.maximum(facing.real, 0.0) ** 2, self.robot.top_speed(omega))
        return np.array([omega, (np.maximum(speed, self.robot.state_limits[0, 3]) - x[3]) / self.response])

    def along(self, path: ReferencePath, x: np.ndarray, previous: np.ndarray) -> Forecast:
        """For a robot that is on its path, the path itself is the forecast."""
        speed = self.speeds(x, previous)
        bearing = path.bearing(x[0] + 1j * x[1], np.abs(speed), np.array([path.progress]), self.lead)
        now = np.interp(path.progress, path.along, path.leg.times)
        progress = np.minimum(np.interp(now + self.ahead, path.leg.times, path.along), path.end)
        index = path.index(progress)
        states = np.repeat(x[:, :, None], progress.shape[1], axis=2)
        states[:2] = path.leg.points[:, index]
        speeds = np.gradient(progress, self.step, axis=1)
        if self.model.heading:
            states[2], states[3] = np.angle(path.tangents[index]), speeds
        return Forecast(
            states, speeds, progress, self.ahead, self.toward(x, bearing.direction, bearing.speed), bearing.direction
        )

    def forecast(
        self, path: ReferencePath, x: np.ndarray, previous: np.ndarray, options: Manoeuvres, cap: float
    ) -> Forecast:
        """From the (states, 1) state `x`. No manoeuvre begins faster than `cap`."""
        spread = np.zeros(len(options.hold))
        x, u, progress = x + spread, previous + spread, path.progress + spread
        states, speeds, progresses, inputs = [], [], [], []
        held = limit = np.empty(0)
        for time in self.ahead[0]:
            speeds.append(self.speeds(x, u))
            direction, speed, progress = path.bearing(x[0] + 1j * x[1], np.abs(speeds[-1]), progress, self.lead)
            states.append(x)
            progresses.append(progress)
            if not time:
                held = np.where(options.own, np.exp(1j * x[2 % len(x)]), direction) * np.exp(1j * options.turn)
                limit = path.limit(path.index(progress))
            holding = time < options.hold
            direction = np.where(holding & ~options.keeps_path, held, direction)
            speed = np.where(holding, options.pace * np.where(options.keeps_path, speed, limit), speed)
            wanted = self.toward(x, direction, np.minimum(speed, cap) if time < self.lead else speed)
            low, high = self.robot.input_range(u, self.step)
            u = np.minimum(np.maximum(wanted, low), high)
            inputs.append(u)
            x = self.model.step(x, u, self.step)
        return Forecast(np.stack(states, 2), np.stack(speeds, 1), np.stack(progresses, 1), self.ahead, inputs[0], held)
