"""A test bench for the real controller node: this process plays the base, with whatever quirk a test gives it."""

import gc
import itertools
import math
import os
import time
from collections import defaultdict, deque

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from std_srvs.srv import Trigger

from feasibn_ros.deployment.processes import node_process
from feasibn_ros.nodes.messages import LATCHED

_NAMESPACES = (f"bench{os.getpid()}_{count}" for count in itertools.count())


class Bench:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.namespace = stack, folder, next(_NAMESPACES)
        # A full collection in a process that holds torch stalls the base for long enough that its odometry is stale.
        gc.disable()
        stack.callback(gc.enable)
        rclpy.init(context=(context := rclpy.Context()))
        stack.callback(context.shutdown)
        self.node = rclpy.create_node("bench", namespace=self.namespace, context=context)
        stack.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.heard = defaultdict(list)
        self.listen(String, "verdict", LATCHED)
        self.listen(DiagnosticArray, "/diagnostics")

    def launch(self, name, **parameters):
        log = self.stack.enter_context((self.folder / f"{name}.log").open("w"))
        parameters = {key: str(it) if isinstance(it, os.PathLike) else it for key, it in parameters.items()}
        return self.stack.enter_context(node_process(name, self.namespace, parameters, os.environ, log))

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def listen(self, kind, topic, qos=100):
        self.node.create_subscription(kind, topic, lambda message: self.heard[topic].append(message), qos)

    def until(self, condition, patience=60):
        deadline = time.monotonic() + patience
        while not (result := condition()):
            assert time.monotonic() < deadline, "\n".join(log.read_text() for log in self.folder.glob("*.log"))
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def wait(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def call(self, service):
        client = self.node.create_client(Trigger, service)
        self.until(client.service_is_ready)
        while True:  # Fast DDS may drop a reply while it is still matching the client.
            future, sent = client.call_async(Trigger.Request()), time.monotonic()
            self.until(lambda future=future, sent=sent: future.done() or time.monotonic() > sent + 5)
            if future.done():
                return future.result()

    def status(self):
        ours = [it for array in self.heard["/diagnostics"] for it in array.status if self.namespace + "/" in it.name]
        return ours[-1] if ours else None

    def says(self, text):
        return self.until(lambda: (status := self.status()) and text in status.message and status)

    def start(self):
        self.says("idle")
        response = self.call("start")
        assert response.success, response.message

    def is_watched(self):
        """The monitor listens on `barriers` once it has heard the odometry."""
        return self.heard["verdict"] and self.node.count_subscribers("barriers")

    def verdict(self):
        return self.until(lambda: self.heard["verdict"] and self.heard["verdict"][-1].data.replace("undecided", ""))


class Base:
    """Follows `cmd_vel` at once, and never stops by itself. `pose` is in `odom`."""

    def __init__(self, bench, pose=(0, 0, math.pi), stamped=True, qos=10, crude=False, clock_rate=None):
        self.bench, self.pose, self.crude, self.clock_rate = bench, np.array(pose, dtype=float), crude, clock_rate
        self.velocity, self.reports = np.zeros(3), deque([np.zeros(3)], maxlen=15 if crude else 1)
        self.commands, self.headings = [], []
        self.lateness, self.held_back = 0.0, deque()
        self.mute, self.garble = False, lambda message: None
        self.wall, self.time = time.time(), time.time() if clock_rate is None else 100.0
        self.odometry = bench.node.create_publisher(Odometry, "odom", qos)
        self.clock = None if clock_rate is None else bench.node.create_publisher(Clock, "/clock", 10)
        bench.node.create_subscription(TwistStamped if stamped else Twist, "cmd_vel", self.obey, 100)
        bench.node.create_timer(0.02, self.advance)

    def obey(self, message):
        twist = getattr(message, "twist", message)
        self.commands.append([twist.linear.x, twist.linear.y, twist.angular.z])
        self.velocity = np.trunc(100 * np.array(self.commands[-1])) / 100 if self.crude else np.array(self.commands[-1])

    def advance(self):
        elapsed = (time.time() - self.wall) * (1 if self.clock_rate is None else self.clock_rate)
        self.wall, self.time = time.time(), time.time() if self.clock_rate is None else self.time + elapsed
        (vx, vy, omega), yaw = self.velocity, self.pose[2]
        self.pose += elapsed * np.array(
            [vx * math.cos(yaw) - vy * math.sin(yaw), vx * math.sin(yaw) + vy * math.cos(yaw), omega]
        )
        self.reports.append(self.velocity)
        self.headings.append(math.remainder(self.pose[2], math.tau))
        message = self.stamped(Odometry(), self.pose)
        message.twist.twist.linear.x, message.twist.twist.linear.y, _ = np.mean(self.reports, axis=0).tolist()
        self.garble(message)
        if self.clock:
            self.clock.publish(Clock(clock=message.header.stamp))
        self.held_back += [] if self.mute else [(self.time, message)]
        while self.held_back and self.held_back[0][0] <= self.time - self.lateness:
            self.odometry.publish(self.held_back.popleft()[1])

    def stamped(self, message, pose=None):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(self.time * 1e9), 10**9)
        if pose is not None:
            position, orientation = message.pose.pose.position, message.pose.pose.orientation
            position.x, position.y = float(pose[0]), float(pose[1])
            orientation.z, orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
        return message

    def is_moving(self):
        return np.hypot(*self.velocity[:2]) > 0.2

    def has_stopped(self):
        return not np.any(self.commands[-1])
