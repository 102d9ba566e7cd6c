"""What the rest of the package needs to know of a control-affine system. States are (states, ...) arrays."""

from __future__ import annotations

import cmath
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from feasibn_ros.arrays import Array, dot, like, namespace
from feasibn_ros.geometry.frames import Pose, wrapped

MODELS: dict[str, type[Dynamics]] = {}
_CASCADE = 4  # times slower than the next that each derivative is made to settle


@dataclass(frozen=True)
class Gains:
    """Of the cascade that tracks a route: position error asks for a velocity, and so on down to the input."""

    rates: tuple[float, ...]  # 1/s, outermost first
    linear_range: float  # m; beyond it the asked speed grows as a square root, so that the robot can still brake
    tolerance: float  # m; an error not worth turning round for
    top_speed: float  # m/s
    turn_cost: float  # m/s of that speed that each rad/s takes from the outer wheel
    top_turn_rate: float
    turn_braking: float = 0.0  # rad/s² that may be counted on to end a turn; 0 where there is no limit


class Dynamics(ABC):
    name: ClassVar[str]
    states: ClassVar[tuple[str, ...]]
    inputs: ClassVar[tuple[str, ...]]
    position: ClassVar[tuple[str, ...]] = ("x", "y")
    heading: ClassVar[str | None] = None  # the state that a nonholonomic robot must point along its route
    velocities: ClassVar[tuple[str, ...]] = ()  # states or inputs, where their limits bound the speed for certain
    steering_lag: ClassVar[float] = 1.0  # times that of its speed, by which its direction follows a target

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            MODELS[cls.name] = cls

    @abstractmethod
    def chain(self, x: Array, outputs: tuple[int, ...]) -> tuple[list[Array], Array]:
        """Time derivatives of states of one relative degree m, for (states, runs) `x`.

        Returns y, ẏ, ..., y⁽ᵐ⁾ at zero input, each (outputs, runs), and ∂y⁽ᵐ⁾/∂u as (outputs, inputs, runs or 1).
        """

    @abstractmethod
    def step(self, x: Array, u: Array, duration: float) -> Array:
        """The state after holding `u`."""

    @cached_property
    def place(self) -> tuple[int, ...]:
        """Where the position stands in the state."""
        return tuple(map(self.states.index, self.position))

    @cached_property
    def order(self) -> int:
        """The relative degree of the position."""
        return self.degree(self.place[0])

    def degree(self, state: int) -> int:
        return len(self.chain(np.zeros((len(self.states), 1)), (state,))[0]) - 1

    def describe(self, x: np.ndarray) -> str:
        return ", ".join(f"{name} = {round(value, 3):.10g}" for name, value in zip(self.states, x, strict=True))

    def point(self, x: np.ndarray) -> np.ndarray:
        """The position in the plane, as a complex number."""
        return x[self.place[0]] + 1j * x[self.place[1]]

    def yaw(self, x: np.ndarray) -> np.ndarray:
        """The heading; 0 for a robot that has none."""
        return x[self.states.index(self.heading)] if self.heading else np.zeros_like(x[0])

    def pose(self, x: np.ndarray) -> Pose:
        return Pose(x[self.place[0]], x[self.place[1]], float(self.yaw(x)))

    def at_rest(self, pose: Pose) -> np.ndarray:
        x = np.zeros(len(self.states))
        x[list(self.place[:2])] = pose[:2]
        if self.heading:
            x[self.states.index(self.heading)] = pose.yaw
        return x

    def unwrapped(self, x: np.ndarray, near: np.ndarray) -> np.ndarray:
        """With its heading counted on from that of another state."""
        x = x.copy()
        if self.heading:
            state = self.states.index(self.heading)
            x[state] += 2 * np.pi * np.rint((near[state] - x[state]) / (2 * np.pi))
        return x

    def heading_error(self, x: np.ndarray, direction: complex) -> float:
        """The angle through which it must turn before it can drive in a complex `direction`."""
        return abs(wrapped(cmath.phase(direction) - self.yaw(x))) if self.heading else 0.0

    def turning(self, u: np.ndarray) -> np.ndarray:
        """The part of an input that turns the robot, with the rest at zero."""
        return np.zeros_like(u)

    def steering_effort(self, u: np.ndarray) -> np.ndarray:
        """The square of as much of an input as changes the direction of travel."""
        return (u**2).mean(axis=0)

    def velocity(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Of the position, in (states, n) `x`. Where no state holds it, it is the input's doing."""
        motion, gain = self.chain(x, self.place)
        return motion[1] + (gain * u).sum(axis=1) * (self.order == 1)

    def speed(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Likewise; negative for a robot that reverses."""
        return np.hypot(*self.velocity(x, u)[:2])

    def ground_speed(self, x: np.ndarray, u: np.ndarray) -> float:
        """The size of that velocity, for one (states, 1) state."""
        return math.hypot(*self.velocity(x, u)[:, 0])

    def fastest_approach(self, x: np.ndarray, input_scale: np.ndarray) -> list[float]:
        """Bounds on the speed, the acceleration and so on in a (states, 1) state, under inputs of those sizes."""
        motion, gain = self.chain(x, self.place)
        rates = [math.hypot(*it[:, 0]) for it in motion[1:]]
        return [*rates[:-1], rates[-1] + float((np.abs(gain) * input_scale).sum())]

    def track(self, x: Array, target: Array, facing: Array, gains: Gains) -> Array:
        """The input that follows `target`, (order + 1, dimension, runs), with `facing` as a Route has it.

        A single run may come without its last axis.
        """
        x, target = x.reshape(len(x), -1), target.reshape(*target.shape[:2], -1)
        motion, gain = self.chain(x, self.place)
        wanted = self.approach(target, motion[0], gains)
        for k in range(1, self.order):
            wanted = target[k + 1] + gains.rates[k] * (wanted - motion[k])
        return self.invert(gain, wanted - motion[-1])

    @staticmethod
    def approach(target: Array, position: Array, gains: Gains) -> Array:
        """The velocity that closes in on the target."""
        error = target[0] - position
        return target[1] + error * (gains.rates[0] * (1 + dot(error, error) / gains.linear_range**2) ** -0.25)

    def invert(self, gain: Array, wanted: Array) -> Array:
        """The least input for which gain·u is `wanted`, damped where the gain loses rank."""
        xp = namespace(wanted)
        gram = xp.einsum("aib,cib->bac", gain, gain) + like(wanted, 1e-9 * np.eye(len(wanted)))
        return (gain * xp.linalg.solve(gram, wanted.T[:, :, None])[:, :, 0].T[:, None]).sum(0)

    def steps(self, x: np.ndarray, inputs: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """The (states, runs) after holding each of (inputs, runs, steps) for its time."""
        for step, duration in enumerate(seconds.tolist()):
            x = self.step(x, inputs[:, :, step], duration)
        return x

    def sweep(self, x: np.ndarray, inputs: np.ndarray, period: float) -> np.ndarray:
        """(states, motions, steps + 1), from `x` and (inputs, motions, steps) that are each held for `period`."""
        states = [x]
        for step in range(inputs.shape[2]):
            states.append(self.step(states[-1], inputs[:, :, step], period))
        return np.stack(states, axis=2)

    def brake(self, x: np.ndarray, dt: float) -> np.ndarray:
        """The input that comes to rest soonest, before limits are applied."""
        return self.steer(x, np.zeros((len(self.place), 1)), dt)

    def steer(self, x: np.ndarray, velocity: np.ndarray, dt: float) -> np.ndarray:
        """The input that reaches a velocity soonest, before limits are applied."""
        motion, gain = self.chain(x, self.place)
        wanted = velocity + 0 * motion[0]
        for k in range(1, self.order):
            wanted = (wanted - motion[k]) / (dt * _CASCADE ** (self.order - 1 - k))
        return self.invert(gain, wanted - motion[-1])

    def lift(self, motion: np.ndarray, facing: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states and inputs that give a position's `motion`; exact if the model is linear, else good `near`."""
        there, slope = self._linearised(near)
        lower = motion[:-1].reshape(len(there), -1)
        x = near[:, None] + np.linalg.pinv(slope) @ (lower - there[:, None])
        drift, gain = self.chain(x, self.place)
        return x, self.invert(gain, motion[-1] - drift[-1])

    def pace(self, limits: np.ndarray, near: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The most speed, acceleration and so on, (order, n), along each unit direction.

        `limits` holds the low and high bounds of the states and then the inputs.
        """
        motion = np.zeros((self.order + 1, *direction.shape))
        facing = np.array([np.arctan2(direction[1], direction[0]), np.zeros(direction.shape[1])])
        rest = np.concatenate(self.lift(motion, facing, near))
        paces = []
        for k in range(1, self.order + 1):
            motion[k] = direction
            use = np.concatenate(self.lift(motion, facing, near)) - rest
            motion[k] = 0
            ahead, back = (
                np.where(sign * use > 0, limits[1, :, None] - rest, rest - limits[0, :, None]) for sign in (1, -1)
            )
            room = ahead if k == 1 else np.minimum(ahead, back)  # whatever builds up speed must also shed it
            paces.append(np.where(np.abs(use) > 1e-7, room / np.maximum(np.abs(use), 1e-7), np.inf).min(axis=0))
        return np.array(paces)

    def _linearised(self, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step = 2.0**-6
        probes = near[:, None] + step * np.eye(len(near), len(near) + 1, 1)
        lower = np.concatenate(self.chain(probes, self.place)[0][:-1])
        return lower[:, 0], np.round((lower[:, 1:] - lower[:, :1]) / step, 6)
