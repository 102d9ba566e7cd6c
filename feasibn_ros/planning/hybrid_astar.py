"""Hybrid A* (Dolgov and others, 2010): a search over short arcs and turns that keeps each pose exact.

Poses are (3, n), and costs are seconds. The best few are expanded together, so that NumPy does the work.
"""

import heapq
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from feasibn_ros.planning.pose_path import BACKWARDS, FORWARDS, GEAR_CHANGE, ON_THE_SPOT, Pace
from feasibn_ros.planning.work import Work

_STEP = 0.15  # m
_CURVATURES = (0.0, 0.1, -0.1, 0.35, -0.35, 1.3, -1.3)  # 1/m; the gentlest keeps a tail off a wall
_SPOT_TURN = 0.15  # rad
# Of the poses in one cell, only the cheapest goes on. Cells are finer where there is less room.
_ROOMS = np.array([0.02, 0.15])  # m
_CELLS = np.array([0.035, 0.035, 0.08])  # m
_SECTORS = np.array([0.012, 0.05, 0.12])  # rad
TIGHT = 0.05  # m of room, below which the stop check may let a robot only creep
_COMFORT = 0.12  # m of room, below which a motion costs more
_CRAMPED = 2.0  # times its seconds, that a motion with no room costs more
_TOO_NEAR = 12.0  # likewise, falling to nothing at TIGHT
_RETRY = 6.0  # s for leaving the start in the gear that stalled there
_AT_THE_START = (0.1, 0.08)  # m and rad
_CREEP = 0.01  # m by which an outline that starts within its margin may be planned nearer
_BLIND = 8.0  # likewise, for reversing into space that has not been seen
_STEERING = 0.5  # s for each radian turned while driving
_GREED = 1.3  # the weight of the estimate of what is left
_BATCH = 24
_BATCHES = 400
_MS_A_BATCH = 3.0


class SearchProblem(Protocol):
    def room(self, poses: np.ndarray) -> np.ndarray:
        """Metres between the outline and its margins."""

    def is_unseen_behind(self, poses: np.ndarray) -> np.ndarray: ...

    def to_go(self, poses: np.ndarray, rooms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """About the metres that are left, each at its price, and whether each pose will do as the last."""


class SearchResult(NamedTuple):
    poses: np.ndarray | None = None
    gears: np.ndarray | None = None
    is_exhausted: bool = False  # whether every pose in reach was tried


class _Node(NamedTuple):
    pose: tuple[float, float, float]
    room: float
    cost: float
    gear: int  # that led here
    parent: int
    is_goal: bool = False


def price(rooms: np.ndarray) -> np.ndarray:
    """Of a second spent with that much room."""
    return 1 + _CRAMPED * np.maximum(1 - rooms / _COMFORT, 0.0) + _TOO_NEAR * np.maximum(1 - rooms / TIGHT, 0.0) ** 2


def search(problem: SearchProblem, start: np.ndarray, pace: Pace, stalled: int | None) -> Work[SearchResult]:
    """No motion enters a margin, or goes on into one that the start lies in. The `stalled` gear has just failed."""
    start_room = problem.room(start[:, None])[0]
    gears, metres, turns = _primitives(pace)
    seconds = pace.seconds(gears, np.abs(metres), turns)
    nodes = [_Node((start[0], start[1], start[2]), start_room, 0.0, FORWARDS, -1)]
    frontier, cheapest = [(0.0, 0)], dict[tuple[int, ...], float]()
    for _ in range(_BATCHES):
        yield _MS_A_BATCH
        if not frontier:
            return SearchResult(is_exhausted=True)
        batch = [heapq.heappop(frontier)[1] for _ in range(min(_BATCH, len(frontier)))]
        if goals := [it for it in batch if nodes[it].is_goal]:
            return _traced(nodes, goals[0])

        origins = np.array([nodes[it].pose for it in batch]).T
        midway, ends = (_moved(origins, share * metres, share * turns) for share in (0.5, 1.0))
        midway_rooms, rooms = problem.room(np.hstack([midway, ends])).reshape(2, -1)
        least = np.array([max(nodes[it].room, start_room) for it in batch]).repeat(len(gears))
        free = np.flatnonzero(np.minimum(midway_rooms, rooms) >= np.where(least < 0, least - _CREEP, 0.0))
        owners, moves = np.divmod(free, len(gears))
        ends, rooms, parents = ends[:, free], rooms[free], [batch[it] for it in owners]

        weights = price(rooms)
        reverses = gears[moves] == BACKWARDS
        weights[reverses] += _BLIND * problem.is_unseen_behind(ends[:, reverses])
        costs = weights * seconds[moves] + _STEERING * np.abs(turns[moves] * gears[moves])
        costs += [nodes[it].cost for it in parents]
        costs += GEAR_CHANGE * (gears[moves] != [nodes[it].gear for it in parents]) * (np.array(parents) > 0)
        costs += _RETRY * ((gears[moves] == stalled) & _is_at(origins[:, owners], start))
        to_go, arrived = problem.to_go(ends, rooms)
        estimates = costs + _GREED * to_go / pace.forwards
        for index, cell in enumerate(_cells(ends, rooms, arrived)):
            if costs[index] < cheapest.get(cell, np.inf):
                cheapest[cell] = costs[index]
                heapq.heappush(frontier, (estimates[index], len(nodes)))
                pose, gear = tuple(ends[:, index]), gears[moves[index]]
                nodes.append(_Node(pose, rooms[index], costs[index], gear, parents[index], arrived[index]))
    reached = [index for _, index in sorted(frontier) if nodes[index].is_goal]
    return _traced(nodes, reached[0]) if reached else SearchResult()


def _primitives(pace: Pace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gear, the signed length and the turn of each."""
    driving = (FORWARDS, BACKWARDS) if pace.backwards > 0 else (FORWARDS,)
    rows = [(gear, gear * _STEP, curvature * _STEP) for gear, curvature in product(driving, _CURVATURES)]
    rows += [(ON_THE_SPOT, 0.0, side * _SPOT_TURN) for side in (1, -1)]
    gears, metres, turns = map(np.array, zip(*rows, strict=True))
    return gears, metres, turns


def _moved(poses: np.ndarray, metres: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Each pose after each arc. The arcs are so short that their chords are as long."""
    x, y, heading = poses[:, :, None]
    chords = metres * np.exp(1j * (heading + turns / 2))
    return np.array([x + chords.real, y + chords.imag, heading + turns]).reshape(3, -1)


def _cells(poses: np.ndarray, rooms: np.ndarray, arrived: np.ndarray) -> list[tuple[int, ...]]:
    target_robustness = np.searchsorted(_ROOMS, rooms)
    sectors = poses[2] % (2 * np.pi) / _SECTORS[target_robustness]
    return list(
        map(
            tuple,
            np.floor([*poses[:2] / _CELLS[target_robustness], sectors, target_robustness, arrived])
            .astype(int)
            .T.tolist(),
        )
    )


def _is_at(poses: np.ndarray, start: np.ndarray) -> np.ndarray:
    offsets = poses - start[:, None]
    return (np.hypot(*offsets[:2]) < _AT_THE_START[0]) & (np.abs(offsets[2]) < _AT_THE_START[1])


def _traced(nodes: list[_Node], last: int) -> SearchResult:
    chain = [nodes[last]]
    while chain[-1].parent >= 0:
        chain.append(nodes[chain[-1].parent])
    chain.reverse()
    return SearchResult(np.array([it.pose for it in chain]).T, np.array([it.gear for it in chain[1:]]))
