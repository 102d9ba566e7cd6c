"""A laser that sees the scenery."""

import cmath
from collections.abc import Callable
from functools import cache

import numpy as np

from feasibn_ros.geometry import edges
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.shapes import Edged, Shape
from feasibn_ros.geometry.tree import EdgeTree
from feasibn_ros.models.laser import Laser
from feasibn_ros.perception.scan import Scan
from feasibn_ros.simulation.scenery import Scenery

BEAMS = 360
_SECTORS = 24  # of a sweep, each taken from its own pose


class SimulatedLaser:
    def __init__(self, scenery: Scenery, beams: int, reach: float, view: float = 2 * np.pi) -> None:
        """`beams` is for a whole turn, of which those within the `view` are kept."""
        self.scenery, self.reach = scenery, reach
        self.step = 2 * np.pi / beams
        angles = np.arange(beams) * self.step - np.pi
        self.angles = angles[np.abs(angles) <= view / 2 + 1e-9]
        self._directions = np.exp(1j * self.angles)
        self.others = np.empty(0, dtype=complex)  # where robots like its own stand
        self._tree = cache(lambda shapes: EdgeTree(edges_of(shapes)))

    def ranges(self, pose: Pose, t: float, beams: np.ndarray | slice = np.s_[:]) -> np.ndarray:
        """Infinite where nothing is within reach."""
        origin, directions = complex(pose.x, pose.y), self._directions[beams] * cmath.rect(1.0, pose.yaw)
        ranges = self._tree(tuple(self.scenery.shapes(t))).cast(origin, directions, self.reach)
        if self.scenery.walkers:
            ranges = np.minimum(ranges, to_discs(origin, directions, *self.scenery.discs(t)))
        if len(self.others):
            ranges = np.minimum(ranges, to_discs(origin, directions, self.others, self.scenery.mission.robot.radius))
        return np.where(ranges < self.reach, ranges, np.inf)

    def swept(self, pose_at: Callable[[float], Pose], began: float, seconds: float) -> np.ndarray:
        """As a spinning laser takes them: the first beam at `began`, and the last about `seconds` later."""
        ranges = np.empty(len(self.angles))
        for beams in np.array_split(np.arange(len(ranges)), _SECTORS if seconds else 1):
            t = began + seconds * beams.mean() / len(ranges) if len(beams) else began
            ranges[beams] = self.ranges(pose_at(t), t, beams)
        return ranges


class SimulatedScanner:
    """Scans in the mission's frame, which share the measurement's error."""

    def __init__(self, scenery: Scenery, rng: np.random.Generator) -> None:
        self.model, self.rng = scenery.mission.model, rng
        self.promised = scenery.mission.robot.laser or Laser()
        view = self.promised.field_of_view if self.model.heading else 2 * np.pi
        self.laser = SimulatedLaser(scenery, BEAMS, self.promised.range, view)

    def __call__(self, true: np.ndarray, measured: np.ndarray, t: float) -> Scan:
        ranges = self.laser.ranges(self.model.pose(true), t)
        ranges = np.maximum(ranges + self.promised.noise * self.rng.normal(size=len(ranges)), 1e-3)
        believed = self.model.pose(measured)
        return Scan(believed[:2], believed.yaw + self.laser.angles, ranges, self.laser.reach)


def to_discs(origin: complex, directions: np.ndarray, centers: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
    """How far each complex ray goes before it meets one."""
    seen = (centers - origin) * directions.conj()[:, None]
    depth = radii**2 - seen.imag**2
    hits = np.maximum(seen.real - np.sqrt(np.abs(depth)), 1e-3)
    return np.where((depth > 0) & (seen.real > 0), hits, np.inf).min(axis=1, initial=np.inf)


def edges_of(shapes: tuple[Shape, ...]) -> np.ndarray:
    tables = [
        it.edges if isinstance(it, Edged) else edges.edge_table(it.outline(), np.roll(it.outline(), -1, 1))
        for it in shapes
    ]
    return np.concatenate([np.empty((5, 0)), *tables], axis=1)
