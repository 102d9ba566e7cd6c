"""The constraints of a tick: the mission's keep-outs, what the laser shows, and the user's own."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.perception.estimate import Belief
from feasibn_ros.perception.scene import Scene
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.keep_out import KeepOut, position_limits
from feasibn_ros.safety.sensed import FAR, Mapped, People, Points, Unseen
from feasibn_ros.safety.stops import Stops
from feasibn_ros.stl.formula import Formula, InRegion

_FORESIGHT = 3.0  # s of travel beyond a stop, within which sensed points are of interest
_USUAL_FLIGHT = 3.0  # s
_ROUGHNESS = 0.1  # m; ample for the error of a map's distance field, which is far quicker to ask


class Surroundings:
    def __init__(self, mission: Mission, scene: Scene, added: Sequence[Constraint]) -> None:
        self.mission, self.scene, self.added = mission, scene, added
        self._stops = Stops(mission)
        self._limits = [KeepOut(mission, it) for it in position_limits(mission)]
        self._spans: Sequence[tuple[Formula, float, float]] = ()
        self._keep_outs: list[KeepOut] = []

    def drawn(self, spans: Sequence[tuple[Formula, float, float]], now: float) -> list[Constraint]:
        if spans != self._spans:
            self._spans, self._keep_outs = spans, [self._keep_out(*span) for span in dict.fromkeys(spans)]
        return [*(it for it in self._keep_outs if now < it.end + self.mission.dt), *self._limits, *self.added]

    def constraints(self, spans: Sequence[tuple[Formula, float, float]], x: np.ndarray, now: float) -> list[Constraint]:
        """Round the (states, 1) state `x`."""
        mission, scene = self.mission, self.scene
        self._notice_motion(x, now)
        found = self.drawn(spans, now)
        points = self._points(x)
        for it in self._keep_outs:
            if isinstance(it, Mapped) and mission.robot.laser and scene.is_wall(mission, it.formula):
                it.witness = points
        if points:
            found.append(points)
        if walkers := scene.walkers(now):
            found.append(People(mission, walkers, scene.tracker.time))
        if mission.robot.laser and scene.sweep:
            found.append(Unseen(mission, scene.free_space))
        return found

    def wall_at(self, localised: Belief, now: float) -> Mapped | None:
        """One that the localiser places the robot at. The stop check goes by the laser, which may disagree."""
        x, times, error = localised.x, np.array([now]), localised.position_error[0]
        for wall in (it for it in self._keep_outs if isinstance(it, Mapped) and it.witness):
            if wall.rough_gaps(x, times)[0] < error + _ROUGHNESS and wall.gaps(x, times)[0] < error:
                return wall
        return None

    def _notice_motion(self, x: np.ndarray, now: float) -> None:
        """A constraint of the user's own that changes with time may have to be fled, whether or not they said so."""
        for constraint in (it for it in self.added if not it.flight):
            here, soon = constraint.gaps(x.repeat(2, axis=1), now + np.array([0.0, _USUAL_FLIGHT]))
            if here != soon:
                constraint.flight = _USUAL_FLIGHT

    def _keep_out(self, formula: Formula, start: float, end: float) -> KeepOut:
        if self.scene.remembers and isinstance(formula, InRegion):
            return Mapped(self.mission, formula, start, end, self.scene)
        return KeepOut(self.mission, formula, start, end)

    def _points(self, x: np.ndarray) -> Points | None:
        points = self.scene.points()
        if not points.size:
            return None
        stops, mission = self._stops, self.mission
        speed = max(float(np.linalg.norm(stops.velocity(x))), stops.top_speed)
        seconds = _FORESIGHT + mission.disturbance.lateness + speed / stops.deceleration
        offsets = points - x.take(mission.model.place, 0)
        near = np.abs(offsets).max(axis=0) < mission.robot.radius + FAR + speed * seconds
        return Points(mission, points[:, near], self.scene.laser.noise, self.scene.is_touched) if near.any() else None
