"""Compares the commands with the measured pose, to notice a base that is slower or later than the mission says.

A bank of imagined bases is sent the same commands. Each differs from the declared one in one key, and has its gain
fitted by least squares. Speeds are not fitted, since many bases report them averaged. A base that is held, or is
knocked, says nothing about how it follows, and a finding is withdrawn once the declared base fits clearly better.
"""

import math
from collections import deque
from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros.models.robot import Robot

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
_RECENT = 1.5  # s over which the evidence for withdrawing a finding fades
_EVIDENCE = 60.0  # noise variances by which another base must fit better
_CLEARLY = 0.6  # of the declared base's misfit, that the other may leave
_JUMP_STEPS = 3.0  # of the fastest command; a longer move is a push, or a localiser's jump
_JUMP_MORE = 0.05  # m or rad
_JUMP_SIGMAS = 6
_PACES = (0.4, 0.8)
_LASTING, _LATELY = 0, 1  # the two memories
_HELD_SHARE = 0.2  # of the commanded motion, below which the base is held
_HELD_SHORTFALL = {"turning": 0.4, "driving": 0.1}  # rad and m that it must also miss within _WINDOW, besides the noise
_KNOCK = 2.5  # ticks at full acceleration; a greater change of speed within one did not come from the motors
_RECOVERY = 1.5  # s after either, in which nothing is learned
_ONSET = 2.5  # s before either was noticed, within which a finding was its doing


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


def _bases(robot: Robot, motion: str) -> list[_Base]:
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
    return [_Base._make((*kind, band)) for kind, band in product(kinds, bands)]


class _Channel:
    """One commanded velocity. Arrays have an entry for each imagined base, and then one for the measurement."""

    def __init__(self, robot: Robot, motion: str, velocity: float, noise: float, integrated: bool) -> None:
        """An `integrated` velocity is the sum of accelerations, so a constant error in it says nothing."""
        self.robot, self.dt, self.integrated = robot, robot.dt, integrated
        self.shortfall = _HELD_SHORTFALL[motion] + _JUMP_SIGMAS * noise
        self.bases = _bases(robot, motion)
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
        self._steps = self._drift[:-1].copy()  # of the imagined bases, in the last tick
        self._kept_sums = np.exp(-self.dt / np.array([[_MEMORY], [_RECENT]]))
        self._squares, self._products = np.zeros((2, 2, len(self.bases) + 1))  # over each of those two memories
        self._variance = noise**2 + _LEAST_NOISE[motion] ** 2

    def update(self, command: float, moved: float | None) -> None:
        """The mean velocity that was commanded for the last tick, and how far the base went, if that is known."""
        self._commands = np.concatenate([[command], self._commands[:-1]])
        self._steps = steps = self._imagined_steps()
        jump = _JUMP_STEPS * np.abs(self._commands).max() * self.dt + _JUMP_MORE + _JUMP_SIGMAS * self._variance**0.5
        if moved is None or abs(moved) > jump:
            return
        steps, fading = np.append(steps, moved), math.exp(-self.dt / _WINDOW)
        if self.integrated:
            self._drift += (1 - fading) * (steps - self._drift)
            steps = steps - self._drift
        self._travel = fading * self._travel + steps
        self._squares = self._kept_sums * self._squares + self._travel**2
        self._products = self._kept_sums * self._products + self._travel * self._travel[-1]

    def forget(self, velocity: float) -> None:
        """Compare the motions from now on, when the base has this velocity."""
        self._drift = np.append(self._steps, velocity * self.dt)
        self._travel, self._squares, self._products = 0 * self._travel, 0 * self._squares, 0 * self._products

    def _imagined_steps(self) -> np.ndarray:
        acting = (self._shares * self._commands * (np.abs(self._commands) >= self._band[:, None])).sum(axis=1)
        most = self._alpha * self.dt
        change = np.minimum(np.maximum(acting - self._limited, -most), most)
        self._limited = self._limited + change
        driving = self._limited - change * np.abs(change) / most / 2
        behind, self._lagged = self._lagged - driving, driving + (self._lagged - driving) * self._kept
        return (driving + behind * self._mean_kept) * self.dt

    def _misfits(self, memory: int, gains: np.ndarray | float) -> np.ndarray:
        squares, products = self._squares[memory], self._products[memory]
        return squares[-1] - 2 * gains * products[:-1] + gains**2 * squares[:-1]

    def _gains(self, memory: int) -> tuple[np.ndarray, np.ndarray]:
        """The one that fits each base best, and the best that is not clearly weaker than declared."""
        least, most = self.robot.disturbance.input_gain
        fitted = np.clip(self._products[memory, :-1] / (self._squares[memory, :-1] + 1e-12), 0.0, _MOST_GAIN * most)
        return fitted, np.maximum(fitted, _TOLERATED_GAIN * least)

    def _is_clearly_below(self, misfit: float, other: float) -> bool:
        return other - misfit > _EVIDENCE * self._variance and misfit < _CLEARLY * other

    def finding(self) -> "_Finding | None":
        disturbance = self.robot.disturbance
        fitted, allowed = self._gains(_LASTING)
        declared = self._misfits(_LASTING, allowed)[self._within].min()
        gains = np.where(self._within, fitted, allowed)
        misfits = self._misfits(_LASTING, gains)
        best = int(misfits.argmin())
        if not self._is_clearly_below(misfits[best], declared):
            return None
        base = self.bases[best]
        mismatch = {
            "": Mismatch("disturbance.input_gain", float(fitted[best]), disturbance.input_gain[0]),
            "disturbance.delay": Mismatch(base.key, base.delay, disturbance.delay),
            "disturbance.lag": Mismatch(base.key, base.lag, disturbance.lag),
            "robot.limits.alpha": Mismatch(base.key, base.alpha, self.robot.alpha),
        }[base.key]
        return _Finding((declared - misfits[best]) / self._variance, mismatch, self, best, float(gains[best]))

    def disproves(self, finding: "_Finding") -> bool:
        """Whether of late the declared base fits clearly better than the one that was found."""
        allowed = self._gains(_LATELY)[1]
        declared = self._misfits(_LATELY, allowed)[self._within].min()
        gains = finding.gain if self._within[finding.base] else allowed
        return self._is_clearly_below(declared, self._misfits(_LATELY, gains)[finding.base])


class _Finding(NamedTuple):
    evidence: float  # in noise variances
    mismatch: Mismatch
    channel: _Channel
    base: int  # the imagined one that fits
    gain: float


class BaseCheck:
    """For the built-in models."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.is_held = False
        self._channels: list[_Channel] = []
        self._finding: _Finding | None = None
        self._found_for = 0.0  # s
        self._recovery = 0.0  # s of it that are left
        self._x: np.ndarray | None = None  # the last measurement, unless it was lost
        self._velocities = np.empty(0)  # that the commands add up to
        ticks = math.ceil(_WINDOW / robot.dt)
        self._commands: deque[np.ndarray] = deque(maxlen=ticks + round(robot.disturbance.lateness / robot.dt))
        self._motion: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=ticks)  # each tick's first speeds, and moves

    @property
    def mismatch(self) -> Mismatch | None:
        return self._finding.mismatch if self._finding else None

    @property
    def complaint(self) -> str:
        if self.is_held:
            return "the base does not follow its commands; is it held, or its emergency stop pressed?"
        return self.mismatch.reason if self.mismatch else ""

    @property
    def pace(self) -> float:
        """The share of its speeds at which this base stops about as soon as the declared one would."""
        if not (found := self.mismatch):
            return 1.0
        if found.key in ("disturbance.delay", "disturbance.lag"):
            reaction = self.robot.reaction_time
            return float(np.clip(reaction / (reaction + found.measured - found.declared), *_PACES))
        return float(np.clip(found.measured / found.declared, *_PACES))

    def update(self, x: np.ndarray | None, u: np.ndarray, elapsed: float) -> None:
        """`x` is the measured state, or None if it was lost. `u` is the command that was sent `elapsed` s before."""
        dt = self.robot.dt
        if not self.robot.model.velocities:
            return
        before, self._x = self._x, x
        if not self._channels:
            if x is not None:
                self._begin(x, u)
            return
        commanded = np.where(self._integrated, self._velocities + u * dt / 2, u)
        self._velocities = self._velocities + u * dt
        self._commands.append(u)
        if x is None or before is None or abs(elapsed - dt) >= dt / 2:
            self._motion.clear()
            for channel, command in zip(self._channels, commanded, strict=True):
                channel.update(command, None)
            return
        moves = self._moves(before, x) * dt / elapsed
        self._motion.append((self._speeds(before), moves))
        for channel, command, moved in zip(self._channels, commanded, moves, strict=True):
            channel.update(command, moved)
        self.is_held = self._stands_still()
        if self.is_held or self._is_knocked(before, x):
            self._recovery = _RECOVERY
            self._finding = self._finding if self._found_for > _ONSET else None
        self._judge(x)

    def _judge(self, x: np.ndarray) -> None:
        dt, found = self.robot.dt, self._finding
        if found and found.channel.disproves(found):
            self._finding, self._recovery = None, max(self._recovery, dt)
        if self._recovery > 0:
            self._recovery -= dt
            for channel, speed in zip(self._channels, self._speeds(x), strict=True):
                channel.forget(speed)
        elif findings := [found for it in self._channels if (found := it.finding())]:
            self._finding = max(findings, key=lambda it: it.evidence)
        self._found_for = self._found_for + dt if self._finding else 0.0

    @property
    def _integrated(self) -> np.ndarray:
        return np.array([it.integrated for it in self._channels])

    def _speeds(self, x: np.ndarray) -> np.ndarray:
        """Of each channel; 0 for one whose velocity is no state."""
        return np.where(self._integrated, x[-2:], 0.0)

    def _moves(self, before: np.ndarray, x: np.ndarray) -> np.ndarray:
        moves = x[:2] - before[:2]
        if not self.robot.model.heading:
            return moves
        turn = math.remainder(x[2] - before[2], 2 * math.pi)
        return np.array([turn, moves @ [math.cos(x[2] - turn / 2), math.sin(x[2] - turn / 2)]])

    def _is_knocked(self, before: np.ndarray, x: np.ndarray) -> bool:
        robot = self.robot
        most = _KNOCK * robot.input_scale[:, 0] * robot.dt + 2 * _JUMP_SIGMAS * robot.disturbance.speed_noise
        return bool((np.abs(self._speeds(x) - self._speeds(before)) > most).any())

    def _stands_still(self) -> bool:
        """Whether, over the last _WINDOW, it has made next to none of a motion that it was told to."""
        ticks, dt = len(self._motion), self.robot.dt
        if ticks != self._motion.maxlen or len(self._commands) != self._commands.maxlen:
            return False
        acting = np.array(self._commands)[:ticks]
        velocities = np.where(self._integrated, self._motion[0][0] + dt * (np.cumsum(acting, 0) - acting / 2), acting)
        commanded = np.abs(np.cumsum(velocities * dt, axis=0)).max(axis=0)
        moved = np.abs(np.cumsum([it for _, it in self._motion], axis=0)).max(axis=0)
        shortfall = [it.shortfall for it in self._channels]
        return bool(((moved < _HELD_SHARE * commanded) & (commanded - moved > shortfall)).any())

    def _begin(self, x: np.ndarray, u: np.ndarray) -> None:
        robot, noise = self.robot, self.robot.disturbance
        integrated = robot.model.order > 1
        position = math.hypot(noise.position_noise, noise.position_bias)
        if robot.model.heading:
            self._velocities = np.array([u[0], x[3]])
            turning = _Channel(robot, "turning", u[0], math.hypot(noise.heading_noise, noise.heading_bias), False)
            self._channels = [turning, _Channel(robot, "driving", x[3], position, True)]
        else:
            self._velocities = x[2:] if integrated else u
            self._channels = [_Channel(robot, "driving", it, position, integrated) for it in self._velocities]
