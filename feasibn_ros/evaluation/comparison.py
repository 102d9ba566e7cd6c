"""Policies side by side, on the starts that they were trained for and on those that they were not."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.evaluation.outcomes import EVALUATION, Outcomes, evaluate, judge, stream
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.lattice import invariants
from feasibn_ros.simulation.simulate import Draw

_STRESS_RUNS = 200
OUTSIDE_SHARE = 0.25  # of the route's extent, by which the start set grows on every side
PUSH_SHARE = 0.5  # of the route's top speed


@dataclass(frozen=True)
class Entry:
    """One method on one seed."""

    policy: Policy
    nominal: Outcomes
    numbers: dict[str, Any]


def assess(policy: Policy, runs: int, stop_check: bool = True) -> Entry:
    """Every policy of a mission meets the same draws."""
    mission, law = policy.mission, policy.law
    nominal = evaluate(law, policy.weights, runs, stream(EVALUATION, 0), stop_check=stop_check)
    draw = Draw.random(mission, min(runs, _STRESS_RUNS), rng := stream(EVALUATION, 1))
    outside = judge(
        law, policy.weights, draw._replace(starts=_starts_outside(policy, draw.starts.shape[1], rng)), stop_check
    )
    pushed = judge(law, policy.weights, draw._replace(pushes=_pushes(policy, draw.starts.shape[1], rng)), stop_check)
    numbers = {"method": policy.method.name, "seed": policy.training["seed"]} | nominal.summary(mission)
    del numbers["worst_start"]
    numbers["smooth_robustness"] = float(np.mean(policy.training["history"]["robustness"][-10:] or [0.0]))
    for name, outcomes in (("outside", outside), ("pushed", pushed)):
        numbers |= {
            f"{name}_success_rate": float(outcomes.success.mean()),
            f"{name}_collision_rate": float(outcomes.collided.mean()),
        }
    return Entry(policy, nominal, numbers)


def _starts_outside(policy: Policy, count: int, rng: np.random.Generator) -> np.ndarray:
    """Positions around the start set, not in it, that keep the limits and are clear of the obstacles."""
    mission, place = policy.mission, list(policy.mission.model.place)
    starts, grown = mission.draw_starts(100 * count, rng), 2 * OUTSIDE_SHARE * policy.plan.scales.spread[place[0]]
    low, high = mission.start[:, place, None]
    starts[place] = rng.uniform(low - grown, high + grown, starts[place].shape)
    usable = ((starts[place] < low) | (starts[place] > high)).any(axis=0) & _is_clear(
        mission, starts, 0.2 * policy.plan.scales.length
    )
    return starts[:, np.resize(np.flatnonzero(usable) if usable.any() else [0], count)]


def _is_clear(mission: Mission, x: np.ndarray, room: float) -> np.ndarray:
    low, high = mission.robot.state_limits[:, :, None]
    clear = ((x >= low) & (x <= high)).all(axis=0)
    for formula in invariants(mission.formula, 0.0):
        clear &= mission.predicates.value(formula, x, 0.0) > room
    return clear


def _pushes(policy: Policy, count: int, rng: np.random.Generator) -> np.ndarray:
    """A kick to the velocity in any direction. A unicycle is turned instead, and a single integrator moved."""
    model, scales, angle = policy.mission.model, policy.plan.scales, rng.uniform(-np.pi, np.pi, count)
    pushes = np.zeros((len(model.states), count))
    if model.heading:
        pushes[model.states.index(model.heading)] = angle / 2
        return pushes
    motion = np.zeros((model.order + 1, len(model.place), count))
    still = model.lift(motion, np.zeros((2, count)), policy.mission.middle)[0]
    size = PUSH_SHARE * (scales.speed if model.order > 1 else scales.length)
    motion[min(1, model.order - 1), :2] = size * np.array([np.cos(angle), np.sin(angle)])
    return model.lift(motion, np.zeros((2, count)), policy.mission.middle)[0] - still


# The key in an entry's numbers, its heading, and its format.
MEASURES = (
    ("success_rate", "success", ".1%"),
    ("robustness_mean", "robustness (m)", ".2f"),
    ("smooth_robustness", "smooth robustness", ".2f"),
    ("all_ok_rate", "every tick ok", ".0%"),
    ("path_length_mean", "path (m)", ".1f"),
    ("input_roughness_mean", "input roughness", ".3f"),
    ("outside_success_rate", "outside: success", ".0%"),
    ("outside_collision_rate", "outside: collisions", ".0%"),
    ("pushed_success_rate", "pushed: success", ".0%"),
    ("pushed_collision_rate", "pushed: collisions", ".0%"),
)


def by_method(entries: list[Entry]) -> dict[str, list[Entry]]:
    labels = dict.fromkeys(entry.policy.method.label for entry in entries)
    return {label: [entry for entry in entries if entry.policy.method.label == label] for label in labels}


def table(entries: list[Entry]) -> list[tuple[str, ...]]:
    """A column for each method, under its label: means over the seeds, with their standard deviations."""
    rows = []
    for label, seeds in by_method(entries).items():
        rows.append([label])
        for key, _, style in MEASURES:
            values = [entry.numbers[key] for entry in seeds]
            spread = f" ± {np.std(values, ddof=1):{style}}" if len(values) > 1 else ""
            rows[-1].append(
                f"{np.mean(values):{style}}{spread}"
                if seeds[0].policy.method.barriers or key != "all_ok_rate"
                else "no QP"
            )
    return list(zip(["", *(heading for _, heading, _ in MEASURES)], *rows, strict=True))
