"""What a controller knows and means to do, for displays and reports."""

from typing import NamedTuple

import numpy as np

from feasibn_ros.control.tracker.telemetry import Telemetry
from feasibn_ros.executive.controller import Controller


class Snapshot(NamedTuple):
    route: np.ndarray  # (dimension, n)
    plans: int  # made so far
    remembered: np.ndarray  # (dimension, n): what the laser has shown and the map does not
    walkers: np.ndarray  # (2, n), complex: each one's position and velocity


def snapshot_of(controller: Controller) -> Snapshot:
    executive = controller.executive
    episode, scene = executive.episode, executive.scene
    assert episode
    route = episode.progress.route if episode.progress else np.empty((len(scene.given), 0))
    walkers = np.reshape([(it.position, it.velocity) for it in scene.walkers(executive.clock.time)[0]], (-1, 2)).T
    return Snapshot(route, episode.replanner.plans if episode.replanner else 1, scene.obstacles(), walkers)


def telemetry_of(controller: Controller) -> Telemetry | None:
    """Of a policy's barriers."""
    executive = controller.executive
    return executive.tracker.telemetry() if executive.tracker.telemetry and not executive.nominal else None
