import numpy as np
import pytest

from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.tracker.barriers import HEIGHT
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.evaluation.outcomes import EVALUATION, evaluate, stream

from support import HOLONOMIC, SHARED, drive, needs_shared, trained, untrained_policy


def test_training_wins_what_the_route_alone_does_not():
    before, after = (
        untrained_policy("tight_limits").verification,
        trained("tight_limits", iterations=None, verify_runs=1000),
    )
    assert before["robustness_mean"] < 0.5
    assert before["all_ok_rate"] < 0.5
    result = evaluate(after.law, after.weights, 1000, stream(EVALUATION, 0)).summary(after.mission)
    assert result["successes"] == 1000
    assert result["robustness_mean"] > 0.7
    assert result["all_ok_rate"] >= 0.99


@pytest.mark.parametrize("seed", range(2))
def test_the_papers_recipe_meets_the_round_trip(seed):
    before, after = (trained("round_trip", seed=seed, recipe="paper", iterations=count) for count in (0, 40))
    assert before.verification["success_rate"] == 0
    assert after.verification["success_rate"] == 1


def test_a_cold_start_learns():
    before, after = (trained("double_integrator", warm_start=False, iterations=count) for count in (0, 100))
    assert after.verification["robustness_mean"] > before.verification["robustness_mean"] + 0.5
    assert after.verification["success_rate"] > 0.9


def test_a_cold_start_loosens_the_goals_and_no_obstacle():
    before, after = (
        trained("double_integrator", warm_start=False, iterations=count, learning_rate=1e-8) for count in (0, 1)
    )
    (tight,), (loose,) = (Run(it.law, it.weights, it.mission.middle[:, None]).settings for it in (before, after))
    is_obstacle = before.law.families[0].safety
    assert loose[..., is_obstacle] == pytest.approx(tight[..., is_obstacle], abs=1e-4)
    assert (loose[HEIGHT][:, ~is_obstacle] > 2 * tight[HEIGHT][:, ~is_obstacle]).all()


def test_the_room_that_is_trained_on_is_that_of_a_linear_program():
    from scipy.optimize import linprog

    torch = pytest.importorskip("torch")
    from feasibn_ros.learning import room

    policy = untrained_policy("tight_limits", warm_start=False)
    law, weights = policy.law, {name: torch.tensor(it) for name, it in policy.weights.items()}
    pushed = [room.PushedStates(law, policy.weights, np.random.default_rng(0)) for _ in range(3)]
    ours, ((rows,), _) = pushed[0].loss(weights, True) - pushed[1].loss(weights, False), pushed[2]._rows(weights)
    bounds = [*law.mission.robot.input_limits.T, (None, None)]
    exact = [
        -linprog([0, 0, -1], np.c_[-gain, np.ones(len(offset))], offset, bounds=bounds).fun
        for gain, offset in zip(rows.gain.permute(1, 2, 0).numpy(), rows.offset.numpy(), strict=True)
    ]
    lack = np.log1p(np.maximum(0.2 - np.array(exact), 0)).mean()
    assert 0.05 < lack <= ours.item() < lack + 0.02


@needs_shared
def test_a_real_map_under_disturbance():
    result = trained(SHARED / "missions/turtlebot3_world.yaml", iterations=5, verify_runs=300).verification
    assert (result["successes"], result["collisions"]) == (300, 0)
    assert result["robustness_mean"] > 0.8 * 0.22


def test_one_seed_gives_one_result():
    first, again, other = (trained(HOLONOMIC, seed=seed, iterations=5) for seed in (3, 3, 4))
    assert first.training["iterations"] == 5
    assert first.training["history"] == again.training["history"] != other.training["history"]
    assert all(np.array_equal(first.weights[name], again.weights[name]) for name in first.weights)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_policy_that_runs(method, tmp_path):
    trained(HOLONOMIC, method, iterations=3).save(tmp_path / "policy.npz")
    policy = Policy.load(tmp_path / "policy.npz")
    networks = {name.split(".")[0].rstrip("0") for name in policy.weights}
    assert networks == {"fcnet": {"ref"}, "hocbf": {"init"}, "bn-fixedp": {"init", "ref"}}.get(
        method, {"init", "ref", "multipliers"}
    )
    assert drive(policy, [0, 0, 0, 0])[1][0, -1] > 0.5


def test_a_failure_names_the_part_the_starts_and_a_remedy():
    policy = untrained_policy(
        HOLONOMIC | {"start": {"x": [-0.1, 0.1], "vx": [-2, 0]}, "spec": "F[0,3.2] goal and G not post"}
    )
    assert 0 < policy.verification["success_rate"] < 1
    (finding,) = policy.verification["diagnosis"]
    assert finding.startswith("'F[0,3.2] goal' fails in")
    assert "from starts with vx in [-" in finding
    assert "Widen its window" in finding
