"""A mission: a robot, regions and a formula."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.options import PersonalSpace, Training, Tuning
from feasibn_ros.mission.predicates import Predicates, Region
from feasibn_ros.mission.rehearsal import Rehearsal
from feasibn_ros.mission.signals import Battery, SignalSource
from feasibn_ros.mission.usual_orders import UsualOrder
from feasibn_ros.models.dynamics import Dynamics
from feasibn_ros.models.robot import Robot
from feasibn_ros.stl.formula import Constant, Formula, InRegion, Literal, all_of, horizon, literals, signals_of
from feasibn_ros.stl.windows import always, close_windows

SHIFT = 8 * 3600.0  # s
_BRIDGED_TICKS = 2.5


@dataclass(frozen=True, eq=False)
class Mission:
    name: str
    robot: Robot
    start: np.ndarray  # low and high of each state
    regions: dict[str, Region]
    spec: str  # empty for a site, whose missions come later
    formula: Formula  # the spec and the rules
    responses: tuple[Formula, ...]  # of the rules, those that hold at every moment and look ahead
    own_formula: Formula  # the spec alone
    endless_rules: tuple[Formula, ...]
    windowed_rules: tuple[Formula, ...]
    orders: dict[str, UsualOrder]
    sources: dict[str, SignalSource]  # of its signals
    battery: Battery | None
    is_open_ended: bool  # whether its spec is run as an order in a shift, and is then no part of `formula`
    people: PersonalSpace
    tuning: Tuning
    carries_on: bool  # whether the rest of the mission is pursued once a part of it is lost
    rehearsal: Rehearsal
    training: Training
    document: dict[str, Any]  # as it was read; a policy file stores this

    @property
    def model(self) -> Dynamics:
        return self.robot.model

    @property
    def dt(self) -> float:
        return self.robot.dt

    @cached_property
    def predicates(self) -> Predicates:
        return Predicates(self.robot, self.regions)

    @cached_property
    def walls(self) -> list[Map]:
        """The maps that it keeps out of, and that a laser sees."""
        named = [it.name for it in literals(self.formula) if isinstance(it, InRegion) and self.predicates.is_wall(it)]
        return [shape for name in named if isinstance(shape := self.regions[name].shape, Map)]

    @property
    def is_on_a_map(self) -> bool:
        return any(isinstance(it.shape, Map) for it in self.regions.values())

    @property
    def is_rehearsed_as_a_shift(self) -> bool:
        script = self.rehearsal
        return bool(
            script.orders or script.pauses or script.power_cuts or script.robots or (self.spec and self.is_open_ended)
        )

    @cached_property
    def horizon(self) -> float:
        return horizon(self.formula)

    @cached_property
    def ticks(self) -> int:
        return max(1, math.ceil(self.horizon / self.dt - 1e-6))

    @property
    def bridge(self) -> float:
        """Samples up to this many seconds apart stand for a window that falls between them."""
        return _BRIDGED_TICKS * self.dt

    @cached_property
    def middle(self) -> np.ndarray:
        return self.start.mean(axis=0)

    def resumed(self, formula: Formula, x: np.ndarray, now: float) -> Mission:
        """The mission of meeting `formula` from the state `x`, on a clock that reads 0 at `now`."""
        regions = {name: region.from_time(now) for name, region in self.regions.items()}
        return replace(self, formula=formula, start=np.array([x, x]), regions=regions)

    def as_a_shift(self, seconds: float = SHIFT) -> Mission:
        """The rules alone, with regions of its own to add to. Bounds on errors are set for a run of that length."""
        plain = (it for it in self.endless_rules if not signals_of(it))
        formula = close_windows(all_of([always(Constant.TRUE), *plain]), least=seconds, extends=False)
        return replace(self, formula=formula, spec="", regions=dict(self.regions), carries_on=True)

    def as_disc(self, radius: float) -> Mission:
        return replace(self, robot=self.robot.as_disc(radius))

    def replace_map(self, name: str, shape: Map) -> None:
        """In place, so that whatever holds its predicates goes by the new one."""
        if self.regions[name].shape is not shape:
            self.regions[name] = replace(self.regions[name], shape=shape)
        vars(self).pop("walls", None)

    def draw_starts(self, count: int, rng: np.random.Generator, stretch: float = 1.0) -> np.ndarray:
        """Uniform starts. A `stretch` above 1 moves more of them onto the faces and corners of the start set."""
        across = np.clip(stretch * rng.uniform(-1, 1, (len(self.middle), count)), -1, 1)
        return self.middle[:, None] + across * (self.start[1] - self.middle)[:, None]

    def signals(self, x: np.ndarray, times: np.ndarray | float) -> dict[Literal, np.ndarray]:
        return {literal: self.predicates.value(literal, x, times) for literal in literals(self.formula)}

    def is_goal(self, region: str) -> bool:
        return InRegion(region) in literals(self.formula)
