"""The mission, the robot and the barrier sets, drawn for RViz."""

import numpy as np
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from feasibn_ros.control.policy import Policy
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.nodes import messages

_GOAL, _OBSTACLE, _BARRIER = (0.18, 0.75, 0.45), (0.85, 0.35, 0.3), (0.95, 0.65, 0.1)
_ROBOT, _TEXT, _ROUTE = (0.2, 0.6, 1.0), (1.0, 1.0, 1.0), (0.55, 0.55, 0.55)


class Drawing:
    """Everything is given in the mission's frame, and placed by `origin`."""

    def __init__(self, policy: Policy, stamp: Header, origin: Pose) -> None:
        self.policy, self.stamp, self.origin = policy, stamp, origin
        self.unit = 0.012 * max(policy.plan.scales.spread[:2])
        self.markers = [Marker(header=stamp, action=Marker.DELETEALL)]

    def scenery(self, t: float) -> None:
        mission = self.policy.mission
        for name, region in mission.regions.items():
            if not isinstance(region.shape, Map):
                outline = region.shape.outline() + (0 if region.path is None else region.offset(np.array([t])))
                self._loop("regions", outline, _GOAL if mission.is_goal(name) else _OBSTACLE)
                self._text("names", name, outline.mean(axis=1))
        (left, bottom), (right, top) = mission.start[:, :2] + [[-self.unit], [self.unit]]
        self._loop("start", np.array([[left, right, right, left], [bottom, bottom, top, top]]), _TEXT)
        self._text("start", "start", np.array([left, bottom - 8 * self.unit]))
        if mission.model.heading:
            self._arrow("start", Pose(*mission.middle[:3]), _TEXT)
        route = self.policy.plan.route.motion[0]
        self._line("route", route[:, :: 1 + route.shape[1] // 150], _ROUTE)

    def robot(self, pose: Pose) -> None:
        size = max(2 * self.policy.mission.robot.radius, 6 * self.unit)
        self._add("robot", Marker.CYLINDER, pose, _ROBOT, messages.vector(size, size, self.unit))
        self._arrow("robot", pose, _ROBOT)

    def barrier_sets(self, outlines: dict[int, np.ndarray]) -> None:
        for outline in outlines.values():
            self._loop("barriers", outline, _BARRIER)

    def caption(self, text: str) -> None:
        (x, y), (width, _) = self.policy.plan.scales.center[:2], self.policy.plan.scales.spread[:2]
        self._text("values", text, np.array([x, y + 1.3 * width]))

    def message(self) -> MarkerArray:
        return MarkerArray(markers=self.markers)

    def _add(self, group: str, kind: int, pose: Pose, colour: tuple[float, float, float], scale: object) -> Marker:
        marker = Marker(header=self.stamp, ns=group, id=len(self.markers), type=kind, scale=scale)
        marker.pose = messages.pose(self.origin.then(pose), z=self.unit)
        marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        self.markers.append(marker)
        return marker

    def _line(self, group: str, points: np.ndarray, colour: tuple[float, float, float]) -> None:
        marker = self._add(group, Marker.LINE_STRIP, Pose(*points[:, 0]), colour, messages.vector(self.unit))
        marker.points = [messages.point(x, y) for x, y in points.T - points[:, 0]]

    def _loop(self, group: str, points: np.ndarray, colour: tuple[float, float, float]) -> None:
        self._line(group, np.column_stack([points, points[:, 0]]), colour)

    def _arrow(self, group: str, pose: Pose, colour: tuple[float, float, float]) -> None:
        self._add(group, Marker.ARROW, pose, colour, messages.vector(12 * self.unit, 1.5 * self.unit, 1.5 * self.unit))

    def _text(self, group: str, text: str, place: np.ndarray) -> None:
        self._add(group, Marker.TEXT_VIEW_FACING, Pose(*place), _TEXT, messages.vector(z=7 * self.unit)).text = text


def map_message(policy: Policy, stamp: Header, origin: Pose) -> OccupancyGrid | None:
    """The mission's first map."""
    grid = next((it.shape.grid for it in policy.mission.regions.values() if isinstance(it.shape, Map)), None)
    if grid is None:
        return None
    message = OccupancyGrid(header=stamp)
    message.data.frombytes(grid.cells.tobytes())
    message.info.resolution, (message.info.height, message.info.width) = grid.resolution, grid.cells.shape
    message.info.origin = messages.pose(origin.then(Pose(*grid.origin)))
    return message
