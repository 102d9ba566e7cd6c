"""The controller node: odometry, TF and scans in, velocity and acceleration commands out."""

import time
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from geometry_msgs.msg import Accel, AccelStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

from feasibn_ros.deployment.active_goal import ActiveGoal
from feasibn_ros.deployment.drive import Command
from feasibn_ros.deployment.goal import Goal
from feasibn_ros.deployment.report import Report, announcement
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.deployment.sites import assumptions
from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.controller import Controller
from feasibn_ros.executive.snapshot import telemetry_of
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.health import Health
from feasibn_ros.nodes.messages import LATCHED, SENSOR, VelocityTopic
from feasibn_ros.nodes.shell import Shell, spin
from feasibn_ros.nodes.signals import SignalTopics

_PLANNING_SHARE = 0.25  # of a tick, that a new mission may take while another runs
_REPORT_PERIOD = 0.25  # s
_RETRY = 5  # times as long as a refused automatic start took, before the next


class ControllerNode(Shell):
    def __init__(self, **options: Any) -> None:
        super().__init__("controller", **options)
        self.subject = subject = self.read_subject()
        given: dict[str, Any] = {
            it.name: self.setting(it.name, it.default) for it in fields(Settings) if it.name != "global_frame"
        }
        self.supervisor = Supervisor(subject, Settings(global_frame=self.read_global_frame(subject), **given))
        self.autostart = (
            self.setting("autostart", False) and bool(subject.mission.spec) and not self.supervisor.has_orders
        )
        self.monitor_wait = self.setting("monitor_wait", 3.0)
        self.refusal: str | None = None  # of the last automatic start
        self._retry_at = 0.0
        self._announced: tuple[Any, ...] = (None, None)
        self._introduce()

        self.velocity = VelocityTopic(self, self.setting("stamped", True)).advertise()
        self.acceleration = self.create_publisher(AccelStamped, "cmd_accel", 10)
        self.running_mission = self.create_publisher(String, "running_mission", LATCHED)
        self.mission_start = self.create_publisher(PoseStamped, "mission_start", LATCHED)
        self.barriers = self.create_publisher(Float64MultiArray, "barriers", 10)
        self.reports = self.create_publisher(String, "report", 1)
        self._listen()
        self.signals = SignalTopics(self, self.supervisor.senses.signals)
        self._sensors = list(self.subscriptions)  # The clock's is among them.
        self.health = Health(self, self.supervisor)
        self.goals = self.orders = None
        if not subject.policy:
            from feasibn_ros.nodes.goals import Goals  # It needs SciPy and PyYAML, which a policy does without.

            self.goals = Goals(self)
        if not subject.policy and messages.optional("feasibn_msgs.action.RunOrder"):
            from feasibn_ros.nodes.orders import Orders

            self.orders = Orders(self)
        self.create_service(Trigger, "pause", partial(self.on_pause, True))
        self.create_service(Trigger, "resume", partial(self.on_pause, False))
        self.create_service(Trigger, "start", self.on_start)
        self.create_service(Trigger, "stop", self.on_stop)
        self.timer = self.create_timer(subject.mission.dt, self.on_tick)
        self.create_timer(_REPORT_PERIOD, self.on_report)
        if self.get_parameter("use_sim_time").value:  # It must still speak when simulated time does not run.
            self.create_timer(_REPORT_PERIOD, self.on_report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _introduce(self) -> None:
        policy = self.subject.policy
        if policy and not policy.method.barriers:
            self.get_logger().warning(
                f"this {policy.method.label} policy has no barriers: nothing guarantees its safety"
            )
        if preset := self.get_parameter("preset").value:
            self.get_logger().info(assumptions(preset))

    def _listen(self) -> None:
        senses, localiser = self.supervisor.senses, self.supervisor.settings.localization_topic
        topics: list[Any] = [
            (Odometry, "odom", senses.on_odometry, SENSOR),
            (LaserScan, "scan", senses.on_scan, SENSOR),
        ]
        if localiser:  # AMCL latches; slam_toolbox does not.
            topics += [(PoseWithCovarianceStamped, localiser, senses.on_localization, it) for it in (LATCHED, SENSOR)]
        if not (messages.listen_to_tf(self, self._on_tf) or self.subject.policy):
            self.get_logger().warning("tf2_msgs is not installed, so TF is not read")
        for kind, topic, handler, qos in topics:
            self.create_subscription(kind, topic, partial(self._sense, handler), qos)

    def _on_tf(self, message: Any, static: bool) -> None:
        self.supervisor.watch_clock(self.now())
        self.supervisor.senses.transforms.take(message, static)

    def _sense(self, handler: Callable[[Any, float], str | None], message: Any) -> None:
        self.supervisor.watch_clock(self.now())
        if (fault := handler(message, self.now())) and self.supervisor.active:
            self._halt(fault)

    def _catch_up(self) -> None:
        """The executor hands over one message a turn, oldest first, so under load a timer overtakes them."""
        for subscription in self._sensors:
            for message in messages.waiting(subscription):
                subscription.callback(message)

    def on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal, deafness = self._start(), self._deafness()
        response.success = refusal is None
        response.message = refusal or (f"started, but {deafness}" if deafness else "started")
        return response

    def on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.autostart = False
        self._halt(None)
        response.success, response.message = True, "stopped"
        return response

    def on_pause(self, pausing: bool, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """A robot that is idle stands by, so that a pause also holds the orders that are yet to come."""
        try:
            if self.subject.policy and not self.supervisor.active:
                raise FeasibnError("no run is under way")
            if self.supervisor.active or pausing != self.supervisor.has_orders:
                controller = self.stand_by()
                controller.pause() if pausing else controller.resume()
            response.success, response.message = True, "paused" if pausing else "resumed"
        except FeasibnError as error:
            response.message = str(error)
        return response

    def stand_by(self) -> Controller:
        """Raises FeasibnError if the robot may not go."""
        if not self.supervisor.active:
            self._check_ready()
        self.autostart = False
        return self.supervisor.stand_by(self.now())

    def request(self, make: Callable[[], Goal]) -> Goal:
        """Raises FeasibnError if the robot may not go."""
        self._check_ready()
        self.supervisor.request(goal := make(), self.now())
        self.autostart = False
        return goal

    def _check_ready(self) -> None:
        self._catch_up()
        self.supervisor.check_senses(self.now())
        if (deafness := self._deafness()) and not self.subject.policy:
            raise FeasibnError(deafness)

    def _start(self) -> str | None:
        try:
            self._check_ready()
            goal = self.supervisor.start(self.now())
        except FeasibnError as error:
            return str(error)
        self.autostart, self.refusal = False, None
        self.timer.reset()
        self.on_tick()
        if goal.outcome and not goal.outcome.met:
            return goal.outcome.reason
        return None

    def _halt(self, fault: str | None) -> None:
        self.supervisor.stop(fault)
        self._command()

    def on_tick(self) -> None:
        self._catch_up()
        if self.autostart and self._has_audience() and (began := time.monotonic()) > self._retry_at:
            self.refusal = self._start()
            self._retry_at = time.monotonic() + _RETRY * (time.monotonic() - began)
            return
        self._command()
        if active := self.supervisor.active:
            self._announce(active)
        if self.orders:
            self.orders.update()
        if self.goals:
            self.goals.update()
            self.supervisor.plan(1e3 * self.subject.mission.dt * (_PLANNING_SHARE if active else 1.0))

    def _command(self) -> None:
        if command := self.supervisor.tick(self.now()):
            self._send(command)

    def _send(self, command: Command) -> None:
        stamp = messages.header(self.now(), self.supervisor.senses.odometer.body_frame)
        self.velocity.publish(command, stamp)
        acceleration = Accel(linear=messages.vector(command.ax, command.ay))
        self.acceleration.publish(AccelStamped(header=stamp, accel=acceleration))

    def _announce(self, active: ActiveGoal) -> None:
        senses = self.supervisor.senses
        if active is not self._announced[0]:
            self.running_mission.publish(String(data=announcement(active)))
            name = "a shift" if active.goal.stands_by else f"'{active.goal.spec or active.mission.name}'"
            self.get_logger().info(f"started {name} at {active.mission.model.describe(senses.state())}")
        if (active, senses.locator.origin) != self._announced:
            self._announced = active, senses.locator.origin
            stamp = messages.header(active.began, senses.odometer.frame)
            self.mission_start.publish(PoseStamped(header=stamp, pose=messages.pose(senses.locator.origin)))
        if self.subject.policy and (telemetry := telemetry_of(self.supervisor.controller)):
            self.barriers.publish(Float64MultiArray(data=telemetry.pack()))

    def log_end(self, goal: Goal) -> None:
        assert goal.outcome
        if goal.outcome.met:
            self.get_logger().info(f"met '{goal.spec}'")
        else:
            self.get_logger().warning(f"{'gave up' if goal.began else 'refused'} a goal: {goal.outcome.reason}")

    def _deafness(self) -> str | None:
        return None if self.acceleration.get_subscription_count() else self.velocity.deafness()

    def _has_audience(self) -> bool:
        """An automatic start waits for a base to hear it, and for a while for a monitor to see it."""
        heard = self.velocity.publisher.get_subscription_count() or self.acceleration.get_subscription_count()
        half_heard = self.count_subscribers("cmd_accel") > self.acceleration.get_subscription_count()
        watched = self.barriers.get_subscription_count() or time.monotonic() - self.health.born > self.monitor_wait
        return bool(heard and watched and not half_heard)

    def on_report(self) -> None:
        self._catch_up()
        supervisor = self.supervisor
        complaint = supervisor.senses.complaint(self.now())
        if supervisor.active and self.health.clock_is_frozen():
            # A paused simulator may resume. Odometry that runs on means that the robot does too.
            self._halt(complaint) if complaint else self._send(Command())
        waiting = None if supervisor.active or supervisor.fault else self.refusal or complaint
        unsaved = supervisor.keeper.complaint if supervisor.keeper else None
        self.health.report([self.velocity.deafness(), self.velocity.rivalry(), waiting, unsaved, *self.signals.look()])
        if self.reports.get_subscription_count():
            self.reports.publish(String(data=Report.of(supervisor, supervisor.fault or waiting or "").dump()))

    def close(self) -> None:
        if not self.supervisor.silent:
            self._send(Command())
            self.velocity.flush()
            time.sleep(0.1)  # A best-effort listener sends no acknowledgement to wait for.


def main() -> None:
    spin(ControllerNode)


if __name__ == "__main__":
    main()
