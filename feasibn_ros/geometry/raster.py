"""A map's distance field, for the many quick questions of planning and looking ahead."""

import numpy as np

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
        self._distances = np.hypot(*nearest, dtype=np.float32).ravel("F") * np.float32(self.grid.resolution)
        self._rows = rows
        self._last = np.array(touched.shape[::-1])[:, None] - 1 - 1e-6

    def distance(self, points: np.ndarray) -> np.ndarray:
        """At (2, n) points."""
        wanted = self.grid.to_cells(points)
        cells = np.minimum(np.maximum(wanted, 0.0), self._last)
        corner = cells.astype(int)
        across, up = cells - corner
        index = corner[0] * self._rows + corner[1]
        take = self._distances.take
        below = take(index) * (1 - across) + take(index + self._rows) * across
        above = take(index + 1) * (1 - across) + take(index + self._rows + 1) * across
        distance = below + (above - below) * up
        return distance if self.walled else np.hypot(distance, np.hypot(*(wanted - cells)) * self.grid.resolution)
