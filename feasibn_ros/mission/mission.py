"""A mission, and the value of its predicates at any state and time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feasibn_ros.geometry import contacts
from feasibn_ros.geometry.shapes import Map, Shape
from feasibn_ros.mission.options import PersonalSpace, Training
from feasibn_ros.mission.rehearsal import Rehearsal
from feasibn_ros.models.delay import Delay
from feasibn_ros.models.disturbance import Disturbance
from feasibn_ros.models.dynamics import Dynamics
from feasibn_ros.models.robot import Robot
from feasibn_ros.stl.formula import Compare, Constant, Formula, InRegion, Junction, Literal, horizon, literals

_BRIDGED_TICKS = 2.5


@dataclass(frozen=True, eq=False)
class Region:
    shape: Shape
    path: np.ndarray | None  # rows of t and the offset; it rests before the first and after the last

    def offset(self, times: np.ndarray) -> np.ndarray:
        """(dimension, ...) for a region that moves."""
        assert self.path is not None
        return np.array([np.interp(times, self.path[:, 0], axis) for axis in self.path.T[1:]])

    def velocity(self, times: np.ndarray) -> np.ndarray:
        return (self.offset(times + 2e-6) - self.offset(times + 1e-6)) * 1e6

    @cached_property
    def enclosing_circle(self) -> tuple[np.ndarray, float]:
        return self.shape.circle(inside=False)

    def from_time(self, now: float) -> Region:
        if self.path is None:
            return self
        return Region(self.shape, np.column_stack([self.path[:, 0] - now, self.path[:, 1:]]))

    @cached_property
    def top_speed(self) -> float:
        if self.path is None:
            return 0.0
        legs = np.diff(self.path, axis=0)
        return float((np.linalg.norm(legs[:, 1:], axis=1) / legs[:, 0]).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Mission:
    name: str
    robot: Robot
    dt: float
    start: np.ndarray  # low and high of each state
    regions: dict[str, Region]
    spec: str  # empty for a site, whose missions come later
    formula: Formula  # the spec and the rules
    responses: tuple[Formula, ...]  # of the rules, those that hold at every moment and look ahead
    disturbance: Disturbance
    people: PersonalSpace
    carries_on: bool  # whether the rest of the mission is pursued once a part of it is lost
    rehearsal: Rehearsal
    training: Training
    document: dict[str, Any]  # as it was read; a policy file stores this

    @property
    def model(self) -> Dynamics:
        return self.robot.model

    @property
    def is_on_a_map(self) -> bool:
        return any(isinstance(it.shape, Map) for it in self.regions.values())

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

    def resumed(self, formula: Formula, x: np.ndarray, now: float) -> Mission:
        """The mission of meeting `formula` from the state `x`, on a clock that reads 0 at `now`."""
        regions = {name: region.from_time(now) for name, region in self.regions.items()}
        return replace(self, formula=formula, start=np.array([x, x]), regions=regions)

    def as_disc(self, radius: float) -> Mission:
        return replace(self, robot=self.robot.as_disc(radius))

    def draw_starts(self, count: int, rng: np.random.Generator, stretch: float = 1.0) -> np.ndarray:
        """Uniform starts. A `stretch` above 1 moves more of them onto the faces and corners of the start set."""
        across = np.clip(stretch * rng.uniform(-1, 1, (len(self.middle), count)), -1, 1)
        return self.middle[:, None] + across * (self.start[1] - self.middle)[:, None]

    def value(self, formula: Formula, x: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        """The robustness of a formula without F, G or U, at (states, ...) `x`."""
        match formula:
            case InRegion(name, False) if self.robot.footprint:
                poses = np.vstack([self._relative(name, x, times), x[2].ravel()])
                return self.robot.footprint.gap_to_shape(poses, self.regions[name].shape).reshape(x.shape[1:])
            case InRegion(name, inside):
                value = self.regions[name].shape.value(self._relative(name, x, times), inside)
                return value.reshape(x.shape[1:]) - self.clearance(formula)
            case Compare(state, above, bound):
                return (x[self.model.states.index(state)] - bound) * (1 if above else -1)
            case Junction(parts):
                values = [self.value(part, x, times) for part in parts]
                return np.min(values, axis=0) if formula.every else np.max(values, axis=0)
        assert isinstance(formula, Constant)
        return np.full(x.shape[1:], np.inf if formula.holds else -np.inf)

    def signals(self, x: np.ndarray, times: np.ndarray | float) -> dict[Literal, np.ndarray]:
        return {literal: self.value(literal, x, times) for literal in literals(self.formula)}

    def nearest_contacts(self, literal: InRegion, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Contacts whose value at the position of `x` is the literal's, in a form that can be differentiated."""
        relative = self._relative(literal.name, x, times)
        table = self.regions[literal.name].shape.nearest(relative, literal.inside)
        table[: len(relative)] += x[list(self.model.place)].reshape(relative.shape) - relative
        table[contacts.OFFSET] -= self.clearance(literal)
        return table.reshape(-1, *x.shape[1:])

    def clearance(self, literal: InRegion) -> float:
        """The whole robot stays out of a region, but only its centre need get in."""
        return 0.0 if literal.inside else self.robot.radius

    def is_spatial(self, literal: Literal) -> bool:
        return isinstance(literal, InRegion) or literal.state in self.model.position

    def attracts(self, formula: Formula) -> bool:
        """Whether the robot has to be somewhere in particular for a formula without F, G or U to hold."""
        if isinstance(formula, Junction):
            return (any if formula.every else all)(map(self.attracts, formula.parts))
        if isinstance(formula, Compare):
            return self.is_spatial(formula)
        return formula.inside if isinstance(formula, InRegion) else formula == Constant(False)

    def is_goal(self, region: str) -> bool:
        return InRegion(region) in literals(self.formula)

    def moves(self, formula: Formula) -> bool:
        return any(isinstance(it, InRegion) and self.regions[it.name].path is not None for it in literals(formula))

    def describe(self, x: np.ndarray) -> str:
        return ", ".join(f"{name} = {round(value, 3):.10g}" for name, value in zip(self.model.states, x, strict=True))

    def _relative(self, name: str, x: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        points, region = x.take(self.model.place, 0), self.regions[name]
        if region.path is not None:
            points = points - region.offset(np.broadcast_to(times, x.shape[1:]))
        return points.reshape(len(points), -1)
