"""Compares the commands with the measured pose, to notice a base that is slower or later than the mission says.

A bank of imagined bases is sent the same commands. Each differs from the declared one in one key, and has its gain
fitted by least squares. Speeds are not used, since many bases report them averaged.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros.mission.mission import Mission

_EXCESSES = np.array([0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7])  # s over the declared delay or lag
_TOLERATED = 0.06  # s over the declared delay; a motor's own ramp takes about that
_ALPHA_SHARES = np.array([0.65, 0.5, 0.35, 0.25])  # of the declared alpha
_ALPHAS = np.array([4.0, 3.0, 2.0, 1.4, 1.0, 0.6])  # rad/s², where none is declared
_TOLERATED_GAIN = 0.85  # of the least that is declared
_MOST_GAIN = 1.3  # of the most; a stronger base is not what this looks for
_DEAD_BANDS = (0.0, 0.5, 1.0, 1.5)  # of a usual one
_USUAL_BAND = {"turning": 0.2, "driving": 0.04}  # rad/s and m/s
_LEAST_NOISE = {"turning": 0.008, "driving": 0.003}  # rad and m that any base misses its model by
_WINDOW = 1.0  # s over which motion is compared; slower differences are drift
_MEMORY = 15.0  # s over which evidence fades
_EVIDENCE = 60.0  # noise variances by which another base must fit better
_CLEARLY = 0.6  # of the declared base's misfit, that the other may leave
_JUMP_STEPS = 3.0  # of the fastest command; a longer move is a push, or a localiser's jump
_JUMP_MORE = 0.05  # m or rad
_JUMP_SIGMAS = 6
_PACES = (0.4, 0.8)


class Mismatch(NamedTuple):
    key: str
    measured: float
    declared: float

    @property
    def reason(self) -> str:
        declared = f"{self.declared:g}" if math.isfinite(self.declared) else "no limit"
        return f"the base is not as declared: {self.key} measures about {self.measured:.2f}, against {declared}"


class _Base(NamedTuple):
    key: str  # empty for one that is within the declared bounds
    delay: float
    lag: float
    alpha: float
    band: float


def _bases(mission: Mission, motion: str) -> list[_Base]:
    delay, lag = mission.disturbance.delay, mission.disturbance.lag
    alpha = mission.robot.alpha if motion == "turning" else math.inf
    within = product(np.linspace(0, delay + _TOLERATED, 7), {0.0, lag / 2, lag}, {alpha, math.inf})
    kinds = [("", late, lagging, turning) for late, lagging, turning in within]
    kinds += [("disturbance.delay", delay + it, lag, math.inf) for it in _EXCESSES]
    kinds += [("disturbance.lag", delay, lag + it, math.inf) for it in _EXCESSES]
    if motion == "turning":
        slower = alpha * _ALPHA_SHARES if alpha < math.inf else _ALPHAS
        kinds += [("robot.limits.alpha", late, lag, it) for it in slower for late in {0.0, delay}]
    bands = [it * _USUAL_BAND[motion] for it in _DEAD_BANDS]
    return [_Base._make((*kind, band)) for kind, band in product(kinds, bands)]


class _Channel:
    """One commanded velocity. Arrays have an entry for each imagined base, and then one for the measurement."""

    def __init__(self, mission: Mission, motion: str, velocity: float, noise: float, integrated: bool) -> None:
        """An `integrated` velocity is the sum of accelerations, so a constant error in it says nothing."""
        self.mission, self.dt, self.integrated = mission, mission.dt, integrated
        self.bases = _bases(mission, motion)
        delay, lag, self._alpha, self._band = np.array([it[1:] for it in self.bases]).T
        self._within = np.array([not it.key for it in self.bases])
        ages = np.arange(math.ceil(delay.max() / self.dt) + 2)
        self._shares = np.maximum(1 - np.abs(ages - delay[:, None] / self.dt), 0.0)
        self._kept = np.exp(-self.dt / np.maximum(lag, 1e-9))
        self._mean_kept = lag / self.dt * (1 - self._kept)
        self._commands = np.full(len(ages), velocity)
        self._limited = self._lagged = np.full(len(self.bases), velocity)
        self._drift = np.full(len(self.bases) + 1, velocity * self.dt)
        self._travel = np.zeros(len(self.bases) + 1)
        self._squares, self._products = np.zeros((2, len(self.bases) + 1))
        self._variance = noise**2 + _LEAST_NOISE[motion] ** 2

    def update(self, command: float, moved: float | None) -> None:
        """The mean velocity that was commanded for the last tick, and how far the base went, if that is known."""
        self._commands = np.concatenate([[command], self._commands[:-1]])
        steps = self._imagined_steps()
        jump = _JUMP_STEPS * np.abs(self._commands).max() * self.dt + _JUMP_MORE + _JUMP_SIGMAS * self._variance**0.5
        if moved is None or abs(moved) > jump:
            return
        steps, fading = np.append(steps, moved), math.exp(-self.dt / _WINDOW)
        if self.integrated:
            self._drift += (1 - fading) * (steps - self._drift)
            steps = steps - self._drift
        self._travel = fading * self._travel + steps
        remembered = math.exp(-self.dt / _MEMORY)
        self._squares = remembered * self._squares + self._travel**2
        self._products = remembered * self._products + self._travel * self._travel[-1]

    def _imagined_steps(self) -> np.ndarray:
        acting = (self._shares * self._commands * (np.abs(self._commands) >= self._band[:, None])).sum(axis=1)
        most = self._alpha * self.dt
        change = np.minimum(np.maximum(acting - self._limited, -most), most)
        self._limited = self._limited + change
        driving = self._limited - change * np.abs(change) / most / 2
        behind, self._lagged = self._lagged - driving, driving + (self._lagged - driving) * self._kept
        return (driving + behind * self._mean_kept) * self.dt

    def mismatch(self) -> tuple[float, Mismatch] | None:
        """With the weight of the evidence."""
        disturbance = self.mission.disturbance
        squares, products, total = self._squares[:-1], self._products[:-1], self._squares[-1]

        def misfits(gains: np.ndarray) -> np.ndarray:
            return total - 2 * gains * products + gains**2 * squares

        weakest = _TOLERATED_GAIN * disturbance.input_gain[0]
        fitted = np.clip(products / (squares + 1e-12), 0.0, _MOST_GAIN * disturbance.input_gain[1])
        allowed = misfits(np.maximum(fitted, weakest))
        declared = allowed[self._within].min()
        others = np.where(self._within, misfits(fitted), allowed)
        best = int(others.argmin())
        evidence = (declared - others[best]) / self._variance
        if evidence < _EVIDENCE or others[best] > _CLEARLY * declared:
            return None
        base = self.bases[best]
        return evidence, {
            "": Mismatch("disturbance.input_gain", float(fitted[best]), disturbance.input_gain[0]),
            "disturbance.delay": Mismatch(base.key, base.delay, disturbance.delay),
            "disturbance.lag": Mismatch(base.key, base.lag, disturbance.lag),
            "robot.limits.alpha": Mismatch(base.key, base.alpha, self.mission.robot.alpha),
        }[base.key]


class BaseCheck:
    """For the built-in models. Once it has found a mismatch, the run keeps one."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.mismatch: Mismatch | None = None
        self._channels: list[_Channel] = []
        self._x = self._velocities = np.empty(0)

    @property
    def pace(self) -> float:
        """The share of its speeds at which this base stops about as soon as the declared one would."""
        if not (found := self.mismatch):
            return 1.0
        if found.key in ("disturbance.delay", "disturbance.lag"):
            reaction = self.mission.disturbance.lateness + self.mission.dt
            return float(np.clip(reaction / (reaction + found.measured - found.declared), *_PACES))
        return float(np.clip(found.measured / found.declared, *_PACES))

    def update(self, x: np.ndarray, u: np.ndarray, elapsed: float) -> None:
        """`x` is the measured state, and `u` the command that was sent `elapsed` seconds before."""
        model, dt = self.mission.model, self.mission.dt
        if not model.velocities:
            return
        before, self._x = self._x, x
        if not self._channels:
            self._begin(x, u)
            return
        integrated = np.array([it.integrated for it in self._channels])
        commanded = np.where(integrated, self._velocities + u * dt / 2, u)
        self._velocities = self._velocities + u * dt
        moves = x[:2] - before[:2]
        if model.heading:
            turn = math.remainder(x[2] - before[2], 2 * math.pi)
            moves = np.array([turn, moves @ [math.cos(x[2] - turn / 2), math.sin(x[2] - turn / 2)]])
        for channel, command, moved in zip(self._channels, commanded, moves, strict=True):
            channel.update(command, moved * dt / elapsed if abs(elapsed - dt) < dt / 2 else None)
        if findings := [found for it in self._channels if (found := it.mismatch())]:
            self.mismatch = max(findings)[1]

    def _begin(self, x: np.ndarray, u: np.ndarray) -> None:
        mission, noise = self.mission, self.mission.disturbance
        integrated = mission.model.order > 1
        position = math.hypot(noise.position_noise, noise.position_bias)
        if mission.model.heading:
            self._velocities = np.array([u[0], x[3]])
            turning = _Channel(mission, "turning", u[0], math.hypot(noise.heading_noise, noise.heading_bias), False)
            self._channels = [turning, _Channel(mission, "driving", x[3], position, True)]
        else:
            self._velocities = x[2:] if integrated else u
            self._channels = [_Channel(mission, "driving", it, position, integrated) for it in self._velocities]
