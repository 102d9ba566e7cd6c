import daqp
import numpy as np
import pytest
import torch

from feasibn_ros import kernels
from feasibn_ros.learning.reference import solve_with_qpth
from feasibn_ros.safety import qp
from feasibn_ros.safety.qp import Program, Rank


def one(*rows):
    """A program in two unknowns from (normal, demand, rank) rows, within the box of ±1."""
    rows = [*rows, *((normal, -1, Rank.INPUT_LIMIT) for normal in ((1, 0), (-1, 0), (0, 1), (0, -1)))]
    normals, demands, ranks = map(np.array, zip(*rows, strict=True))
    return Program(1.0 * normals.T[:, None], 1.0 * demands[None], ranks[None])


@pytest.mark.parametrize(("unknowns", "rows"), [(1, 3), (2, 6), (2, 200), (3, 12), (4, 30)])
def test_agrees_with_daqp(unknowns, rows):
    rng = np.random.default_rng(rows)
    normals, demands = rng.normal(size=(unknowns, 300, rows)), rng.normal(size=(300, rows)) - np.log(rows) / 2
    normals[:, ::5, 0], demands[::5, 0] = 0, -1  # a row of zeros
    normals[:, ::3, 1], demands[::3, 1] = 2 * normals[:, ::3, 2], 2 * demands[::3, 2]  # a repeated row
    z, _, solved = kernels.least_norm(normals, demands)
    assert 10 < solved.sum() < 300
    for run in range(300):
        problem = (
            np.eye(unknowns),
            np.zeros(unknowns),
            normals[:, run].T.copy(),
            np.full(rows, 1e30),
            demands[run].copy(),
        )
        theirs, _, flag, _ = daqp.solve(*problem, np.zeros(rows, dtype=np.intc), primal_tol=1e-10)
        assert solved[run] == (flag == 1)
        assert not solved[run] or z[:, run] == pytest.approx(theirs, abs=1e-6, rel=1e-6)


def test_solutions_and_gradients_agree_with_qpth():
    rng = np.random.default_rng(0)
    normals = rng.normal(size=(2, 40, 7))
    demands = (normals * rng.normal(size=(2, 40, 1))).sum(0) - rng.uniform(0.1, 1.5, (40, 7))
    normals[:, ::4, 0], demands[::4, 0] = 0, -1
    ranks, weights = np.full((40, 7), Rank.SAFETY), torch.tensor(rng.normal(size=(3, 40)))
    exact, results = qp.solve(Program(normals, demands, ranks)), []
    assert set((exact.basis >= 0).sum(axis=1)) == {0, 1, 2}
    for solver in (lambda it: qp.solve_on_basis(it, exact.basis, exact.yielded), lambda it: solve_with_qpth(it).z):
        leaves = [torch.tensor(it, requires_grad=True) for it in (normals, demands)]
        z = solver(Program(*leaves, ranks))
        results.append([z.detach(), *torch.autograd.grad((z * weights).sum(), leaves)])
    assert results[0][0].numpy() == pytest.approx(exact.z, abs=1e-12)
    for ours, theirs in zip(*results, strict=True):
        assert ours.numpy() == pytest.approx(theirs.numpy(), abs=5e-3)


def test_a_goal_gives_way_to_safety():
    solution = qp.solve(one(((1, 0), 0.8, Rank.GOAL), ((-1, 0), -0.2, Rank.SAFETY)))
    assert (solution.yielded[0], solution.z[0, 0]) == (Rank.GOAL, pytest.approx(0.2))


def test_safety_gives_way_to_the_input_limits_and_goals_then_count_for_nothing():
    solution = qp.solve(one(((1, 0), 3, Rank.SAFETY), ((0, 1), 0.5, Rank.GOAL)))
    assert (solution.yielded[0], solution.z[:2, 0]) == (Rank.SAFETY, pytest.approx([1, 0]))


def test_a_row_with_no_authority_is_reported_and_the_others_still_hold():
    solution = qp.solve(one(((0, 0), 0.5, Rank.GOAL), ((0, 1), 0.5, Rank.SAFETY)))
    assert (solution.yielded[0], solution.z[:2, 0]) == (Rank.GOAL, pytest.approx([0, 0.5]))


def test_a_nan_is_never_a_success():
    assert qp.solve(one(((np.nan, 0), np.nan, Rank.SAFETY))).yielded[0] == Rank.INPUT_LIMIT
