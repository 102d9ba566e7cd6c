"""The unified objective: the mission, the QP's feasibility, and the cost of effort."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.arrays import Array, like, namespace
from feasibn_ros.control.tracker.barriers import TaskRows
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.geometry import contacts
from feasibn_ros.learning.smooth import CERTAIN, conjunction, smooth_robustness
from feasibn_ros.stl.formula import InRegion, Literal, literals

_USABLE = 0.8  # of the input limits, within which each row should be satisfiable
_FEASIBILITY_SCALE = 4.0  # so that the feasibility margins do not cap the mission's robustness
_CORRECTION_WEIGHT = 0.3
_SHORTFALL_WEIGHT = 0.2
_LIMIT_WEIGHT = 5.0
_CAUTION = 3.0  # how much more a poor run counts than a good one


class Measures(NamedTuple):
    """What the objective needs of a tick besides the state. The last axes are (runs,), or (runs, ticks)."""

    scaled_input: Tensor
    feasibility: Tensor  # the least of the barriers' last input-free ψ
    shortfall: Tensor  # how far the worst row is from satisfiable, and how far the QP gave way
    correction: Tensor  # how far the QP moved RefNet's input, squared


class Scores(NamedTuple):
    loss: Tensor
    robustness: float  # the mission's mean smooth robustness, in metres
    objective: float


def scores_psi(law: Law) -> bool:
    """Whether the feasibility subformulas are in the objective. From cold, ours has `room.py` in their place."""
    return law.method.feasibility and not law.options.cold


def row_margins(law: Law, rows: TaskRows) -> tuple[Array, Array]:
    """Each row's feasibility margin, and what it has to spare with the usable inputs."""
    xp = namespace(rows.offset)
    feasibility = xp.where(like(rows.offset, rows.live), rows.feasibility, CERTAIN * law.plan.scales.length)
    return feasibility, rows.offset + (abs(rows.gain) * like(rows.offset, _USABLE * law.input_scale[:, :, None])).sum(0)


def ample_feasibility(law: Law) -> float:
    """Any margin grows with its multiplier. Past this one that buys nothing, and makes the robot brake later."""
    return np.inf if law.options.paper else law.plan.scales.length / _FEASIBILITY_SCALE


def least_feasibility(law: Law, families: list[TaskRows], template: Tensor) -> Tensor:
    least = torch.full_like(template, CERTAIN * law.plan.scales.length)
    for rows in families:
        least = torch.minimum(
            least, torch.where(torch.as_tensor(rows.live), rows.feasibility, least[:, None]).min(1).values
        )
    return least


def shortfall(law: Law, families: list[TaskRows], z: Tensor) -> Tensor:
    return 0.1 * z[-1] + sum((-row_margins(law, rows)[1].min(1).values).relu() for rows in families)


def sharpness(law: Law) -> float:
    """The paper's β. A warm start needs no pull from afar, so its objective can stay close to the worst moment."""
    return law.options.beta if law.options.beta is not None else 0.98 if law.options.warm else 0.9


def mission_robustness(law: Law, x: Tensor, beta: float) -> Tensor:
    """Smooth, and in units of the mission's length scale."""
    mission, length = law.mission, law.plan.scales.length
    signals = {literal: _signal(law, literal, x) / length for literal in literals(mission.formula)}
    return smooth_robustness(mission.formula, signals, mission.dt, beta)[:, 0]


def score(law: Law, x: Tensor, ticks: Measures) -> Scores:
    """For (states, runs, ticks + 1) true states."""
    options, length = law.options, law.plan.scales.length
    beta = sharpness(law)
    robustness = mission_robustness(law, x, beta)
    parts = [robustness]
    if scores_psi(law):
        # The paper takes each ψ as it is.
        scale = math.prod(law.plan.scales.multipliers[:-1]) if options.paper else _FEASIBILITY_SCALE
        margins = scale * ticks.feasibility.clamp(max=ample_feasibility(law)) / length
        parts.append(conjunction(margins, beta))
    if options.paper:
        objective = _papers_objective(law, parts, ticks, beta)
        loss = -objective.mean()
    else:
        objective = _default_objective(law, parts, ticks, beta) - _LIMIT_WEIGHT * _excess(law, x)
        loss = -objective.mean() + _CAUTION * torch.log1p((objective.mean() - objective).relu() ** 2).mean()
    return Scores(loss, length * robustness.mean().item(), length * objective.mean().item())


def _papers_objective(law: Law, parts: list[Tensor], ticks: Measures, beta: float) -> Tensor:
    """The input limits are one more conjunct."""
    u, length = ticks.scaled_input * torch.as_tensor(law.input_scale[:, :, None]), law.plan.scales.length
    low, high = torch.as_tensor(law.mission.robot.input_limits[..., None, None])
    within = conjunction(torch.minimum(u - low, high - u).permute(1, 0, 2).flatten(1) / length, beta)
    effort = law.options.effort_weight * (u**2).sum(0).mean(-1) / length
    return conjunction(torch.stack([*parts, within], -1), beta) - effort


def _default_objective(law: Law, parts: list[Tensor], ticks: Measures, beta: float) -> Tensor:
    """The QP holds the input limits, and a run pays for the corrections and the shortfalls that they cause."""
    objective = conjunction(torch.stack(parts, -1), beta)
    if law.method.feasibility:
        objective = objective - _SHORTFALL_WEIGHT * torch.log1p(ticks.shortfall.sum(-1))
    if not law.options.warm:
        # From cold, the easiest way to be feasible is to slacken the barriers that show the way.
        objective = torch.where(parts[0] > 0, objective, parts[0])
    effort = law.options.effort_weight * (ticks.scaled_input**2).sum(0).mean(-1)
    return objective - effort - _CORRECTION_WEIGHT * ticks.correction.mean(-1)


def _signal(law: Law, literal: Literal, x: Tensor) -> Tensor:
    mission = law.mission
    if not isinstance(literal, InRegion):
        return (x[mission.model.states.index(literal.state)] - literal.bound) * (1 if literal.above else -1)
    table = mission.predicates.nearest_contacts(literal, x.detach().numpy(), np.arange(x.shape[2]) * mission.dt)
    return contacts.value(torch.as_tensor(table), x[list(mission.model.place)])


def _excess(law: Law, x: Tensor) -> Tensor:
    """How far each run comes into the last 2% of a state's range, for a method with no rows to stop it."""
    limits = law.mission.robot.state_limits
    bounded = np.isfinite(limits).all(axis=0)
    if law.method.barriers or not bounded.any():
        return torch.zeros(x.shape[1])
    low, high = like(x, limits[:, bounded, None, None])
    share = (x[torch.as_tensor(bounded)] - low) / (high - low)
    return torch.maximum(0.02 * (low != 0) - share, share - 0.98).relu().amax(-1).sum(0)
