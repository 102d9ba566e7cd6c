"""Ways to come to rest, as commands. States are (states, motions), as `Delay.predict` gives them."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.models.robot import Robot

MAX_STOP = 60.0  # s; a state that takes longer to stop from is not one that the robot can be in
_AT_REST = 1e-3  # m/s
_SWERVES = np.array([0.4, -0.4, 0.9, -0.9, 1.6, -1.6])  # rad that a unicycle turns while it brakes
_SIDESTEPS = np.array([0.3, -0.3, 0.7, -0.7, 1.5, -1.5])  # of its speed, that any other robot gains sideways
_PASSES = (0.0, 0.6, -0.6, 1.4, -1.4)  # rad from its course
_PASSING_TIMES = (0.5, 1.1)  # s
_EVASIONS = np.linspace(0, 2 * np.pi, 8, endpoint=False)
_EVASION_SHARES = (0.2, 0.5, 1.0)  # of the longest evasion
_EVASION_RUN_UP = 2.0  # s of acceleration, for a robot with no limit on its speed


class StopManoeuvre(NamedTuple):
    """Steer for `velocity` until a time, and then brake. It is a batch: each field ends in an axis of motions."""

    velocity: np.ndarray
    until: np.ndarray
    evades: np.ndarray  # whether it drives on, to get away from something

    def pick(self, motions: np.ndarray | list[int] | slice) -> "StopManoeuvre":
        return StopManoeuvre(*(it[..., motions] for it in self))

    @classmethod
    def joined(cls, *stops: "StopManoeuvre") -> "StopManoeuvre":
        return cls(*(np.concatenate(it, axis=-1) for it in zip(*stops, strict=True)))


class StopLibrary:
    def __init__(self, robot: Robot) -> None:
        self.model, self.robot, self.dt = robot.model, robot, robot.dt
        self.plain = StopManoeuvre(np.zeros((len(self.model.place), 1)), np.array([-np.inf]), np.array([False]))
        axes = np.eye(len(self.model.place))
        paces = self.model.pace(self.robot.limits, robot.operating_point, axes).min(axis=1)
        self.top_speed = float(min(paces[0], _EVASION_RUN_UP * paces[min(1, len(paces) - 1)]))
        self.deceleration = float(paces[1]) if len(paces) > 1 else math.inf
        self._weakness = np.ones((len(self.model.inputs), 1))
        if self.model.heading:
            self._weakness[1] = min(robot.disturbance.input_gain[0], 1.0)
        self._braking_rates = np.abs(robot.input_limits.T) * self._weakness  # (inputs, 2): downwards, and upwards
        if self.model.heading:
            self._braking_rates[0] = min(robot.alpha, 1e9)

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return self.model.chain(x, self.model.place)[0][1]

    def others(
        self, x: np.ndarray, now: np.ndarray | float, braking: np.ndarray, evasion: np.ndarray, passing: bool = False
    ) -> StopManoeuvre:
        """Stops that curve, and then evasions. For n states, the k-th kind is the motions from k·n to (k + 1)·n.

        A plain stop brings each state to rest in `braking` seconds, and `evasion` bounds those that drive on. If
        it is `passing` someone, it may also get out of their way at its present speed before it brakes.
        """
        vx, vy = self.velocity(x)[:2]
        ahead = np.exp(1j * (x[2] if self.model.heading else np.arctan2(vy, vx)))
        if self.model.heading:
            curves = [(1e-9 * ahead * np.exp(1j * turn), braking, False) for turn in _SWERVES]
        else:
            curves = [(1j * share * (vx + 1j * vy), braking / 2, False) for share in _SIDESTEPS]
        evasions = [
            (self.top_speed * ahead * np.exp(1j * turn), share * evasion, True)
            for share, turn in product(_EVASION_SHARES, _EVASIONS)
            if evasion.any()
        ]
        passes = [
            (np.hypot(vx, vy) * ahead * np.exp(1j * turn), seconds + 0 * braking, True)
            for seconds, turn in product(_PASSING_TIMES, _PASSES)
            if passing
        ]
        velocities, seconds, evades = map(np.array, zip(*curves, *passes, *evasions, strict=True))
        velocity = np.array([velocities.real, velocities.imag, 0 * seconds])[: len(self.model.place)]
        return StopManoeuvre(velocity.reshape(len(velocity), -1), (now + seconds).ravel(), evades.repeat(x.shape[1]))

    def next_input(self, stop: StopManoeuvre, x: np.ndarray, previous: np.ndarray, now: float) -> np.ndarray:
        return self._inputs(x, previous, stop.velocity, now < stop.until)

    def braking(self, x: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """(inputs, motions, ticks) of the plain stop, at the weakest gain where the forecast counts on that."""
        if not self.model.velocities:
            return self.commands(self.plain, x, previous, 0.0)
        if self.model.order == 1:
            return np.zeros((*previous.shape, 1))
        # Each input winds one quantity down to zero at a constant rate: a speed, or the turn rate.
        left = x[-2:].copy()
        if self.model.heading:
            left[0] = previous[0]
        values, commands = kernels.wind_down(left, self._braking_rates, self.dt, MAX_STOP)
        if self.model.heading:
            commands[0] = values[0]
        return commands

    def commands(self, stop: StopManoeuvre, x: np.ndarray, previous: np.ndarray, now: np.ndarray | float) -> np.ndarray:
        """Likewise, of any stops."""
        velocities, until, _ = stop
        x = x + np.zeros(len(until))
        u = previous + np.zeros(len(until))
        commands = []
        for tick in range(math.ceil(MAX_STOP / self.dt)):
            steering = now + tick * self.dt < until
            u = self._inputs(x, u, velocities, steering, self._weakness)
            before, x = x, self.model.step(x, u, self.dt)
            commands.append(u)
            if not steering.any() and not np.abs(x - before).max() > _AT_REST * self.dt:
                break
        return np.stack([*commands, self._inputs(x, u, velocities, until == np.inf)], axis=2)

    def _inputs(
        self,
        x: np.ndarray,
        previous: np.ndarray,
        velocities: np.ndarray,
        steering: np.ndarray,
        weakness: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        u = self.model.brake(x, self.dt)
        if steering.any():
            u = np.where(steering, self.robot.steer(x, velocities, self.dt), u)
        low, high = self.robot.input_range(previous, self.dt)
        return np.minimum(np.maximum(u, low * weakness), high * weakness)
