"""The controller node: odometry, TF and scans in, velocity and acceleration commands out."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from importlib import import_module
from typing import Any

from geometry_msgs.msg import Accel, AccelStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

from feasibn_ros.deployment.active_goal import ActiveGoal
from feasibn_ros.deployment.drive import Command
from feasibn_ros.deployment.goal import Failure, Goal
from feasibn_ros.deployment.report import Report, announcement
from feasibn_ros.deployment.settings import Settings
from feasibn_ros.deployment.sites import assumptions
from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.controller import Controller
from feasibn_ros.executive.snapshot import telemetry_of
from feasibn_ros.geometry.frames import stamp_of
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.health import Health
from feasibn_ros.nodes.maps import MapTopics
from feasibn_ros.nodes.messages import LATCHED, SENSOR, STREAM, VelocityTopic
from feasibn_ros.nodes.nav2_lifecycle import Nav2Lifecycle
from feasibn_ros.nodes.shell import Shell, finish_tasks, spin
from feasibn_ros.nodes.signals import SignalTopics

_PLANNING_SHARE = 0.25  # of a tick, that a new mission may take while another runs
_REPORT_PERIOD = 0.25  # s
_SHUT_DOWN = "the controller was shut down"
_SERVICE = "the service pause"
_FAREWELL = 0.4  # s for the last results to go out
_NEEDED_LATER = ("feasibn_ros.executive.dispatcher", "scipy.optimize")  # To import them in a tick would stall it.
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
        self._is_on_call = self.supervisor.settings.is_on_call and not subject.policy
        self._latched_pose: Any = None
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
        self.maps = MapTopics(self, subject.mission, self.supervisor.settings.global_frame, self.supervisor.replace_map)
        self.goals = self.orders = self.lifecycle = None
        if not subject.policy:
            from feasibn_ros.nodes.goals import Goals  # These need SciPy and PyYAML, which a policy does without.
            from feasibn_ros.nodes.nav2_actions import Nav2Actions

            for module in _NEEDED_LATER:
                import_module(module)
            self.goals, self.nav2, self.lifecycle = Goals(self), Nav2Actions(self), Nav2Lifecycle(self)
        if not subject.policy and messages.optional("feasibn_msgs.action.RunOrder"):
            from feasibn_ros.nodes.orders import Orders

            self.orders = Orders(self)
        self.create_service(Trigger, "pause", self.on_pause)
        self.create_service(Trigger, "resume", self.on_resume)
        self.create_service(Trigger, "start", self.on_start)
        self.create_service(Trigger, "stop", self.on_stop)
        self.timer = self.create_timer(subject.mission.dt, self.on_tick)
        self.create_timer(_REPORT_PERIOD, self.on_report)
        if self.get_parameter("use_sim_time").value:  # It must still speak when simulated time does not run.
            self.create_timer(_REPORT_PERIOD, self.on_report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.get_logger().info("listening")  # rclpy's first log walks every module, which would stall a tick.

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
        if localiser:
            topics.append((PoseWithCovarianceStamped, localiser, senses.on_localization, SENSOR))
        if self.supervisor.settings.robot_name:
            topics.append((String, "/fleet", senses.on_fleet, STREAM))
            self.fleet = self.create_publisher(String, "/fleet", STREAM)
        if self.supervisor.settings.filter:
            topics.append((self.velocity.kind, "cmd_vel_in", self._on_proposal, SENSOR))
        if not (messages.listen_to_tf(self, self._on_tf) or self.subject.policy):
            self.optional("tf2_msgs.msg.TFMessage", "TF is not read")
        for kind, topic, handler, qos in topics:
            self.create_subscription(kind, topic, partial(self._sense, handler), qos)

    def _find_a_latched_pose(self) -> None:
        """AMCL latches its pose. slam_toolbox does not, and would warn of a listener that asks for that."""
        localiser = self.supervisor.settings.localization_topic
        publishers = self.get_publishers_info_by_topic(self.resolve_topic_name(localiser)) if localiser else ()
        if not self._latched_pose and any(it.qos_profile.durability == LATCHED.durability for it in publishers):
            hear = partial(self._sense, self.supervisor.senses.on_localization)
            self._latched_pose = self.create_subscription(PoseWithCovarianceStamped, localiser, hear, LATCHED)

    def _on_proposal(self, message: Any, now: float) -> None:
        twist, made_at = (message.twist, stamp_of(message, now)) if self.velocity.stamped else (message, now)
        self.supervisor.senses.proposal.take(Command(twist.linear.x, twist.linear.y, twist.angular.z), made_at)

    def _on_tf(self, message: Any, static: bool) -> None:
        self.supervisor.watch_clock(self.now())
        self.supervisor.senses.transforms.take(message, static)

    def _sense(self, handler: Callable[[Any, float], str | None], message: Any) -> None:
        self.supervisor.watch_clock(self.now())
        if (fault := handler(message, self.now())) and self.supervisor.active:
            self.halt(fault)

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
        self.stop("stop was called")
        response.success, response.message = True, "stopped"
        return response

    def stop(self, reason: str) -> None:
        self.autostart = self._is_on_call = False
        if self.goals:
            self.nav2.end_all(reason)
        self.halt(None)

    def on_pause(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.supervisor.pause(_SERVICE)
        response.success, response.message = True, "paused"
        return response

    def on_resume(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """It also takes up the orders that a stop or a restart interrupted."""
        supervisor = self.supervisor
        try:
            if not self.subject.policy and (supervisor.has_orders or supervisor.settings.is_on_call):
                self.stand_by()
            supervisor.resume(_SERVICE)
            response.success = not supervisor.pauses
            response.message = f"it is still paused by {min(supervisor.pauses)}" if supervisor.pauses else "resumed"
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

    def halt(self, fault: str | None) -> None:
        self.supervisor.stop(fault, Failure.SENSES if fault else Failure.OTHER)
        self._command()

    def on_tick(self) -> None:
        self._catch_up()
        if self.autostart and self._has_audience() and (began := time.monotonic()) > self._retry_at:
            self.refusal = self._start()
            self._retry_at = time.monotonic() + _RETRY * (time.monotonic() - began)
            return
        if self._is_on_call and self.supervisor.is_idle and not (self.supervisor.fault or self.autostart):
            with suppress(FeasibnError):
                self.stand_by()
            self._catch_up()
        self._command()
        if active := self.supervisor.active:
            self._is_on_call = self.supervisor.settings.is_on_call and not self.subject.policy
            self._announce(active)
        if self.orders:
            self.orders.update()
        if self.goals:
            self.goals.update()
            self.nav2.update()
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
        if active.step and active.step.message:
            self.fleet.publish(String(data=active.step.message.decode()))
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
        self._find_a_latched_pose()
        if self.lifecycle:
            self.lifecycle.look()
        supervisor = self.supervisor
        complaint = supervisor.senses.complaint(self.now())
        if supervisor.active and self.health.clock_is_frozen():
            # A paused simulator may resume. Odometry that runs on means that the robot does too.
            self.halt(complaint) if complaint else self._send(Command())
        waiting = None if supervisor.active or supervisor.fault else self.refusal or complaint
        unsaved = supervisor.keeper.complaint if supervisor.keeper else None
        problems = [self.velocity.deafness(), self.velocity.rivalry(), waiting, unsaved, self.maps.complaint]
        self.health.report([*problems, *self.signals.look(), *self._fleet_problems()])
        if self.reports.get_subscription_count():
            self.reports.publish(String(data=Report.of(supervisor, supervisor.fault or waiting or "").dump()))

    def _fleet_problems(self) -> list[str]:
        if not (fleet := self.supervisor.controller.executive.fleet):
            return []
        roster = fleet.roster
        return [
            roster.complaint,
            f"{roster.dropped} messages on /fleet were dropped: {roster.last_fault}" * bool(roster.dropped),
        ]

    def close(self) -> None:
        """The base is stopped first. Then each client hears that its goal has ended, and why."""
        for timer in self.timers:
            timer.cancel()
        if not self.supervisor.silent:
            self._send(Command())
            self.velocity.flush()
            time.sleep(0.1)  # A best-effort listener sends no acknowledgement to wait for.
        if not self.goals:
            return
        self.supervisor.save()
        self.nav2.end_all(_SHUT_DOWN)
        self.supervisor.stop(_SHUT_DOWN)
        self.goals.update()
        self.nav2.update()
        if self.orders:
            self.orders.abandon(_SHUT_DOWN)
        if self.executor:
            finish_tasks(self.executor, _FAREWELL)


def main() -> None:
    spin(ControllerNode)


if __name__ == "__main__":
    main()
