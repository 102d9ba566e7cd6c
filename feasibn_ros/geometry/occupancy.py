"""An occupancy grid placed in the mission's frame."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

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

    def boundary(self, blocked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Starts and ends of the longest straight edges of the `blocked` cells, which lie to an edge's left.

        `blocked` has a border of one cell round the grid.
        """
        starts, ends = [], []
        for along_x in (True, False):
            cells = blocked if along_x else blocked.T
            for beyond in (True, False):  # whether the blocked side is the one with the higher index
                line, changes = _where(np.diff((cells[1:] == beyond) & (cells[:-1] != beyond), axis=1))
                low, high = (np.array([changes[i::2], line[i::2]])[:: 1 if along_x else -1] for i in (0, 1))
                starts.append(low if beyond == along_x else high)
                ends.append(high if beyond == along_x else low)
        return self.to_world(np.concatenate(starts, axis=1)), self.to_world(np.concatenate(ends, axis=1))


def _where(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """As np.nonzero, but many times faster for a large and nearly empty mask, even a transposed one."""
    layout: Literal["F", "C"] = "F" if mask.flags.f_contiguous else "C"
    found = np.unravel_index(np.flatnonzero(mask.ravel(layout)), mask.shape, layout)
    order = np.lexsort(found[::-1])
    return tuple(it[order] for it in found)


def outline_fault(blocked: np.ndarray) -> str | None:
    """Why these cells cannot serve as a region, if they cannot."""
    if blocked.all():
        return "the map has no free cell; check 'negate' and the two thresholds"
    if not blocked.any():
        return "the mask has no occupied cell; check 'negate' and the two thresholds"
    if np.count_nonzero(blocked[1:, 1:] ^ blocked[1:, :-1] ^ blocked[:-1, 1:] ^ blocked[:-1, :-1]) > MAX_CORNERS:
        return f"the map's walls have more than the limit of {MAX_CORNERS} corners; clean it or crop it"
    return None


def rotation(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
