"""Laser scans as points."""

from typing import Any

import numpy as np


def scan_points(scan: Any) -> np.ndarray | None:
    """(2, n) points in the sensor's frame from a sensor_msgs/LaserScan, or None if no reading says anything.

    As REP 117 has it, -inf is an object too near to measure, +inf is no object, and NaN or a number outside the
    sensor's range is no reading.
    """
    ranges = np.array(scan.ranges, dtype=float)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    if np.isnan(ranges).all() or not np.isfinite(angles).all():
        return None
    ranges[ranges == -np.inf] = max(scan.range_min, 1e-3)
    hit = np.isfinite(ranges) & (ranges > 0) & (ranges >= scan.range_min) & (ranges <= scan.range_max)
    return ranges[hit] * np.array([np.cos(angles[hit]), np.sin(angles[hit])])
