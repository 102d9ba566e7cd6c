"""The robot as it is controlled: its model, size and limits, the control period, and the disturbance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import unknown
from feasibn_ros.geometry.footprint import Footprint
from feasibn_ros.geometry.tree import PointTree
from feasibn_ros.models.built_in import Unicycle
from feasibn_ros.models.delay import Delay
from feasibn_ros.models.disturbance import Disturbance
from feasibn_ros.models.dynamics import MODELS, Dynamics
from feasibn_ros.models.laser import Laser

KEYS = ("preset", "model", "radius", "limits", "track", "footprint", "laser")
TURN_BRAKING = 0.5  # of alpha that a turn counts on; the rest covers the gain and the tick
PRESETS: dict[str, dict[str, Any]] = {
    "turtlebot3_burger": {"radius": 0.125, "limits": {"v": 0.22, "omega": 2.84, "a": 0.5}, "track": 0.16},
    "turtlebot3_waffle_pi": {"radius": 0.24, "limits": {"v": 0.26, "omega": 1.82, "a": 0.5}, "track": 0.287},
    "turtlebot4": {"radius": 0.175, "limits": {"v": [0, 0.3], "omega": 1.9, "a": 0.9}, "track": 0.233},
    "jackal": {"radius": 0.335, "limits": {"v": 2.0, "omega": 4.0, "a": 2.0}},
}


@dataclass(frozen=True, eq=False)
class Robot:
    model: Dynamics
    radius: float  # with a footprint, of the disc round it
    limits: np.ndarray  # low and high, of the states and then the inputs; infinite where there is none
    track: float  # 0 where the wheels do not couple speed and turn rate
    alpha: float = np.inf  # rad/s² at which a unicycle's turn rate may change
    footprint: Footprint | None = None
    laser: Laser | None = None
    preset: str = ""
    dt: float = 0.1
    disturbance: Disturbance = field(default_factory=Disturbance)
    operating_point: np.ndarray = field(default_factory=lambda: np.empty(0))  # where a user's model is linearised

    @cached_property
    def state_limits(self) -> np.ndarray:
        return self.limits[:, : len(self.model.states)]

    @cached_property
    def input_limits(self) -> np.ndarray:
        return self.limits[:, len(self.model.states) :]

    @cached_property
    def input_scale(self) -> np.ndarray:
        """(inputs, 1): the size of each input."""
        return np.abs(self.input_limits).max(axis=0)[:, None]

    @cached_property
    def noise(self) -> np.ndarray:
        """The standard deviation of each measured state."""
        model, noise = self.model, self.disturbance
        named = dict.fromkeys(model.position, noise.position_noise) | {model.heading: noise.heading_noise}
        return np.array([named.get(state, noise.speed_noise) for state in model.states])

    @cached_property
    def bias(self) -> np.ndarray:
        """The standard deviation of the localiser's error in each state."""
        model, noise = self.model, self.disturbance
        named = dict.fromkeys(model.position, noise.position_bias) | {model.heading: noise.heading_bias}
        return np.array([named.get(state, 0.0) for state in model.states])

    @cached_property
    def delay(self) -> Delay:
        return Delay(self.model, self.disturbance, self.dt)

    @property
    def reaction_time(self) -> float:
        """Seconds until a change of mind can have had its effect."""
        return self.disturbance.lateness + self.dt

    @property
    def swing(self) -> float:
        """Metres that the outline moves for each radian that the robot turns on the spot."""
        return self.radius if self.footprint else 0.0

    @property
    def half_width(self) -> float:
        return self.footprint.half_width if self.footprint else self.radius

    @property
    def inner_radius(self) -> float:
        """Of the disc that it covers at any heading."""
        return self.footprint.inner_radius if self.footprint else self.radius

    def as_disc(self, radius: float) -> "Robot":
        return replace(self, radius=radius, footprint=None)

    def gentler(self, factor: float) -> "Robot":
        """With its limits on accelerating and turning divided by that."""
        names = (*self.model.states, *self.model.inputs)
        divided = [name in self.model.inputs and name not in self.model.velocities for name in names]
        return replace(self, limits=self.limits / np.where(divided, factor, 1.0))

    def input_range(self, previous: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most (inputs, ...) that may be sent, `seconds` after `previous` was."""
        limits = self.input_limits.reshape(2, -1, *[1] * (previous.ndim - 1))
        low, high = limits[0], limits[1]  # Unpacking an array is slow.
        if self.alpha == np.inf:
            return low, high
        change = np.array([self.alpha * seconds, np.inf]).reshape(low.shape)
        return np.maximum(low, previous - change), np.minimum(high, previous + change)

    def steer(self, x: np.ndarray, velocity: np.ndarray, seconds: float) -> np.ndarray:
        """The input that makes for a velocity within about `seconds`. A unicycle drives as far as it faces that way."""
        if not self.model.heading:
            return self.model.steer(x, velocity, seconds)
        bearing = (np.arctan2(velocity[1], velocity[0]) - x[2] + np.pi) % (2 * np.pi) - np.pi
        omega = self.turn_rate(bearing, 2 * seconds)
        speed = np.minimum(np.hypot(*velocity) * np.maximum(np.cos(bearing), 0.0), self.top_speed(omega))
        return np.array([omega, (speed - x[3]) / seconds])

    def turn_time(self, x: np.ndarray, direction: complex) -> float:
        """The least seconds in which it faces a complex `direction`."""
        return self.model.heading_error(x, direction) / self.input_scale.item(0)

    def distances(self, x: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(n, k): signed, from the body in each of (states, n) `x` to (dimension, n or 1, k) points."""
        if self.footprint:
            return self.footprint.gap_to_points(x[:3], points)
        return np.linalg.norm(points - x.take(self.model.place, 0)[..., None], axis=0) - self.radius

    def nearest_distances(self, x: np.ndarray, tree: PointTree, reach: float) -> np.ndarray:
        """(n,): the least of those, to the points of a tree, and at most `reach`."""
        if self.footprint:
            return tree.outline_distances(self.footprint.polygon.edges, x[:3], reach)
        return np.minimum(tree.distances(x.take(self.model.place, 0), self.radius + reach) - self.radius, reach)

    def turn_rate(self, angle: np.ndarray, seconds: float) -> np.ndarray:
        """The rate that turns through `angle` in `seconds`, or the most from which the turn can be ended in time."""
        most = self.input_scale[0, 0]
        if self.alpha < np.inf:
            most = np.minimum(most, np.sqrt(2 * TURN_BRAKING * self.alpha * np.abs(angle)))
        return np.minimum(np.maximum(angle / seconds, -most), most)

    def top_speed(self, omega: np.ndarray) -> np.ndarray:
        """What a unicycle's outer wheel has left while it turns."""
        return np.maximum(self.state_limits[1, 3] - 0.5 * self.track * np.abs(omega), 0.0)

    def limit(self, name: str) -> np.ndarray:
        return self.limits[:, (*self.model.states, *self.model.inputs).index(name)]

    def wheel_speed(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The faster wheel's speed, for a robot with a track."""
        return np.abs(x[3]) + 0.5 * self.track * np.abs(u[0])


def read_robot(entry: Field) -> Robot:
    keys = dict(entry.mapping(KEYS))
    limits = keys["limits"].mapping() if "limits" in keys else {}
    if kind := keys["preset"].choice("preset", PRESETS) if "preset" in keys else "":
        preset = {"model": Unicycle.name, **PRESETS[kind]}
        defaults = Field.of(preset, keys["preset"].place, entry.key).mapping()
        keys, limits = defaults | keys, defaults["limits"].mapping() | limits
    if "model" not in keys:
        raise entry.error("give a 'model' or a 'preset'")
    model = _read_model(keys["model"])
    names = (*model.states, *model.inputs)
    where = Field(limits, keys.get("limits", entry).place, "robot.limits")
    turns = isinstance(model, Unicycle)
    where.mapping((*names, "alpha") if turns else names, required=model.inputs)
    limits = dict(limits)
    alpha = limits.pop("alpha").size() if turns and "alpha" in limits else np.inf

    table = np.array([[-np.inf], [np.inf]]).repeat(len(names), axis=1)
    for name, limit in limits.items():
        low, high = limit.span() if isinstance(limit.value, list) else (-limit.size(), limit.size())
        if model.velocities and name in model.velocities and not low <= 0 <= high:
            raise limit.error("the range must include 0, or the robot could never stop")
        if model.velocities and name in set(model.inputs) - set(model.velocities) and not low < 0 < high:
            raise limit.error("the range must reach both sides of 0, or the robot could not brake and turn")
        if name == "v" and isinstance(model, Unicycle) and high <= 0:
            raise limit.error("the upper limit must be above 0: routes are driven forwards")
        table[:, names.index(name)] = low, high

    track = keys["track"].number(0) if "track" in keys else 0.0
    if track and not (isinstance(model, Unicycle) and "v" in limits):
        raise keys["track"].error("applies only to a unicycle with a limit on v")
    radius = keys["radius"].number(0) if "radius" in keys else 0.0
    footprint = Footprint.read(keys["footprint"]) if "footprint" in keys else None
    if footprint and not turns:
        raise keys["footprint"].error(f"a {model.name} has no heading to turn an outline by; give it a radius")
    laser = Laser.read(keys["laser"]) if "laser" in keys else None
    if laser and len(model.place) != 2:
        raise keys["laser"].error("a laser is flat, and this robot moves in 3 dimensions")
    return Robot(model, footprint.radius if footprint else radius, table, track, alpha, footprint, laser, kind)


def _read_model(entry: Field) -> Dynamics:
    for name, model in MODELS.items():
        if name.lower() == entry.text().lower():
            return model()
    raise entry.error(f"{unknown('model', entry.text(), MODELS)}. Import a model of your own first (--import FILE.py)")
