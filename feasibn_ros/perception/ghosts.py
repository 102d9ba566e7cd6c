"""Returns from nothing, as sunlight and dust cause them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from feasibn_ros.perception.scan import Beams, Tolerances

_SCANS = 6  # that a lone return is held against
_WIDEST = 0.05  # m that two neighbouring returns may span, and still count as one
_POLE = 0.01  # m; the thinnest thing that is expected to show
_RELIABILITY = 0.35  # of the beams that meet such a thing, at least so many return
_STEADY = 2  # sightings in a row, after which a return stands whatever the earlier scans say
_DAZZLED = 0.5  # ghosts a scan, above which a lone return needs...
_SIGHTINGS_IF_DAZZLED = 2  # ...so many before it, since two ghosts may well fall together; or one just before
_FADING = 0.8  # of that rate, from one scan to the next


class _Evidence(NamedTuple):
    sightings: np.ndarray
    expected: np.ndarray  # of them, if a thin pole stood there
    in_a_row: np.ndarray  # of them, in the latest scans


def lone_returns(sweep: Beams) -> np.ndarray:
    """The beams whose return no neighbour confirms."""
    beams = (sweep.solid & sweep.stands_out & (sweep.body_beams <= 2)).nonzero()[0]
    if not len(beams):
        return beams
    return beams[(sweep.body_beams[beams] == 1) | (2 * sweep.spacing * sweep.depths[beams] < _WIDEST)]


class Ghosts:
    """A lone return is a ghost if earlier beams passed through that very place. If they passed beside it, it stands."""

    def __init__(self, tolerances: Tolerances) -> None:
        self.tolerances = tolerances
        self.earlier: deque[Beams] = deque(maxlen=_SCANS)  # the latest first
        self._rate = 0.0

    @property
    def is_dazzled(self) -> bool:
        return self._rate > _DAZZLED

    def removed_from(self, sweep: Beams) -> Beams:
        beams = ghosts = lone_returns(sweep)
        self._rate *= _FADING
        if len(beams) and self.earlier:
            sightings, expected, in_a_row = self._evidence(sweep.ends[beams])
            is_ghost = (sightings < _RELIABILITY * (expected - 1)) & (in_a_row < _STEADY)
            self._rate += (1 - _FADING) * np.count_nonzero(is_ghost)
            if self.is_dazzled:
                is_ghost |= (sightings < _SIGHTINGS_IF_DAZZLED) & (in_a_row == 0)
            ghosts = beams[is_ghost]
        self.earlier.appendleft(sweep)
        return sweep.without(ghosts) if len(self.earlier) > 1 else sweep

    def _evidence(self, points: np.ndarray) -> _Evidence:
        seen = np.array([old.shows(points, self.tolerances) for old in self.earlier])
        missed = np.array([old.passes_through(points, _POLE, self.tolerances) for old in self.earlier])
        return _Evidence(seen.sum(axis=0), np.maximum(seen, missed).sum(axis=0), seen.cumprod(axis=0).sum(axis=0))
