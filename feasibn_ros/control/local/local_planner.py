"""The default nominal controller: the first input of the short trajectory that its critics find cheapest."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from feasibn_ros.control.local.courtesy import Patience, courtesy_with
from feasibn_ros.control.local.critics import (
    Candidates,
    CongestionCritic,
    Critic,
    ObstacleCritic,
    PeopleCritic,
    ProgressCritic,
    RobustnessCritic,
    SmoothnessCritic,
)
from feasibn_ros.control.local.evolution import Evolution
from feasibn_ros.control.local.rollouts import ROUND_THINGS, Primitives, Trajectories, TrajectoryGenerator
from feasibn_ros.control.nominal import NominalController
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.control.pose_tracker import LEAST_TURN_RATE
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.mission.options import PersonalSpace, Tuning
from feasibn_ros.models.robot import Robot
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.sensed import People, velocity_of
from feasibn_ros.safety.shield import Nominal
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.safety.stops import StopLibrary

_SOON = np.array([[0.0, 0.3, 0.6, 0.9]])  # s ahead, at which someone's room counts for the speed
_HARMLESS = 0.02  # s of cost, below which no other trajectory is tried
_NEAR_PEOPLE = 8.0  # m
_COMFORT = 0.12  # m of clearance that is sought, at the default tuning
_FACING = 0.08  # rad from the final heading at which the turn ends


class LocalPlanner(NominalController[PlanProgress]):
    def __init__(self, robot: Robot, people: PersonalSpace, tuning: Tuning) -> None:
        super().__init__(robot)
        self.people, self.tuning = people, tuning
        self.generator = TrajectoryGenerator(robot.gentler(tuning.smoothness))
        self.primitives = Primitives.library(robot, ROUND_THINGS)
        self.evolution, self.patience = Evolution(robot), Patience(robot.dt)
        self._deceleration = StopLibrary(robot).deceleration * min(robot.disturbance.input_gain[0], 1.0)
        self._just_the_path = self.primitives.pick(np.s_[:1])
        self.critics: list[Critic] = [
            ObstacleCritic(_COMFORT * tuning.clearance / Tuning.clearance),
            RobustnessCritic(),
            ProgressCritic(),
            SmoothnessCritic(),
            PeopleCritic(people.room, tuning.caution),
            CongestionCritic(),
        ]

    def reset(self) -> None:
        self._forget_the_crowd()

    def propose(self, progress: PlanProgress, now: Situation, constraints: Sequence[Constraint]) -> Nominal:
        path = progress.path
        if path and progress.manoeuvre and not path.is_held:
            return Nominal.of(self.robot, progress.manoeuvre.input(now.ahead[:, 0], now.pace), now)
        if path and not progress.is_waiting:
            return self.follow(path, now, [*constraints, *progress.also_kept], progress.slack)
        u = self.robot.model.brake(now.ahead, self.robot.dt)
        if progress.has_arrived and progress.final_heading is not None:
            angle = wrapped(progress.final_heading - now.ahead[2, 0])
            rate = max(float(self.robot.turn_rate(np.array(abs(angle)), self.generator.steering.lead)), LEAST_TURN_RATE)
            u[0] = math.copysign(rate, angle) * (abs(angle) >= _FACING)
            progress.final_heading = progress.final_heading if u[0] else None
        return Nominal.of(self.robot, u, now)

    def follow(self, path: ReferencePath, now: Situation, constraints: Sequence[Constraint], slack: float) -> Nominal:
        """With `slack` seconds to spare."""
        x, time = now.ahead, now.time + self.robot.delay.seconds
        crowd = next((it for it in constraints if type(it) is People and it.distance(x) < _NEAR_PEOPLE), None)
        if crowd:
            self.patience.update(path)
        else:
            self._forget_the_crowd()
        courtesy = courtesy_with(slack) * self.patience.left if crowd else 1.0

        def costs(trajectories: Trajectories, critics: Iterable[Critic]) -> np.ndarray:
            candidates = Candidates(self.robot, path, trajectories, now.previous, time, courtesy, constraints, crowd)
            return np.add.reduce([it.cost(candidates) for it in critics])

        if crowd:
            # A trajectory that the stop check would cut short is to be judged as it would really go.
            cap, rule = self.speed_cap(crowd, path, x, time), crowd.stopping_rule(time, self._deceleration)
            primitives = self.evolution.offspring(self.robot.model.yaw(x).item())
            trajectories = self.generator.roll_out(path, x, now.previous, primitives, cap, rule)
            best = int(costs(trajectories, self.critics).argmin())
            self.evolution.select(primitives, trajectories.directions, best, trajectories.ahead.item(-1))
            return Nominal.of(self.robot, trajectories.inputs[:, best, None], now)

        plain = self.generator.roll_out(path, x, now.previous, self._just_the_path)
        if costs(plain, (it for it in self.critics if it.judges_the_path))[0] < _HARMLESS:
            return Nominal.of(self.robot, plain.inputs, now)
        trajectories = self.generator.roll_out(path, x, now.previous, self.primitives)
        return Nominal.of(self.robot, trajectories.inputs[:, costs(trajectories, self.critics).argmin(), None], now)

    def speed_cap(self, crowd: People, path: ReferencePath, x: np.ndarray, time: float) -> float:
        """The speed from which the robot can slow to the mission's by the time that it is within anyone's room."""
        coasting = x[:, :, None].repeat(_SOON.size, axis=2)
        travel = velocity_of(self.robot, coasting) * _SOON
        coasting[:2] += np.array([travel.real, travel.imag])
        gaps, closing = crowd.encounters(coasting, time + _SOON)
        ahead = (gaps + np.abs(travel)[..., None])[closing >= 0].min(initial=np.inf)
        return float(self.people.speed_at(ahead, path.deceleration))

    def _forget_the_crowd(self) -> None:
        self.evolution.reset()
        self.patience = Patience(self.robot.dt)
