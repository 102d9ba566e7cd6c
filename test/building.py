"""A base that publishes its own TF: its laser is turned, its `odom` drifts, and a localiser corrects that."""

import math
from collections import deque

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped, TransformStamped
from rclpy.action import ActionClient
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from feasibn_ros.geometry.frames import Pose
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import LATCHED, SENSOR

import plant
from bench import Base
from support import box, circle

LASER = Pose(-0.04, 0, math.pi / 2)
DRIFT = Pose(0.002, 0.001, 0.001)  # in each tenth of a second of driving
# Two rooms, with a door at y = 0 and another at y = 2.
WALLS = {"south": box(1.9, 2.1, -3, -0.5), "middle": box(1.9, 2.1, 0.5, 1.4), "north": box(1.9, 2.1, 2.6, 5)}
DOOR = box(1.95, 2.05, -0.5, 0.5)
SITE = {
    "robot": {"preset": "turtlebot4", "limits": {"v": [0, 0.7], "alpha": 3}, "laser": {"range": 6}},
    "regions": WALLS | {"dock": circle(3.5, 0, 0.3)},
    "rules": "G not (south or middle or north)",
    "disturbance": {"delay": 0.1, "position_noise": 0.005, "heading_noise": 0.01, "position_bias": 0.01},
}


class TfBase(Base):
    """Its frames are its own, since `/tf` is shared with other tests."""

    def __init__(self, bench, start):
        super().__init__(bench, (7, -4, 1))
        self.frames = {it: f"{bench.namespace}/{it}" for it in ("map", "odom", "base", "laser")}
        self.odom_in_map = Pose(*start).then(Pose(*self.pose).inverse())
        self.solid, self.localising, self.trail = list(WALLS.values()), True, deque()
        self.garble = self.name_frames
        self.tf = bench.node.create_publisher(TFMessage, "/tf", 100)
        self.static = bench.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self.static.publish(self.transform("base", "laser", LASER))
        self.scans = bench.node.create_publisher(LaserScan, "scan", SENSOR)
        self.clicks = bench.node.create_publisher(PoseStamped, "goal_pose", 1)
        bench.node.create_timer(0.1, self.sense)

    @property
    def true_pose(self):
        return self.odom_in_map.then(Pose(*self.pose))

    def name_frames(self, message):
        message.header.frame_id, message.child_frame_id = self.frames["odom"], self.frames["base"]

    def transform(self, parent, child, pose):
        header = self.stamped(TransformStamped()).header
        header.frame_id = self.frames[parent]
        return TFMessage(transforms=[messages.transform(header, self.frames[child], pose)])

    def sense(self):
        if self.is_moving():
            self.odom_in_map = self.true_pose.then(DRIFT).then(Pose(*self.pose).inverse())
        self.tf.publish(self.transform("odom", "base", Pose(*self.pose)))
        if self.localising:
            self.tf.publish(self.transform("map", "odom", self.odom_in_map))
        laser = self.true_pose.then(LASER)
        ranges = plant.ranges(self.solid, np.array(laser[:2]), laser.yaw + plant.BEAMS).tolist()
        scan = LaserScan(angle_min=-math.pi, angle_increment=math.tau / len(ranges), range_max=6.0, ranges=ranges)
        scan.header.frame_id = self.frames["laser"]
        self.scans.publish(self.stamped(scan))
        self.trail.append(self.true_pose)

    def goal(self, pose, frame="map"):
        return PoseStamped(header=messages.header(0, self.frames[frame]), pose=messages.pose(Pose(*pose)))

    def least_gap(self):
        return -max(plant.depth(it, np.array(self.trail).T).max() for it in self.solid) - 0.175


class Client:
    """Of an action."""

    def __init__(self, bench, kind, name):
        self.bench, self.kind, self.feedback = bench, kind, []
        self.client = ActionClient(bench.node, kind, name)
        bench.stack.callback(self.client.destroy)
        bench.until(self.client.server_is_ready)

    def send(self, **goal):
        sent = self.client.send_goal_async(self.kind.Goal(**goal), lambda it: self.feedback.append(it.feedback))
        self.bench.until(sent.done)
        return sent.result()

    def result(self, handle):
        ended = handle.get_result_async()
        self.bench.until(ended.done)
        return ended.result()


def at_the_site(bench, start=(0.2, -0.3, 2.0), monitor=False, ready=True, **parameters):
    (site := bench.folder / "site.yaml").write_text(yaml.safe_dump(SITE))
    base = TfBase(bench, start)
    base.localising = ready
    for name in ("controller", "monitor")[: 1 + monitor]:
        bench.launch(name, mission=site, global_frame=base.frames["map"], **parameters)
    if ready:
        bench.until(
            lambda: (
                (it := bench.status()) and it.message in ("idle", "running") and base.clicks.get_subscription_count()
            )
        )
    return base
