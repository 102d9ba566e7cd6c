"""The grid on which routes are searched, and how far it has to reach."""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage

from feasibn_ros.geometry.shapes import Map, Mask, TopicMap
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.stl.formula import Always, Formula, InRegion, conjuncts, is_temporal, literals

_CELLS = {2: 16_000, 3: 40_000}  # by dimension
_CELLS_ON_A_MAP = 60_000
_FINEST_ON_A_MAP = 0.08  # m
_COARSEST_ON_A_MAP = 0.2  # m; beyond it doors would be missed, so a larger map gets more cells
LARGE = 150_000  # cells, beyond which a leg is sought in a part of the lattice
_LONGEST_SIDE = 5000  # cells
_PADDING = 0.15  # of the layout's size, on every side
_DETOURS = 8  # times the distance between the start and the goals, beyond which obstacles are not gone round


class Lattice:
    def __init__(self, low: np.ndarray, high: np.ndarray, cell: float) -> None:
        self.cell = cell
        self.bounds = np.array([low, high])
        self.shape = tuple(np.maximum(((high - low) / cell).astype(int), 1) + 1)
        self.low = (low + high - cell * (np.array(self.shape) - 1)) / 2
        self.points = self.low[:, None] + cell * np.indices(self.shape).reshape(len(low), -1)
        self.size = self.points.shape[1]
        self.blur = cell * np.sqrt(len(low)) / 2  # no point is farther than this from a cell's centre

    @classmethod
    def covering(cls, low: np.ndarray, high: np.ndarray, resolution: float) -> Lattice:
        """`resolution` is the finest map's, or 0."""
        volume, dimension = float(np.prod(high - low)), len(low)
        if resolution:
            cell = np.clip((volume / _CELLS_ON_A_MAP) ** 0.5, _FINEST_ON_A_MAP, max(_COARSEST_ON_A_MAP, resolution))
        else:
            cell = (volume / _CELLS[dimension]) ** (1 / dimension)
        return cls(low, high, max(float(cell), (high - low).max() / _LONGEST_SIDE))

    def serves(self, low: np.ndarray, high: np.ndarray) -> bool:
        """Whether it covers these bounds, and is not much coarser than one made for them."""
        covers = (self.bounds[0] <= low + 1e-9).all() and (self.bounds[1] >= high - 1e-9).all()
        return bool(covers and np.prod(self.bounds[1] - self.bounds[0]) < 4 * np.prod(high - low))

    def window(self, low: np.ndarray, high: np.ndarray) -> Lattice:
        """The part of it that covers these bounds."""
        last = np.array(self.shape) - 1
        first, final = (
            np.floor((low - self.low) / self.cell - 1).clip(0, last - 1),
            np.ceil((high - self.low) / self.cell + 1).clip(1, last),
        )
        return Lattice(
            self.low + self.cell * first, self.low + self.cell * (np.maximum(final, first + 1) + 1e-6), self.cell
        )

    def cells_at(self, points: np.ndarray) -> np.ndarray:
        indices = np.rint((points - self.low[:, None]) / self.cell).astype(int)
        return np.ravel_multi_index(tuple(indices), self.shape, "clip")

    def stencil(self, width: int) -> np.ndarray:
        """Offsets from -1 to 1 along each axis, the shortest first."""
        offsets = np.indices((width,) * len(self.shape)).reshape(len(self.shape), -1) / (width // 2) - 1
        return offsets[:, np.argsort(np.abs(offsets).sum(axis=0), kind="stable")]

    def around(self, points: np.ndarray, distance: float) -> np.ndarray:
        """A mask of the cells within `distance` of the points, and some more."""
        marked = np.zeros(self.shape, dtype=np.uint8)
        marked.flat[self.cells_at(points)] = 1
        return ndimage.maximum_filter(marked, 2 * int(np.ceil(distance / self.cell)) + 1).ravel() > 0

    def islands(self, mask: np.ndarray) -> np.ndarray:
        """A label for each cell, shared by the cells of `mask` that touch; 0 outside it."""
        return ndimage.label(mask.reshape(self.shape), np.ones((3,) * len(self.shape)))[0].ravel()

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair of neighbouring cells once, in order of the first."""
        index = np.arange(self.size, dtype=np.int32).reshape(self.shape)
        steps = [it for it in product((-1, 0, 1), repeat=len(self.shape)) if it > (0,) * len(it)]
        cuts = {-1: slice(1, None), 0: slice(None), 1: slice(None, -1)}
        neighbours = np.full((*self.shape, len(steps)), -1, dtype=np.int32)
        for column, step in enumerate(steps):
            neighbours[(*(cuts[s] for s in step), column)] = index[tuple(cuts[-s] for s in step)]
        exists = neighbours.ravel() >= 0
        return index.ravel().repeat(len(steps))[exists], neighbours.ravel()[exists]


def invariants(formula: Formula, until: float) -> tuple[Formula, ...]:
    """What certainly holds from the start to `until`."""
    windows = [part for part in conjuncts(formula) if isinstance(part, Always) and part.start == 0]
    parts = [part for window in windows if window.end >= until - 1e-9 for part in conjuncts(window.operand)]
    return tuple(part for part in parts if not is_temporal(part))


def workspace(mission: Mission, envelope: Envelope, sensed: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool, float]:
    """Corners of the grid, whether every useful path stays within them, and the finest map's resolution or 0."""
    place = list(mission.model.place)
    start = mission.start[:, place]
    wanted, obstacles, resolution = [start], [sensed.T], 0.0
    allowed, lasting = mission.robot.state_limits[:, place], invariants(mission.formula, mission.horizon)
    for literal in literals(mission.formula):
        if not isinstance(literal, InRegion):
            if mission.predicates.is_spatial(literal):
                wanted.append(np.where(np.array(mission.model.position) == literal.state, literal.bound, start))
            continue
        region = mission.regions[literal.name]
        box = region.shape.extent()
        is_map = isinstance(region.shape, Map) and not isinstance(region.shape, (Mask, TopicMap))
        resolution = region.shape.grid.resolution if isinstance(region.shape, TopicMap) else resolution
        if is_map and region.path is None and literal in lasting:
            return *allowed.clip(*box), True, region.shape.grid.resolution  # type: ignore[attr-defined, return-value]
        if region.path is not None:
            box = box + np.array([region.path[:, 1:].min(axis=0), region.path[:, 1:].max(axis=0)])
        (wanted if literal.inside or is_map else obstacles).append(box)

    allowed = (start + np.array([[-1], [1]]) * envelope.farthest(mission.horizon)).clip(*allowed)
    core = np.concatenate(wanted).clip(*allowed)
    whole = np.concatenate(wanted + obstacles).clip(*allowed)
    size = float(np.ptp(core, axis=0).max()) or np.inf
    near = whole.clip(core.min(axis=0) - _DETOURS * size, core.max(axis=0) + _DETOURS * size)
    pad = _PADDING * (float(np.ptp(near, axis=0).max()) or 5.0) + 3 * mission.robot.radius
    low = np.maximum(near.min(axis=0) - pad, allowed[0])
    high = np.minimum(near.max(axis=0) + pad, allowed[1])
    return low, np.maximum(high, low + 1e-3), bool((near == whole).all()), resolution
