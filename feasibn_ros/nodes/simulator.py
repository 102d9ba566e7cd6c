"""The simulator node: commands in, odometry and optionally a scan out."""

import numpy as np
from geometry_msgs.msg import AccelStamped, Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger

from feasibn_ros.control.policy import Policy
from feasibn_ros.deployment.simulated_base import Laser, SimulatedBase
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import SENSOR, VelocityTopic
from feasibn_ros.nodes.shell import Shell, required, spin

_ODOMETRY_PERIOD, _SCAN_PERIOD = 0.02, 0.1


class SimulatorNode(Shell):
    def __init__(self) -> None:
        super().__init__("simulator")
        policy = Policy.load(required("policy", self.setting("policy", "")))
        mission, seed, start = policy.mission, self.setting("seed", -1), self.setting("start", tuple[float, ...]())
        command = Field.of(self.setting("command", "acceleration"), "parameter command").choice(
            "command", ("acceleration", "velocity")
        )
        discs, beams = self.setting("obstacles", tuple[float, ...]()), self.setting("scan_beams", 0)
        if len(start) not in (0, len(mission.model.states)):
            raise InputError(f"the parameter start needs a number for each of {', '.join(mission.model.states)}")
        if len(discs) % 3 or min(discs[2::3], default=1) <= 0 or beams > 10_000:
            raise InputError(
                "the parameter obstacles lists x, y and a radius above 0 for each disc, and scan_beams is at most 10000"
            )
        rng = np.random.default_rng(None if seed < 0 else seed)
        options = (start, self.setting("yaw", 0.0), command == "velocity", self.setting("command_timeout", 0.5))
        self.make_base = lambda: SimulatedBase(mission, rng, *options)
        self.base = self.make_base()

        self.odometry = self.create_publisher(Odometry, "odom", 10)
        VelocityTopic(self, self.setting("stamped", True)).listen(self.on_velocity)
        self.create_subscription(AccelStamped, "cmd_accel", self.on_acceleration, SENSOR)
        self.create_service(Trigger, "reset", self.on_reset)
        self.create_timer(min(_ODOMETRY_PERIOD, mission.dt), self.publish_odometry)
        self.laser = Laser(policy, np.reshape(discs, (-1, 3)), max(beams, 0), self.setting("scan_range", 8.0))
        if beams > 0:
            self.scan = self.create_publisher(LaserScan, "scan", SENSOR)
            self.create_timer(_SCAN_PERIOD, self.publish_scan)

    def on_velocity(self, twist: Twist) -> None:
        self.base.receive(self.now(), vx=twist.linear.x, vy=twist.linear.y, omega=twist.angular.z)

    def on_acceleration(self, message: AccelStamped) -> None:
        if not self.base.by_velocity:
            self.base.receive(self.now(), ax=message.accel.linear.x, ay=message.accel.linear.y)

    def on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.base = self.make_base()
        response.success, response.message = True, f"reset to {self.base.mission.describe(self.base.x)}"
        return response

    def publish_odometry(self) -> None:
        self.base.advance(now := self.now())
        pose, velocity = self.base.measure()
        message = Odometry(header=messages.header(now, "odom"), child_frame_id="base_link")
        message.pose.pose, message.twist.twist = messages.pose(pose), messages.twist(velocity)
        self.odometry.publish(message)

    def publish_scan(self) -> None:
        self.base.advance(now := self.now())
        angles = self.laser.angles
        self.scan.publish(
            LaserScan(
                header=messages.header(now, "base_link"),
                angle_min=float(angles[0]),
                angle_max=float(angles[-1]),
                angle_increment=2 * np.pi / len(angles),
                range_max=self.laser.reach,
                ranges=self.laser.ranges(self.base.pose).tolist(),
            )
        )


def main() -> None:
    spin(SimulatorNode)


if __name__ == "__main__":
    main()
