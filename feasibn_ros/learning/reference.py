"""The plain way to the same gradient: torch autograd, tick by tick, through qpth."""

import warnings
from functools import partial

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.arrays import detached
from feasibn_ros.control import qp
from feasibn_ros.control.law import Law
from feasibn_ros.control.run import Run, Solver
from feasibn_ros.evaluation.simulate import Draw, transitions
from feasibn_ros.learning.objective import Measures, Scores, measure, score


def solve_with_qpth(program: qp.Program) -> qp.Solution:
    """qpth cannot tell that a program is infeasible, so the exact solver says which rank must give way."""
    from qpth.qp import QPFunction

    exact = qp.solve(qp.Program(*map(detached, program)))
    normals, demands, _ = program.yielding(np.minimum(exact.yielded, qp.Rank.STATE_LIMIT))
    # An interior-point method needs rows of like size, and none that is all zeros.
    size = (normals.detach() ** 2).sum(0).sqrt()
    idle = (size < 1e-9) | (demands.detach() < -1e3 * size)
    size = torch.where(idle, 1.0, size)
    normals, demands = torch.where(idle, 1e-3, normals / size), torch.where(idle, -10.0, demands / size)
    unknowns, none = len(normals), torch.empty(0, dtype=torch.float64)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It calls torch functions that are deprecated.
        solver = QPFunction(verbose=-1, maxIter=30, check_Q_spd=False)
        z = solver(torch.eye(unknowns).double(), torch.zeros(unknowns).double(), -normals.permute(1, 2, 0), -demands, none, none)
    return exact._replace(z=z.T)


def rollout_scores(law: Law, weights: dict[str, Tensor], draw: Draw, bounded: bool = True, solver: Solver = solve_with_qpth) -> Scores:
    begin = partial(Run, law, weights, solver=solver, bounded=bounded)
    steps = list(transitions(law.mission, begin, draw, torch.empty(0)))
    measures = zip(*(measure(law, step.tick.problem, step.tick.solution.z) for step in steps), strict=True)
    states = torch.stack([*(step.x for step in steps), steps[-1].after], -1)
    return score(law, states, Measures(*(torch.stack(column, -1) for column in measures)))


def backpropagate(law: Law, weights: dict[str, Tensor], draw: Draw, bounded: bool = True) -> Scores:
    """Add the loss's gradient to each weight's `grad`."""
    scores = rollout_scores(law, weights, draw, bounded)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores.loss.backward()
    return scores
