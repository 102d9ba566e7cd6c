"""Motions that the robot could make in the next few seconds: hold a course for a while, then follow the path."""

from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import clip
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.models.robot import Robot

RESPONSE = 0.2  # s in which the speed follows its target; a unicycle's heading takes twice that
_STEP = 0.16  # s between the samples of a trajectory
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


class Primitives(NamedTuple):
    """A batch. Each field has an entry for each."""

    turn: np.ndarray  # rad from the path's bearing, or from the heading if `own`
    pace: np.ndarray  # of the path's speed; negative to reverse
    hold: np.ndarray  # s
    own: np.ndarray
    keeps_path: np.ndarray  # whether it changes only the pace

    @classmethod
    def library(cls, robot: Robot, repertoire: Repertoire) -> "Primitives":
        """The first just follows the path."""
        swerves = [side * it for it in repertoire.swerves for side in (1, -1)]
        _, paces, holds = repertoire
        rows = [(0.0, 1.0, 0.0, False, True)]
        rows += [(0.0, pace, hold, False, True) for pace, hold in product((*paces[1:], 0.0), _WAITS)]
        rows += [(*it, False, False) for it in product(swerves, paces, holds)]
        if robot.model.heading:
            rows += [(0.0, pace, hold, True, False) for pace, hold in product((*paces, 0.0), holds)]
            if robot.limit("v")[0] < 0:
                rows += [(turn, -_BACKING_PACE, hold, True, False) for turn, hold in product(_BACKING, holds)]
        else:
            rows += [(np.pi, paces[1], hold, False, False) for hold in holds]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def first(self) -> "Primitives":
        return Primitives(*(it[:1] for it in self))


class Trajectories(NamedTuple):
    """Arrays end in (motions, samples). The first sample is where they all begin."""

    x: np.ndarray
    speeds: np.ndarray  # negative in reverse
    progress: np.ndarray
    ahead: np.ndarray  # (1, samples): s from the first sample
    inputs: np.ndarray  # (inputs, motions): the first of each
    directions: np.ndarray  # (motions,): in which each sets off
    paces: np.ndarray  # (motions,): of the path's speed, at which each does


class TrajectoryGenerator:
    def __init__(self, robot: Robot) -> None:
        self.model, self.robot = robot.model, robot
        self.step = max(_STEP, robot.dt)
        self.response = max(RESPONSE, 1.25 * robot.dt)
        self.lead = self.response * self.model.steering_lag
        self.ahead = np.arange(_STEPS + 1)[None] * self.step

    def along(self, path: ReferencePath, x: np.ndarray, previous: np.ndarray) -> Trajectories:
        """For a robot that is on its path, the path itself is the trajectory."""
        speed = self.model.speed(x, previous)
        bearing = path.bearing(x[0] + 1j * x[1], np.abs(speed), np.array([path.progress]), self.lead)
        now = np.interp(path.progress, path.along, path.leg.times)
        progress = np.minimum(np.interp(now + self.ahead, path.leg.times, path.along), path.end)
        index = path.index(progress)
        states = np.repeat(x[:, :, None], progress.shape[1], axis=2)
        states[:2] = path.leg.points[:, index]
        speeds = np.gradient(progress, self.step, axis=1)
        if self.model.heading:
            states[2], states[3] = np.angle(path.tangents[index]), speeds
        u = self._input(x, previous, bearing.direction, bearing.speed)
        return Trajectories(states, speeds, progress, self.ahead, u, bearing.direction, np.ones(1))

    def roll_out(
        self, path: ReferencePath, x: np.ndarray, previous: np.ndarray, options: Primitives, cap: float
    ) -> Trajectories:
        """From the (states, 1) state `x`. No trajectory begins faster than `cap`."""
        spread = np.zeros(len(options.hold))
        x, u, progress = x + spread, previous + spread, path.progress + spread
        states, speeds, progresses, inputs = [], [], [], []
        held = limit = np.empty(0)
        for time in self.ahead[0]:
            speeds.append(self.model.speed(x, u))
            direction, speed, progress = path.bearing(x[0] + 1j * x[1], np.abs(speeds[-1]), progress, self.lead)
            states.append(x)
            progresses.append(progress)
            if not time:
                held = np.where(options.own, np.exp(1j * self.model.yaw(x)), direction) * np.exp(1j * options.turn)
                limit = path.limit(path.index(progress))
            holding = time < options.hold
            direction = np.where(holding & ~options.keeps_path, held, direction)
            speed = np.where(holding, options.pace * np.where(options.keeps_path, speed, limit), speed)
            u = self._input(x, u, direction, np.minimum(speed, cap) if time < self.lead else speed)
            inputs.append(u)
            x = self.model.step(x, u, self.step)
        samples = np.stack(states, 2), np.stack(speeds, 1), np.stack(progresses, 1)
        return Trajectories(*samples, self.ahead, inputs[0], held, options.pace)

    def _input(self, x: np.ndarray, previous: np.ndarray, direction: np.ndarray, speed: np.ndarray) -> np.ndarray:
        return clip(self.robot.toward(x, direction, speed, self.response), *self.robot.input_range(previous, self.step))
