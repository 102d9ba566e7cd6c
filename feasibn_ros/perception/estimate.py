"""Where the robot is, and by how much that can be wrong. States are (states, runs)."""

import math
from collections.abc import Sequence
from copy import copy
from functools import reduce
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.models.disturbance import BIAS_TIME
from feasibn_ros.models.robot import Robot

RISK = 0.01  # that any bound below fails at any tick of a run
_SOURCES = 4  # of noise that share it: position, heading, speed and the localiser
_UNMODELLED = 0.01  # of an input's limit, by which a base is taken to miss any command


def sigmas(ticks: int) -> float:
    """A normal error in the plane passes k standard deviations with probability exp(-k²/2); add up over a run."""
    return math.sqrt(2 * math.log(_SOURCES * ticks / RISK))


class Belief(NamedTuple):
    """Each bound is (runs,), and holds at every tick of a run but for a chance of RISK."""

    x: np.ndarray
    errors: np.ndarray  # of each state, the localiser's part included
    position_error: np.ndarray  # m, relative to what the laser sees
    heading_error: np.ndarray
    speed_error: np.ndarray
    position_bias: np.ndarray  # m more, relative to what is only drawn in the mission's frame
    heading_bias: float

    def of_runs(self, runs: np.ndarray) -> "Belief":
        return Belief(*(it[..., runs] for it in self[:-1]), self.heading_bias)  # type: ignore[call-arg, arg-type]


class ErrorGrowth(NamedTuple):
    """How a prediction adds to each state's error. A speed's or a heading's also passes into the position's."""

    gain_error: np.ndarray  # as a share of the state's change
    unmodelled: np.ndarray  # a second
    wander: np.ndarray  # of the localiser, as a standard deviation after one second
    is_speed: np.ndarray
    is_heading: np.ndarray
    askew: float  # rad by which the localiser may have the heading wrong

    @classmethod
    def of(cls, robot: Robot, sigmas: float) -> "ErrorGrowth":
        model, inputs = robot.model, len(robot.model.inputs)
        is_heading = np.array([it == model.heading for it in model.states])
        is_speed = np.array([it not in model.position for it in model.states]) & ~is_heading
        gain_error, unmodelled = np.zeros((2, len(model.states)))  # The inputs drive the last states.
        gain_error[-inputs:], unmodelled[-inputs:] = robot.disturbance.gain_error, _UNMODELLED * robot.input_scale[:, 0]
        askew = sigmas * robot.disturbance.heading_bias * is_speed.any()
        return cls(gain_error, unmodelled, robot.bias * math.sqrt(2 / BIAS_TIME), is_speed, is_heading, askew)


class Estimator:
    """Blends each measurement with the model's prediction.

    A state's error is a normal part, from the noise, plus a bounded part, from the input's gain. Both shrink by the
    blend, and grow in the prediction. A measurement that they cannot explain is believed as it stands.
    """

    def __init__(self, robot: Robot, measured: np.ndarray, ticks: int) -> None:
        """Its bounds hold for a run of so many `ticks`."""
        self.robot = robot
        self.sigmas = sigmas(ticks)
        model = robot.model
        self._noise = robot.noise[:, None]
        self._bias = robot.bias[:, None]
        self._heading = model.states.index(model.heading) if model.heading else None
        self._speeds = [i for i in range(len(model.states)) if i not in model.place and i != self._heading]
        self._growth = ErrorGrowth.of(robot, self.sigmas)
        self._filters = bool(model.velocities) and bool(robot.noise.any())
        self._keep(measured, self._noise + 0 * measured, 0 * measured)

    def carried_on(self, ticks: int) -> "Estimator":
        """A copy, whose bounds hold for a new run of so many ticks."""
        twin = copy(self)
        twin.sigmas = sigmas(ticks)
        twin._growth = ErrorGrowth.of(self.robot, twin.sigmas)
        return twin

    def update(self, measured: np.ndarray, sent: Sequence[np.ndarray], elapsed: float) -> Belief:
        """`sent` are the commands as they stood at the last tick, `elapsed` seconds ago."""
        return self.correct(measured, self.robot.delay.advance(self.belief.x, sent, elapsed), elapsed)

    def correct(self, measured: np.ndarray, predicted: np.ndarray, elapsed: float) -> Belief:
        """`predicted` is where the commands should have taken the last estimate, in the `elapsed` seconds since."""
        if not self._filters or not 0 < elapsed < 3 * self.robot.dt:
            return self._keep(measured, self._noise + 0 * measured, 0 * measured)
        spread, drift = self._grown(predicted, elapsed)
        surprise = measured - predicted
        if self._heading is not None:
            surprise[self._heading] = (surprise[self._heading] + np.pi) % (2 * np.pi) - np.pi
        return self._keep(*kernels.blend(measured, surprise, spread, drift, self.robot.noise, self.sigmas))

    def coast(self, predicted: np.ndarray, elapsed: float) -> Belief:
        """Go on without a measurement."""
        return self._keep(predicted, *self._grown(predicted, elapsed))

    def _grown(self, predicted: np.ndarray, elapsed: float) -> tuple[np.ndarray, np.ndarray]:
        return kernels.grow_errors(predicted - self.belief.x, self._spread, self._drift, self._growth, elapsed)

    def _keep(self, x: np.ndarray, spread: np.ndarray, drift: np.ndarray) -> Belief:
        self._spread, self._drift = spread, drift
        seen = self.sigmas * spread + drift
        errors = self.sigmas * np.hypot(spread, self._bias) + drift
        place = self.robot.model.place[0]
        nothing = 0 * x[0]
        self.belief = Belief(
            x=x,
            errors=errors,
            position_error=seen[place],
            heading_error=nothing if self._heading is None else seen[self._heading],
            speed_error=reduce(np.maximum, [seen[it] for it in self._speeds] or [nothing]),
            position_bias=errors[place] - seen[place],
            heading_bias=self.sigmas * self.robot.disturbance.heading_bias,
        )
        return self.belief
