"""Each layer of the shield does its own share, whatever is proposed; and the tuning keys do what they say."""

import numpy as np
import pytest

from feasibn_ros import Controller, InputError
from feasibn_ros.control.nominal import NominalController
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.perception.estimate import Estimator
from feasibn_ros.perception.tracks import Track
from feasibn_ros.safety.sensed import People
from feasibn_ros.safety.shield import Nominal
from feasibn_ros.safety.stop_check import Situation, StopCheck

import plant
from support import UNICYCLE, box, circle

WALL = box(3, 3.5, -9, 9)
HALL = {"robot": UNICYCLE, "regions": {"wall": WALL, "goal": circle(0, 2, 0.4)}, "spec": "F[0,9] goal and G not wall"}
NOISY = {"position_noise": 0.01, "speed_noise": 0.02, "input_gain": [0.8, 0.85]}


class FullAhead(NominalController):
    def propose(self, progress, now, constraints):
        return Nominal.of(self.robot, np.array([[0.0], [9.0]]), now)


def rammed(document, seed=0):
    controller = Controller.for_mission(document)
    controller.executive.nominal = FullAhead(controller.executive.robot)
    motion = plant.run(controller, document, [0, 0, 0, 0], seed, seconds=7)
    return motion, -plant.depth(WALL, motion.x).max() - UNICYCLE["radius"]


@pytest.mark.parametrize("disturbance", [{}, NOISY, NOISY | {"delay": 0.4, "lag": 0.2}], ids=["exact", "noisy", "late"])
def test_a_controller_that_rams_a_wall_is_stopped_outside_the_margin_that_its_noise_needs(disturbance):
    for seed in range(3):
        motion, gap = rammed(HALL | {"disturbance": disturbance}, seed)
        assert motion.x[3].max() > 0.6
        assert 2 * disturbance.get("position_noise", 0) < gap < 0.4


def test_the_qp_alone_brakes_for_a_wall(monkeypatch):
    """With brakes so strong that the rows can always be met."""
    vet = StopCheck.vet
    monkeypatch.setattr(StopCheck, "vet", lambda self, u, now, _: vet(self, u, now, []))
    motion, gap = rammed(HALL | {"robot": UNICYCLE | {"limits": UNICYCLE["limits"] | {"a": 8}}})
    assert motion.x[3].max() > 0.6
    assert -1e-3 < gap < 0.05


def stop_check_at(speed, sent, delay):
    robot = load_mission(HALL | {"disturbance": {"delay": delay}}).robot
    belief = Estimator(robot, np.array([[0.0, 0, 0, speed]]).T, 100).belief
    return StopCheck(robot), Situation.of(robot, belief, [np.array([[0.0], [sent]])] * (robot.delay.count + 1), 0.0)


def test_a_stop_counts_the_commands_that_are_still_in_flight():
    speed, a, delay = 0.2, UNICYCLE["limits"]["a"], 0.4
    check, now = stop_check_at(speed, a, delay)
    stopping_distance = speed * delay + a * delay**2 / 2 + (speed + a * delay) ** 2 / (2 * a)
    tube = check.plain_tube(np.array([[0.0], [-a]]), now, 0.0)
    assert tube.x[0, 0, -1] == pytest.approx(stopping_distance, abs=0.03)


@pytest.mark.parametrize(("place", "is_let_through"), [(0.75, False), (-0.75, True), (3.0, True)])
def test_the_stop_check_alone_keeps_the_robot_from_driving_at_someone(place, is_let_through):
    check, now = stop_check_at(0.8, 0.0, 0.1)
    ruling = check.vet(np.zeros((2, 1)), now, [People(check.robot, [Track(complex(place))], 0.0)])
    assert (not ruling.u.any()) == is_let_through


def test_the_speed_limit_holds_whatever_is_proposed():
    assert rammed(HALL)[0].x[3].max() < UNICYCLE["limits"]["v"][1] + 1e-3


def driven(tuning, solid, **keys):
    document = {
        "robot": UNICYCLE | {"laser": {}},
        "regions": {"goal": circle(7, 0, 0.4)},
        "spec": "F[0,40] goal",
    } | keys
    motion = plant.run(
        Controller.for_mission(document | {"tuning": tuning}), document, [0, 0, 0, 0], solid=solid, early=True
    )
    assert plant.holds(("F", 0, 40, "goal"), document, motion)[0]
    return motion


def test_more_clearance_passes_a_crate_farther_off():
    crate = circle(3.5, 0.1, 0.3)
    usual, wide = (-plant.depth(crate, driven({"clearance": it}, lambda _: [crate]).x).max() for it in (0.35, 1.0))
    assert wide > usual + 0.25


def test_more_smoothness_speeds_up_more_gently():
    usual, smooth = (max(step.u[1] for step in driven({"smoothness": it}, lambda _: []).steps) for it in (1, 3))
    assert (usual, smooth) == pytest.approx((1, 1 / 3))


def test_more_caution_gives_a_walker_more_room():
    def least_distance(caution):
        motion = driven({"caution": caution}, lambda t: [circle(7 - 0.8 * t, 0.3, 0.2)])
        return np.hypot(motion.x[0] - 7 + 0.8 * motion.times, motion.x[1] - 0.3).min()

    assert least_distance(5) > least_distance(0.2) + 0.05


def test_a_tuning_out_of_range_is_refused():
    with pytest.raises(InputError, match="smoothness"):
        Controller.for_mission(HALL | {"tuning": {"smoothness": 0.2}})
