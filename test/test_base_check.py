"""The controller says when the base is not the one described."""

import re

import numpy as np
import pytest

from feasibn_ros import Controller
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.perception.base_check import BaseCheck

import plant
from support import circle

DECLARED = {"delay": 0.1, "lag": 0.1, "position_noise": 0.01, "heading_noise": 0.02, "speed_noise": 0.01}
DOCUMENT = {
    "robot": {"model": "unicycle", "radius": 0.2, "limits": {"omega": 1.9, "a": 1, "v": [0, 0.46], "alpha": 2}},
    "regions": {"a": circle(-1, 0.5, 0.3), "b": circle(0.3, 1.2, 0.3), "post": circle(-0.3, 1.6, 0.1)},
    "spec": "F[0,30] (a and F[0,30] b) and G not post",
    "disturbance": DECLARED | {"input_gain": [0.9, 1.1]},
}


def complaints(seed, truth, seconds=10):
    start = [0, 0, np.random.default_rng(seed).uniform(-1.5, 0.5), 0]
    motion = plant.run(Controller.for_mission(DOCUMENT), DOCUMENT, start, seed, truth=truth, seconds=seconds)
    return [it for it in motion.steps if "not as declared" in it.reason], motion


@pytest.mark.parametrize(
    ("truth", "key", "value"),
    [
        ({"delay": 0.3}, "disturbance.delay", 0.3),
        ({"lag": 0.3}, "disturbance.lag", 0.3),
        ({"input_gain": [0.5, 0.5]}, "disturbance.input_gain", 0.5),
        ({"alpha": 1}, "robot.limits.alpha", 1),
    ],
)
def test_it_names_the_key_and_the_value_within_ten_seconds(truth, key, value):
    steps, _ = complaints(0, truth)
    assert all(it.status != "ok" for it in steps)
    assert float(re.search(f"{key} measures about ([0-9.]+),", steps[-1].reason)[1]) == pytest.approx(value, rel=0.35)


def test_it_slows_to_suit():
    steps, motion = complaints(0, {"delay": 0.3}, 14)
    assert 0.1 < motion.x[3, -5 * len(steps) + 100 :].max() < 0.8 * 0.46


@pytest.mark.parametrize("seed", range(5))
def test_it_says_nothing_inside_the_bounds(seed):
    assert not complaints(seed, {"dead_band": True, "averaged": 10, "alpha": 2}, 15)[0]


def test_a_base_that_obeys_sooner_than_declared_is_not_taken_for_held_as_it_brakes_to_rest():
    document = {"robot": {"preset": "jackal"}, "spec": "F[0,9] x >= 1", "disturbance": {"delay": 0.4}}
    robot = load_mission(document).robot
    check, x = BaseCheck(robot), np.zeros((4, 1))
    for a in [2.0] * 8 + [0.0] * 15 + [-2.0] * 8 + [0.0] * 20:
        u = np.array([[0.0], [a]])
        x = robot.model.step(x, u, robot.dt)
        check.update(x[:, 0], u[:, 0], robot.dt)
        assert not check.is_held


@pytest.mark.parametrize("first", range(40, 44))
def test_a_short_hold_is_noticed_at_whichever_tick_it_begins(first):
    robot = load_mission("courier", site_allowed=True).robot
    check, x, u, noticed = BaseCheck(robot), np.zeros((4, 1)), np.array([[0.9], [0.0]]), []
    for tick in range(60):
        x = x if first <= tick < first + 8 else robot.model.step(x, u, robot.dt)
        check.update(x[:, 0], u[:, 0], robot.dt)
        noticed += [tick] * check.is_held
    assert first < noticed[0] <= first + 8
