"""An occupancy grid placed in the mission's frame."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # as in nav_msgs/OccupancyGrid
MAX_CELLS = 36_000_000
MAX_CORNERS = 400_000


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    cells: np.ndarray  # (rows, columns) int8; row 0 is the bottom
    resolution: float
    origin: np.ndarray  # x, y and yaw of the lower-left corner
    image: Path | None = None  # that it was read from

    def to_world(self, corners: np.ndarray) -> np.ndarray:
        """Points given in (column, row) units."""
        return self.origin[:2, None] + self.resolution * rotation(self.origin[2]) @ corners

    def is_blocked(self, points: np.ndarray) -> np.ndarray:
        column, row = rotation(-self.origin[2]) @ (points - self.origin[:2, None]) / self.resolution
        on_map = (column >= 0) & (column < self.cells.shape[1]) & (row >= 0) & (row < self.cells.shape[0])
        blocked = ~on_map
        blocked[on_map] = self.cells[row[on_map].astype(int), column[on_map].astype(int)] != FREE
        return blocked

    def fault(self) -> str | None:
        """Why the grid cannot serve as a region, if it cannot."""
        free = np.pad(self.cells == FREE, 1)
        if not free.any():
            return "the map has no free cell; check 'negate' and the two thresholds"
        if np.count_nonzero(free[1:, 1:] ^ free[1:, :-1] ^ free[:-1, 1:] ^ free[:-1, :-1]) > MAX_CORNERS:
            return f"the map's walls have more than the limit of {MAX_CORNERS} corners; clean it or crop it"
        return None

    def boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """Starts and ends of the longest straight edges between free and blocked space, with blocked on the left."""
        blocked = np.pad(self.cells != FREE, 1, constant_values=True)
        starts, ends = [], []
        for along_x in (True, False):
            cells = blocked if along_x else blocked.T
            for beyond in (True, False):  # whether the blocked side is the one with the higher index
                line, changes = np.nonzero(np.diff((cells[1:] == beyond) & (cells[:-1] != beyond), axis=1))
                low, high = (np.array([changes[i::2], line[i::2]])[:: 1 if along_x else -1] for i in (0, 1))
                starts.append(low if beyond == along_x else high)
                ends.append(high if beyond == along_x else low)
        return self.to_world(np.concatenate(starts, axis=1)), self.to_world(np.concatenate(ends, axis=1))


def rotation(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
