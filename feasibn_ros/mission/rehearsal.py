"""What a simulation adds that the mission does not know. No controller reads this."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from feasibn_ros.documents.durations import duration
from feasibn_ros.documents.fields import Field
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.shapes import SHAPES, Map, Shape
from feasibn_ros.mission.usual_orders import MAX_PRIORITY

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
class ScriptedOrder:
    name: str
    at: float
    spec: str  # a formula, or the name of one of the site's orders
    priority: int | None
    cancel_at: float
    robot: str = ""  # that it is sent to; in a fleet, it is otherwise offered to all

    @classmethod
    def read(cls, name: str, field: Field, robots: Collection[str]) -> ScriptedOrder:
        keys = field.mapping(("at", "spec", "priority", "cancel_at", "robot"), required=("at",))
        return cls(
            name=name,
            at=duration(keys["at"]),
            spec=keys["spec"].text() if "spec" in keys else name,
            priority=keys["priority"].integer(-MAX_PRIORITY, MAX_PRIORITY) if "priority" in keys else None,
            cancel_at=duration(keys["cancel_at"]) if "cancel_at" in keys else math.inf,
            robot=keys["robot"].choice("robot", robots) if "robot" in keys else "",
        )


@dataclass(frozen=True)
class Rehearsal:
    obstacles: tuple[Obstacle, ...] = ()
    walkers: tuple[Walker, ...] = ()
    orders: tuple[ScriptedOrder, ...] = ()
    pauses: tuple[tuple[float, float], ...] = ()
    power_cuts: tuple[tuple[float, float], ...] = ()
    signals: tuple[tuple[float, str, float], ...] = ()  # each change: its time, its signal and the new value
    battery: float = 1.0  # the level at the start
    duration: float = 600.0  # s, of a shift with work that has no end
    robots: tuple[tuple[str, Pose], ...] = ()  # of a fleet: each one's name, and where it starts

    def __bool__(self) -> bool:
        """Whether there is anything for a laser to see."""
        return bool(self.obstacles or self.walkers or self.robots)

    @classmethod
    def read(cls, field: Field, dimension: int, signals: Collection[str]) -> Rehearsal:
        keys = field.mapping(
            ("obstacles", "walkers", "orders", "pauses", "power_cuts", "signals", "battery", "duration", "robots")
        )
        obstacles, walkers, orders = (
            keys[key].mapping() if key in keys else {} for key in ("obstacles", "walkers", "orders")
        )
        pauses, power_cuts = (keys[key].items() if key in keys else [] for key in ("pauses", "power_cuts"))
        robots = keys["robots"].mapping() if "robots" in keys else {}
        if max(len(obstacles), len(walkers), len(robots)) > MAX_THINGS:
            raise field.error(f"more than the limit of {MAX_THINGS} obstacles, walkers or robots")
        if robots and power_cuts:
            raise keys["power_cuts"].error("these are rehearsed for one robot, and not for a fleet")
        if (obstacles or walkers or robots) and dimension != 2:
            raise field.error("a rehearsal is seen through a flat laser, and this robot moves in 3 dimensions")
        scripts = keys["signals"].mapping(signals) if "signals" in keys else {}
        return cls(
            obstacles=tuple(map(Obstacle.read, obstacles.values())),
            walkers=tuple(map(Walker.read, walkers.values())),
            orders=tuple(sorted((ScriptedOrder.read(*it, robots) for it in orders.items()), key=lambda it: it.at)),
            pauses=tuple(it.span() for it in pauses),
            power_cuts=tuple(it.span() for it in power_cuts),
            signals=tuple(sorted(change for it in scripts.items() for change in _changes(*it))),
            battery=keys["battery"].number(0, 1) if "battery" in keys else cls.battery,
            duration=duration(keys["duration"]) if "duration" in keys else cls.duration,
            robots=tuple((_robot_name(name, it), Pose(*it.vector(3).tolist())) for name, it in robots.items()),
        )


def _robot_name(name: str, field: Field) -> str:
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise field.error("a robot's name is also its ROS namespace: use letters, digits and _, with a letter first")
    return name


def _changes(name: str, script: Field) -> Iterator[tuple[float, str, float]]:
    for time, value in (it.several(2) for it in script.items()):
        yield duration(time), name, float(value.flag()) if value.text().isalpha() else value.number()
