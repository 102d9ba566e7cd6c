"""A differential-drive robot in MuJoCo, with wheels, motors and friction. It knows only `cmd_vel`, `odom` and `scan`.

    python examples/mujoco_robot.py turtlebot3 --runs 5     # in this process, faster than real time
    python examples/mujoco_robot.py turtlebot3 --ros        # as a ROS 2 node, for the real controller to drive

It takes a policy or a mission. With `robot.laser` it has MuJoCo's rays for a laser, and the mission's rehearsed
obstacles stand in its way throughout. Its size is a TurtleBot3 Burger's. It truncates commands to 0.01 and reports a
speed averaged over ten samples. Its odometry is in the mission's frame, so give the controller `global_frame:=odom`.
"""

import argparse
import json
import math
import os
from collections import deque
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import mujoco
import numpy as np

from feasibn_ros.deployment.settings import Settings
from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.mission import Mission
from feasibn_ros.simulation.laser import edges_of
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.stl.robustness import score

WHEEL_RADIUS, TRACK = 0.033, 0.16
ODOMETRY_PERIOD, SCAN_PERIOD = 0.02, 0.2
BEAMS = 360
LASER_HEIGHT = 0.2  # above the robot's body, and below the walls' tops

WORLD = """
<mujoco>
  <option timestep="0.004" integrator="implicitfast" cone="elliptic"/>
  <default><geom contype="1" conaffinity="0"/></default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1" contype="0" conaffinity="1"/>
    {walls}
    <body name="base" pos="0 0 {r}">
      <freejoint/>
      <geom type="cylinder" size="0.095 0.06" pos="-0.025 0 0.05" mass="0.9"/>
      <geom type="sphere" size="0.01" pos="-0.085 0 -0.023" mass="0.01" condim="1" priority="1"/>
      <body pos="0 {half} 0"><joint name="left" axis="0 1 0" armature="0.002"/>{wheel}</body>
      <body pos="0 -{half} 0"><joint name="right" axis="0 1 0" armature="0.002"/>{wheel}</body>
    </body>
  </worldbody>
  <actuator>
    <velocity joint="left" kv="0.05" forcerange="-0.15 0.15"/>
    <velocity joint="right" kv="0.05" forcerange="-0.15 0.15"/>
  </actuator>
</mujoco>
"""
WHEEL = f'<geom type="ellipsoid" size="{WHEEL_RADIUS} 0.009 {WHEEL_RADIUS}" mass="0.03" friction="0.9"/>'


def walls(mission: Mission, rng: np.random.Generator) -> str:
    """A thin box just inside each edge of what the robot must avoid."""
    shapes = tuple(it.shape for it in Scenery(mission, rng, 0j).obstacles)
    return "".join(
        f'<geom type="box" size="{length / 2} 0.01 0.15" contype="0" conaffinity="1" '
        f'pos="{x + dx * length / 2 - dy * 0.01} {y + dy * length / 2 + dx * 0.01} 0.15" xyaxes="{dx} {dy} 0 '
        f'{-dy} {dx} 0"/>'
        for x, y, dx, dy, length in edges_of(shapes).T
    )


class Robot:
    def __init__(self, mission: Mission, rng: np.random.Generator) -> None:
        self.mission, self.rng = mission, rng
        self.model = mujoco.MjModel.from_xml_string(
            WORLD.format(walls=walls(mission, rng), r=WHEEL_RADIUS, half=TRACK / 2, wheel=WHEEL)
        )
        self.data = mujoco.MjData(self.model)
        x, y, yaw, _ = self.mission.draw_starts(1, rng)[:, 0]
        self.data.qpos[:2], self.data.qpos[3:7] = (x, y), (math.cos(yaw / 2), 0, 0, math.sin(yaw / 2))
        self.speeds = deque([0.0], maxlen=10)
        self.track: list[tuple[float, ...]] = []
        self.touched = False

    def command(self, speed: float, turn_rate: float) -> None:
        speed, turn_rate = math.trunc(100 * speed) / 100, math.trunc(100 * turn_rate) / 100
        self.data.ctrl[:] = (speed + np.array([-1, 1]) * turn_rate * TRACK / 2) / WHEEL_RADIUS

    def advance(self) -> None:
        """By one period of the odometry."""
        self.track.append((self.data.time, *self.true_pose(), self.speeds[-1]))
        for _ in range(round(ODOMETRY_PERIOD / self.model.opt.timestep)):
            mujoco.mj_step(self.model, self.data)
            self.touched |= bool((self.data.contact.geom.min(axis=1) > 0).any())  # geom 0 is the floor
        self.speeds.append(WHEEL_RADIUS * self.data.qvel[6:].mean())

    def true_pose(self) -> tuple[float, float, float]:
        x, y, _, w, i, j, k = self.data.qpos[:7]
        return x, y, math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))

    def fill(self, odometry: SimpleNamespace, stamp: float) -> SimpleNamespace:
        """A localised pose with the mission's noise, and the encoders' speed."""
        x, y, yaw, speed = (
            [*self.true_pose(), np.mean(self.speeds)] + self.mission.robot.noise * self.rng.normal(size=4)
        ).tolist()
        pose, header = odometry.pose.pose, odometry.header
        header.stamp.sec, header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
        pose.position.x, pose.position.y, odometry.twist.twist.linear.x = x, y, speed
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return odometry

    def fill_scan(self, scan: SimpleNamespace, stamp: float) -> SimpleNamespace:
        laser, (x, y, yaw) = self.mission.robot.laser, self.true_pose()
        scan.header.stamp.sec, scan.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
        scan.angle_min, scan.angle_increment, scan.time_increment = 0.0, math.tau / BEAMS, 0.0
        scan.range_min, scan.range_max = 0.05, laser.range
        origin, struck = np.array([x, y, LASER_HEIGHT]), np.zeros(1, dtype=np.int32)
        directions = (np.array([math.cos(it), math.sin(it), 0]) for it in yaw + np.arange(BEAMS) * scan.angle_increment)
        ranges = np.array([mujoco.mj_ray(self.model, self.data, origin, it, None, 1, -1, struck) for it in directions])
        scan.ranges = np.where(ranges < 0, np.inf, ranges + laser.noise * self.rng.normal(size=BEAMS)).tolist()
        return scan

    def judge(self, began: float = 0.0) -> dict[str, object]:
        """By MuJoCo's true pose."""
        times, *x = np.array([sample for sample in self.track if sample[0] >= began - 1e-9]).T
        bounds = score(self.mission.formula, times, self.mission.signals(np.array(x), times - began))
        return {"verdict": bounds.verdict, "robustness": bounds.robustness, "contact": self.touched}


def blank_header() -> SimpleNamespace:
    return SimpleNamespace(stamp=SimpleNamespace(), frame_id="")


def blank_odometry() -> SimpleNamespace:
    def vector() -> SimpleNamespace:
        return SimpleNamespace(x=0.0, y=0.0, z=0.0, w=0.0)

    pose, twist = (
        SimpleNamespace(position=vector(), orientation=vector()),
        SimpleNamespace(linear=vector(), angular=vector()),
    )
    return SimpleNamespace(
        header=blank_header(),
        child_frame_id="",
        pose=SimpleNamespace(pose=pose),
        twist=SimpleNamespace(twist=twist),
    )


def run_in_process(subject: Subject, rng: np.random.Generator) -> dict[str, object]:
    """Supervisor is the controller node without its ROS shell."""
    robot, supervisor = Robot(subject.mission, rng), Supervisor(subject, Settings())
    for index in range(round((subject.mission.horizon + 0.5) / ODOMETRY_PERIOD)):
        now = 1 + index * ODOMETRY_PERIOD
        if fault := supervisor.senses.on_odometry(robot.fill(blank_odometry(), now), now):
            supervisor.stop(fault)
        if subject.mission.robot.laser and index % round(SCAN_PERIOD / ODOMETRY_PERIOD) == 0:
            supervisor.senses.on_scan(robot.fill_scan(SimpleNamespace(header=blank_header()), now), now)
        if not index:
            supervisor.start(now)
        if index % round(subject.mission.dt / ODOMETRY_PERIOD) == 0 and (command := supervisor.tick(now)):
            robot.command(command.vx, command.omega)
        robot.advance()
    return robot.judge()


def serve(node: Any, subject: Subject, rng: np.random.Generator) -> Callable[[], dict[str, object] | None]:
    """Plays the base on an rclpy node. The result gives the judgement, from a second after the horizon on."""
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import LaserScan

    robot, began = Robot(subject.mission, rng), list[float]()  # The horizon counts from the first command.
    publisher, epoch = node.create_publisher(Odometry, "odom", 10), node.get_clock().now().nanoseconds * 1e-9

    def on_command(message: TwistStamped) -> None:
        began.append(robot.data.time)
        robot.command(message.twist.linear.x, message.twist.angular.z)

    def on_timer() -> None:
        while epoch + robot.data.time < node.get_clock().now().nanoseconds * 1e-9 - ODOMETRY_PERIOD:
            robot.advance()
        publisher.publish(robot.fill(Odometry(), epoch + robot.data.time))

    node.create_subscription(TwistStamped, "cmd_vel", on_command, 10)
    node.create_timer(ODOMETRY_PERIOD, on_timer)
    if subject.mission.robot.laser:
        scans = node.create_publisher(LaserScan, "scan", 10)
        node.create_timer(SCAN_PERIOD, lambda: scans.publish(robot.fill_scan(LaserScan(), epoch + robot.data.time)))
    return lambda: robot.judge(began[0]) if began and robot.data.time > began[0] + subject.mission.horizon + 1 else None


def run_as_node(subject: Subject, rng: np.random.Generator) -> dict[str, object]:
    import rclpy

    rclpy.init()
    judgement = serve(node := rclpy.create_node("mujoco_robot"), subject, rng)
    while not (found := judgement()):
        rclpy.spin_once(node, timeout_sec=0.1)
    rclpy.shutdown()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("policy", metavar="POLICY_OR_MISSION")
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--ros", action="store_true")
    arguments, _ = parser.parse_known_args()
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    subject, rng = Subject.load(arguments.policy), np.random.default_rng(0)
    for _ in range(arguments.runs):
        print(json.dumps((run_as_node if arguments.ros else run_in_process)(subject, rng)), flush=True)


if __name__ == "__main__":
    main()
