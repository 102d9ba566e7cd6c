"""Beside stlpy's SciPy solver on two of its own benchmarks, and beside RTAMT on a long trace.

It needs `pip install stlpy`.
"""

import time
from typing import Any

import numpy as np
import rtamt
from stlpy.benchmarks import EitherOr, ReachAvoid
from stlpy.solvers import ScipyGradientSolver

from feasibn_ros.control.methods import METHODS
from feasibn_ros.documents.fields import Field
from feasibn_ros.evaluation.outcomes import EVALUATION, evaluate, judge, stream
from feasibn_ros.learning.trainer import train
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.motion import dense_times, motion_robustness
from feasibn_ros.mission.reader import load_mission, read_mission
from feasibn_ros.simulation.simulate import Draw
from feasibn_ros.stl.formula import Compare, literals
from feasibn_ros.stl.parser import parse
from feasibn_ros.stl.robustness import score

GOAL, OBSTACLE, LEFT, RIGHT = (7, 8, 8, 9), (3, 5, 4, 6), (1, 2, 6, 7), (7, 8, 4.5, 5.5)
NOISE = {"position_noise": 0.02, "speed_noise": 0.02, "input_gain": [0.9, 1.1]}
COSTS = (0.1, 0.01, 0.001)  # of speed and effort; stlpy gets the best of these, and is timed for that one alone
RUNS = 1000


def open_loop(mission: Mission, u: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Robustness of stlpy's inputs on stlpy's own dynamics, which are straight lines between whole seconds."""
    velocity = np.cumsum(np.pad(u[:, None] * gains[:, :, None], ((0, 0), (0, 0), (1, 0))), axis=2)
    position = mission.middle[:2, None, None] + np.cumsum(velocity, axis=2) - velocity
    times, seconds = dense_times(mission, 5), np.arange(position.shape[2])
    x = np.array([[np.interp(times, seconds, run) for run in state] for state in (*position, *velocity)])
    return motion_robustness(mission, mission.formula, x, times)


def row(seconds: float, robustness: float, kept: bool, successes: np.ndarray) -> str:
    return f"{seconds:.1f} s, {robustness:.2f} m, limits kept: {kept}, {successes.mean():.1%} under noise"


def stlpy_row(scenario: Any, mission: Mission) -> str:
    attempts = []
    for cost in COSTS:
        solver = ScipyGradientSolver(
            scenario.GetSpecification(), scenario.GetSystem(), mission.middle, scenario.T, verbose=False
        )
        solver.AddQuadraticCost(cost * np.diag([0, 0, 1, 1]), cost * np.eye(2))
        x, u, at_samples, seconds = solver.Solve()
        if u is not None:
            attempts.append((open_loop(mission, u, np.ones((2, 1)))[0], at_samples, seconds, x, u))
    if not attempts:
        return "no solution"
    robustness, at_samples, seconds, x, u = max(attempts, key=lambda it: it[0])
    kept = np.abs(u).max() <= 0.5 and np.abs(x[2:]).max() <= 1
    noisy = open_loop(mission, u, np.random.default_rng(0).uniform(*NOISE["input_gain"], (2, RUNS))) > 0
    return f"{row(seconds, robustness, kept, noisy)}; {at_samples:.2f} m at its samples"


def our_row(mission: Mission) -> str:
    began = time.perf_counter()
    policy = train(mission, METHODS["feasibn"], quiet=True)
    seconds = time.perf_counter() - began
    calm = judge(
        policy.law, policy.weights, Draw(mission.middle[:, None], np.zeros((mission.ticks, 4, 1)), np.ones((2, 1)))
    )
    noisy = evaluate(policy.law, policy.weights, RUNS, stream(EVALUATION, 0)).success
    return row(seconds, calm.robustness[0], calm.within_limits[0], noisy)


def synthesis() -> None:
    either_or = load_mission("either_or").document | {"disturbance": NOISE}
    reach_avoid = either_or | {"start": {"x": 1, "y": 2}, "spec": "F[0,10] goal and G not obstacle"}
    for scenario, document in [
        (ReachAvoid(GOAL, OBSTACLE, 10), reach_avoid),
        (EitherOr(GOAL, LEFT, RIGHT, OBSTACLE, 20, 5), either_or),
    ]:
        mission = read_mission(Field.of(document, "benchmark"), "", lambda *_: None)
        print(
            f"{type(scenario).__name__}\n  stlpy: {stlpy_row(scenario, mission)}\n  ours:  {our_row(mission)}",
            flush=True,
        )


def monitoring(samples: int = 100_000) -> None:
    """RTAMT would slide an outermost window over every sample, so it gets the operand, and we take its least value."""
    operand, judged = "((p >= 1) -> eventually[0:50]((q >= 0.5) and always[0:50](p <= 4)))", samples - 100
    trace = dict(zip("pq", np.random.default_rng(0).normal(size=(2, samples)), strict=True))
    oracle = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in trace:
        oracle.declare_var(name, "float")
    oracle.spec, formula = operand, parse(f"G[0,{judged - 1}] {operand}", [], trace)
    oracle.parse()
    dataset = {"time": list(range(samples))} | {name: it.tolist() for name, it in trace.items()}
    began = time.perf_counter()
    theirs = min(value for _, value in oracle.evaluate(dataset)[:judged])
    between = time.perf_counter()
    signals = {
        it: (trace[it.state] - it.bound) * (1 if it.above else -1)
        for it in literals(formula)
        if isinstance(it, Compare)
    }
    ours = score(formula, np.arange(samples, dtype=float), signals).robustness
    slow, fast = between - began, time.perf_counter() - between
    print(
        f"{samples} samples: RTAMT {theirs:.6f} in {slow:.2f} s, ours {ours:.6f} in {fast:.3f} s, "
        f"{slow / fast:.0f} times faster"
    )


if __name__ == "__main__":
    monitoring()
    synthesis()
