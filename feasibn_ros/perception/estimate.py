"""Where the robot is, and by how much that can be wrong. States are (states, runs)."""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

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
        self._filters = bool(model.velocities) and bool(robot.noise.any())
        self._keep(measured, self._noise + 0 * measured, 0 * measured)

    def carried_on(self, ticks: int) -> "Estimator":
        """A copy, whose bounds hold for a new run of so many ticks."""
        twin = copy(self)
        twin.sigmas = sigmas(ticks)
        return twin

    def update(self, measured: np.ndarray, sent: Sequence[np.ndarray], elapsed: float) -> Belief:
        """`sent` are the commands as they stood at the last tick, `elapsed` seconds ago."""
        if not self._filters or not 0 < elapsed < 3 * self.robot.dt:
            return self._keep(measured, self._noise + 0 * measured, 0 * measured)
        predicted, spread, drift = self._predict(sent, elapsed)
        surprise = measured - predicted
        if self._heading is not None:
            surprise[self._heading] = (surprise[self._heading] + np.pi) % (2 * np.pi) - np.pi
        doubt = spread + drift / self.sigmas
        trust = self._noise**2 / (self._noise**2 + doubt**2 + 1e-30)  # in the prediction
        trust = trust * (np.abs(surprise) <= self.sigmas * (doubt + self._noise) + 1e-9).all(axis=0)
        return self._keep(
            measured - trust * surprise, np.hypot(trust * spread, (1 - trust) * self._noise), trust * drift
        )

    def coast(self, sent: Sequence[np.ndarray], elapsed: float) -> Belief:
        """Go on without a measurement."""
        return self._keep(*self._predict(sent, elapsed))

    def _predict(self, sent: Sequence[np.ndarray], elapsed: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        robot, before = self.robot, self.belief.x
        x = robot.delay.advance(before, sent, elapsed)
        spread, drift = self._spread.copy(), self._drift.copy()
        driven = len(x) - len(robot.model.inputs)  # The inputs drive the last states.
        change = np.abs(x - before)
        drift[driven:] += robot.disturbance.gain_error * change[driven:]
        drift[driven:] += _UNMODELLED * robot.input_scale * elapsed
        if self._speeds:
            travel = np.hypot(change[0], change[1])
            for part in (spread, drift):
                part[:2] += part[self._speeds].max(axis=0) * elapsed
                if self._heading is not None:
                    part[:2] += part[self._heading] * travel
            drift[:2] += self.sigmas * robot.disturbance.heading_bias * travel
        return x, np.hypot(spread, self._bias * math.sqrt(2 * elapsed / BIAS_TIME)), drift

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
            speed_error=seen[self._speeds].max(axis=0) if self._speeds else nothing,
            position_bias=errors[place] - seen[place],
            heading_bias=self.sigmas * self.robot.disturbance.heading_bias,
        )
        return self.belief
