"""A graph that is coarse enough to search through time: a node for each block of the roadmap's cells."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.roadmap import Roadmap
from feasibn_ros.planning.speeds import cruising_speeds
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula

_BLOCK = 0.9  # of the robot's radius
_MOST_BLOCKS = 30_000
_STEPS = [it for it in product(range(-2, 3), repeat=2) if math.gcd(*it) == 1]  # sixteen ways
_SQUEEZE = 0.01  # m by which a link may miss the margin
_WAIT = (0.7, 2.0)  # the price of a second's wait in the open, and more where no other robot could get by
_BEYOND_REACH = 1e3  # s to go, from where there is no way
_GOALS_KEPT = 4
_MS_A_CELL, _MS_A_LINK, _MS_A_NODE = 1e-4, 2e-4, 3e-4


class Errand(NamedTuple):
    """What a search through time is asked."""

    start: int
    heading: float
    is_moving: bool
    to_go: np.ndarray  # s from each node to the goal
    prices: np.ndarray  # of a second's drive to each
    slot: float  # s
    turn_rate: float
    run_up: float  # s that setting off takes, or stopping
    in_the_way: float = 2.0  # more for a second's wait where another is yet to come, so that room is made early
    greed: float = 1.25  # the weight of the estimate, which trades the best way for a quick search
    patience: int = 12_000  # labels


@dataclass(frozen=True, eq=False)
class FloorGraph:
    points: np.ndarray  # complex
    neighbours: np.ndarray  # (nodes, ways); -1 where there is none
    rooms: np.ndarray  # m beyond the margins
    paces: np.ndarray  # s/m
    prices: np.ndarray  # of a second's drive
    wait_prices: np.ndarray
    _links: sparse.csr_matrix
    _to_go: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of(cls, costmap: Costmap, keep: tuple[Formula, ...]) -> Work[FloorGraph | None]:
        """It is worked out once for a site. None if the robot fits nowhere."""
        page = costmap.recall("floor graph", costmap.margins, *keep)
        if "graph" not in page:
            page["graph"] = yield from cls._over((yield from Roadmap.drawn(costmap, keep)), keep)
        graph: FloorGraph | None = page["graph"]
        return graph

    @classmethod
    def _over(cls, roadmap: Roadmap, keep: tuple[Formula, ...]) -> Work[FloorGraph | None]:
        costmap, mission = roadmap.costmap, roadmap.costmap.mission
        yield _MS_A_CELL * costmap.lattice.size
        cells = _roomiest_cells(roadmap, mission.tuning.clearance)
        if not (is_open := roadmap.nodes[1, cells] >= 0).any():
            return None
        numbers = np.pad(np.where(is_open, is_open.cumsum().reshape(cells.shape) - 1, -1), 2, constant_values=-1)
        places, rooms = roadmap.points[:, cells[is_open]], roadmap.nodes[1, cells[is_open]].clip(max=1e3)
        neighbours = np.empty((len(rooms), len(_STEPS)), dtype=np.int32)
        for way, step in enumerate(_STEPS):
            yield _MS_A_LINK * len(rooms)
            others = np.roll(numbers, np.negative(step), (0, 1))[2:-2, 2:-2][is_open]
            neighbours[:, way] = np.where(_is_clear(costmap, keep, places, rooms, others), others, -1)

        yield _MS_A_NODE * len(rooms)
        points, paces = places[0] + 1j * places[1], 1 / cruising_speeds(costmap, places, rooms, keep)
        prices = 1 + np.maximum(1 - rooms / mission.tuning.clearance, 0.0) ** 2
        wait_prices = _WAIT[0] + _WAIT[1] * np.maximum(1 - rooms / (2 * mission.robot.radius + 1e-9), 0.0)
        first, second = np.nonzero(neighbours >= 0)[0], neighbours[neighbours >= 0]
        seconds = np.abs(points[first] - points[second]) * (paces[first] + paces[second]) / 2 * prices[first]
        links = sparse.csr_matrix((seconds + 1e-9, (first, second)), (len(points),) * 2)
        return cls(points, neighbours, rooms, paces, prices, wait_prices, links)

    def nearest(self, place: complex) -> int:
        return int(np.abs(self.points - place).argmin())

    def to_go(self, goal: int) -> tuple[np.ndarray, np.ndarray]:
        """From each node, with nobody in the way: the priced seconds, and the next node."""
        if goal not in self._to_go:
            if len(self._to_go) >= _GOALS_KEPT:
                del self._to_go[next(iter(self._to_go))]
            seconds, following = dijkstra(self._links, indices=goal, return_predecessors=True)
            self._to_go[goal] = np.minimum(seconds, _BEYOND_REACH), following
        return self._to_go[goal]


def _roomiest_cells(roadmap: Roadmap, ample: float) -> np.ndarray:
    """One for each block, in a grid of those. Where several have `ample` room, it is the one nearest the middle."""
    lattice, radius = roadmap.costmap.lattice, roadmap.costmap.mission.robot.radius
    side = max(round(_BLOCK * radius / lattice.cell), math.ceil((lattice.size / _MOST_BLOCKS) ** 0.5))
    side = min(side, max(lattice.shape))
    cells = np.pad(np.arange(lattice.size).reshape(lattice.shape), [(0, -it % side) for it in lattice.shape], "edge")
    blocks = cells.reshape(len(cells) // side, side, -1, side).swapaxes(1, 2).reshape(len(cells) // side, -1, side**2)
    off_centre = np.hypot(*(np.indices((side, side)).reshape(2, -1) - side // 2))
    best = (np.minimum(roadmap.nodes[1, blocks], ample) - 1e-3 * off_centre).argmax(axis=2)
    return np.take_along_axis(blocks, best[..., None], axis=2)[..., 0]


def _is_clear(
    costmap: Costmap, keep: tuple[Formula, ...], places: np.ndarray, rooms: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """Whether the straight line from each place to the one with that index keeps the margins."""
    moves, is_clear = places[:, others] - places, others >= 0
    doubtful = np.flatnonzero(is_clear & (rooms + rooms[others] < np.hypot(*moves)))
    for share in (0.25, 0.5, 0.75):
        between = places[:, doubtful] + share * moves[:, doubtful]
        is_clear[doubtful] &= costmap.clearance(keep, between, sensing=False).drawn > -_SQUEEZE
    return is_clear
