"""The parts of a formula that are a matter of safety: those that the robot can keep by staying away, or by stopping."""

import math
from collections.abc import Iterator

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.safety.barriernet import Rows
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stops import Stops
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
)

_TURN_AND_GO = 2.0  # s that a flight takes besides crossing the region
_LONGEST_FLIGHT = 12.0  # s


class KeepOut(Constraint):
    """A formula without F, G or U that holds from `start` to `end`."""

    def __init__(self, mission: Mission, formula: Formula, start: float = 0.0, end: float = math.inf) -> None:
        self.mission, self.formula, self.start, self.end = mission, formula, start, end
        self.name = f"'{formula.name}'" if _is_obstacle(formula) else f"the limit '{formula}'"  # type: ignore[union-attr]
        self.spatial = all(map(mission.is_spatial, literals(formula)))
        if self.spatial and (start > 0 or mission.moves(formula)):
            self.flight = _flight_time(mission, formula)

    @property
    def demand(self) -> str:
        return f"'{self.formula}'"

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self.in_window(self.mission.value(self.formula, x, times), times)

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        gaps, room = tube.room(self.formula)
        if self.start > 0:
            room = room - tube.slip
        return self.in_window(gaps, tube.times), self.in_window(room, tube.times)

    def rows(self, mission: Mission, x: np.ndarray, time: float) -> Rows | None:
        return super().rows(mission, x, time) if self.spatial else None

    def in_window(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self.start <= 0 and self.end == math.inf:
            return values
        step = max(SAMPLE_PERIOD, self.mission.dt / 2)  # The samples on either side stand for the window's ends.
        return np.where((times > self.start - step) & (times < self.end + step), values, np.inf)


def _is_obstacle(formula: Formula) -> bool:
    return isinstance(formula, InRegion) and not formula.inside


def _flight_time(mission: Mission, formula: Formula) -> float:
    regions = [mission.regions[it.name] for it in literals(formula) if isinstance(it, InRegion)]
    width = max((np.ptp(it.shape.extent(), axis=0).min() for it in regions), default=0.0)
    return min(_TURN_AND_GO + (width / 2 + mission.robot.radius) / Stops(mission).top_speed, _LONGEST_FLIGHT)


def kept_at_rest(mission: Mission, formula: Formula) -> bool:
    """Whether there are places where a robot that stands still keeps a formula without F, G or U."""
    match formula:
        case Junction(parts):
            return (all if formula.every else any)(kept_at_rest(mission, part) for part in parts)
        case InRegion(_, inside):
            return not (inside and mission.moves(formula))
        case Compare(state, above, bound) if not mission.is_spatial(formula) and state != mission.model.heading:
            return bound < 0 if above else bound > 0
    return True


def is_keep_out(mission: Mission, formula: Formula, start: float) -> bool:
    """Being in a region from some later time on is a goal. From the outset, it is a fence."""
    if is_temporal(formula) or not literals(formula):
        return False
    return kept_at_rest(mission, formula) and (start <= 0 or not mission.attracts(formula))


def keep_outs(mission: Mission, left: Formula) -> Iterator[tuple[Formula, float, float]]:
    """Each that certainly applies in what is `left` of a formula, with its window."""
    for part in conjuncts(left):
        match part:
            case Always(start, end, held) | Release(start, end, _, held):
                pass
            case Until(_, _, held, _):
                start, end = 0.0, math.inf  # A guard ends when its goal is reached, and at no set time.
            case _:
                continue
        if end >= mission.horizon:  # It is also kept while the robot comes to rest.
            end = math.inf
        yield from ((it, start, end) for it in conjuncts(held) if is_keep_out(mission, it, start))


def position_limits(mission: Mission) -> list[Compare]:
    bounds = mission.robot.state_limits.T[list(mission.model.place)]
    return [
        Compare(name, above, float(bound))
        for name, pair in zip(mission.model.position, bounds, strict=True)
        for above, bound in zip((True, False), pair, strict=True)
        if np.isfinite(bound)
    ]
