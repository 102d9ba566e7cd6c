"""A batch of runs in torch, through the law, its QP and a smooth stand-in for the stop check."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.arrays import Array, dot
from feasibn_ros.control.learned.robot_law import PROBES, Decision, RobotLaw, RobotObservation, Things, length
from feasibn_ros.control.methods import Method
from feasibn_ros.control.networks import Weights
from feasibn_ros.learning.robot.senses import Sensed, SimulatedSenses
from feasibn_ros.learning.robot.worlds import PRELUDE, Worlds
from feasibn_ros.models.built_in import Unicycle
from feasibn_ros.models.traits import Traits
from feasibn_ros.perception.tracks import RADIUS
from feasibn_ros.safety import qp, sensed

_MEMORY = 3.0  # s over which the gradient fades as it goes back in time; sensitivities would explode without
_MOST_SENSITIVITY = 6.0  # s of cost for a metre or a radian
_STOP_SAMPLES = torch.tensor([0.15, 0.45, 0.75, 1.0])[:, None]  # of the time that a stop takes
_WEAKEST_BRAKE = 0.85  # of the limit
_LAGGING = 0.6  # of the lateness, for which the robot still creeps after that
_OWN_ERROR = 0.04  # m
_STOP_SOFTNESS = 0.05  # m
_SOON = np.array([0.0, 0.45, 0.9])[:, None, None]  # s ahead, at which someone's room counts for the speed
_BRAKING = 0.65  # of its limit, that a robot counts on when it slows for people
_BOX = torch.tensor([[1.0, 0, -1, 0], [0, 1, 0, -1]], dtype=torch.float64)[:, None]


class Rollouts(NamedTuple):
    """Each field ends in (ticks, runs), or has one more axis after those."""

    x: Tensor  # after each tick
    turn_rate: Tensor
    heading_for_aim: Tensor  # the cosine between the two
    surface_gap: Tensor
    feasibility: Tensor  # ψ₁ of each row
    shortfall: Tensor  # m/s² by which the QP gave way
    refusal: Tensor  # from 0 to 1, as the stop check would pass or brake
    logits: Tensor


def roll_out(weights: Weights, method: Method, worlds: Worlds, rng: np.random.Generator) -> Rollouts:
    """The state is the one on which the next input acts, so delay and lag show as stale sightings."""
    traits, gains, x = Traits(*map(tensor, worlds.traits)), tensor(worlds.gains), tensor(worlds.start)
    law, senses, dt = RobotLaw(weights, method, traits), SimulatedSenses(worlds, rng), float(worlds.traits.dt[0])
    prelude, turn_rate, ticks = round(PRELUDE / dt), 0 * x[0], []
    for tick in range(len(worlds.crowd.seen) - 1):
        known = x.detach().numpy().astype(float)
        senses.watch(tick, known[0] + 1j * known[1])
        if tick < prelude:
            continue
        observation = _observe(worlds, x, turn_rate, senses.things(known), known)
        decision = law(observation)
        (turn_rate, acceleration), shortfall = _solve(law, observation, decision)
        refusal = _refusal(traits, observation, acceleration)
        braking = torch.maximum(torch.minimum(-observation.speed / dt, traits.a), -traits.a)
        u = torch.stack([turn_rate, acceleration + refusal * (braking - acceleration)])
        x = Unicycle().step(x, gains * u, dt).float()
        gap = length(observation.things.places[:, :, -len(PROBES)]) - traits.radius - RADIUS
        ticks.append((x, turn_rate, observation.aim[0], gap, decision.feasibility, shortfall, refusal, decision.logits))
        if x.requires_grad:
            x = x.clone()
            x.register_hook(partial(_faded, np.exp(-dt / _MEMORY)))
    axes = (1, 0, 0, 0, 0, 0, 0, 1)
    return Rollouts(*(torch.stack(field, axis) for field, axis in zip(zip(*ticks, strict=True), axes, strict=True)))


def tensor(values: Array) -> Tensor:
    """Complex numbers become pairs, along a new first axis."""
    values = np.array([values.real, values.imag]) if np.iscomplexobj(values) else values
    return torch.from_numpy(values.astype(np.float32))


def _faded(keep: float, gradient: Tensor) -> Tensor:
    size = length(gradient * gradient.shape[1])  # The loss is a mean over the runs.
    return gradient * keep / (size / _MOST_SENSITIVITY).clamp(min=1.0)


def _observe(worlds: Worlds, x: Tensor, turn_rate: Tensor, found: Sensed, known: np.ndarray) -> RobotObservation:
    cos, sin = x[2].cos()[:, None], x[2].sin()[:, None]

    def from_the_body(vectors: Tensor) -> Tensor:
        along, across = vectors
        return torch.stack([cos * along + sin * across, cos * across - sin * along])

    aim = from_the_body(torch.stack([tensor(worlds.sight), -x[1]])[:, :, None])[:, :, 0]
    places, velocities, *rest = map(tensor, found)
    things = Things(from_the_body(places - x[:2, :, None]), from_the_body(velocities), *rest)
    allowed = tensor(np.minimum(worlds.allowed, _speed_near_people(worlds, found, known)))
    return RobotObservation(
        x[3], turn_rate, aim / length(aim), allowed, tensor(worlds.people.room), tensor(worlds.courtesy), things
    )


def _speed_near_people(worlds: Worlds, found: Sensed, x: np.ndarray) -> np.ndarray:
    velocity = (x[3] * np.exp(1j * x[2]))[:, None]
    offsets = found.places - (x[0] + 1j * x[1])[:, None] + (found.velocities - velocity) * _SOON
    ahead = found.walks & ((velocity * offsets.conj()).real >= 0)
    distance = np.where(ahead, np.abs(offsets) + np.abs(velocity) * _SOON, np.inf).min(axis=(0, 2))
    return worlds.people.speed_at(distance - worlds.traits.radius - RADIUS, _BRAKING * worlds.traits.a)


def _solve(law: RobotLaw, observation: RobotObservation, decision: Decision) -> tuple[Tensor, Tensor]:
    """The input, and by how much the rows gave way. The QP's unknown is in units of the input limits."""
    it, rows, reference = law.traits, decision.rows, decision.reference
    scale, slew = torch.stack([it.omega, it.a]), it.alpha * it.dt
    slowest, fastest = law.acceleration_range(observation)
    low = torch.stack([torch.maximum(-it.omega, observation.turn_rate - slew), slowest])
    high = torch.stack([torch.minimum(it.omega, observation.turn_rate + slew), fastest])
    box = torch.cat([(low - reference) / scale, (reference - high) / scale]).T - 1e-5
    program = qp.Program(
        normals=torch.cat([(rows.gain * scale[:, :, None]).double(), _BOX.expand(-1, len(box), -1)], 2),
        demands=torch.cat([-rows.offset - dot(rows.gain, reference[:, :, None]), box], 1).double(),
        ranks=np.hstack([rows.ranks, np.full(box.shape, qp.Rank.INPUT_LIMIT)]),
    )
    solution = qp.solve(qp.detached_program(program))
    z = qp.solve_on_basis(program, solution.basis, solution.yielded).float()
    return reference + scale * z[:-1], qp.SAFETY_GIVE * z[-1]


def _refusal(traits: Traits, observation: RobotObservation, acceleration: Tensor) -> Tensor:
    """Whether a straight stop after this tick would take the robot into a thing that it is moving toward."""
    things, speed = observation.things, observation.speed + traits.dt * acceleration
    braking = speed.abs() / (_WEAKEST_BRAKE * traits.a)
    travel = speed * (traits.dt + braking * _STOP_SAMPLES * (1 - _STOP_SAMPLES / 2))
    seconds = (traits.dt + _STOP_SAMPLES * (braking + _LAGGING * traits.lateness))[:, :, None]
    ahead, left = things.places[:, None] + things.velocities[:, None] * seconds
    ahead = ahead - travel[:, :, None]
    distance = (ahead * ahead + left * left + 1e-6).sqrt()
    wander = sensed.wander(length(things.velocities.detach()), seconds + traits.lateness[:, None])
    doubt = (wander + _OWN_ERROR) * things.walks
    leaving = (sensed.ABEAM * things.walks - speed.sign()[:, None] * ahead / distance).relu()
    room = distance - doubt + 3 * leaving + 9 * (1 - things.present)
    return torch.sigmoid((traits.radius + RADIUS - room.amin((0, 2))) / _STOP_SOFTNESS)
