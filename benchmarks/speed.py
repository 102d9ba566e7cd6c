"""Times the tuned paths beside their plain references, in one run and on one thread."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from feasibn_ros import Controller
from feasibn_ros.control.law import Law
from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.policy import Policy
from feasibn_ros.control.run import Run
from feasibn_ros.evaluation.simulate import Draw
from feasibn_ros.learning import reference
from feasibn_ros.learning.adjoint import Adjoint
from feasibn_ros.learning.trainer import initial_weights, train
from feasibn_ros.mission.fields import Field
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission, read_mission
from feasibn_ros.planning.planner import propose


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def iteration_seconds(mission: Mission, repeats: int, through_qpth: bool = False) -> float:
    law, rng = Law(mission, propose(mission)[0].plan, METHODS["feasibn"]), np.random.default_rng(0)
    weights = {name: torch.tensor(values, requires_grad=True) for name, values in initial_weights(law, rng).items()}
    gradient = partial(reference.backpropagate, law) if through_qpth else Adjoint(law)
    return median_seconds(lambda: gradient(weights, Draw.random(mission, 32, rng)), repeats)


def step_seconds(policy: Policy, through_qpth: bool = False) -> float:
    """The mean over a closed-loop run."""
    mission, controller = policy.mission, Controller(policy)
    weights = {name: torch.tensor(values) for name, values in policy.weights.items()}
    means = []
    for _ in range(5):
        x, spent = mission.start[0], 0.0
        controller.reset(x)
        run = Run(policy.law, weights, torch.tensor(x[:, None]), reference.solve_with_qpth)
        for tick in range(mission.ticks):
            t, began = tick * mission.dt, time.perf_counter()
            with torch.no_grad():
                u = run.step(torch.tensor(x[:, None]), t).u[:, 0].numpy() if through_qpth else controller.step(x, t).u
            spent += time.perf_counter() - began
            x = mission.model.step(x, u, mission.dt)
        means.append(spent / mission.ticks)
    return float(np.median(means))


def with_more_obstacles(mission: Mission) -> Mission:
    """Nine more copies of each obstacle, strewn round the outside of the layout."""
    regions, rng = dict(mission.document["regions"]), np.random.default_rng(0)
    for index, angle in enumerate(rng.uniform(0, 2 * np.pi, 27)):
        regions[f"copy{index}"] = regions["crate"] | {"center": [5 + 10 * np.cos(angle), 5 + 10 * np.sin(angle)]}
    spec = f"{mission.spec} and G not ({' or '.join(name for name in regions if name.startswith('copy'))})"
    return read_mission(
        Field.of(mission.document | {"regions": regions, "spec": spec}, "benchmark"), "", lambda *_: None
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--map-mission", type=Path, help="also time a step on this mission, such as one on a large map")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    mission, policy = load_mission("unicycle"), Policy.load("unicycle")

    tuned, plain = iteration_seconds(mission, 30), iteration_seconds(mission, 3, through_qpth=True)
    print(f"training iteration: {1e3 * tuned:.0f} ms, qpth {1e3 * plain:.0f} ms, {plain / tuned:.0f} times faster")
    step, slow = step_seconds(policy), step_seconds(policy, through_qpth=True)
    print(f"Controller.step: {1e3 * step:.2f} ms, torch and qpth {1e3 * slow:.1f} ms, {slow / step:.0f} times faster")
    for label, larger in [("ticks", replace(mission, dt=mission.dt / 10)), ("obstacles", with_more_obstacles(mission))]:
        print(f"ten times the {label}: {iteration_seconds(larger, 5) / tuned:.1f} times the cost")
    if arguments.map_mission:
        other = load_mission(arguments.map_mission)
        other = replace(other, training=replace(other.training, iterations=0, verify_runs=1))
        on_map = step_seconds(train(other, METHODS["feasibn"], quiet=True))
        print(f"Controller.step on {other.name}: {1e3 * on_map:.2f} ms, {on_map / step:.1f} times that on unicycle")


if __name__ == "__main__":
    main()
