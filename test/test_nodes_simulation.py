"""Controller, simulator and monitor, together over DDS."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

from feasibn_ros.nodes.messages import LATCHED, optional

from bench import mujoco_run
from support import ERRAND, ROOT, SHARED, box, circle, feasibn, needs_shared, untrained_policy

pytestmark = pytest.mark.ros


def simulate(bench, policy, **simulator):
    bench.listen(TwistStamped, "cmd_vel")
    bench.listen(Odometry, "odom")
    bench.launch("simulator", policy=policy, seed=1, **simulator)
    bench.launch("monitor", policy=policy)
    bench.launch("controller", policy=policy)
    bench.until(lambda: bench.is_watched() and bench.node.count_subscribers("cmd_accel") and bench.heard["odom"])
    bench.start()


def positions(bench):
    return np.array([[it.pose.pose.position.x, it.pose.pose.position.y] for it in bench.heard["odom"]])


@pytest.mark.parametrize("command", ["acceleration", "velocity"])
@pytest.mark.parametrize("policy", ["unicycle", "double_integrator"])
def test_both_models_meet_their_mission_at_10_hz_and_end_on_zero(bench, policy, command):
    for topic in ("robustness/stl", "robustness/feasibility"):
        bench.listen(Float64, topic)
    simulate(bench, policy, command=command)
    assert bench.verdict() == "satisfied"
    bench.says("idle")
    bench.run_for(0.6)
    commands = bench.heard["cmd_vel"]
    stamps = [it.header.stamp.sec + 1e-9 * it.header.stamp.nanosec for it in commands]
    assert np.median(np.diff(stamps)) == pytest.approx(0.1, abs=0.005)
    assert commands[-1].twist == TwistStamped().twist
    assert bench.heard["verdict"][0].data == "undecided"
    assert bench.heard["robustness/stl"][-1].data > 0.5
    assert bench.heard["robustness/feasibility"][-1].data > 0
    count = len(commands)
    bench.run_for(0.5)
    assert len(commands) == count, "an idle node must leave cmd_vel to teleoperation"


@pytest.mark.parametrize("name", ["crossing", "single_integrator"])
def test_missions_beyond_the_papers(bench, tmp_path, name):
    untrained_policy(name).save(tmp_path / "policy.npz")
    simulate(bench, tmp_path / "policy.npz", yaw=1)
    assert bench.verdict() == "satisfied"


def test_rviz_displays_match_the_live_topics(bench):
    bench.listen(MarkerArray, "markers", LATCHED)
    simulate(bench, "turtlebot3")
    types = {
        "Map": "nav_msgs/msg/OccupancyGrid",
        "MarkerArray": "visualization_msgs/msg/MarkerArray",
        "Path": "nav_msgs/msg/Path",
    }
    manager = yaml.safe_load((ROOT / "config/feasibn.rviz").read_text())["Visualization Manager"]
    displays = {
        it["Class"].removeprefix("rviz_default_plugins/"): it["Topic"] for it in manager["Displays"] if "Topic" in it
    }
    assert set(displays) == set(types)
    for kind, topic in displays.items():
        (live,) = bench.until(
            lambda topic=topic: bench.node.get_publishers_info_by_topic(f"/{bench.namespace}/{topic['Value']}")
        )
        assert live.topic_type == types[kind]
        assert live.qos_profile.reliability.name == topic["Reliability Policy"].upper().replace(" ", "_")
        assert live.qos_profile.durability.name == topic["Durability Policy"].upper().replace(" ", "_")
    bench.until(
        lambda: bench.heard["markers"] and any(it.ns == "barriers" for it in bench.heard["markers"][-1].markers)
    )
    markers = bench.heard["markers"][-1].markers
    assert {it.header.frame_id for it in markers} == {manager["Global Options"]["Fixed Frame"]}
    assert {"printer", "charger", "start"} < {it.text for it in markers}
    assert {"regions", "robot", "values"} < {it.ns for it in markers}


def test_the_simulator_brakes_when_commands_stop_and_can_be_reset(bench):
    bench.listen(Odometry, "odom")
    bench.launch("simulator", policy="unicycle", command="velocity", start="0, 0, 0, 0")
    publisher, command = bench.node.create_publisher(TwistStamped, "cmd_vel", 10), TwistStamped()
    command.twist.linear.x = 1.0
    bench.until(lambda: publisher.publish(command) or (bench.heard["odom"] and positions(bench)[-1, 0] > 0.2))
    bench.until(lambda: abs(bench.heard["odom"][-1].twist.twist.linear.x) < 1e-6)
    assert bench.call("reset").success
    bench.until(lambda: not positions(bench)[-1].any())


def test_it_goes_round_a_bin_that_only_the_scan_shows(bench, errand):
    simulate(bench, errand, obstacles=[-1.4, 0.0, 0.2], scan_beams=720, command="velocity")
    assert bench.verdict() == "satisfied"
    assert np.linalg.norm(positions(bench) - [-1.4, 0], axis=1).min() > 0.2 + 0.15


def test_it_waits_in_a_blocked_corridor_and_the_monitor_reports_the_deadline(bench, tmp_path):
    walls = {"north": box(-5, 1, 0.6, 0.8), "south": box(-5, 1, -0.8, -0.6), "goal": ERRAND["regions"]["goal"]}
    untrained_policy(ERRAND | {"regions": walls, "spec": "F[0,7] goal and G not (north or south)"}).save(
        tmp_path / "policy.npz"
    )
    simulate(bench, tmp_path / "policy.npz", obstacles=[-1.6, 0.0, 0.4], scan_beams=360)
    assert bench.verdict() == "violated"
    assert np.linalg.norm(positions(bench) - [-1.6, 0], axis=1).min() > 0.4 + 0.15
    assert np.ptp(positions(bench)[-16:], axis=0).max() < 0.06


def test_feasibn_run_prints_the_verdict_and_leaves_no_process(errand):
    result = feasibn("run", errand)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "satisfied")
    assert f"policy:='{errand}'" not in "".join(
        line
        for line in subprocess.run(["ps", "-eww", "-o", "args"], capture_output=True, text=True).stdout.splitlines()
        if "/sim" in line
    )


def test_an_interface_that_is_only_a_source_folder_counts_as_absent(tmp_path, monkeypatch):
    (tmp_path / "unbuilt_msgs" / "action").mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path)
    assert optional("unbuilt_msgs.action.RunMission") is None


def test_feasibn_run_ends_on_a_volley_of_signals(errand):
    with subprocess.Popen(
        [sys.executable, "-m", "feasibn_ros", "run", errand], stderr=subprocess.PIPE, text=True
    ) as run:
        assert any("started" in line for line in run.stderr)
        for _ in range(3):
            run.terminate()
            time.sleep(0.005)
        assert "interrupted" in run.communicate(timeout=30)[1]


@pytest.mark.parametrize(("module", "remedy"), [("nav_msgs", "source your ROS 2"), ("numpy", "in the feasibn_ros")])
def test_a_node_names_the_interpreter_when_a_dependency_is_missing(module, remedy):
    script = f"import runpy, sys; sys.modules['{module}'] = None; runpy.run_module('feasibn_ros.nodes.controller')"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert f"{sys.executable} cannot import {module}; {remedy}" in result.stderr


@needs_shared
def test_the_mujoco_robot_in_process(tmp_path):
    untrained_policy(SHARED / "missions/turtlebot3_world.yaml").save(tmp_path / "policy.npz")
    command = [sys.executable, ROOT / "examples/mujoco_robot.py", tmp_path / "policy.npz", "--runs", "3"]
    results = [json.loads(line) for line in subprocess.check_output(command, text=True).splitlines()]
    assert [(it["verdict"], it["contact"]) for it in results] == [("satisfied", False)] * 3


def test_the_mujoco_robot_through_the_nodes(bench, tmp_path):
    burger = {"robot": {"preset": "turtlebot3_burger"}, "regions": {"goal": circle(1, 0.4, 0.2)}, "spec": "F[0,9] goal"}
    untrained_policy(burger | {"disturbance": ERRAND["disturbance"]}).save(policy := tmp_path / "policy.npz")
    bench.launch("controller", policy=policy)
    result = mujoco_run(bench, policy)
    assert (result["verdict"], result["contact"]) == ("satisfied", False)
