"""The controller node against what real bases do."""

import json
import math
import signal
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped
from sensor_msgs.msg import LaserScan

from feasibn_ros import Controller
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.nodes.messages import LATCHED, SENSOR

from bench import Base
from support import ERRAND, untrained_policy

pytestmark = pytest.mark.ros


def under_way(bench, policy, base=None, **parameters):
    base = base or Base(bench)
    node = bench.launch("controller", policy=policy, **parameters)
    bench.start()
    bench.until(base.is_moving)
    return base, node


def monitored(bench, policy, **parameters):
    bench.launch("monitor", policy=policy, **parameters)
    bench.until(bench.is_watched)


def test_still_until_start_halted_by_stop_and_afresh_after(bench, errand):
    base = Base(bench)
    bench.listen(PoseStamped, "mission_start", LATCHED)
    bench.launch("controller", policy=errand, odom_timeout=1)  # an int for a float
    bench.says("idle")
    assert not base.commands
    for run in (1, 2):
        bench.start()
        bench.until(base.is_moving)
        assert "call stop first" in bench.call("start").message
        status = bench.says("running")
        values = {it.key: it.value for it in status.values}
        assert (status.level, values["state"], values["QP status"]) == (status.OK, "running", "ok")
        assert all(
            0 <= float(values[key]) < 9 for key in ("odometry age (s)", "solve time (s)", "least barrier margin (m)")
        )
        assert bench.call("stop").success
        bench.until(base.has_stopped)
        assert len({str(it.header.stamp) for it in bench.heard["mission_start"]}) == run
        base.pose[:] = 0, 0, math.pi
        bench.run_for(0.7)


@pytest.mark.parametrize(
    ("cause", "parameter"),
    [("unverified", "allow_unverified"), ("outside the trained start set", "allow_outside_start_set")],
)
@pytest.mark.parametrize("allowed", [False, True])
def test_start_refuses_with_the_reason_and_the_pose(bench, errand, tmp_path, cause, parameter, allowed):
    policy = Policy.load(errand)
    replace(policy, verification=policy.verification | ({"successes": 99} if cause == "unverified" else {})).save(
        tmp_path / "p.npz"
    )
    base = Base(bench, (0.05 if cause == "unverified" else 0.55, 0, math.pi))
    bench.launch("controller", policy=tmp_path / "p.npz", **{parameter: allowed})
    bench.says("idle")
    response = bench.call("start")
    assert response.success == allowed
    assert allowed or (cause in response.message and f"x = {base.pose[0]:g}," in response.message and not base.commands)


def test_a_crude_base_with_twist_and_best_effort_odometry_from_a_given_start_pose(bench, errand):
    """It truncates commands and reports its speed late, and its heading passes ±π."""
    base = Base(bench, (7, -4, 3.0), stamped=False, qos=SENSOR, crude=True)
    monitored(bench, errand)
    under_way(bench, errand, base, stamped=False, start_pose=[0.0, 0.0, 2.9])
    assert bench.verdict() == "satisfied"
    bench.says("idle")
    assert math.dist(Pose(7, -4, 3.0).then(Pose(0, 0, 2.9).inverse()).then(Pose(-3, 0))[:2], base.pose[:2]) < 0.15
    assert min(base.headings) < -3 < 3 < max(base.headings)
    assert np.abs(np.diff(base.commands, axis=0)[:, 0]).max() <= 1 * 0.1 + 1e-9


def test_a_holonomic_base_facing_north(bench, holonomic):
    base = Base(bench, (0, 0, math.pi / 2))
    monitored(bench, holonomic)
    under_way(bench, holonomic, base)
    assert bench.verdict() == "satisfied"
    assert np.min(base.commands, axis=0)[1] < -0.5, "east is to its right"
    assert np.abs(np.diff(base.commands, axis=0)).max() <= 1.5 * 0.1 + 1e-9


def test_a_localiser_is_followed_and_its_jump_stops_the_robot(bench, errand):
    base, frame = Base(bench, (5, 5, 0)), [Pose(5, 5, math.pi)]  # the mission's frame in odom, which drifts
    publisher = bench.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)

    def localise():
        frame[0] = frame[0].then(Pose(0, 0.03 * base.is_moving()))
        publisher.publish(base.stamped(PoseWithCovarianceStamped(), frame[0].inverse().then(Pose(*base.pose))))

    bench.node.create_timer(0.4, localise)
    under_way(bench, errand, base, localization_topic="amcl_pose")
    bench.until(lambda: math.dist(frame[0].inverse().then(Pose(*base.pose))[:2], (-3, 0)) < 0.15)
    assert abs(base.pose[1] - 5) > 0.2
    frame[0] = frame[0].then(Pose(1, 0))
    bench.says("the localiser jumped")


def test_simulated_time_that_pauses_and_restarts(bench, errand):
    base, _ = under_way(bench, errand)
    count = len(base.commands)
    bench.run_for(1)
    assert len(base.commands) == count + 10
    bench.is_running, reports = False, len(bench.heard["/diagnostics"])
    bench.until(lambda: len(bench.heard["/diagnostics"]) > reports)
    assert not np.any(base.commands[count + 10 :]), "no command moves it while the clock stands"
    assert {it.key: it.value for it in bench.status().values}["state"] == "running"
    bench.is_running, bench.time = True, 1.0
    bench.says("jumped back")
    bench.until(base.has_stopped)
    base.pose[:] = 0, 0, math.pi
    bench.until(lambda: bench.call("start").success)


def set_x(value):
    return lambda message: setattr(message.pose.pose.position, "x", message.pose.pose.position.x + value)


@pytest.mark.parametrize(
    ("attribute", "value", "cause"),
    [("mute", True, "stale"), ("garble", set_x(math.nan), "NaN"), ("garble", set_x(1.0), "jumped")],
)
def test_bad_odometry_ends_in_a_zero_and_is_logged_once(bench, errand, attribute, value, cause):
    base, _ = under_way(bench, errand)
    setattr(base, attribute, value)
    bench.until(base.has_stopped)
    status = bench.says(cause)
    bench.run_for(1.5)
    assert status.level == status.ERROR
    assert base.has_stopped()
    assert bench.log("controller").count(cause) == 1


def test_an_exception_in_the_policy_ends_in_a_zero(bench, errand, monkeypatch):
    base, _ = under_way(bench, errand)
    monkeypatch.setattr(Controller, "step", lambda *_, **__: 1 / 0)
    bench.says("the policy raised ZeroDivisionError")
    bench.until(base.has_stopped)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_in_a_zero_that_arrives(bench, errand, number):
    base, process = Base(bench), bench.launch_process("controller", policy=errand)
    # Each topic is discovered in its own real time, and a run that began without one would be lost.
    bench.until(lambda: bench.node.count_publishers("cmd_vel"), patience=math.inf)
    bench.until(bench.is_idle, patience=math.inf)
    bench.until(lambda: bench.call("start").success, patience=math.inf)
    bench.until(base.is_moving, patience=math.inf)
    bench.is_running = False
    process.send_signal(number)
    bench.until(base.has_stopped)
    assert process.wait(60) == 0
    assert "Traceback" not in (bench.folder / "controller.log").read_text()


def test_the_watchdog_stops_the_base_when_the_controller_falls_silent(bench, errand):
    base = Base(bench)
    bench.launch("watchdog", timeout=1)
    bench.until(lambda: bench.node.count_publishers("cmd_vel"))
    _, node = under_way(bench, errand, base)
    bench.executor.remove_node(node)
    bench.until(base.has_stopped)
    assert bench.log("watchdog").count("stopping the base") == 1


def test_scans_follow_rep_117_and_the_sensors_pose_and_must_keep_coming(bench, errand):
    base, ranges = Base(bench), [[math.nan, math.inf, 0.0, 0.01, 99.0]]
    publisher = bench.node.create_publisher(LaserScan, "scan", SENSOR)

    def scan():
        # The laser faces backwards, so these beams look ahead.
        message = LaserScan(
            angle_min=math.pi - 0.02, angle_increment=0.01, range_min=0.1, range_max=5.0, ranges=ranges[0]
        )
        publisher.publish(base.stamped(message))

    timer = bench.node.create_timer(0.1, scan)
    under_way(bench, errand, base, require_scan=True, scan_pose="0, 0, 3.1416")
    ranges[0] = [math.inf, math.inf, -math.inf, math.inf, math.inf]
    bench.says("braking")
    bench.until(lambda: base.velocity[0] < 0.01)
    ranges[0] = [math.inf] * 5
    bench.until(base.is_moving)
    timer.cancel()
    bench.says("the scan has stopped")
    bench.until(base.has_stopped)


def test_diagnostics_warn_of_no_listener_the_other_type_and_no_clock(bench, errand):
    bench.is_running, bench.time = False, 0.0
    bench.launch("controller", policy=errand)
    status = bench.says("nobody listens on")
    assert status.level == status.WARN
    assert "simulated time has not come" in status.message
    bench.listen_with_the_wrong_type()
    bench.says("has the other type, geometry_msgs/msg/Twist; set stamped:=false")


def test_a_policy_without_barriers_warns(bench, tmp_path):
    untrained_policy(ERRAND, "fcnet").save(tmp_path / "fcnet.npz")
    bench.launch("controller", policy=tmp_path / "fcnet.npz")
    bench.until(lambda: "has no barriers" in bench.log("controller"))


def test_odometry_that_is_late_steers_about_as_smoothly_as_on_time(bench, errand):
    roughness = []
    base = Base(bench)
    bench.launch("controller", policy=errand)
    for lateness in (0.0, 0.35):
        base.pose[:], base.lateness = (0, 0.1, 2.9), lateness
        bench.run_for(1.2)
        bench.until(lambda: bench.call("start").success)
        first = len(base.commands)
        bench.run_for(3.5)
        roughness.append(np.abs(np.diff(base.commands[first + 10 :], axis=0)[:, 2]).mean())
        assert bench.status().message == "running"
        bench.call("stop")
        bench.until(base.has_stopped)
    assert roughness[1] < 2 * roughness[0] + 0.03


@pytest.mark.parametrize("kind", ["policy", "mission"])
def test_start_says_when_no_base_would_hear_it(bench, errand, tmp_path, kind):
    (mission := tmp_path / "errand.yaml").write_text(json.dumps(ERRAND))
    Base(bench, stamped=None)
    bench.listen_with_the_wrong_type()
    bench.launch("controller", global_frame="odom", **{kind: errand if kind == "policy" else mission})
    bench.until(lambda: bench.says("the other type").message.endswith("false"))
    response = bench.call("start")
    assert (response.success, "set stamped:=false" in response.message) == (kind == "policy", True)


def test_start_refuses_odometry_that_would_stop_the_run_at_once(bench, errand):
    Base(bench).lateness = 0.45
    bench.launch("controller", policy=errand)
    bench.until(lambda: "would stop at once" in bench.call("start").message)


def test_a_second_publisher_and_a_misspelt_parameter_are_reported(bench, errand):
    Base(bench)
    bench.launch("controller", policy=errand, localisation_topic="amcl_pose", timeout=1, scan_range=3)
    bench.says("idle")
    bench.node.create_publisher(TwistStamped, "cmd_vel", 1)
    bench.says("cmd_vel too: bench")
    assert "did you mean 'localization_topic'" in bench.log("controller")
    assert bench.log("controller").count("there is no parameter") == 1


def test_the_watchdog_says_when_it_has_the_wrong_type(bench):
    bench.listen_with_the_wrong_type()
    bench.launch("watchdog")
    bench.until(lambda: "set stamped:=false" in bench.log("watchdog"))


def test_it_goes_slowly_on_an_old_pose_until_a_fresh_one_comes(bench, errand):
    base = Base(bench)
    publisher = bench.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    old = base.stamped(PoseWithCovarianceStamped(), base.pose)
    old.header.stamp.sec -= 300
    publisher.publish(old)
    bench.launch("controller", policy=errand, localization_topic="amcl_pose")
    bench.says("is old, so the robot goes slowly")
    assert bench.call("start").success
    bench.run_for(2.5)
    slow = np.max(base.commands, axis=0)[0]
    publisher.publish(base.stamped(PoseWithCovarianceStamped(), base.pose))
    assert slow > 0.05
    bench.until(lambda: base.velocity[0] > 1.8 * slow, patience=8)


@pytest.mark.parametrize(("seconds", "stops"), [(0.3, False), (1.0, True)])
def test_a_stall_of_the_controller_is_not_blamed_on_the_odometry(bench, errand, seconds, stops):
    base = Base(bench)
    base.lateness = 0.25  # After a short stall, the oldest message in the queue is stale, and the newest is not.
    _, node = under_way(bench, errand, base, odom_timeout=0.55)
    bench.executor.remove_node(node)
    bench.run_for(seconds)
    bench.executor.add_node(node)
    bench.run_for(1.0)
    assert ("the controller itself stalled" in bench.log("controller"), base.has_stopped()) == (stops, stops)
    assert "stale" not in bench.log("controller")


def test_a_clock_that_freezes_is_noticed_and_the_base_is_stopped(bench, errand):
    base, _ = under_way(bench, errand)
    bench.is_running = False
    bench.says("/clock has frozen")
    bench.until(base.has_stopped)
