"""Beams that come back empty. Drivers send NaN, 0 or +inf for "nothing in range", for "too near" and for "blinded"."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from feasibn_ros.world.scan import Scan

SURE_REACH = 0.8  # of the range, within which a laser does not miss a wall
_AT_THE_RING = 0.08  # m beyond the least range, within which a surface may go on inside it
_SUDDEN_LOSS = math.radians(30)  # of returns; nothing leaves the view so fast
_TOTAL_LOSS = 4  # returns, likewise, if they were all that it had
_RIM = math.radians(20)  # at each end of the view, through which things do leave it
_TRACING_STEPS = 16
_IN_A_WALL = 0.02  # m

Distance = Callable[[np.ndarray], np.ndarray]  # from complex points to the map's walls


def is_blank(scan: Scan) -> np.ndarray:
    """Which beams are NaN, 0, or otherwise below the least range."""
    ranges = np.asarray(scan.ranges)
    return ~((ranges >= scan.min_range) & (ranges > 0)) & (ranges != -np.inf)


class Blanks:
    """A blank beam is taken for open space only while nothing speaks against that."""

    def __init__(self) -> None:
        self._says_inf = False  # whether the driver has shown that it sends +inf for open space
        self._has_returned = False
        self._returns = np.empty(0, dtype=bool)  # of the last scan, those that could not just have left the view
        self._lost = np.empty(0, dtype=bool)  # beams that went blank all at once, and still are
        self._lost_at_first = 0

    def read(self, scan: Scan, walls: Distance | None) -> Scan:
        """The scan with +inf for open space and NaN for no reading, as REP 117 has them."""
        ranges, blank = np.asarray(scan.ranges), is_blank(scan)
        beyond = ranges >= scan.max_range
        returns = ~blank & ~beyond
        self._has_returned |= bool(returns.any())
        self._note_losses(scan, blank, returns)
        at_the_ring = returns & (ranges < scan.min_range + _AT_THE_RING) & (scan.min_range > 0)
        unread = np.zeros(len(ranges), dtype=bool)
        if at_the_ring.any():
            unread = _between(at_the_ring, ~returns)
        else:
            self._says_inf |= bool((ranges == np.inf).any())
        if not (blank.any() or unread.any()):
            return scan
        unread |= blank if self._says_inf or not self._has_returned else self._contradicted(scan, blank, walls)
        return replace(scan, ranges=np.where(unread, np.nan, np.where(blank, np.inf, ranges)))

    def _note_losses(self, scan: Scan, blank: np.ndarray, returns: np.ndarray) -> None:
        count, spacing = len(blank), scan.spacing
        before, lost = (_resized(it, count) for it in (self._returns, self._lost))
        lost &= blank
        drop = int(before.sum() - returns.sum())
        if drop * spacing > _SUDDEN_LOSS or (drop >= _TOTAL_LOSS and not returns.any()):
            lost |= before & blank
            self._lost_at_first = int(lost.sum())
        self._lost = lost & (2 * lost.sum() > self._lost_at_first)
        from_the_rim = np.minimum(np.arange(count), np.arange(count)[::-1]) * spacing
        stays_in_view = (from_the_rim > _RIM) | (count * spacing > 2 * math.pi - _RIM)
        self._returns = returns & stays_in_view & (np.asarray(scan.ranges) < SURE_REACH * scan.max_range)

    def _contradicted(self, scan: Scan, blank: np.ndarray, walls: Distance | None) -> np.ndarray:
        """Blank beams that should have met a wall, and whole sectors that are mostly such, or went blank at once."""
        walled = np.zeros(len(blank), dtype=bool)
        if walls:
            walled[blank] = _meet_walls(scan, blank, walls)
        sectors = _sectors(blank)
        sizes, against, lost = (np.bincount(sectors, it) for it in (blank, walled, self._lost))
        return blank & (walled | ((2 * against > sizes) | (lost > 0))[sectors])


def _resized(flags: np.ndarray, count: int) -> np.ndarray:
    """Some drivers vary the number of beams from turn to turn."""
    return flags[np.arange(count) * len(flags) // count] if len(flags) else np.zeros(count, dtype=bool)


def _sectors(chosen: np.ndarray) -> np.ndarray:
    """A label for each beam, which neighbours share while `chosen` stays the same. The last beam adjoins the first."""
    labels = np.cumsum(chosen != np.roll(chosen, 1))
    return labels % max(labels[-1], 1)


def _between(flanks: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """The sectors of `empty` beams, of under half a turn, that have one of the `flanks` on each side."""
    sectors = _sectors(empty)
    first, last = (np.bincount(sectors, empty & np.roll(flanks, step)) > 0 for step in (1, -1))
    return empty & (first & last & (2 * np.bincount(sectors) < len(empty)))[sectors]


def _meet_walls(scan: Scan, beams: np.ndarray, walls: Distance) -> np.ndarray:
    """By sphere tracing."""
    origins = (np.asarray(scan.origin) @ [1, 1j] + np.zeros(len(beams)))[beams]
    directions = np.exp(1j * np.asarray(scan.angles)[beams])
    reach, depths = SURE_REACH * scan.reach, np.zeros(len(origins))
    for _ in range(_TRACING_STEPS):
        distances = walls(origins + depths * directions)
        depths = np.minimum(depths + distances, reach)
    return (distances < _IN_A_WALL) & (depths < reach)
