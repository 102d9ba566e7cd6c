"""`ok` means safe, and `braking` brakes. True motion comes from a plant that shares no code with the controller."""

from dataclasses import replace

import numpy as np
import pytest

from feasibn_ros import Constraint, Controller, ImpossibleMission, UnsafeStart
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.perception.estimate import RISK, Estimator
from feasibn_ros.planning.planner import propose
from feasibn_ros.simulation.simulate import Draw

import plant
import surprises
import trials
from support import ERRAND, HOLONOMIC, NOISY, box, circle, drive, mission_of, untrained_policy

KINDS = {
    "no training": None,
    "the route's tracker": {},
    "arbitrary weights": {"scrambled": True},
    "the paper's recipe": {"recipe": "paper", "scrambled": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_that_is_ok_throughout_meets_its_formula_and_none_touches_what_stands(kind):
    results = []
    for seed in range(4):
        seed += 5 * list(KINDS).index(kind)
        case = trials.draw_case(seed, tight=seed % 3 == 2)
        policy = KINDS[kind] is not None and trials.draw_policy(case, seed, **KINDS[kind])
        if policy is not None:
            results += [trials.attempt(case, policy, 10 * seed + run, hard=run > 0) for run in range(3)]
    assert not [it for it in results if it.all_ok and not it.met]
    assert not [it for it in results if it.kept_margin and it.collided]
    assert sum(not it.refused for it in results) >= 5
    # The promise would be empty if good controllers were never ok, or if bad ones never failed.
    telling = [not (it.met or it.refused) if KINDS[kind] else it.all_ok for it in results]
    assert sum(telling) >= 3


THIN_POLE_AMONG_GHOSTS = 49


@pytest.mark.parametrize("seeds", [(0, 3, 17, THIN_POLE_AMONG_GHOSTS), (9, 10, 11, 19, 20)])
def test_no_run_with_drawn_rules_new_goals_and_odd_lasers_is_ok_throughout_and_fails(seeds):
    results = [surprises.attempt(it) for it in seeds]
    assert not [it for it in results if it.collided or (it.all_ok and not it.met)]
    assert any(it.all_ok for it in results), "or the promise would be empty"


def test_the_bundled_unicycle_beside_its_crate():
    policy = Policy.load("unicycle")
    times, x, _ = drive(policy, [1.749, 2.809, -2.814, 0])
    outside = [it for it in policy.mission.signals(x, times).items() if not getattr(it[0], "inside", True)]
    assert min(values.min() for _, values in outside) > 0


def test_inside_an_obstacle_is_never_ok():
    controller = Controller(untrained_policy(HOLONOMIC))
    controller.reset([0, 0, 0, 0])
    step = controller.step([1.5, 0.1, 0, 0], 0.0)
    assert (step.status != "ok", step.safe, "post" in step.reason) == (True, False, True)


def test_a_point_that_stays_abeam_stops_the_robot_and_costs_it_no_wall():
    policy = Policy.load("turtlebot3")

    def cable(t, x):
        return [x[:2] + 0.1 * np.array([-np.sin(x[2]), np.cos(x[2])])] if t > 4 else None

    times, x, steps = drive(policy, [0, 0, 0, 0], cable)
    assert (steps[45].status, steps[45].safe) == ("braking", False)
    assert np.abs(x[3, times > 5]).max() < 0.01 < x[3].max()
    assert not policy.mission.regions["walls"].shape.contains(x[:2]).any()


def test_an_untils_guard_lasts_until_its_goal_is_reached():
    robot = {"model": "double_integrator", "limits": {"ax": 1, "ay": 1}}
    regions = {"door": box(1.8, 2.2, -1, 1), "key": circle(4, 0, 0.5)}
    document = {"robot": robot, "regions": regions, "spec": "not door U[0,40] key"}
    motion = plant.run(
        Controller(untrained_policy(document, "hocbf", warm_start=False, verify_runs=1)), document, [0, 0, 0, 0]
    )
    reached = np.logical_or.accumulate(plant.holds("key", document, motion))
    assert plant.holds(("not", "door"), document, motion)[~reached].all()
    assert reached[-1] or motion.statuses != {"ok"}


@pytest.mark.parametrize("seed", range(3))
def test_a_gap_narrower_than_the_margin_is_not_forced(seed):
    regions = {"north": box(0.6, 1, 0.15, 0.8), "south": box(0.6, 1, -0.8, -0.15), "goal": circle(1.6, 0, 0.25)}
    document = {"robot": {"preset": "turtlebot3_burger", "radius": 0.125}, "regions": regions, "disturbance": NOISY}
    document |= {"spec": "F[0,30] goal and G not (north or south)"}
    motion = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0], seed, early=True)
    assert plant.holds(
        ("and", ("F", 0, 30, "goal"), ("G", 0, 30, ("and", ("not", "north"), ("not", "south")))), document, motion
    )[0]
    assert np.abs(motion.x[1]).max() > 0.8, "it goes round"


def test_the_estimates_bound_holds_for_whole_runs_and_is_tighter_than_the_noises():
    mission, rng = mission_of(ERRAND | {"disturbance": NOISY, "spec": "F[0,50] goal"}), np.random.default_rng(0)
    draw = Draw.random(mission, 400, rng)
    x, sent = draw.starts, [np.zeros((2, 400))] * (mission.robot.delay.count + 1)
    estimator, escaped = Estimator(mission.robot, x + draw.noise[0], mission.ticks), np.zeros(400, dtype=bool)
    for tick in range(1, mission.ticks):
        sent = [*sent[1:], np.array([[np.sin(tick / 9)], [0.3 * np.sin(tick / 13)]]) + 0 * sent[0]]
        x = mission.robot.delay.advance(x, [draw.gains * it for it in sent], mission.dt)
        belief = estimator.update(x + draw.noise[tick], sent, mission.dt)
        escaped |= np.hypot(*(belief.x - x)[:2]) > belief.position_error
    assert escaped.mean() <= RISK
    assert belief.position_error.mean() < estimator.sigmas * NOISY["position_noise"]


def test_done_does_not_hide_a_tick_that_brakes():
    controller = Controller(untrained_policy(HOLONOMIC))
    controller.reset([0, 0, 0, 0])
    step = controller.step([0.9, 0.1, 2, 0], controller.horizon)
    assert (step.status, step.safe) == ("done", False)


def test_a_strong_gain_is_not_called_impossible_by_proof():
    robot = {"model": "single_integrator", "limits": {"vx": 1, "vy": 1}}
    document = {"robot": robot, "regions": {"goal": circle(7, 0, 0.5)}, "spec": "F[0,4] goal"}
    with pytest.raises(ImpossibleMission, match="too far"):
        propose(mission_of(document))
    try:
        propose(mission_of(document | {"disturbance": {"input_gain": [1.9, 2.0]}}))
    except ImpossibleMission as error:
        assert "too far" not in str(error)  # noqa: PT017


def test_one_run_verifies_nothing():
    assert not untrained_policy(HOLONOMIC, verify_runs=1).verified
    assert untrained_policy(HOLONOMIC, verify_runs=100).verified


def test_an_infinite_qp_result_is_a_fault():
    policy = untrained_policy(ERRAND)
    weights = {name: it + 1e308 * name.startswith("ref") for name, it in policy.weights.items()}
    controller = Controller(replace(policy, weights=weights))
    controller.reset([0, 0, 3.1, 0])
    step = controller.step([0, 0, 3.1, 0], 0.0)
    assert (step.status, step.safe, step.u.tolist()) == ("fault", False, [0, 0])


def test_it_flees_a_region_that_comes_for_it_while_it_waits():
    regions = {"goal": circle(0, 0, 0.5), "cart": circle(-4, 0, 0.4, path=[[0, 0, 0], [16, 8, 0]])}
    document = {"robot": HOLONOMIC["robot"], "regions": regions, "spec": "F[14,16] goal and G not cart"}
    motion = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0])
    assert plant.holds(("and", ("F", 14, 16, "goal"), ("G", 0, 16, ("not", "cart"))), document, motion)[0]


def test_a_start_that_cannot_stop_is_refused():
    with pytest.raises(UnsafeStart, match="too fast"):
        Controller.for_mission(HOLONOMIC).reset([0.9, 0.1, 2, 0])


def test_a_constraint_of_the_users_own_is_kept_and_named():
    class Fence(Constraint):
        name = "the fence"

        def gaps(self, x, times):
            return x[0] + 1.5

    controller = Controller.for_mission(ERRAND)
    controller.add_constraint(Fence())
    motion = plant.run(controller, ERRAND, [0, 0, 3.1, 0])
    assert -1.5 < motion.x[0].min() < -0.5
    assert "the fence is close by" in next(it.reason for it in motion.steps if it.status == "relaxed")
    assert "the fence" in controller.step([-1.4, 0, 3.1, 0.8], 9.0).reason


def test_a_constraint_of_the_users_own_that_comes_head_on_is_fled():
    class Cart(Constraint):
        def gaps(self, x, times):
            return np.hypot(x[0] - 3 + 0.2 * times, x[1] - 0.05) - 0.2 - 0.175

    document = {"robot": {"preset": "turtlebot4"}, "regions": {"goal": circle(3, 0, 0.3)}, "spec": "F[0,20] goal"}
    controller = Controller.for_mission(document)
    controller.add_constraint(Cart())
    motion = plant.run(controller, document, [0, 0, 0, 0], seconds=15)
    assert Cart().gaps(motion.x, motion.times).min() > 0
