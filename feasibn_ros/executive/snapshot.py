"""What a controller knows and means to do, for displays and reports."""

from typing import NamedTuple

import numpy as np

from feasibn_ros.control.tracker.telemetry import Telemetry
from feasibn_ros.control.tracker.trajectory_tracker import TrajectoryTracker
from feasibn_ros.executive.controller import Controller


class Snapshot(NamedTuple):
    route: np.ndarray  # (dimension, n)
    plans: int  # made so far
    remembered: np.ndarray  # (dimension, n): what the laser has shown and the map does not
    walkers: np.ndarray  # (2, n), complex: each one's position and velocity
    telemetry: Telemetry | None  # of a policy's barriers


def snapshot_of(controller: Controller) -> Snapshot:
    episode = controller._episode
    assert episode
    guide, scene = episode.guide, episode.scene
    walkers = np.reshape([(it.position, it.velocity) for it in scene.walkers(episode.time)], (-1, 2)).T
    return Snapshot(guide.route, guide.plans, scene.obstacles(), walkers, telemetry_of(controller))


def telemetry_of(controller: Controller) -> Telemetry | None:
    guide = controller._episode and controller._episode.guide
    return guide.telemetry() if isinstance(guide, TrajectoryTracker) else None
