"""Progress along a plan of paths: how far and how fast the robot may go now, and why."""

import math
from collections.abc import Collection, Sequence
from functools import cache, partial

import numpy as np

from feasibn_ros.control.blockage import Blockage, find_blockage
from feasibn_ros.control.nominal import Outlook, Progress, TimetableEntry
from feasibn_ros.control.pose_tracker import PoseTracker
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.control.visits import Visits
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.plan import Plan
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.keep_out import KeepOut
from feasibn_ros.safety.margins import Margins
from feasibn_ros.safety.sensed import People
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.safety.surroundings import in_the_way
from feasibn_ros.stl.formula import InRegion, conjuncts, literals

_STANDOFF = 0.45  # m short of a blockage at which the robot waits, with a view of it
_AT_A_MANOEUVRE = 0.08  # m short of its beginning
_CORNER_PACE = 0.45  # of the speed near people
_GIVING_WAY = 2.5  # m within which someone is named as the reason for going slowly
_ASKEW = 0.4  # rad from the path, beyond which the robot is said to be turning


class PlanProgress(Progress):
    def __init__(self, plan: Plan, began: float, margins: Margins, scene: Scene, predicates: Predicates) -> None:
        self.mission, self.robot, self.scene = plan.mission, scene.robot, scene
        self.visits = Visits(plan, began, margins)
        self.final_heading: float | None = None  # that it has yet to turn to, once all the visits are made
        self.blockage = Blockage()
        self.manoeuvre: PoseTracker | None = None  # the one under way
        self.slack = self.slack_alone = math.inf  # The second leaves out the wait for other robots.
        self.traffic = ""  # which of those it gives way to, or waits for
        self._x = plan.mission.middle[:, None]
        self._regions = {it.name for it in literals(plan.mission.formula) if isinstance(it, InRegion)}
        self._keep_out = cache(partial(KeepOut, predicates))

    @property
    def path(self) -> ReferencePath | None:
        return self.visits.path

    @property
    def paths_ahead(self) -> list[ReferencePath]:
        return self.visits.paths[max(self.visits.current, 0) :]

    @property
    def route(self) -> np.ndarray:
        return np.hstack([np.empty((2, 0)), *(it.ahead for it in self.paths_ahead)])

    @property
    def is_waiting(self) -> bool:
        """Whether the robot is meant to stand."""
        return self.is_paused or not self.path or self.visits.settled or self.path.is_held

    @property
    def is_diverted(self) -> bool:
        """Whether it is off its path, or short of it, for another robot's sake."""
        return bool(self.traffic) or self.visits.diverted_until is not None

    @property
    def has_arrived(self) -> bool:
        return not self.visits.visit and self.visits.settled

    @property
    def is_at_its_stop(self) -> bool:
        """Whether it is in the region of the next visit, however shallowly."""
        visit = self.visits.visit
        return visit is not None and self.mission.predicates.value(visit.obligation.formula, self._x, 0.0)[0] > 0

    @property
    def regions(self) -> Collection[str]:
        return self._regions

    @property
    def hindrance(self) -> str:
        place = self.blockage.place
        return self.traffic if place is None else f"the way was blocked at ({place.real:.1f}, {place.imag:.1f})"

    @property
    def headway(self) -> float:
        """Metres that it has come along its path, with a manoeuvre counted by its time."""
        path, tracker = self.path, self.manoeuvre
        return (path.progress if path else 0.0) + (tracker.time * tracker.manoeuvre.pace.forwards if tracker else 0.0)

    @property
    def goal(self) -> str:
        visit = self.visits.visit
        return f"'{visit.obligation.formula}'" if visit else "the mission"

    def inspect(self, obstacles: np.ndarray) -> None:
        """Hold the paths ahead against the (2, n) points that the map does not show."""
        comfort = self.mission.tuning.clearance
        self.blockage = find_blockage(self.robot, self.paths_ahead, obstacles, comfort, self.manoeuvre)

    def update(self, now: Situation, constraints: Sequence[Constraint]) -> None:
        visits, self._x = self.visits, now.belief.x
        visits.update(now.belief.x, now.ahead, now.time)
        known = [it.formula for it in constraints if isinstance(it, KeepOut)]
        parts = (part for formula in visits.kept(now.time) for part in conjuncts(formula))
        self.also_kept = [self._keep_out(it) for it in parts if it not in known]
        if path := self.path:
            path.end = max(min(path.end, self.blockage.distance - _STANDOFF), 0.0)
            path.restrict(now.pace, self._corner_speed(path, now.ahead))
            self._follow_manoeuvres(path)
        self.slack = self.slack_alone = visits.slack(now.belief.x, now.time, 1 / now.pace)
        if visits.diverted_until is not None:
            self.slack_alone = visits.slack(now.belief.x, now.time, 1 / now.pace, alone=True)

    def note_traffic(self, reason: str, diverted_until: float | None) -> None:
        self.traffic, self.visits.diverted_until = reason, diverted_until
        if diverted_until is not None and not self.visits.visit:  # Its last path has served, and is not gone back to.
            self.visits.paths, self.visits.current, self.visits.settled = [], -1, True

    def outlook(self, now: Situation) -> Outlook:
        return Outlook(self.slack, self._concern(), self.goal, not self.has_arrived or self.final_heading is not None)

    def timetable(self, now: float, stretch: float = 1.0) -> list[TimetableEntry]:
        return self.visits.timetable(self._x, now, stretch)

    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        path, x = self.path, now.belief.x
        if wait := self.visits.wait():
            return wait
        assert path
        if self.blockage.place is not None:
            return self._blocked(self.blockage.place)
        if path.is_held:
            return f"waiting for the way to {self.goal} to open"
        if self.manoeuvre:
            return f"{self.manoeuvre.activity} where there is little room, on the way to {self.goal}"
        if people := [it for it in constraints if isinstance(it, People) and it.distance(x) < _GIVING_WAY]:
            return f"giving way to {people[0].describe(x[:, 0])}"
        if self.robot.model.heading_error(x[:, 0], path.direction) > _ASKEW:
            return f"turning to face the way to {self.goal}"
        standing = in_the_way(constraints)
        distances = [it.rough_gaps(x, np.array([now.time]))[0] for it in standing]
        if min(distances, default=math.inf) < self.mission.tuning.clearance:
            return f"going slowly near {standing[np.argmin(distances)].describe(x[:, 0])}"
        if path.end - path.progress < _STANDOFF:
            return f"coming to rest at {self.goal}"
        limit = min(now.pace * path.leg.limits[path.index(path.progress)], self._corner_speed(path, now.ahead))
        return f"the way to {self.goal} allows {limit:.2f} m/s here, and no more than it can stop from in what it sees"

    def _follow_manoeuvres(self, path: ReferencePath) -> None:
        """The path ends where the next begins. That is made as a whole, so only once the way is open to its end."""
        tracker, visits = self.manoeuvre, self.visits
        if tracker and tracker.is_done and tracker.manoeuvre in path.manoeuvres:
            path.progress = float(path.along[path.manoeuvres.pop(0).last])
            visits.settled = path.progress == path.length
        if tracker and (tracker.manoeuvre not in path.manoeuvres or visits.settled):
            self.manoeuvre = tracker = None
        if not path.manoeuvres or visits.settled:
            return
        poses = path.manoeuvres[0]
        begins, ends = path.along[[poses.first, poses.last]]
        if not tracker and path.end >= ends and path.progress >= begins - max(_AT_A_MANOEUVRE, 2 * path.spacing):
            self.manoeuvre = tracker = PoseTracker(poses, self.robot)
        if tracker:
            path.progress = float(begins + (ends - begins) * tracker.time / poses.times[-1])
        if not tracker or path.end < ends:
            path.end = min(path.end, max(begins, path.progress))

    def _corner_speed(self, path: ReferencePath, x: np.ndarray) -> float:
        """The speed from which the robot slows to a walk by each blind corner ahead."""
        people, radius = self.mission.people, self.robot.radius
        if not len(corners := self.scene.blind_corners()):
            return math.inf
        offsets = corners - self.robot.model.point(x)
        ahead = (offsets / path.direction).real > -radius
        distance = np.abs(offsets[ahead]).min(initial=np.inf) - radius - people.room
        return math.sqrt((_CORNER_PACE * people.speed) ** 2 + 2 * path.deceleration * max(distance, 0.0))

    def _concern(self) -> str:
        visits, impasse = self.visits, self.visits.plan.impasse
        waits_by_plan = any(it.leg.blocked_at is not None for it in visits.paths[len(visits.arrivals) :])
        if waits_by_plan and self.blockage.place is not None:
            return self._blocked(self.blockage.place)
        if impasse and visits.visit and (self.route == impasse.place[:, None]).all(axis=0).any():
            return "no way was found for the robot's outline past ({:.1f}, {:.1f})".format(*impasse.place)
        return f"{self.goal} will be reached {max(-self.slack, 0.1):.1f} s late" if self.slack < 0 else ""

    def _blocked(self, place: complex) -> str:
        return f"the way to {self.goal} is blocked at ({place.real:.1f}, {place.imag:.1f})"
