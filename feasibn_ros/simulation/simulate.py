"""Closed-loop runs of a law under the mission's disturbance, all in one batch."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, like
from feasibn_ros.control.tracker.run import Run, Tick
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.disturbance import wandered
from feasibn_ros.models.robot import Robot


class Draw(NamedTuple):
    """Everything random about a batch of runs."""

    starts: np.ndarray  # (states, runs)
    noise: np.ndarray  # (ticks, states, runs), the localiser's error included
    gains: np.ndarray  # (inputs, runs)
    pushes: np.ndarray | None = None  # (states, runs), added to the state halfway through

    @classmethod
    def random(cls, mission: Mission, runs: int, rng: np.random.Generator, stretch: float = 1.0) -> "Draw":
        starts, shape = mission.draw_starts(runs, rng, stretch), (mission.ticks, len(mission.robot.noise), runs)
        noise = rng.normal(size=shape) * mission.robot.noise[:, None] if mission.robot.noise.any() else np.zeros(shape)
        if mission.robot.bias.any():
            noise += _wandering(shape, mission.dt, rng) * mission.robot.bias[:, None]
        return cls(starts, noise, rng.uniform(*mission.robot.disturbance.input_gain, (len(mission.model.inputs), runs)))

    def of_run(self, run: int) -> "Draw":
        return Draw(*(it if it is None else it[..., run : run + 1] for it in self))  # type: ignore[arg-type]

    def advance(self, robot: Robot, x: Array, sent: Sequence[Array], tick: int) -> Array:
        """The plant: the true state a tick after `x`, under the pending commands and the new one."""
        x = robot.delay.advance(x, [like(x, self.gains) * u for u in sent], robot.dt)
        return x + like(x, self.pushes) if self.pushes is not None and tick == len(self.noise) // 2 else x


def _wandering(shape: tuple[int, ...], dt: float, rng: np.random.Generator) -> np.ndarray:
    """Errors of unit variance along the first axis, that forget their past over BIAS_TIME."""
    errors = rng.normal(size=shape)
    for tick in range(1, len(errors)):
        errors[tick] = wandered(errors[tick - 1], errors[tick], dt)
    return errors


class Transition(NamedTuple):
    x: Array  # the true state at the tick
    sent: list[Array]  # the pending inputs, then the new one
    tick: Tick
    after: Array


def transitions(mission: Mission, begin: Callable[[Array], Run], draw: Draw, template: Array) -> Iterator[Transition]:
    """`begin` starts the runs from their first measurement. `template` says whether they are in NumPy or torch."""
    x = like(template, draw.starts)
    run = begin(x + like(x, draw.noise[0]))
    for index in range(mission.ticks):
        yield (step := transition(run, x, draw, index))
        x = step.after


def transition(run: Run, x: Array, draw: Draw, index: int, guarded: bool = True) -> Transition:
    pending, robot = run.pending, run.law.mission.robot
    tick = run.step(x + like(x, draw.noise[index]), index * robot.dt, guarded=guarded)
    sent = [*pending, tick.u]
    return Transition(x, sent, tick, draw.advance(robot, x, sent, index))


def between_ticks(mission: Mission, x: np.ndarray, u: np.ndarray, gains: np.ndarray, substeps: int) -> np.ndarray:
    """(states, runs, ticks·substeps + 1) from (states, runs, ticks + 1) states and (inputs, runs, ticks) inputs."""
    delay = mission.robot.delay
    acting = np.pad(u * gains[:, :, None], ((0, 0), (0, 0), (delay.count, 0)))
    sent = [acting[:, :, age : age + mission.ticks] for age in range(delay.count + 1)]
    inner = [delay.advance(x[:, :, :-1], sent, mission.dt * k / substeps) for k in range(1, substeps)]
    dense = np.stack([x[:, :, :-1], *inner], axis=3).reshape(*x.shape[:2], -1)
    return np.concatenate([dense, x[:, :, -1:]], axis=2)
