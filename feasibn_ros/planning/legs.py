"""Timed paths from one place to the next."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from feasibn_ros.planning import paths
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.pose_path import PosePath
from feasibn_ros.planning.roadmap import Prices, Roadmap, search
from feasibn_ros.planning.speeds import arrival_times, speed_limits
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula, literals

Formulas = tuple[Formula, ...]

_PINCH = 0.005  # m by which a path's points may miss the margin that the graph's nodes kept
_OPEN_PRICE = 1.05  # a straight line that is nowhere dearer needs no search


@dataclass(frozen=True, eq=False)
class Leg:
    """A path driven from rest to rest, as fast as the limits allow."""

    points: np.ndarray
    times: np.ndarray
    limits: np.ndarray  # on the speed at each point
    acceleration: float
    sensed: np.ndarray  # the room that each point had from what was sensed
    clearance: float  # the least on the way
    fits: bool  # whether it keeps its margin from what is drawn
    blocked_at: int | None  # the first point that something sensed stands on
    trespasses: dict[Formula, float]  # formulas that it breaks, and the share of its time before it does
    manoeuvres: tuple[PosePath, ...] = ()  # that a robot with an outline makes in place of stretches of it

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @cached_property
    def headings(self) -> np.ndarray:
        east, north = np.gradient(self.points[:2], axis=1)
        return np.arctan2(north, east)

    @property
    def begins_with_a_manoeuvre(self) -> bool:
        return bool(self.manoeuvres) and self.manoeuvres[0].first == 0

    def with_manoeuvre(self, path: PosePath) -> "Leg":
        steps = np.diff(self.times)
        stop = self.limits[path.first] / self.acceleration * (path.first > 0)  # what coming to rest before it adds
        steps[path.first : path.last] = (path.times[-1] + stop) / (path.last - path.first)
        return replace(self, times=np.append(0.0, np.cumsum(steps)), manoeuvres=(*self.manoeuvres, path))

    def bearing(self, at_end: bool) -> float:
        if at_end and self.manoeuvres and self.manoeuvres[-1].last == len(self.times) - 1:
            return float(self.manoeuvres[-1].poses[2, -1])
        count = max(1, min(8, len(self.times) - 1))
        step = self.points[:, -1] - self.points[:, -1 - count] if at_end else self.points[:, count] - self.points[:, 0]
        return float(np.arctan2(step[1], step[0]))


class Router:
    def __init__(self, costmap: Costmap, prices: Prices, roadmaps: dict[Formulas, Roadmap]) -> None:
        """Routers on one costmap share its `roadmaps`."""
        self.costmap, self.prices = costmap, prices
        self._roadmaps = roadmaps
        self._graphs: dict[Formulas, sparse.csr_matrix] = {}
        self._trees: dict[tuple[Formulas, int], tuple[np.ndarray, np.ndarray]] = {}
        self._legs: dict[tuple[Formulas, Formulas, bytes], Leg] = {}

    def leg(self, origin: np.ndarray, goal: np.ndarray, keep: Formulas, outwait: Formulas = ()) -> Work[Leg]:
        """The path goes round what it must `keep`, but straight through what it can `outwait`."""
        key = (keep, outwait, origin.tobytes() + goal.tobytes())
        if key not in self._legs:
            points = yield from self._path(origin, goal, keep)
            yield 1 + self.costmap.cost(points.shape[1], keep)
            leg = self._timed(points, keep)
            self._legs[key] = replace(leg, trespasses=self._trespasses(leg, keep, outwait))
        return self._legs[key]

    def _path(self, origin: np.ndarray, goal: np.ndarray, keep: Formulas) -> Work[np.ndarray]:
        costmap = self.costmap

        def price(points: np.ndarray) -> np.ndarray:
            return self.prices.of(costmap.clearance(keep, points))

        straight = paths.resampled(np.column_stack([origin, goal]), costmap.spacing)
        yield costmap.cost(straight.shape[1], keep)
        prices = price(straight)
        if prices.max() < _OPEN_PRICE or np.linalg.norm(goal - origin) < costmap.spacing:
            return straight
        if keep not in self._roadmaps:
            self._roadmaps[keep] = yield from Roadmap.of(costmap, keep)
        roadmap = self._roadmaps[keep]
        if keep not in self._graphs:
            yield 3e-5 * len(roadmap.lengths)
            self._graphs[keep] = roadmap.graph(self.prices)
        exits, distances = roadmap.entrances(goal)
        last = int(exits[distances.argmin()])
        if (keep, last) not in self._trees:
            self._trees[keep, last] = yield from search(self._graphs[keep], last)
        costs, following = self._trees[keep, last]
        entrances, distances = roadmap.entrances(origin)
        cells = [entrances[(costs[entrances] + 2 * prices[0] * distances).argmin()]]
        while cells[-1] != last:
            cells.append(following[cells[-1]])
        points = np.column_stack([origin, roadmap.points[:, cells[:-1]], goal])
        return (yield from paths.tightened(points, price, costmap.spacing, partial(costmap.cost, formulas=keep)))

    def _timed(self, points: np.ndarray, keep: Formulas) -> Leg:
        clearance, along = self.costmap.clearance(keep, points), paths.distances(points)
        if along[-1] < 1e-3 * self.costmap.spacing:
            return Leg(
                points, 0 * along, 0 * along, 1.0, clearance.sensed, float(clearance.value.min()), True, None, {}
            )
        # A limit on the position is no thing to slow down for.
        from_things = np.maximum(
            clearance.room, np.minimum(clearance.value - self.costmap.margins.drawn, clearance.sensed)
        )
        limits, acceleration = speed_limits(self.costmap, points, from_things, keep)
        blocked = np.flatnonzero(_past_the_start(clearance.sensed) < -_PINCH)
        return Leg(
            points=points,
            times=arrival_times(limits, along, acceleration),
            limits=limits,
            acceleration=acceleration,
            sensed=clearance.sensed,
            clearance=float(_past_the_start(clearance.value).min()),
            fits=bool(_past_the_start(clearance.drawn).min() > -_PINCH),
            blocked_at=int(blocked[0]) if len(blocked) else None,
            trespasses={},
        )

    def _trespasses(self, leg: Leg, keep: Formulas, outwait: Formulas) -> dict[Formula, float]:
        found = {}
        for formula in keep + outwait if leg.duration else ():
            if formula in outwait and not any(map(self.costmap.mission.predicates.is_spatial, literals(formula))):
                found[formula] = 0.0  # A limit on speed is outwaited before setting off.
            inside = self.costmap.values(formula, leg.points) < 0
            inside &= np.cumsum(~inside) > 0  # Leaving what the leg starts in is no trespass.
            if inside.any():
                found[formula] = float(leg.times[inside.argmax()] / leg.duration)
        return found


def _past_the_start(room: np.ndarray) -> np.ndarray:
    """A path is not to blame for where it starts, so long as it gets no nearer before it gets away."""
    room = np.minimum(room, 1e9)
    leaving = np.logical_and.accumulate((room >= np.maximum.accumulate(room) - _PINCH) & (room < room.max()))
    return np.where(leaving, np.inf, room) if not leaving.all() else room
