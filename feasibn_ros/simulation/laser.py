"""A laser that sees the scenery."""

from collections.abc import Callable
from functools import cache

import numpy as np

from feasibn_ros.geometry import edges
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.shapes import Edged, Shape
from feasibn_ros.simulation.scenery import Scenery

_SECTORS = 24  # of a sweep, each taken from its own pose


class SimulatedLaser:
    def __init__(self, scenery: Scenery, beams: int, reach: float, view: float = 2 * np.pi) -> None:
        """`beams` is for a whole turn, of which those within the `view` are kept."""
        self.scenery, self.reach = scenery, reach
        self.step = 2 * np.pi / beams
        self._turn = np.arange(beams) * self.step - np.pi
        self._kept = np.abs(self._turn) <= view / 2 + 1e-9
        self.angles = self._turn[self._kept]
        self._edges = cache(edges_of)

    def ranges(self, pose: Pose, t: float) -> np.ndarray:
        """Infinite where nothing is within reach."""
        ranges = np.minimum(self._to_edges(pose, t), self._to_discs(pose, t))[self._kept]
        return np.where(ranges < self.reach, ranges, np.inf)

    def swept(self, pose_at: Callable[[float], Pose], began: float, seconds: float) -> np.ndarray:
        """As a spinning laser takes them: the first beam at `began`, and the last about `seconds` later."""
        ranges = np.empty(len(self.angles))
        for beams in np.array_split(np.arange(len(ranges)), _SECTORS if seconds else 1):
            t = began + seconds * beams.mean() / len(ranges) if len(beams) else began
            ranges[beams] = self.ranges(pose_at(t), t)[beams]
        return ranges

    def _to_edges(self, pose: Pose, t: float) -> np.ndarray:
        table, beams = self._edges(tuple(self.scenery.shapes(t))), len(self._turn)
        _, past, beside = edges.project(table, np.array(pose[:2]))
        x, y, dx, dy, length = table[:, (np.hypot(past, beside) < self.reach) & (beside > 1e-9)]
        x, y = x - pose.x, y - pose.y
        # Seen from outside, an edge runs clockwise. Each is paired with only the beams that it spans.
        begins, ends = ((np.arctan2(y + dy * at, x + dx * at) - pose.yaw + np.pi) / self.step for at in (length, 0))
        first = np.ceil(begins - 1e-9).astype(int)
        counts = np.floor(begins + (ends - begins) % beams + 1e-9).astype(int) - first + 1
        edge = np.repeat(np.arange(len(x)), counts)
        beam = (first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) % beams
        angle, ranges = pose.yaw + self._turn[beam], np.full(beams, np.inf)
        np.minimum.at(ranges, beam, (x * dy - y * dx)[edge] / (np.cos(angle) * dy[edge] - np.sin(angle) * dx[edge]))
        return ranges

    def _to_discs(self, pose: Pose, t: float) -> np.ndarray:
        centers, radii = self.scenery.discs(t)
        seen = (centers - complex(pose.x, pose.y)) * np.exp(-1j * (pose.yaw + self._turn))[:, None]
        depth = radii**2 - seen.imag**2
        hits = np.maximum(seen.real - np.sqrt(np.abs(depth)), 1e-3)
        return np.where((depth > 0) & (seen.real > 0), hits, np.inf).min(axis=1, initial=np.inf)


def edges_of(shapes: tuple[Shape, ...]) -> np.ndarray:
    tables = [
        it.edges if isinstance(it, Edged) else edges.edge_table(it.outline(), np.roll(it.outline(), -1, 1))
        for it in shapes
    ]
    return np.concatenate([np.empty((5, 0)), *tables], axis=1)
