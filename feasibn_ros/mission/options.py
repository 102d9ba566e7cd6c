"""The optional parts of a mission: how it treats people, how it drives, and its training overrides."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from feasibn_ros.arrays import Array
from feasibn_ros.documents.fields import Field


@dataclass(frozen=True)
class PersonalSpace:
    room: float = 0.5  # m between the robot and a person, where the place allows it
    speed: float = 0.8  # m/s at most, with a person ahead within that room

    def speed_at(self, gap: Array, deceleration: Array) -> Array:
        """The speed from which a robot slows to `speed` by the time that a `gap` has closed to `room`."""
        return np.sqrt(self.speed**2 + 2 * deceleration * np.maximum(gap - self.room, 0.0))

    @classmethod
    def read(cls, field: Field) -> PersonalSpace:
        keys = field.mapping([entry.name for entry in fields(cls)])
        return cls(**{key: value.size() for key, value in keys.items()})


@dataclass(frozen=True)
class Tuning:
    """How the robot likes to drive. None of these touches the shield's margins."""

    clearance: float = 0.35  # m beyond its margin that a route keeps from anything, where that is cheap
    caution: float = 1.0  # how much people count against time
    smoothness: float = 1.0  # it speeds up, turns and slows down with 1/smoothness of its limits

    @classmethod
    def read(cls, field: Field) -> Tuning:
        ranges = {"clearance": (0.05, 2.0), "caution": (0.1, 10.0), "smoothness": (1.0, 5.0)}
        return cls(**{key: value.number(*ranges[key]) for key, value in field.mapping(ranges).items()})


@dataclass(frozen=True)
class Training:
    recipe: str = "default"  # or "paper": the paper's networks and objective
    warm_start: bool = True  # whether RefNet starts as a tracker of the planned route
    memory: bool = False
    learn_q: bool = False
    iterations: int | None = None  # exactly so many; otherwise until it converges
    batch: int = 32
    hidden: int = 32
    learning_rate: float | None = None
    beta: float | None = None
    effort_weight: float = 0.003
    verify_runs: int = 1000

    @property
    def paper(self) -> bool:
        return self.recipe == "paper"

    @property
    def warm(self) -> bool:
        return self.warm_start and not self.paper

    @property
    def cold(self) -> bool:
        """Whether it starts from random weights, with our objective."""
        return not (self.warm_start or self.paper)

    @property
    def imitates(self) -> bool:
        """Whether RefNet is first fitted to the planned route."""
        return self.warm_start and self.paper

    @classmethod
    def read(cls, field: Field) -> Training:
        readers = {
            "recipe": lambda value: value.choice("recipe", ("default", "paper")),
            "warm_start": Field.flag,
            "memory": Field.flag,
            "learn_q": Field.flag,
            "iterations": lambda value: value.integer(0, 1_000_000),
            "batch": lambda value: value.integer(1, 1024),
            "hidden": lambda value: value.integer(4, 512),
            "learning_rate": lambda value: value.number(1e-8, 1),
            "beta": lambda value: value.number(0, 1),
            "effort_weight": lambda value: value.number(0, 100),
            "verify_runs": lambda value: value.integer(1, 1_000_000),
        }
        return cls(**{key: readers[key](value) for key, value in field.mapping(readers).items() if value.value})
