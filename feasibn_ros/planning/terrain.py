"""The workspace as a grid: where formulas hold, and the paths between its cells."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.shapes import Map
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.stl.formula import Compare, Formula, InRegion, Junction, Window, is_temporal, literals, split

_CELLS = 50_000
_CELLS_WITH_A_MAP = 250_000
_SPEEDS = 12  # tried for the speed limit of a zone


class Terrain:
    def __init__(self, mission: Mission, envelope: Envelope) -> None:
        self.mission, self.envelope, self.place = mission, envelope, list(mission.model.place)
        low, high, self.complete, finest = _bounds(mission, envelope)
        budget = _CELLS_WITH_A_MAP if finest else _CELLS
        self.cell = max(float(np.prod(high - low) / budget) ** (1 / len(low)), (high - low).max() / 5000, finest / 2)
        self.shape = tuple(np.maximum(((high - low) / self.cell).astype(int), 1) + 1)
        self.low = (low + high - self.cell * (np.array(self.shape) - 1)) / 2
        self.points = self.low[:, None] + self.cell * np.indices(self.shape).reshape(len(low), -1)
        self.blur = self.cell * np.sqrt(len(low)) / 2  # no point is farther than this from a cell's centre
        self._fields: dict[Formula, np.ndarray] = {}

    def cell_at(self, point: np.ndarray) -> int:
        return int(np.ravel_multi_index(tuple(np.rint((point - self.low) / self.cell).astype(int)), self.shape, "clip"))

    def values(self, formula: Formula, points: np.ndarray, time: float | None = None) -> np.ndarray:
        """The best that a formula can be at each point, with the other states free.

        Without a `time`, regions that move are taken to be wherever suits.
        """
        if isinstance(formula, Junction):
            values = [self.values(part, points, time) for part in formula.parts]
            return np.min(values, axis=0) if formula.every else np.max(values, axis=0)
        if isinstance(formula, Compare) and not self.mission.is_spatial(formula):
            low, high = self.mission.robot.limit(formula.state)
            best = high - formula.bound if formula.above else formula.bound - (0.0 if formula.bound > 0 else low)
            return np.full(points.shape[1], best)
        if time is None and self.mission.moves(formula):
            return np.full(points.shape[1], np.inf)
        if points is not self.points or self.mission.moves(formula):
            return self.mission.value(formula, self.states(points), time or 0.0)
        if formula not in self._fields:
            self._fields[formula] = self.mission.value(formula, self.states(points), 0.0)
        return self._fields[formula]

    def field(self, formulas: tuple[Formula, ...], time: float | None = None) -> np.ndarray:
        """The value of a conjunction in every cell."""
        return (
            self.values(Junction(True, formulas), self.points, time)
            if formulas
            else np.full(self.points.shape[1], np.inf)
        )

    def states(self, points: np.ndarray) -> np.ndarray:
        x = np.repeat(self.mission.middle[:, None], points.shape[1], axis=1)
        x[self.place] = points
        return x

    def speed_limits(self, formulas: tuple[Formula, ...], points: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """The most speed that leaves the formulas some room, at each point of a path with unit tangents `ahead`."""
        mission, limits = self.mission, np.full(points.shape[1], np.inf)
        parts = [part for formula in formulas for part in split(True, formula)]
        motion = np.zeros((mission.model.order + 1, *points.shape))
        motion[0], facing = points, np.array([np.arctan2(ahead[1], ahead[0]), 0 * ahead[0]])
        for part in parts:
            bounds = [abs(it.bound) for it in literals(part) if isinstance(it, Compare) and not mission.is_spatial(it)]
            if not any(bounds) or mission.moves(part):
                continue
            allowed = np.zeros(points.shape[1])
            room = 0.4 * min(filter(None, bounds))
            speeds = np.geomspace(1.49 * room, 4 * max(*bounds, self.envelope.top_speed), _SPEEDS)
            for speed in speeds:
                motion[1] = speed * ahead
                holds = mission.value(part, mission.model.lift(motion, facing, mission.middle)[0], 0.0) > room
                allowed[holds] = speed
            allowed[(allowed == 0) | (allowed == speeds[-1])] = 1e9
            # Slowing early and speeding up late keeps the zone's edge from being the worst moment.
            limits = np.minimum(limits, ndimage.minimum_filter1d(allowed, 2 * int(np.ceil(room / self.cell)) + 1))
        return limits

    def islands(self, mask: np.ndarray) -> np.ndarray:
        """A label for each cell, shared by the cells of `mask` that touch; 0 outside it."""
        return ndimage.label(mask.reshape(self.shape), np.ones((3,) * len(self.shape)))[0].ravel()

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair of neighbouring cells once, with its length."""
        index = np.arange(self.points.shape[1], dtype=np.int32).reshape(self.shape)
        firsts, seconds, lengths = [], [], []
        cuts = {-1: slice(1, None), 0: slice(None), 1: slice(None, -1)}
        for step in product((-1, 0, 1), repeat=len(self.shape)):
            if step > (0,) * len(step):
                firsts.append(index[tuple(cuts[s] for s in step)].ravel())
                seconds.append(index[tuple(cuts[-s] for s in step)].ravel())
                lengths.append(np.full(len(firsts[-1]), self.cell * np.linalg.norm(step)))
        return np.concatenate(firsts), np.concatenate(seconds), np.concatenate(lengths)

    def graph(self, costs: np.ndarray) -> sparse.csr_matrix:
        """Links with these costs; an infinite one is left out."""
        first, second, _ = self.links
        usable, size = np.isfinite(costs), self.points.shape[1]
        return sparse.csr_matrix((costs[usable], (first[usable], second[usable])), shape=(size, size))

    def roomy_graph(self, clearance: np.ndarray, least: float, ample: float) -> sparse.csr_matrix:
        """Prefers `ample` clearance, goes far to keep `least`, and enters an obstacle only if nothing else is left."""
        first, second, length = self.links
        clearance = np.minimum(clearance, ample + self.cell)
        room = (clearance[first] + clearance[second]) / 2
        price = 1 + 2 * np.clip(1 - room / ample, 0, 1) ** 2 + 100 * np.clip(1 - (room + self.blur / 2) / least, 0, 1)
        return self.graph(length * (price + 3e3 * (room < length / 2) + 1e6 * (room < -self.blur)))

    @staticmethod
    def search(graph: sparse.csr_matrix, source: int) -> tuple[np.ndarray, np.ndarray]:
        """The cost of reaching each cell, and the cell before it on the way."""
        return dijkstra(graph, directed=False, indices=source, return_predecessors=True)


def invariants(formula: Formula, until: float) -> tuple[Formula, ...]:
    """What certainly holds from the start to `until`."""
    windows = [part for part in split(True, formula) if isinstance(part, Window) and part.every and part.start == 0]
    parts = [part for window in windows if window.end >= until - 1e-9 for part in split(True, window.operand)]
    return tuple(part for part in parts if not is_temporal(part))


def _bounds(mission: Mission, envelope: Envelope) -> tuple[np.ndarray, np.ndarray, bool, float]:
    """Corners of the grid, whether every useful path stays within them, and the finest map's resolution or 0."""
    place = list(mission.model.place)
    start = mission.start[:, place]
    wanted, everything, finest = [start], [start], 0.0
    allowed = start + np.array([[-1], [1]]) * envelope.farthest(mission.horizon)
    allowed = allowed.clip(*mission.robot.state_limits[:, place])
    for literal in literals(mission.formula):
        if isinstance(literal, InRegion):
            region = mission.regions[literal.name]
            box = region.shape.extent()
            if region.path is not None:
                box = box + np.array([region.path[:, 1:].min(axis=0), region.path[:, 1:].max(axis=0)])
            everything.append(box)
            if literal.inside or isinstance(region.shape, Map):
                wanted.append(box)
            if isinstance(region.shape, Map):
                finest = min(finest or np.inf, region.shape.grid.resolution)
                if literal in invariants(mission.formula, mission.horizon):
                    allowed = allowed.clip(*box)
        elif mission.is_spatial(literal):
            wanted.append(np.where(np.array(mission.model.position) == literal.state, literal.bound, start))
    core, whole = (np.concatenate(boxes).clip(*allowed) for boxes in (wanted, wanted + everything))
    size = float(np.ptp(core, axis=0).max()) or np.inf
    near = whole.clip(core.min(axis=0) - 8 * size, core.max(axis=0) + 8 * size)
    pad = 0.15 * (float(np.ptp(near, axis=0).max()) or 5.0) + 3 * mission.robot.radius
    low, high = np.maximum(near.min(axis=0) - pad, allowed[0]), np.minimum(near.max(axis=0) + pad, allowed[1])
    return low, np.maximum(high, low + 1e-3), bool((near == whole).all()), finest
