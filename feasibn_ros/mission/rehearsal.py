"""What a simulation adds that the mission does not know. No controller reads this."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.geometry.shapes import SHAPES, Map, Shape

MAX_THINGS = 100  # of each kind
_MAX_WAYPOINTS = 100
_WALKING_SPEED = 1.0  # m/s


@dataclass(frozen=True, eq=False)
class Obstacle:
    shape: Shape
    during: tuple[float, float] = (-math.inf, math.inf)

    def stands_at(self, times: np.ndarray | float) -> np.ndarray:
        return (self.during[0] <= np.asarray(times)) & (np.asarray(times) < self.during[1])

    @classmethod
    def read(cls, field: Field) -> Obstacle:
        kinds = {name: kind for name, kind in SHAPES.items() if not issubclass(kind, Map)}
        kind = kinds[field.mapping(required=("shape",))["shape"].choice("shape", kinds)]
        keys = field.mapping(("shape", *kind.required, *kind.optional, "during"), kind.required)
        shape = kind.read(keys, 2, None)  # type: ignore[arg-type]
        return cls(shape, keys["during"].span()) if "during" in keys else cls(shape)


@dataclass(frozen=True, eq=False)
class Walker:
    """Walks a route to and fro, and does not see the robot."""

    route: np.ndarray  # complex waypoints
    speed: float
    legs: bool  # whether the laser is low enough to see two legs in place of a body

    @classmethod
    def read(cls, field: Field) -> Walker:
        keys = field.mapping(("route", "speed", "legs"), required=("route",))
        route = keys["route"].rows(2, 2, _MAX_WAYPOINTS) @ [1, 1j]
        if not np.abs(np.diff(route)).all():
            raise keys["route"].error("two waypoints in a row are the same")
        speed = keys["speed"].size() if "speed" in keys else _WALKING_SPEED
        return cls(route, speed, "legs" in keys and keys["legs"].flag())


@dataclass(frozen=True)
class Rehearsal:
    obstacles: tuple[Obstacle, ...] = ()
    walkers: tuple[Walker, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.obstacles or self.walkers)

    @classmethod
    def read(cls, field: Field, dimension: int) -> Rehearsal:
        keys = field.mapping(("obstacles", "walkers"))
        obstacles, walkers = (keys[key].mapping() if key in keys else {} for key in ("obstacles", "walkers"))
        if max(len(obstacles), len(walkers)) > MAX_THINGS:
            raise field.error(f"more than the limit of {MAX_THINGS} obstacles or walkers")
        if (obstacles or walkers) and dimension != 2:
            raise field.error("a rehearsal is seen through a flat laser, and this robot moves in 3 dimensions")
        return cls(tuple(map(Obstacle.read, obstacles.values())), tuple(map(Walker.read, walkers.values())))
