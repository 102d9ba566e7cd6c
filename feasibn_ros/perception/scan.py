"""A laser's scan as the user gives it, and the questions that are asked of one.

Within this package a point of the plane is a complex number, x + iy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros.errors import InputError, brief

MAX_BEAMS = 20_000
SLIVER = math.radians(5)  # a blind angle this narrow, between two beams, counts as seen
_NEAREST = 1e-3  # m at which to place what is too near to measure, if the laser gives no least range
_EDGE = 0.08  # m between neighbouring ranges, beyond which they are of different things
_BEAM_REACH = 0.05  # m from a point, beyond which a beam says nothing of it
_FARTHEST = 1e3  # m that a laser with no stated limit is taken to see


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep of a laser, in the mission's frame.

    `origin` is the laser's (x, y) and `time` is when the scan was taken, on the clock of `step`. Either may have a
    value for each beam. As REP 117 has it, a range of +inf is no return, -inf is an object too near to measure, and
    NaN or a number below `min_range` is no reading. Drivers that mean otherwise by those are found out.
    """

    origin: ArrayLike
    angles: ArrayLike
    ranges: ArrayLike
    max_range: float
    min_range: float = 0.0
    time: ArrayLike | None = None

    def __post_init__(self) -> None:
        angles = self._keep("angles")
        if angles.ndim != 1 or not 0 < len(angles) <= MAX_BEAMS:
            raise InputError(f"a scan's angles must be a list of 1 to {MAX_BEAMS} numbers, not of shape {angles.shape}")
        beams = len(angles)
        shapes: dict[str, list[tuple[int, ...]]]
        shapes = {"ranges": [(beams,)], "origin": [(2,), (beams, 2)], "max_range": [()], "min_range": [()]}
        if self.time is not None:
            shapes["time"] = [(), (beams,)]
        for name, allowed in shapes.items():
            if (shape := self._keep(name).shape) not in allowed:
                wanted = " or ".join(map(str, allowed))
                raise InputError(f"with {beams} angles, a scan's {name} must have the shape {wanted}, not {shape}")
        if not 0 <= self.min_range < self.max_range:
            raise InputError(f"a scan needs 0 <= min_range < max_range, not {self.min_range} and {self.max_range}")

    @property
    def reach(self) -> float:
        return min(self.max_range, _FARTHEST)

    @property
    def is_read(self) -> np.ndarray:
        """Which beams gave a reading."""
        ranges = np.asarray(self.ranges)
        return ((ranges >= self.min_range) & (ranges > 0)) | (ranges == -np.inf)

    @cached_property
    def spacing(self) -> float:
        """The usual angle from one beam to the next."""
        steps = np.abs(np.diff(self.angles))
        return float(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else 0.0

    def _keep(self, name: str) -> np.ndarray:
        """A copy, since drivers reuse their buffers."""
        try:
            values = np.array(getattr(self, name), dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"a scan's {name} must be numbers, not {brief(getattr(self, name))}") from None
        if name not in ("ranges", "max_range") and not (np.abs(values) < 1e12).all():
            raise InputError(f"a scan's {name} must be finite")
        object.__setattr__(self, name, values if values.ndim else float(values))
        return values


class Tolerances(NamedTuple):
    """By how much two scans of one thing may differ."""

    range: float  # m, at most
    position: float  # m, as a standard deviation
    heading: float  # rad, likewise

    def sideways(self, distance: np.ndarray) -> np.ndarray:
        return np.hypot(self.position, self.heading * distance)


@dataclass(frozen=True, eq=False)
class Beams:
    """The beams that gave a reading, in order of their direction from 0 to 2π."""

    origins: np.ndarray
    angles: np.ndarray
    depths: np.ndarray  # m to where each ended
    hits: np.ndarray  # whether something ended it there
    presumed: np.ndarray  # whether it was blank, and is only presumed to have met nothing
    spacing: float  # rad between the laser's beams
    min_range: float
    time: float

    @classmethod
    def of(cls, scan: Scan, now: float, ignored: np.ndarray | bool = False, blank: np.ndarray | bool = False) -> Beams:
        angles, ranges = np.asarray(scan.angles), np.asarray(scan.ranges)
        ranges = np.where(ranges == -np.inf, max(scan.min_range, _NEAREST), ranges)
        read = np.flatnonzero(scan.is_read & ~np.asarray(ignored))
        origins = np.asarray(scan.origin) @ [1, 1j] + np.zeros(len(angles))
        directions = angles % (2 * np.pi)
        time = now if scan.time is None else min(float(np.mean(scan.time)), now)  # type: ignore[arg-type]
        depths, hits = np.minimum(ranges, scan.reach), ranges < scan.reach
        whole = cls(origins, directions, depths, hits, blank & ~hits, scan.spacing, scan.min_range, time)
        return whole._of_beams(read[np.argsort(directions[read], kind="stable")])

    def _of_beams(self, beams: np.ndarray) -> Beams:
        arrays = (self.origins, self.angles, self.depths, self.hits, self.presumed)
        origins, angles, depths, hits, presumed = (it[beams] for it in arrays)
        return Beams(origins, angles, depths, hits, presumed, self.spacing, self.min_range, self.time)

    def without(self, beams: np.ndarray) -> Beams:
        """`beams` is a mask."""
        return self._of_beams(~beams) if beams.any() else self

    def moved(self, pivot: complex, shift: complex, turn: float) -> Beams:
        angles = (self.angles + turn) % (2 * np.pi)
        origins = pivot + shift + (self.origins - pivot) * np.exp(1j * turn)
        order = np.roll(np.arange(len(angles)), -int(angles.argmin()))
        return replace(self, origins=origins, angles=angles)._of_beams(order)

    def rewound(self, clock: float) -> Beams:
        return replace(self, time=self.time - clock)

    @cached_property
    def directions(self) -> np.ndarray:
        return np.exp(1j * self.angles)

    @cached_property
    def ends(self) -> np.ndarray:
        return self.origins + self.depths * self.directions

    @cached_property
    def solid(self) -> np.ndarray:
        """The hits that are of something. A beam that straddles an edge may read anywhere between its two sides."""
        before = self.depths - self.neighbours(self.depths, -1)
        after = self.neighbours(self.depths, 1) - self.depths
        jumps = np.minimum(np.abs(before), np.abs(after)) > _EDGE
        return self.hits & ~(jumps & (before * after > 0))

    @cached_property
    def certain(self) -> np.ndarray:
        """The same, for a scan that no other confirms. A lone beam through a gap has an edge on both sides."""
        nearer = np.maximum(self.neighbours(self.depths, -1), self.neighbours(self.depths, 1))
        return self.solid & (self.depths < nearer + _EDGE)

    @cached_property
    def too_near(self) -> np.ndarray:
        """The hits that lie somewhere within the least range, and are placed at it."""
        return self.depths <= max(self.min_range, _NEAREST)

    @cached_property
    def _bodies(self) -> np.ndarray:
        """A label for each beam, which it shares with the neighbours that end on the same thing."""
        labels = np.cumsum((np.abs(self.depths - self.neighbours(self.depths, -1)) > _EDGE) | ~self._covered)
        return labels % max(labels[-1], 1)

    @cached_property
    def body_beams(self) -> np.ndarray:
        """How many beams end on the same thing as each."""
        return np.bincount(self._bodies)[self._bodies]

    @cached_property
    def stands_out(self) -> np.ndarray:
        """Whether the laser sees past that thing on both sides."""
        before, after = (self.neighbours(self.depths, it) > self.depths + _EDGE for it in (-1, 1))
        return (np.bincount(self._bodies, before) * np.bincount(self._bodies, after) > 0)[self._bodies]

    @cached_property
    def _is_dropout(self) -> np.ndarray:
        """A beam with no return between two that have one has more likely lost it than found a gap."""
        return ~self.hits & self.neighbours(self.hits, -1) & self.neighbours(self.hits, 1)

    @cached_property
    def _covered(self) -> np.ndarray:
        """Whether the angle between each beam and the one before it is narrow enough to count as seen."""
        gaps = (self.angles - self.neighbours(self.angles, -1)) % (2 * np.pi)
        return (gaps < max(SLIVER + self.spacing, 1.5 * self.spacing)) & (len(gaps) > 1)

    @staticmethod
    def neighbours(values: np.ndarray, step: int) -> np.ndarray:
        return np.concatenate([values[step:], values[:step]])

    def toward(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point: its distance, the beam just after its bearing, and whether the laser looks that way.

        The beam just before is one less.
        """
        offsets = points - self.origins[len(self.origins) // 2]
        after = self._beam_after(offsets)
        if self.origins[0] != self.origins[len(self.origins) // 2]:  # The laser moved while it swept.
            offsets = points - self.origins[after]
            after = self._beam_after(offsets)
        return np.abs(offsets), after, self._covered[after]

    def _beam_after(self, offsets: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.angles, np.angle(offsets) % (2 * np.pi)) % len(self.angles)

    def seen_beyond(self, points: np.ndarray) -> np.ndarray:
        """How far past each point the laser sees; negative where it does not see the point."""
        distance, after, covered = self.toward(points)
        free = self.depths * ~self.too_near
        return np.maximum(free[after], free[after - 1]) * covered - distance

    def is_too_near(self, points: np.ndarray, tolerances: Tolerances) -> np.ndarray:
        """Whether each may lie within the least range, where nothing was looked at."""
        return np.abs(points - self.origins[len(self.origins) // 2]) < self.min_range + tolerances.range

    def shows(self, points: np.ndarray, tolerances: Tolerances) -> np.ndarray:
        """Whether some return is at each of a few points."""
        origin = self.origins[len(self.origins) // 2]
        distance = np.abs(points - origin)
        offsets = (self.ends[self.hits] - points[:, None]) * ((points - origin).conj() / (distance + 1e-9))[:, None]
        sideways = tolerances.range + 2 * tolerances.sideways(distance)[:, None]
        return ((np.abs(offsets.real) < tolerances.range) & (np.abs(offsets.imag) < sideways)).any(axis=1)

    def passes_through(
        self, points: np.ndarray, widths: np.ndarray | float, tolerances: Tolerances, firm: np.ndarray | bool = False
    ) -> np.ndarray:
        """The chance that a beam went through a thing of that width at each point, and on beyond it.

        The beams on both sides must go on, so that neither one lost return nor a glancing look clears a wall. A beam
        that is only presumed to have met nothing does not count against what is `firm`.
        """
        distance, after, covered = self.toward(points)
        sides = np.array([after - 1, after])
        passed = covered & (self.depths[sides].min(axis=0) > distance + tolerances.range)
        passed &= ~self._is_dropout[sides].any(axis=0)
        passed &= ~self.is_too_near(points, tolerances) & ~(firm & self.presumed[sides].all(axis=0))
        beside = ((points - self.origins[sides]) / self.directions[sides]).imag
        passed &= np.abs(beside).min(axis=0) < _BEAM_REACH
        # The thing's width, blurred by the error in where each beam went, as one bell curve of the same area.
        blurred = np.hypot(widths, math.sqrt(2 * math.pi) * tolerances.sideways(distance))
        chances = widths / blurred * np.exp(-math.pi * (beside / blurred) ** 2)
        # Where beams lie closer than the blur, more than these two had their chance.
        dense = widths / np.maximum(distance * self.spacing, 1e-9) * (distance * self.spacing < blurred)
        return passed * np.minimum(np.maximum(chances.sum(axis=0), dense), 1.0)


def in_plane(points: np.ndarray) -> np.ndarray:
    """Complex points as a (2, ...) array."""
    return np.array([points.real, points.imag])
