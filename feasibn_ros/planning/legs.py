"""Timed paths from one place to the next."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from feasibn_ros.planning import paths
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.lattice import LARGE
from feasibn_ros.planning.overview import Overview
from feasibn_ros.planning.pose_path import PosePath
from feasibn_ros.planning.roadmap import Prices, Roadmap, search
from feasibn_ros.planning.speeds import arrival_times, speed_limits
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula

Formulas = tuple[Formula, ...]

_PINCH = 0.005  # m by which a path's points may miss the margin that the graph's nodes kept
_CORRIDORS = (40_000, 140_000)  # nodes of a large map in which a leg is sought, in turn
_MS_A_CORRIDOR = 10.0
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
    is_routed: bool = True  # Otherwise it is a straight line that stands for an estimate.

    @classmethod
    def estimated(cls, origin: np.ndarray, goal: np.ndarray, seconds: float) -> "Leg":
        points, times, free = np.column_stack([origin, goal]), np.array([0.0, seconds]), np.full(2, np.inf)
        return cls(points, times, np.zeros(2), 1.0, free, np.inf, True, None, {}, is_routed=False)

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def length(self) -> float:
        return float(paths.distances(self.points)[-1])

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

    def refined(self, spacing: float) -> "Leg":
        """The same, with points at most that far apart. A wide site is planned on a coarse lattice."""
        count = len(self.times)
        if (parts := math.ceil(self.length / (count - 1) / spacing)) <= 1 or not self.is_routed:
            return self
        old, new = np.arange(count), np.arange((count - 1) * parts + 1) / parts
        nearest = new.round().astype(int)
        return replace(
            self,
            points=np.array([np.interp(new, old, it) for it in self.points]),
            times=np.interp(new, old, self.times),
            limits=self.limits[nearest],
            sensed=self.sensed[nearest],
            blocked_at=None if self.blocked_at is None else parts * self.blocked_at,
            manoeuvres=tuple(replace(it, first=parts * it.first, last=parts * it.last) for it in self.manoeuvres),
        )

    def bearing(self, at_end: bool) -> float:
        if at_end and self.manoeuvres and self.manoeuvres[-1].last == len(self.times) - 1:
            return float(self.manoeuvres[-1].poses[2, -1])
        count = max(1, min(8, len(self.times) - 1))
        step = self.points[:, -1] - self.points[:, -1 - count] if at_end else self.points[:, count] - self.points[:, 0]
        return float(np.arctan2(step[1], step[0]))


class Roadmaps:
    """Those of one costmap, by what they keep. Each is made when it is first needed."""

    def __init__(self, costmap: Costmap) -> None:
        self.costmap = costmap
        self._whole: dict[Formulas, Roadmap] = {}
        self._overviews: dict[Formulas, Overview] = {}

    def whole(self, keep: Formulas) -> Work[Roadmap]:
        if keep not in self._whole:
            self._whole[keep] = yield from (yield from Roadmap.drawn(self.costmap, keep)).with_what_was_sensed(keep)
        return self._whole[keep]

    def release(self) -> None:
        self._whole.clear()

    def overview(self, keep: Formulas) -> Work[Overview]:
        """On a large map it leaves out what was sensed, so that it need be made only once."""
        costmap = self.costmap
        if costmap.sensed.size and costmap.lattice.size <= LARGE:
            if keep not in self._overviews:
                self._overviews[keep] = yield from Overview.of((yield from self.whole(keep)), keep)
            return self._overviews[keep]
        page = costmap.recall("overview", costmap.margins, costmap.zone_usage, *keep)
        if "drawn" not in page:
            page["drawn"] = yield from Overview.of((yield from Roadmap.drawn(costmap, keep)), keep)
        overview: Overview = page["drawn"]
        return overview


class Router:
    def __init__(self, roadmaps: Roadmaps, prices: Prices) -> None:
        self.roadmaps, self.costmap, self.prices = roadmaps, roadmaps.costmap, prices
        self._graphs: dict[Roadmap, sparse.csr_matrix] = {}
        self._trees: dict[tuple[Roadmap, int], tuple[np.ndarray, np.ndarray]] = {}
        self._legs: dict[tuple[Formulas, Formulas, bytes], Leg] = {}

    def leg(self, origin: np.ndarray, goal: np.ndarray, keep: Formulas, outwait: Formulas = ()) -> Work[Leg]:
        """The path goes round what it must `keep`, but straight through what it can `outwait`."""
        key = (keep, outwait, origin.tobytes() + goal.tobytes())
        if key not in self._legs:
            points = yield from self._path(origin, goal, keep)
            yield 1 + self.costmap.cost(points.shape[1], keep)
            leg = self._timed(points, keep)
            self._legs[key] = replace(leg, trespasses=self._trespasses(leg, outwait))
        return self._legs[key]

    def leg_through(self, corners: np.ndarray, keep: Formulas) -> Leg:
        """Along (dimension, n) points, which are rounded off but not cut short."""
        costmap = self.costmap
        points = paths.rounded(corners, lambda it: self.prices.of(costmap.clearance(keep, it)), costmap.spacing)
        return self._timed(points, keep)

    def _path(self, origin: np.ndarray, goal: np.ndarray, keep: Formulas) -> Work[np.ndarray]:
        costmap = self.costmap

        def price(points: np.ndarray) -> np.ndarray:
            return self.prices.of(costmap.clearance(keep, points))

        straight = paths.resampled(np.column_stack([origin, goal]), costmap.spacing)
        yield costmap.cost(straight.shape[1], keep)
        prices = price(straight)
        if prices.max() < _OPEN_PRICE or np.linalg.norm(goal - origin) < costmap.spacing:
            return straight
        for nodes in _CORRIDORS if costmap.lattice.size > LARGE else (0,):
            roadmap, costs, following = yield from self._tree(origin, goal, keep, nodes)
            entrances, distances = roadmap.entrances(origin)
            cells = [entrances[(costs[entrances] + 2 * prices[0] * distances).argmin()]]
            while following[cells[-1]] >= 0:
                cells.append(following[cells[-1]])
            if roadmap.nodes[1:, cells].min() >= 0:
                break
        points = np.column_stack([origin, roadmap.points[:, cells[:-1]], goal])
        return (yield from paths.tightened(points, price, costmap.spacing, partial(costmap.cost, formulas=keep)))

    def _tree(
        self, origin: np.ndarray, goal: np.ndarray, keep: Formulas, nodes: int
    ) -> Work[tuple[Roadmap, np.ndarray, np.ndarray]]:
        """The roadmap, or a corridor of so many `nodes`, with each one's cost to the goal and the next on the way."""
        if nodes:
            overview = yield from self.roadmaps.overview(keep)
            yield _MS_A_CORRIDOR
            part = yield from (yield from Roadmap.drawn(self.costmap, keep)).part(
                overview.corridor(origin, goal, nodes)
            )
            roadmap = yield from part.with_what_was_sensed(keep)
        else:
            roadmap = yield from self.roadmaps.whole(keep)
        if roadmap not in self._graphs:
            yield 2e-5 * len(roadmap.lengths)
            self._graphs[roadmap] = roadmap.graph(self.prices)
        exits, distances = roadmap.entrances(goal)
        key = roadmap, int(exits[distances.argmin()])
        if key not in self._trees:
            self._trees[key] = yield from search(self._graphs[roadmap], key[1])
        return roadmap, *self._trees[key]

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

    def _trespasses(self, leg: Leg, formulas: Formulas) -> dict[Formula, float]:
        costmap, found = self.costmap, {}
        for formula in formulas if leg.duration else ():
            if not costmap.mission.predicates.is_about_position(formula):
                found[formula] = 0.0  # A limit on speed is outwaited before setting off.
                continue
            values = costmap.values(formula, leg.points)
            # To pass much nearer than either end lies counts too, since it would cost the margin or the robustness.
            near = values < min(max(costmap.margin(formula), self.prices.least), max(values[-1] - _PINCH, 0.0))
            near &= np.cumsum(~near) > 0  # Leaving what the leg starts in is no trespass.
            if near.any():
                inside = near & (values < 0)
                found[formula] = float(leg.times[(inside if inside.any() else near).argmax()] / leg.duration)
        return found


def _past_the_start(room: np.ndarray) -> np.ndarray:
    """A path is not to blame for where it starts, so long as it gets no nearer before it gets away."""
    room = np.minimum(room, 1e9)
    leaving = np.logical_and.accumulate((room >= np.maximum.accumulate(room) - _PINCH) & (room < room.max()))
    return np.where(leaving, np.inf, room) if not leaving.all() else room
