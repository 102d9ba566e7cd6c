"""A test bench for the real nodes. It owns the simulated clock, and plays the base with whatever quirk a test gives it.

The nodes share one executor, and the clock moves on only when none has anything left to do. So a busy machine makes a
test slower, and changes nothing in it.
"""

import itertools
import json
import math
import os
import runpy
import subprocess
import sys
import time
from collections import defaultdict, deque
from contextlib import suppress
from functools import partial
from importlib import import_module

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import Log
from rclpy.action import ActionClient, ActionServer
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from std_srvs.srv import Trigger

from feasibn_ros.deployment.processes import node_process
from feasibn_ros.executive.subject import Subject
from feasibn_ros.geometry.frames import seconds_of
from feasibn_ros.nodes.messages import LATCHED, header

from support import ROOT

STEP = 0.05  # s
_LEAD = 0.3  # s that the clock may run ahead of a controller that is a process of its own
_LENIENT = {"odom_timeout": 2.0}  # Each of its reports lets the clock run on, and several can come between two ticks.
_HUNG = 240  # s of real time
_NAMESPACES = (f"bench{os.getpid()}_{count}" for count in itertools.count())


class Bench:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.namespace = stack, folder, next(_NAMESPACES)
        self.time, self.is_running, self.before_step, self.process = 100.0, True, [], None
        rclpy.init(context=(context := rclpy.Context()))
        stack.callback(context.shutdown)
        self.executor = SingleThreadedExecutor(context=context)
        stack.callback(self.executor.shutdown)
        self.node = self._add(partial(rclpy.create_node, "bench"), {})
        self.clock = self.node.create_publisher(Clock, "/clock", 10)
        self.heard = defaultdict(list)
        self.listen(String, "verdict", LATCHED)
        self.listen(DiagnosticArray, "/diagnostics")
        self.listen(Log, "/rosout", 1000)
        self.step()

    def launch(self, name, under="", **parameters):
        """`under` is a namespace within the bench's, for one robot of several."""
        kind = getattr(import_module(f"feasibn_ros.nodes.{name}"), f"{name.title()}Node")
        node = self._add(
            partial(kind, cli_args=["--ros-args", "-r", f"/fleet:=/{self.namespace}/fleet"]), parameters, under
        )
        node.warn_of_near_misses()
        return node

    def launch_process(self, name, **parameters):
        log = self.stack.enter_context((self.folder / f"{name}.log").open("w"))
        values = _plain(_LENIENT | parameters)
        self.process = self.stack.enter_context(node_process(name, self.namespace, values, os.environ, log))
        return self.process

    def launch_apart(self, namespace, shared, **parameters):
        """A controller process in another namespace, with only the `shared` topics in the bench's."""
        remaps = [f"__ns:={namespace}", *(f"{it}:=/{self.namespace}/{it}" for it in shared)]
        values = [f"{key}:={json.dumps(it)}" for key, it in _plain(_LENIENT | parameters).items()]
        flags = [word for flag, some in (("-r", remaps), ("-p", values)) for it in some for word in (flag, it)]
        command = [sys.executable, "-m", "feasibn_ros.nodes.controller", "--ros-args", *flags]
        self.process = self.stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        self.stack.callback(self.process.terminate)
        return self.process

    def listen_with_the_wrong_type(self):
        """From a participant of its own, since one cannot give a topic two types. Discovery takes real time."""
        rclpy.init(context=(context := rclpy.Context()))
        self.stack.callback(context.shutdown)
        node = rclpy.create_node("old_base", namespace=self.namespace, context=context)
        self.stack.callback(node.destroy_node)
        node.create_subscription(Twist, "cmd_vel", print, 1)
        self.until(lambda: self.node.count_subscribers("cmd_vel"), patience=math.inf)

    def _add(self, make, parameters, under=""):
        overrides = [Parameter(key, value=it) for key, it in _plain(parameters).items()]
        node = make(
            context=self.executor.context,
            namespace=f"{self.namespace}/{under}".rstrip("/"),
            parameter_overrides=overrides,
        )
        self.stack.callback(_destroy, node)
        self.executor.add_node(node)
        return node

    def log(self, name):
        return "\n".join(it.msg for it in self.heard["/rosout"] if it.name == f"{self.namespace}.{name}")

    def step(self):
        """Move the clock on, and let every node do all that follows from that."""
        if self.is_running and not self._is_ahead():
            self.time = round(self.time + STEP, 6)
            for call in self.before_step:
                call()
        else:
            self.executor.spin_once(timeout_sec=0.01)
        if self.time:
            self.clock.publish(Clock(clock=header(self.time, "").stamp))
        while self._run_what_is_ready():
            pass

    def _run_what_is_ready(self):
        ran = False
        with suppress(TimeoutException):
            while True:
                task, entity, _ = self.executor.wait_for_ready_callbacks(timeout_sec=0)
                task()
                ran |= entity is not None  # An action that waits is offered again and again.
                if task.done():
                    task.result()
        return ran

    def _is_ahead(self):
        stamps = [seconds_of(it.header.stamp) for it in self.heard["/diagnostics"][-1:]]
        return self.process and self.process.poll() is None and self.time > max(stamps, default=0) + _LEAD

    def until(self, condition, patience=90):
        """`patience` is in simulated seconds."""
        deadline, hung = self.time + patience, time.monotonic() + _HUNG
        while not (result := condition()):
            is_in_time = self.time < deadline and time.monotonic() < hung
            assert is_in_time, "\n".join(it.msg for it in self.heard["/rosout"])
            self.step()
        return result

    def run_for(self, seconds):
        end = self.time + seconds - STEP / 2
        self.until(lambda: self.time > end, seconds + 1)

    def call(self, service, kind=Trigger, **request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        self.until((future := client.call_async(kind.Request(**request))).done)
        return future.result()

    def listen(self, kind, topic, qos=100):
        self.node.create_subscription(kind, topic, lambda message: self.heard[topic].append(message), qos)

    def status(self):
        ours = [it for array in self.heard["/diagnostics"] for it in array.status if self.namespace + "/" in it.name]
        return ours[-1] if ours else None

    def is_idle(self):
        return (status := self.status()) and status.message == "idle"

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


def _destroy(node):
    """`destroy_node` leaves the actions, which keep the DDS participant alive until some later garbage collection."""
    for action in [it for it in node.waitables if isinstance(it, (ActionClient, ActionServer))]:
        action.destroy()
    node.destroy_node()


def _plain(parameters):
    return {key: str(it) if isinstance(it, os.PathLike) else it for key, it in parameters.items()} | {
        "use_sim_time": True
    }


class Base:
    """Follows `cmd_vel` at once, and never stops by itself. `pose` is in `odom`. With `stamped` None, it is deaf."""

    def __init__(self, bench, pose=(0, 0, math.pi), stamped=True, qos=10, crude=False):
        self.bench, self.pose, self.crude = bench, np.array(pose, dtype=float), crude
        self.velocity, self.reports = np.zeros(3), deque([np.zeros(3)], maxlen=6 if crude else 1)
        self.commands, self.headings = [], []
        self.lateness, self.held_back = 0.0, deque()
        self.mute, self.garble = False, lambda message: None
        self.odometry = bench.node.create_publisher(Odometry, "odom", qos)
        if stamped is not None:
            bench.node.create_subscription(TwistStamped if stamped else Twist, "cmd_vel", self.obey, 100)
        bench.before_step.append(self.advance)

    def obey(self, message):
        twist = getattr(message, "twist", message)
        self.commands.append([twist.linear.x, twist.linear.y, twist.angular.z])
        self.velocity = np.trunc(100 * np.array(self.commands[-1])) / 100 if self.crude else np.array(self.commands[-1])

    def advance(self):
        (vx, vy, omega), yaw = self.velocity, self.pose[2]
        self.pose += STEP * np.array(
            [vx * math.cos(yaw) - vy * math.sin(yaw), vx * math.sin(yaw) + vy * math.cos(yaw), omega]
        )
        self.reports.append(self.velocity)
        self.headings.append(math.remainder(self.pose[2], math.tau))
        message = self.stamped(Odometry(), self.pose)
        message.twist.twist.linear.x, message.twist.twist.linear.y, _ = np.mean(self.reports, axis=0).tolist()
        self.garble(message)
        self.held_back += [] if self.mute else [(self.bench.time, message)]
        while self.held_back and self.held_back[0][0] <= self.bench.time - self.lateness + 1e-6:
            self.odometry.publish(self.held_back.popleft()[1])

    def stamped(self, message, pose=None):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(self.bench.time * 1e9), 10**9)
        if pose is not None:
            position, orientation = message.pose.pose.position, message.pose.pose.orientation
            position.x, position.y = float(pose[0]), float(pose[1])
            orientation.z, orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
        return message

    def is_moving(self):
        return np.hypot(*self.velocity[:2]) > 0.2

    def has_stopped(self):
        return not np.any(self.commands[-1])


def mujoco_run(bench, path):
    """The judgement of the example's robot on a run of the controller that has been launched."""
    serve = runpy.run_path(str(ROOT / "examples/mujoco_robot.py"))["serve"]
    judgement = serve(bench.node, Subject.load(str(path)), np.random.default_rng(0))
    bench.start()
    return bench.until(judgement)
