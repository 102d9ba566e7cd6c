"""The controller node's logic, without ROS, on faults that need exact timing."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest

from feasibn_ros import FeasibnError
from feasibn_ros.control.policy import Policy
from feasibn_ros.deployment.drive import Drive
from feasibn_ros.deployment.pilot import Pilot
from feasibn_ros.deployment.scan import scan_points
from feasibn_ros.deployment.senses import Settings
from feasibn_ros.deployment.simulated_base import Laser
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.mission.referee import Referee

from support import HOLONOMIC, mission_of


def header(stamp):
    return Message(stamp=Message(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)))


def odometry(stamp, x=0.0, yaw=math.pi, speed=0.0):
    pose = Message(
        position=Message(x=x, y=0, z=0), orientation=Message(x=0, y=0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    )
    twist = Message(linear=Message(x=speed, y=0, z=0), angular=Message(z=0))
    return Message(header=header(stamp), pose=Message(pose=pose), twist=Message(twist=twist))


def scan(stamp, *ranges):
    return Message(
        header=header(stamp), ranges=ranges, angle_min=0, angle_increment=math.pi / 2, range_min=0.1, range_max=5
    )


@pytest.fixture
def pilot(errand):
    return Pilot(Policy.load(errand), Settings())


def test_the_laser_agrees_with_marching_along_each_beam():
    policy, pose = Policy.load("turtlebot3"), Pose(0.31, 0.13, 2.5)
    laser, steps = Laser(policy, np.array([[-0.3, 0.8, 0.2]]), 90, 3.0), np.arange(0, 3, 1e-3)
    points = pose.apply((np.array([np.cos(laser.angles), np.sin(laser.angles)])[..., None] * steps).reshape(2, -1))
    blocked = policy.mission.regions["walls"].shape.contains(points) | (
        np.hypot(points[0] + 0.3, points[1] - 0.8) < 0.2
    )
    marched = np.where(blocked.reshape(90, -1), steps, np.inf).min(axis=1)
    assert laser.ranges(pose) == pytest.approx(marched, abs=5e-3)


def test_rep_117():
    assert scan_points(scan(0, 1, -math.inf, math.inf, math.nan, 0.05, 6)) == pytest.approx(
        np.array([[1, 0], [0, 0.1]])
    )
    assert scan_points(scan(0, math.inf)).size == 0
    assert scan_points(scan(0, math.nan, 0.0)) is None


def test_a_scan_is_placed_by_its_own_stamp_even_if_the_robots_clock_is_ahead(pilot):
    for step in range(4):
        pilot.senses.on_odometry(odometry(10.3 + step / 10, x=-step / 20, speed=0.5), 10 + step / 10)
    pilot.senses.on_scan(scan(10.6, 1), 10.3)
    assert pilot.senses.obstacles() == pytest.approx(np.array([[-1.15, 0]]))


@pytest.mark.parametrize(
    ("message", "cause"),
    [(odometry(12), "in the future"), (odometry(8), "old stamps"), (odometry(10, speed=5), "far past")],
)
def test_start_refuses_odometry_that_cannot_be_right(pilot, message, cause):
    pilot.senses.on_odometry(message, 10)
    with pytest.raises(FeasibnError, match=cause):
        pilot.start(10)


def test_a_heading_that_jumps_while_driving_straight_is_noticed(pilot):
    assert pilot.senses.on_odometry(odometry(10), 10) is None
    assert "jumped" in pilot.senses.on_odometry(odometry(10.1, yaw=math.pi + 0.6), 10.1)


def test_braking_is_braking_whatever_speed_is_reported(pilot):
    drive = Drive(pilot.mission, np.array([0, 0, 0, 0.3]), 0.5)
    assert drive.command(np.array([0, -1.0]), np.array([0, 0, 0, 9.0]), 0, 0).vx == pytest.approx(0.2)


@pytest.mark.parametrize(("gap", "verdict"), [(0.07, "satisfied"), (2, "undecided")])
def test_the_referee_does_not_vouch_for_what_it_did_not_see(gap, verdict):
    referee = Referee(mission_of(HOLONOMIC))
    for t in np.arange(0.01, 7, gap):
        referee.observe(t, np.array([3.0, 0, 0, 0]))
    assert referee.verdict == verdict
