"""The guide that plans: at the start, and again, a little in each tick, whenever the plan stops being good."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.dodger import Dodger
from feasibn_ros.control.driver import Driver, braking
from feasibn_ros.control.follower import Follower
from feasibn_ros.control.guide import Advice, Guide
from feasibn_ros.control.law import Law
from feasibn_ros.control.ledger import Ledger, Part
from feasibn_ros.control.look_ahead import LookAhead
from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.progress_checker import ProgressChecker
from feasibn_ros.control.weights import RobotWeights
from feasibn_ros.errors import FeasibnError
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning import refusals
from feasibn_ros.planning.planner import FULL_USAGE, check_plannable, optimise, terrain_of
from feasibn_ros.planning.speeds import USAGE
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.voyage import STRETCHES, Voyage, plan_voyage
from feasibn_ros.planning.work import Job, Work
from feasibn_ros.robots.disturbance import Disturbance
from feasibn_ros.safety.barriernet import BarrierNet
from feasibn_ros.safety.barriers import LOGITS
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.margins import Margins
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.stl.formula import horizon, literals
from feasibn_ros.world.world import World

WORK_A_TICK = 12.0  # ms of planning, by the planner's own estimates
_TIMED_STRETCH = 1.3  # the most of its need that a timed leg takes, so that the robot still goes early
_BOLD = 1.5  # added to each multiplier's logit: with the stop check behind them, barriers can let the route be
_PAUSE = 2.0  # s between plans, unless something new is in the way
_ASTRAY = 1.0  # m from the lane
_BEHIND = 2.0  # s behind a timed route


class Navigator(Guide):
    def __init__(self, mission: Mission, world: World, ledger: Ledger, weights: RobotWeights | None = None) -> None:
        self.mission, self.world, self.ledger = mission, world, ledger
        self.margins = Margins.of(mission)
        self.net = BarrierNet(mission, barriers=True, goal_give=1.0)
        # A model of the user's own may have dynamics that only a timed route respects.
        self.look_ahead = LookAhead(mission, self.margins) if mission.model.velocities else None
        self.dodger = Dodger(weights, self.look_ahead) if weights and self.look_ahead else None
        self.guide: Driver | Follower | None = None  # None while there is no plan
        self.plans = 0
        self.final_heading: float | None = None
        self._job: Job[Driver | Follower | None] | None = None
        self._planned_at = 0.0
        self._lost = ""  # the goal for which no plan is left
        self._progress = ProgressChecker(mission.robot, self.margins.sensed)

    @property
    def route(self) -> np.ndarray:
        return self.guide.route if self.guide else np.empty((len(self.mission.model.place), 0))

    def begin(self, x: np.ndarray) -> Work[None]:
        """Plan from the (states, 1) state `x`. Raises ImpossibleMission, with the reason."""
        mission = self.mission.resumed(self.mission.formula, x[:, 0], 0.0)
        if not literals(mission.formula):
            check_plannable(mission)
        voyage = yield from self._voyage(mission)
        if voyage and voyage.impasse and voyage.impasse.is_certain and not self._obstacles().size:
            terrain = self._terrain(mission, mission.robot.half_width)
            raise refusals.no_way_for_the_outline(terrain, voyage.impasse.place)
        guide: Driver | Follower | None = None
        if not (voyage and voyage.sound and voyage.haste == 1):
            if not voyage:
                terrain = terrain_of(mission, self.world, mission.robot.inner_radius)
                refusals.refuse_by_distance(mission, terrain.envelope)
                refusals.refuse_by_terrain(terrain)
            guide = yield from self._timed(mission, 0.0)
        if not guide and voyage and voyage.sound:
            guide = self._driver(voyage, 0.0)
        if not guide:
            raise refusals.no_route(self._terrain(mission, mission.robot.half_width))
        self._adopt(guide, 0.0)

    def route_time(self, x: np.ndarray) -> Work[float | None]:
        """The seconds of driving that the mission takes from the (states, 1) state `x`, if a way is found."""
        voyage = yield from self._voyage(self.mission.resumed(self.mission.formula, x[:, 0], 0.0))
        return sum(voyage.durations) if voyage else None

    def advise(self, measured: np.ndarray, now: Situation, constraints: Sequence[Constraint], resting: bool) -> Advice:
        missed = self.ledger.missed
        resting |= bool(missed) and not self.mission.carries_on
        if not resting:
            self._supervise(now, constraints)
        if self.guide:
            self.guide.pace = self.pace
            return self.guide.advise(now.belief.x, now, constraints, resting)
        wish = braking(self.mission, self.net, now, constraints)
        if resting or not self.ledger.open:
            return Advice(wish)
        return Advice(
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
            return rested and bool(self.ledger.open) and (guide is None or guide.lag > _BEHIND)
        journey, lane, progress = guide.journey, guide.journey.lane, self._progress
        if journey.settled and journey.has_stayed(time):
            self.ledger.concede()
        if not self.ledger.open:
            journey.settled |= guide.blockage is not None or progress.is_stuck(guide, now, constraints)
            return False
        if guide.spoilt or progress.has_stalled(guide, now, constraints) or progress.is_stuck(guide, now, constraints):
            return True
        if not rested:
            return False
        off_the_lane = abs(lane.at(lane.progress) - complex(x[0, 0], x[1, 0])) if lane else 0.0
        astray = off_the_lane > _ASTRAY and not guide.tracker
        broken = any(it.gaps(x, np.array([time]))[0] < 0 for it in guide.also_kept)
        late = journey.slack(x, time) < 0
        return astray or broken or late or guide.blockage is not None or journey.is_over(time - self.mission.dt)

    def _may_yet_succeed(self, now: Situation) -> bool:
        """A fresh plan begins at rest, so it may fail where the one under way does not."""
        guide = self.guide
        if isinstance(guide, Driver):
            return bool(guide.journey.visit) and guide.journey.slack(now.belief.x, now.time, STRETCHES[-1]) >= 0
        return guide is not None

    def _adopt(self, guide: Driver | Follower, time: float) -> None:
        self.guide = guide
        self.plans += 1
        if isinstance(guide, Driver):
            guide.final_heading = self.final_heading
            guide.inspect(self._obstacles())
            self._progress.note_new_plan()
        else:
            guide.run.schedule.wait_until(time - guide.began)

    def _obstacles(self) -> np.ndarray:
        return np.column_stack([self.world.obstacles(), *self._progress.shunned])

    def _replan(self, x: np.ndarray, time: float) -> Work[Driver | Follower | None]:
        """For all that is left; or, if the mission carries on past what is lost, for all but one part."""
        parts = sorted(self.ledger.open, key=lambda it: horizon(it.left))
        omissions: list[Part | None] = [None, *(parts if self.mission.carries_on and len(parts) > 1 else [])]
        for omitted in omissions:
            mission = self.mission.resumed(self.ledger.remaining(time, omitted), x, time)
            try:
                voyage = yield from self._voyage(mission)
                guide: Driver | Follower | None = None
                if voyage and voyage.sound:
                    guide = self._driver(voyage, time)
                elif voyage or not self.look_ahead:
                    guide = yield from self._timed(mission, time)
            except FeasibnError:
                continue
            if guide:
                if omitted:
                    self.ledger.give_up(omitted, time)
                return guide
        return None

    def _voyage(self, mission: Mission) -> Work[Voyage | None]:
        if not self.look_ahead:
            return None
        yield 2.0
        terrain = self._terrain(mission, mission.robot.half_width)
        return (yield from plan_voyage(terrain, mission.robot.footprint, self._progress.stalled_gear))

    def _terrain(self, mission: Mission, radius: float) -> Terrain:
        return Terrain(mission.as_disc(radius), self.world, self.margins, self._obstacles())

    def _driver(self, voyage: Voyage, time: float) -> Driver:
        assert self.look_ahead
        return Driver(voyage, time, self.look_ahead, self.dodger, self.net, self.world)

    def _timed(self, mission: Mission, time: float) -> Work[Follower | None]:
        """The paper's law on an optimised route, with every network at zero: its tracker, behind nominal barriers."""
        check_plannable(mission)
        terrain = self._terrain(mission, mission.robot.radius)
        disc = terrain.mission
        # The route begins where the robot is, so only a disturbance needs any of the limits left for feedback.
        usage = FULL_USAGE if mission.disturbance == Disturbance() else USAGE
        proposals = yield from optimise(terrain, _TIMED_STRETCH, usage)
        if not (proposals and proposals[0].meets_mission):
            return None
        law = Law(disc, proposals[0].plan, METHODS["bn-fixedp"])
        weights = {name: np.zeros(shape) for name, shape in law.weight_shapes().items()}
        for index, family in enumerate(law.families):  # InitNet's last bias sets each barrier.
            settings = weights[f"init{index}.2.bias"].reshape(-1, len(family.tasks))
            settings[LOGITS:] = _BOLD
        return Follower(law, weights, self.world, mission.middle[:, None], time)
