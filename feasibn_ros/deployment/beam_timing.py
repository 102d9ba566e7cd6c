"""When each beam of a spinning laser was taken. Many drivers do not send them in the order that the message states."""

import logging
from collections import deque
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros.perception.scan import Beams, Scan

AUTO = "auto"
ORDERS = ("stated", "reversed")
STAMPS = ("first", "last")

_COMPARED = (2, 5)  # scans back
_POINTS = 120  # of each scan
_OUTLIER = 0.15  # m; a point that misses by more has come into view, or moves
_TELLING = 0.02  # rad by which two timings must aim some beam differently, for a scan to count
_LEAD = 0.004  # m of summed mean misfit, by which another timing must fit better to be used
_CERTAIN = 0.25  # m, likewise, after which the matter is settled

_log = logging.getLogger(__name__)


class ScanTiming(NamedTuple):
    order: str = "stated"
    stamp: str = "first"  # of the beams in time

    def offsets(self, count: int, increment: float) -> np.ndarray:
        """Seconds from the message's stamp to each of its beams."""
        offsets = np.arange(count) * increment
        offsets -= offsets[-1] * (self.stamp == "last")
        return offsets[::-1] if self.order == "reversed" else offsets


# From the drivers' sources: the LDS-01 and LDS-02, and the RPLIDAR, spin clockwise and reverse the array.
PRESET_TIMINGS = {
    "turtlebot3_burger": ScanTiming("reversed", "last"),
    "turtlebot3_waffle_pi": ScanTiming("reversed", "last"),
    "turtlebot4": ScanTiming("reversed", "first"),
}


class BeamTiming:
    """Under the right timing, the walls stay where they are when the robot begins or ends a turn."""

    def __init__(self, order: str, stamp: str, preset: str) -> None:
        """`order` and `stamp` are the parameters. What they leave open begins as the preset's laser has it."""
        guess = PRESET_TIMINGS.get(preset, ScanTiming())
        self.timing = ScanTiming(
            *(guessed if it == AUTO else it for it, guessed in zip((order, stamp), guess, strict=True))
        )
        options = product(ORDERS if order == AUTO else [order], STAMPS if stamp == AUTO else [stamp])
        self._misfits = {ScanTiming(*it): 0.0 for it in options}
        self._earlier: deque[tuple[bool, dict[ScanTiming, Beams]]] = deque(maxlen=max(_COMPARED))  # the latest first

    @property
    def is_settled(self) -> bool:
        return len(self._misfits) == 1

    def forget_scans(self) -> None:
        self._earlier.clear()

    def learn(self, placed: Callable[[ScanTiming], Scan]) -> None:
        """`placed` gives the latest scan in a fixed frame, as it would be under a timing."""
        scans = {it: placed(it) for it in self._misfits}
        sweeps = {timing: Beams.of(it, np.inf) for timing, it in scans.items()}
        if not all(it.solid.any() for it in sweeps.values()):
            return
        is_telling = np.ptp(np.unwrap([it.angles for it in scans.values()], axis=0), axis=0).max() > _TELLING
        for was_telling, earlier in (
            self._earlier[min(it, len(self._earlier)) - 1] for it in _COMPARED if self._earlier
        ):
            if is_telling or was_telling:
                for timing, sweep in sweeps.items():
                    self._misfits[timing] += _misfit(sweep, earlier[timing])
        self._earlier.appendleft((is_telling, sweeps))
        self._choose()

    def _choose(self) -> None:
        best, second, *_ = sorted(self._misfits, key=self._misfits.__getitem__)
        if self._misfits[self.timing] - self._misfits[best] > _LEAD:
            self.timing = best
        if self._misfits[second] - self._misfits[best] > _CERTAIN:
            self._misfits = {best: 0.0}
            self._earlier.clear()
            _log.warning("the laser's timing was found out; to say it, set scan_order:=%s and scan_stamp:=%s", *best)


def _misfit(sweep: Beams, earlier: Beams) -> float:
    """The mean distance from one's returns to the line through the nearest two of the other's."""
    points, others = sweep.ends[sweep.solid], earlier.ends[earlier.solid]
    points = points[:: 1 + len(points) // _POINTS]
    nearest = np.abs(points[:, None] - others).argmin(axis=1)
    offsets = points - others[nearest]
    along = others[(nearest + 1) % len(others)] - others[nearest - 1]
    is_surface = np.abs(along) < 2 * _OUTLIER
    across = np.abs((offsets * np.exp(-1j * np.angle(along))).imag)
    misses = np.where(is_surface & (np.abs(offsets) < _OUTLIER), across, np.abs(offsets))
    return float(np.minimum(misses, _OUTLIER).mean())
