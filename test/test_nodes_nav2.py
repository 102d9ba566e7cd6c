"""What Nav2's scripts and panels ask, maps by topic, and another controller's commands, through real nodes."""

import math
import signal

import numpy as np
import pytest
import yaml

from feasibn_ros.deployment.drive import Command

pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed; .ci/interfaces builds a stand-in")
pytest.importorskip("nav2_msgs.action", reason="nav2_msgs is not installed")
pytest.importorskip("feasibn_msgs.action._run_order", reason="feasibn_msgs is not built")

import rclpy
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import FollowWaypoints, NavigateThroughPoses, NavigateToPose
from nav2_msgs.srv import ManageLifecycleNodes
from nav_msgs.msg import OccupancyGrid
from rclpy.executors import SingleThreadedExecutor

from feasibn_msgs.action import RunMission, RunOrder
from feasibn_msgs.srv import CancelOrder
from feasibn_ros.geometry.frames import Pose, seconds_of
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import LATCHED

from building import SITE, WALLS, Client, TfBase, at_the_site
from support import box

pytestmark = pytest.mark.ros
SUCCEEDED, CANCELED, ABORTED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_CANCELED, GoalStatus.STATUS_ABORTED


def state_of(bench, node):
    return bench.call(f"{node}/get_state", GetState).current_state.label


def manage(bench, command):
    bench.call("lifecycle_manager_navigation/manage_nodes", ManageLifecycleNodes, command=command)


def test_a_script_waits_for_the_senses_and_is_told_a_true_time(bench):
    bench.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    base = at_the_site(bench, ready=False)
    assert state_of(bench, "amcl") == state_of(bench, "bt_navigator") == "inactive"
    navigator = Client(bench, NavigateToPose, "navigate_to_pose")
    handle = navigator.send(pose=base.goal((3.5, 2.0, -1.5)), behavior_tree="mine.xml")
    bench.run_for(2)
    base.localising = True
    ended = navigator.result(handle)
    assert (ended.status, ended.result.error_code) == (SUCCEEDED, 0)
    assert max(base.true_pose.gap(Pose(3.5, 2.0, -1.5))) < 0.25
    told = np.array(
        [[seconds_of(it.navigation_time), seconds_of(it.estimated_time_remaining)] for it in navigator.feedback]
    )
    assert np.abs(told.sum(axis=1) - told[-1, 0]).max() < 0.2 * (told[-1, 0] - told[0, 0])
    assert state_of(bench, "amcl") == state_of(bench, "bt_navigator") == "active"
    assert bench.heard["amcl_pose"][-1].pose.pose.position.x == pytest.approx(3.5, abs=0.25)
    assert bench.log("controller").count("behavior_tree") == 1


def test_nav2s_names_are_left_to_nav2_once_it_is_there(bench):
    at_the_site(bench)
    assert state_of(bench, "amcl") == "active"
    bench.stack.callback(
        rclpy.create_node("amcl", namespace=bench.namespace, context=bench.executor.context).destroy_node
    )
    bench.until(
        lambda: not bench.node.count_services("amcl/get_state") and not bench.node.count_publishers("amcl_pose")
    )
    assert state_of(bench, "bt_navigator") == "active"


def test_poses_are_passed_without_a_stop_and_a_pause_costs_no_deadline(bench):
    base, poses = at_the_site(bench, (-1, 0, 0)), [(0.5, 0, 3.0), (2.0, 0, 3.0), (3.5, 0.5, 1.0)]
    navigator = Client(bench, NavigateThroughPoses, "navigate_through_poses")
    assert bench.call("lifecycle_manager_navigation/is_active").success
    handle = navigator.send(poses=[base.goal(it) for it in poses])
    bench.until(lambda: base.true_pose.x > 1.0)
    assert min(it[0] for it in base.commands[15:]) > 0.2
    assert seconds_of(navigator.feedback[0].estimated_time_remaining) > 4.5 / 0.7
    manage(bench, 1)
    bench.run_for(3)
    paused_at = base.true_pose
    bench.run_for(40)
    assert base.true_pose.gap(paused_at)[0] < 0.02
    assert not bench.call("lifecycle_manager_navigation/is_active").success
    manage(bench, 2)
    assert navigator.result(handle).status == SUCCEEDED
    assert max(base.true_pose.gap(Pose(*poses[-1]))) < 0.25
    assert [*dict.fromkeys(it.number_of_poses_remaining for it in navigator.feedback)] == [3, 2, 1]


def stands_through(bench, base, seconds):
    bench.run_for(2)
    stood = base.true_pose
    bench.run_for(seconds)
    return base.true_pose.gap(stood)[0] < 0.02


def test_a_pause_outlasts_a_waypoints_time_and_only_its_own_resume_ends_it(bench):
    base, follower = at_the_site(bench, (-1, 0, 0)), Client(bench, FollowWaypoints, "follow_waypoints")
    handle = follower.send(poses=[base.goal((0.5, 0, 0)), base.goal((0.5, 1, 1.5))])
    bench.until(base.is_moving)
    bench.call("pause")
    manage(bench, 0)
    base.clicks.publish(base.goal((-1, 2, 0)))
    assert stands_through(bench, base, 40)
    assert "paused by the service pause" in bench.log("controller")
    bench.call("resume")
    ended = follower.result(handle)
    assert (ended.status, ended.result.missed_waypoints) == (SUCCEEDED, [])


def test_the_panels_pause_also_holds_a_later_order(bench):
    base = at_the_site(bench, (-1, 0, 0))
    manage(bench, 1)
    Client(bench, RunOrder, "run_order").send(spec="F[0,60] dock")
    assert stands_through(bench, base, 2)
    assert not bench.call("resume").success
    manage(bench, 2)
    bench.until(base.is_moving)


def test_the_robot_does_not_go_to_a_goal_that_was_aborted(bench):
    base, navigator = at_the_site(bench, (-1, 0, 0)), Client(bench, NavigateToPose, "navigate_to_pose")
    sent = [navigator.client.send_goal_async(NavigateToPose.Goal(pose=base.goal((x, 0, 0)))) for x in (3.5, math.nan)]
    bench.until(lambda: all(it.done() for it in sent))
    is_aborted = navigator.result(sent[0].result()).status == ABORTED
    bench.run_for(3)
    assert base.true_pose.x == pytest.approx(-1 if is_aborted else 3.5, abs=0.25)


def test_an_order_to_the_fleet_spoils_no_pose_is_cancelled_by_name_and_ages_in_a_stop(bench):
    base = at_the_site(bench, (-1, 0, 0), robot_name="ada")
    navigator, desk = Client(bench, NavigateToPose, "navigate_to_pose"), Client(bench, RunOrder, "run_fleet_order")
    handle = navigator.send(pose=base.goal((1, 0, 2.5)))
    bench.until(base.is_moving)
    assert "on its way to a pose" in desk.result(desk.send(spec="F[0,60] dock")).result.reason
    assert navigator.result(handle).status == SUCCEEDED
    assert max(base.true_pose.gap(Pose(1, 0, 2.5))) < 0.25

    handle = desk.send(spec="F[0,60] dock", name="post")
    bench.until(base.is_moving)
    assert bench.call("cancel_order", CancelOrder, name="post").success
    assert desk.result(handle).result.state == "cancelled"

    desk.feedback.clear()
    handle = desk.send(spec="F[0,15] dock")
    bench.until(lambda: any(it.state == "accepted" for it in desk.feedback))
    bench.call("stop")
    bench.run_for(16)
    bench.call("resume")
    assert desk.result(handle).result.state == "dropped"


def test_a_waypoint_in_a_wall_is_missed_and_the_others_are_visited(bench):
    base, poses = at_the_site(bench, (-1, 0, 0)), [(0.5, 0, 1.0), (2.0, -1.5, 0), (0.5, 1.2, 0)]
    follower = Client(bench, FollowWaypoints, "follow_waypoints")
    ended = follower.result(follower.send(poses=[base.goal(it) for it in poses]))
    assert ended.status == SUCCEEDED
    assert [(it.index, it.error_code) for it in ended.result.missed_waypoints] == [(1, 208)]
    assert min(max(it.gap(Pose(*poses[0]))) for it in base.trail) < 0.25
    assert {it.current_waypoint for it in follower.feedback} == {0, 2}
    assert follower.result(follower.send(poses=[])).status == ABORTED


def test_a_cancel_and_a_fault_each_end_the_goal(bench):
    base = at_the_site(bench, (-1, 0, 0))
    follower, navigator = (
        Client(bench, FollowWaypoints, "follow_waypoints"),
        Client(bench, NavigateToPose, "navigate_to_pose"),
    )
    handle = follower.send(poses=[base.goal((3.5, 0, 0)), base.goal((0, 0, 0))])
    bench.until(base.is_moving)
    handle.cancel_goal_async()
    assert follower.result(handle).status == CANCELED
    handle = navigator.send(pose=base.goal((3.5, 0, 0)))
    bench.until(base.is_moving)
    base.localising = False
    ended = navigator.result(handle)
    assert (ended.status, ended.result.error_code) == (ABORTED, 102)
    assert "stale" in ended.result.error_msg


@pytest.mark.parametrize("kind", [NavigateToPose, RunOrder])
def test_ctrl_c_ends_every_goal_with_its_reason(bench, kind):
    (site := bench.folder / "site.yaml").write_text(yaml.safe_dump(SITE))
    base = TfBase(bench, (-1, 0, 0))
    process = bench.launch_process("controller", mission=site, global_frame=base.frames["map"])
    bench.until(bench.is_idle, patience=math.inf)
    client = Client(bench, kind, "run_order" if kind is RunOrder else "navigate_to_pose")
    handle = client.send(**{"spec": "F[0,60] dock"} if kind is RunOrder else {"pose": base.goal((3.5, 0, 0))})
    ended = handle.get_result_async()
    bench.until(base.is_moving)
    process.send_signal(signal.SIGINT)
    bench.until(ended.done, patience=math.inf)
    assert ended.result().status == ABORTED
    assert "shut down" in str(ended.result().result)
    bench.until(base.has_stopped, patience=math.inf)


def test_every_result_is_sent_at_shutdown_on_a_computer_too_busy_for_the_time_allowed(bench, monkeypatch):
    monkeypatch.setattr("feasibn_ros.nodes.controller._FAREWELL", 0.0)
    base = at_the_site(bench, (-1, 0, 0))
    (node,) = (it for it in bench.executor.get_nodes() if it is not bench.node)
    client = Client(bench, RunOrder, "run_order")
    results = [client.send(spec="F[0,60] dock", name=f"job {it}").get_result_async() for it in range(8)]
    bench.until(base.is_moving)
    node.close()
    bench.executor = SingleThreadedExecutor(context=node.context)  # so that the node gets no further turn
    bench.stack.callback(bench.executor.shutdown)
    bench.executor.add_node(bench.node)
    bench.until(lambda: all(it.done() for it in results), patience=5)
    assert {it.result().status for it in results} == {ABORTED}


def grid_of(base, boxes, low, high):
    x, y = np.meshgrid(*(np.arange(a + 0.025, b, 0.05) for a, b in zip(low, high, strict=True)))
    walls = [(it["x"][0] < x) & (x < it["x"][1]) & (it["y"][0] < y) & (y < it["y"][1]) for it in boxes]
    message = OccupancyGrid(header=messages.header(0, base.frames["map"]))
    message.data.frombytes(np.where(np.any(walls, axis=0), 100, np.where(x < 1, 0, -1)).astype(np.int8).tobytes())
    message.info.resolution, (message.info.height, message.info.width) = 0.05, x.shape
    message.info.origin = messages.pose(Pose(*low))
    return message


def test_a_goal_is_reached_on_a_map_that_comes_by_topic_and_then_grows(bench):
    keys = SITE | {"regions": {"walls": {"shape": "map_topic", "topic": "map"}}, "rules": "G not walls"}
    (site := bench.folder / "site.yaml").write_text(yaml.safe_dump(keys))
    base, maps = TfBase(bench, (-1, 0, 0)), bench.node.create_publisher(OccupancyGrid, "map", LATCHED)
    for name in ("controller", "monitor"):
        bench.launch(name, mission=site, global_frame=base.frames["map"])
    bench.says("no map has arrived on map")
    wrong = grid_of(base, WALLS.values(), (-2, -1), (2.5, 1))
    wrong.header.frame_id = "elsewhere"
    maps.publish(wrong)
    bench.says("its frame is 'elsewhere'")
    maps.publish(grid_of(base, WALLS.values(), (-2, -1), (2.5, 1)))
    bench.says("idle")
    base.clicks.publish(base.goal((4.0, 0, 0)))  # It is off the map.
    bench.until(base.is_moving)
    glass = box(1.9, 2.1, -0.5, 0.5)  # The laser does not show it, so only the new map can keep the robot off it.
    maps.publish(grid_of(base, [*WALLS.values(), glass], (-3, -4), (6, 6)))
    bench.until(lambda: "met 'F[0," in bench.log("controller"))
    base.solid.append(glass)
    assert base.least_gap() > 0
    assert max(it.y for it in base.trail) > 1.5


def test_a_joystick_that_is_held_toward_a_wall_and_let_go_costs_no_deadline(bench):
    base = at_the_site(bench, (0, -1.5, 0), filter=True)
    stick, held = bench.node.create_publisher(TwistStamped, "cmd_vel_in", 1), [0.4]

    def push():
        for speed in held:
            stick.publish(TwistStamped(header=messages.header(bench.time, ""), twist=messages.twist(Command(speed))))

    bench.before_step.append(push)
    bench.until(lambda: base.commands and base.commands[-1] == pytest.approx([0.4, 0, 0], abs=1e-6))
    missions = Client(bench, RunMission, "run_mission")
    handle = missions.send(spec="F[0,35] dock")
    bench.run_for(12)
    assert base.true_pose.x > 1.5
    assert base.true_pose.y < -1
    held[0] = math.nan
    bench.says("cmd_vel_in is not followed")
    held.clear()
    assert missions.result(handle).result.met
    assert base.least_gap() > 0
