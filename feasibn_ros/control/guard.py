"""Lets another controller drive while there is time to spare, by a goal barrier on that time.

The barrier is b = (the plan's slack from this state) - (a reserve), in seconds. It keeps still under the local
planner's input u*, and falls by L a second under the guest's input g. Between the two, ḃ is taken to be linear, so the
paper's condition ḃ + b/τ ≥ 0 is one row of the QP:

    (g - u*)·(u - u*) / |g - u*|²  ≤  b / (τ L).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.models.robot import Robot
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.shield import Nominal
from feasibn_ros.safety.stop_check import Situation

if TYPE_CHECKING:  # A policy does without SciPy.
    from feasibn_ros.control.plan_progress import PlanProgress
    from feasibn_ros.control.reference_path import ReferencePath

_HANDOVER = 2.0  # s: τ
_RESERVE = (3.5, 0.12)  # s, and a share of the driving that is left, for what the plan's times leave out
_LOOK_AHEAD = 0.6  # s for which each input is held, to find L
_LEAST_LOSS = 0.15  # that L is taken to be, so that an error in it cannot use up the reserve
_STANDOFF = 0.03  # m that a guest is kept from anything, however exact the robot is said to be
_IN_RANGE = 1e-6  # of a limit, by which a proposal may pass it


def objection(robot: Robot, guest: np.ndarray) -> str:
    """Why an (inputs, 1) proposal is not followed at all."""
    if not np.isfinite(guest).all():
        return "the proposal holds a number that is not usable"
    low, high = robot.input_limits[:, :, None]
    if (beyond := np.maximum(low - guest, guest - high) > _IN_RANGE * robot.input_scale).any():
        return f"the proposal's {robot.model.inputs[beyond.argmax()]} is beyond its limit"
    return ""


def proposal(robot: Robot, guest: np.ndarray, now: Situation) -> Nominal:
    return Nominal.of(robot, guest, now)._replace(standoff=_STANDOFF)


def guarded(
    robot: Robot, guest: np.ndarray, own: Nominal, progress: PlanProgress, now: Situation
) -> tuple[Nominal, float]:
    """The guest's input behind the goal row, and how far that lets it depart from the package's `own`: 1 is fully."""
    proposed = proposal(robot, guest, now)
    wanted, fallback = proposed.reference.nearest, own.reference.nearest
    share = _share(robot, wanted, fallback, progress, now)
    if share >= 1 or (size := float(np.square(wanted - fallback).sum())) < 1e-9:
        return proposed, 1.0
    normal = (fallback - wanted) / math.sqrt(size)
    offset = share * math.sqrt(size) - (normal * fallback).sum()
    row = Rows((normal / robot.input_scale)[:, None], np.full((1, 1), offset), np.full((1, 1), Rank.GOAL))
    return proposed._replace(rows=[row]), float(share)


def _share(robot: Robot, guest: np.ndarray, own: np.ndarray, progress: PlanProgress, now: Situation) -> float:
    """Of the way from the package's input to the guest's, that the barrier allows. Both are scaled to the limits."""
    visits, path = progress.visits, progress.path
    is_under_way = visits.visit is not None and visits.current == len(visits.arrivals)
    if progress.manoeuvre or (not is_under_way and (visits.is_held or visits.stay(now.time))):
        return 0.0  # A stay has no time to spare, and a manoeuvre no room.
    if not visits.visit:
        return 1.0
    if not (path and is_under_way):  # It has yet to set off, so its way still begins where it was.
        return float(progress.slack > _RESERVE[0] + _HANDOVER and not visits.visit.obligation.is_a_trigger)
    inputs = np.hstack([0 * own, guest, own]) * robot.input_scale
    here, under_guest, under_own = _seconds_to_go(robot, path, now.ahead, inputs, now.previous)
    unplanned = here - path.seconds_to(path.end, path.progress) - robot.turn_time(now.ahead[:, 0], path.direction)
    spare = progress.slack - max(unplanned, 0.0) - _RESERVE[0] - _RESERVE[1] * visits.driving_left()
    return max(spare, 0.0) / (_HANDOVER * max((under_guest - under_own) / _LOOK_AHEAD, _LEAST_LOSS))


def _seconds_to_go(
    robot: Robot, path: ReferencePath, x: np.ndarray, inputs: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """To the path's end: from `x`, and from where each of the other inputs takes the robot."""
    model = robot.model
    later = np.hstack([x, model.step(x.repeat(2, axis=1), inputs[:, 1:], _LOOK_AHEAD)])
    later = later.clip(*robot.state_limits[:, :, None])
    along = ((model.point(later) - path.at(path.progress)) / path.direction).real
    progress = (path.progress + along).clip(0.0, path.end)
    turn_rate = robot.input_scale.item(0) if model.heading else np.inf
    seconds = kernels.times_to_go(path, later[:, None], progress[None], turn_rate, 1.0, 0.0)[0]
    if model.order == 1:
        return seconds
    vx, vy = model.velocity(later, previous)[:2]
    cruising, speeds = path.limit(path.index(progress)), ((vx + 1j * vy) / path.direction).real
    return seconds + (cruising - np.minimum(speeds, cruising)) ** 2 / (2 * path.deceleration * cruising)
