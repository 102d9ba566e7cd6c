"""The controller node: odometry in, velocity and acceleration commands out."""

import math
import time
from dataclasses import fields
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Accel, AccelStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from feasibn_ros.control.controller import Status, telemetry
from feasibn_ros.control.policy import Policy
from feasibn_ros.deployment.drive import Command
from feasibn_ros.deployment.pilot import Pilot
from feasibn_ros.deployment.senses import Settings
from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import LATCHED, SENSOR, VelocityTopic
from feasibn_ros.nodes.shell import Shell, required, spin

_DISCOVERY = 4.0  # s for which a missing peer is no cause for a warning in the log


class ControllerNode(Shell):
    def __init__(self) -> None:
        super().__init__("controller")
        policy = Policy.load(required("policy", self.setting("policy", "")))
        settings = Settings(**{it.name: self.setting(it.name, it.default) for it in fields(Settings)})  # type: ignore[arg-type]
        if len(settings.start_pose) not in (0, 3) or len(settings.scan_pose) != 3:
            raise InputError("the parameters start_pose and scan_pose are each [x, y, yaw]")
        if settings.start_pose and settings.localization_topic:
            raise InputError("give start_pose or localization_topic, not both: each says where the robot is")
        self.pilot, self.born = Pilot(policy, settings), time.monotonic()
        self.autostart, self.monitor_wait = self.setting("autostart", False), self.setting("monitor_wait", 3.0)
        self.refusal: str | None = None
        self.logged: set[str] = set()
        self.announced: tuple[Any, ...] = ()
        if not policy.method.barriers:
            self.get_logger().warning(
                f"this {policy.method.label} policy has no barriers: nothing guarantees its safety"
            )

        self.velocity = VelocityTopic(self, self.setting("stamped", True)).advertise()
        self.acceleration = self.create_publisher(AccelStamped, "cmd_accel", 10)
        self.mission_start = self.create_publisher(PoseStamped, "mission_start", LATCHED)
        self.barriers = self.create_publisher(Float64MultiArray, "barriers", 10)
        self.diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_subscription(Odometry, "odom", lambda it: self.sense(self.pilot.senses.on_odometry, it), SENSOR)
        self.create_subscription(LaserScan, "scan", lambda it: self.sense(self.pilot.senses.on_scan, it), SENSOR)
        for qos in (LATCHED, SENSOR) if settings.localization_topic else ():  # AMCL latches; slam_toolbox does not.
            self.create_subscription(
                PoseWithCovarianceStamped,
                settings.localization_topic,
                lambda it: self.sense(self.pilot.senses.on_localization, it),
                qos,
            )
        self.create_service(Trigger, "start", self.on_start)
        self.create_service(Trigger, "stop", self.on_stop)
        self.timer = self.create_timer(policy.mission.dt, self.on_tick)
        # On the steady clock, so that it still speaks when simulated time does not run.
        self.create_timer(0.5, self.diagnose, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def sense(self, handler: Any, message: Any) -> None:
        self.pilot.watch_clock(self.now())
        if (fault := handler(message, self.now())) and self.pilot.running:
            self.halt(fault)

    def on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = self.begin()
        response.success, response.message = refusal is None, refusal or "started"
        return response

    def on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.autostart = False
        self.halt(None)
        response.success, response.message = True, "stopped"
        return response

    def begin(self) -> str | None:
        try:
            self.pilot.start(self.now())
        except FeasibnError as error:
            return str(error)
        self.autostart, self.refusal = False, None
        self.get_logger().info(
            f"started '{self.pilot.mission.name}' at {self.pilot.mission.describe(self.pilot.senses.state())}"
        )
        self.timer.reset()
        self.on_tick()
        return None

    def halt(self, fault: str | None) -> None:
        self.pilot.stop(fault)
        self.on_tick()

    def on_tick(self) -> None:
        pilot, now = self.pilot, self.now()
        if self.autostart and self.has_audience():
            self.refusal = self.begin()
            return
        if command := pilot.tick(now):
            self.send(command)
        if pilot.running and pilot.step:
            if self.announced != (pilot.began, pilot.senses.origin):
                self.announced = (pilot.began, pilot.senses.origin)
                stamp = messages.header(pilot.began, pilot.senses.odometry.header.frame_id)
                self.mission_start.publish(PoseStamped(header=stamp, pose=messages.pose(pilot.senses.origin)))
            self.barriers.publish(Float64MultiArray(data=telemetry(pilot.step).pack()))

    def has_audience(self) -> bool:
        """An automatic start waits for a base to hear it, and for a while for a monitor to see it."""
        heard = self.velocity.publisher.get_subscription_count() or self.acceleration.get_subscription_count()
        half_heard = self.count_subscribers("cmd_accel") > self.acceleration.get_subscription_count()
        watched = self.barriers.get_subscription_count() or time.monotonic() - self.born > self.monitor_wait
        return bool(heard and watched and not half_heard)

    def send(self, command: Command) -> None:
        odometry = self.pilot.senses.odometry
        stamp = messages.header(self.now(), (odometry and odometry.child_frame_id) or "base_link")
        self.velocity.publish(command, stamp)
        self.acceleration.publish(
            AccelStamped(header=stamp, accel=Accel(linear=messages.vector(command.ax, command.ay)))
        )

    def diagnose(self) -> None:
        pilot, now, step = self.pilot, self.now(), self.pilot.step
        no_clock = "use_sim_time is set, but simulated time has not come on /clock" if now == 0 else None
        waiting = None if pilot.running or pilot.fault else self.refusal or pilot.senses.complaint(now)
        strained = (
            f"the QP's status is {step.status}" if step and step.status in (Status.RELAXED, Status.BRAKING) else None
        )
        fault = pilot.fault and f"stopped: {pilot.fault}"
        problems = [it for it in (fault, no_clock, self.velocity.warning(), waiting, strained) if it]
        self.log_once(problems if fault or time.monotonic() - self.born > _DISCOVERY else [])
        state = "running" if pilot.running else "fault" if fault else "idle"
        values = {
            "state": state,
            "odometry age (s)": f"{pilot.senses.age(now):.3f}",
            "solve time (s)": f"{pilot.solve_time:.5f}",
            "least barrier margin (m)": f"{telemetry(step).values.min(initial=math.inf):.3f}" if step else "",
            "QP status": str(step.status) if step else "",
        }
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if fault else DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=f"feasibn_ros: {self.get_fully_qualified_name()}",
            message="; ".join(problems) or state,
            hardware_id=pilot.mission.name,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        self.diagnostics.publish(DiagnosticArray(header=messages.header(now, ""), status=[status]))

    def log_once(self, problems: list[str]) -> None:
        """A problem is logged when it begins. Numbers in it may change meanwhile, so its opening words identify it."""
        lasting = {problem[:8] if problem.startswith("the pose") else problem[:24]: problem for problem in problems}
        for key in lasting.keys() - self.logged:
            self.get_logger().warning(lasting[key])
        self.logged = set(lasting)

    def close(self) -> None:
        if not self.pilot.silent:
            self.send(Command())
            self.velocity.flush()
            time.sleep(0.1)  # A best-effort listener sends no acknowledgement to wait for.


def main() -> None:
    spin(ControllerNode)


if __name__ == "__main__":
    main()
