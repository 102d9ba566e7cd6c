"""Named regions, and the value of a formula without F, G or U at any state and time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feasibn_ros.geometry import contacts
from feasibn_ros.geometry.shapes import Map, Mask, Shape
from feasibn_ros.models.robot import Robot
from feasibn_ros.stl.formula import Compare, Constant, Formula, InRegion, Junction, Literal, literals

_GRID = 11  # points along each side of a region


@dataclass(frozen=True, eq=False)
class Region:
    shape: Shape
    path: np.ndarray | None  # rows of t and the offset; it rests before the first and after the last
    is_exclusive: bool = False  # whether it takes one robot at a time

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
        return replace(self, path=np.column_stack([self.path[:, 0] - now, self.path[:, 1:]]))

    @cached_property
    def top_speed(self) -> float:
        if self.path is None:
            return 0.0
        legs = np.diff(self.path, axis=0)
        return float((np.linalg.norm(legs[:, 1:], axis=1) / legs[:, 0]).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Predicates:
    robot: Robot
    regions: Mapping[str, Region]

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
                return (x[self.robot.model.states.index(state)] - bound) * (1 if above else -1)
            case Junction(parts):
                values = [self.value(part, x, times) for part in parts]
                return np.min(values, axis=0) if formula.every else np.max(values, axis=0)
        assert isinstance(formula, Constant)
        return np.full(x.shape[1:], np.inf if formula.holds else -np.inf)

    def nearest_contacts(self, literal: InRegion, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Contacts whose value at the position of `x` is the literal's, in a form that can be differentiated."""
        relative = self._relative(literal.name, x, times)
        table = self.regions[literal.name].shape.nearest(relative, literal.inside)
        table[: len(relative)] += x[list(self.robot.model.place)].reshape(relative.shape) - relative
        table[contacts.OFFSET] -= self.clearance(literal)
        return table.reshape(-1, *x.shape[1:])

    def clearance(self, literal: InRegion) -> float:
        """The whole robot stays out of a region, but only its centre need get in."""
        return 0.0 if literal.inside else self.robot.radius

    def fastest_change(self, literal: Literal) -> float:
        """Of its value, a second, within the robot's limits. It is infinite where they set no bound."""
        robot, model = self.robot, self.robot.model
        if not model.velocities:
            return math.inf
        inputs = (1 + robot.disturbance.gain_error) * robot.input_scale[:, 0]
        if not self.is_spatial(literal):
            return float(inputs.max())
        speed = (1 + robot.disturbance.gain_error) * math.hypot(
            *(np.abs(robot.limit(it)).max() for it in model.velocities)
        )
        region_speed = self.regions[literal.name].top_speed if isinstance(literal, InRegion) else 0.0
        return float(speed + robot.swing * inputs[0] + region_speed)

    def is_spatial(self, literal: Literal) -> bool:
        return isinstance(literal, InRegion) or literal.state in self.robot.model.position

    def is_about_position(self, formula: Formula) -> bool:
        return all(map(self.is_spatial, literals(formula)))

    def is_wall(self, formula: Formula) -> bool:
        """Whether this says to keep out of a map, which a laser sees. It does not see a mask or a drawn region."""
        if not isinstance(formula, InRegion) or formula.inside:
            return False
        region = self.regions[formula.name]
        return isinstance(region.shape, Map) and not isinstance(region.shape, Mask) and region.path is None

    def attracts(self, formula: Formula) -> bool:
        """Whether the robot has to be somewhere in particular for a formula without F, G or U to hold."""
        if isinstance(formula, Junction):
            return (any if formula.every else all)(map(self.attracts, formula.parts))
        if isinstance(formula, Compare):
            return self.is_spatial(formula)
        return formula.inside if isinstance(formula, InRegion) else formula is Constant.FALSE

    def implies(self, formula: Formula, region: InRegion) -> bool:
        """Whether it says to be in that region, or in one that lies within it, as far as a grid of points shows."""
        if formula == region or not (isinstance(formula, InRegion) and formula.inside):
            return formula == region
        inner, outer = self.regions[formula.name], self.regions[region.name]
        if inner.path is not None or outer.path is not None:
            return False
        low, high = inner.shape.extent()
        axes = np.linspace(low, high, _GRID).T
        points = np.array(np.meshgrid(*axes)).reshape(len(axes), -1)
        points = points[:, inner.shape.value(points, True) > 0]
        return bool(points.size) and bool((outer.shape.value(points, True) >= 0).all())

    def moves(self, formula: Formula) -> bool:
        return any(isinstance(it, InRegion) and self.regions[it.name].path is not None for it in literals(formula))

    def _relative(self, name: str, x: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        points, region = x.take(self.robot.model.place, 0), self.regions[name]
        if region.path is not None:
            points = points - region.offset(np.broadcast_to(times, x.shape[1:]))
        return points.reshape(len(points), -1)
