"""The monitor node: the running verdict, and what RViz shows."""

import json
import math
from collections import deque

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from std_msgs.msg import Float64, Float64MultiArray, String
from visualization_msgs.msg import MarkerArray

from feasibn_ros.control.policy import Policy
from feasibn_ros.control.telemetry import Telemetry
from feasibn_ros.deployment.drive import check_drivable
from feasibn_ros.deployment.senses import stamp_of
from feasibn_ros.geometry.frames import Pose, planar_pose, state_from_odometry
from feasibn_ros.mission.referee import Referee
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.markers import Drawing, map_message
from feasibn_ros.nodes.messages import LATCHED, SENSOR
from feasibn_ros.nodes.shell import Shell, required, spin

_PATH_POINTS = 300


class MonitorNode(Shell):
    def __init__(self) -> None:
        super().__init__("monitor")
        self.policy = Policy.load(required("policy", self.setting("policy", "")))
        self.mission, self.exit_when_done = self.policy.mission, self.setting("exit_when_done", False)
        check_drivable(self.mission)
        self.recent: deque[tuple[float, Odometry]] = deque(
            maxlen=500
        )  # `mission_start` may come after the run's first samples
        self.origin, self.frame = Pose(), "odom"
        self.map_shown: tuple[Pose, str] | None = None
        self.verdict = self.create_publisher(String, "verdict", LATCHED)
        self.stl = self.create_publisher(Float64, "robustness/stl", 10)
        self.feasibility = self.create_publisher(Float64, "robustness/feasibility", 10)
        self.markers = self.create_publisher(MarkerArray, "markers", LATCHED)
        self.path = self.create_publisher(Path, "path", LATCHED)
        self.map = self.create_publisher(OccupancyGrid, "mission_map", LATCHED)
        self.begin(None)
        self.create_subscription(Odometry, "odom", self.on_odometry, SENSOR)
        self.create_subscription(PoseStamped, "mission_start", self.on_start, LATCHED)
        self.create_subscription(Float64MultiArray, "barriers", self.on_barriers, 10)
        self.create_timer(0.2, self.draw)

    def begin(self, began: float | None) -> None:
        self.began, self.referee, self.said = began, Referee(self.mission), ""
        self.telemetry: Telemetry | None = None
        self.least_feasibility = math.inf
        self.trail: list[PoseStamped] = []
        self.announce()

    def on_start(self, message: PoseStamped) -> None:
        """The same stamp with a new pose is a localiser's correction, not a new run."""
        self.origin, began = planar_pose(message.pose), stamp_of(message, 0.0)
        if began != self.began:
            self.begin(began)
            for stamp, odometry in self.recent:
                self.observe(stamp, odometry)

    def on_odometry(self, message: Odometry) -> None:
        stamp, self.frame = stamp_of(message, self.now()), message.header.frame_id or self.frame
        if self.recent and stamp < self.recent[-1][0] - 1:  # Simulated time has restarted.
            self.recent.clear()
            self.began = None
        self.recent.append((stamp, message))
        self.observe(stamp, message)

    def on_barriers(self, message: Float64MultiArray) -> None:
        if len(message.data) == 2 + 2 * len(self.policy.plan.tasks):
            self.telemetry = Telemetry.unpack(list(message.data))
            if self.referee.time < self.mission.horizon:
                self.least_feasibility = min(self.least_feasibility, self.telemetry.feasibility)
            if math.isfinite(self.least_feasibility):
                self.feasibility.publish(Float64(data=self.least_feasibility))

    def observe(self, stamp: float, message: Odometry) -> None:
        if self.began is None:
            return
        t, referee = stamp - self.began, self.referee
        referee.observe(t, state_from_odometry(self.mission.model, message, self.origin))
        if referee.robustness is not None:
            self.stl.publish(Float64(data=referee.robustness))
        if len(self.trail) <= min(t / self.mission.horizon, 1) * _PATH_POINTS:
            self.trail.append(PoseStamped(header=message.header, pose=message.pose.pose))
        self.announce()
        if self.exit_when_done and not self.finished and t > self.mission.horizon + 0.5:
            print(json.dumps({"verdict": referee.verdict, "robustness": referee.bounds.robustness}), flush=True)
            self.finished = True

    def announce(self) -> None:
        said = self.referee.verdict + (" (there is a gap in the odometry)" if self.referee.blind else "")
        if said != self.said:
            self.said = said
            self.verdict.publish(String(data=self.referee.verdict))
            self.get_logger().info(f"verdict: {said}")

    def draw(self) -> None:
        stamp = messages.header(self.now(), self.frame)
        drawing, robustness = Drawing(self.policy, stamp, self.origin), self.referee.robustness
        drawing.scenery(max(self.referee.time, 0.0))
        if self.recent and all(map(math.isfinite, pose := planar_pose(self.recent[-1][1].pose.pose))):
            drawing.robot(self.origin.inverse().then(pose))
        if self.telemetry:
            drawing.barrier_sets(self.telemetry.goal_sets(self.policy.law))
        values = (
            f"\nSTL {robustness:.2f} m, feasibility {self.least_feasibility:.2f} m" if robustness is not None else ""
        )
        drawing.caption(self.referee.verdict + values)
        self.markers.publish(drawing.message())
        self.path.publish(Path(header=stamp, poses=self.trail))
        shown = self.map_shown
        if not shown or shown[1] != self.frame or math.dist(shown[0], self.origin) > 0.02:
            self.map_shown = self.origin, self.frame
            if grid := map_message(self.policy, stamp, self.origin):
                self.map.publish(grid)


def main() -> None:
    spin(MonitorNode)


if __name__ == "__main__":
    main()
