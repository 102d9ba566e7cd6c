"""Times the tuned paths beside their plain references, in one run and on one thread."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from timeit import timeit

import numpy as np
import torch

from feasibn_ros import Controller
from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.documents.fields import Field
from feasibn_ros.learning import reference
from feasibn_ros.learning.adjoint import Adjoint
from feasibn_ros.learning.trainer import initial_weights
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission, read_mission
from feasibn_ros.planning.planner import propose
from feasibn_ros.simulation.simulate import Draw

Timer = Callable[[], float]
ROUNDS = 7


def best_seconds(timers: dict[str, Timer]) -> dict[str, float]:
    """The timers take turns, and each keeps its best, so that other load on the machine favours none."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]
    return {name: min(times[name] for times in rounds) for name in timers}


def iteration_timer(mission: Mission, through_qpth: bool = False) -> Timer:
    """The rollout and the gradient, for 32 fresh starts."""
    law, rng = Law(mission, propose(mission)[0].plan, METHODS["feasibn"]), np.random.default_rng(0)
    weights = {name: torch.tensor(values, requires_grad=True) for name, values in initial_weights(law, rng).items()}
    gradient = partial(reference.backpropagate, law) if through_qpth else Adjoint(law)
    repeats = 1 if through_qpth else max(2, 600 // mission.ticks)
    return lambda: timeit(lambda: gradient(weights, Draw.random(mission, 32, rng)), number=repeats) / repeats


def step_timer(policy: Policy, through_qpth: bool = False) -> Timer:
    """The mean over a closed-loop run."""
    mission, controller = policy.mission, Controller(policy)
    weights = {name: torch.tensor(values) for name, values in policy.weights.items()}

    def run_once() -> float:
        x, spent = mission.start[0], 0.0
        controller.reset(x)
        run, sent = Run(policy.law, weights, torch.tensor(x[:, None]), reference.solve_with_qpth), []
        for tick in range(mission.ticks):
            t, began = tick * mission.dt, time.perf_counter()
            u = run.step(torch.tensor(x[:, None]), t).u[:, 0].numpy() if through_qpth else controller.step(x, t).u
            spent += time.perf_counter() - began
            sent = [*(sent or [0 * u] * (1 + policy.law.delay.count))[1:], u]
            x = policy.law.delay.advance(x, sent, mission.dt)
        return spent / mission.ticks

    return run_once


def edited(mission: Mission, **keys: object) -> Mission:
    return read_mission(Field.of(mission.document | keys, "benchmark"), "", lambda *_: None)


def with_more_obstacles(mission: Mission) -> Mission:
    """Nine more copies of each obstacle, strewn round the outside of the layout."""
    regions, rng = dict(mission.document["regions"]), np.random.default_rng(0)
    for index, angle in enumerate(rng.uniform(0, 2 * np.pi, 27)):
        regions[f"copy{index}"] = regions["crate"] | {"center": [5 + 10 * np.cos(angle), 5 + 10 * np.sin(angle)]}
    spec = f"{mission.spec} and G not ({' or '.join(name for name in regions if name.startswith('copy'))})"
    return edited(mission, regions=regions, spec=spec)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--map-policy", help="also time a step of this policy, such as one on a large map")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    mission, policy = load_mission("unicycle"), Policy.load("unicycle")

    timers = {
        "iteration": iteration_timer(mission),
        "iteration through qpth": iteration_timer(mission, through_qpth=True),
        "iteration, ten times the ticks": iteration_timer(edited(mission, dt=mission.dt / 10)),
        "iteration, ten times the obstacles": iteration_timer(with_more_obstacles(mission)),
        "step": step_timer(policy),
        "step through torch and qpth": step_timer(policy, through_qpth=True),
    }
    if arguments.map_policy:
        timers["step on the map"] = step_timer(Policy.load(arguments.map_policy))
    seconds = best_seconds(timers)
    for name, value in seconds.items():
        base = name.split()[0].rstrip(",")
        print(f"{name:36} {1e3 * value:8.2f} ms {value / seconds[base]:6.1f} times the {base}")


if __name__ == "__main__":
    main()
