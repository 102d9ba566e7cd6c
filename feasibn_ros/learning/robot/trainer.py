"""Descends the objective over fresh worlds. An iteration depends on its number alone, so a run can be resumed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from feasibn_ros.control.learned.robot_law import RobotLaw
from feasibn_ros.control.learned.weights import RobotWeights
from feasibn_ros.control.methods import Method
from feasibn_ros.evaluation.outcomes import TRAINING, WEIGHTS, stream
from feasibn_ros.evaluation.workers import Spread
from feasibn_ros.learning.optimizer import Arrays, rate_at, stepped
from feasibn_ros.learning.robot.costs import Tally, cost_of
from feasibn_ros.learning.robot.episodes import roll_out
from feasibn_ros.learning.robot.worlds import draw_worlds
from feasibn_ros.models.traits import Range

SHARDS = 2  # of each iteration's runs. Their number is fixed, so that the result does not depend on the workers'
_RUNS = 192  # of a shard
_RATE = 0.016
_OUTPUT_LAYERS = ("init.2", "ref.2", "multipliers")
_BOLD = 1.5  # the multipliers' first logit. Timid barriers would do all the dodging, and RefNet would get no gradient


def fresh_weights(served: Range, method: Method, seed: int) -> RobotWeights:
    """Output layers start near 0, where the law makes for its aim behind plain barriers."""
    rng, values = stream(WEIGHTS, seed), {}
    for name, shape in RobotLaw.weight_shapes().items():
        scale = 0.0 if name.endswith("bias") else 0.02 if name.startswith(_OUTPUT_LAYERS) else 1.2
        values[name] = (scale * shape[1] ** -0.5 * rng.normal(size=shape)).astype(np.float32)
    values["init.2.bias"] += _BOLD
    return RobotWeights(served, method, values, {"seed": seed, "iterations": 0})


def descend(weights: RobotWeights, iterations: int, spread: Spread) -> Iterator[tuple[RobotWeights, Tally]]:
    """The weights after each iteration that is still to do."""
    seed = weights.training["seed"]
    for done in range(weights.training["iterations"], iterations):
        bare = replace(weights, optimizer={})
        gradients, tallies = zip(
            *spread(gradient_of, [(bare, [TRAINING, seed, done, it]) for it in range(SHARDS)]), strict=True
        )
        gradient = {name: np.mean([it[name] for it in gradients], axis=0) for name in weights.values}
        rate = _RATE * rate_at(done, iterations)
        values, state = stepped(weights.values, weights.optimizer, gradient, rate, done + 1)
        weights = replace(weights, values=values, optimizer=state, training={"seed": seed, "iterations": done + 1})
        yield weights, Tally(*np.mean(tallies, axis=0).tolist())


def gradient_of(weights: RobotWeights, key: list[int], runs: int = _RUNS) -> tuple[Arrays, Tally]:
    """Of the mean cost, in the worlds that the `key` stands for."""
    torch.set_num_threads(1)  # The tensors are small, and one thread makes one seed give one result.
    rng = np.random.default_rng(key)
    values = {name: torch.tensor(it, requires_grad=True) for name, it in weights.values.items()}
    worlds = draw_worlds(weights.served, runs, rng)
    cost, tally = cost_of(roll_out(values, weights.method, worlds, rng), worlds, weights.method)
    cost.backward()
    return {name: (0 * it.detach() if it.grad is None else it.grad).numpy() for name, it in values.items()}, tally
