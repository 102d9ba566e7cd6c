"""Closed-loop runs of a law under the mission's disturbance, all in one batch."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, like
from feasibn_ros.control.delay import Delay
from feasibn_ros.control.run import Run, Tick
from feasibn_ros.mission.mission import Mission


class Draw(NamedTuple):
    """Everything random about a batch of runs."""

    starts: np.ndarray  # (states, runs)
    noise: np.ndarray  # (ticks, states, runs)
    gains: np.ndarray  # (inputs, runs)
    pushes: np.ndarray | None = None  # (states, runs), added to the state halfway through

    @classmethod
    def random(cls, mission: Mission, runs: int, rng: np.random.Generator, stretch: float = 1.0) -> "Draw":
        starts, shape = mission.draw_starts(runs, rng, stretch), (mission.ticks, len(mission.noise), runs)
        noise = rng.normal(size=shape) * mission.noise[:, None] if mission.noise.any() else np.broadcast_to(0.0, shape)
        return cls(starts, noise, rng.uniform(*mission.disturbance.input_gain, (len(mission.model.inputs), runs)))


class Transition(NamedTuple):
    x: Array  # the true state at the tick
    sent: list[Array]  # the pending inputs, then the new one
    tick: Tick
    after: Array
    run: Run


def transitions(mission: Mission, begin: Callable[[Array], Run], draw: Draw, template: Array) -> Iterator[Transition]:
    """`begin` starts the runs from their first measurement. `template` says whether they are in NumPy or torch."""
    x, gains = like(template, draw.starts), like(template, draw.gains)
    run = begin(x + like(template, draw.noise[0].copy()))
    for index in range(mission.ticks):
        pending = run.pending
        tick = run.step(x + like(template, draw.noise[index].copy()), index * mission.dt)
        sent = [*pending, tick.u]
        after = run.law.delay.advance(x, [gains * u for u in sent[:2]], mission.dt)
        yield Transition(x, sent, tick, after, run)
        x = after if draw.pushes is None or index != mission.ticks // 2 else after + like(template, draw.pushes)


def between_ticks(mission: Mission, x: np.ndarray, u: np.ndarray, gains: np.ndarray, substeps: int) -> np.ndarray:
    """(states, runs, ticks·substeps + 1) from (states, runs, ticks + 1) states and (inputs, runs, ticks) inputs."""
    delay = Delay(mission)
    acting = np.pad(u * gains[:, :, None], ((0, 0), (0, 0), (delay.count, 1)))
    sent = [acting[:, :, age : age + mission.ticks] for age in (0, 1)]
    inner = [delay.advance(x[:, :, :-1], sent, mission.dt * k / substeps) for k in range(1, substeps)]
    dense = np.stack([x[:, :, :-1], *inner], axis=3).reshape(*x.shape[:2], -1)
    return np.concatenate([dense, x[:, :, -1:]], axis=2)
