"""The guide that drives a plan by eye: as fast as is safe, round what it meets, and waiting where it must."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from feasibn_ros.control.learned.learned_policy import LearnedPolicy
from feasibn_ros.control.local.local_planner import LocalPlanner, in_the_way
from feasibn_ros.control.local.pose_tracker import LEAST_TURN_RATE, PoseTracker
from feasibn_ros.control.nominal import NominalController, Proposal
from feasibn_ros.control.progress import PlanProgress
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.mission.mission import Mission
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.costmap import COMFORT
from feasibn_ros.planning.plan import Plan
from feasibn_ros.safety.barriernet import BarrierNet, Reference, Rows
from feasibn_ros.safety.constraint import Constraint, rows_reach
from feasibn_ros.safety.keep_out import KeepOut
from feasibn_ros.safety.sensed import Mapped, People
from feasibn_ros.safety.shield import Request
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.stl.formula import Formula, conjuncts

_STANDOFF = 0.45  # m short of a blockage at which the robot waits, with a view of it
_NOISE = 0.025  # m by which a path's room may fall without anything having changed
_SPOILT = 0.5  # of its planned room, below which a path is worth planning again
_AT_A_MANOEUVRE = 0.08  # m short of its beginning
_CORNER_PACE = 0.45  # of the speed near people
_GIVING_WAY = 2.5  # m within which someone is named as the reason for going slowly
_ASKEW = 0.4  # rad from the path, beyond which the robot is said to be turning
_FACING = 0.08  # rad from the final heading at which the turn ends


def braking(mission: Mission, net: BarrierNet, now: Situation, constraints: Sequence[Constraint]) -> Request:
    return request(mission, net, mission.model.brake(now.ahead, mission.dt), now, constraints)


def request(
    mission: Mission,
    net: BarrierNet,
    u: np.ndarray,
    now: Situation,
    constraints: Sequence[Constraint],
    rows: Rows | None = None,
) -> Request:
    """For the input `u`, behind each constraint's barrier and any more `rows`."""
    robot, x = mission.robot, now.ahead
    u = np.clip(u, *robot.input_range(now.previous, mission.dt))
    reach = rows_reach(mission, x)
    near = (it for it in constraints if not (isinstance(it, Mapped) and it.is_beyond(reach, x)))
    blocks = [rows, *(it.rows(mission, x, now.time + mission.delay.seconds) for it in near)]
    return Request(x, Reference(u / robot.input_scale), net, list(filter(None, blocks)))


class Driver(NominalController):
    def __init__(
        self,
        plan: Plan,
        began: float,
        local_planner: LocalPlanner,
        dodger: LearnedPolicy | None,
        net: BarrierNet,
        scene: Scene,
    ) -> None:
        self.mission, self.local_planner, self.net, self.scene = local_planner.mission, local_planner, net, scene
        self.dodger = dodger
        self.journey = PlanProgress(plan, began, local_planner.margins.drawn)
        self.final_heading: float | None = None
        self.spoilt = False  # whether something that was sensed since now crowds a path
        self.blockage: complex | None = None  # the first place on any path that something stands on
        self._stop = math.inf  # m along the present path
        self._kept: dict[Formula, KeepOut] = {}
        self.also_kept: list[KeepOut] = []  # by this way of meeting the formula, though another way need not
        self._turned = False
        self.tracker: PoseTracker | None = None  # of the manoeuvre under way

    @property
    def route(self) -> np.ndarray:
        paths = self.journey.paths[max(self.journey.current, 0) :]
        return np.hstack([np.empty((2, 0)), *(it.ahead for it in paths)])

    @property
    def headway(self) -> float:
        """Metres that it has come along its path, with a manoeuvre counted by its time."""
        path, tracker = self.journey.path, self.tracker
        return (path.progress if path else 0.0) + (tracker.time * tracker.manoeuvre.pace.forwards if tracker else 0.0)

    @property
    def goal(self) -> str:
        visit = self.journey.visit
        return f"'{visit.obligation.formula}'" if visit else "the mission"

    @property
    def waits_by_plan(self) -> bool:
        """Whether no plan was found but to wait for the blockage to go."""
        legs = [it.leg for it in self.journey.paths[len(self.journey.arrivals) :]]
        return self.blockage is not None and any(it.blocked_at is not None for it in legs)

    def inspect(self, obstacles: np.ndarray) -> None:
        """Hold the paths ahead against the (2, n) points that the map does not show."""
        self.spoilt, self.blockage, self._stop = False, None, math.inf
        journey = self.journey
        if not obstacles.size:
            return
        tree = cKDTree(obstacles.T, balanced_tree=False, compact_nodes=False)
        self.spoilt = self._meets_a_manoeuvre(obstacles, tree)
        size = self.mission.robot.half_width + self.local_planner.margins.sensed
        for path in reversed(journey.paths[max(journey.current, 0) :]):
            first = int(path.index(path.progress))
            room = tree.query(path.leg.points[:, first:].T, distance_upper_bound=size + COMFORT)[0] - size
            planned = np.minimum(path.leg.sensed[first:], COMFORT)
            self.spoilt |= bool(((room < _SPOILT * planned - _NOISE) & (planned > -_NOISE)).any())
            blocked = np.flatnonzero(room < min(room[0] if path is journey.path else 0.0, 0.0) - _NOISE)
            if len(blocked):
                self.blockage = complex(path.points[first + blocked[0]])
                if path is journey.path:
                    self._stop = path.along[first + blocked[0]] - _STANDOFF

    def _meets_a_manoeuvre(self, obstacles: np.ndarray, tree: cKDTree) -> bool:
        footprint, tracker = self.mission.robot.footprint, self.tracker
        paths = [it for it in self.journey.paths[max(self.journey.current, 0) :] if it.leg.blocked_at is None]
        for manoeuvre in (it for path in paths for it in path.manoeuvres):
            assert footprint
            poses = manoeuvre.poses[:, tracker.step + 1 if tracker and tracker.manoeuvre is manoeuvre else 1 :]
            near = sorted({it for found in tree.query_ball_point(poses[:2].T, footprint.radius) for it in found})
            if near and footprint.gap_to_points(poses, obstacles[:, None, near]).min() < 0:
                return True
        return False

    def propose(
        self, measured: np.ndarray, now: Situation, constraints: Sequence[Constraint], resting: bool
    ) -> Proposal:
        mission, journey = self.mission, self.journey
        x = now.ahead
        journey.update(now.belief.x, x, now.time)
        path, busy = journey.path, bool(journey.visit) or not journey.settled
        self.also_kept = self._also_kept(now.time, constraints)
        if path:
            path.end = max(min(path.end, self._stop), 0.0)
            path.pace, path.cap = self.pace, self._corner_speed(path, x)
            self._follow_manoeuvres(path)
        slack = journey.slack(now.belief.x, now.time, 1 / self.pace)
        u, rows = mission.model.brake(x, mission.dt), None
        if path and self.tracker and not (resting or self.is_held(path)):
            u = self.tracker.input(x[:, 0], self.pace)
        elif path and not (resting or journey.settled or self.is_held(path)):
            u, rows = self._drive(path, now, [*constraints, *self.also_kept], slack)
        elif not (resting or busy) and self.final_heading is not None and not self._turned:
            angle = wrapped(self.final_heading - x[2, 0])
            self._turned = abs(angle) < _FACING
            rate = mission.robot.turn_rate(np.array(abs(angle)), self.local_planner.steering.lead)
            u[0], busy = math.copysign(max(float(rate), LEAST_TURN_RATE), angle) * (not self._turned), True
        if rows:  # The networks' rows stand for the people's own.
            constraints = [it for it in constraints if not isinstance(it, People)]
        wish = request(mission, self.net, u, now, constraints, rows)
        return Proposal(wish, slack, self._concern(slack), self.goal, busy and not resting)

    def _follow_manoeuvres(self, path: ReferencePath) -> None:
        """The path ends where the next begins. That is made as a whole, so only once the way is open to its end."""
        if self.tracker and self.tracker.is_done and self.tracker.manoeuvre in path.manoeuvres:
            path.progress = float(path.along[path.manoeuvres.pop(0).last])
            self.journey.settled = path.progress == path.length
        if self.tracker and (self.tracker.manoeuvre not in path.manoeuvres or self.journey.settled):
            self.tracker = None
        if not path.manoeuvres or self.journey.settled:
            return
        manoeuvre = path.manoeuvres[0]
        begins, ends = path.along[[manoeuvre.first, manoeuvre.last]]
        if not self.tracker and path.end >= ends and path.progress >= begins - max(_AT_A_MANOEUVRE, 2 * path.spacing):
            self.tracker = PoseTracker(manoeuvre, self.mission.robot, self.mission.dt)
        if self.tracker:
            path.progress = float(begins + (ends - begins) * self.tracker.time / manoeuvre.times[-1])
        if not self.tracker or path.end < ends:
            path.end = min(path.end, max(begins, path.progress))

    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        journey, path, x = self.journey, self.journey.path, now.belief.x
        if wait := journey.wait():
            return wait
        assert path
        if self.blockage is not None:
            return self._blocked()
        if self.tracker and not self.is_held(path):
            return f"{self.tracker.activity} where there is little room, on the way to {self.goal}"
        if self.is_held(path):
            return f"waiting for the way to {self.goal} to open"
        if people := [it for it in constraints if isinstance(it, People) and it.distance(x) < _GIVING_WAY]:
            return f"giving way to {people[0].describe(x[:, 0])}"
        index = path.index(path.progress)
        if self.mission.model.heading and abs(np.angle(path.tangents[index] * np.exp(-1j * x[2, 0]))) > _ASKEW:
            return f"turning to face the way to {self.goal}"
        standing = in_the_way(constraints)
        gaps = [it.rough_gaps(x, np.array([now.time]))[0] for it in standing]
        if min(gaps, default=math.inf) < COMFORT:
            return f"going slowly near {standing[np.argmin(gaps)].describe(x[:, 0])}"
        if path.end - path.progress < _STANDOFF:
            return f"coming to rest at {self.goal}"
        limit = min(self.pace * path.leg.limits[index], path.cap)
        return f"the way to {self.goal} allows {limit:.2f} m/s here, and no more than it can stop from in what it sees"

    def _drive(
        self, path: ReferencePath, now: Situation, constraints: Sequence[Constraint], slack: float
    ) -> tuple[np.ndarray, Rows | None]:
        dodger = self.dodger if self.scene.tracker.has_seen_anyone else None
        if dodger and (wish := dodger.wish(path, now, constraints, slack)):
            return wish
        time = now.time + self.mission.delay.seconds
        return self.local_planner.input(path, now.ahead, now.previous, time, constraints, slack), None

    @staticmethod
    def is_held(path: ReferencePath) -> bool:
        """Whether the robot has come to where it must wait."""
        return path.end < path.length and path.progress >= path.end - 2 * path.spacing

    def _corner_speed(self, path: ReferencePath, x: np.ndarray) -> float:
        """The speed from which the robot slows to a walk by each blind corner ahead."""
        offsets = self.scene.blind_corners() - complex(x[0, 0], x[1, 0])
        ahead = (offsets / path.tangents[path.index(path.progress)]).real > -self.mission.robot.radius
        distance = np.abs(offsets[ahead]).min(initial=np.inf) - self.mission.robot.radius - self.mission.people.room
        return math.sqrt((_CORNER_PACE * self.mission.people.speed) ** 2 + 2 * path.deceleration * max(distance, 0.0))

    def _concern(self, slack: float) -> str:
        if self.waits_by_plan:
            return self._blocked()
        if (impasse := self.journey.plan.impasse) and self._lies_ahead(impasse.place):
            return "no way was found for the robot's outline past ({:.1f}, {:.1f})".format(*impasse.place)
        return f"{self.goal} will be reached {max(-slack, 0.1):.1f} s late" if slack < 0 else ""

    def _lies_ahead(self, place: np.ndarray) -> bool:
        return bool(self.journey.visit) and bool((self.route == place[:, None]).all(axis=0).any())

    def _blocked(self) -> str:
        assert self.blockage is not None
        return f"the way to {self.goal} is blocked at ({self.blockage.real:.1f}, {self.blockage.imag:.1f})"

    def _also_kept(self, now: float, constraints: Sequence[Constraint]) -> list[KeepOut]:
        known = [it.formula for it in constraints if isinstance(it, KeepOut)]
        parts = [part for formula in self.journey.kept(now) for part in conjuncts(formula) if part not in known]
        for part in parts:
            if part not in self._kept:
                self._kept[part] = KeepOut(self.mission, part)
        return [self._kept[part] for part in parts]
