"""A laser's scan as the user gives it, and the questions that are asked of one.

Within this package a point of the plane is a complex number, x + iy.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros import kernels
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

    @cached_property
    def is_read(self) -> np.ndarray:
        """Which beams gave a reading."""
        ranges = np.asarray(self.ranges)
        return ((ranges >= self.min_range) & (ranges > 0)) | (ranges == -np.inf)

    @cached_property
    def steps(self) -> np.ndarray:
        """The angles from each beam to the next, from the least to the greatest; or one of 0, for a single beam."""
        angles = np.asarray(self.angles)
        steps = angles[1:] - angles[:-1] if len(angles) > 1 else np.zeros(1)
        steps.sort()
        return steps

    @property
    def spacing(self) -> float:
        """The usual angle from one beam to the next."""
        return abs(self.steps.item(len(self.steps) // 2))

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


@dataclass(eq=False)
class Beams:
    """The beams that gave a reading, anticlockwise, and within one turn."""

    origins: np.ndarray
    angles: np.ndarray
    depths: np.ndarray  # m to where each ended
    hits: np.ndarray  # whether something ended it there
    presumed: np.ndarray  # whether it was blank, and is only presumed to have met nothing
    spacing: float  # rad between the laser's beams
    min_range: float
    time: float
    directions: np.ndarray = field(init=False)
    ends: np.ndarray = field(init=False)
    covered: np.ndarray = field(init=False)  # whether the angle from the beam before is narrow enough to count as seen
    solid: np.ndarray = field(init=False)  # the hits, but for those that straddle an edge and may read anything
    body_beams: np.ndarray = field(init=False)  # how many beams end on the same thing
    stands_out: np.ndarray = field(init=False)  # whether the laser sees past that thing on both sides
    too_near: np.ndarray = field(init=False)  # the hits that lie somewhere within the least range, and are placed at it

    def __post_init__(self) -> None:
        self.too_near = self.depths <= max(self.min_range, _NEAREST)
        widest_gap = max(SLIVER + self.spacing, 1.5 * self.spacing)
        segments = kernels.segment_beams(self.angles, self.depths, self.hits, _EDGE, widest_gap)
        self.covered, self.solid, self.body_beams, self.stands_out = segments
        self.directions, self.ends = kernels.beam_ends(self.origins, self.angles, self.depths)

    @classmethod
    def of(cls, scan: Scan, now: float, ignored: np.ndarray | None = None, blank: np.ndarray | bool = False) -> Beams:
        angles, ranges = np.asarray(scan.angles), np.asarray(scan.ranges)
        origins = np.ascontiguousarray(scan.origin).view(complex).ravel()
        origins = origins if len(origins) > 1 else origins.repeat(len(angles))
        depths, hits = np.minimum(ranges, scan.reach), ranges < scan.reach
        depths[depths < 0] = max(scan.min_range, _NEAREST)
        time = now if scan.time is None else min(float(np.asarray(scan.time).mean()), now)
        arrays = [origins, angles, depths, hits, blank & ~hits]
        is_read = scan.is_read if ignored is None else scan.is_read & ~ignored
        is_in_order = scan.steps.item(0) > 0 and angles.item(-1) - angles.item(0) < 2 * math.pi
        if not is_in_order or np.count_nonzero(is_read) < len(angles):
            arrays[1] = angles = angles[0] + (angles - angles[0]) % (2 * math.pi)
            read = is_read.nonzero()[0]
            read = read[angles[read].argsort(kind="stable")]
            arrays = [it[read] for it in arrays]
        return cls(*arrays, scan.spacing, scan.min_range, time)  # type: ignore[call-arg, arg-type]

    def without(self, beams: np.ndarray) -> Beams:
        """`beams` are indices."""
        if not len(beams):
            return self
        arrays = (self.origins, self.angles, self.depths, self.hits, self.presumed)
        kept = np.ones(len(self.angles), dtype=bool)
        kept[beams] = False
        origins, angles, depths, hits, presumed = (it[kept] for it in arrays)
        return Beams(origins, angles, depths, hits, presumed, self.spacing, self.min_range, self.time)

    def move(self, pivot: complex, shift: complex, turn: float) -> None:
        self.angles = self.angles + turn
        self.origins = (self.origins - pivot) * cmath.rect(1.0, turn) + (pivot + shift)
        self.directions, self.ends = kernels.beam_ends(self.origins, self.angles, self.depths)

    def rewound(self, clock: float) -> Beams:
        return replace(self, time=self.time - clock)

    @cached_property
    def certain(self) -> np.ndarray:
        """As `solid`, for a scan that no other confirms. A lone beam through a gap has an edge on both sides."""
        nearer = np.maximum(self.neighbours(self.depths, -1), self.neighbours(self.depths, 1))
        return self.solid & (self.depths < nearer + _EDGE)

    @staticmethod
    def neighbours(values: np.ndarray, step: int) -> np.ndarray:
        return np.concatenate([values[step:], values[:step]])

    def seen_beyond(self, points: np.ndarray) -> np.ndarray:
        """How far past each point the laser sees; negative where it does not see the point."""
        return kernels.seen_beyond(self, points, max(self.min_range, _NEAREST))

    def is_too_near(self, points: np.ndarray, tolerances: Tolerances) -> np.ndarray:
        """Whether each may lie within the least range, where nothing was looked at."""
        return np.abs(points - self.origins[len(self.origins) // 2]) < self.min_range + tolerances.range

    def shows(self, points: np.ndarray, tolerances: Tolerances) -> np.ndarray:
        """Whether some return is at each of a few points."""
        return kernels.shows(self, points, tolerances)

    def passes_through(
        self, points: np.ndarray, widths: np.ndarray | float, tolerances: Tolerances, firm: np.ndarray | bool = False
    ) -> np.ndarray:
        """The chance that a beam went through a thing of that width at each point, and on beyond it.

        The beams on both sides must go on, so that neither one lost return nor a glancing look clears a wall. A beam
        that is only presumed to have met nothing does not count against what is `firm`.
        """
        return kernels.passes_through(self, points, widths, firm, tolerances, _BEAM_REACH)


def in_plane(points: np.ndarray) -> np.ndarray:
    """Complex points as a (2, ...) array."""
    return np.array([points.real, points.imag])
