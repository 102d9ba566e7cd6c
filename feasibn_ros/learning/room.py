"""The room that the rows leave inside the input limits, in states that a run might be pushed into.

From cold this takes the place of ψ > 0. That is easiest met by raising an obstacle's p₁, whose row then lets the robot
come on faster than it can brake.
"""

from functools import partial
from itertools import product

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.control.tracker.barriers import Family, Sighting, TaskRows
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.route_clock import Moment
from feasibn_ros.control.tracker.run import Run, converted
from feasibn_ros.learning.rollout import side_by_side
from feasibn_ros.simulation.simulate import Draw, transitions
from feasibn_ros.simulation.stress import random_pushes

_SAMPLES = 256
_LEVELS = 5  # of each input, among which the roomiest is sought
_AMPLE_ROOM = 0.2  # of the robot's authority
_USABLE_BRAKING = 0.7  # likewise, that an obstacle's row may count on


class PushedStates:
    """Round the states of some runs. They only train the barriers: no run is made from them."""

    def __init__(self, law: Law, weights: dict[str, np.ndarray], rng: np.random.Generator) -> None:
        self.law, self.rng = law, rng
        draw = Draw.random(law.mission, law.options.batch, rng)
        self._run = Run(law, weights, draw.starts + draw.noise[0])
        steps = list(transitions(law.mission, partial(Run, law, weights), draw, draw.starts))
        self._x, self._moment, self._previous = side_by_side(steps)
        levels = (np.linspace(low, high, _LEVELS) for low, high in law.mission.robot.input_limits.T)
        self._inputs = torch.tensor(list(product(*levels)))

    def loss(self, weights: dict[str, Tensor], is_met: bool) -> Tensor:
        """Until the mission `is_met` the goals' rows must pull, so only the braking counts."""
        families, sightings = self._rows(weights)
        loss = sum(map(_excess_braking, self.law.families, families, sightings), torch.zeros(()))
        if not is_met:
            return loss
        spare = torch.cat([torch.einsum("ki,isr->ksr", self._inputs, it.gain) + it.offset for it in families], dim=2)
        return loss + torch.log1p((_AMPLE_ROOM - spare.amin(2).amax(0)).relu()).mean()

    def _rows(self, weights: dict[str, Tensor]) -> tuple[list[TaskRows], list[Sighting]]:
        law, rng, first = self.law, self.rng, torch.as_tensor(self._run.first_state)
        some = rng.integers(self._x.shape[1], size=_SAMPLES)
        x = self._x[:, some] + random_pushes(law, _SAMPLES, rng) * np.sqrt(rng.random(_SAMPLES))
        time, route_time, target, facing, closed = self._moment
        moment = Moment(np.asarray(time)[some], route_time[some], target[..., some], facing[:, some], closed[some])
        observation = converted(law.observation(x, moment, self._previous[:, some]), first)
        settings = law.settle(weights, first, converted(self._run.first_observation, first))[0]
        own = [it[:, some % first.shape[1]] for it in settings]
        return law.rows(weights, own, torch.as_tensor(x), observation), observation.sightings


def _excess_braking(family: Family, rows: TaskRows, sighting: Sighting) -> Tensor:
    """At the highest speed that it allows, a row with a bent alpha asks for a deceleration of p₁² / (2·softening)."""
    if family.softening is None or not family.softening.any():
        return torch.zeros(())
    braking = rows.multipliers[0] ** 2 / (2 * family.softening.max() * family.authority)
    return ((braking - _USABLE_BRAKING).relu() * torch.as_tensor(rows.live & family.safety[sighting.owners])).mean()
