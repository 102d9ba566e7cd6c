"""The plain way to the same gradient: torch autograd, tick by tick, through qpth."""

import warnings
from functools import partial

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.run import Run, Solver, Tick
from feasibn_ros.learning.objective import Measures, Scores, least_feasibility, score, shortfall
from feasibn_ros.safety import qp
from feasibn_ros.simulation.simulate import Draw, transitions

_COST_SCALES = (1e-2, 3e-3, 7e-4, 5e-2, 1e-4)


def solve_with_qpth(program: qp.Program) -> qp.Solution:
    """qpth cannot tell that a program is infeasible, so the exact solver says which rank must give way."""
    from qpth.qp import QPFunction

    exact = qp.solve(qp.detached_program(program))
    normals, demands, *_ = program.yielding(np.minimum(exact.yielded, qp.Rank.STATE_LIMIT))
    # Its interior-point method needs rows of like size, and none that is all zeros.
    size = (normals.detach() ** 2).sum(0).sqrt()
    idle = (size < 1e-9) | (demands.detach() < -100 * size)
    size = torch.where(idle, 1.0, size)
    normals, demands = torch.where(idle, 1e-3, normals / size), torch.where(idle, -10.0, demands / size)
    # A large relaxation takes it more steps, over which its residual grows before it falls.
    patience = {"notImprovedLim": 60, "maxIter": 60} if exact.yielded.any() else {}
    identity, none = torch.eye(len(normals), dtype=torch.float64), torch.empty(0, dtype=torch.float64)
    # Now and then it stops far from the optimum, which is 0 or on a row. Scaling the cost sets it on another path.
    for scale in _COST_SCALES:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It calls torch functions that are deprecated.
            solver = QPFunction(verbose=-1, eps=1e-14, **patience)
            z = solver(scale * identity, 0 * identity[0], -normals.permute(1, 2, 0), -demands, none, none).T
        room = ((normals * z[:, :, None]).sum(0) - demands).amin(1)
        if ((room > -1e-6) & (torch.minimum(room, z.norm(dim=0)) < 1e-4)).all():
            break
    return exact._replace(z=z)


def _measure(law: Law, tick: Tick) -> Measures:
    rows, z = tick.problem.rows, tick.solution.z
    return Measures(
        tick.problem.reference.scaled_input(z),
        least_feasibility(law, rows, z[0]),
        shortfall(law, rows, z),
        (z[:-1] ** 2).sum(0),
    )


def rollout_scores(
    law: Law, weights: dict[str, Tensor], draw: Draw, bounded: bool = True, solver: Solver = solve_with_qpth
) -> Scores:
    begin = partial(Run, law, weights, solver=solver, bounded=bounded)
    steps = list(transitions(law.mission, begin, draw, torch.empty(0)))
    measures = zip(*(_measure(law, step.tick) for step in steps), strict=True)
    states = torch.stack([*(step.x for step in steps), steps[-1].after], -1)
    return score(law, states, Measures(*(torch.stack(column, -1) for column in measures)))


def backpropagate(law: Law, weights: dict[str, Tensor], draw: Draw, bounded: bool = True) -> Scores:
    """Add the loss's gradient to each weight's `grad`."""
    scores = rollout_scores(law, weights, draw, bounded)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores.loss.backward()
    return scores
