"""What the laser has shown, kept until beams pass through it."""

from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.perception.scan import Beams, Tolerances

CELL = 0.03  # m; one point is kept in each such square
MAX_POINTS = 20_000  # beyond which the farthest are forgotten
_CONFIRMED = 1.5  # of evidence, where each sighting adds 1, before a route is changed for a point
_MOST_EVIDENCE = 3.0  # and so the scans that must see through it before it is forgotten


class Upkeep(NamedTuple):
    core: float  # m round the robot's centre. No beam shows that to be free, so each scan counts as one that does.
    cell: float = CELL
    most_evidence: float = _MOST_EVIDENCE
    forgotten: float = 0.2  # of evidence
    least_width: float = 0.006  # m that a thing is taken to measure round one of its points
    most_width: float = 0.1
    mapped_reach: float = 3.0  # m from the robot, beyond which the map stands for the points that lie on it


class LayerPoints(NamedTuple):
    place: np.ndarray
    evidence: np.ndarray
    width: np.ndarray
    mapped: np.ndarray

    def pick(self, chosen: np.ndarray) -> "LayerPoints":
        return LayerPoints(*(it[chosen] for it in self))


class ObstacleLayer:
    def __init__(self, tolerances: Tolerances, inner_radius: float) -> None:
        self.tolerances, self._upkeep = tolerances, Upkeep(core=inner_radius / 2)
        self._points = LayerPoints(np.empty(0, dtype=complex), np.empty(0), np.empty(0), np.empty(0, dtype=bool))

    @property
    def points(self) -> np.ndarray:
        return self._points.place

    @property
    def unmapped(self) -> np.ndarray:
        """The points to plan round."""
        return self.points[(self._points.evidence > _CONFIRMED) & ~self._points.mapped]

    def easily_missed(self, sweep: Beams) -> np.ndarray:
        """The points that one scan need not show: thin things, and what is too near."""
        return self.points[
            (self._points.width < self._upkeep.most_width) | sweep.is_too_near(self.points, self.tolerances)
        ]

    def hidden_beams(self, sweep: Beams) -> np.ndarray:
        """Those that measured nothing because a point stands in their way, too near to be measured."""
        near = self.points[sweep.is_too_near(self.points, self.tolerances)]
        if not len(near):
            return np.empty(0, dtype=int)
        beams = np.flatnonzero(~sweep.hits | sweep.too_near)
        offsets = (near - sweep.origins[beams, None]) / sweep.directions[beams, None]
        return beams[((offsets.real > 0) & (np.abs(offsets.imag) < CELL)).any(axis=1)]

    def update(self, sweep: Beams, beams: np.ndarray, mapped: np.ndarray, robot: complex) -> None:
        """Weaken what the sweep sees through, and add the ends of those `beams`, of which some are `mapped`."""
        old = self._points
        misses = sweep.passes_through(old.place, old.width, self.tolerances, old.evidence >= _MOST_EVIDENCE)
        self._points = LayerPoints(*kernels.update_layer(old, misses, sweep, beams, mapped, robot, self._upkeep))
        if len(self.points) > MAX_POINTS:
            nearest = np.argpartition(np.abs(self.points - robot), MAX_POINTS)
            self._points = self._points.pick(np.sort(nearest[:MAX_POINTS]))
