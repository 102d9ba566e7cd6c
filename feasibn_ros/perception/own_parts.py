"""Returns from the robot's own posts and cables, for a laser that `sees_itself`."""

import logging
import math

import numpy as np

from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.scan import Scan, in_plane

_FIRST_SCANS = 3  # that must agree on a return
_TOLERANCE = 0.01  # m, besides four standard deviations of the range's noise

_log = logging.getLogger(__name__)


def gaps_to_outline(robot: Robot, pose: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For an x, y and heading, and complex points. Negative inside."""
    if robot.footprint:
        return robot.footprint.gap_to_points(pose[:, None], in_plane(points)[:, None])[0]
    return np.abs(points - complex(*pose[:2])) - robot.radius


class OwnParts:
    """A part keeps its beam and its range. Any other return, however near, is an obstacle."""

    def __init__(self, robot: Robot) -> None:
        assert robot.laser
        self.robot = robot
        self.tolerance = _TOLERANCE + 4 * robot.laser.noise
        self.bearings: list[int] = []  # degrees, once they are known
        self._ranges = np.empty(0)  # of each beam's part, or NaN
        self._scans = 0

    def __call__(self, scan: Scan, pose: np.ndarray) -> np.ndarray:
        """Which of the scan's beams end on the robot."""
        ranges = np.where(np.asarray(scan.ranges) == -np.inf, scan.min_range, scan.ranges)
        if self._scans == 0:
            ends = np.asarray(scan.origin) @ [1, 1j] + np.nan_to_num(ranges, posinf=1e3) * np.exp(
                1j * np.asarray(scan.angles)
            )
            self._ranges = np.where((gaps_to_outline(self.robot, pose, ends) < 0) & (ranges > 0), ranges, np.nan)
        if len(ranges) != len(self._ranges):  # Some drivers vary the number of beams from turn to turn.
            known = self._ranges[np.arange(len(ranges)) * len(self._ranges) // len(ranges)]
        else:
            known = self._ranges
        with np.errstate(invalid="ignore"):
            own = (np.abs(ranges - [known, np.roll(known, 1), np.roll(known, -1)]) < self.tolerance).any(axis=0)
        self._scans += 1
        if self._scans <= _FIRST_SCANS:
            self._ranges = np.where(own, known, np.nan)
        if self._scans == _FIRST_SCANS and own.any():
            firsts = np.asarray(scan.angles)[own & ~np.roll(own, 1)] - pose[2]
            self.bearings = [round(math.degrees(math.remainder(it, 2 * math.pi))) for it in firsts]
            _log.warning("the laser's returns at %s degrees are the robot's own parts, and are ignored", self.bearings)
        return own
