"""Policies side by side, on the starts that they were trained for and on those that they were not."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.evaluation.outcomes import EVALUATION, Outcomes, evaluate, judge, stream
from feasibn_ros.simulation.simulate import Draw
from feasibn_ros.simulation.stress import random_pushes, starts_outside

_STRESS_RUNS = 200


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
        law, policy.weights, draw._replace(starts=starts_outside(law, draw.starts.shape[1], rng)), stop_check
    )
    pushed = judge(law, policy.weights, draw._replace(pushes=random_pushes(law, draw.starts.shape[1], rng)), stop_check)
    numbers = {"method": policy.method.name, "seed": policy.training["seed"]} | nominal.summary(mission)
    del numbers["worst_start"]
    numbers["smooth_robustness"] = float(np.mean(policy.training["history"]["robustness"][-10:] or [0.0]))
    for name, outcomes in (("outside", outside), ("pushed", pushed)):
        numbers |= {
            f"{name}_success_rate": float(outcomes.success.mean()),
            f"{name}_collision_rate": float(outcomes.collided.mean()),
        }
    stressed = Outcomes.joined([outside, pushed])
    numbers |= {"active_share": float(stressed.active.mean()), "infeasible_share": float(stressed.infeasible.mean())}
    return Entry(policy, nominal, numbers)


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
    ("active_share", "those: ticks with an active row", ".1%"),
    ("infeasible_share", "those: infeasible ticks", ".1%"),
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
