"""What moves, from the scans alone.

A track begins only on evidence of motion: a return where an earlier scan saw free space, or just behind a return that
has gone. So a wall does not move, however the view of it changes. Each return then belongs to the nearest track, which
lets groups merge and part, and gives a cart as many tracks as it needs.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.perception.scan import Beams

RADIUS = 0.22  # m of a person, whether the laser sees their body or their legs
MAX_TRACKS = 40
REACH = 8.0  # m within which things are tracked
_LOOK_BACK = (0.2, 0.4, 0.8)  # s: the ages of the scans that a new one is compared with
_AGES = np.array(_LOOK_BACK)[:, None]
_CHANGE = 0.07  # m by which a range must differ from an earlier one, besides the noise
_STRIDE = 0.7  # m that someone may have walked away since the middle one of those scans
_JOINED = 0.12  # m between neighbouring returns of one body
_BULGE = math.pi / 8  # of a round body's width: from the mean of its returns to its centre
_GATE = 0.3  # m from a track's centre within which a return is its own, besides the track's doubt
_SWING = 0.4  # s/m by which a track is longer than it is wide
_GROUP = 0.4  # m from the first return of a new track within which others join it
_MEASUREMENT = 0.09  # m, standard deviation of a centre
_ACCELERATION = 1.3  # m/s², standard deviation; saved weights were trained on the doubts that it gives
_FIRST_SPEED = 1.2  # m/s, standard deviation
PATIENCE = 0.8  # s for which a hidden track goes on
_SIGHTINGS = 3  # before a track is believed
_SURELY = 10  # sightings, after which it is known that people are about
_SLOWEST = 0.2  # m/s; anything slower is an obstacle to plan round
_BRISK = 0.4  # m/s, that no artefact of the view reaches
_LINGERING = 12.0  # s for which someone who has stopped still counts as a person
_HABIT = 2.0  # s over which the velocity fades that someone had before they slowed


@dataclass
class Track:
    """A Kalman filter of constant velocity. Both axes share one covariance. Training keeps arrays in its fields."""

    position: complex
    velocity: complex = 0j
    position_variance: float = _MEASUREMENT**2
    covariance: float = 0.0
    velocity_variance: float = _FIRST_SPEED**2
    sightings: int = 1
    hidden: float = 0.0  # s
    stood: float = math.inf  # s since it was surely someone who walked
    former: complex = 0j  # the velocity that it has slowed from, and may take up again in either direction

    @property
    def walks(self) -> bool:
        return (self.sightings >= _SIGHTINGS) & (abs(self.velocity) > _SLOWEST)

    @property
    def is_surely_someone(self) -> bool:
        return self.walks and self.sightings > _SURELY

    @property
    def is_a_person(self) -> bool:
        return self.walks or self.stood < _LINGERING

    @property
    def stride(self) -> complex:
        """Its velocity, or while it pauses or turns round, the one that it had before."""
        return max(self.velocity, self.former, key=abs)

    def remember(self, elapsed: float) -> None:
        """A young track's velocity is mostly noise, so it is not kept."""
        self.former = self.stride * math.exp(-elapsed / _HABIT) if self.sightings > _SURELY else 0j
        self.stood = 0.0 if self.is_surely_someone and abs(self.velocity) > _BRISK else self.stood + elapsed

    def distance(self, point: complex) -> float:
        """From its centre, with what lies along its way counting less, since legs swing ahead and behind."""
        offset = (point - self.position) * cmath.rect(1.0, -cmath.phase(self.velocity))
        return math.hypot(offset.real / (1 + _SWING * abs(self.velocity)), offset.imag)

    def predict(self, elapsed: float) -> None:
        kick = _ACCELERATION**2 * elapsed**2
        self.position += self.velocity * elapsed
        self.position_variance += elapsed * (2 * self.covariance + elapsed * (self.velocity_variance + kick / 4))
        self.covariance += elapsed * (self.velocity_variance + kick / 2)
        self.velocity_variance += kick
        self.hidden += elapsed

    def correct(self, center: complex) -> None:
        total = self.position_variance + _MEASUREMENT**2
        surprise = center - self.position
        self.position += surprise * self.position_variance / total
        self.velocity += surprise * self.covariance / total
        self.velocity_variance -= self.covariance**2 / total
        self.covariance *= _MEASUREMENT**2 / total
        self.position_variance *= _MEASUREMENT**2 / total
        self.sightings += 1
        self.hidden = 0.0


class Walkers(NamedTuple):
    """Several tracks, as complex arrays."""

    positions: np.ndarray
    velocities: np.ndarray

    @classmethod
    def of(cls, tracks: Sequence[Track]) -> "Walkers":
        return cls(np.array([it.position for it in tracks]), np.array([it.velocity for it in tracks]))


class Comparison(NamedTuple):
    """Of one scan with another."""

    range_error: float  # m
    bearing_error: float  # rad
    tolerance: float  # m by which a range must differ to have changed
    stride: float = _STRIDE
    nearest: float = RADIUS  # m; nothing that walks is nearer to the laser


class Tracker:
    def __init__(self, range_error: float, bearing_error: float) -> None:
        """The errors are those between two scans of the same wall."""
        self._comparison = Comparison(range_error, bearing_error, _CHANGE + range_error)
        self.tracks: list[Track] = []
        self.time = -math.inf  # to which the tracks refer
        self._earlier: deque[Beams] = deque()

    @property
    def walkers(self) -> list[Track]:
        return [it for it in self.tracks if it.is_a_person or abs(it.former) > _SLOWEST]

    def rewind(self, clock: float) -> None:
        """Go on under a clock that reads 0 where the last one read `clock`."""
        self.time -= clock
        self._earlier = deque(it.rewound(clock) for it in self._earlier)

    def forget_scans(self) -> None:
        self._earlier.clear()

    def update(self, sweep: Beams, beams: np.ndarray) -> np.ndarray:
        """Take the `beams` that hit something unmapped, and return those that hit a walker."""
        if sweep.time <= self.time:
            return beams[:0]
        for track in self.tracks:
            track.remember(sweep.time - self.time)
            track.predict(sweep.time - self.time)
        self.time = sweep.time
        self.tracks = [it for it in self.tracks if it.hidden < (PATIENCE if it.is_a_person else _LOOK_BACK[0] + 0.05)]
        beams = beams[sweep.depths[beams] < REACH] if len(beams) else beams
        walking = beams[:0]
        if len(beams) and self._earlier:
            still, moved = self._compare(sweep, beams)
            if self.tracks or moved.any():
                centers = _centers(sweep, beams)
                if standing := [it.position for it in self.tracks if it.is_a_person and abs(it.velocity) < _BRISK]:
                    still &= np.abs(centers[:, None] - standing).min(axis=1) > _GATE
                walking = self._follow(beams[~still], centers[~still], moved[~still])
        self._earlier.append(sweep)
        while len(self._earlier) > 1 and sweep.time - self._earlier[1].time >= _LOOK_BACK[-1]:
            self._earlier.popleft()
        return walking

    def _compare(self, sweep: Beams, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which returns have been there all along, and which show motion."""
        times = np.array([it.time for it in self._earlier])
        chosen = np.abs(sweep.time - times - _AGES).argmin(axis=1).tolist()
        return kernels.compare_scans(sweep, sweep.ends[beams], [self._earlier[it] for it in chosen], self._comparison)

    def _follow(self, beams: np.ndarray, centers: np.ndarray, moved: np.ndarray) -> np.ndarray:
        free = np.ones(len(beams), dtype=bool)
        walking = ~free
        if self.tracks and len(beams):
            gates = _GATE + np.minimum(np.sqrt([it.position_variance for it in self.tracks]), _GATE)
            apart = kernels.track_distances(Walkers.of(self.tracks), centers, _SWING)
            is_within = apart < gates
            free = ~is_within.any(axis=1)
            owners = np.where(free, len(self.tracks), np.where(is_within, apart, np.inf).argmin(axis=1))
            sums = (np.bincount(owners, it).tolist() for it in (None, centers.real, centers.imag, moved))
            for track, count, x, y, movers in zip(self.tracks, *sums, strict=False):
                # One bad pose makes a post seem to move, so a new track must go on showing motion to be believed.
                if count and (track.sightings >= _SIGHTINGS or movers):
                    track.correct(complex(x, y) / count)
            walking = np.array([*(it.walks for it in self.tracks), False])[owners]
            self._merge()
        while (free & moved).any() and len(self.tracks) < MAX_TRACKS:
            own = free & (np.abs(centers - centers[(free & moved).argmax()]) < _GROUP)
            self.tracks.append(Track(complex(centers[own].mean())))
            free &= ~own
        return beams[walking]

    def _merge(self) -> None:
        """Two tracks on one person, such as one on each leg, become the older."""
        kept: list[Track] = []
        for track in self.tracks:
            near = (it for it in kept if abs(it.position - track.position) < _STRIDE)
            twins = (it for it in near if it.distance(track.position) < _GATE)
            if not any(abs(it.velocity - track.velocity) < _FIRST_SPEED or not track.walks for it in twins):
                kept.append(track)
        self.tracks = kept


def _centers(sweep: Beams, beams: np.ndarray) -> np.ndarray:
    """Each return, moved back from the surface by what its body's width implies."""
    points = sweep.ends[beams]
    reach = _JOINED + sweep.depths[beams[1:]] * sweep.spacing
    bodies = np.concatenate([[0], np.cumsum(np.abs(points[1:] - points[:-1]) > reach)])
    if abs(points[0] - points[-1]) < _JOINED + sweep.depths[beams[0]] * sweep.spacing:  # across the scan's seam
        bodies %= max(bodies[-1], 1)
    widths = np.bincount(bodies, sweep.depths[beams] * sweep.spacing)[bodies]
    return points + sweep.directions[beams] * _BULGE * np.minimum(widths, 2 * RADIUS)
