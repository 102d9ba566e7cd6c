"""A robot's outline, and its distance from what is around it."""

from __future__ import annotations

import re

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.documents.fields import Field
from feasibn_ros.geometry import edges
from feasibn_ros.geometry.shapes import Circle, Edged, Polygon, Shape

_LARGEST = 10.0  # m
MAX_CORNERS = 64
_POSES_AT_ONCE = 64  # neighbours along a run, which share the few edges that can matter
_RIM_SPACING = 0.4  # of the radius
_CONTACT = 1e-9  # m; the overlap that is reported for edges that cross with no corner inside


class Footprint:
    """A polygon in the body's frame, x forward. A batch of poses is (3, n): x, y and heading."""

    def __init__(self, polygon: Polygon) -> None:
        self.polygon = polygon
        self.corners = polygon.outline()
        self.radius = float(np.hypot(*self.corners).max())  # of the disc that it sweeps when it turns
        self.half_width = float(np.abs(self.corners[1]).max())
        self._nose, self._tail = float(self.corners[0].max()), -float(self.corners[0].min())
        self.inner_radius = float(polygon.value(np.zeros((2, 1)), inside=True)[0])
        self.rim = self.rim_points(_RIM_SPACING * self.radius)

    @classmethod
    def read(cls, field: Field) -> Footprint:
        if isinstance(field.value, str):  # Nav2's parameter files quote the list.
            pairs = re.findall(r"\[([^\[\]]*)\]", field.value)
            if not pairs or re.sub(r"\[[^\[\]]*\]|[\s,]", "", field.value) != "[]":
                raise field.error("expected the corners in order, as in [[0.2, 0.1], [0.2, -0.1], [-0.2, 0]]")
            field = Field.of([pair.split(",") for pair in pairs], field.place, field.key)
        polygon = Polygon.of(field, MAX_CORNERS)
        if polygon.value(np.zeros((2, 1)), inside=True)[0] < 0:
            raise field.error("the outline must hold the point (0, 0), about which the robot turns")
        if (size := np.abs(polygon.outline()).max()) > _LARGEST:
            raise field.error(f"a corner lies {size:g} m from the centre; lengths are metres")
        return cls(polygon)

    def rim_points(self, spacing: float) -> np.ndarray:
        """(2, k) points round the outline, at most that far apart."""
        return _along(self.polygon.edges, spacing)

    def length(self, forwards: np.ndarray) -> np.ndarray:
        """From the centre to the nose, or else to the tail."""
        return np.where(forwards, self._nose, self._tail)

    def placed(self, poses: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(2, k) points of the body at each pose, as (2, n, k)."""
        x, y, heading = poses[:, :, None]
        cos, sin = np.cos(heading), np.sin(heading)
        ahead, left = points
        return np.array([x + cos * ahead - sin * left, y + sin * ahead + cos * left])

    def gap_to_points(self, poses: np.ndarray, points: np.ndarray) -> np.ndarray:
        """From the outline at each pose to each of (2, n or 1, k) points, as (n, k). Negative inside."""
        return kernels.outline_gaps(self.polygon.edges, poses, points)

    def gap_to_shape(self, poses: np.ndarray, shape: Shape) -> np.ndarray:
        """From the outline at each pose to a shape. Where they overlap, minus the depth of the deepest corner."""
        if isinstance(shape, Circle):
            return self.gap_to_points(poses, shape.center[:, None, None])[:, 0] - shape.radius
        assert isinstance(shape, Edged)
        batches = np.split(poses, range(_POSES_AT_ONCE, poses.shape[1], _POSES_AT_ONCE), axis=1)
        return np.concatenate([self._gap_to_edges(batch, shape) for batch in batches])

    def _gap_to_edges(self, poses: np.ndarray, shape: Edged) -> np.ndarray:
        """Two polygons that do not cross are nearest at a corner of one of them."""
        corners = self.placed(poses, self.corners)
        gap = shape.value(corners.reshape(2, -1), inside=False).reshape(corners.shape[1:]).min(axis=1)
        table = shape.hull(inside=False)
        reach = self.radius + np.maximum(gap, 0.0)
        table = table[:, edges.within(table, poses[:2], reach)]
        if not table.size:
            return gap
        starts = table[:2, None]
        ends = starts + table[2:4, None] * table[4]
        gap = np.minimum(gap, self.gap_to_points(poses, starts).min(axis=1))
        crossing = self._crosses(_in_body_frame(poses, starts), _in_body_frame(poses, ends))
        return np.where(crossing, np.minimum(gap, -_CONTACT), gap)

    def _crosses(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether, at each pose, any of the (2, n, k) segments crosses a side."""
        sides = self.polygon.edges[:, :, None, None]
        start_along, start_past, start_outside = edges.project(sides, starts)
        end_along, end_past, end_outside = edges.project(sides, ends)
        straddles = start_outside * end_outside < 0
        share = start_outside / np.where(straddles, start_outside - end_outside, 1.0)
        along = (start_along + start_past) * (1 - share) + (end_along + end_past) * share
        return (straddles & (along >= 0) & (along <= sides[4])).any(axis=(0, 2))


def _along(sides: np.ndarray, spacing: float) -> np.ndarray:
    """Each side's start, and more points along it until they are no more than `spacing` apart."""
    steps = [np.linspace(0, it[4], 1 + int(it[4] / spacing), endpoint=False) for it in sides.T]
    return np.hstack([it[:2, None] + it[2:4, None] * along for it, along in zip(sides.T, steps, strict=True)])


def _in_body_frame(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    x, y, heading = poses[:, :, None]
    cos, sin = np.cos(heading), np.sin(heading)
    east, north = points[0] - x, points[1] - y
    return np.array([cos * east + sin * north, cos * north - sin * east])
