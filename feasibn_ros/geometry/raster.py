"""A map's distance field, for the many quick questions of planning and looking ahead."""

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.geometry.shapes import Map


class Raster:
    """The distance to the blocked cells: exact at each cell's corners, bilinear between them, and 0 inside."""

    def __init__(self, shape: Map) -> None:
        from scipy import ndimage

        self.grid = shape.grid
        self.walled = bool(shape.blocked[0, 0])
        blocked = shape.blocked
        touched = blocked[1:, 1:] | blocked[1:, :-1] | blocked[:-1, 1:] | blocked[:-1, :-1]
        rows, columns = touched.shape
        # SciPy sweeps each column first, so it is fastest, and stays in the cache, if those lie together.
        nearest = np.empty((2, rows, columns), np.int32, order="F")
        ndimage.distance_transform_edt(~touched, return_distances=False, return_indices=True, indices=nearest)
        nearest[0] -= np.arange(rows, dtype=np.int32)[:, None]
        nearest[1] -= np.arange(columns, dtype=np.int32)
        self.distances = np.ascontiguousarray(np.hypot(*nearest, dtype=np.float32).T)  # (columns, rows)
        self.distances *= self.grid.resolution

    def distance(self, points: np.ndarray) -> np.ndarray:
        """At (2, n) points."""
        return kernels.field_distances([self], points)
