"""The monitor node: the running verdict on whichever mission runs, and what RViz shows."""

import json
import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from std_msgs.msg import Float64, Float64MultiArray, Header, String
from visualization_msgs.msg import MarkerArray

from feasibn_ros.control.tracker.telemetry import Telemetry
from feasibn_ros.deployment.drive import check_drivable
from feasibn_ros.deployment.report import Report
from feasibn_ros.deployment.view import LINE_LETTERS, View
from feasibn_ros.errors import FeasibnError
from feasibn_ros.geometry.frames import Pose, planar_pose, stamp_of
from feasibn_ros.geometry.fusion import Fusion
from feasibn_ros.geometry.shapes import TopicMap
from feasibn_ros.geometry.transforms import TF_HISTORY, Transforms
from feasibn_ros.mission.reader import at_same_site
from feasibn_ros.mission.verdict import RunningVerdict
from feasibn_ros.models.odometry import state_from_odometry
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.maps import MapTopics
from feasibn_ros.nodes.markers import BAD, GOOD, NOTABLE, PLAIN, Colour, Drawing, map_message
from feasibn_ros.nodes.messages import LATCHED, STREAM
from feasibn_ros.nodes.shell import Shell, spin

_PATH_POINTS = 300
_RECENT = 500  # samples that are kept, since `mission_start` may come after the run's first
_SAME_STAMP = 1e-5  # s
_MAP_SHIFT = 0.02  # m or rad, after which the map is sent again
_COLOURS = {"satisfied": GOOD, "violated": BAD, "undecided": PLAIN}


class MonitorNode(Shell):
    def __init__(self, **options: Any) -> None:
        super().__init__("monitor", **options)
        subject = self.read_subject()
        self.site, self.policy = subject.mission, subject.policy
        if self.site.is_open_ended:  # Its spec is an order, and is judged as one.
            self.site = replace(self.site, spec="")
        check_drivable(self.site.robot)
        self.exit_when_done = self.setting("exit_when_done", False)
        self.robot_name = self.setting("robot_name", "")
        self.global_frame = self.read_global_frame(subject)
        self.view, self.report = View.of(self.site), Report()
        self.recent: deque[tuple[float, Pose, Odometry]] = deque(maxlen=_RECENT)
        self.fusion = Fusion(Transforms(TF_HISTORY))
        self.origin, self.odom_frame = Pose(), "odom"
        self.announced = (math.nan, self.site)  # when a mission began, and which
        self.map_shown: tuple[Pose, str] | None = None
        self.verdict = self.create_publisher(String, "verdict", LATCHED)
        self.stl = self.create_publisher(Float64, "robustness/stl", 10)
        self.feasibility = self.create_publisher(Float64, "robustness/feasibility", 10)
        self.markers = self.create_publisher(MarkerArray, "markers", LATCHED)
        self.path = self.create_publisher(Path, "path", LATCHED)
        self.map = self.create_publisher(OccupancyGrid, "mission_map", LATCHED)
        self.has_heard, self.orders = False, None
        if not subject.policy and messages.optional("feasibn_msgs.msg.Orders"):
            from feasibn_ros.nodes.order_monitor import OrderMonitor

            self.orders = OrderMonitor(self, self.site)
        self.begin(None)
        self.create_subscription(Odometry, "odom", self.on_odometry, STREAM)
        messages.listen_to_tf(self, self.fusion.transforms.take)
        self.create_subscription(String, "running_mission", self.on_mission, LATCHED)
        self.create_subscription(PoseStamped, "mission_start", self.on_start, LATCHED)
        self.create_subscription(String, "report", self.on_report, 1)
        self.maps = MapTopics(self, self.site, self.global_frame, self.on_map)
        self.create_timer(0.25, self.draw)

    def on_map(self, name: str, shape: TopicMap) -> None:
        for mission in (self.site, self.mission, self.announced[1]):
            mission.replace_map(name, shape)
        self.view, self.map_shown = View.of(self.site), None

    def begin(self, began: float | None) -> None:
        is_announced = began is not None and abs(began - self.announced[0]) < _SAME_STAMP
        self.mission = self.announced[1] if is_announced else self.site
        self.began, self.running, self.said = began, RunningVerdict(self.mission), ""
        self.telemetry: Telemetry | None = None
        self.least_feasibility = math.inf
        self.trail: list[PoseStamped] = []
        self.announce()
        for sample in self.recent:
            self.observe(*sample)

    def on_mission(self, message: String) -> None:
        try:
            told = json.loads(message.data)
            mission = self.site if told["spec"] is None else self.site.as_a_shift()
            mission = at_same_site(self.site, told["spec"], told["regions"]) if told["spec"] else mission
            self.announced = float(told["began"]), mission
        except (FeasibnError, ValueError, KeyError, TypeError) as error:
            self.get_logger().error(f"cannot judge the running mission; do both nodes have the same site? {error}")
            return
        if mission is not self.mission and abs(self.announced[0] - (self.began or math.inf)) < _SAME_STAMP:
            self.begin(self.began)

    def on_start(self, message: PoseStamped) -> None:
        """The same stamp with a new pose is a localiser's correction, not a new run."""
        self.origin, began = planar_pose(message.pose), stamp_of(message, 0.0)
        if began != self.began:
            self.begin(began)

    def on_odometry(self, message: Odometry) -> None:
        if not self.has_heard:  # An automatic start waits for this listener, so no run begins unseen.
            self.has_heard = True
            self.create_subscription(Float64MultiArray, "barriers", self.on_barriers, 10)
        stamp, self.odom_frame = stamp_of(message, self.now()), message.header.frame_id or self.odom_frame
        if self.recent and stamp < self.recent[-1][0] - 1:  # Simulated time has restarted.
            self.recent.clear()
            self.fusion.transforms.forget_motion()
            self.began = None
        self.recent.append((stamp, self.fusion.pose(message, stamp), message))
        self.observe(*self.recent[-1])

    def on_report(self, message: String) -> None:
        with suppress(ValueError, TypeError):
            self.report = Report.load(message.data)

    def on_barriers(self, message: Float64MultiArray) -> None:
        if self.policy and len(message.data) == 2 + 2 * len(self.policy.plan.tasks):
            self.telemetry = Telemetry.unpack(list(message.data))
            if self.running.time < self.mission.horizon:
                self.least_feasibility = min(self.least_feasibility, self.telemetry.feasibility)
            if math.isfinite(self.least_feasibility):
                self.feasibility.publish(Float64(data=self.least_feasibility))

    def observe(self, stamp: float, in_odom: Pose, message: Odometry) -> None:
        if self.began is None:
            return
        t, running = stamp - self.began, self.running
        pose = self.origin.inverse().then(in_odom)
        x = state_from_odometry(self.mission.model, message, pose)
        if self.orders:
            self.orders.observe(stamp, x)
        if not self.mission.spec:
            return
        running.observe(t, x)
        if running.robustness is not None:
            self.stl.publish(Float64(data=running.robustness))
        if len(self.trail) <= min(t / self.mission.horizon, 1) * _PATH_POINTS:
            shown = self.shown_origin.then(pose)
            self.trail.append(PoseStamped(header=self.header(stamp), pose=messages.pose(shown)))
        self.announce()
        if self.exit_when_done and not self.finished and t > self.mission.horizon + 0.5:
            print(json.dumps({"verdict": running.verdict, "robustness": running.bounds.robustness}), flush=True)
            self.finished = True

    def announce(self) -> None:
        said = self.running.verdict + (" (there is a gap in the odometry)" if self.running.blind else "")
        if said != self.said:
            self.said = said
            self.verdict.publish(String(data=self.running.verdict))
            self.get_logger().info(f"verdict: {said}")

    @property
    def shown_origin(self) -> Pose:
        """Things are drawn in the mission's own frame where that has a name, and else in odom."""
        return Pose() if self.global_frame else self.origin

    def header(self, stamp: float) -> Header:
        return messages.header(stamp, self.global_frame or self.odom_frame)

    def draw(self) -> None:
        stamp, report, policy = self.header(self.now()), self.report, self.policy
        drawing = Drawing(self.mission, self.view, stamp, self.shown_origin)
        drawing.regions(max(self.running.time, 0.0))
        drawing.knowledge(report)
        drawing.route(np.array(report.route or (policy.plan.route.motion[0] if policy else [[], []])))
        if report.pose:
            drawing.robot(Pose(*report.pose))
        if policy:
            drawing.start_set()
        if policy and self.telemetry:
            sets = self.telemetry.goal_sets(policy.law)
            drawing.barrier_sets({str(policy.plan.tasks[index].literal): it for index, it in sets.items()})
        if self.robot_name in (names := [name for name, _ in self.site.rehearsal.robots]):  # They share one picture.
            line = f"{self.robot_name}: {report.reason or report.status}"[:LINE_LETTERS]
            drawing.caption([(line, NOTABLE if report.reason else PLAIN)], first_row=names.index(self.robot_name))
        else:
            drawing.caption(self.caption())
        self.markers.publish(drawing.message())
        self.path.publish(Path(header=stamp, poses=self.trail))
        shown = self.map_shown
        if not shown or shown[1] != stamp.frame_id or max(shown[0].gap(self.shown_origin)) > _MAP_SHIFT:
            self.map_shown = self.shown_origin, stamp.frame_id
            if grid := map_message(self.site, stamp, self.shown_origin):
                self.map.publish(grid)

    def caption(self) -> list[tuple[str, Colour]]:
        report, running = self.report, self.running
        state = (f"{report.status}: {report.reason}", NOTABLE) if report.reason else (report.status, PLAIN)
        if self.began is None:
            return [(self.site.spec or "no mission yet: set a goal, or send one", PLAIN), state]
        if not self.mission.spec:
            return [state, *(self.orders.caption() if self.orders else ())]
        facts = [f"{running.verdict} at {min(max(running.time, 0.0), self.mission.horizon):.0f} s"]
        if deadline := running.next_deadline:
            facts.append(f"next deadline at {deadline:g} s")
        if report.slack is not None:
            facts.append(f"{report.slack:.0f} s to spare")
        parts = [(f"{part}: {bounds.verdict}", _COLOURS[bounds.verdict]) for part, bounds in running.parts]
        return [(", ".join(facts), _COLOURS[running.verdict]), state, *parts]


def main() -> None:
    spin(MonitorNode)


if __name__ == "__main__":
    main()
