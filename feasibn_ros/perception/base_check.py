"""Compares the commands with the measured pose, to notice a base that is slower or later than the mission says.

A bank of imagined bases is sent the same commands. Each differs from the declared one in one key, and has its gain
fitted by least squares. Speeds are not fitted, since many bases report them averaged. A base that is held, or is
knocked, says nothing about how it follows, and a finding is withdrawn once the declared base fits clearly better.
"""

import math
from collections import deque
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.base_bank import Bank, imagined_bases

_TOLERATED_GAIN = 0.85  # of the least that is declared
_MOST_GAIN = 1.3  # of the most; a stronger base is not what this looks for
_LEAST_NOISE = {"turning": 0.008, "driving": 0.003}  # rad and m that any base misses its model by
_WINDOW = 1.0  # s over which motion is compared; slower differences are drift
_FIT_PERIOD = 0.4  # s. Evidence takes seconds to gather, so it is not weighed in every tick.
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


class _Channel:
    """One commanded velocity. Arrays have an entry for each imagined base, and then one for the measurement."""

    def __init__(self, robot: Robot, motion: str, velocity: float, noise: float, integrated: bool) -> None:
        """An `integrated` velocity is the sum of accelerations, so a constant error in it says nothing."""
        self.robot, self.dt, self.integrated = robot, robot.dt, integrated
        self.shortfall = _HELD_SHORTFALL[motion] + _JUMP_SIGMAS * noise
        self.bases = imagined_bases(robot, motion)
        self._bank = Bank.of(self.bases, self.dt)
        self._within = np.array([not it.key for it in self.bases])
        self._commands = np.full(self._bank.shares.shape[1], velocity)
        self._velocity = velocity  # that the commands add up to
        self._limited = self._lagged = np.full(len(self.bases), velocity)
        self._drift = np.full(len(self.bases) + 1, velocity * self.dt)
        self._travel = np.zeros(len(self.bases) + 1)
        self._steps = self._drift[:-1].copy()  # of the imagined bases, in the last tick
        self._kept_sums = np.exp(-self.dt / np.array([[_MEMORY], [_RECENT]]))
        self._squares, self._products = np.zeros((2, 2, len(self.bases) + 1))  # over each of those two memories
        self._gain_range = tuple(np.multiply((_TOLERATED_GAIN, _MOST_GAIN), robot.disturbance.input_gain).tolist())
        self._variance = noise**2 + _LEAST_NOISE[motion] ** 2
        self._unread: list[tuple[float, float | None]] = []

    def update(self, command: float, moved: float | None) -> None:
        """The last tick's input, and how far the base went, if that is known."""
        self._unread.append((command, moved))

    def catch_up(self) -> None:
        for command, moved in self._unread:
            self._follow(command, moved)
        self._unread.clear()

    def _follow(self, command: float, moved: float | None) -> None:
        if self.integrated:  # What counts is the mean velocity that it asks for.
            command, self._velocity = self._velocity + command * self.dt / 2, self._velocity + command * self.dt
        self._commands[1:], self._commands[0] = self._commands[:-1], command
        self._steps, self._limited, self._lagged = kernels.follow_commands(
            self._bank, self._commands, self._limited, self._lagged, self.dt
        )
        jump = (
            _JUMP_STEPS * max(map(abs, self._commands.tolist())) * self.dt
            + _JUMP_MORE
            + _JUMP_SIGMAS * self._variance**0.5
        )
        if moved is None or abs(moved) > jump:
            return
        steps, fading = np.concatenate([self._steps, [moved]]), math.exp(-self.dt / _WINDOW)
        if self.integrated:
            self._drift += (1 - fading) * (steps - self._drift)
            steps = steps - self._drift
        self._travel = fading * self._travel + steps
        self._squares = self._kept_sums * self._squares + self._travel**2
        self._products = self._kept_sums * self._products + self._travel * self._travel[-1]

    def forget(self, velocity: float) -> None:
        """Compare the motions from now on, when the base has this velocity."""
        self.catch_up()
        self._drift = np.append(self._steps, velocity * self.dt)
        self._travel, self._squares, self._products = 0 * self._travel, 0 * self._squares, 0 * self._products

    def _fit(self, memory: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each base's best gain, its misfit with that, and with the best that is not clearly weaker than declared."""
        return kernels.fit_gains(self._squares[memory], self._products[memory], *self._gain_range)

    def _is_clearly_below(self, misfit: float, other: float) -> bool:
        return other - misfit > _EVIDENCE * self._variance and misfit < _CLEARLY * other

    def finding(self) -> "_Finding | None":
        disturbance = self.robot.disturbance
        gains, misfits, strong_misfits = self._fit(_LASTING)
        declared = strong_misfits[self._within].min()
        if declared <= _EVIDENCE * self._variance:
            return None
        misfits = np.where(self._within, misfits, strong_misfits)
        best = int(misfits.argmin())
        if not self._is_clearly_below(misfits[best], declared):
            return None
        base = self.bases[best]
        mismatch = {
            "": Mismatch("disturbance.input_gain", float(gains[best]), disturbance.input_gain[0]),
            "disturbance.delay": Mismatch(base.key, base.delay, disturbance.delay),
            "disturbance.lag": Mismatch(base.key, base.lag, disturbance.lag),
            "robot.limits.alpha": Mismatch(base.key, base.alpha, self.robot.alpha),
        }[base.key]
        return _Finding((declared - misfits[best]) / self._variance, mismatch, self, best, float(gains[best]))

    def disproves(self, finding: "_Finding") -> bool:
        """Whether of late the declared base fits clearly better than the one that was found."""
        misfits, base = self._fit(_LATELY)[2], finding.base
        squares, products, gain = self._squares[_LATELY], self._products[_LATELY], finding.gain
        with_that_gain = squares[-1] - 2 * gain * products[base] + gain**2 * squares[base]
        found = with_that_gain if self._within[base] else misfits[base]
        return self._is_clearly_below(misfits[self._within].min(), found)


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
        self._since_fit = 0.0  # s
        self._recovery = 0.0  # s of it that are left
        self._x: list[float] | None = None  # the last measurement, unless it was lost
        ticks = math.ceil(_WINDOW / robot.dt)
        self._commands: deque[list[float]] = deque(maxlen=ticks + round(robot.disturbance.lateness / robot.dt))
        self._motion: deque[tuple[list[float], list[float]]] = deque(maxlen=ticks)  # first speeds, and moves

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

    def update(self, state: np.ndarray | None, command: np.ndarray, elapsed: float) -> None:
        """The measured `state` is None if it was lost. The `command` was sent `elapsed` s before."""
        if not self.robot.model.velocities:
            return
        dt, x, u = self.robot.dt, None if state is None else state.tolist(), command.tolist()
        before, self._x = self._x, x
        if not self._channels:
            if x is not None:
                self._begin(x, u)
            return
        self._commands.append(u)
        if x is None or before is None or abs(elapsed - dt) >= dt / 2:
            self._motion.clear()
            for channel, sent in zip(self._channels, u, strict=True):
                channel.update(sent, None)
                channel.catch_up()
            return
        moves = [it * dt / elapsed for it in self._moves(before, x)]
        self._motion.append((self._speeds(before), moves))
        for channel, sent, moved in zip(self._channels, u, moves, strict=True):
            channel.update(sent, moved)
        self._since_fit += dt
        if is_due := self._since_fit > _FIT_PERIOD - dt / 2:
            self._since_fit = 0.0
        self.is_held = self._stands_still()
        if self.is_held or self._is_knocked(before, x):
            self._recovery = _RECOVERY
            self._finding = self._finding if self._found_for > _ONSET else None
        self._judge(x, is_due)

    def _judge(self, x: list[float], is_due: bool) -> None:
        dt, found = self.robot.dt, self._finding
        for channel in self._channels if is_due else ():
            channel.catch_up()
        if is_due and found and found.channel.disproves(found):
            self._finding, self._recovery = None, max(self._recovery, dt)
        if self._recovery > 0:
            self._recovery -= dt
            for channel, speed in zip(self._channels, self._speeds(x), strict=True):
                channel.forget(speed)
        elif is_due and (findings := [found for it in self._channels if (found := it.finding())]):
            self._finding = max(findings, key=lambda it: it.evidence)
        self._found_for = self._found_for + dt if self._finding else 0.0

    def _speeds(self, x: list[float]) -> list[float]:
        """Of each channel; 0 for one whose velocity is no state."""
        return [speed * it.integrated for speed, it in zip(x[-2:], self._channels, strict=True)]

    def _moves(self, before: list[float], x: list[float]) -> tuple[float, float]:
        east, north = x[0] - before[0], x[1] - before[1]
        if not self.robot.model.heading:
            return east, north
        turn = math.remainder(x[2] - before[2], 2 * math.pi)
        return turn, east * math.cos(x[2] - turn / 2) + north * math.sin(x[2] - turn / 2)

    def _is_knocked(self, before: list[float], x: list[float]) -> bool:
        robot, noise = self.robot, 2 * _JUMP_SIGMAS * self.robot.disturbance.speed_noise
        changes = zip(self._speeds(before), self._speeds(x), robot.input_scale.ravel().tolist(), strict=True)
        return any(abs(last - first) > _KNOCK * limit * robot.dt + noise for first, last, limit in changes)

    def _stands_still(self) -> bool:
        """Whether, over the last _WINDOW, it has made next to none of a motion that it was told to."""
        ticks = len(self._motion)
        if ticks != self._motion.maxlen or len(self._commands) != self._commands.maxlen:
            return False
        # Commands may act sooner than declared, and a lag spreads each over several ticks.
        alignments = range(len(self._commands) - ticks + 1)
        for index, channel in enumerate(self._channels):
            moved = max(map(abs, accumulate([moves[index] for _, moves in self._motion])))
            least_missed = max(moved / _HELD_SHARE, moved + channel.shortfall)
            if all(self._commanded(index, first) > least_missed for first in alignments):
                return True
        return False

    def _commanded(self, index: int, first: int) -> float:
        """How far a window's worth of commands, from the `first` on, would take that channel."""
        dt, velocities = self.robot.dt, [it[index] for it in self._commands][first : first + len(self._motion)]
        if self._channels[index].integrated:
            ends = accumulate((it * dt for it in velocities), initial=self._motion[0][0][index])
            velocities = [(before + after) / 2 for before, after in pairwise(ends)]
        return dt * max(map(abs, accumulate(velocities)))

    def _begin(self, x: list[float], u: list[float]) -> None:
        robot, noise = self.robot, self.robot.disturbance
        integrated = robot.model.order > 1
        position = math.hypot(noise.position_noise, noise.position_bias)
        if robot.model.heading:
            turning = _Channel(robot, "turning", u[0], math.hypot(noise.heading_noise, noise.heading_bias), False)
            self._channels = [turning, _Channel(robot, "driving", x[3], position, True)]
        else:
            velocities = x[2:] if integrated else u
            self._channels = [_Channel(robot, "driving", it, position, integrated) for it in velocities]
