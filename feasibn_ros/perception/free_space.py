"""Where it is known that nothing stands: what recent scans looked through, and where the robot itself has been."""

from collections import deque
from operator import gt

import numpy as np

from feasibn_ros.geometry.frames import Pose
from feasibn_ros.perception.scan import SLIVER, Beams

_VIEWS = 12  # earlier scans that are kept
_NEW_VIEW = (0.25, 0.4)  # m and rad that the robot moves between them
_TRAIL_SPACING = 0.05  # m
_TRAIL_POINTS = 400


class FreeSpace:
    def __init__(self, radius: float) -> None:
        """`radius` is of the disc that the robot covers at any heading."""
        self.radius = radius
        self._latest: Beams | None = None
        self._blinded = np.empty(0, dtype=complex)  # directions
        self._views: deque[tuple[Pose, Beams]] = deque(maxlen=_VIEWS)  # the latest first
        self._trail: deque[complex] = deque(maxlen=_TRAIL_POINTS)

    def forget(self) -> None:
        self._views.clear()
        self._trail.clear()

    def add(self, sweep: Beams, pose: np.ndarray) -> None:
        self._latest, here = sweep, Pose(*pose.tolist())
        if not self._views or any(map(gt, here.gap(self._views[0][0]), _NEW_VIEW)):
            self._views.appendleft((here, sweep))
        if not self._trail or abs(complex(here.x, here.y) - self._trail[-1]) > _TRAIL_SPACING:
            self._trail.append(complex(here.x, here.y))

    def note_blinded(self, angles: np.ndarray) -> None:
        """The latest scan's beams that should have given a reading, and gave none."""
        self._blinded = np.exp(1j * angles)

    def depth(self, points: np.ndarray) -> np.ndarray:
        """How far past each of (n,) complex points it goes on; negative for a point outside it."""
        if not self._latest:
            return np.full(points.shape, -np.inf)
        found = self._latest.seen_beyond(points)
        if found.min(initial=0.0) >= 0:
            return found
        may_recall = ~self._is_blinded_toward(points)
        for _, sweep in self._views:
            if not (hidden := may_recall & (found < 0)).any():
                return found
            found[hidden] = sweep.seen_beyond(points[hidden])
        if self._trail and (hidden := may_recall & (found < 0)).any():
            from_the_trail = np.abs(points[hidden][:, None] - np.array(self._trail)).min(axis=1)
            found[hidden] = np.maximum(found[hidden], self.radius - from_the_trail)
        return found

    def is_blinded_along(self, heading: float) -> bool:
        """Over more than a sliver."""
        if not (self._latest and len(self._blinded)):
            return False
        rays = self._latest.origins[0] + np.exp(1j * (heading + SLIVER * np.linspace(-1, 1, 5)))
        return bool(self._is_blinded_toward(rays).all())

    def _is_blinded_toward(self, points: np.ndarray) -> np.ndarray:
        """What was seen there before does not make up for a laser that has failed."""
        if not (self._latest and len(self._blinded)):
            return np.zeros(points.shape, dtype=bool)
        bearings = np.exp(1j * np.angle(points - self._latest.origins[0]))
        return np.abs(bearings[..., None] - self._blinded).min(axis=-1) < self._latest.spacing
