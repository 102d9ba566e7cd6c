"""The simulator node: commands in, odometry and optionally a scan out."""

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelStamped, Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger

from feasibn_ros.deployment.simulated_base import SimulatedBase
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.geometry.shapes import Circle
from feasibn_ros.models.laser import Laser
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import SENSOR, VelocityTopic
from feasibn_ros.nodes.shell import Shell, spin
from feasibn_ros.nodes.signal_script import SignalScript
from feasibn_ros.simulation.laser import BEAMS, SimulatedLaser
from feasibn_ros.simulation.scenery import Scenery

_ODOMETRY_PERIOD, _SCAN_PERIOD = 0.02, 0.1
_MOST_BEAMS = 10_000


class SimulatorNode(Shell):
    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", **options)
        subject = self.read_subject()
        self.mission = mission = subject.mission
        self.frame = self.read_global_frame(subject) or "odom"  # Its odometry stands for a localiser too.
        seed, start = self.setting("seed", -1), self.setting("start", tuple[float, ...]())
        name, fleet = self.setting("robot_name", ""), dict(mission.rehearsal.robots)
        start = start or (tuple(mission.model.at_rest(fleet[name])) if name in fleet else ())
        self._others: dict[str, complex] = {}
        for other in fleet.keys() - {name} if name else ():
            topic = f"{self.get_namespace().rpartition('/')[0]}/{other}/odom"
            self.create_subscription(Odometry, topic, partial(self.on_another_robot, other), SENSOR)
        if len(start) not in (0, len(mission.model.states)):
            raise InputError(f"the parameter start needs a number for each of {', '.join(mission.model.states)}")
        command = Field.of(self.setting("command", "acceleration"), "parameter command")
        by_velocity = command.choice("command", ("acceleration", "velocity")) == "velocity"
        habits = (self.setting("yaw", 0.0), by_velocity, self.setting("command_timeout", 0.5))
        self.rng = np.random.default_rng(None if seed < 0 else seed)
        self.make_base = lambda: SimulatedBase(
            mission.robot, self.rng, start or mission.draw_starts(1, self.rng)[:, 0], *habits
        )
        self.base = self.make_base()

        self.odometry = self.create_publisher(Odometry, "odom", 10)
        tf = messages.optional("tf2_msgs.msg.TFMessage")
        self.tf: Any = tf and self.create_publisher(tf, "tf", 100)
        VelocityTopic(self, self.setting("stamped", True)).listen(self.on_velocity)
        self.create_subscription(AccelStamped, "cmd_accel", self.on_acceleration, SENSOR)
        self.create_service(Trigger, "reset", self.on_reset)
        self.create_timer(min(_ODOMETRY_PERIOD, mission.dt), self.publish_odometry)
        self._mount_laser()
        if mission.sources:
            signals = SignalScript(self, mission)
            self.create_timer(mission.dt, lambda: signals.publish(self.base))
        # The first robot of a fleet offers the orders that are for whichever can take them.
        is_first = name not in list(fleet)[1:]
        orders = [it for it in mission.rehearsal.orders if (it.robot == name if it.robot else is_first)]
        if orders and messages.optional("feasibn_msgs.action.RunOrder"):
            from feasibn_ros.nodes.order_script import OrderScript

            self.script = OrderScript(self, orders, in_a_fleet=bool(name))

    def _mount_laser(self) -> None:
        mission, promised = self.mission, self.mission.robot.laser or Laser(noise=0.0)
        discs = self.setting("obstacles", tuple[float, ...]())
        beams = self.setting("scan_beams", BEAMS if mission.robot.laser or mission.rehearsal else 0)
        reach, self.sweep = self.setting("scan_range", promised.range), self.setting("scan_sweep", 0.0)
        if len(discs) % 3 or min(discs[2::3], default=1) <= 0:
            raise InputError("the parameter obstacles lists x, y and a radius above 0 for each disc")
        if beams > _MOST_BEAMS:
            raise InputError(f"the parameter scan_beams is at most {_MOST_BEAMS}")
        if beams > 0:
            circles = [Circle(disc[:2], disc[2]) for disc in np.reshape(discs, (-1, 3))]
            scenery = Scenery(mission, self.rng, complex(*self.base.x[:2]), circles)
            self.laser, self.range_noise = SimulatedLaser(scenery, beams, reach, promised.field_of_view), promised.noise
            self.scan = self.create_publisher(LaserScan, "scan", SENSOR)
            self.create_timer(max(_SCAN_PERIOD, self.sweep), self.publish_scan)

    def on_another_robot(self, name: str, message: Odometry) -> None:
        self._others[name] = complex(message.pose.pose.position.x, message.pose.pose.position.y)

    def on_velocity(self, twist: Twist) -> None:
        self.base.receive(self.now(), vx=twist.linear.x, vy=twist.linear.y, omega=twist.angular.z)

    def on_acceleration(self, message: AccelStamped) -> None:
        if not self.base.by_velocity:
            self.base.receive(self.now(), ax=message.accel.linear.x, ay=message.accel.linear.y)

    def on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.base = self.make_base()
        response.success, response.message = True, f"reset to {self.mission.model.describe(self.base.x)}"
        return response

    def publish_odometry(self) -> None:
        self.base.advance(now := self.now())
        pose, velocity = self.base.measure()
        message = Odometry(header=messages.header(now, self.frame), child_frame_id="base_link")
        message.pose.pose, message.twist.twist = messages.pose(pose), messages.twist(velocity)
        self.odometry.publish(message)
        if self.tf:
            self.tf.publish(self.tf.msg_type(transforms=[messages.transform(message.header, "base_link", pose)]))

    def publish_scan(self) -> None:
        """The rehearsal's clock starts at the first command."""
        base, laser = self.base, self.laser
        base.advance(now := self.now())
        epoch, laser.others = min(base.began, now), np.array(list(self._others.values()))
        ranges = laser.swept(lambda t: base.pose_at(epoch + t), now - self.sweep - epoch, self.sweep)
        ranges = np.maximum(ranges + self.range_noise * self.rng.normal(size=len(ranges)), 1e-3)
        self.scan.publish(
            LaserScan(
                header=messages.header(now - self.sweep, "base_link"),
                angle_min=float(laser.angles[0]),
                angle_max=float(laser.angles[-1]),
                angle_increment=laser.step,
                time_increment=self.sweep / len(ranges),
                range_max=laser.reach,
                ranges=ranges.tolist(),
            )
        )


def main() -> None:
    spin(SimulatorNode)


if __name__ == "__main__":
    main()
