"""The constraints of a tick: the mission's keep-outs, what the laser shows, and the user's own."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.perception import tracks
from feasibn_ros.perception.estimate import Belief
from feasibn_ros.perception.scene import Scene
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.keep_out import Fence, KeepOut, Mapped, Span, position_limits
from feasibn_ros.safety.sensed import FAR, People, Points, Robots, Unseen
from feasibn_ros.safety.stops import StopLibrary
from feasibn_ros.stl.formula import Formula, InRegion

_FORESIGHT = 3.0  # s of travel beyond a stop, within which sensed points are of interest
_USUAL_EVASION = 3.0  # s
_ROUGHNESS = 0.1  # m; ample for the error of a map's distance field, which is far quicker to ask


class Surroundings:
    def __init__(self, predicates: Predicates, scene: Scene, added: Sequence[Constraint]) -> None:
        self.predicates, self.scene, self.added = predicates, scene, added
        self.robot = robot = predicates.robot
        self._stops = StopLibrary(robot)
        self._limits = [Fence(predicates, it) for it in position_limits(robot)]
        self._spans: Sequence[Span] = ()
        self._keep_outs: list[KeepOut] = []

    def drawn(self, spans: Sequence[Span], now: float) -> list[Constraint]:
        if spans != self._spans:
            self._spans, self._keep_outs = spans, [self._keep_out(*span) for span in dict.fromkeys(spans)]
        return [*(it for it in self._keep_outs if now < it.end + self.robot.dt), *self._limits, *self.added]

    def constraints(self, spans: Sequence[Span], x: np.ndarray, now: float) -> list[Constraint]:
        """Round the (states, 1) state `x`."""
        robot, scene = self.robot, self.scene
        self._notice_motion(x, now)
        found = self.drawn(spans, now)
        points = self._points(x)
        for it in self._keep_outs:
            if isinstance(it, Mapped) and self.robot.laser and self.predicates.is_wall(it.formula):
                it.witness = points
        if points:
            found.append(points)
        walkers, robots = scene.walkers(now)
        # On a shared floor, what moves may be a robot like this one that is not heard.
        radius = max(tracks.RADIUS, robot.radius * bool(scene.robots))
        if walkers:
            found.append(People(robot, walkers, scene.tracker.time, scene.has_seen_anyone, radius))
        if robots:
            found.append(Robots(robot, robots, scene.tracker.time, radius=radius))
        if robot.laser and scene.sweep:
            found.append(Unseen(robot, scene.free_space))
        return found

    def wall_at(self, localised: Belief, now: float) -> Mapped | None:
        """One that the localiser places the robot at. The stop check goes by the laser, which may disagree."""
        x, times, error = localised.x, np.array([now]), localised.position_error[0]
        for wall in (it for it in self._keep_outs if isinstance(it, Mapped) and it.witness):
            if wall.rough_gaps(x, times)[0] < error + _ROUGHNESS and wall.gaps(x, times)[0] < error:
                return wall
        return None

    def _notice_motion(self, x: np.ndarray, now: float) -> None:
        """A constraint of the user's own that changes with time may come to a robot at rest, said so or not."""
        for constraint in (it for it in self.added if not it.flight):
            here, soon = constraint.gaps(x.repeat(2, axis=1), now + np.array([0.0, _USUAL_EVASION]))
            if here != soon:
                constraint.flight = _USUAL_EVASION

    def _keep_out(self, formula: Formula, start: float, end: float) -> KeepOut:
        if self.scene.remembers and isinstance(formula, InRegion):
            return Mapped(self.predicates, formula, start, end, self.scene)
        return KeepOut(self.predicates, formula, start, end)

    def _points(self, x: np.ndarray) -> Points | None:
        stops, robot = self._stops, self.robot
        speed = max(robot.model.ground_speed(x, 0 * robot.input_scale), stops.top_speed)
        seconds = _FORESIGHT + robot.disturbance.lateness + speed / stops.deceleration
        points = self.scene.points(x.take(robot.model.place), robot.radius + FAR + speed * seconds)
        return Points(robot, points, self.scene.laser.noise, self.scene.is_touched) if points.size else None


def in_the_way(constraints: Sequence[Constraint]) -> list[Constraint]:
    """Those that are steered round, but for people. The path itself keeps to limits on speed."""
    places = (it for it in constraints if not isinstance(it, KeepOut) or it.spatial)
    return [it for it in places if not isinstance(it, (People, Unseen))]
