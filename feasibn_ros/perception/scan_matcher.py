"""Finds a localiser's error by laying each scan on the map, so that mapped walls are not seen twice."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.geometry.raster import Raster
from feasibn_ros.models.disturbance import BIAS_TIME, Disturbance
from feasibn_ros.perception.scan import Beams

_BLEND = 0.4  # of each scan's finding that is taken; the rest is the measurement's own noise


class Matching(NamedTuple):
    spread: np.ndarray  # of the localiser's error in x, y and yaw, as standard deviations
    most: np.ndarray  # that a correction may be
    step_back: float = 0.15  # m along a beam, to where the distance field says which wall the beam is about to hit
    probe: float = 0.03  # m, of the differences that give that wall's normal
    map_error: float = 0.03  # m by which a wall may stand off its place on the map
    independent: int = 20  # beams' worth of evidence in a scan, since neighbours share the map's errors
    iterations: int = 2
    beams: int = 90  # at most, that are used of a scan


class ScanMatcher:
    """The correction is a shift of the robot, and a turn about it."""

    def __init__(self, disturbance: Disturbance, sigmas: float) -> None:
        position = math.hypot(disturbance.position_bias, disturbance.position_noise)
        heading = math.hypot(disturbance.heading_bias, disturbance.heading_noise)
        spread = np.array([position, position, heading]) + 1e-6
        self._settings = Matching(spread, sigmas * spread)
        self.correction = np.zeros(3)
        self.latest = np.zeros(3)  # by which the last scan was moved

    def fade(self, elapsed: float) -> None:
        self.correction = self.correction * math.exp(-elapsed / BIAS_TIME)

    def align(self, sweep: Beams, robot: complex, maps: Sequence[Raster]) -> None:
        """Moves the sweep, by Gauss-Newton on each hit's distance from its wall. The last correction is the prior."""
        self.latest = found = kernels.match_scan(maps, robot, sweep, self.correction, self._settings)
        self.correction = self.correction + _BLEND * (found - self.correction)
        x, y, turn = found.tolist()
        sweep.move(robot, complex(x, y), turn)
