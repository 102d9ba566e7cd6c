"""Finds a localiser's error by laying each scan on the map, so that mapped walls are not seen twice."""

import math
from collections.abc import Sequence

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import clip
from feasibn_ros.geometry.raster import Raster
from feasibn_ros.models.disturbance import BIAS_TIME, Disturbance
from feasibn_ros.perception.scan import Beams

_BEAMS = 90  # used of each scan
_STEP_BACK = 0.15  # m along a beam, to where the distance field says which wall the beam is about to hit
_PROBE = 0.03  # m, of the differences that give that wall's normal
_MAP_ERROR = 0.03  # m by which a wall may stand off its place on the map
_INDEPENDENT = 20  # beams' worth of evidence in a scan, since neighbours share the map's errors
_BLEND = 0.4  # of each scan's finding that is taken; the rest is the measurement's own noise
_ITERATIONS = 2


class ScanMatcher:
    """The correction is a shift of the robot, and a turn about it."""

    def __init__(self, disturbance: Disturbance, sigmas: float) -> None:
        position = math.hypot(disturbance.position_bias, disturbance.position_noise)
        heading = math.hypot(disturbance.heading_bias, disturbance.heading_noise)
        self._spread = np.array([position, position, heading]) + 1e-6
        self._most = sigmas * self._spread
        self._prior = np.diag(self._spread**-2.0)
        self.correction = np.zeros(3)
        self.latest = np.zeros(3)  # by which the last scan was moved

    @property
    def shift(self) -> complex:
        return complex(*self.correction[:2])

    def fade(self, elapsed: float) -> None:
        self.correction = self.correction * math.exp(-elapsed / BIAS_TIME)

    def align(self, sweep: Beams, robot: complex, maps: Sequence[Raster]) -> Beams:
        """Gauss-Newton on each hit's distance from its wall, with the last correction as the prior."""
        beams = np.flatnonzero(sweep.solid & (sweep.depths > _STEP_BACK))
        beams = beams[:: 1 + len(beams) // _BEAMS]
        arms, directions = sweep.ends[beams] - robot, sweep.directions[beams]
        found, widest_miss = self.correction, self._most[0] + _STEP_BACK
        for _ in range(_ITERATIONS if len(beams) else 0):
            hessian, gradient, used = kernels.scan_normal_equations(
                maps, robot, arms, directions, found, _STEP_BACK, _PROBE, _MAP_ERROR, widest_miss
            )
            weight = min(1.0, _INDEPENDENT / max(used, 1))
            pull = weight * gradient + self._prior @ (found - self.correction)
            found = clip(found - np.linalg.solve(weight * hessian + self._prior, pull), -self._most, self._most)
        self.correction = self.correction + _BLEND * (found - self.correction)
        self.latest = found
        return sweep.moved(robot, complex(*found[:2]), found[2])
