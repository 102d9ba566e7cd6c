"""The guide that plans: at the start, and again, a little in each tick, whenever the plan stops being good."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.learned.learned_policy import LearnedPolicy
from feasibn_ros.control.learned.weights import RobotWeights
from feasibn_ros.control.local.driver import Driver, braking
from feasibn_ros.control.local.local_planner import LocalPlanner
from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.nominal import NominalController, Proposal
from feasibn_ros.control.tracker.barriers import LOGITS
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.trajectory_tracker import TrajectoryTracker
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.monitor import Monitor, Part
from feasibn_ros.executive.progress_checker import ProgressChecker
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.disturbance import Disturbance
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning import refusals
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.plan import STRETCHES, Plan, make_plan
from feasibn_ros.planning.planner import FULL_USAGE, check_plannable, costmap_of, optimise
from feasibn_ros.planning.speeds import USAGE
from feasibn_ros.planning.work import Job, Work
from feasibn_ros.safety.barriernet import BarrierNet
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.margins import Margins
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.stl.formula import horizon, literals

WORK_A_TICK = 12.0  # ms of planning, by the planner's own estimates
_TIMED_STRETCH = 1.3  # the most of its need that a timed leg takes, so that the robot still goes early
_BOLD = 1.5  # added to each multiplier's logit: with the stop check behind them, barriers can let the route be
_PAUSE = 2.0  # s between plans, unless something new is in the way
_ASTRAY = 1.0  # m from the path
_BEHIND = 2.0  # s behind a timed route


class Replanner(NominalController):
    def __init__(self, mission: Mission, scene: Scene, monitor: Monitor, weights: RobotWeights | None = None) -> None:
        self.mission, self.scene, self.monitor = mission, scene, monitor
        self.margins = Margins.of(mission)
        self.net = BarrierNet(mission, barriers=True, goal_give=1.0)
        # A model of the user's own may have dynamics that only a timed route respects.
        self.local_planner = LocalPlanner(mission, self.margins) if mission.model.velocities else None
        self.dodger = LearnedPolicy(weights, self.local_planner) if weights and self.local_planner else None
        self.guide: Driver | TrajectoryTracker | None = None  # None while there is no plan
        self.plans = 0
        self.final_heading: float | None = None
        self._job: Job[Driver | TrajectoryTracker | None] | None = None
        self._planned_at = 0.0
        self._lost = ""  # the goal for which no plan is left
        self._progress = ProgressChecker(mission.robot, self.margins.sensed)

    @property
    def route(self) -> np.ndarray:
        return self.guide.route if self.guide else np.empty((len(self.mission.model.place), 0))

    def begin(self, x: np.ndarray) -> Work[None]:
        """TimedPlan from the (states, 1) state `x`. Raises ImpossibleMission, with the reason."""
        mission = self.mission.resumed(self.mission.formula, x[:, 0], 0.0)
        if not literals(mission.formula):
            check_plannable(mission)
        plan = yield from self._voyage(mission)
        if plan and plan.impasse and plan.impasse.is_certain and not self._obstacles().size:
            costmap = self._terrain(mission, mission.robot.half_width)
            raise refusals.no_way_for_the_outline(costmap, plan.impasse.place)
        guide: Driver | TrajectoryTracker | None = None
        if not (plan and plan.sound and plan.haste == 1):
            if not plan:
                costmap = costmap_of(mission, self.scene, mission.robot.inner_radius)
                refusals.refuse_by_distance(mission, costmap.envelope)
                refusals.refuse_by_costmap(costmap)
            guide = yield from self._timed(mission, 0.0)
        if not guide and plan and plan.sound:
            guide = self._driver(plan, 0.0)
        if not guide:
            raise refusals.no_route(self._terrain(mission, mission.robot.half_width))
        self._adopt(guide, 0.0)

    def route_time(self, x: np.ndarray) -> Work[float | None]:
        """The seconds of driving that the mission takes from the (states, 1) state `x`, if a way is found."""
        plan = yield from self._voyage(self.mission.resumed(self.mission.formula, x[:, 0], 0.0))
        return sum(plan.durations) if plan else None

    def propose(
        self, measured: np.ndarray, now: Situation, constraints: Sequence[Constraint], resting: bool
    ) -> Proposal:
        missed = self.monitor.missed
        resting |= bool(missed) and not self.mission.carries_on
        if not resting:
            self._supervise(now, constraints)
        if self.guide:
            self.guide.pace = self.pace
            return self.guide.propose(now.belief.x, now, constraints, resting)
        wish = braking(self.mission, self.net, now, constraints)
        if resting or not self.monitor.open:
            return Proposal(wish)
        return Proposal(
            wish, -max(now.time - self._planned_at, self.mission.dt), f"no way is left to meet {self._lost} in time"
        )

    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        reasons = [self.guide.explain(now, constraints)] if self.guide else []
        return "; ".join(reasons + ["a new route is being planned"] * bool(self._job))

    def _supervise(self, now: Situation, constraints: Sequence[Constraint]) -> None:
        self._progress.forget_before(now.time)
        if isinstance(self.guide, Driver):
            self.guide.inspect(self._obstacles())
        if not self._job and self._needs_a_plan(now, constraints):
            self._planned_at = now.time
            self._job = Job(self._replan(now.ahead[:, 0], now.time))
        if self._job:
            self._job.advance(WORK_A_TICK)
            if self._job.done:
                guide, self._job = self._job.result, None
                if guide:
                    self._adopt(guide, now.time)
                elif not self._may_yet_succeed(now):
                    self._lost = self.guide.goal if isinstance(self.guide, Driver) else self._lost or "the mission"
                    self.guide = None

    def _needs_a_plan(self, now: Situation, constraints: Sequence[Constraint]) -> bool:
        guide, x, time = self.guide, now.belief.x, now.time
        rested = time - self._planned_at >= _PAUSE
        if not isinstance(guide, Driver):
            return rested and bool(self.monitor.open) and (guide is None or guide.lag > _BEHIND)
        journey, path, progress = guide.journey, guide.journey.path, self._progress
        if journey.settled and journey.has_stayed(time):
            self.monitor.concede()
        if not self.monitor.open:
            journey.settled |= guide.blockage is not None or progress.is_stuck(guide, now, constraints)
            return False
        if guide.spoilt or progress.has_stalled(guide, now, constraints) or progress.is_stuck(guide, now, constraints):
            return True
        if not rested:
            return False
        off_the_path = abs(path.at(path.progress) - complex(x[0, 0], x[1, 0])) if path else 0.0
        astray = off_the_path > _ASTRAY and not guide.tracker
        broken = any(it.gaps(x, np.array([time]))[0] < 0 for it in guide.also_kept)
        late = journey.slack(x, time) < 0
        return astray or broken or late or guide.blockage is not None or journey.is_over(time - self.mission.dt)

    def _may_yet_succeed(self, now: Situation) -> bool:
        """A fresh plan begins at rest, so it may fail where the one under way does not."""
        guide = self.guide
        if isinstance(guide, Driver):
            return bool(guide.journey.visit) and guide.journey.slack(now.belief.x, now.time, STRETCHES[-1]) >= 0
        return guide is not None

    def _adopt(self, guide: Driver | TrajectoryTracker, time: float) -> None:
        self.guide = guide
        self.plans += 1
        if isinstance(guide, Driver):
            guide.final_heading = self.final_heading
            guide.inspect(self._obstacles())
            self._progress.note_new_plan()
        else:
            guide.run.route_clock.wait_until(time - guide.began)

    def _obstacles(self) -> np.ndarray:
        return np.column_stack([self.scene.obstacles(), *self._progress.shunned])

    def _replan(self, x: np.ndarray, time: float) -> Work[Driver | TrajectoryTracker | None]:
        """For all that is left; or, if the mission carries on past what is lost, for all but one part."""
        parts = sorted(self.monitor.open, key=lambda it: horizon(it.left))
        omissions: list[Part | None] = [None, *(parts if self.mission.carries_on and len(parts) > 1 else [])]
        for omitted in omissions:
            mission = self.mission.resumed(self.monitor.remaining(time, omitted), x, time)
            try:
                plan = yield from self._voyage(mission)
                guide: Driver | TrajectoryTracker | None = None
                if plan and plan.sound:
                    guide = self._driver(plan, time)
                elif plan or not self.local_planner:
                    guide = yield from self._timed(mission, time)
            except FeasibnError:
                continue
            if guide:
                if omitted:
                    self.monitor.give_up(omitted, time)
                return guide
        return None

    def _voyage(self, mission: Mission) -> Work[Plan | None]:
        if not self.local_planner:
            return None
        yield 2.0
        costmap = self._terrain(mission, mission.robot.half_width)
        return (yield from make_plan(costmap, mission.robot.footprint, self._progress.stalled_gear))

    def _terrain(self, mission: Mission, radius: float) -> Costmap:
        return Costmap(mission.as_disc(radius), self.scene, self.margins, self._obstacles())

    def _driver(self, plan: Plan, time: float) -> Driver:
        assert self.local_planner
        return Driver(plan, time, self.local_planner, self.dodger, self.net, self.scene)

    def _timed(self, mission: Mission, time: float) -> Work[TrajectoryTracker | None]:
        """The paper's law on an optimised route, with every network at zero: its tracker, behind nominal barriers."""
        check_plannable(mission)
        costmap = self._terrain(mission, mission.robot.radius)
        disc = costmap.mission
        # The route begins where the robot is, so only a disturbance needs any of the limits left for feedback.
        usage = FULL_USAGE if mission.disturbance == Disturbance() else USAGE
        proposals = yield from optimise(costmap, _TIMED_STRETCH, usage)
        if not (proposals and proposals[0].meets_mission):
            return None
        law = Law(disc, proposals[0].plan, METHODS["bn-fixedp"])
        weights = {name: np.zeros(shape) for name, shape in law.weight_shapes().items()}
        for index, family in enumerate(law.families):  # InitNet's last bias sets each barrier.
            settings = weights[f"init{index}.2.bias"].reshape(-1, len(family.tasks))
            settings[LOGITS:] = _BOLD
        return TrajectoryTracker(law, weights, self.scene, mission.middle[:, None], time)
