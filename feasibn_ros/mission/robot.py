"""The robot: its model, its size and its limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from feasibn_ros.errors import unknown
from feasibn_ros.mission.dynamics import MODELS, Dynamics
from feasibn_ros.mission.fields import Field
from feasibn_ros.mission.models import Unicycle

KEYS = ("preset", "model", "radius", "limits", "track")
PRESETS: dict[str, dict[str, Any]] = {
    "turtlebot3_burger": {"radius": 0.125, "limits": {"v": 0.22, "omega": 2.84, "a": 0.5}, "track": 0.16},
    "turtlebot3_waffle_pi": {"radius": 0.24, "limits": {"v": 0.26, "omega": 1.82, "a": 0.5}, "track": 0.287},
    "turtlebot4": {"radius": 0.175, "limits": {"v": [0, 0.3], "omega": 1.9, "a": 0.9}, "track": 0.233},
    "jackal": {"radius": 0.335, "limits": {"v": 2.0, "omega": 4.0, "a": 2.0}},
}


@dataclass(frozen=True, eq=False)
class Robot:
    model: Dynamics
    radius: float
    limits: np.ndarray  # low and high, of the states and then the inputs; infinite where there is none
    track: float  # 0 where the wheels do not couple speed and turn rate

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

    def limit(self, name: str) -> np.ndarray:
        return self.limits[:, (*self.model.states, *self.model.inputs).index(name)]

    def wheel_speed(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The faster wheel's speed, for a robot with a track."""
        return np.abs(x[3]) + 0.5 * self.track * np.abs(u[0])


def read_robot(field: Field) -> Robot:
    keys = dict(field.mapping(KEYS))
    limits = keys["limits"].mapping() if "limits" in keys else {}
    if "preset" in keys:
        preset = {"model": Unicycle.name, **PRESETS[keys["preset"].choice("preset", PRESETS)]}
        defaults = Field.of(preset, keys["preset"].place, field.key).mapping()
        keys, limits = defaults | keys, defaults["limits"].mapping() | limits
    if "model" not in keys:
        raise field.error("give a 'model' or a 'preset'")
    model = _read_model(keys["model"])
    names = (*model.states, *model.inputs)
    where = Field(limits, keys.get("limits", field).place, "robot.limits")
    where.mapping(names, required=model.inputs)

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
    return Robot(model, keys["radius"].number(0) if "radius" in keys else 0.0, table, track)


def _read_model(field: Field) -> Dynamics:
    for name, model in MODELS.items():
        if name.lower() == field.text().lower():
            return model()
    raise field.error(f"{unknown('model', field.text(), MODELS)}. Import a model of your own first (--import FILE.py)")
