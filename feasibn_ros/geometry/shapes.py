"""The shapes of regions. A new one is a subclass of `Shape` with a `name`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import dot
from feasibn_ros.documents.fields import Field
from feasibn_ros.geometry import contacts, edges
from feasibn_ros.geometry.occupancy import FREE, OCCUPIED, OccupancyGrid, outline_fault
from feasibn_ros.geometry.tree import EdgeTree

MAX_VERTICES = 1000
_CHUNK = 2048  # points at a time, to stay in the cache
_NOWHERE = 1e4  # m: where the one wall of a map stands that has none yet
_SURELY_OCCUPIED = 65  # percent; map_saver's default threshold
SHAPES: dict[str, type[Shape]] = {}
GridSource = Callable[[Field], OccupancyGrid]


class Shape(ABC):
    """A set of points. Methods take (dimension, n) points, and `inside` says which side is wanted."""

    name: ClassVar[str]
    required: ClassVar[tuple[str, ...]]
    optional: ClassVar[tuple[str, ...]] = ()
    any_dimension: ClassVar[bool] = False
    convex: bool = True

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            SHAPES[cls.name] = cls

    @classmethod
    @abstractmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape: ...

    @abstractmethod
    def nearest(self, points: np.ndarray, inside: bool) -> np.ndarray:
        """Each point's nearest contact. Its value may understate the signed distance, never overstate it."""

    @abstractmethod
    def outline(self) -> np.ndarray:
        """(2, n) vertices, for drawing."""

    def value(self, points: np.ndarray, inside: bool) -> np.ndarray:
        return contacts.value(self.nearest(points, inside), points)

    def extent(self) -> np.ndarray:
        """The low and the high corner of the part that matters for planning."""
        return np.array([self.outline().min(axis=1), self.outline().max(axis=1)])

    def fixed_contacts(self, inside: bool) -> np.ndarray | None:
        """Contacts that describe the wanted side from everywhere, if there are any."""
        return None

    def contacts_near(self, points: np.ndarray, inside: bool, reach: float) -> np.ndarray:
        """(fields, n, k) contacts: all that a barrier must respect within `reach` of each point."""
        return self.nearest(points, inside)[:, :, None]

    def circle(self, inside: bool) -> tuple[np.ndarray, float]:
        """A circle within a convex shape if `inside`, otherwise one around it."""
        center = self.outline().mean(axis=1, keepdims=True)
        radius = self.value(center, True)[0] if inside else np.hypot(*(self.outline() - center)).max()
        return center[:, 0], float(radius)


class Circle(Shape):
    """A disc, or a ball where the robot's position has three coordinates."""

    name = "circle"
    required = ("center", "radius")
    any_dimension = True

    def __init__(self, center: np.ndarray, radius: float) -> None:
        self.center, self.radius = center, radius

    @classmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape:
        return cls(keys["center"].vector(dimension), keys["radius"].size())

    def fixed_contacts(self, inside: bool) -> np.ndarray:
        side = 1.0 if inside else -1.0
        table = contacts.make(self.center[:, None], bend=-side, offset=side * self.radius)
        if inside:  # The distance has no derivative at the centre, where training sends the robot.
            table[contacts.SMOOTHING] = (0.1 * self.radius) ** 2
        return table

    def nearest(self, points: np.ndarray, inside: bool) -> np.ndarray:
        return np.repeat(self.fixed_contacts(inside), points.shape[1], axis=1)

    def value(self, points: np.ndarray, inside: bool) -> np.ndarray:
        gap = points - self.center[:, None]
        depth = self.radius - np.sqrt(dot(gap, gap))
        return depth if inside else -depth

    def outline(self) -> np.ndarray:
        return self.center[:2, None] + self.radius * _directions(64)

    def extent(self) -> np.ndarray:
        return np.array([self.center - self.radius, self.center + self.radius])

    def circle(self, inside: bool) -> tuple[np.ndarray, float]:
        return self.center, self.radius


class Sphere(Circle):
    name = "sphere"


class Edged(Shape):
    """A region bounded by straight edges, with any number of corners and holes."""

    convex = False

    def __init__(self, table: np.ndarray) -> None:
        self.edges = table
        ends = np.array([table[:2], table[:2] + table[2:4] * table[4]])
        self._low, self._high = ends.min(axis=0), ends.max(axis=0)

    @abstractmethod
    def contains(self, points: np.ndarray) -> np.ndarray: ...

    def outline(self) -> np.ndarray:
        return self.edges[:2]

    def hull(self, inside: bool) -> np.ndarray:
        """The edges that stand for the shape, seen from the wanted side."""
        return self.edges

    @cached_property
    def tree(self) -> EdgeTree:
        return EdgeTree(self.edges)

    def value(self, points: np.ndarray, inside: bool) -> np.ndarray:
        distances = self.tree.distances(points)
        return np.where(self.contains(points) == inside, distances, -distances)

    def nearest(self, points: np.ndarray, inside: bool) -> np.ndarray:
        return edges.edge_contacts(self.tree.nearest(points), points, inside, self.contains(points) == inside)

    def contacts_near(self, points: np.ndarray, inside: bool, reach: float) -> np.ndarray:
        """One contact for each edge that faces the point, so that no corner or second wall hides behind the nearest."""
        (left, bottom), (right, top) = points.min(axis=1) - reach, points.max(axis=1) + reach
        low, high = self._low, self._high
        around = self.edges[:, None, (low[0] <= right) & (high[0] >= left) & (low[1] <= top) & (high[1] >= bottom)]
        _, past, beside = edges.project(around, points[:, :, None])
        welcome = self.contains(points) == inside
        live = (past * past + beside * beside < reach * reach) & ((beside <= 0) if inside else (beside >= 0))
        live &= welcome[:, None]
        needed = live.any(axis=0)
        table = edges.edge_contacts(around[:, :, needed], points[:, :, None], inside, True)
        table[contacts.OFFSET] = np.where(live[:, needed], 0.0, contacts.FAR)
        if welcome.all() and needed.any():
            return table
        way_out = contacts.make(points, offset=contacts.FAR)
        way_out[:, ~welcome] = self.nearest(points[:, ~welcome], inside)
        return np.concatenate([table, way_out[:, :, None]], axis=2)


class Polygon(Edged):
    name = "polygon"
    required: ClassVar[tuple[str, ...]] = ("points",)

    def __init__(self, vertices: np.ndarray) -> None:
        if _cross(vertices - vertices[:, :1], np.roll(vertices, -1, axis=1) - vertices[:, :1]).sum() < 0:
            vertices = vertices[:, ::-1]
        vertices = _corners(vertices)
        super().__init__(edges.edge_table(vertices, np.roll(vertices, -1, axis=1)))
        self.convex = bool((_cross(self.edges[2:4], np.roll(self.edges[2:4], -1, axis=1)) > -1e-9).all())

    @classmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape:
        return cls.of(keys["points"], MAX_VERTICES)

    @staticmethod
    def of(points: Field, most: int) -> Polygon:
        vertices = points.rows(2, 3, most).T
        vertices = vertices[:, np.hypot(*(vertices - np.roll(vertices, -1, axis=1))) > 1e-9]
        if vertices.shape[1] < 3 or _touches_itself(vertices):
            raise points.error("the outline crosses or touches itself; list the corners in order around it")
        return Polygon(vertices)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return kernels.polygon_gaps(self.edges, points) < 0

    def value(self, points: np.ndarray, inside: bool) -> np.ndarray:
        if inside and self.convex:  # As `nearest` has it: by the sides' lines, which is less than the way to a corner.
            return Shape.value(self, points, inside)
        gaps = kernels.polygon_gaps(self.hull(inside), points)
        return -gaps if inside else gaps

    def nearest(self, points: np.ndarray, inside: bool) -> np.ndarray:
        if not self.convex:
            return super().nearest(points, inside)
        search = self._searches[inside].nearest
        chunks = [search(points[:, i : i + _CHUNK, None])[:, :, 0] for i in range(0, points.shape[1] or 1, _CHUNK)]
        # Only a point outside a convex shape can be nearest to a corner.
        return edges.edge_contacts(np.concatenate(chunks, axis=1), points, inside, not inside)

    @cached_property
    def _searches(self) -> list[edges.ConvexStack]:
        return [edges.ConvexStack([self.hull(inside)]) for inside in (False, True)]

    def fixed_contacts(self, inside: bool) -> np.ndarray | None:
        hull = self.hull(inside)
        return contacts.make(hull[:2], np.array([-hull[3], hull[2]])) if inside and self.convex else None


class Box(Polygon):
    name = "box"
    required = ("x", "y")

    @classmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape:
        (left, right), (bottom, top) = keys["x"].span(), keys["y"].span()
        return cls(np.array([[left, right, right, left], [bottom, bottom, top, top]]))


class Superellipse(Polygon):
    """Stands between two 64-gons: the inner one answers for `inside`, the outer one for `not`."""

    name = "superellipse"
    required = ("center", "half_axes")
    optional = ("exponent",)

    def __init__(self, center: np.ndarray, half_axes: np.ndarray, exponent: float) -> None:
        rays = _directions(64)
        inner = _corners(half_axes[:, None] * rays / np.linalg.norm(rays, exponent, axis=0))
        super().__init__(center[:, None] + inner)
        self.convex = True
        sides = edges.edge_table(inner, np.roll(inner, -1, axis=1))
        normals = np.array([sides[3], -sides[2]])
        # The curve's support function is the dual norm; the outer edges must reach it.
        dual = exponent / (exponent - 1) if exponent > 1.02 else 51.0
        support = np.linalg.norm(half_axes[:, None] * normals, dual, axis=0)
        outer = center[:, None] + inner * (support / (normals * inner).sum(axis=0)).max()
        self._outer = edges.edge_table(outer, np.roll(outer, -1, axis=1))

    @classmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape:
        half_axes = np.array([item.number(1e-3, 1e5) for item in keys["half_axes"].several(2)])
        return cls(keys["center"].vector(2), half_axes, keys["exponent"].number(1, 100) if "exponent" in keys else 4.0)

    def circle(self, inside: bool) -> tuple[np.ndarray, float]:
        center, radius = super().circle(inside)
        return center, radius if inside else float(np.hypot(*(self._outer[:2] - center[:, None])).max())

    def hull(self, inside: bool) -> np.ndarray:
        return self.edges if inside else self._outer


class Map(Edged):
    """The blocked space of an occupancy grid: occupied cells, unknown cells and everything off the map."""

    name = "map"
    required = ("file",)

    def __init__(self, grid: OccupancyGrid) -> None:
        self.grid = grid
        self.blocked = np.ascontiguousarray(self._blocked_cells(grid))  # A border of one cell stands for all beyond.
        super().__init__(edges.edge_table(*grid.boundary(self.blocked)))

    @classmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape:
        grid = grids(keys["file"])
        if fault := outline_fault(cls._blocked_cells(grid)):
            raise keys["file"].error(fault)
        return cls(grid)

    @staticmethod
    def _blocked_cells(grid: OccupancyGrid) -> np.ndarray:
        return np.pad(grid.cells != FREE, 1, constant_values=True)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return kernels.blocked_at(self.grid, self.blocked, points)


class Mask(Map):
    """A Nav2 filter mask: its occupied cells alone, or those with certain values."""

    name = "mask"
    optional = ("values",)

    @classmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape:
        if "values" not in keys:
            return super().read(keys, dimension, grids)
        grid, (low, high) = grids(keys["file"]), keys["values"].interval()
        chosen = np.where((low <= grid.cells) & (grid.cells <= high), OCCUPIED, FREE).astype(np.int8)
        if not chosen.any():
            raise keys["values"].error("the mask has no cell with such a value")
        return super().read(keys, dimension, lambda _: replace(grid, cells=chosen))

    @staticmethod
    def _blocked_cells(grid: OccupancyGrid) -> np.ndarray:
        return np.pad(grid.cells == OCCUPIED, 1, constant_values=False)


class TopicMap(Map):
    """A map that the nodes hear on a topic. It may still be growing, so what it does not know is left to the laser."""

    name = "map_topic"
    required = ("topic",)

    def __init__(self, topic: str, grid: OccupancyGrid | None = None) -> None:
        self.topic, self.is_blank = topic, grid is None or not self._blocked_cells(grid).any()
        nowhere = OccupancyGrid(np.full((1, 1), OCCUPIED, dtype=np.int8), 0.05, np.array([_NOWHERE, _NOWHERE, 0.0]))
        super().__init__(nowhere if self.is_blank or grid is None else grid)

    @classmethod
    def read(cls, keys: dict[str, Field], dimension: int, grids: GridSource) -> Shape:
        return cls(keys["topic"].text())

    def extent(self) -> np.ndarray:
        return np.zeros((2, 2)) if self.is_blank else super().extent()

    @staticmethod
    def _blocked_cells(grid: OccupancyGrid) -> np.ndarray:
        return np.pad(grid.cells >= _SURELY_OCCUPIED, 1, constant_values=False)


def _directions(count: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.array([np.cos(angles), np.sin(angles)])


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[1] - a[1] * b[0]


def _corners(vertices: np.ndarray) -> np.ndarray:
    """Without the vertices that lie on a straight side, whose edges the search of a convex shape cannot tell apart."""
    ahead = edges.edge_table(vertices, np.roll(vertices, -1, axis=1))[2:4]
    turns = np.hypot(*(ahead - np.roll(ahead, 1, axis=1))) > 1e-6
    return vertices[:, turns] if turns.sum() >= 3 else vertices


def _touches_itself(vertices: np.ndarray) -> bool:
    table = edges.edge_table(vertices, np.roll(vertices, -1, axis=1))
    _, past, side = edges.project(table[:, :, None], vertices[:, None, :])  # (edge, vertex)
    own = np.eye(vertices.shape[1], dtype=bool)
    own |= np.roll(own, 1, axis=1)
    side = np.where(own | (np.abs(side) < 1e-9), 0.0, side)
    straddles = side * np.roll(side, -1, axis=1) < 0
    return bool((straddles & straddles.T).any() or ((np.hypot(past, side) < 1e-9) & ~own).any())
