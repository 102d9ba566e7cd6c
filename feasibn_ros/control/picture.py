"""What a controller knows and means to do, for displays and reports."""

from typing import NamedTuple

import numpy as np

from feasibn_ros.control.controller import Controller
from feasibn_ros.control.follower import Follower
from feasibn_ros.control.telemetry import Telemetry


class Picture(NamedTuple):
    route: np.ndarray  # (dimension, n)
    plans: int  # made so far
    remembered: np.ndarray  # (dimension, n): what the laser has shown and the map does not
    walkers: np.ndarray  # (2, n), complex: each one's position and velocity
    telemetry: Telemetry | None  # of a policy's barriers


def picture_of(controller: Controller) -> Picture:
    attempt = controller._attempt
    assert attempt
    guide, world = attempt.guide, attempt.world
    walkers = np.reshape([(it.position, it.velocity) for it in world.walkers(attempt.time)], (-1, 2)).T
    return Picture(guide.route, guide.plans, world.obstacles(), walkers, telemetry_of(controller))


def telemetry_of(controller: Controller) -> Telemetry | None:
    guide = controller._attempt and controller._attempt.guide
    return guide.telemetry() if isinstance(guide, Follower) else None
