"""Rows for the limits on inputs, on states other than the position, and on wheel speed."""

from functools import cached_property

import numpy as np

from feasibn_ros.arrays import Array, clip, like, namespace, stack
from feasibn_ros.models.robot import Robot
from feasibn_ros.safety import hocbf
from feasibn_ros.safety.qp import Rank

_RATE = 0.8  # of the multiplier with which a held input could just overshoot a limit
_SIGNS = np.array([1.0, -1.0])


class Limits:
    """Each method returns constraints gain·u + offset ≥ 0, as (inputs, runs, rows) and (runs, rows)."""

    def __init__(self, robot: Robot) -> None:
        self.robot, model = robot, robot.model
        scale = self.robot.input_scale
        self.box_gain = np.concatenate([np.diag(1 / scale[:, 0]), np.diag(-1 / scale[:, 0])], axis=1)[:, None]
        self.box_offset = (self.robot.input_limits * -_SIGNS[:, None] / scale.T).reshape(1, -1)
        self.strongest = max(1.0, robot.disturbance.input_gain[1])
        self.bounds: list[tuple[int, np.ndarray, np.ndarray]] = []
        for state, bounds in enumerate(self.robot.state_limits.T):
            if state not in model.place and np.isfinite(bounds).all():
                # A bound of 0 gets no margin, or the robot could never stand still.
                margin = np.minimum(drift_in_delay(robot, state) + robot.noise[state], 0.2 * np.abs(bounds))
                self.bounds.append((state, bounds + _SIGNS * margin, _SIGNS))
        self._drives: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.state_rows = 2 * len(self.bounds) + (6 if self.robot.track else 0)
        self.ranks = np.array([Rank.STATE_LIMIT] * self.state_rows + [Rank.INPUT_LIMIT] * self.box_offset.size)

    def box(self, x: Array, previous: np.ndarray) -> tuple[Array, Array]:
        """The input limits, and alpha's on the change from the `previous` command."""
        offset = self.box_offset.repeat(x.shape[1], axis=0)
        if self.robot.alpha < np.inf:
            low, high = np.array(self.robot.input_range(previous, self.robot.dt)) / self.robot.input_scale
            offset = np.concatenate([-low, high]).T
        return like(x, self.box_gain.repeat(x.shape[1], axis=1)), like(x, offset)

    def states(self, x: Array) -> list[tuple[Array, Array]]:
        limit = self._speed if self.robot.model.velocities else self._state
        rows = [limit(x, *bound) for bound in self.bounds]
        return [*rows, self._wheels(x)] if self.robot.track else rows

    def _state(self, x: Array, state: int, bounds: np.ndarray, signs: np.ndarray) -> tuple[Array, Array]:
        """A barrier on each side, whose multiplier lets even the strongest robot stop at the limit."""
        xp, sign = namespace(x), like(x, signs)
        motion, gain = self.robot.model.chain(x, (state,))
        psi = [(motion[0].T - like(x, bounds)) * sign, *(rate.T * sign for rate in motion[1:])]
        degree = len(motion) - 1
        last = hocbf.chain(psi, [_RATE / (self.robot.dt * self.strongest * degree**2)] * degree)[-1]
        gain = gain[0, :, :, None] * sign + 0.0 * last
        low, high = like(x, self.robot.input_limits[:, :, None, None])
        # A robot far past its limit is asked for all that its inputs can do, and no more.
        return gain, xp.maximum(last, -0.999 * xp.maximum(gain * low, gain * high).sum(0))

    def _speed(self, x: Array, state: int, bounds: np.ndarray, signs: np.ndarray) -> tuple[Array, Array]:
        """The same in closed form, for a state of a built-in model, which one input drives."""
        if state not in self._drives:
            gain = self.robot.model.chain(self.robot.operating_point[:, None], (state,))[1][0, :, :, None] * signs
            self._drives[state] = gain, -0.999 * (gain * self.robot.input_limits[:, :, None, None]).max(axis=0).sum(0)
        gain, least = self._drives[state]
        offset = (x[state][:, None] - like(x, bounds)) * like(x, _RATE / (self.robot.dt * self.strongest) * signs)
        return like(x, gain.repeat(x.shape[1], axis=1)), namespace(x).maximum(offset, like(x, least))

    @cached_property
    def _wheel_gain(self) -> tuple[float, np.ndarray]:
        """The top speed that is allowed, and the gain of the rows."""
        top = self.robot.limit("v")[1]
        top -= min(drift_in_delay(self.robot, 3), 0.2 * top)
        turn, side = np.array([1.0, -1, 1, -1, 1, -1]), np.array([1.0, 1, -1, -1, 0, 0])
        return top, -self.strongest / top * np.array([0.5 * self.robot.track * turn, self.robot.dt * side])

    def _wheels(self, x: Array) -> tuple[Array, Array]:
        """|v| + |omega|·track/2 stays within v's upper limit, now and a tick later."""
        top, gain = self._wheel_gain
        speed = clip(x[3], -top, top) / top
        offset = 1 + 1e-9 - stack([speed, speed, -speed, -speed, abs(speed), abs(speed)]).T
        return like(x, gain[:, None].repeat(x.shape[1], axis=1)), offset


def drift_in_delay(robot: Robot, state: int) -> float:
    """How far a state can stray from its prediction during the delay, when the input gain is off."""
    motion, gain = robot.model.chain(robot.operating_point[:, None], (state,))
    push = float((np.abs(gain[0]) * robot.input_scale).sum())
    return robot.disturbance.gain_error * push * robot.disturbance.lateness ** (len(motion) - 1)
