"""Poses that are driven to in turn, each as a goal of its own, as Nav2's actions ask."""

import cmath
import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.deployment.active_goal import ActiveGoal
from feasibn_ros.deployment.goal import CANCELLED, Failure, Goal, Outcome
from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.executive.snapshot import snapshot_of
from feasibn_ros.geometry.frames import Pose, wrapped
from feasibn_ros.planning.paths import distances
from feasibn_ros.planning.speeds import USAGE

MAX_POSES = 1000
_FOR_THE_SENSES = 10.0  # s that a first goal waits for odometry, TF, a scan and a base
_PASSED = 0.5  # m from a pose that is only to be passed
_SETTLING = 0.5  # s that the last centimetres take


class Tour:
    def __init__(
        self,
        supervisor: Supervisor,
        request: Callable[[Callable[[], Goal]], Goal],
        poses: Callable[[], Sequence[Pose]],
        stops_at_each: bool,
        first: int = 0,
        loops: int = 0,
    ) -> None:
        """`request` and `poses` raise FeasibnError until the senses are ready. It `stops_at_each`, or passes them."""
        self.supervisor, self.stops_at_each, self.index, self.loops = supervisor, stops_at_each, first, loops
        self.poses: Sequence[Pose] = ()
        self.missed: list[tuple[int, Outcome]] = []
        self.outcome: Outcome | None = None
        self.goal: Goal | None = None
        self.began = math.inf
        self._request, self._find_poses = request, poses
        self._legs: list[float] = []  # s from each pose to the next
        self._is_cancelled = False
        self._is_held = False

    @property
    def is_driving(self) -> bool:
        active = self.supervisor.active
        return bool(active and active.step and active.goal is self.goal)

    def left(self) -> tuple[float, float]:
        """While it `is_driving`, the seconds and the metres to the last pose. Later legs count as straight metres."""
        assert self.supervisor.active
        later = sum(here.gap(there)[0] for here, there in pairwise(self.poses[self.index :]))
        metres = distances(snapshot_of(self.supervisor.controller).route)[-1] + later
        # The legs are timed from rest to rest, but a pose that is passed needs no stop, and is cut short.
        stops = self.supervisor.controller.executive.shield.stop_check.stops
        saved = stops.top_speed / stops.deceleration + _PASSED / stops.top_speed
        onward = max(sum(USAGE * it - saved for it in self._legs[self.index :]), later / stops.top_speed)
        return _seconds_left(self.supervisor.active) + onward, float(metres)

    def cancel(self) -> None:
        self._is_cancelled = True
        if self.goal:
            self.supervisor.cancel(self.goal)
        else:
            self.end(Outcome(False, CANCELLED))

    def end(self, outcome: Outcome) -> None:
        """The robot never goes on to a goal whose client has been let go."""
        self.outcome = self.outcome or outcome
        if self.goal:
            self.supervisor.cancel(self.goal)

    def update(self, now: float) -> None:
        """Once a tick. In a pause the robot stands, and afterwards the goal begins anew."""
        self.began, goal, is_held = min(self.began, now), self.goal, bool(self.supervisor.pauses)
        if is_held and goal and not (self._is_held or self._is_cancelled):
            self.supervisor.cancel(goal)
        was_held, self._is_held = self._is_held, is_held
        if self.outcome:
            return
        if goal and not self._is_cancelled and (is_held or was_held) and not self.supervisor.fault:
            self.goal = goal if is_held and not goal.outcome else None
        elif goal and goal.outcome:
            self._legs = self._legs or goal.onward_seconds
            self._conclude(goal.outcome)
        elif goal and self.is_driving:
            self._legs = self._legs or goal.onward_seconds
            is_near = self.poses[self.index].gap(self.supervisor.senses.locator.pose)[0] < _PASSED
            if goal.is_passed and is_near and not self._is_cancelled:
                self._conclude(Outcome(True))
        if not (self.outcome or self.goal or is_held):
            self._set_off(now)

    def _conclude(self, outcome: Outcome) -> None:
        """Of one pose. As in Nav2, a waypoint that cannot be reached is noted, and the others are still visited."""
        self.goal, is_last = None, self.index == len(self.poses) - 1
        may_skip = self.stops_at_each and outcome.failure in (Failure.NO_ROUTE, Failure.NO_PROGRESS)
        if not outcome.met:
            self.missed.append((self.index, outcome))
        if self._is_cancelled or not (outcome.met or may_skip):
            self.end(outcome._replace(met=False))
        elif is_last and not self.loops:
            self.end(Outcome(True))
        else:
            self.index, self.loops = (0, self.loops - 1) if is_last else (self.index + 1, self.loops)

    def _set_off(self, now: float) -> None:
        def goal() -> Goal:
            poses = self.poses = self.poses or self._find_poses()
            if not self.index < len(poses) <= MAX_POSES:
                raise InputError(f"expected from {self.index + 1} to {MAX_POSES} poses, not {len(poses)}")
            is_passed = not self.stops_at_each and self.index < len(poses) - 1
            return Goal.to_pose(poses[self.index], is_passed, () if self._legs or self.stops_at_each else poses[1:])

        try:
            self.goal = self._request(goal)
        except InputError as error:
            self.end(Outcome(False, str(error)))
        except FeasibnError as error:
            if self.poses or now > self.began + _FOR_THE_SENSES:
                self.end(Outcome(False, str(error), failure=Failure.SENSES))


def _seconds_left(active: ActiveGoal) -> float:
    """Until the robot stands on the goal's pose, facing its way."""
    progress, robot, x = active.episode.progress, active.mission.robot, active.measured[:, None]
    if not isinstance(progress, PlanProgress) or not (path := progress.path):
        return max(active.mission.horizon - active.elapsed - (active.step.slack if active.step else 0.0), 0.0)
    driving = USAGE * float(path.seconds_to(path.length, path.progress))
    if not progress.has_arrived:
        driving += path.setting_off(robot, x, robot.model.ground_speed(x, active.drive.sent[:, None])) + _SETTLING
    driving = max(driving, (progress.visits.diverted_until or 0.0) - active.elapsed)
    facing = robot.model.yaw(x).item() if progress.has_arrived else cmath.phase(path.tangents[-1])
    if progress.final_heading is None or not (turn := abs(wrapped(progress.final_heading - facing))):
        return driving
    peak_rate = min(robot.input_scale.item(0), math.sqrt(turn * robot.alpha))
    return driving + turn / peak_rate + peak_rate / robot.alpha
