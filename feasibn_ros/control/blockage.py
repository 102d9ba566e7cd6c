"""Holds the paths ahead against what the laser has shown since they were planned."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.pose_tracker import PoseTracker
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.geometry.tree import PointTree
from feasibn_ros.models.robot import Robot

_NOISE = 0.025  # m by which a path's clearance may fall without anything having changed
_CROWDED = 0.5  # of its planned clearance, below which a path is worth planning again


class Blockage(NamedTuple):
    crowded: bool = False  # whether something new has taken much of a path's clearance
    place: complex | None = None  # the first at which something stands on a path
    distance: float = math.inf  # m along the present path to that, if it is on that one


def find_blockage(
    robot: Robot, paths: Sequence[ReferencePath], obstacles: np.ndarray, comfort: float, manoeuvre: PoseTracker | None
) -> Blockage:
    """The robot is on the first of the `paths`, and perhaps in a `manoeuvre`. `obstacles` are (2, n) points."""
    if not obstacles.size:
        return Blockage()
    tree = PointTree(obstacles)
    crowded = any(_meets_a_manoeuvre(robot, it, tree, manoeuvre) for it in paths if it.leg.blocked_at is None)
    place, distance = None, math.inf
    for path in reversed(paths):
        first, size = int(path.index(path.progress)), robot.half_width + path.margins.sensed
        clearance = tree.distances(path.leg.points[:, first:], size + comfort) - size
        planned = np.minimum(path.leg.sensed[first:], comfort)
        crowded |= bool(((clearance < _CROWDED * planned - _NOISE) & (planned > -_NOISE)).any())
        is_present = path is paths[0]
        if len(blocked := np.flatnonzero(clearance < min(clearance[0] if is_present else 0.0, 0.0) - _NOISE)):
            place = complex(path.points[first + blocked[0]])
            distance = path.along[first + blocked[0]] if is_present else distance
    return Blockage(crowded, place, distance)


def _meets_a_manoeuvre(robot: Robot, path: ReferencePath, tree: PointTree, begun: PoseTracker | None) -> bool:
    for manoeuvre in path.manoeuvres:
        poses = manoeuvre.poses[:, begun.step + 1 if begun and begun.manoeuvre is manoeuvre else 1 :]
        if robot.nearest_distances(poses, tree, 0.0).min(initial=0.0) < 0:
            return True
    return False
