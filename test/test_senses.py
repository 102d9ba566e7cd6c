"""TF, and lasers as their drivers really report them."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from feasibn_ros.deployment.senses import Senses
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.geometry.transforms import MissingTransform, Transforms

import plant
from fakes import header, odometry, points_of, scan, transform
from support import ERRAND, box, mission_of

ROOM = [box(2, 3, -3, 3), box(-3, 3, 1, 2)]


def senses_with(*static, lenient=False, robot=ERRAND["robot"], **settings):
    senses = Senses(mission_of(ERRAND | {"robot": robot}).robot, Settings(**settings), lenient)
    senses.transforms.take(Message(transforms=static), static=True)
    return senses


def test_transforms_agree_with_scipy_across_branches_and_between_stamps():
    rng, tree, expected = np.random.default_rng(0), Transforms(), {}
    for parent, child in (("map", "odom"), ("odom", "base"), ("map", "shelf")):
        angles, places = rng.uniform(-1.4, 1.4, (2, 3)), rng.normal(size=(2, 3))
        for stamp, (yaw, pitch, roll), place in zip((2, 1), angles, places, strict=True):
            tree.add(transform(stamp, f"/{parent}", child, place, yaw=yaw, pitch=pitch, roll=roll), static=False)
        expected[child] = np.eye(4)
        expected[child][:3, :3] = Slerp([1, 2], Rotation.from_euler("ZYX", angles[::-1]))(1.3).as_matrix()
        expected[child][:3, 3] = 0.3 * places[0] + 0.7 * places[1]
    chain = np.linalg.inv(expected["shelf"]) @ expected["odom"] @ expected["base"]
    assert tree.place("base", "shelf", 1.3, 1.0).matrix == pytest.approx(chain)
    with pytest.raises(MissingTransform, match="from 'map' to 'odom' is stale"):
        tree.place("odom", "map", 3.5, 1.0)
    with pytest.raises(MissingTransform, match="no transform from 'map' to 'laser'"):
        tree.place("laser", "map", 1.3, 1.0)


@pytest.mark.parametrize("stamp", ["first", "last"])
@pytest.mark.parametrize("stated", [True, False], ids=["time_increment", "scan_sweep"])
@pytest.mark.parametrize("direction", [1, -1], ids=["anticlockwise", "clockwise"])
@pytest.mark.parametrize("roll", [0, math.pi], ids=["upright", "upside down"])
def test_a_spinning_laser_on_a_turning_robot_puts_each_beam_on_the_wall(stamp, stated, direction, roll):
    mount = transform(0, "base_link", "laser", (-0.06, 0, 0.2), yaw=math.pi / 2, roll=roll)
    senses = senses_with(mount, scan_stamp=stamp, scan_sweep=0.0 if stated else 0.2)
    senses.odometer.turn_rate = 1.5
    for t in np.arange(10, 10.16, 0.03):  # The last beams come after the last odometry.
        senses.on_odometry(odometry(t, yaw=1.5 * (t - 10), turn_rate=1.5), t)
    step, times = direction * math.tau / 100, np.arange(100) * 0.002
    ranges = [
        plant.ranges(
            ROOM, -0.06 * np.array([np.cos(yaw), np.sin(yaw)]), [yaw + math.pi / 2 + math.cos(roll) * step * beam]
        )[0]
        for beam, yaw in enumerate(1.5 * times)
    ]
    senses.on_scan(scan(10 + times[-1] * (stamp == "last"), ranges, "laser", 0, step, 0.002 * stated), 10.2)
    points = points_of(senses)
    assert len(points) > 40
    assert np.abs([plant.depth(it, np.array([points.real, points.imag])) for it in ROOM]).min(axis=0).max() < 1e-3


@pytest.mark.parametrize("lenient", [False, True])
@pytest.mark.parametrize(
    ("static", "cause"),
    [
        ([transform(0, "base_link", "laser", pitch=0.3)], "tilted by 17°"),
        ([], "no transform from 'base_link' to 'laser'"),
    ],
)
def test_a_laser_that_is_tilted_or_not_placed_is_refused_or_with_a_policy_warned_of(static, cause, lenient):
    senses = senses_with(*static, lenient=lenient)
    senses.on_odometry(odometry(10), 10)
    senses.on_scan(scan(10, [1], "laser"), 10)
    assert (cause in (senses.complaint(10) or ""), cause in "".join(senses.warnings())) == (not lenient, lenient)


def test_the_users_own_poses_win_over_tf_with_a_warning():
    static = transform(0, "base_link", "laser", yaw=1), transform(0, "map", "odom", (5, 0, 0))
    senses = senses_with(*static, global_frame="map", scan_pose=(0, 0, 0), start_pose=(1, 0, 0))
    senses.on_odometry(odometry(10, yaw=0), 10)
    senses.on_scan(scan(10, [1], "laser"), 10)
    senses.locator.anchor(at_start_pose=True)
    assert points_of(senses) == pytest.approx([2])
    assert [it.split(",")[0] for it in senses.warnings()] == [
        "TF disagrees with start_pose",
        "TF disagrees with scan_pose",
    ]


def test_an_old_latched_pose_gives_way_to_tf_or_to_a_fresh_one():
    def located(senses):
        senses.locator.anchor(at_start_pose=False)
        return senses.complaint(500), round(senses.locator.pose.x, 6), senses.locator.is_guessing

    senses, with_tf = (
        senses_with(*it, localization_topic="pose") for it in ([], [transform(0, "map", "odom", (5, 0, 0))])
    )
    for it in (senses, with_tf):
        it.on_odometry(odometry(500), 500)
    assert ("no pose has arrived" in senses.complaint(500), located(with_tf)) == (True, (None, 5, False))
    for it in (senses, with_tf):
        it.on_localization(Message(header=header(200), pose=odometry(0, x=2).pose), 500)
    assert (located(senses), located(with_tf)) == ((None, 2, True), (None, 5, False))
    senses.on_localization(Message(header=header(500), pose=odometry(0, x=3).pose), 500)
    assert located(senses) == (None, 3, False)


def misplacements(senses, order, stamp):
    """Of each scan, at 5 Hz, while the robot stands, turns one way and then turns the other."""
    room = [*ROOM, box(-3, -2.5, -3, 3), box(-3, 3, -2, -1.5), box(0.8, 1.1, -0.9, -0.6)]
    angles, rng, found = np.arange(360) * math.tau / 360, np.random.default_rng(0), []
    senses.odometer.turn_rate = 1.5

    def yaw(t):
        return 1 - np.cos(np.clip(t - 11, 0, None))

    for tick in range(1, 400):
        t = 10 + 0.02 * tick
        senses.on_odometry(odometry(t, yaw=yaw(t), turn_rate=(yaw(t) - yaw(t - 0.01)) / 0.01), t)
        if tick % 10 == 0:
            times = t - 0.2 + np.arange(360)[:: -1 if order == "reversed" else 1] * 0.2 / 360
            ranges = plant.ranges(room, np.zeros(2), yaw(times) + angles) + 0.01 * rng.normal(size=360)
            senses.on_scan(
                scan(times.max() if stamp == "last" else times.min(), ranges, "", 0, angles[1], 0.2 / 360), t
            )
            points = points_of(senses)
            found.append(np.abs([plant.depth(it, np.array([points.real, points.imag])) for it in room]).min(0).max())
    return np.array(found)


@pytest.mark.parametrize("preset", ["jackal", "turtlebot3_burger"])
@pytest.mark.parametrize("stamp", ["first", "last"])
@pytest.mark.parametrize("order", ["stated", "reversed"])
def test_the_order_and_the_stamp_of_the_beams_are_found_out_in_the_first_turn(order, stamp, preset, caplog):
    errors = misplacements(senses_with(robot={"preset": preset}), order, stamp)
    assert errors.max() < 0.09, "or walls would seem to move"
    assert errors[10:].max() < 0.05
    assert f"scan_order:={order} and scan_stamp:={stamp}" in caplog.text


def test_a_preset_knows_its_laser_and_a_parameter_has_the_last_word():
    for preset, timing in (("turtlebot3_burger", ("reversed", "last")), ("turtlebot4", ("reversed", "first"))):
        assert senses_with(robot={"preset": preset}).scanner.beam_timing.timing == timing
    assert misplacements(senses_with(scan_order="Stated", scan_stamp="first"), "reversed", "last").max() > 0.3


@pytest.mark.parametrize("late", [0, 3], ids=["prompt", "late"])
def test_where_a_filter_has_the_pose_on_tf_the_wheels_give_only_the_speed(late):
    senses = senses_with(transform(0, "map", "odom", (5, 0, 0)), global_frame="map")
    senses.odometer.turn_rate = 1.0
    for tick in range(200):
        t, then = 10 + 0.02 * tick, 0.02 * (tick - late)
        senses.transforms.add(transform(10 + then, "odom", "base_link", (0.3 * then, 0, 0), yaw=0.5 * then), False)
        assert senses.on_odometry(odometry(t, x=0.33 * (t - 10), yaw=0.55 * (t - 10), speed=0.3), t) is None
    senses.locator.anchor(at_start_pose=False)
    assert senses.state() == pytest.approx([5 + 0.3 * 3.98, 0, 0.5 * 3.98, 0.3], abs=0.01)
    for t in np.arange(14, 15.2, 0.02):
        senses.on_odometry(odometry(t, x=0.33 * 3.98, yaw=0.55 * 3.98), t)
    assert "from 'odom' to 'base_link' is stale" in senses.complaint(15.2)


def test_a_static_transform_to_the_body_is_no_pose():
    senses = senses_with(transform(0, "odom", "base_link"))
    senses.on_odometry(odometry(10, x=2, yaw=0), 10)
    assert senses.state()[0] == 2


def test_a_driver_that_sends_nan_may_run_out_of_things_to_see_but_not_lose_them_at_once():
    for last, complaint in ((4.9, None), (1.0, "the scan has stopped, or holds no readings")):
        senses = senses_with()
        senses.on_odometry(odometry(10), 10)
        for t, ranges in ((10, [last, math.nan]), (10.5, [math.nan] * 2), (11, [math.nan] * 2)):
            senses.on_scan(scan(t, ranges), t)
        assert senses.scanner.complaint(11) == complaint
