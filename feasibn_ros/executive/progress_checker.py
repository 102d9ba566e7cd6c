"""Notices a robot that means to move and does not get on."""

import math
from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.models.robot import Robot
from feasibn_ros.planning.pose_path import FORWARDS
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.sensed import People
from feasibn_ros.safety.stop_check import Situation

_STUCK_TIME = 4.0  # s, besides half a turn, in which it must gain...
_STUCK_GAIN = 0.1  # ...so many metres along its path
_IDLE = 1.0  # s with no plan to follow, after which it starts afresh
_AVOIDED = 30.0  # s for which routes avoid a place where it got stuck
_STALL_TIME = 1.5  # s in which an outline must...
_STALL_MOTION = (0.03, 0.1)  # ...move so many m, or turn so many rad


class ProgressChecker:
    def __init__(self, robot: Robot, margin: float) -> None:
        """`margin` is the one from scan points."""
        self.robot, self.margin = robot, margin
        self._observed_at = -math.inf
        self._gained_at, self._headway = 0.0, 0.0
        self._moved_at, self._pose = 0.0, Pose()
        self._stalls: list[int] = []  # the gear of each, since it last moved
        self._avoided: list[tuple[float, np.ndarray]] = []  # until when, and where

    @property
    def stalled_gear(self) -> int | None:
        return self._stalls[-1] if self._stalls else None

    @property
    def avoided(self) -> list[np.ndarray]:
        return [place for _, place in self._avoided]

    def forget_before(self, time: float) -> None:
        self._avoided = [it for it in self._avoided if it[0] > time]

    def note_new_plan(self) -> None:
        self._headway = 0.0

    def observe(self, progress: PlanProgress, now: Situation) -> None:
        """In every tick, also while a plan is being made, so that a long search cannot make a wait look like a jam."""
        was_idle, self._observed_at = now.time > self._observed_at + _IDLE, now.time
        may_stand = was_idle or not progress.path or _may_stand(progress, now)
        if may_stand or abs(progress.headway - self._headway) > _STUCK_GAIN:
            self._gained_at, self._headway = now.time, progress.headway
        if may_stand:
            self._moved_at = now.time

    def has_stalled(self, progress: PlanProgress, now: Situation, constraints: Sequence[Constraint]) -> bool:
        """The local planner looks too little ahead to work an outline out of a corner, so that is planned for."""
        if not self.robot.footprint:
            return False
        pose = Pose(*now.belief.x[:3, 0])
        if has_moved := (np.array(pose.gap(self._pose)) > _STALL_MOTION).any():
            self._stalls.clear()
        if has_moved or _among_people(constraints):
            self._moved_at, self._pose = now.time, pose
        elif now.time > self._moved_at + _STALL_TIME * (1 + len(self._stalls)):
            self._moved_at, self._pose = now.time, pose
            self._stalls.append(progress.manoeuvre.gear if progress.manoeuvre else FORWARDS)
            return True
        return False

    def is_stuck(self, progress: PlanProgress, now: Situation, constraints: Sequence[Constraint]) -> bool:
        """If so, the place just ahead is avoided for a while, unless the cause may be people, who move on."""
        path = progress.path
        if not path or now.time - self._gained_at <= _STUCK_TIME + np.pi / self.robot.input_scale[0, 0]:
            return False
        self._gained_at = now.time
        ahead = path.progress + self.robot.radius + self.margin + _STUCK_GAIN
        if ahead < path.length and not (progress.manoeuvre or _among_people(constraints)):
            self._avoided.append((now.time + _AVOIDED, path.leg.points[:, path.index(ahead)]))
        return True


def _may_stand(progress: PlanProgress, now: Situation) -> bool:
    return progress.is_waiting or progress.is_diverted or progress.is_guided or progress.scene.is_blind(now.time)


def _among_people(constraints: Sequence[Constraint]) -> bool:
    return any(isinstance(it, People) for it in constraints)
