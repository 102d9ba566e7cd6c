"""From a mission and a state to a plan: paths for the local planner if time allows, and else a timed route."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.control.tracker.barriers import LOGITS
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.errors import ImpossibleMission
from feasibn_ros.executive.progress_checker import ProgressChecker
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.disturbance import Disturbance
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning import refusals
from feasibn_ros.planning.candidates import Search
from feasibn_ros.planning.conflicts import explain
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.plan import STRETCHES, Plan, make_plan
from feasibn_ros.planning.planner import FULL_USAGE, MAX_PLANNED_TICKS, check_plannable, costmap_of, optimise
from feasibn_ros.planning.scheduler import Hint
from feasibn_ros.planning.speeds import USAGE
from feasibn_ros.planning.work import Work
from feasibn_ros.safety.margins import Margins
from feasibn_ros.stl.formula import literals

_TIMED_STRETCH = 1.3  # the most of its need that a timed leg takes, so that the robot still goes early
_MOST_TIMED_JOBS = 16  # An optimised route through more takes too long.
_LONG_TICKS = 900  # beyond which a tight deadline alone does not call for a timed route
_LEAST_HASTE = 0.85  # of a plan's times. They count on 92% of the limits, and on coming to rest at each stop.
_ZONE_USAGE = 0.89 * USAGE  # of a slow zone's bound; the local planner drives at the planned limits over USAGE
_BOLD = 1.5  # added to each multiplier's logit: with the stop check behind them, barriers can let the route be


class Planner:
    """Each mission is given as it stands at the `time` of planning, and starts where the robot is."""

    def __init__(self, whole: Mission, scene: Scene, final_heading: float | None = None) -> None:
        self.whole, self.scene, self.final_heading = whole, scene, final_heading
        self.margins = Margins.of(whole.robot, whole.ticks)
        self.checker = ProgressChecker(whole.robot, self.margins.sensed)

    def obstacles(self) -> np.ndarray:
        """What a route must go round, and the map does not show."""
        seen, avoided = self.scene.obstacles(), self.checker.avoided
        return np.column_stack([seen, *avoided]) if avoided else seen

    def costmap(self, mission: Mission) -> Costmap:
        return Costmap(mission, self.scene, self.margins, self.obstacles())

    def first(self, mission: Mission) -> Work[PlanProgress | RouteProgress]:
        """Raises ImpossibleMission, with the reason."""
        if not literals(mission.formula):
            check_plannable(mission)
        search = self.search(mission)
        plan, narrow = (yield from self.paths(search)), mission.as_disc(mission.robot.half_width)
        if plan and plan.impasse and plan.impasse.is_certain and not self.obstacles().size:
            raise refusals.no_way_for_the_outline(self.costmap(narrow), plan.impasse.place)
        progress = self._progress(plan, 0.0) if plan and plan.sound else None
        is_long = mission.ticks > _LONG_TICKS or len(search.expansion.jobs) > _MOST_TIMED_JOBS
        if plan and progress and not plan.intercepts and plan.haste >= (_LEAST_HASTE if is_long else 1):
            return progress
        if not plan:
            costmap = costmap_of(mission, self.scene, mission.robot.inner_radius)
            refusals.refuse_by_distance(mission, costmap.envelope)
            refusals.refuse_by_costmap(costmap)
        if route := (yield from self._timed_route(search, mission, 0.0)):
            return route
        if progress and progress.visits.slack(mission.middle[:, None], 0.0, _LEAST_HASTE) >= 0:
            return progress
        if mission.model.velocities and (conflict := (yield from explain(search, _LEAST_HASTE))):
            raise ImpossibleMission(conflict)
        raise refusals.no_route(self.costmap(narrow))

    def again(self, search: Search, mission: Mission, time: float) -> Work[PlanProgress | RouteProgress | None]:
        plan = yield from self.paths(search)
        search.release()
        if plan and plan.sound:
            return self._progress(plan, time)
        if plan and plan.intercepts and time > 0:  # The goal would have moved on before a timed route was ready.
            return None
        return (yield from self._timed_route(search, mission, time)) if plan or not mission.model.velocities else None

    def search(self, mission: Mission, hint: Hint = (), stretches: Sequence[float] = STRETCHES) -> Search:
        """For the local planner, which drives a disc as wide as the robot."""
        robot = mission.robot.as_disc(mission.robot.half_width).gentler(mission.tuning.smoothness)
        costmap = self.costmap(replace(mission, robot=robot))
        costmap.zone_usage = _ZONE_USAGE
        return Search(costmap, stretches, rolling=True, hint=hint)

    def paths(self, search: Search) -> Work[Plan | None]:
        # A model of the user's own may have dynamics that only a timed route respects.
        if not self.whole.model.velocities:
            return None
        yield 1.5
        return (yield from make_plan(search, self.whole.robot.footprint, self.checker.stalled_gear))

    def _progress(self, plan: Plan, time: float) -> PlanProgress:
        progress = PlanProgress(plan, time, self.margins, self.scene, self.whole.predicates)
        progress.final_heading = self.final_heading
        return progress

    def _timed_route(self, search: Search, mission: Mission, time: float) -> Work[RouteProgress | None]:
        """The paper's law on an optimised route, with every network at zero: its tracker, behind nominal barriers."""
        if not mission.model.velocities:
            check_plannable(mission)
        elif mission.ticks > MAX_PLANNED_TICKS or len(search.expansion.jobs) > _MOST_TIMED_JOBS:
            return None
        costmap = self.costmap(mission.as_disc(mission.robot.radius))
        disc = costmap.mission
        # The route begins where the robot is, so only a disturbance needs any of the limits left for feedback.
        usage = FULL_USAGE if mission.robot.disturbance == Disturbance() else USAGE
        proposals = yield from optimise(costmap, _TIMED_STRETCH, usage, screened=True)
        if not (proposals and proposals[0].meets_mission):
            return None
        law = Law(disc, proposals[0].plan, METHODS["bn-fixedp"])
        weights = {name: np.zeros(shape) for name, shape in law.weight_shapes().items()}
        for index, family in enumerate(law.families):  # InitNet's last bias sets each barrier.
            settings = weights[f"init{index}.2.bias"].reshape(-1, len(family.tasks))
            settings[LOGITS:] = _BOLD
        return RouteProgress(law, weights, self.scene, mission.middle[:, None], time)
