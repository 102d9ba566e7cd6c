import numpy as np
import pytest
import torch

from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.learning import reference
from feasibn_ros.learning.adjoint import Adjoint
from feasibn_ros.learning.rollout import roll_out
from feasibn_ros.learning.smooth import conjunction
from feasibn_ros.learning.trainer import initial_weights
from feasibn_ros.planning.planner import propose
from feasibn_ros.safety import qp
from feasibn_ros.simulation.simulate import Draw

from support import ERRAND, NOISY, ROOT, mission_of

SHORT_ERRAND = ERRAND | {"spec": "F[0,5] (goal and v <= 0.5) and G not crate", "disturbance": NOISY}
SHORT_ERRAND["robot"] = ERRAND["robot"] | {"track": 0.2, "limits": {"omega": 2.5, "a": 1, "v": [0, 1]}}
CASES = {
    "few active rows": ("unicycle", "feasibn", {}),
    "relaxed and braking": ("tight_limits", "feasibn", {"learn_q": True}),
    "memory": ("double_integrator", "bn-varp", {"memory": True}),
    "cold, from rest": ("unicycle", "bn-fixedp", {"warm_start": False}),
    "paper": ("double_integrator", "feasibn", {"recipe": "paper"}),
    "delay, noise, wheels": (SHORT_ERRAND, "feasibn", {}),
    "no barriers": (SHORT_ERRAND, "fcnet", {}),
    "degree 3": (ROOT / "examples/jerk_robot.yaml", "feasibn", {}),
}


def prepare(case):
    source, method, options = CASES[case]
    mission, rng = mission_of(source, **options), np.random.default_rng(1)
    law = Law(mission, propose(mission)[0].plan, METHODS[method])
    return law, initial_weights(law, rng), Draw.random(mission, 4, rng)


def gradient(backpropagate, weights):
    leaves = {name: torch.tensor(it, requires_grad=True) for name, it in weights.items()}
    loss = backpropagate(leaves).loss.item()
    return loss, np.concatenate(
        [np.zeros(it.numel()) if it.grad is None else it.grad.ravel() for it in leaves.values()]
    )


def solve_exactly(program):
    solution = qp.solve(qp.detached_program(program))
    return solution._replace(z=qp.solve_on_basis(program, solution.basis, solution.yielded))


@pytest.mark.parametrize("case", CASES)
def test_equals_autograd_tick_by_tick(case):
    law, weights, draw = prepare(case)

    def plain(leaves):
        (scores := reference.rollout_scores(law, leaves, draw, solver=solve_exactly)).loss.backward()
        return scores

    (loss, ours), (plain_loss, theirs) = gradient(lambda it: Adjoint(law)(it, draw), weights), gradient(plain, weights)
    assert loss == pytest.approx(plain_loss, rel=1e-7)
    assert np.linalg.norm(ours - theirs) < 1e-6 * np.linalg.norm(theirs)


@pytest.mark.parametrize("case", ["few active rows", "memory", "paper"])
def test_equals_the_qpth_path(case):
    law, weights, draw = prepare(case)
    loss, ours = gradient(lambda it: Adjoint(law)(it, draw), weights)
    qpth_loss, theirs = gradient(lambda it: reference.backpropagate(law, it, draw), weights)
    assert loss == pytest.approx(qpth_loss, rel=1e-6)
    assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)


@pytest.mark.parametrize("case", CASES)
def test_equals_finite_differences(case):
    (law, weights, draw), rng = prepare(case), np.random.default_rng(2)
    direction = {name: rng.normal(size=it.shape) for name, it in weights.items()}

    def at(step):
        return gradient(
            lambda it: Adjoint(law)(it, draw), {name: it + step * direction[name] for name, it in weights.items()}
        )

    slope = at(0)[1] @ np.concatenate([it.ravel() for it in direction.values()])
    assert slope == pytest.approx((at(1e-8)[0] - at(-1e-8)[0]) / 2e-8, rel=2e-3)


def test_the_cases_cover_inactive_active_and_yielding_rows():
    law, weights, draw = prepare("relaxed and braking")
    samples = roll_out(law, weights, draw, True, np.zeros(law.mission.ticks, dtype=int)).samples
    assert {0, 1, 2} <= set((samples.basis >= 0).sum(axis=0))
    assert samples.yielded.any()


def test_exponential_robustness_is_the_papers_and_is_tame_at_zero():
    values = torch.tensor([[1.0, 2.0], [-1.0, 1.0], [0.0, 3.0]], dtype=torch.float64, requires_grad=True)
    result = conjunction(values, 0.5)
    expected = [0.5 + 0.25 * (1 + 2 - np.exp(-1)), -0.5 + 0.25 * (-1 - np.exp(-2)), 0]
    assert result.tolist() == pytest.approx(expected)
    assert torch.autograd.grad(result.sum(), values)[0].abs().max() < 2
