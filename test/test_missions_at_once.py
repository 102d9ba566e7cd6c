"""`Controller.for_mission`: any mission, from any state, with no training."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from feasibn_ros import Controller, ImpossibleMission, InputError, Scan
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.evaluation.outcomes import evaluate
from feasibn_ros.perception.scene import Scene
from feasibn_ros.safety.constraint import rows_reach
from feasibn_ros.safety.keep_out import Mapped
from feasibn_ros.stl.formula import InRegion

import plant
from support import POINT, UNICYCLE, box, circle, feasibn, mission_of, without

MILD = {"delay": 0.1, "lag": 0.1, "position_noise": 0.005, "speed_noise": 0.01, "input_gain": [0.9, 1.1]}
REGIONS = {"back": box(1, 1.2, -1, 1), "left": box(-0.6, 1.2, 0.8, 1), "right": box(-0.6, 1.2, -1, -0.8)}
CLEAR = ("and", *(("not", it) for it in REGIONS))
SITE = {
    "robot": UNICYCLE,
    "regions": REGIONS | {"dock": circle(3, 0, 0.3)},
    "rules": "G not (back or left or right)",
    "disturbance": MILD,
}
MISSION = SITE | {"spec": "F[0,60] dock"}


@pytest.mark.parametrize(
    "start",
    [[0.3, 0, 0, 0], [-2, 0, 3, 0.8], [3, 0, 1, 0], [0.83, 0, 0, 0]],
    ids=["a dead end", "rolling away", "in the goal", "docked at a wall"],
)
def test_from_any_state_it_goes_early_and_says_when_it_has_finished(start):
    motion = plant.run(Controller.for_mission(MISSION), MISSION, start, early=True)
    assert plant.holds(("and", ("F", 0, 25, "dock"), ("G", 0, 60, CLEAR)), MISSION, motion)[0]
    assert (motion.steps[-1].finished, motion.steps[-1].slack) == (True, np.inf)
    assert motion.steps[0].slack > 35
    assert abs(motion.x[3, -1]) < 0.05


def test_the_verdict_and_the_spare_time_follow_the_run():
    document = SITE | {"spec": "F[0,8] dock"}
    motion = plant.run(Controller.for_mission(document), document, [5, 0, 3.1, 0], seconds=8.1)
    arrival = motion.times[plant.holds("dock", document, motion).argmax()]
    assert motion.steps[0].slack == pytest.approx(8 - arrival, abs=0.7)
    assert (motion.steps[0].verdict, motion.steps[-1].verdict) == ("undecided", "satisfied")
    assert motion.x[3].max() > 0.75


def test_a_site_takes_missions_and_a_refused_one_leaves_the_running_one():
    controller, x = Controller.for_mission(SITE), [5, 0, 3.1, 0]
    controller.reset(x)
    assert controller.step(x, 0).finished, "with no spec, it stands by"
    controller.reset(x, "F[0,20] bay", {"bay": circle(5, 3, 0.3)})
    with pytest.raises(ImpossibleMission, match="'dock' is too far"):
        controller.reset(x, "F[0,1] dock")
    with pytest.raises(InputError, match="Did you mean 'dock'"):
        controller.reset(x, "F[0,9] dok")
    with pytest.raises(InputError, match="rules speak of this region"):
        controller.reset(x, "F[0,9] dock", {"back": circle(9, 9, 1)})
    assert (controller.horizon, controller.step(x, 0.0).status) == (20, "ok")


def test_the_same_calls_give_the_same_inputs():
    document = MISSION | {"robot": UNICYCLE | {"laser": {}}}
    first, second = (
        plant.run(
            Controller.for_mission(document), document, [6, 0, 3.1, 0], solid=lambda _: [circle(4.5, 0, 0.4)], seconds=4
        )
        for _ in range(2)
    )
    assert np.array_equal(first.x, second.x)


def test_the_turn_rate_keeps_to_alpha_from_the_one_given():
    robot = UNICYCLE | {"limits": UNICYCLE["limits"] | {"alpha": 1.5}}
    controller = Controller.for_mission(MISSION | {"robot": robot})
    motion = plant.run(controller, MISSION, [0.3, 0, 0, 0], truth={"alpha": 1.5}, early=True)
    assert np.abs(np.diff([0, *(it.u[0] for it in motion.steps)])).max() <= 0.15 + 1e-9
    assert plant.holds(("and", ("F", 0, 30, "dock"), ("G", 0, 60, CLEAR)), MISSION, motion)[0]
    controller.reset([5, 0, 3.1, 0], turn_rate=1.0)
    assert controller.step([5, 0, 3.1, 0], 0.0).u[0] >= 0.85 - 1e-9


@pytest.mark.parametrize("robot", [POINT, {"model": "single_integrator", "radius": 0.1, "limits": {"vx": 1, "vy": 1}}])
def test_other_models(robot):
    document = MISSION | {"robot": robot}
    motion = plant.run(Controller.for_mission(document), document, [0.3, 0, 0, 0][: len(robot["limits"])], early=True)
    assert plant.holds(("and", ("F", 0, 20, "dock"), ("G", 0, 60, CLEAR)), document, motion)[0]


@pytest.mark.parametrize("robot", [UNICYCLE, POINT, {"model": "single_integrator", "limits": {"vx": 1, "vy": 1}}])
def test_no_input_breaks_the_row_of_an_obstacle_that_is_left_out(robot):
    mission = mission_of({"robot": robot, "regions": {"post": circle(0, 0, 0.3)}, "spec": "G[0,9] not post"})
    rng = np.random.default_rng(0)
    post = Mapped(
        mission.predicates, InRegion("post", False), 0.0, np.inf, Scene(mission.robot, mission.walls, mission.ticks)
    )
    found = set()
    for x in rng.uniform(-1, 1, (600, len(mission.model.states), 1)):
        gain, slack, _ = post.rows(mission.robot, x, 0.0)
        breakable = slack[0, 0] < (np.abs(gain[:, 0]) * mission.robot.input_scale).sum()
        found.add((post.is_beyond(rows_reach(mission.robot, x), x), bool(breakable)))
    assert {(True, False), (False, True)} <= found
    assert (True, True) not in found


def test_it_needs_neither_torch_nor_ros():
    code = "from feasibn_ros import Controller; Controller.for_mission('closed_door').reset([1, 1, 0, 0]); import sys;"
    assert not subprocess.run(
        [sys.executable, "-c", code + "sys.exit(bool({'torch', 'rclpy'} & {*sys.modules}))"]
    ).returncode


def test_evaluate_takes_a_mission():
    result = feasibn("evaluate", "either_or", "--runs", 2, "--json", python=without("torch", "rclpy"))
    assert (result.returncode, result.json["successes"]) == (0, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ranges": [1]}, "ranges must have the shape"),
        ({"origin": [0, np.nan]}, "finite"),
        ({"max_range": 0}, "max_range"),
    ],
)
def test_a_malformed_scan(change, message):
    with pytest.raises(InputError, match=message):
        Scan(**{"origin": [0, 0], "angles": [0, 1], "ranges": [1, 2], "max_range": 5} | change)


@pytest.mark.parametrize("name", ["memory", "learn_q", "paper"])
def test_policies_of_the_first_release_meet_their_missions_as_well_as_they_did(name):
    policy = Policy.load(Path(__file__).parent / "fixtures" / f"{name}.npz")
    found = evaluate(policy.law, policy.weights, 100, np.random.default_rng(0)).summary(policy.mission)
    assert found["successes"] == 100
    assert found["robustness_mean"] > policy.verification["robustness_mean"] - 0.01
