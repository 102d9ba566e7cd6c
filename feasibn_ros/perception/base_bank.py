"""Imagined bases, to hold the real one against: those within the declared bounds, and others that break one each."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros.models.robot import Robot

_EXCESSES = np.array([0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7])  # s over the declared delay or lag
_TOLERATED = 0.06  # s over the declared delay; a motor's own ramp takes about that
_ALPHA_SHARES = np.array([0.65, 0.5, 0.35, 0.25])  # of the declared alpha
_ALPHAS = np.array([4.0, 3.0, 2.0, 1.4, 1.0, 0.6])  # rad/s², where none is declared
_DEAD_BANDS = (0.0, 0.5, 1.0, 1.5)  # of a usual one
_USUAL_BAND = {"turning": 0.2, "driving": 0.04}  # rad/s and m/s


class Base(NamedTuple):
    key: str  # empty for one that is within the declared bounds
    delay: float
    lag: float
    alpha: float
    band: float


def imagined_bases(robot: Robot, motion: str) -> list[Base]:
    delay, lag = robot.disturbance.delay, robot.disturbance.lag
    alpha = robot.alpha if motion == "turning" else math.inf
    within = product(np.linspace(0, delay + _TOLERATED, 7), {0.0, lag / 2, lag}, {alpha, math.inf})
    kinds = [("", late, lagging, turning) for late, lagging, turning in within]
    kinds += [("disturbance.delay", delay + it, lag, math.inf) for it in _EXCESSES]
    kinds += [("disturbance.lag", delay, lag + it, math.inf) for it in _EXCESSES]
    if motion == "turning":
        slower = alpha * _ALPHA_SHARES if alpha < math.inf else _ALPHAS
        kinds += [("robot.limits.alpha", late, lag, it) for it in slower for late in {0.0, delay}]
    bands = [it * _USUAL_BAND[motion] for it in _DEAD_BANDS]
    return [Base._make((*kind, band)) for kind, band in product(kinds, bands)]


class Bank(NamedTuple):
    """The same in discrete time. Each array has an entry for each base."""

    shares: np.ndarray  # (bases, ages): of each earlier command in the one that acts
    band: np.ndarray
    alpha: np.ndarray
    kept: np.ndarray  # of the gap to the command, after a tick's lag
    mean_kept: np.ndarray  # and on average over that tick

    @classmethod
    def of(cls, bases: list[Base], dt: float) -> "Bank":
        delay, lag, alpha, band = np.array([it[1:] for it in bases]).T.copy()
        ages = np.arange(math.ceil(delay.max() / dt) + 2)
        shares = np.maximum(1 - np.abs(ages - delay[:, None] / dt), 0.0)
        kept = np.exp(-dt / np.maximum(lag, 1e-9))
        return cls(shares, band, alpha, kept, lag / dt * (1 - kept))
