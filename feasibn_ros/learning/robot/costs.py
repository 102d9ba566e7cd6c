"""The unified objective of a generated run, as a cost in seconds: the mission, the QP's feasibility, and effort."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.arrays import dot
from feasibn_ros.control.learned.robot_law import Approach, length
from feasibn_ros.control.methods import Method
from feasibn_ros.learning.robot.episodes import Rollouts, tensor
from feasibn_ros.learning.robot.worlds import Worlds
from feasibn_ros.perception.tracks import RADIUS

_TOUCH = 9.0  # for each person who is touched
_TOUCH_SOFTNESS = 0.09  # m over which a near miss becomes a touch
_CROWDING = 1.2  # for a second spent with none of someone's room
_CLOSING = 6.0  # for a metre driven toward someone who is all but touched
_CLOSING_ROOM = 0.35  # m
_COMING = 2.5  # for a second spent heading straight for a touch; without it, little is learned about dodging
_COASTING = 1.2  # s over which that is foreseen
_COMING_ROOM = 0.3  # m
_SURFACE = 12.0  # for a second spent against a surface
_SURFACE_ROOM = 0.2  # m
_INFEASIBLE = 1.0  # for a second with a ψ₁ of -1 m/s, or with rows that give way by about 2 m/s²
_JERK = 1.0  # for a second of changing the turn rate by its whole limit in every tick
_FACING = 0.1  # for a second spent side-on to the aim, so that a robot that waits is ready to go
_SATURATION = 0.005


class Tally(NamedTuple):
    """Means over the runs."""

    cost: float
    touched: float  # a person
    collided: float  # with a surface, or with its margin
    seconds_lost: float
    infeasible: float  # of the ticks
    refused: float  # likewise


def cost_of(rollouts: Rollouts, worlds: Worlds, method: Method) -> tuple[Tensor, Tally]:
    dt, speed = float(worlds.traits.dt[0]), rollouts.x[3]
    gaps, coming, closing = _encounters(rollouts, worlds, dt)
    lost = dt * (1 - speed * rollouts.heading_for_aim / tensor(worlds.allowed)).sum(0)

    people = _TOUCH * torch.sigmoid(-gaps.amin(0) / _TOUCH_SOFTNESS).sum(1)
    people = people + _CROWDING * dt * _intrusion(gaps, tensor(worlds.people.room)[:, None]).sum((0, 2))
    people = people + _COMING * dt * _intrusion(coming, _COMING_ROOM).sum((0, 2))
    people = people + _CLOSING * dt * (closing * _intrusion(gaps, _CLOSING_ROOM)).sum((0, 2))
    rate = _SURFACE * _intrusion(rollouts.surface_gap, _SURFACE_ROOM)
    rate = (
        rate
        + _JERK * (rollouts.turn_rate.diff(dim=0, prepend=rollouts.turn_rate[:1]) / tensor(worlds.traits.omega)) ** 2
    )
    rate = rate + _FACING * (1 - rollouts.heading_for_aim) + _SATURATION * (rollouts.logits**2).sum(0)
    if method.feasibility:
        rate = rate + _INFEASIBLE * ((-rollouts.feasibility).relu().sum(2) + rollouts.shortfall.relu().log1p())
    cost = (lost + tensor(worlds.courtesy) * people + dt * rate.sum(0)).mean()

    events = (
        gaps.amin((0, 2)) < 0,
        rollouts.surface_gap.amin(0) < -0.05,
        lost,
        rollouts.shortfall > 0,
        rollouts.refusal > 0.5,
    )
    return cost, Tally(cost.item(), *(it.float().mean().item() for it in events))


def _encounters(rollouts: Rollouts, worlds: Worlds, dt: float) -> tuple[Tensor, Tensor, Tensor]:
    """(ticks, runs, walkers): the least gap in each tick, the least if all coasted on, and the closing speed."""
    (_, _, heading, speed), crowd = rollouts.x, worlds.crowd
    ticks = slice(-len(speed), None)
    offsets = tensor(crowd.met[ticks]) - rollouts.x[:2, :, :, None]
    velocity = (speed * torch.stack([heading.cos(), heading.sin()]))[..., None]
    relative = tensor(crowd.velocities[ticks]) - velocity
    reach = tensor(np.where(crowd.avoidable[ticks], worlds.traits.radius[:, None] + RADIUS, -9.0))
    within, coming = (length(Approach.of(offsets, relative, it).offset) - reach for it in (dt, _COASTING))
    return within, coming, (dot(velocity, offsets) / length(offsets)).relu()


def _intrusion(gaps: Tensor, room: Tensor | float) -> Tensor:
    """0 at the edge of the room and 1 at a touch. It grows as a square at first, and then in proportion."""
    depth = (1 - gaps / room).relu()
    return 2 * depth * depth / (1 + depth)
