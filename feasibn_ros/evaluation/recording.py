"""A few runs in full detail, for figures."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.control.tracker.telemetry import Telemetry
from feasibn_ros.simulation.simulate import Draw, transitions


@dataclass(frozen=True)
class Recording:
    times: np.ndarray  # of the ticks, and of the end
    x: np.ndarray  # (states, runs, ticks + 1)
    u: np.ndarray  # (inputs, runs, ticks)
    ranks: np.ndarray  # the rest is of the first run alone
    barriers: np.ndarray  # (tasks, ticks); NaN once deleted
    multipliers: np.ndarray  # (levels, tasks, ticks)
    sets: list[dict[int, np.ndarray]]  # for each tick, the outlines of the sets that are still shrinking


def record(policy: Policy, draw: Draw) -> Recording:
    law, mission, tasks = policy.law, policy.mission, len(policy.plan.tasks)
    steps = list(transitions(mission, partial(Run, law, policy.weights), draw, draw.starts))
    telemetry = [Telemetry.of(law, it.moment, it.observation, it.problem.rows, it.settings) for _, _, it, _ in steps]
    multipliers = np.full((max((family.degree for family in law.families), default=0), tasks, len(steps)), np.nan)
    for index, tick in enumerate(step.tick for step in steps):
        for family, (_, owners), rows in zip(law.families, tick.observation.sightings, tick.problem.rows, strict=True):
            live = rows.live[0]
            multipliers[: family.degree, family.members[owners[live]], index] = np.array(rows.multipliers)[:, 0, live]
    return Recording(
        times=np.arange(len(steps) + 1) * mission.dt,
        x=np.stack([*(step.x for step in steps), steps[-1].after], axis=2),
        u=np.stack([step.tick.u for step in steps], axis=2),
        ranks=np.array([step.tick.yielded[0] for step in steps]),
        barriers=np.nan_to_num([it.values for it in telemetry], posinf=np.nan).T,
        multipliers=multipliers,
        sets=[it.goal_sets(law) for it in telemetry],
    )
