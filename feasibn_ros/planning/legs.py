"""Places where an obligation can be met, and timed paths between them."""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np
from scipy import ndimage, sparse

from feasibn_ros.mission.shapes import Edged
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.stl.formula import Formula, InRegion, Junction, literals

USAGE = 0.92  # of the limits that a route plans to use; the rest is left for feedback
_MAX_SITES = 6


@dataclass(frozen=True, eq=False)
class Site:
    point: np.ndarray
    value: float
    time: float | None = None  # for a region that moves


@dataclass(frozen=True, eq=False)
class Leg:
    """A path driven from rest to rest, as fast as the limits allow."""

    points: np.ndarray
    times: np.ndarray
    clearance: float  # the least on the way
    trespasses: dict[Formula, float]  # formulas that it breaks, and the share of its time before it does

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def bearing(self, at_end: bool) -> float:
        count = max(1, min(8, len(self.times) - 1))
        step = self.points[:, -1] - self.points[:, -1 - count] if at_end else self.points[:, count] - self.points[:, 0]
        return float(np.arctan2(step[1], step[0]))


def find_sites(terrain: Terrain, formulas: tuple[Formula, ...], ample: float, time: float | None) -> list[Site]:
    """In each separate patch where the formulas hold, the point nearest the start that is deep enough."""
    mission = terrain.mission
    low, high = mission.robot.state_limits[:, terrain.place, None]

    def value(points: np.ndarray) -> np.ndarray:
        # Position limits do not count towards robustness, but a site needs some room from them.
        room = 3 * np.minimum(points - low, high - points).min(axis=0)
        return np.minimum(np.minimum(terrain.values(Junction(True, formulas), points, time), room), ample)

    field = value(terrain.points)
    islands = terrain.islands(field > -terrain.blur)
    labels = np.arange(1, islands.max() + 1)
    peaks = np.atleast_1d(ndimage.maximum(field, islands, labels)) if len(labels) else labels
    from_start = ((terrain.points - mission.middle[terrain.place, None]) ** 2).sum(axis=0)
    stencil = np.indices((7,) * len(terrain.shape)).reshape(len(terrain.shape), -1) / 3 - 1
    stencil = stencil[:, np.argsort(np.abs(stencil).sum(axis=0), kind="stable")]
    sites = []
    for label, peak in sorted(zip(labels, peaks, strict=True), key=lambda pair: -pair[1])[:_MAX_SITES]:
        point = terrain.points[:, np.where((islands == label) & (field >= peak - 1e-9), from_start, np.inf).argmin()]
        for zoom in (1, 1 / 3, 1 / 9):
            around = point[:, None] + zoom * terrain.cell * stencil
            point = around[:, value(around).argmax()]
        sites.append(Site(point, float(value(point[:, None])[0]), time))
    return [site for site in sites if site.value > 0]


class Pathfinder:
    """Legs that keep `least` clearance where they can, and `ample` where it is cheap."""

    def __init__(self, terrain: Terrain, least: float, ample: float) -> None:
        self.terrain, self.least, self.ample = terrain, least, ample
        self._graphs: dict[tuple[Formula, ...], sparse.csr_matrix] = {}
        self._trees: dict[tuple[tuple[Formula, ...], int], np.ndarray] = {}
        self._legs: dict[tuple[tuple[Formula, ...], tuple[Formula, ...], bytes], Leg] = {}

    def leg(
        self, origin: np.ndarray, goal: np.ndarray, keep: tuple[Formula, ...], outwait: tuple[Formula, ...] = ()
    ) -> Leg:
        """The path goes round what it must `keep`, but straight through what it can `outwait`."""
        key = (keep, outwait, origin.tobytes() + goal.tobytes())
        if key not in self._legs:
            leg = self._timed(self._path(origin, goal, keep), keep)
            self._legs[key] = replace(
                leg, trespasses=self._trespasses(leg, keep, -self.terrain.blur) | self._trespasses(leg, outwait, 0.0)
            )
        return self._legs[key]

    def _trespasses(self, leg: Leg, formulas: tuple[Formula, ...], below: float) -> dict[Formula, float]:
        found = {}
        for formula in formulas if leg.duration else ():
            if below == 0 and not any(map(self.terrain.mission.is_spatial, literals(formula))):
                found[formula] = 0.0  # A limit on speed is outwaited before setting off.
            inside = self.terrain.values(formula, leg.points) < below
            inside &= np.cumsum(~inside) > 0  # Leaving what the leg starts in is no trespass.
            if inside.any():
                found[formula] = float(leg.times[inside.argmax()] / leg.duration)
        return found

    def _path(self, origin: np.ndarray, goal: np.ndarray, keep: tuple[Formula, ...]) -> np.ndarray:
        terrain = self.terrain
        source, cells = terrain.cell_at(origin), [terrain.cell_at(goal)]
        if keep not in self._graphs:
            self._graphs[keep] = terrain.roomy_graph(terrain.field(keep), self.least, self.ample)
        if (keep, source) not in self._trees:
            self._trees[keep, source] = terrain.search(self._graphs[keep], source)[1]
        while cells[-1] != source:
            cells.append(self._trees[keep, source][cells[-1]])
        points = np.column_stack([origin, terrain.points[:, cells[-2:0:-1]], goal])
        if points.shape[1] < 12:
            along = np.linspace(0, points.shape[1] - 1, 12)
            points = np.array([np.interp(along, np.arange(points.shape[1]), axis) for axis in points])
        return self._taut(points, keep)

    def _taut(self, points: np.ndarray, keep: tuple[Formula, ...]) -> np.ndarray:
        """Smooth away the grid's zigzag, wherever that costs no clearance that matters."""
        wanted = np.minimum(self._clearance(keep, points), self.ample) - 0.25 * self.terrain.cell
        for width in (1, 2, 4, 8, 16, 8, 4, 2, 1):
            padded = np.pad(points, ((0, 0), (4 * width,) * 2), "reflect", reflect_type="odd")
            smooth = ndimage.gaussian_filter1d(padded, width, axis=1)[:, 4 * width : -4 * width]
            harmed = 1.0 * (self._clearance(keep, smooth) < wanted)
            held = ndimage.uniform_filter1d(ndimage.maximum_filter1d(harmed, 4 * width + 1), 4 * width + 1)
            points = smooth + held * (points - smooth)
        return points

    def _clearance(self, keep: tuple[Formula, ...], points: np.ndarray) -> np.ndarray:
        return self.terrain.values(Junction(True, keep), points) if keep else np.full(points.shape[1], np.inf)

    def _timed(self, points: np.ndarray, keep: tuple[Formula, ...]) -> Leg:
        steps = np.linalg.norm(np.diff(points, axis=1), axis=0)
        clearance = self._clearance(keep, points)
        if steps.sum() < 1e-3 * self.terrain.cell:
            return Leg(points, np.zeros(points.shape[1]), float(clearance.min()), {})
        times = np.concatenate([[0], np.cumsum(steps / self._speeds(points, np.maximum(steps, 1e-9), keep))])
        past_the_start = np.cumsum(np.diff(clearance.clip(max=1e9), append=-np.inf) <= 0) > 0
        return Leg(points, times, float(clearance[past_the_start].min()), {})

    def _speeds(self, points: np.ndarray, steps: np.ndarray, keep: tuple[Formula, ...]) -> np.ndarray:
        """The mean speed of each step."""
        terrain, mission = self.terrain, self.terrain.mission
        ahead = np.gradient(points, axis=1)
        ahead /= np.maximum(np.linalg.norm(ahead, axis=0), 1e-12)
        paces, distance = USAGE * terrain.envelope.pace(ahead), np.concatenate([[0], np.cumsum(steps)])
        top = np.minimum(paces[0], terrain.speed_limits(keep, points, ahead))
        if len(paces) == 1:
            return np.minimum(top[1:], top[:-1])
        # Rest to rest, a bound on the k-th derivative alone takes (4^(k-1) (k-1)! length / bound)^(1/k).
        slowest = max(
            (4 ** (k - 1) * factorial(k - 1) * distance[-1] / np.median(pace)) ** (1 / k)
            for k, pace in enumerate(paces[1:], start=2)
        )
        acceleration = 4 * distance[-1] / slowest**2
        for literal in literals(Junction(True, keep)):
            if (
                isinstance(literal, InRegion)
                and isinstance(shape := mission.regions[literal.name].shape, Edged)
                and not shape.convex
            ):
                # Every corner of a wall has a barrier, and together they slow a robot that passes close by.
                room = np.maximum(terrain.values(literal, points), 0.3 * self.least)
                top = np.minimum(top, 2 * np.sqrt(acceleration * room))
        budget = np.concatenate([[0], np.minimum(top[1:-1] ** 2, 1e12), [0]])
        ramp = 2 * acceleration * distance
        speeding = np.minimum.accumulate(budget - ramp) + ramp
        braking = np.minimum.accumulate((budget + ramp)[::-1])[::-1] - ramp
        speeds = np.sqrt(np.maximum(np.minimum(speeding, braking), 0.0))
        return np.maximum((speeds[1:] + speeds[:-1]) / 2, 1e-6)
