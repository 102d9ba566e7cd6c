"""What the robot must keep clear of. A new kind is a subclass that gives `gaps`."""

import math
from abc import ABC, abstractmethod

import numpy as np

from feasibn_ros.models.robot import Robot
from feasibn_ros.safety import hocbf
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.tube import Tube

_PROBE = 0.02  # m and s, of the differences that stand for derivatives
_MOST_GAP = 1e3  # m; stands for infinity in those differences
STEEPEST = 1.5  # slope that differences along both axes can find in a distance
_RATE = 0.7  # of 1/dt: the multipliers, which are high since the reference has already looked ahead


def rows_reach(robot: Robot, x: np.ndarray) -> float:
    """The gap to something convex and at rest beyond which no input can break its row, in the (states, 1) state `x`."""
    closing = robot.model.fastest_approach(x, robot.input_scale)
    multipliers = [_RATE / robot.dt] * len(closing)
    return hocbf.chain([0.0, *closing], multipliers)[-1] / math.prod(multipliers)


def standing_off(rows: Rows, robot: Robot, metres: float) -> Rows:
    """A constraint's rows, for a barrier that much less than its gap."""
    return rows._replace(
        offset=rows.offset - metres * (_RATE / robot.dt) ** robot.model.order / robot.input_scale.max()
    )


class Constraint(ABC):
    """The local planner steers by its gaps, the QP gets a barrier from them, and the stop check keeps them above 0."""

    name = "an obstacle"  # as `Step.reason` speaks of it
    drawn = True  # whether it is known in the mission's frame, so that the localiser's error counts
    spatial = True  # whether it goes by where the body is, so that a disc may always turn on the spot
    solid = False  # whether a robot that is in it must stay at rest, and not find its own way out
    flight = 0.0  # s that getting away may take, if standing still does not keep the robot clear of it

    @property
    def demand(self) -> str:
        return f"the distance from {self.name}"

    def describe(self, x: np.ndarray) -> str:
        """The part of it that matters to a robot in the state `x`."""
        return self.name

    @abstractmethod
    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Metres from the body to it, negative inside, for (states, ...) `x` at `times`, which broadcast to (...)."""

    def rough_gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The same, where speed matters more than the last millimetres."""
        return self.gaps(x, times)

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        """The gaps along a tube, and the least that they can truly be."""
        gaps = self.gaps(tube.x, tube.times)
        margin = tube.error + tube.bias * self.drawn + tube.slip * bool(self.flight)
        return gaps, gaps - margin - tube.between(gaps)

    def leaves(self, tube: Tube) -> np.ndarray:
        """From within something `solid`: which motions come no nearer to any of it than the last, which stops."""
        return np.zeros(len(tube.error), dtype=bool)

    def is_beyond(self, reach: float, x: np.ndarray) -> bool:
        """Whether it is at rest, and so far from a robot in the (states, 1) state `x` that it needs no row."""
        return False

    def rows(self, robot: Robot, x: np.ndarray, time: float) -> Rows | None:
        """ψₘ ≥ 0 for the barrier b = gap, at the (states, 1) state on which the next input acts.

        ḃ and b̈ at zero input are differences along the coasting motion, so they carry the obstacle's own velocity.
        """
        model = robot.model
        motion, gain = model.chain(x, model.place)
        dimension = len(model.place)
        coasting = np.array([0.0, _PROBE, 2 * _PROBE, *[0.0] * dimension])
        probes = x + 0 * coasting
        probes[list(model.place)] += motion[1] * coasting + _PROBE * np.eye(dimension, dimension + 3, 3)
        gaps = np.minimum(self.rough_gaps(probes, time + coasting), _MOST_GAP)
        if gaps.max() == _MOST_GAP:
            return None
        now, soon, later = gaps[:3]
        gradient = (gaps[3:] - now) / _PROBE
        bending = max(later - 2 * soon + now, 0.0) / _PROBE**2  # Less means only that something else became nearest.
        psi = [max(now, 0.0), (soon - now) / _PROBE, *(gradient @ rate[:, 0] for rate in motion[2:])]
        if len(psi) > 2:
            psi[2] += bending
        last = hocbf.chain(psi, [_RATE / robot.dt] * model.order)[-1]
        return Rows.of(np.full((1, 1), last), gradient[:, None, None], gain, 1 / robot.input_scale.max())
