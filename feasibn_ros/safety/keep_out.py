"""The parts of a formula that are a matter of safety: those that the robot can keep by staying away, or by stopping."""

import math
from collections.abc import Iterator

import numpy as np

from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.scene import Scene
from feasibn_ros.safety.constraint import STEEPEST, Constraint
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.sensed import FAR, Points
from feasibn_ros.safety.stops import StopLibrary
from feasibn_ros.safety.tube import SAMPLE_PERIOD, Tube
from feasibn_ros.stl.formula import (
    Always,
    Compare,
    Formula,
    InRegion,
    Junction,
    Release,
    Until,
    conjuncts,
    is_temporal,
    literals,
    signals_of,
)

Span = tuple[Formula, float, float]  # a formula without F, G or U, and the times between which it must hold
_SAME_WALL = 0.1  # m by which the laser may find a mapped wall farther off, and still be seeing it
_TURN_AND_GO = 2.0  # s that an evasion takes besides crossing the region
_LONGEST_EVASION = 12.0  # s


class KeepOut(Constraint):
    """A formula without F, G or U that holds from `start` to `end`."""

    def __init__(self, predicates: Predicates, formula: Formula, start: float = 0.0, end: float = math.inf) -> None:
        self.predicates, self.formula, self.start, self.end = predicates, formula, start, end
        self.name = f"'{formula.name}'" if _is_obstacle(formula) else f"the limit '{formula}'"  # type: ignore[union-attr]
        self.spatial = predicates.is_about_position(formula)
        if self.spatial and (start > 0 or predicates.moves(formula)):
            self.flight = _evasion_time(predicates, formula)

    @property
    def demand(self) -> str:
        return f"'{self.formula}'"

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self.in_window(self.predicates.value(self.formula, x, times), times)

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        gaps, room = tube.room(self.predicates, self.formula)
        if self.start > 0:
            room = room - tube.slip
        return self.in_window(gaps, tube.times), self.in_window(room, tube.times)

    def rows(self, robot: Robot, x: np.ndarray, time: float) -> Rows | None:
        return super().rows(robot, x, time) if self.spatial else None

    def in_window(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self.start <= 0 and self.end == math.inf:
            return values
        step = max(
            SAMPLE_PERIOD, self.predicates.robot.dt / 2
        )  # The samples on either side stand for the window's ends.
        return np.where((times > self.start - step) & (times < self.end + step), values, np.inf)


class Fence(KeepOut):
    """A limit on the position."""


class Mapped(KeepOut):
    """A keep-out of one region, asked of the scene."""

    def __init__(self, predicates: Predicates, formula: Formula, start: float, end: float, scene: Scene) -> None:
        super().__init__(predicates, formula, start, end)
        self.scene = scene
        self.witness: Points | None = None  # what the laser shows now, if this is a wall that it can see

    def is_beyond(self, reach: float, x: np.ndarray) -> bool:
        assert isinstance(self.formula, InRegion)
        robot, region = self.predicates.robot, self.predicates.regions[self.formula.name]
        if self.formula.inside or region.path is not None:
            return False
        if not region.shape.convex:
            return self.scene.rough_value(self.predicates, self.formula, x, 0.0)[0] > STEEPEST * reach
        center, radius = region.enclosing_circle
        return math.dist(x.take(robot.model.place), center) - radius - robot.radius > reach

    def rough_gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        assert isinstance(self.formula, InRegion)
        return self.in_window(self.scene.rough_value(self.predicates, self.formula, x, times), times)

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        """A wall that the laser sees is known relative to the robot, so it needs no margin for the localiser."""
        gaps, room = super().room(tube)
        if self.witness and room.min() < 0:
            seen = self.witness.gaps(tube.x, tube.times) < np.minimum(gaps + _SAME_WALL, FAR / 2)
            room = room + tube.bias * seen
        return gaps, room


def _is_obstacle(formula: Formula) -> bool:
    return isinstance(formula, InRegion) and not formula.inside


def _evasion_time(predicates: Predicates, formula: Formula) -> float:
    regions = [predicates.regions[it.name] for it in literals(formula) if isinstance(it, InRegion)]
    width = max((np.ptp(it.shape.extent(), axis=0).min() for it in regions), default=0.0)
    return min(
        _TURN_AND_GO + (width / 2 + predicates.robot.radius) / StopLibrary(predicates.robot).top_speed, _LONGEST_EVASION
    )


def kept_at_rest(predicates: Predicates, formula: Formula) -> bool:
    """Whether there are places where a robot that stands still keeps a formula without F, G or U."""
    match formula:
        case Junction(parts):
            return (all if formula.every else any)(kept_at_rest(predicates, part) for part in parts)
        case InRegion(_, inside):
            return not (inside and predicates.moves(formula))
        case Compare(state, above, bound) if (
            not predicates.is_spatial(formula) and state != predicates.robot.model.heading
        ):
            return bound < 0 if above else bound > 0
    return True


def limits_speed(predicates: Predicates, formula: Formula) -> bool:
    """Whether it compares a speed, and only with bounds that a robot at rest is within."""
    velocities = predicates.robot.model.velocities
    bounds = [it for it in literals(formula) if isinstance(it, Compare) and it.state in velocities]
    return bool(bounds) and all(kept_at_rest(predicates, it) for it in bounds)


def is_keep_out(predicates: Predicates, formula: Formula, start: float) -> bool:
    """Being in a region from some later time on is a goal. From the outset, it is a fence."""
    if is_temporal(formula) or not literals(formula) or signals_of(formula):
        return False
    return kept_at_rest(predicates, formula) and (start <= 0 or not predicates.attracts(formula))


def keep_outs(predicates: Predicates, left: Formula, horizon: float) -> Iterator[Span]:
    """Each that certainly applies in what is `left` of a formula, with its window."""
    for part in conjuncts(left):
        match part:
            case Always(start, end, held) | Release(start, end, _, held):
                pass
            case Until(_, _, held, _):
                start, end = 0.0, math.inf  # A guard ends when its goal is reached, and at no set time.
            case _:
                continue
        if end >= horizon:  # It is also kept while the robot comes to rest.
            end = math.inf
        yield from ((it, start, end) for it in conjuncts(held) if is_keep_out(predicates, it, start))


def position_limits(robot: Robot) -> list[Compare]:
    bounds = robot.state_limits.T[list(robot.model.place)]
    return [
        Compare(name, above, float(bound))
        for name, pair in zip(robot.model.position, bounds, strict=True)
        for above, bound in zip((True, False), pair, strict=True)
        if np.isfinite(bound)
    ]
