"""The site, the robot, what it knows and how its mission stands, drawn for RViz."""

import textwrap

import numpy as np
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from feasibn_ros.deployment.report import PointList, Report
from feasibn_ros.deployment.view import LINE_LETTERS, View
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.nodes import messages
from feasibn_ros.perception.tracks import RADIUS

Colour = tuple[float, float, float]

GOOD, BAD, NOTABLE, PLAIN = (0.25, 0.85, 0.5), (1.0, 0.4, 0.35), (1.0, 0.72, 0.15), (1.0, 1.0, 1.0)
_ROBOT, _ROUTE, _SCAN, _PERSON = (0.2, 0.6, 1.0), (0.3, 0.9, 0.95), (0.95, 0.95, 0.55), (0.95, 0.45, 0.95)
_FORESIGHT = 2.0  # s for which a walker's way is drawn
_STROKE = 0.15  # of a letter's height
_SPACE = 0.4  # of a letter's height; RViz 2 sets words far apart without it


class Drawing:
    """Everything is given in the mission's frame, and placed by `origin`."""

    def __init__(self, mission: Mission, view: View, stamp: Header, origin: Pose) -> None:
        self.mission, self.view, self.stamp, self.origin = mission, view, stamp, origin
        self.stroke = _STROKE * view.letter
        self.markers = [Marker(header=stamp, action=Marker.DELETEALL)]

    def regions(self, t: float) -> None:
        for name, region in self.mission.regions.items():
            if not isinstance(region.shape, Map):
                outline = region.shape.outline() + (0 if region.path is None else region.offset(np.array([t])))
                colour = GOOD if self.mission.is_goal(name) else BAD
                self._loop("regions", outline, colour)
                self._label("names", name, outline, colour)

    def start_set(self) -> None:
        (left, bottom), (right, top) = self.mission.start[:, :2] + [[-self.stroke], [self.stroke]]
        self._loop("start", np.array([[left, right, right, left], [bottom, bottom, top, top]]), PLAIN)
        self._text("start", "start", ((left + right) / 2, bottom - self.view.letter), PLAIN)
        if self.mission.model.heading:
            self._arrow("start", Pose(*self.mission.middle[:3]), PLAIN)

    def robot(self, pose: Pose) -> None:
        robot = self.mission.robot
        if robot.footprint:
            self._loop("robot", pose.apply(robot.footprint.corners), _ROBOT)
        else:
            size = max(2 * robot.radius, self.view.letter)
            self._add("robot", Marker.CYLINDER, pose, _ROBOT, (size, size, self.stroke))
        self._arrow("robot", pose, _ROBOT)

    def route(self, points: np.ndarray) -> None:
        if points.shape[1] > 1:
            self._line("route", points[:2], _ROUTE)

    def knowledge(self, report: Report) -> None:
        self._dots("scan", report.scan, _SCAN, 1.0)
        self._dots("remembered", report.remembered, BAD, 2.0)
        for x, y, vx, vy in np.reshape(report.walkers or [], (4, -1)).T:
            self._add("people", Marker.CYLINDER, Pose(x, y), _PERSON, (2 * RADIUS, 2 * RADIUS, self.stroke))
            self._line("people", np.array([[x, x + _FORESIGHT * vx], [y, y + _FORESIGHT * vy]]), _PERSON)
            self._text("people", "person", (x, y + RADIUS + self.view.letter), _PERSON)

    def barrier_sets(self, outlines: dict[str, np.ndarray]) -> None:
        for name, outline in outlines.items():
            self._loop("barriers", outline, NOTABLE)
            self._text(
                "barriers", f"barrier of {name}", (outline[0].mean(), outline[1].min() - self.view.letter), NOTABLE
            )

    def caption(self, paragraphs: list[tuple[str, Colour]], first_row: int = 0) -> None:
        """Below the site, so that it covers nothing."""
        lines = [(line, colour) for text, colour in paragraphs for line in textwrap.wrap(text, LINE_LETTERS)]
        for row, (line, colour) in enumerate(lines, first_row):
            self._text("values", line, self.view.caption_line(row), colour)

    def message(self) -> MarkerArray:
        return MarkerArray(markers=self.markers)

    def _add(self, group: str, kind: int, pose: Pose, colour: Colour, scale: tuple[float, ...]) -> Marker:
        marker = Marker(header=self.stamp, ns=group, id=len(self.markers), type=kind, scale=messages.vector(*scale))
        marker.pose = messages.pose(self.origin.then(pose), z=self.stroke)
        marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        self.markers.append(marker)
        return marker

    def _place(self, group: str, kind: int, points: np.ndarray, colour: Colour, scale: tuple[float, ...]) -> None:
        """Points count from the first, since RViz keeps them in single precision."""
        marker = self._add(group, kind, Pose(*points[:, 0]), colour, scale)
        marker.points = [messages.point(x, y) for x, y in (points.T - points[:, 0]).tolist()]

    def _line(self, group: str, points: np.ndarray, colour: Colour) -> None:
        self._place(group, Marker.LINE_STRIP, points, colour, (self.stroke,))

    def _dots(self, group: str, points: PointList | None, colour: Colour, strokes: float) -> None:
        if points and points[0]:
            self._place(group, Marker.POINTS, np.array(points), colour, (strokes * self.stroke,) * 2)

    def _loop(self, group: str, points: np.ndarray, colour: Colour) -> None:
        self._line(group, np.column_stack([points, points[:, 0]]), colour)

    def _arrow(self, group: str, pose: Pose, colour: Colour) -> None:
        length = self.mission.robot.radius + self.view.letter
        self._add(group, Marker.ARROW, pose, colour, (length, 1.5 * self.stroke, 1.5 * self.stroke))

    def _label(self, group: str, text: str, outline: np.ndarray, colour: Colour) -> None:
        self._text(group, text, (outline[0].mean(), outline[1].max() + 0.8 * self.view.letter), colour)

    def _text(self, group: str, text: str, place: tuple[float, float], colour: Colour) -> None:
        scale = (_SPACE * self.view.letter, 0.0, self.view.letter)
        self._add(group, Marker.TEXT_VIEW_FACING, Pose(*place), colour, scale).text = text


def map_message(mission: Mission, stamp: Header, origin: Pose) -> OccupancyGrid | None:
    """The mission's first map."""
    grid = next((it.shape.grid for it in mission.regions.values() if isinstance(it.shape, Map)), None)
    if grid is None:
        return None
    message = OccupancyGrid(header=stamp)
    message.data.frombytes(grid.cells.tobytes())
    message.info.resolution, (message.info.height, message.info.width) = grid.resolution, grid.cells.shape
    message.info.origin = messages.pose(origin.then(Pose(*grid.origin)))
    return message
