"""Sets of points and of edges, arranged so that the nearest is found without looking at them all."""

import numpy as np

from feasibn_ros import kernels


class PointTree:
    def __init__(self, points: np.ndarray) -> None:
        """Of (dimension, n) points."""
        order, self._boxes = kernels.bounding_tree(points, points)
        self._points = points.take(order, axis=1)

    def distances(self, queries: np.ndarray, reach: float) -> np.ndarray:
        """From each of (dimension, n) points to the nearest. It is infinite beyond `reach`."""
        return kernels.point_distances(self._points, self._boxes, queries, reach)

    def outline_distances(self, edges: np.ndarray, poses: np.ndarray, reach: float) -> np.ndarray:
        """From a polygon at each of (3, n) poses to the nearest point: negative inside, and at most `reach`."""
        return kernels.outline_distances(self._points, self._boxes, edges, poses, reach)


class EdgeTree:
    def __init__(self, edges: np.ndarray) -> None:
        """Of an edge table."""
        starts, ends = edges[:2], edges[:2] + edges[2:4] * edges[4]
        order, self._boxes = kernels.bounding_tree(np.minimum(starts, ends), np.maximum(starts, ends))
        self._edges = edges.take(order, axis=1)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The table of each (2, n) point's nearest edge."""
        return self._edges.take(kernels.nearest_edges(self._edges, self._boxes, points)[0], axis=1)

    def distances(self, points: np.ndarray) -> np.ndarray:
        return kernels.nearest_edges(self._edges, self._boxes, points)[1]

    def cast(self, origins: np.ndarray | complex, directions: np.ndarray, reach: float) -> np.ndarray:
        """How far each complex ray goes before it enters a region. It is infinite beyond `reach`."""
        return kernels.cast_rays(self._edges, self._boxes, origins, directions, reach)
