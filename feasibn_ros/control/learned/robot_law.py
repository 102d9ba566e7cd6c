"""FeasiBN's law with weights that are trained once for a robot. It serves NumPy and torch alike.

The networks see one row at a time, from the robot, so they fit any mission and any map. Each row belongs to a *thing*:
a disc of a person's size, which is a person or lies just behind a surface. Arrays end in (runs,) or (runs, things).
"""

from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, dot, namespace, positive_part, sigmoid, stack
from feasibn_ros.control import networks
from feasibn_ros.control.methods import Method
from feasibn_ros.control.networks import Weights
from feasibn_ros.models.traits import Traits
from feasibn_ros.perception.scan import in_plane
from feasibn_ros.perception.tracks import RADIUS
from feasibn_ros.safety import hocbf
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.qp import Rank

PEOPLE_SEEN = 6
PROBES = np.array([0, 0.5 + 0.5j, 0.5 - 0.5j, 1.2])  # m from the robot; the surface nearest to each is a thing
PROBE_REACH = 0.85  # m
RESPONSE = 0.2  # s in which the speed may come up to a limit
_COASTING = 3.0  # s over which a closest approach is sought
_TRAITS, _OWN, _THING = 8, 8, 16  # numbers that the networks see of each
_INIT_HIDDEN, _ROW_HIDDEN, _REF_HIDDEN = 16, 64, 128
_TURN_GAIN = 2.0  # 1/s, of the bare tracker
_HASTE = 2.0  # the logit of the bare tracker's acceleration, when it faces its aim


class Things(NamedTuple):
    """In the body's frame, at the time when the next input acts."""

    places: Array  # (2, runs, things)
    velocities: Array
    doubt: Array  # m/s: of a walker's velocity
    walks: Array  # 1 or 0
    present: Array  # likewise


class RobotObservation(NamedTuple):
    """All that the law knows in a tick."""

    speed: Array
    turn_rate: Array  # the last that was sent
    aim: Array  # (2, runs): the direction of a point on the path that is in plain sight
    allowed: Array  # m/s
    room: Array  # m that people should get
    courtesy: Array  # how much people count against time: about 1, and near 0 with none to spare
    things: Things


class Approach(NamedTuple):
    """How discs pass if each keeps its velocity."""

    seconds: Array
    offset: Array  # (2, ...), between their centres

    @classmethod
    def of(cls, offset: Array, velocity: Array, horizon: float) -> "Approach":
        seconds = (-dot(offset, velocity) / (dot(velocity, velocity) + 0.01)).clip(0.0, horizon)
        return cls(seconds, offset + seconds * velocity)


class Decision(NamedTuple):
    reference: Array  # (2, runs): the turn rate and the acceleration
    rows: Rows  # in m/s²
    feasibility: Array  # ψ₁ of each row, in m/s
    logits: Array  # RefNet's, which training keeps from saturating


class RobotLaw:
    def __init__(self, weights: Weights, method: Method, traits: Traits) -> None:
        """InitNet runs here, once: it gives the multipliers that suit this robot, for people and for surfaces."""
        self.weights, self.method, self.traits = weights, method, traits
        it = traits
        self._traits = stack(
            [
                4 * it.radius - 1,
                it.v - 1,
                it.reverse,
                it.omega / 2 - 1,
                it.a - 1,
                2 / it.alpha,
                it.track,
                4 * it.lateness - 1,
            ]
        )
        self._first_logits = networks.mlp(weights, "init", self._traits).reshape(2, 2, -1, 1)

    @staticmethod
    def weight_shapes() -> dict[str, tuple[int, int]]:
        own = _TRAITS + _OWN
        return (
            networks.layer_shapes("init", [_TRAITS, _INIT_HIDDEN, _INIT_HIDDEN, 4])
            | networks.layer_shapes("own", [own, _ROW_HIDDEN])
            | networks.layer_shapes("row", [_THING, _ROW_HIDDEN, _ROW_HIDDEN])
            | networks.layer_shapes("multipliers", [_ROW_HIDDEN, 1])
            | networks.layer_shapes("ref", [own + _ROW_HIDDEN, _REF_HIDDEN, _REF_HIDDEN, 2])
        )

    def __call__(self, observation: RobotObservation) -> Decision:
        xp, things = namespace(observation.speed), observation.things
        distance = length(things.places)
        toward = things.places / distance
        relative = stack([things.velocities[0] - observation.speed[:, None], things.velocities[1]])
        gap = distance - self.traits.radius[:, None] - RADIUS
        parting, passing = dot(toward, relative), cross(toward, relative)

        own = self._own_features(observation)
        codes = self._encode(self._thing_features(things, toward, relative, gap, parting, passing), own)
        logits = networks.mlp(
            self.weights, "ref", xp.concatenate([own, xp.amax(codes * things.present, 2)]), positive_part
        )

        psi = hocbf.chain([positive_part(gap), parting, passing**2 / distance], self._multipliers(things, codes))
        offset = psi[2] * things.present + (1 - things.present)
        gain = -stack([toward[1] * observation.speed[:, None], toward[0]]) * things.present
        rows = Rows(gain, offset, np.full(offset.shape, Rank.SAFETY))
        return Decision(self._reference(observation, logits), rows, psi[1] * things.present, logits)

    def acceleration_range(self, observation: RobotObservation) -> tuple[Array, Array]:
        """What keeps the speed between its limits."""
        xp, it = namespace(observation.speed), self.traits
        forwards = xp.minimum(observation.allowed, positive_part(it.v - it.track / 2 * abs(observation.turn_rate)))
        wanted = (stack([-it.reverse, forwards]) - observation.speed) / xp.maximum(it.dt, 0 * it.dt + RESPONSE)
        low, high = xp.minimum(xp.maximum(wanted, -it.a), it.a)
        return low, high

    def _own_features(self, observation: RobotObservation) -> Array:
        xp, it = namespace(observation.speed), self.traits
        speeds = [
            observation.speed,
            observation.speed / it.v,
            observation.turn_rate / it.omega,
            observation.allowed - 1,
        ]
        wishes = [2 * observation.room - 1, 2 * observation.courtesy - 1]
        return xp.concatenate([self._traits, observation.aim, stack([*speeds, *wishes])])

    def _thing_features(
        self, things: Things, toward: Array, relative: Array, gap: Array, parting: Array, passing: Array
    ) -> Array:
        xp = namespace(gap)
        seconds, closest = Approach.of(things.places, relative, _COASTING)
        miss = length(closest)
        beside_their_way = cross(things.velocities, things.places) / (length(things.velocities) + 0.2)
        scalars = [xp.exp(-2 * positive_part(gap)), gap / 2 - 1, parting / 2, passing / 2, xp.exp(-seconds)]
        scalars += [2 * xp.exp(-miss * miss - seconds / 2), xp.tanh(beside_their_way), things.walks, things.doubt]
        scalars.append(xp.tanh(2 * cross(relative, things.places) / (length(relative) + 0.2)))
        return xp.concatenate([toward, things.velocities / 1.5, xp.tanh(closest), stack(scalars)])

    def _encode(self, features: Array, own: Array) -> Array:
        """(codes, runs, things). The same small network sees each thing."""
        shape = (-1, *features.shape[1:])
        hidden = networks.linear(self.weights, "row.0", features.reshape(_THING, -1)).reshape(shape)
        hidden = positive_part(hidden + networks.linear(self.weights, "own.0", own)[:, :, None])
        return positive_part(networks.linear(self.weights, "row.1", hidden.reshape(_ROW_HIDDEN, -1))).reshape(shape)

    def _multipliers(self, things: Things, codes: Array) -> Array:
        """Only the last varies from tick to tick, so that no row needs a multiplier's rate."""
        for_people, for_surfaces = self._first_logits
        first, second = for_surfaces + things.walks * (for_people - for_surfaces)
        if self.method.varying:
            shift = networks.linear(self.weights, "multipliers.0", codes.reshape(_ROW_HIDDEN, -1))
            second = second + shift.reshape(second.shape)
        most = 1 / self.traits.dt.clip(0.1, None)[:, None]
        return sigmoid(first) * most, sigmoid(second) * most

    def _reference(self, observation: RobotObservation, logits: Array) -> Array:
        """With every weight at zero, this turns to the aim and drives as far as it faces it."""
        xp, it = namespace(logits), self.traits
        ahead, left = observation.aim
        wanted = it.omega * xp.tanh(logits[0] + _TURN_GAIN * left / it.omega)
        change = wanted - observation.turn_rate
        turn_rate = observation.turn_rate + change / (1 + (change / (it.alpha * it.dt)) ** 2) ** 0.5
        low, high = self.acceleration_range(observation)
        return stack([turn_rate, low + (high - low) * sigmoid(2 * logits[1] + _HASTE * ahead)])


def length(vectors: Array) -> Array:
    """Along the first axis; smooth at zero."""
    return (dot(vectors, vectors) + 1e-6) ** 0.5


def cross(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0]


def urgency(offsets: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Of people at complex `offsets`, with `velocities` relative to the robot. The law sees the most urgent."""
    closest = Approach.of(in_plane(offsets), in_plane(velocities), _COASTING).offset
    return -np.hypot(*closest) - np.abs(offsets) / 2
