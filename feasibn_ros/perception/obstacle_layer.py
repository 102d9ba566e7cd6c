"""What the laser has shown, kept until beams pass through it."""

from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import clip
from feasibn_ros.perception.scan import Beams, Tolerances

CELL = 0.03  # m; one point is kept in each such square
MAX_POINTS = 20_000  # beyond which the farthest are forgotten
_CONFIRMED = 1.5  # of evidence, where each sighting adds 1, before a route is changed for a point
_MOST_EVIDENCE = 3.0  # and so the scans that must see through it before it is forgotten
_FORGOTTEN = 0.2  # of evidence
_WIDTHS = (0.006, 0.1)  # m: the least and the most that a thing is taken to measure round one of its points
_MAPPED_REACH = 3.0  # m from the robot, beyond which the map stands for the points that lie on it


class LayerPoints(NamedTuple):
    place: np.ndarray
    evidence: np.ndarray
    width: np.ndarray
    mapped: np.ndarray

    def pick(self, chosen: np.ndarray) -> "LayerPoints":
        return LayerPoints(*(it[chosen] for it in self))


class ObstacleLayer:
    def __init__(self, tolerances: Tolerances) -> None:
        self.tolerances = tolerances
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
        return self.points[(self._points.width < _WIDTHS[1]) | sweep.is_too_near(self.points, self.tolerances)]

    def hidden_beams(self, sweep: Beams) -> np.ndarray:
        """Those that measured nothing because a point stands in their way, too near to be measured."""
        near = self.points[sweep.is_too_near(self.points, self.tolerances)] if sweep.min_range else ()
        if not len(near):
            return np.zeros(len(sweep.hits), dtype=bool)
        hidden = ~sweep.hits | sweep.too_near
        offsets = (near - sweep.origins[hidden, None]) / sweep.directions[hidden, None]
        hidden[hidden] = ((offsets.real > 0) & (np.abs(offsets.imag) < CELL)).any(axis=1)
        return hidden

    def update(self, sweep: Beams, beams: np.ndarray, mapped: np.ndarray) -> None:
        """Weaken what the sweep sees through, and add the ends of those `beams`, of which some are `mapped`."""
        old = self._points
        is_firm = old.evidence >= _MOST_EVIDENCE
        old.evidence[:] -= sweep.passes_through(old.place, old.width, self.tolerances, is_firm)
        is_left_to_the_map = old.mapped & (np.abs(old.place - sweep.origins[0]) > _MAPPED_REACH)
        kept = (old.evidence > _FORGOTTEN) & ~is_left_to_the_map

        wanted = (~mapped | (sweep.depths[beams] < _MAPPED_REACH)) & ~sweep.too_near[beams]
        beams = beams[wanted]
        spans = np.where(sweep.stands_out, (sweep.body_beams - 1) * sweep.spacing * sweep.depths, np.inf)[beams]
        fresh = LayerPoints(sweep.ends[beams], np.ones(len(beams)), clip(spans, *_WIDTHS), mapped[wanted])
        self._points = LayerPoints(*kernels.merge_points(old, kept, fresh, CELL, _MOST_EVIDENCE))
        if len(self.points) > MAX_POINTS:
            nearest = np.argpartition(np.abs(self.points - sweep.origins[0]), MAX_POINTS)
            self._points = self._points.pick(np.sort(nearest[:MAX_POINTS]))
