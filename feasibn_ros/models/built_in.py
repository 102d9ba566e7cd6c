"""The built-in models, with their derivatives and held-input steps in closed form."""

import math

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import Array, clip, like, namespace, positive_part, stack
from feasibn_ros.models.dynamics import Dynamics, Gains

_IDENTITY = np.eye(2)[:, :, None]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _integrated_inputs(x: Array, outputs: list[int], inputs: list[int]) -> tuple[list[Array], Array]:
    values = x[outputs]
    return [values, 0.0 * values], like(x, _IDENTITY[inputs])


def _integrated(first: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """`first`, and then its value after each step along the last axis."""
    return np.add.accumulate(np.concatenate([first[..., None], steps], axis=-1), axis=-1)


def _midway(values: np.ndarray) -> np.ndarray:
    return (values[..., 1:] + values[..., :-1]) / 2


class SingleIntegrator(Dynamics):
    name = "single_integrator"
    states = ("x", "y")
    inputs = velocities = ("vx", "vy")
    steering_lag = 0.5

    def chain(self, x: Array, outputs: tuple[int, ...]) -> tuple[list[Array], Array]:
        return _integrated_inputs(x, list(outputs), list(outputs))

    def step(self, x: Array, u: Array, duration: float) -> Array:
        return x + duration * u

    def sweep(self, x: np.ndarray, inputs: np.ndarray, period: float) -> np.ndarray:
        return _integrated(x, period * inputs)

    def invert(self, gain: Array, wanted: Array) -> Array:
        return wanted


class DoubleIntegrator(Dynamics):
    name = "double_integrator"
    states = ("x", "y", "vx", "vy")
    inputs = ("ax", "ay")
    velocities = ("vx", "vy")

    def chain(self, x: Array, outputs: tuple[int, ...]) -> tuple[list[Array], Array]:
        if outputs[0] >= 2:
            return _integrated_inputs(x, list(outputs), [i - 2 for i in outputs])
        axes = slice(outputs[0], outputs[-1] + 1)
        return [x[axes], x[2:][axes], 0.0 * x[axes]], like(x, _IDENTITY[axes])

    def step(self, x: Array, u: Array, duration: float) -> Array:
        return x + duration * namespace(x).concatenate([x[2:] + 0.5 * duration * u, u])

    def sweep(self, x: np.ndarray, inputs: np.ndarray, period: float) -> np.ndarray:
        velocity = _integrated(x[2:], period * inputs)
        return np.concatenate([_integrated(x[:2], period * _midway(velocity)), velocity])

    def steer(self, x: np.ndarray, velocity: np.ndarray, dt: float) -> np.ndarray:
        return (velocity - x[2:]) / dt

    def invert(self, gain: Array, wanted: Array) -> Array:
        return wanted


class Unicycle(Dynamics):
    name = "unicycle"
    states = ("x", "y", "theta", "v")
    inputs = ("omega", "a")
    heading = "theta"
    velocities = ("v",)
    steering_lag = 2.0

    def chain(self, x: Array, outputs: tuple[int, ...]) -> tuple[list[Array], Array]:
        if outputs[0] >= 2:
            return _integrated_inputs(x, list(outputs), [i - 2 for i in outputs])
        xp, axes = namespace(x), slice(outputs[0], outputs[-1] + 1)
        cos, sin = xp.cos(x[2]), xp.sin(x[2])
        vx, vy = x[3] * cos, x[3] * sin
        table = stack([vx, vy, -vy, cos, vx, sin])
        return [x[axes], table[axes], 0.0 * x[axes]], table[2:].reshape(2, 2, -1)[axes]

    def step(self, x: Array, u: Array, duration: float) -> Array:
        """Heading and speed are linear in time; Gauss's three-point rule integrates the position."""
        if type(x) is np.ndarray and x.ndim == 2 and x.shape[1:] == u.shape[1:]:
            return kernels.unicycle_steps(x, u[:, :, None], duration)
        xp, column = namespace(x), (3,) + (1,) * (x.ndim - 1)
        times = like(x, (0.5 * duration * (_NODES + 1)).reshape(column))
        theta = x[2] + times * u[0]
        travel = (x[3] + times * u[1]) * like(x, (0.5 * duration * _WEIGHTS).reshape(column))
        shift = stack([(travel * xp.cos(theta)).sum(0), (travel * xp.sin(theta)).sum(0)])
        return x + xp.concatenate([shift, duration * u])

    def steps(self, x: np.ndarray, inputs: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        return kernels.unicycle_steps(x, inputs, seconds)

    def sweep(self, x: np.ndarray, inputs: np.ndarray, period: float) -> np.ndarray:
        """By the midpoint rule, so `period` should be short."""
        return kernels.unicycle_sweep(x, inputs, period)

    def track(self, x: Array, target: Array, facing: Array, gains: Gains) -> Array:
        xp = namespace(x)
        cos, sin = xp.cos(x[2]), xp.sin(x[2])
        vx, vy = self.approach(target, x[:2], gains)
        ahead, left = vx * cos + vy * sin, vy * cos - vx * sin
        route_ahead, route_left = xp.cos(facing[0] - x[2]), xp.sin(facing[0] - x[2])
        # At rest the wanted velocity has no direction, and the route's heading takes over. A robot that is ahead of a
        # route that is about to move waits for it, and does not turn back.
        backwards = positive_part(-(ahead * route_ahead + left * route_left))
        pull = gains.rates[0] * gains.tolerance + xp.minimum(backwards, 3 * facing[2])
        bearing = xp.arctan2(left + pull * route_left, ahead + pull * route_ahead)
        turning = gains.rates[1] * bearing
        if gains.turn_braking:  # No faster than it can stop turning by the time that it faces the right way.
            turning = turning / (1 + gains.rates[1] * abs(turning) / (2 * gains.turn_braking)) ** 0.5
        omega = clip(facing[1] + turning, -gains.top_turn_rate, gains.top_turn_rate)
        speed = ahead + (target[2, 0] * cos + target[2, 1] * sin) / gains.rates[1]
        # Turning comes first: at full speed the outer wheel has nothing left to steer with.
        return stack(
            [omega, gains.rates[1] * (xp.minimum(speed, gains.top_speed - gains.turn_cost * abs(omega)) - x[3])]
        )

    def brake(self, x: np.ndarray, dt: float) -> np.ndarray:
        return np.array([np.zeros_like(x[3]), -x[3] / dt])

    def turning(self, u: np.ndarray) -> np.ndarray:
        return np.array([u[0], 0 * u[1]])

    def steering_effort(self, u: np.ndarray) -> np.ndarray:
        return u[0] ** 2

    def speed(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return x[3]

    def ground_speed(self, x: np.ndarray, u: np.ndarray) -> float:
        return abs(x.item(3))

    def fastest_approach(self, x: np.ndarray, input_scale: np.ndarray) -> list[float]:
        speed = abs(x.item(3))
        return [speed, math.hypot(speed * input_scale.item(0), input_scale.item(1))]

    def lift(self, motion: np.ndarray, facing: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        speed, acceleration = motion[1:, 0] * np.cos(facing[0]) + motion[1:, 1] * np.sin(facing[0])
        return np.array([*motion[0], facing[0], speed]), np.array([facing[1], acceleration])
