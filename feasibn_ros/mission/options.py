"""The optional parts of a mission: its disturbance and its training overrides."""

from __future__ import annotations

from dataclasses import dataclass, fields

from feasibn_ros.mission.fields import Field


@dataclass(frozen=True)
class Disturbance:
    delay: float = 0.0
    position_noise: float = 0.0
    heading_noise: float = 0.0
    speed_noise: float = 0.0
    input_gain: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def read(cls, field: Field, dt: float) -> Disturbance:
        keys = field.mapping([entry.name for entry in fields(cls)])
        gain = keys["input_gain"].interval() if "input_gain" in keys else cls.input_gain
        if not 0.2 < gain[0] <= gain[1] < 5:
            raise keys["input_gain"].error("expected factors around 1, such as [0.9, 1.1] for an error of 10%")
        most = {"delay": 20 * dt, "position_noise": 100, "heading_noise": 1, "speed_noise": 100}
        return cls(**{key: keys[key].number(0, most[key]) for key in keys if key in most}, input_gain=gain)

    @property
    def gain_error(self) -> float:
        return max(abs(gain - 1) for gain in self.input_gain)


@dataclass(frozen=True)
class Training:
    recipe: str = "default"  # or "paper": the paper's own, without any addition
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
