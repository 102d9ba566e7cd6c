"""Starts and pushes beyond what a mission declares."""

import numpy as np

from feasibn_ros.control.tracker.law import Law
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.lattice import invariants

OUTSIDE_SHARE = 0.25  # of the route's extent, by which the start set grows on every side
PUSH_SHARE = 0.5  # of the route's top speed


def starts_outside(law: Law, count: int, rng: np.random.Generator) -> np.ndarray:
    """Positions around the start set, not in it, that keep the limits and are clear of the obstacles."""
    mission, place = law.mission, list(law.mission.model.place)
    starts, grown = mission.draw_starts(100 * count, rng), 2 * OUTSIDE_SHARE * law.plan.scales.spread[place[0]]
    low, high = mission.start[:, place, None]
    starts[place] = rng.uniform(low - grown, high + grown, starts[place].shape)
    usable = ((starts[place] < low) | (starts[place] > high)).any(axis=0) & _is_clear(
        mission, starts, 0.2 * law.plan.scales.length
    )
    return starts[:, np.resize(np.flatnonzero(usable) if usable.any() else [0], count)]


def _is_clear(mission: Mission, x: np.ndarray, room: float) -> np.ndarray:
    low, high = mission.robot.state_limits[:, :, None]
    clear = ((x >= low) & (x <= high)).all(axis=0)
    for formula in invariants(mission.formula, 0.0):
        clear &= mission.predicates.value(formula, x, 0.0) > room
    return clear


def random_pushes(law: Law, count: int, rng: np.random.Generator) -> np.ndarray:
    """A kick to the velocity in any direction. A unicycle is turned instead, and a single integrator moved."""
    model, scales, angle = law.mission.model, law.plan.scales, rng.uniform(-np.pi, np.pi, count)
    pushes = np.zeros((len(model.states), count))
    if model.heading:
        pushes[model.states.index(model.heading)] = angle / 2
        return pushes
    motion = np.zeros((model.order + 1, len(model.place), count))
    still = model.lift(motion, np.zeros((2, count)), law.mission.middle)[0]
    size = PUSH_SHARE * (scales.speed if model.order > 1 else scales.length)
    motion[min(1, model.order - 1), :2] = size * np.array([np.cos(angle), np.sin(angle)])
    return model.lift(motion, np.zeros((2, count)), law.mission.middle)[0] - still
