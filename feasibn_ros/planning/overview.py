"""A coarse graph over a roadmap: a node for each connected patch of each block of cells.

It gives travel times between hundreds of places at once, and says in which part of a large map a leg is to be sought.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from feasibn_ros.planning.lattice import Lattice
from feasibn_ros.planning.roadmap import Roadmap, link_graph
from feasibn_ros.planning.speeds import cruising_speeds
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula

_BLOCKS = 4000
_SQUEEZE = 8.0  # times as long as in the open, that a link counts which is all but closed, or closed by what was sensed
_SOURCES_AT_ONCE = 8
_MS_A_LINK = 4e-5
_MS_A_SOURCE = 0.7


@dataclass(frozen=True, eq=False)
class Overview:
    lattice: Lattice
    blocks: np.ndarray  # of each of the roadmap's nodes
    shape: tuple[int, ...]  # of the grid of blocks
    patches: np.ndarray  # of each node; -1 where the robot cannot be
    graph: sparse.csr_matrix  # in seconds at cruising speed

    @classmethod
    def of(cls, roadmap: Roadmap, keep: tuple[Formula, ...]) -> Work[Overview]:
        lattice, (first, second) = roadmap.costmap.lattice, roadmap.ends
        yield _MS_A_LINK * len(first)
        side = max(2, math.ceil((lattice.size / _BLOCKS) ** (1 / len(lattice.shape))))
        shape = tuple(-(-it // side) for it in lattice.shape)
        blocks = np.ravel_multi_index(tuple(np.indices(lattice.shape).reshape(len(shape), -1) // side), shape)
        value, drawn, sensed = roadmap.links
        is_open, is_passable = (drawn >= 0) & (sensed >= 0), (drawn > -lattice.cell / 4) & (value > 0)
        inner = is_open & (blocks[first] == blocks[second])
        labels = connected_components(
            link_graph((first[inner], second[inner]), np.ones(inner.sum()), lattice.size), False
        )[1]

        yield _MS_A_LINK * len(first)
        used = np.zeros(labels.max() + 1, dtype=bool)
        used[labels[first[is_passable]]] = used[labels[second[is_passable]]] = True
        patches, count = np.where(used, np.cumsum(used) - 1, -1)[labels], int(used.sum())
        sizes = np.bincount(patches + 1, minlength=count + 1)[1:]
        centres = np.array([np.bincount(patches + 1, axis, count + 1)[1:] / sizes for axis in roadmap.points])
        rooms = np.bincount(patches + 1, roadmap.nodes[1:].min(axis=0).clip(0.0, 1e3), count + 1)[1:] / sizes
        speeds = cruising_speeds(roadmap.costmap, centres, rooms, keep)

        yield _MS_A_LINK * len(first)
        outer = is_passable & (patches[first] != patches[second])
        ends = np.sort([patches[first[outer]], patches[second[outer]]], axis=0)
        keys = np.unique(2 * (ends[0] * count + ends[1]) + ~is_open[outer])  # An open link sorts before a closed one.
        pairs, firsts = np.unique(keys // 2, return_index=True)
        one, other = np.divmod(pairs, max(count, 1))
        seconds = (
            np.linalg.norm(centres[:, one] - centres[:, other], axis=0) * (1 / speeds[one] + 1 / speeds[other]) / 2
        )
        graph = link_graph((one, other), seconds * np.where(keys[firsts] % 2, _SQUEEZE, 1.0), count)
        return cls(lattice, blocks, shape, patches, (graph + graph.T).tocsr())

    def seconds(self, points: np.ndarray) -> Work[np.ndarray]:
        """Between each two of (dimension, n) points; 0 for a point that is on no patch."""
        patches, table = self._patches_at(points), np.zeros((points.shape[1],) * 2)
        known = np.flatnonzero(patches >= 0)
        for some in np.array_split(known, 1 + len(known) // _SOURCES_AT_ONCE) if len(known) else ():
            yield _MS_A_SOURCE * len(some)
            table[np.ix_(some, known)] = dijkstra(self.graph, indices=patches[some])[:, patches[known]]
        return table

    def corridor(self, origin: np.ndarray, goal: np.ndarray, nodes: int) -> np.ndarray:
        """A mask of about so many of the roadmap's nodes: those by way of which the leg is shortest."""
        ends = np.column_stack([origin, goal])
        patches, detours = self._patches_at(ends), np.full(math.prod(self.shape), np.inf)
        if patches.min() >= 0:
            np.minimum.at(detours, self._patch_blocks, dijkstra(self.graph, indices=patches).sum(axis=0))
        detours[self.blocks[self.lattice.cells_at(ends)]] = 0.0
        detours = ndimage.minimum_filter(detours.reshape(self.shape), 3).ravel()
        most = np.sort(detours)[min(nodes * len(detours) // len(self.blocks), len(detours) - 1)]
        return ((detours <= most) & np.isfinite(detours))[self.blocks]

    @cached_property
    def _patch_blocks(self) -> np.ndarray:
        blocks = np.zeros(self.graph.shape[0] + 1, dtype=int)
        blocks[self.patches] = self.blocks
        return blocks[:-1]

    def _patches_at(self, points: np.ndarray) -> np.ndarray:
        lattice = self.lattice
        around = points[:, :, None] + lattice.cell * lattice.stencil(3)[:, None]
        patches = self.patches[lattice.cells_at(around.reshape(len(points), -1))].reshape(around.shape[1:])
        return patches[np.arange(len(patches)), (patches >= 0).argmax(axis=1)]
