"""A command acts a delay after it is sent, and the input then follows it with a lag.

`pending` holds the commands that still matter, oldest first. `sent` is those followed by the new one. Times count
from the tick at which the new one is sent.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import Array, like, stack
from feasibn_ros.models.disturbance import Disturbance
from feasibn_ros.models.dynamics import Dynamics

LAGS_REMEMBERED = 5  # time constants, after which a command is taken to act in full
_INSTANT = 1e-9  # s


def step_integral(age: np.ndarray, lag: float) -> np.ndarray:
    """∫w dt over the `age` seconds since a unit step in u, where lag·ẇ = u - w."""
    age = np.maximum(age, 0.0)
    return age + lag * np.expm1(-age / lag) if lag else age


class Delay:
    def __init__(self, model: Dynamics, disturbance: Disturbance, dt: float) -> None:
        self.model = model
        self.dt = dt
        self.dead_time = disturbance.delay
        self.lag = disturbance.lag
        self.seconds = self.dead_time + self.lag  # by which the motion trails the commands
        self.count = math.ceil((self.dead_time + LAGS_REMEMBERED * self.lag) / dt - _INSTANT)
        self._pieces = lru_cache(maxsize=64)(self._split)

    def __reduce__(self) -> tuple[type, tuple[Dynamics, Disturbance, float]]:
        return Delay, (self.model, Disturbance(delay=self.dead_time, lag=self.lag), self.dt)

    def predict(self, x: Array, pending: Sequence[Array]) -> Array:
        """The state on which a command sent now acts as if there were neither delay nor lag.

        If ẏ = w and lag·ẇ = u - w, then d(y + lag·w)/dt = u. So after the delay it coasts for one lag on the input w.
        """
        return self._driven(x, pending, *self._pieces(self.dead_time, len(pending), True)) if self.seconds else x

    def advance(self, x: Array, sent: Sequence[Array], duration: float) -> Array:
        """The state `duration` later."""
        if duration < _INSTANT:
            return x
        return self._driven(x, sent, *self._pieces(round(float(duration), 12), len(sent), False))

    def _driven(self, x: Array, commands: Sequence[Array], seconds: np.ndarray, shares: np.ndarray) -> Array:
        if type(x) is np.ndarray and x.ndim == 2:
            none = np.empty((len(commands[0]), x.shape[1], 0))
            return self.model.steps(x, kernels.mix_commands(commands, none, shares), seconds)
        stacked = stack(list(commands))
        mixed = (like(stacked, shares) @ stacked.reshape(len(commands), -1)).reshape(len(shares), *stacked.shape[1:])
        for duration, u in zip(seconds.tolist(), mixed, strict=True):
            x = self.model.step(x, u, duration)
        return x

    def shares(self, times: np.ndarray, commands: int) -> np.ndarray:
        """(intervals, commands): each command's part in the mean input between consecutive `times`."""
        onsets = self.dead_time + (np.arange(1, commands) - self.count) * self.dt
        delivered = step_integral(times[:, None] - onsets, self.lag)
        risen = np.diff(delivered, axis=0) / np.diff(times)[:, None]
        return -np.diff(risen, axis=1, prepend=1.0, append=0.0)

    def _split(self, duration: float, commands: int, coasts: bool) -> tuple[np.ndarray, np.ndarray]:
        """Stretches over which the input may be held at its mean: a command's, or half of one under a lag.

        If it `coasts`, one more follows, in which the input at their end is held for a lag.
        """
        step = self.dt / 2 if self.lag else self.dt
        onsets = np.arange(self.dead_time % step, duration - _INSTANT, step)
        times = np.array([0.0, *onsets[onsets > _INSTANT], duration] if duration >= _INSTANT else [0.0])
        seconds, shares = np.diff(times), self.shares(times, commands)
        if coasts and self.lag:
            acting = self.shares(np.array([duration - 1e3 * _INSTANT, duration]), commands)
            return np.append(seconds, self.lag), np.vstack([shares, acting])
        return seconds, shares if self.lag else shares.round()
