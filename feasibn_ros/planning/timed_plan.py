"""What planning hands to the control law: tasks to enforce, a timed route, and the mission's own scales."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feasibn_ros.models.dynamics import Gains
from feasibn_ros.stl.formula import Literal

ROUTE_PADDING = 2  # ticks for which a route goes on past the horizon, besides the delay and the lag
HOLD = -1
EPSILON = 1e-6  # s; times this close are the same tick
_DECAY = 3.0  # e-foldings of the paper's exponential gamma before it is due


@dataclass(frozen=True)
class Task:
    """One barrier, b = h + gamma(t), with gamma(t) = height·fade(t/due) - margin.

    A hold keeps its literal true over [start, end]. A reach, whose `group` is not HOLD, is deleted with the rest of
    its group once they all hold together in that window.
    """

    literal: Literal
    start: float
    end: float
    due: float
    group: int
    fade: str  # "quadratic", or the paper's "linear" and "exponential"
    margins: tuple[float, float]  # the range that InitNet chooses from
    floor: float  # the least height that is free of conflict with the other tasks and the route
    span: float  # the unit in which InitNet adds height
    safety: bool  # from `start` on, it outranks goals
    wall_clock: bool  # otherwise it waits while the robot is behind its route
    carried: bool  # whether its set travels along the route, to arrive at the region when due

    @property
    def from_the_outset(self) -> bool:
        """The paper's category I."""
        return self.group == HOLD and self.start == 0


def fade_curves(kind: str, progress: np.ndarray, count: int) -> list[np.ndarray]:
    """A curve that falls from 1 to 0 as `progress` goes from 0 to 1, and its first `count` derivatives there."""
    left = 1 - progress
    if kind == "exponential":
        curve = np.exp(_DECAY * left) / np.expm1(_DECAY)
        return [curve - 1 / np.expm1(_DECAY), *((-_DECAY) ** k * curve for k in range(1, count + 1))]
    zero = 0 * left
    curves = [left, zero - 1] if kind == "linear" else [left * left, -2 * left, zero + 2]
    return (curves + [zero] * count)[: count + 1]


@dataclass(frozen=True, eq=False)
class Route:
    dt: float
    motion: np.ndarray  # (order + 1, dimension, ticks + 2): the position and its derivatives
    facing: np.ndarray  # (3, ticks + 2): heading, turn rate, and the most speed in the next few seconds
    hurry: np.ndarray  # (ticks + 2,): how much faster than planned it may be driven to catch up

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        table = np.concatenate([self.motion.reshape(-1, len(self.hurry)), self.facing, self.hurry[None]])
        return table, np.diff(table, axis=1, append=table[:, -1:])

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table, slope = self._table
        ticks = np.minimum(times / self.dt, len(self.hurry) - 1)
        index = ticks.astype(int)
        rows = table.take(index, 1) + (ticks - index) * slope.take(index, 1)
        return rows[:-4].reshape(*self.motion.shape[:2], -1), rows[-4:-1], rows[-1]


@dataclass(frozen=True)
class Scales:
    """Sizes taken from the mission, so that one set of defaults serves every mission."""

    length: float  # m; the robustness that the route achieves
    speed: float  # m/s
    authority: float  # the position's highest derivative that the inputs can give, in m/s^order
    center: tuple[float, ...]  # of each state along the route
    spread: tuple[float, ...]
    multipliers: tuple[float, ...]  # 1/s; of a barrier on position, before training
    linear_range: float  # m; where a safety barrier's class-K function bends from linear to square root
    reach: float  # m; edges and points farther from the robot's centre cannot matter yet
    margin: float  # m; what noise, delay and the motion between two ticks can take
    leash: float  # m; how far the robot may be from its route before the route waits
    gains: Gains


@dataclass(frozen=True, eq=False)
class TimedPlan:
    tasks: tuple[Task, ...]
    route: Route
    scales: Scales
