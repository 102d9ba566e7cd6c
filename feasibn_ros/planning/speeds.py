"""How fast a path may be driven: at full speed in the open, and slower near things and in bends."""

from math import factorial

import numpy as np
from scipy import ndimage

from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.stl.formula import Compare, Formula, conjuncts, literals

USAGE = 0.92  # of the limits that a route plans to use; the rest is left for feedback
_CORNERING = 0.6  # of the acceleration and the turn limits that a bend may take
_BEND_SMOOTHING = 2  # points over which a bend is measured
_LEAST_ROOM = 0.02  # m that the speed counts on, however little there is
_DIAGONALS = (1.0, 1.4, 2.0, 4.0)  # times a zone's bound: the speeds that are tried
_ZONE_APPROACH = 0.1  # m before a zone's margin, from which its limit is kept


def speed_limits(
    costmap: Costmap, points: np.ndarray, room: np.ndarray, keep: tuple[Formula, ...]
) -> tuple[np.ndarray, float]:
    """The most speed at each point of a path, and the acceleration to count on along it."""
    steps = np.gradient(points, axis=1)
    spacing = float(np.linalg.norm(steps, axis=0).mean())
    ahead = steps / np.maximum(np.linalg.norm(steps, axis=0), 1e-12)
    paces = USAGE * costmap.envelope.pace(ahead)
    top = np.minimum(paces[0], zone_limits(costmap, keep, points, ahead))
    if len(paces) == 1:
        return top, np.inf
    # Rest to rest, a bound on the k-th derivative alone takes (4^(k-1) (k-1)! length / bound)^(1/k).
    length = spacing * (points.shape[1] - 1)
    times = [(4 ** (k - 1) * factorial(k - 1) * length / np.median(it)) ** (1 / k) for k, it in enumerate(paces[1:], 2)]
    acceleration = 4 * length / max(times) ** 2
    # The stop check's doubt grows with the way that it takes to stop.
    top = np.minimum(top, 2 * np.sqrt(acceleration * np.maximum(room, _LEAST_ROOM)))
    return np.minimum(top, _bend_limits(costmap, ahead, spacing, acceleration)), acceleration


def braking_for(limits: np.ndarray, along: np.ndarray, acceleration: float) -> np.ndarray:
    """The most speed from which every later limit can be kept, and the end reached at rest."""
    if acceleration == np.inf:
        return limits
    budget = np.append(np.minimum(limits[:-1], 1e6) ** 2, 0.0)
    ramp = 2 * acceleration * along
    return np.sqrt(np.maximum(np.minimum.accumulate((budget + ramp)[::-1])[::-1] - ramp, 0.0))


def arrival_times(limits: np.ndarray, along: np.ndarray, acceleration: float) -> np.ndarray:
    """At each point, from rest to rest."""
    speeding = braking_for(limits[::-1], along[-1] - along[::-1], acceleration)[::-1]
    speeds = np.minimum(speeding, braking_for(limits, along, acceleration))
    means = np.maximum((speeds[1:] + speeds[:-1]) / 2, 1e-6)
    return np.concatenate([[0.0], np.cumsum(np.diff(along) / means)])


def _bend_limits(costmap: Costmap, ahead: np.ndarray, spacing: float, acceleration: float) -> np.ndarray:
    robot = costmap.mission.robot
    turning = ndimage.gaussian_filter1d(ahead, _BEND_SMOOTHING, axis=1, order=1, mode="nearest")
    curvature = np.linalg.norm(turning, axis=0) / spacing + 1e-9
    limits = np.sqrt(_CORNERING * acceleration / curvature)
    if robot.model.heading:
        limits = np.minimum(limits, _CORNERING * costmap.envelope.turn_rate / curvature)
        limits = np.minimum(limits, robot.limit("v")[1] / (1 + 0.5 * robot.track * curvature))
        tightening = np.abs(np.gradient(curvature)) / spacing + 1e-9
        limits = np.minimum(limits, np.sqrt(_CORNERING * robot.alpha / tightening))
    return limits


def cruising_speeds(costmap: Costmap, points: np.ndarray, room: np.ndarray, keep: tuple[Formula, ...]) -> np.ndarray:
    """About the speed at which a path would pass each of some separate points."""
    top, acceleration = cruising(costmap)
    east = np.eye(len(points), 1).repeat(points.shape[1], axis=1)
    in_zones = np.minimum(_zone_speeds(costmap, keep, points, east), top)
    return np.minimum(in_zones, 2 * np.sqrt(acceleration * np.maximum(room, _LEAST_ROOM)))


def cruising(costmap: Costmap) -> tuple[float, float]:
    """The speed and the acceleration that a path in the open counts on."""
    envelope = costmap.envelope
    return USAGE * min(envelope.weakest[0], envelope.top_speed), USAGE * min([*envelope.weakest[1:2], np.inf])


def rest_to_rest(costmap: Costmap, at_speed: np.ndarray) -> np.ndarray:
    """The seconds for ways that take `at_speed` at the cruising speed."""
    speed, acceleration = cruising(costmap)
    ramp = speed / acceleration  # the seconds that setting off and stopping add
    return np.where(at_speed > ramp, at_speed + ramp, 2 * np.sqrt(np.minimum(at_speed, ramp) * ramp))


def zone_limits(costmap: Costmap, formulas: tuple[Formula, ...], points: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Along a path. Slowing early and speeding up late keeps a zone's edge from being the worst moment."""
    spread = int(np.ceil((costmap.margins.drawn + _ZONE_APPROACH) / costmap.spacing))
    return ndimage.minimum_filter1d(_zone_speeds(costmap, formulas, points, ahead), 2 * spread + 1)


def _zone_speeds(costmap: Costmap, formulas: tuple[Formula, ...], points: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """The most speed at which formulas such as `walkway -> v <= 0.3` hold, less a share of their bound."""
    mission, limits = costmap.mission, np.full(points.shape[1], np.inf)
    predicates, motion = mission.predicates, np.zeros((mission.model.order + 1, *points.shape))
    motion[0] = points
    facing = np.array([np.arctan2(ahead[1], ahead[0]), 0 * ahead[0]])
    for part in (part for formula in formulas for part in conjuncts(formula)):
        bounds = {abs(it.bound) for it in literals(part) if isinstance(it, Compare) and not predicates.is_spatial(it)}
        if not any(bounds) or predicates.moves(part):
            continue
        usable = [costmap.zone_usage * it for it in bounds if it]
        # A bound on one axis allows more along a diagonal.
        speeds = np.sort([*np.outer(usable, _DIAGONALS).ravel(), 4 * max(*bounds, costmap.envelope.top_speed)])
        allowed, room = np.zeros(points.shape[1]), 0.99 * (1 - costmap.zone_usage) * min(filter(None, bounds))
        for speed in speeds:
            motion[1] = speed * ahead
            allowed[predicates.value(part, mission.model.lift(motion, facing, mission.middle)[0], 0.0) > room] = speed
        limits = np.minimum(limits, np.where((allowed == 0) | (allowed == speeds[-1]), np.inf, allowed))
    return limits
