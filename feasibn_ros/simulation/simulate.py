"""Closed-loop runs of a law under the mission's disturbance, all in one batch."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, like
from feasibn_ros.control.tracker.run import Run, Tick
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.disturbance import BIAS_TIME


class Draw(NamedTuple):
    """Everything random about a batch of runs."""

    starts: np.ndarray  # (states, runs)
    noise: np.ndarray  # (ticks, states, runs), the localiser's error included
    gains: np.ndarray  # (inputs, runs)
    pushes: np.ndarray | None = None  # (states, runs), added to the state halfway through

    @classmethod
    def random(cls, mission: Mission, runs: int, rng: np.random.Generator, stretch: float = 1.0) -> "Draw":
        starts, shape = mission.draw_starts(runs, rng, stretch), (mission.ticks, len(mission.noise), runs)
        noise = rng.normal(size=shape) * mission.noise[:, None] if mission.noise.any() else np.zeros(shape)
        if mission.bias.any():
            noise += _wandering(shape, mission.dt, rng) * mission.bias[:, None]
        return cls(starts, noise, rng.uniform(*mission.disturbance.input_gain, (len(mission.model.inputs), runs)))

    def of_run(self, run: int) -> "Draw":
        return Draw(*(it if it is None else it[..., run : run + 1] for it in self))  # type: ignore[arg-type]


def _wandering(shape: tuple[int, ...], dt: float, rng: np.random.Generator) -> np.ndarray:
    """Errors of unit variance along the first axis, that forget their past over BIAS_TIME."""
    errors, kept = rng.normal(size=shape), np.exp(-dt / BIAS_TIME)
    for tick in range(1, len(errors)):
        errors[tick] = kept * errors[tick - 1] + np.sqrt(1 - kept**2) * errors[tick]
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
        x = step.after if draw.pushes is None or index != mission.ticks // 2 else step.after + like(x, draw.pushes)


def transition(run: Run, x: Array, draw: Draw, index: int, guarded: bool = True) -> Transition:
    pending, dt = run.pending, run.law.mission.dt
    tick = run.step(x + like(x, draw.noise[index]), index * dt, guarded=guarded)
    sent = [*pending, tick.u]
    return Transition(x, sent, tick, run.law.delay.advance(x, [like(x, draw.gains) * u for u in sent], dt))


def between_ticks(mission: Mission, x: np.ndarray, u: np.ndarray, gains: np.ndarray, substeps: int) -> np.ndarray:
    """(states, runs, ticks·substeps + 1) from (states, runs, ticks + 1) states and (inputs, runs, ticks) inputs."""
    delay = mission.delay
    acting = np.pad(u * gains[:, :, None], ((0, 0), (0, 0), (delay.count, 0)))
    sent = [acting[:, :, age : age + mission.ticks] for age in range(delay.count + 1)]
    inner = [delay.advance(x[:, :, :-1], sent, mission.dt * k / substeps) for k in range(1, substeps)]
    dense = np.stack([x[:, :, :-1], *inner], axis=3).reshape(*x.shape[:2], -1)
    return np.concatenate([dense, x[:, :, -1:]], axis=2)
