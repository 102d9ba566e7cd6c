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
    ranges[ranges == -np.inf] = max(scan.range_min, 1e-3)
    hit = np.isfinite(ranges) & (ranges > 0) & (ranges >= scan.range_min) & (ranges <= scan.range_max)
    # Drivers older than REP 117 report open space as a number past range_max.
    if not (hit | (ranges > scan.range_max)).any() or not np.isfinite(angles).all():
        return None
    return ranges[hit] * np.array([np.cos(angles[hit]), np.sin(angles[hit])])
