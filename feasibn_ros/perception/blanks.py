"""Beams that come back empty. Drivers send NaN, 0 or +inf for "nothing in range", for "too near" and for "blinded"."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from feasibn_ros.perception.scan import Scan

SURE_REACH = 0.8  # of the range, within which a laser does not miss a wall
_AT_THE_RING = 0.08  # m beyond the least range, within which a surface may go on inside it
_SUDDEN_LOSS = math.radians(30)  # of returns; nothing leaves the view so fast
_TOTAL_LOSS = 4  # returns, likewise, if they were all that it had
_RIM = math.radians(20)  # at each end of the view, through which things do leave it
_ALIKE = 5  # equal numbers past the range, that make a code
_OPEN_FLOOR = 2 / 3  # of the beams
_TRACING_STEPS = 16
_IN_A_WALL = 0.02  # m

Distance = Callable[[np.ndarray], np.ndarray]  # from complex points to the map's walls


def is_blank(scan: Scan) -> np.ndarray:
    return np.isnan(scan.ranges) | (np.asarray(scan.ranges) == 0)


class Blanks:
    """A beam that is NaN or 0 is open space only if something speaks for that, and nothing against."""

    def __init__(self) -> None:
        self._has_other_code = False  # whether the driver has shown that it sends something else for open space
        self._is_the_code = False  # or that it sends blanks for it
        self._has_returned = False
        self._last: Scan | None = None
        self._lost = np.empty(0, dtype=bool)  # beams that went blank all at once, and still are
        self._lost_at_first = 0

    def read(self, scan: Scan, blank: np.ndarray, walls: Distance | None) -> Scan:
        """The scan with +inf for open space and NaN for no reading, as REP 117 has them."""
        ranges = np.asarray(scan.ranges)
        beyond = ranges >= scan.max_range
        returns = scan.is_read & ~beyond
        self._has_returned = self._has_returned or bool(returns.any())
        has_blanks = np.count_nonzero(blank)
        self._lost = self._losses(scan, blank, returns) if has_blanks else blank
        self._last, unread = scan, np.zeros(len(ranges), dtype=bool)
        if scan.min_range and (at_the_ring := returns & (ranges < scan.min_range + _AT_THE_RING)).any():
            unread = _between(at_the_ring, ~returns)
        else:
            self._has_other_code = self._has_other_code or _is_a_code(ranges[beyond])
        if not (has_blanks or np.count_nonzero(unread)):
            return scan
        self._is_the_code |= _shows_open_space(scan, blank, returns)
        may_be_open = self._has_returned and not self._has_other_code and (self._is_the_code or walls)
        unread |= self._contradicted(scan, blank, walls) if may_be_open else blank
        return replace(scan, ranges=np.where(unread, np.nan, np.where(blank, np.inf, ranges)))

    def _losses(self, scan: Scan, blank: np.ndarray, returns: np.ndarray) -> np.ndarray:
        before = _resized(_lasting_returns(self._last), len(blank)) if self._last else np.zeros_like(blank)
        lost = _resized(self._lost, len(blank)) & blank
        drop = np.count_nonzero(before) - np.count_nonzero(returns)
        if drop * scan.spacing > _SUDDEN_LOSS or (drop >= _TOTAL_LOSS and not returns.any()):
            lost |= before & blank
            self._lost_at_first = int(lost.sum())
        return lost & (2 * np.count_nonzero(lost) > self._lost_at_first)

    def _contradicted(self, scan: Scan, blank: np.ndarray, walls: Distance | None) -> np.ndarray:
        """Blank beams that should have met a wall, and whole sectors that are mostly such, or went blank at once."""
        walled = np.zeros(len(blank), dtype=bool)
        if walls:
            walled[blank] = _meet_walls(scan, blank, walls)
        sectors = _sectors(blank)
        sizes, against, lost = (np.bincount(sectors, it) for it in (blank, walled, self._lost))
        return blank & (walled | ((2 * against > sizes) | (lost > 0))[sectors])


def _lasting_returns(scan: Scan) -> np.ndarray:
    """Those that cannot just leave the view."""
    count = len(scan.is_read)
    from_the_rim = np.minimum(np.arange(count), np.arange(count)[::-1]) * scan.spacing
    stays_in_view = (from_the_rim > _RIM) | (count * scan.spacing > 2 * math.pi - _RIM)
    return scan.is_read & stays_in_view & (np.asarray(scan.ranges) < SURE_REACH * scan.max_range)


def _is_a_code(ranges: np.ndarray) -> bool:
    """Of those past the laser's range. Some drivers measure a little beyond it, and those numbers vary."""
    return bool((ranges == np.inf).any() or (len(ranges) >= _ALIKE and ranges.min() == ranges.max()))


def _shows_open_space(scan: Scan, blank: np.ndarray, returns: np.ndarray) -> bool:
    """Whether a surface runs out of range into blank beams, or a few things stand alone among them."""
    far = ~blank & (np.asarray(scan.ranges) > SURE_REACH * scan.max_range)
    fades = (far[1:] & blank[:-1]).any() or (far[:-1] & blank[1:]).any()
    return bool(fades or (returns.any() and blank.mean() > _OPEN_FLOOR))


def _resized(flags: np.ndarray, count: int) -> np.ndarray:
    """Some drivers vary the number of beams from turn to turn."""
    if len(flags) == count:
        return flags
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
