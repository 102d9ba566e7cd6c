"""A world that differs from the mission's, seen through a laser. Whole runs are judged by the original formula."""

from functools import partial

import numpy as np
import pytest
import yaml
from PIL import Image

from feasibn_ros import Controller
from feasibn_ros.evaluation.rehearsals import rehearse
from feasibn_ros.executive.planner import Planner
from feasibn_ros.executive.snapshot import snapshot_of
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.reader import load_mission

import plant
from support import SHARED, box, circle, needs_shared, untrained_policy

ROBOT = {"model": "unicycle", "radius": 0.15, "limits": {"omega": 2, "a": 1.5, "v": [0, 1]}, "laser": {"range": 6}}
MILD = {"delay": 0.1, "position_noise": 0.005, "heading_noise": 0.005, "speed_noise": 0.01, "input_gain": [0.9, 1.1]}
REGIONS = {"a": circle(4, 0, 0.4), "b": circle(0, 0, 0.4), "c": circle(4, 3, 0.4), "zone": box(1.5, 2.5, 1.2, 4)}
SCREEN = box(1.9, 2.1, -1.4, 1.0)
PEN = [box(3, 5, 0.9, 1), box(3, 5, -1, -0.9), box(3, 3.1, -1, 1), box(4.9, 5, -1, 1)]  # round `a`


def run(formula, solid, robot=ROBOT, early=True, truth=None, **keys):
    document = {"robot": robot, "regions": REGIONS, "spec": plant.text(formula), "disturbance": MILD} | keys
    controller = Controller.for_mission(document)
    motion = plant.run(controller, document, [0, 0, 0, 0], solid=solid, early=early, truth=truth)
    for t, x in zip(motion.times[::5], motion.x.T[::5], strict=True):
        assert all(plant.depth(it, x[:, None]) < -robot["radius"] for it in solid(t)), f"a crash at {t} s"
    return motion, bool(plant.holds(formula, document, motion)[0]), snapshot_of(controller)


@pytest.mark.parametrize(
    ("formula", "appears"),
    [
        (("U", 0, 20, ("not", "zone"), "a"), 0.7),
        (("F", 0, 8, ("and", "a", ("F", 0, 16, "b"))), 6),
        (("G", 0, 14, ("and", ("F", 0, 22, "a"), ("F", 0, 22, "b"))), 6),
        (("and", ("F", 0, 7, ("G", 0, 4, "a")), ("F", 12, 26, "b")), 7),
    ],
    ids=["until", "sequence", "patrol", "dwell"],
)
def test_a_replan_in_the_middle_of(formula, appears):
    _, met, snapshot = run(formula, lambda t: [SCREEN] if t > appears else [])
    assert met
    assert 1 < snapshot.plans < 8, "it plans again, and does not dither"


def test_a_fenced_dock_sends_it_to_the_other():
    motion, met, _ = run(("F", 0, 25, ("or", "a", "c")), lambda _: PEN)
    assert met
    assert np.hypot(*(motion.x[:2, -1] - [4, 3])) < 0.4


def test_it_waits_says_which_goal_is_blocked_and_goes_on():
    motion, met, _ = run(("F", 0, 45, "a"), lambda t: PEN if t < 22 else [])
    assert met
    assert motion.steps[215].status == "relaxed"
    assert "the way to 'a' is blocked" in motion.steps[215].reason


@pytest.mark.parametrize(("option", "goes_on"), [("stop", False), ("continue", True)])
def test_a_lost_deadline_is_told_and_the_rest_is_optional(option, goes_on):
    formula = ("and", ("F", 0, 8, "a"), ("F", 9, 30, "c"))
    motion, met, _ = run(formula, lambda _: PEN, on_missed=option)
    assert not met
    assert all(it.status != "ok" and it.slack < 0 for it in motion.steps[81:])
    assert (np.hypot(*(motion.x[:2, -1] - [4, 3])) < 0.4) == goes_on


def test_one_stray_reading_closes_nothing_and_one_lost_return_clears_nothing():
    rng, scans = np.random.default_rng(0), iter(range(10**6))

    def garble(ranges):
        if next(scans) == 5:
            ranges[len(ranges) // 2] = 2.5
        return np.where(rng.uniform(size=len(ranges)) < 0.05, np.inf, ranges)

    _, met, snapshot = run(("F", 0, 10, "a"), lambda _: [box(0, 4, -1.1, -1)], truth={"garble": garble})
    assert (met, snapshot.plans) == (True, 1)
    assert np.diff(np.sort(snapshot.remembered[0])).max() < 0.2, "no gap that the robot would fit through"


def test_stray_returns_at_edges_do_not_jerk_the_steering_and_a_thin_leg_counts():
    """One run's roughness goes by when the leg is first seen, which is luck, so the mean of several is taken."""

    def veil(ranges, rng):
        beyond = np.roll(ranges, -1)
        edge = np.isfinite(ranges + beyond) & (np.abs(np.nan_to_num(beyond, posinf=0) - ranges) > 0.3)
        ranges[edge] += rng.uniform(size=edge.sum()) * (beyond[edge] - ranges[edge])
        return ranges

    things = [box(5, 5.1, -4, 4), box(-1, 5, 2, 2.1), circle(1.5, 0.6, 0.15), circle(2.6, 0.02, 0.015)]
    roughness = []
    for truth in (None, *({"garble": partial(veil, rng=np.random.default_rng(seed))} for seed in range(12))):
        motion, met, _ = run(("F", 0, 12, "a"), lambda _: things, truth=truth)
        assert met
        roughness.append(np.sqrt(np.mean(np.diff([it.u[0] for it in motion.steps]) ** 2)))
    assert np.mean(roughness[1:]) < 1.2 * roughness[0], roughness


@pytest.mark.parametrize("declared", [False, True])
def test_the_robots_own_posts_are_named_or_ignored_but_a_foot_never_is(declared):
    scans = iter(range(10**6))

    def posts(ranges):
        ranges[150:153] = 0.1
        if next(scans) > 20:
            ranges[118:123] = 0.12
        return ranges

    robot = ROBOT | {"laser": {"range": 6, "sees_itself": declared}}
    motion, met, _ = run(("F", 0, 7, "a"), lambda _: [], robot, early=False, truth={"garble": posts})
    assert (motion.steps[15].status == "ok", motion.x[3].max() > 0.5) == (declared, declared)
    assert declared or all(it in motion.steps[15].reason for it in ("bearing of 4", "sees_itself"))
    assert (met, motion.steps[40].safe) == (False, False)


def test_a_promised_laser_that_says_nothing_keeps_the_robot_at_rest():
    document = {"robot": ROBOT, "regions": REGIONS, "spec": "F[0,9] a"}
    motion = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0], seconds=2)
    assert not motion.x.any()
    assert "no recent scan" in motion.steps[-1].reason


@pytest.mark.parametrize("offset", [0.0, 0.12])
def test_a_run_that_the_localiser_places_on_a_mapped_wall_is_not_ok(offset, tmp_path):
    """The passage is 20 cm wider than the robot, and the real one lies `offset` to the side of the map's."""
    free = np.ones((40, 120), dtype=bool)
    free[:15, 50:90] = free[25:, 50:90] = False
    Image.fromarray(254 * free.astype(np.uint8)).save(tmp_path / "passage.pgm")
    keys = {"image": "passage.pgm", "resolution": 0.05, "origin": [-1, -1, 0], "negate": 0}
    (tmp_path / "passage.yaml").write_text(yaml.safe_dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.196}))
    regions = REGIONS | {"walls": {"shape": "map", "file": str(tmp_path / "passage.yaml")}}
    real = [box(1.5, 3.5, offset + 0.25, offset + 1), box(1.5, 3.5, offset - 1, offset - 0.25)]
    keys = {"regions": regions, "rules": "G not walls", "disturbance": MILD | {"position_bias": 0.03}}

    motion, reached, _ = run(("F", 0, 30, "a"), lambda _: real, truth={"position_bias": 0.0}, **keys)

    assert reached
    assert (motion.steps[-1].verdict == "violated") == bool(offset)
    assert (motion.statuses == {"ok"}) == (not offset)
    assert any("the localiser places the robot at 'walls'" in it.reason for it in motion.steps) == bool(offset)


def test_an_outline_fits_where_its_disc_would_not():
    outline = [[0.35, 0.15], [0.35, -0.15], [-0.35, -0.15], [-0.35, 0.15]]
    walls = [box(1.8, 2.2, 0.29, 5), box(1.8, 2.2, -5, -0.29)]
    motion, met, _ = run(("F", 0, 14, "a"), lambda _: walls, ROBOT | {"footprint": str(outline)})
    assert met
    for along in np.linspace(-0.35, 0.35, 15):
        for across in (-0.15, 0.15):
            point = motion.x[0] + 1j * motion.x[1] + (along + 1j * across) * np.exp(1j * motion.x[2])
            assert max(plant.depth(it, np.array([point.real, point.imag])).max() for it in walls) < 0


@needs_shared
@pytest.mark.parametrize("kind", ["mission", "policy"])
def test_a_waffle_gets_past_a_small_box_in_the_turtlebot3_world(kind):
    keys = yaml.safe_load((SHARED / "missions/turtlebot3_world.yaml").read_text())
    keys["regions"]["walls"]["file"] = str(SHARED / "maps/tb3_sandbox.yaml")
    keys["robot"] = {"preset": "turtlebot3_waffle_pi"}
    keys["rehearsal"] = {"obstacles": {"box": box(-0.525, -0.275, 1.525, 1.775)}}
    mission = load_mission(keys)
    policy = untrained_policy(mission, verify_runs=1) if kind == "policy" else None
    outcomes = rehearse(Subject(mission, policy), 0, 0).outcomes
    assert not outcomes.collided[0]
    assert outcomes.success[0]


def test_a_wait_that_ends_with_a_long_search_is_not_taken_for_a_jam(monkeypatch):
    def slowly(planner, *arguments):
        yield from [7.0] * 80
        return (yield from again(planner, *arguments))

    robot = {"model": "single_integrator", "radius": 0.1, "limits": {"vx": 1, "vy": 1}}
    controller, x, again = Controller.for_mission({"robot": robot, "regions": REGIONS}), np.zeros(2), Planner.again
    controller.reset(x)
    controller.submit("F[100,110] b")
    for tick in range(260):
        if tick == 20:
            monkeypatch.setattr(Planner, "again", slowly)
            monkeypatch.setattr("feasibn_ros.executive.dispatcher._WORK_FOR_AN_ANSWER", 7.0)
            order = controller.submit("F[0,24] a")
        step = controller.step(x, tick * 0.1)
        x = x + 0.1 * step.u
        assert "blocked" not in step.reason
    assert order.state == "met"
