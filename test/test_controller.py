import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from feasibn_ros import Controller, InputError, UnsafeStart
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.evaluation.outcomes import judge, success_lower_bound
from feasibn_ros.evaluation.recording import record
from feasibn_ros.learning.reference import solve_with_qpth
from feasibn_ros.simulation.simulate import Draw, between_ticks
from feasibn_ros.stl.formula import InRegion
from feasibn_ros.stl.robustness import score

import plant
from support import ERRAND, HOLONOMIC, NEAR_ORIGIN, ROOT, box, circle, drive, trained, untrained_policy

START = [0, 0, np.pi, 0]


def robustness(policy, times, x):
    return score(policy.mission.formula, times, policy.mission.signals(x, times)).robustness


def ring(x, y, radius):
    angles = np.linspace(0, 2 * np.pi, 40)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


@pytest.mark.parametrize("name", ["unicycle", "double_integrator", "turtlebot3"])
def test_bundled_policies_meet_their_missions_and_are_never_overstated(name):
    policy = Policy.load(name)
    mission, start = policy.mission, policy.mission.start[1]
    times, x, steps = drive(policy, start, overtime=2.5, substeps=40)
    calm = Draw(start[:, None], np.zeros((mission.ticks, 4, 1)), np.ones((2, 1)))
    reported, true = judge(policy.law, policy.weights, calm).robustness[0], robustness(policy, times, x)
    assert policy.verified
    assert 0.9 * true < reported <= true
    assert [step.status for step in steps[mission.ticks - 1 : mission.ticks + 1]] == ["ok", "done"]
    assert np.linalg.norm(x[:2, -1] - x[:2, -20]) < 1e-3


@pytest.mark.parametrize("name", ["jerk_robot", "point_mass"])
def test_the_custom_model_examples_train_and_run(name, tmp_path):
    trained(ROOT / "examples" / f"{name}.yaml", iterations=20).save(tmp_path / "policy.npz")
    policy = Policy.load(tmp_path / "policy.npz")
    assert policy.verified
    assert robustness(policy, *drive(policy, policy.mission.start[0])[:2]) > 0.5


def test_the_inputs_are_those_of_the_torch_model_and_memory_is_reset():
    policy = trained("double_integrator", memory=True, learn_q=True, iterations=5)
    _, x, steps = drive(policy, [0, 1, 0, 0], substeps=1)
    weights = {name: torch.tensor(it) for name, it in policy.weights.items()}
    model, controller = Run(policy.law, weights, torch.tensor(x[:, :1]), solve_with_qpth), Controller(policy)
    controller.reset([1, 1, 0, 0])
    controller.step([1, 1, 0, 0], 0)
    controller.reset(x[:, 0])
    for tick, step in enumerate(steps):
        assert model.step(torch.tensor(x[:, tick : tick + 1]), tick / 10).u[:, 0].numpy() == pytest.approx(
            step.u, abs=1e-4
        )
        assert np.array_equal(controller.step(x[:, tick], tick * 0.1).u, step.u)


def test_it_needs_numpy_alone():
    blocked = ("torch", "rclpy", "scipy", "yaml", "PIL", "sympy", "matplotlib")
    script = f"""
import sys; sys.modules.update(dict.fromkeys({blocked}))
import feasibn_ros.deployment.supervisor
from feasibn_ros import Controller
controller = Controller.load("turtlebot3")
controller.reset([0, 0, 0, 0])
print(controller.step([0, 0, 0, 0], 0, obstacles=[[1, 0.1]]).status)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "ok\n"


@given(st.lists(st.floats(), min_size=4, max_size=4), st.floats(0, 100))
def test_the_input_is_always_finite_and_within_its_limits(errand, x, t):
    controller = Controller.load(errand)
    controller.reset(START)
    step = controller.step(x, t, obstacles=[[-1, 0], [np.nan, 0]])
    assert (np.abs(step.u) <= [2.5, 1]).all()
    assert np.isfinite(x).all() or step.status == "fault"


def test_a_fault_brakes_to_rest_and_the_next_good_state_is_served(errand):
    controller = Controller.load(errand)
    controller.reset(START)
    sent = [controller.step([-0.2, 0, np.pi, 0.5], 1.0).u]
    sent += [controller.step([np.nan] * 4, 1.1 + tick / 10).u for tick in range(20)]
    assert sent[1][1] == -1
    assert 0.5 + 0.1 * np.sum(sent, axis=0)[1] == pytest.approx(0, abs=1e-3)
    assert controller.step([-0.4, 0, np.pi, 0], 3.1).status in ("ok", "relaxed")


def test_wrong_calls_get_clear_errors(errand):
    controller = Controller.load(errand)
    with pytest.raises(InputError, match=r"call reset\(x0\) before"):
        controller.step(START, 0)
    with pytest.raises(InputError, match=r"4 numbers \(x, y, theta, v\), not of shape \(3,\)"):
        controller.reset([0, 0, 0])
    with pytest.raises(UnsafeStart, match="'not crate' must hold from the outset"):
        controller.reset([-2, 1.4, 0, 0])
    with pytest.raises(UnsafeStart, match="too fast to keep 'not crate'"):
        controller.reset([-2, 0.85, np.pi / 2, 0.8])
    controller.reset(START)
    with pytest.raises(InputError, match=r"\(n, 2\) array"):
        controller.step(START, 0, obstacles=[1, 2, 3])
    with pytest.raises(InputError, match="cannot be nan"):
        controller.step(START, np.nan)


def test_braking_is_reported_when_no_input_is_safe(errand):
    controller = Controller.load(errand)
    controller.reset(START)
    step = controller.step([-2, 0.95, np.pi / 2, 0.8], 1.0)
    assert (step.status, step.u[1]) == ("braking", pytest.approx(-1))


@pytest.mark.parametrize("obstacle", [circle(6, 0, 0.025), box(6, 6.01, -3, 3)], ids=["5 cm post", "1 cm wall"])
def test_the_barrier_alone_stops_a_blind_refnet_at_2_m_per_s(obstacle):
    robot = {"preset": "jackal", "radius": 0}
    source = {
        "robot": robot,
        "start": NEAR_ORIGIN,
        "regions": {"g": circle(12, 0, 1), "o": obstacle},
        "disturbance": {"delay": 0.1},
    }
    policy = untrained_policy(source | {"spec": "F[0,20] g and G not o"}, warm_start=False)
    policy.weights["ref.2.weight"][:], policy.weights["ref.2.bias"][:] = 0, [[0], [1]]  # full ahead
    calm = Draw(np.zeros((4, 1)), np.zeros((policy.mission.ticks, 4, 1)), np.ones((2, 1)))
    recording = record(policy, calm)  # of the law alone, with no stop check behind it
    x = between_ticks(policy.mission, recording.x[:, :1], recording.u, calm.gains, 50)[:, 0]
    assert x[3].max() > 1.9
    assert 0 < -plant.depth(obstacle, x).max() < 0.2
    controller = Controller(policy)
    controller.reset(recording.x[:, 0, 0])
    for tick, state in enumerate(recording.x[:, 0, :-1].T):
        controller.step(state, tick * controller.dt)
    assert controller.executive.shield.overruled < 5, "in a controller too, the rows leave the stop check little to do"


def test_the_wheels_keep_their_limit():
    policy = Policy.load("turtlebot3")
    _, x, steps = drive(policy, [0.1, 0.1, -2.5, 0], substeps=1)
    omega = np.abs([0] + [step.u[0] for step in steps[:-1]])  # each acts a tick later
    assert 0.2 < (np.maximum(np.abs(x[3, :-1]), np.abs(x[3, 1:])) + 0.08 * omega).max() <= 0.22 + 1e-6


@pytest.mark.parametrize("offset", [0, 0.1, -0.2])
def test_it_goes_round_an_unmapped_bin(errand, offset):
    policy = Policy.load(errand)
    times, x, _ = drive(policy, START, lambda *_: ring(-1.4, offset, 0.2))
    assert np.hypot(x[0] + 1.4, x[1] - offset).min() > 0.2 + 0.15
    assert robustness(policy, times, x) > 0


def test_it_waits_where_the_way_is_blocked_and_goes_on_when_it_clears():
    policy, fence = (
        untrained_policy(ERRAND | {"spec": "F[0,20] goal and G not crate"}),
        np.linspace([-1.5, -8], [-1.5, 8], 500),
    )
    times, x, steps = drive(policy, START, lambda t, _: fence if t < 10 else None)
    assert x[0, times < 10].min() > -1.5 + 0.15
    assert abs(x[3, 990]) < 0.02
    assert steps[90].status == "relaxed"
    assert robustness(policy, times, x) > 0


def test_leaving_a_region_never_outranks_a_sensed_wall():
    policy = untrained_policy(
        HOLONOMIC
        | {"regions": {"bay": circle(0, 0, 2), "goal": circle(4, 0, 0.5)}, "spec": "G[5,8] not bay and F[0,8] goal"}
    )
    x = drive(
        policy, [0, 0, 0, 0], lambda *_: np.vstack([ring(0, 0, 1.2), ring(0, 0, 1.2) @ [[0.997, 0.08], [-0.08, 0.997]]])
    )[1]
    assert np.hypot(*x[:2]).max() < 1.2 - 0.1


def test_a_door_stays_shut_if_its_key_is_never_reached():
    regions = {"key": circle(0, 2, 0.4), "door": box(2, 2.5, -1, 3), "goal": circle(2.25, 1, 0.2)}
    policy = untrained_policy(HOLONOMIC | {"regions": regions, "spec": "not door U[0,6] key and F[0,14] goal"})
    times, x, steps = drive(policy, [0, 0, 0, 0], lambda *_: ring(0, 2, 0.6))
    assert policy.mission.predicates.value(InRegion("door", inside=False), x, times).min() > 0
    assert steps[-1].status == "relaxed"


def test_a_unicycle_that_starts_ahead_of_its_route_does_not_turn_back():
    assert untrained_policy("unicycle", verify_runs=3000).verification["robustness_min"] > 0.9


def test_the_bound_is_clopper_and_pearsons():
    assert success_lower_bound(3000, 3000) == pytest.approx(0.05 ** (1 / 3000))
    assert (success_lower_bound(0, 10), success_lower_bound(9, 10)) == (0, pytest.approx(0.6058, abs=1e-4))
