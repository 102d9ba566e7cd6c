"""A rule holds whenever the robot is driven, and a formula that cannot mean what it says gets a warning."""

import numpy as np
import pytest

from feasibn_ros import Controller
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.documents.fields import Field
from feasibn_ros.mission.reader import read_mission
from feasibn_ros.mission.verdict import RunningVerdict
from feasibn_ros.stl.robustness import score

import plant
from support import UNICYCLE, circle, feasibn, mission_of, untrained_policy

REGIONS = {"goal": circle(4, 0, 0.4), "wall": circle(2, 0, 0.6), "zone": circle(4, 0, 0.6), "post": circle(0, 1, 0.3)}
SITE = {"robot": UNICYCLE, "regions": REGIONS, "disturbance": {"delay": 0.1}}


def longest_stay(motion, region):
    inside = plant.depth(REGIONS[region], motion.x) > -UNICYCLE["radius"]
    edges = np.flatnonzero(np.diff(np.r_[0, inside, 0]))
    return np.diff(edges)[::2].max(initial=0) * motion.times[1]


@pytest.mark.parametrize(
    ("rules", "meant"),
    [
        ("not wall", "G[0,20] not wall"),
        ("G[5,9] not zone", "G[5,9] not zone"),
        ("zone -> F[0,5] not zone", "G[0,20] (zone -> F[0,5] not zone)"),
        ("G (not wall and (zone -> F[0,30] not zone))", "G[0,50] not wall and G[0,20] (zone -> F[0,30] not zone)"),
        ("G (zone -> G[0,2] v <= 0.3)", "G[0,22] (zone -> v <= 0.3) and G[0,20] (zone -> G[0,2] v <= 0.3)"),
    ],
)
def test_a_rule_covers_the_whole_mission(rules, meant, caplog):
    read = mission_of(SITE | {"spec": "F[0,20] goal", "rules": rules})
    assert read.formula == mission_of(SITE | {"spec": f"F[0,20] goal and {meant}"}).formula
    assert not caplog.text


def test_an_open_g_of_the_spec_is_cut_short_only_for_what_could_not_yet_be_broken():
    read = mission_of(SITE | {"spec": "F[0,20] goal and G (not wall and F[0,4] post)"})
    assert str(read.formula) == "F[0,20] goal and G[0,20] not wall and G[0,16] F[0,4] post"


@pytest.mark.parametrize(
    ("keys", "proposal"),
    [
        ({"spec": "G F[0,20] post"}, "G[0,200] (F[0,20] post)"),
        ({"spec": "F[0,20] goal and G (zone -> F[0,30] not zone)"}, "only from 0 to 0 s"),
        ({"spec": "F[0,20] goal and (zone -> F[0,5] not zone)"}, "under a G"),
        ({"spec": "F[0,20] goal and v <= 0.3"}, "'v <= 0.3' is read at t = 0 alone"),
        ({"spec": "F[0,20] goal", "rules": "G zone -> v <= 0.3"}, "write 'G (zone -> ...)'"),
        ({"spec": "F[0,20] goal", "rules": "F[0,9] post"}, "write 'G (F[0,9] post)'"),
    ],
)
def test_what_the_writer_cannot_have_meant_gets_a_warning_that_says_what_to_write(keys, proposal, caplog):
    mission_of(SITE | keys)
    assert proposal in caplog.text


@pytest.mark.parametrize("spec", ["F[0,12] goal", "F[11,12] goal"])
def test_the_wall_is_kept_and_the_zone_is_left_however_late_it_is_entered(spec):
    document = SITE | {"spec": spec, "rules": "not wall and (zone -> F[0,6] not zone)"}
    motion = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0], seconds=22)
    assert plant.depth(REGIONS["goal"], motion.x).max() > 0
    assert plant.depth(REGIONS["wall"], motion.x).max() < -UNICYCLE["radius"]
    assert longest_stay(motion, "zone") < 6
    assert motion.steps[-1].verdict == "satisfied"


def test_new_goals_do_not_put_off_what_a_rule_is_owed():
    document = SITE | {"rules": "zone -> F[0,8] not zone"}
    specs, controller = dict.fromkeys(range(0, 120, 30), "F[0,12] G[0,3] goal"), Controller.for_mission(document)
    reset = controller.reset
    controller.reset = lambda x, spec: reset(x + np.array([0, 0.04, 0, 0]), spec)  # as a localiser corrects
    motion = plant.run(controller, document, [2.8, 0, 0, 0], seconds=12, specs=specs)
    assert 3 < longest_stay(motion, "zone") < 8


def test_a_policy_that_was_trained_with_no_time_for_a_last_response_keeps_its_horizon(tmp_path):
    document = SITE | {"spec": "F[0,9] post", "rules": "G (zone -> F[0,3] not zone)"}
    mission = read_mission(Field.of(document, "test"), "test", None, extends=False)
    policy = untrained_policy(mission, verify_runs=1)
    policy.save(tmp_path / "policy.npz")
    assert Policy.load(tmp_path / "policy.npz").mission.formula == mission.formula
    assert (mission.horizon, mission_of(document).horizon) == (9, 12)


@pytest.mark.parametrize(
    ("spec", "verdict"),
    [
        ("F[1.05,1.05] x >= 0.9", "satisfied"),
        ("F[1.02,1.08] x >= 1.06", "violated"),
        ("G[1.02,1.08] x <= 1.2", "satisfied"),
        ("G[1.02,1.08] x <= 1.04", "violated"),
        ("x <= 1.2 U[1.05,1.05] x >= 0.9", "satisfied"),
        ("x <= 0.5 U[1.05,1.05] x >= 0.9", "violated"),
        ("not (x >= 0.5 U[1.05,1.05] x >= 0.9)", "satisfied"),
        ("F[0,1] G[0.53,0.57] x >= 1.45", "satisfied"),
        ("F[0,1] G[0.53,0.57] x >= 1.55", "violated"),
    ],
)
def test_a_window_between_two_ticks_must_hold_at_both_in_a_verdict_and_in_a_score(spec, verdict):
    mission, times = mission_of({"robot": UNICYCLE, "spec": spec}), np.arange(20) / 10
    x, running = np.outer([1, 0, 0, 0], times), RunningVerdict(mission)
    for t, state in zip(times, x.T, strict=True):
        running.observe(t, state)
    assert (
        running.verdict == score(mission.formula, times, mission.signals(x, times), mission.bridge).verdict == verdict
    )


def test_the_score_command_reads_such_a_window_unless_the_samples_are_far_apart(tmp_path):
    (tmp_path / "m.yaml").write_text("robot: {preset: jackal}\nspec: F[1.05,1.05] x >= 0.4")
    for step, verdict in ((0.1, "satisfied"), (0.5, "undecided")):
        (tmp_path / "run.csv").write_text("t,x\n" + "".join(f"{t:g},{t:g}\n" for t in np.arange(0, 3, step)))
        assert feasibn("score", "m.yaml", "run.csv", "--json", cwd=tmp_path).json["verdict"] == verdict


@pytest.mark.parametrize("side", [1, -1])
def test_a_heading_that_comes_wrapped_is_counted_on_in_the_status_as_in_the_verdict(side):
    limit = f"theta {'<=' if side > 0 else '>='} {3.3 * side}"
    document = {"robot": UNICYCLE, "regions": {"goal": circle(-2, -2 * side, 0.4)}, "start": {"theta": 2.8 * side}}
    controller = Controller.for_mission(document | {"spec": f"F[0,8] goal and G {limit}"})
    controller.reset(x := np.array([0, 0, 2.8 * side, 0]))
    for tick in range(60):
        wrapped = [*x[:2], (x[2] + np.pi) % (2 * np.pi) - np.pi, x[3]]
        step = controller.step(wrapped, tick / 10)
        x = x + 0.1 * plant.RATES["unicycle"](x, step.u)
        assert side * x[2] < 3.3
    assert step.status != "ok"


def test_a_rule_holds_while_the_robot_drives_on_to_answer_another():
    regions = {"zone": circle(0, 0, 0.5), "door": circle(2, 0, 0.5), "post": circle(4, 0, 0.4)}
    rules = "(zone -> F[0,15] post) and (door -> G[0.5,2] v <= 0.3)"
    read = mission_of({"robot": UNICYCLE, "regions": regions, "spec": "F[0,2] zone", "rules": rules})
    assert "G[0,15] (not door or" in str(read.formula)


def test_a_rule_that_is_triggered_after_the_spec_has_ended_is_still_watched():
    """A cart comes to the robot's goal from 6.5 s on, and calls for what the robot cannot do."""
    regions = REGIONS | {"cart": circle(0, 9, 2, path=[[6.5, 0, 0], [7, 0, -8]])}
    document = SITE | {"regions": regions, "spec": "F[0,6] post", "rules": "cart -> G[0.5,3] x <= -5"}
    steps = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0]).steps
    assert {str(it.status) for it in steps[:65]} == {"ok"}
    assert (steps[80].status, "was not certainly kept" in steps[80].reason) == ("relaxed", True)


def test_a_limit_on_the_heading_counts_on_into_a_new_mission():
    regions = {"a": circle(-3, -1, 0.3), "b": circle(1, -3, 0.3)}
    document = SITE | {"regions": regions, "rules": "theta <= 4"}
    specs = {0: "F[0,20] a", 15: "F[0,20] b"}
    motion = plant.run(Controller.for_mission(document), document, [0, 0, 3, 0], seconds=5, specs=specs)
    assert motion.began == 1.5
    assert np.pi < motion.x[2].max() < 4
