"""The controller node's logic, without ROS, on faults that need exact timing."""

import math

import numpy as np
import pytest

from feasibn_ros import FeasibnError
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.deployment.drive import Drive
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.executive.subject import Subject
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.shapes import Circle
from feasibn_ros.mission.verdict import RunningVerdict
from feasibn_ros.simulation.laser import SimulatedLaser
from feasibn_ros.simulation.scenery import Scenery

from fakes import odometry, points_of, scan
from support import ERRAND, HOLONOMIC, mission_of


@pytest.fixture
def supervisor(errand):
    return Supervisor(Subject.load(str(errand)), Settings())


def test_the_laser_agrees_with_marching_along_each_beam():
    policy, pose = Policy.load("turtlebot3"), Pose(0.31, 0.13, 2.5)
    scenery = Scenery(policy.mission, np.random.default_rng(0), 0j, [Circle(np.array([-0.3, 0.8]), 0.2)])
    laser, steps = SimulatedLaser(scenery, 90, 3.0), np.arange(0, 3, 1e-3)
    points = pose.apply((np.array([np.cos(laser.angles), np.sin(laser.angles)])[..., None] * steps).reshape(2, -1))
    blocked = policy.mission.regions["walls"].shape.contains(points) | (
        np.hypot(points[0] + 0.3, points[1] - 0.8) < 0.2
    )
    marched = np.where(blocked.reshape(90, -1), steps, np.inf).min(axis=1)
    assert laser.ranges(pose, 0.0) == pytest.approx(marched, abs=5e-3)


def test_rep_117_and_the_zero_of_an_lds_01(supervisor):
    senses = supervisor.senses
    senses.on_odometry(odometry(10, yaw=0), 10)
    senses.on_scan(scan(10, [math.nan, 0.05]), 10)
    assert "holds no readings" in senses.complaint(10)
    senses.on_scan(scan(10, [1, -math.inf, math.inf, math.nan, 0.05, 6]), 10)
    assert points_of(senses) == pytest.approx([1, 0.1j])
    for nothing in (math.inf, 0.0):
        senses.on_scan(scan(10, [nothing] * 4), 10)
        assert (senses.complaint(10), points_of(senses).size) == (None, 0)


@pytest.mark.parametrize(("age", "cause"), [(0.04, "has stopped"), (0.7, "old stamps")], ids=["prompt", "late"])
def test_a_scan_that_stops_is_told_from_one_that_comes_late(supervisor, age, cause):
    timeout = Settings().scan_timeout
    supervisor.senses.on_odometry(odometry(10), 10)
    supervisor.senses.on_scan(scan(10 - age * timeout, [1]), 10)
    assert supervisor.senses.scanner.complaint(10) is None
    assert cause in supervisor.senses.scanner.complaint(10 + 0.98 * timeout)


def test_a_scan_is_placed_by_its_own_stamp_even_if_the_robots_clock_is_ahead(supervisor):
    for step in range(4):
        supervisor.senses.on_odometry(odometry(10.3 + step / 10, x=-step / 20, speed=0.5), 10 + step / 10)
    supervisor.senses.on_scan(scan(10.6, [1]), 10.3)
    assert points_of(supervisor.senses) == pytest.approx([-1.15])


@pytest.mark.parametrize(
    ("message", "cause"),
    [(odometry(12), "in the future"), (odometry(8), "old stamps"), (odometry(10, speed=5), "far past")],
)
def test_start_refuses_odometry_that_cannot_be_right(supervisor, message, cause):
    supervisor.senses.on_odometry(message, 10)
    with pytest.raises(FeasibnError, match=cause):
        supervisor.start(10)


def test_a_heading_that_jumps_while_driving_straight_is_noticed(supervisor):
    assert supervisor.senses.on_odometry(odometry(10), 10) is None
    assert "jumped" in supervisor.senses.on_odometry(odometry(10.1, yaw=math.pi + 0.6), 10.1)


def test_braking_is_braking_whatever_speed_is_reported(supervisor):
    drive = Drive(supervisor.site.robot, np.array([0, 0, 0, 0.3]), 0.5)
    assert drive.command(np.array([0, -1.0]), np.array([0, 0, 0, 9.0]), 0, 0).vx == pytest.approx(0.2)


@pytest.mark.parametrize(("gap", "verdict"), [(0.07, "satisfied"), (2, "undecided")])
def test_the_referee_does_not_vouch_for_what_it_did_not_see(gap, verdict):
    running = RunningVerdict(mission_of(HOLONOMIC))
    for t in np.arange(0.01, 7, gap):
        running.observe(t, np.array([3.0, 0, 0, 0]))
    assert running.verdict == verdict


@pytest.mark.parametrize("queued", [True, False])
def test_after_a_missed_tick_the_odometry_gets_one_tick_to_be_read(supervisor, queued):
    supervisor.senses.on_odometry(odometry(9.75), 10)
    supervisor.start(10)
    assert supervisor.tick(10)
    assert supervisor.tick(10.4) is None
    if queued:
        supervisor.senses.on_odometry(odometry(10.45), 10.7)
    assert supervisor.tick(10.7)
    assert bool(supervisor.active) == queued
    assert queued or "the odometry is stale" in supervisor.fault


@pytest.mark.parametrize("has_an_order", [False, True])
def test_a_slow_start_ends_no_shift_but_a_stall_at_work_does(has_an_order):
    supervisor = Supervisor(Subject(mission_of(ERRAND)), Settings())

    def tick(now):
        supervisor.senses.on_odometry(odometry(now), now)
        supervisor.tick(now)

    tick(10)
    controller = supervisor.stand_by(10)
    if has_an_order:
        controller.submit("F[0,20] goal")
    tick(12)
    assert supervisor.active
    tick(14)
    assert ("stalled for 2.0 s" in (supervisor.fault or "")) == has_an_order
