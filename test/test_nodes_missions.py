"""Missions at run time, through real nodes, on a base with TF."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import yaml

pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed; .ci/interfaces builds a stand-in")
RunMission = pytest.importorskip("feasibn_msgs.action._run_mission", reason="feasibn_msgs is not built").RunMission
NavigateToPose = pytest.importorskip("nav2_msgs.action", reason="nav2_msgs is not installed").NavigateToPose

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

from feasibn_ros.geometry.frames import Pose
from feasibn_ros.nodes.messages import LATCHED

from bench import mujoco_run
from building import DOOR, SITE, Client, at_the_site
from support import ROOT, SHARED, circle, feasibn

pytestmark = pytest.mark.ros


def is_smooth(base):
    """Within the site's limits on a and alpha."""
    changes = np.abs(np.diff([[0, 0, 0], *base.commands], axis=0)).max(axis=0)
    return changes[0] <= 0.09 + 1e-6 and changes[2] <= 0.3 + 1e-6


def test_a_clicked_goal_is_reached_round_a_box_and_faced(bench):
    base = at_the_site(bench)
    base.solid.append(circle(0.4, 1.0, 0.25))
    base.clicks.publish(base.goal((0.5, 2.4, -1.0)))
    bench.until(lambda: "met 'F[0," in bench.log("controller"))
    bench.until(base.has_stopped)
    assert max(base.true_pose.gap(Pose(0.5, 2.4, -1.0))) < 0.25
    assert base.least_gap() > 0
    assert is_smooth(base)


def test_a_mission_is_met_round_a_door_that_closes_and_its_bag_scores_as_the_monitor_did(bench, tmp_path):
    recorded = []
    for kind, topic, qos in ((Odometry, "odom", 100), (PoseStamped, "mission_start", LATCHED)):
        bench.node.create_subscription(
            kind,
            topic,
            lambda it, topic=topic: recorded.append((topic, bench.node.get_clock().now().nanoseconds, it)),
            qos,
        )
    bench.listen(Float64, "robustness/stl")
    bench.listen(MarkerArray, "markers", LATCHED)
    base = at_the_site(bench, monitor=True)
    missions = Client(bench, RunMission, "run_mission")
    bench.until(bench.is_watched)
    bay = {"bay": circle(3.4, 0.2, 0.3)}
    handle = missions.send(spec="F[0,24] bay", regions=yaml.safe_dump(bay))
    bench.until(base.is_moving)
    base.solid.append(DOOR)
    ended = missions.result(handle)
    assert (ended.status, ended.result.met, ended.result.reason) == (GoalStatus.STATUS_SUCCEEDED, True, "")
    assert max(it.y for it in base.trail) > 1.5
    assert base.least_gap() > 0
    assert missions.feedback[0].slack > missions.feedback[60].slack > 0
    markers = [it for array in bench.heard["markers"] for it in array.markers]
    assert {"scan", "remembered", "route", "robot"} < {it.ns for it in markers}
    assert "F[0,24] bay: satisfied" in {it.text for it in markers}

    assert bench.verdict() == "satisfied"
    bench.run_for(0.5)
    store = get_typestore(Stores.ROS2_JAZZY)
    with Writer(tmp_path / "bag", version=8) as writer:
        kinds = {"odom": "nav_msgs/msg/Odometry", "mission_start": "geometry_msgs/msg/PoseStamped"}
        topics = {name: writer.add_connection(f"/{name}", kind, typestore=store) for name, kind in kinds.items()}
        for topic, time, message in recorded:
            writer.write(topics[topic], time, serialize_message(message))
    (mission := tmp_path / "mission.yaml").write_text(
        yaml.safe_dump(SITE | {"regions": SITE["regions"] | bay, "spec": "F[0,24] bay"})
    )
    scored = feasibn("score", mission, tmp_path / "bag", "--json").json
    assert scored["robustness"] == pytest.approx(bench.heard["robustness/stl"][-1].data, abs=0.005)
    assert scored["robustness"] == pytest.approx(ended.result.robustness, abs=0.03)


def test_a_refusal_a_replacement_and_a_cancel_cause_no_jolt(bench):
    base = at_the_site(bench, (-1, -0.3, 0))
    missions = Client(bench, RunMission, "run_mission")
    first = missions.send(spec="F[0,60] dock")
    bench.until(base.is_moving)
    for goal, cause in (
        ({"spec": "F[0,1] dock"}, "too far"),
        ({"spec": "F[0,9] dok"}, "Did you mean"),
        ({"spec": "a", "regions": "{"}, "YAML"),
    ):
        ended = missions.result(missions.send(**goal))
        assert (ended.status, ended.result.met) == (GoalStatus.STATUS_ABORTED, False)
        assert cause in ended.result.reason
    assert base.is_moving()
    second = missions.send(spec="F[0,60] far", regions=yaml.safe_dump({"far": circle(0, 9, 0.3)}))
    assert "replaced" in missions.result(first).result.reason
    bench.until(lambda: base.true_pose.y > 0.8)
    second.cancel_goal_async()
    assert missions.result(second).status == GoalStatus.STATUS_CANCELED
    bench.until(base.has_stopped)
    assert is_smooth(base)


def test_a_nav2_client_gets_feedback_and_success_for_a_goal_in_another_frame(bench):
    base = at_the_site(bench, (0, 0, math.pi / 2))
    navigation = Client(bench, NavigateToPose, "navigate_to_pose")
    ended = navigation.result(navigation.send(pose=base.goal((1.5, 0, 1.0), "base")))
    assert ended.status == GoalStatus.STATUS_SUCCEEDED
    assert max(base.true_pose.gap(Pose(0, 1.5, math.pi / 2 + 1))) < 0.25
    assert navigation.feedback[0].distance_remaining == pytest.approx(1.5, abs=0.2)
    assert navigation.feedback[-1].distance_remaining < 0.25


def test_a_missing_transform_refuses_and_a_stale_one_stops_and_both_name_the_frames(bench):
    base = at_the_site(bench, ready=False)
    frames = f"from '{base.frames['map']}' to '{base.frames['odom']}'"
    bench.says(f"no transform {frames}")
    assert frames in bench.call("start").message
    base.localising = True
    bench.says("idle")
    base.clicks.publish(base.goal((0, 9, 0)))
    bench.until(base.is_moving)
    base.localising = False
    bench.says(f"{frames} is stale")
    bench.until(base.has_stopped)
    base.localising = True
    bench.until(lambda: "recovered" in bench.log("controller"))


def test_the_mujoco_robot_passes_an_unmapped_box_with_no_training(bench):
    mission = {
        "robot": {"preset": "turtlebot3_burger", "laser": {"range": 3.5}},
        "regions": {"goal": circle(1.6, 0, 0.2)},
        "spec": "F[0,18] goal",
        "disturbance": {"delay": 0.1, "position_noise": 0.005, "heading_noise": 0.01, "speed_noise": 0.01},
        "rehearsal": {"obstacles": {"crate": {"shape": "box", "x": [0.6, 0.9], "y": [-0.2, 0.15]}}},
    }
    (path := bench.folder / "mission.yaml").write_text(yaml.safe_dump(mission))
    bench.launch("controller", mission=path, global_frame="odom")
    result = mujoco_run(bench, path)
    assert (result["verdict"], result["contact"]) == ("satisfied", False)


def test_feasibn_run_takes_a_mission_and_a_start(tmp_path):
    (path := tmp_path / "mission.yaml").write_text(yaml.safe_dump(SITE | {"spec": "F[0,7] dock"}))
    assert feasibn("run", path, "--start", "5,0.5,3").stdout.splitlines()[-1] == "satisfied"
    refused = feasibn("run", path, "--start", "-9,0,0")
    assert (refused.returncode, "too far" in refused.stderr) == (1, True)


needs_gazebo = pytest.mark.skipif(
    not (os.environ.get("GAZEBO") and (SHARED / "gazebo").is_dir()),
    reason="it needs Gazebo, named by the variable GAZEBO, and Nav2's TurtleBot3 beside this checkout",
)


@pytest.mark.gazebo
@needs_gazebo
def test_a_closed_way_in_gazebo_with_a_reversed_sweep_stamped_at_its_end_and_a_fused_pose():
    quirks = [f"--quirk={it}" for it in ("sweep", "reversed", "end_stamp", "fused")]
    command = [sys.executable, ROOT / "benchmarks/gazebo.py", "--closed", "--runs", "1", *quirks]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=400)
    result = json.loads(ran.stdout.splitlines()[-1])
    assert (result["verdict"], result["boxes"], result["contacts"], result["people"]) == ("satisfied", 1, 0, 0)
    assert "scan_order:=reversed and scan_stamp:=last" in ran.stderr


@pytest.mark.gazebo
@needs_gazebo
def test_a_click_in_gazebo_with_only_a_map_and_a_preset():
    """In a domain of its own, since the topics are a real robot's."""
    output = subprocess.check_output([sys.executable, ROOT / "benchmarks/gazebo.py", "--click"], timeout=300)
    result = json.loads(output.splitlines()[-1])
    assert (result["verdict"], result["contacts"]) == ("satisfied", 0)
    assert result["turn"] < 0.25
    assert result["alpha"] <= 1.5
