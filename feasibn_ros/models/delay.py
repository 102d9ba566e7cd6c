"""A command acts a delay after it is sent, and the input then follows it with a lag.

`pending` holds the commands that still matter, oldest first. `sent` is those followed by the new one. Times count
from the tick at which the new one is sent.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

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
        x = self.advance(x, pending, self.dead_time)
        if not self.lag:
            return x
        return self.model.step(x, _mixed(self._acting, pending)[0], self.lag)

    def advance(self, x: Array, sent: Sequence[Array], duration: float) -> Array:
        """The state `duration` later."""
        if duration < _INSTANT:
            return x
        seconds, shares = self._pieces(round(duration, 12), len(sent))
        for piece, u in zip(seconds, _mixed(shares, sent), strict=True):
            x = self.model.step(x, u, piece)
        return x

    @cached_property
    def _acting(self) -> np.ndarray:
        """Each pending command's share in the input, at the end of the dead time."""
        return self.shares(np.array([self.dead_time - 1e3 * _INSTANT, self.dead_time]), self.count)

    def shares(self, times: np.ndarray, commands: int) -> np.ndarray:
        """(intervals, commands): each command's part in the mean input between consecutive `times`."""
        onsets = self.dead_time + (np.arange(1, commands) - self.count) * self.dt
        delivered = step_integral(times[:, None] - onsets, self.lag)
        risen = np.diff(delivered, axis=0) / np.diff(times)[:, None]
        return -np.diff(risen, axis=1, prepend=1.0, append=0.0)

    def _split(self, duration: float, commands: int) -> tuple[list[float], np.ndarray | list[int]]:
        """Stretches over which the input may be held at its mean: a command's, or half of one under a lag."""
        step = self.dt / 2 if self.lag else self.dt
        onsets = np.arange(self.dead_time % step, duration - _INSTANT, step)
        times = np.array([0.0, *onsets[onsets > _INSTANT], duration])
        shares = self.shares(times, commands)
        return np.diff(times).tolist(), shares if self.lag else shares.argmax(axis=1).tolist()


def _mixed(shares: np.ndarray | list[int], commands: Sequence[Array]) -> Sequence[Array]:
    """For each row of shares, or each choice of one command, the input."""
    if isinstance(shares, list):
        return [commands[index] for index in shares]
    if type(commands[0]) is np.ndarray and commands[0].shape[1:] == (1,):  # one robot, at every tick
        return np.dot(shares, np.concatenate(commands, axis=1).T)[:, :, None]
    stacked = stack(list(commands))
    return (like(stacked, shares) @ stacked.reshape(len(commands), -1)).reshape(len(shares), *stacked.shape[1:])
