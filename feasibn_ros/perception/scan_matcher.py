"""Finds a localiser's error by laying each scan on the map, so that mapped walls are not seen twice."""

import math
from collections.abc import Callable

import numpy as np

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

    def __init__(self, disturbance: Disturbance, sigmas: float, distance: Callable[[np.ndarray], np.ndarray]) -> None:
        """`distance` is from complex points to the map's walls."""
        position = math.hypot(disturbance.position_bias, disturbance.position_noise)
        heading = math.hypot(disturbance.heading_bias, disturbance.heading_noise)
        self._spread = np.array([position, position, heading]) + 1e-6
        self._most = sigmas * self._spread
        self._distance = distance
        self.correction = np.zeros(3)
        self.latest = np.zeros(3)  # by which the last scan was moved

    @property
    def shift(self) -> complex:
        return complex(*self.correction[:2])

    def fade(self, elapsed: float) -> None:
        self.correction = self.correction * math.exp(-elapsed / BIAS_TIME)

    def align(self, sweep: Beams, robot: complex) -> Beams:
        """Gauss-Newton on each hit's distance from its wall, with the last correction as the prior."""
        beams = np.flatnonzero(sweep.solid & (sweep.depths > _STEP_BACK))
        beams = beams[:: 1 + len(beams) // _BEAMS]
        arms, directions = sweep.ends[beams] - robot, sweep.directions[beams]
        found, prior = self.correction, np.diag(self._spread**-2.0)
        for _ in range(_ITERATIONS if len(beams) else 0):
            turn = np.exp(1j * found[2])
            back = _STEP_BACK * directions * turn
            probes = robot + complex(*found[:2]) + arms * turn - back + _PROBE * np.array([[1], [-1], [1j], [-1j]])
            east, west, north, south = distances = self._distance(probes.ravel()).reshape(4, -1)
            normals = (east - west + 1j * (north - south)) / (2 * _PROBE)
            misses = distances.mean(axis=0) + (back * normals.conj()).real
            usable = (
                (distances.min(axis=0) > 0) & (np.abs(normals) > 0.9) & (np.abs(misses) < self._most[0] + _STEP_BACK)
            )
            weights = usable / (_MAP_ERROR**2 + misses**2) * min(1.0, _INDEPENDENT / max(usable.sum(), 1))
            slopes = np.array([normals.real, normals.imag, (normals * (arms * turn).conj()).imag])
            pull = (slopes * weights) @ misses + prior @ (found - self.correction)
            found = np.clip(
                found - np.linalg.solve((slopes * weights) @ slopes.T + prior, pull), -self._most, self._most
            )
        self.correction = self.correction + _BLEND * (found - self.correction)
        self.latest = found
        return sweep.moved(robot, complex(*found[:2]), found[2])
