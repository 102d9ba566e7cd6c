"""A graph over the lattice, whose nodes move within their cells to where there is most room.

So a coarse lattice still finds a door that is only just wide enough.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feasibn_ros import kernels
from feasibn_ros.planning.costmap import Clearance, Costmap
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula

CLOSED = 1e3  # the price of a metre with no room, where one in the open costs 1
_HOPED_OPEN = 10.0  # the same, where what was sensed may go away
_SNAPS = (0.33, 0.11)  # of a cell: the moves that a node tries, in turn
_POINTS_AT_ONCE = 4000
_LINKS_AT_ONCE = 30_000  # that are priced, so that the temporary arrays stay small
_NODES_AT_ONCE = 9000
_MS_A_CELL = 1.5e-5  # of a pass over the lattice
_MS_A_LINK = 2e-5  # of revising one
_MS_A_NODE = 2.2e-4  # of a search


class Prices(NamedTuple):
    """Routes keep `least` clearance where they can, and `ample` where it is cheap."""

    least: float
    ample: float
    comfort: float  # m beyond its margins that a route keeps where that is cheap
    hopeful: bool  # whether they may lead through what was sensed, to wait there for it to go

    def of(self, clearance: Clearance) -> np.ndarray:
        """For each metre."""
        weights = Tariff(self.least, self.ample, self.comfort, sensed=_HOPED_OPEN if self.hopeful else CLOSED)
        return kernels.prices(*clearance, weights)


class Tariff(NamedTuple):
    """The clearances of Prices, and what their lack adds to the price of a metre. One in the open costs 1."""

    least: float
    ample: float
    comfort: float
    sensed: float  # with no room from what was sensed
    drawn: float = 2 * CLOSED  # likewise, from what is drawn
    inside: float = 100 * CLOSED  # and more, within it
    lost_robustness: float = 12.0  # with none of the least clearance
    cramped: float = 3.0  # with no comfort


@dataclass(frozen=True, eq=False)
class Roadmap:
    costmap: Costmap
    points: np.ndarray
    nodes: np.ndarray  # (3, nodes): the fields of a Clearance
    links: np.ndarray  # (3, links): the least of them along each link
    lengths: np.ndarray
    ends: tuple[np.ndarray, np.ndarray]  # of each link, in order of the first
    cells: np.ndarray  # of the lattice, that the nodes stand for

    @classmethod
    def drawn(cls, costmap: Costmap, keep: tuple[Formula, ...]) -> Work[Roadmap]:
        """It is worked out once for a site."""
        lattice = costmap.lattice
        page = costmap.recall("roadmap", costmap.margins, *keep)
        if "drawn" not in page:
            nodes = yield from _measured(costmap, keep, lattice.points, sensing=False)
            links, cells = np.zeros((3, len(lattice.links[0])), np.float32), np.arange(lattice.size)
            blank = cls(costmap, lattice.points, nodes, links, links[0], lattice.links, cells)
            page["drawn"] = yield from blank._revised(keep, np.ones(lattice.size, dtype=bool), sensing=False)
        return replace(page["drawn"], costmap=costmap)

    def with_what_was_sensed(self, keep: tuple[Formula, ...]) -> Work[Roadmap]:
        costmap = self.costmap
        if not costmap.sensed.size:
            return self
        yield _MS_A_CELL * costmap.lattice.size
        changed = costmap.lattice.around(costmap.sensed, costmap.sensed_reach)[self.cells]
        return (yield from self._revised(keep, changed, sensing=True))

    def part(self, chosen: np.ndarray) -> Work[Roadmap]:
        """Of the nodes in a mask."""
        yield _MS_A_CELL * len(chosen)
        first, second = self.ends
        links = np.flatnonzero(chosen[first])
        links, cells = links[chosen[second[links]]], np.flatnonzero(chosen)
        yield _MS_A_NODE * len(cells)
        ends = np.searchsorted(cells, first[links]), np.searchsorted(cells, second[links])
        fields = self.points[:, cells], self.nodes[:, cells], self.links[:, links], self.lengths[links]
        return Roadmap(self.costmap, *fields, ends, cells)

    def _revised(self, keep: tuple[Formula, ...], changed: np.ndarray, sensing: bool) -> Work[Roadmap]:
        costmap, lattice = self.costmap, self.costmap.lattice
        measure = partial(_measured, costmap, keep, sensing=sensing)
        points, nodes = self.points.copy(), self.nodes.copy()
        if sensing:
            yield costmap.cost(int(changed.sum()), ())
            nodes[2, changed] = costmap.sensed_room(points[:, changed])
        room = nodes[1:].min(axis=0)
        tight = np.flatnonzero(
            changed & (room > -lattice.blur) & (room < lattice.cell / 2) & (nodes[0] > -lattice.blur)
        )
        for share in _SNAPS if lattice.stencil(3).shape[1] < 10 else ():  # In space, the stencil is too dear.
            tried = points[:, tight, None] + share * lattice.cell * lattice.stencil(3)[:, None]
            found = (yield from measure(tried.reshape(len(points), -1))).reshape(3, *tried.shape[1:])
            best = np.arange(len(tight)), found[1:].min(axis=0).argmax(axis=1)
            points[:, tight], nodes[:, tight] = tried[:, best[0], best[1]], found[:, best[0], best[1]]
            tight = tight[nodes[1:, tight].min(axis=0) < lattice.cell / 3]

        yield _MS_A_LINK * len(self.lengths)
        links, lengths, pinched = kernels.revise_links(self, points, nodes, changed)
        pinched = np.flatnonzero(pinched)
        starts, ends = (points.take(it[pinched], 1) for it in self.ends)
        for share in (0.5,) if costmap.mission.robot.radius > lattice.cell else (0.25, 0.5, 0.75):
            between = yield from measure(starts * (1 - share) + ends * share)
            links[:, pinched] = np.minimum(links[:, pinched], between)
        return replace(self, points=points, nodes=nodes, links=links, lengths=lengths)

    def graph(self, prices: Prices) -> sparse.csr_matrix:
        costs = self.lengths.astype(np.float32)
        for first in range(0, len(costs), _LINKS_AT_ONCE):
            some = slice(first, first + _LINKS_AT_ONCE)
            costs[some] *= prices.of(Clearance(*self.links[:, some]))
        return link_graph(self.ends, costs, len(self.cells))

    def entrances(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes round a point that it can get to in a straight line, and how far they are."""
        lattice, radius = self.costmap.lattice, self.costmap.mission.robot.radius
        cells = np.unique(lattice.cells_at(point[:, None] + lattice.cell * lattice.stencil(3)))
        cells = np.searchsorted(self.cells, cells).clip(max=len(self.cells) - 1)
        distances = np.linalg.norm(self.points[:, cells] - point[:, None], axis=0)
        reachable = distances < np.minimum(self.nodes[0, cells], self.nodes[2, cells]) + 2 * radius
        reachable[distances.argmin()] |= not reachable.any()
        return cells[reachable], distances[reachable]


def _measured(costmap: Costmap, keep: tuple[Formula, ...], places: np.ndarray, sensing: bool) -> Work[np.ndarray]:
    """The fields of a Clearance, (3, places)."""
    parts = [np.empty((3, 0))]
    for first in range(0, places.shape[1], _POINTS_AT_ONCE):
        some = places[:, first : first + _POINTS_AT_ONCE]
        yield costmap.cost(some.shape[1], keep, sensing)
        parts.append(np.array(costmap.clearance(keep, some, sensing)))
    return np.hstack(parts)


def link_graph(ends: tuple[np.ndarray, np.ndarray], costs: np.ndarray, nodes: int) -> sparse.csr_matrix:
    """The links are in order of their first end."""
    starts = np.append(0, np.cumsum(np.bincount(ends[0], minlength=nodes)))
    return sparse.csr_matrix((costs + 1e-9, ends[1], starts), (nodes, nodes))


def search(graph: sparse.csr_matrix, source: int) -> Work[tuple[np.ndarray, np.ndarray]]:
    """The cost from each node to the source, and the next node on the way."""
    nodes, frontier = graph.shape[0], np.array([source])
    yield _MS_A_LINK / 2 * graph.nnz
    back, costs, following = graph.T.tocsr(), np.full(nodes, np.inf), np.full(nodes, -1, dtype=np.int32)
    costs[source] = 0.0
    while len(frontier):
        yield _MS_A_NODE * min(nodes, _NODES_AT_ONCE)
        costs, following, frontier = kernels.settle_nodes(graph, back, costs, following, frontier, _NODES_AT_ONCE)
    return costs, following
