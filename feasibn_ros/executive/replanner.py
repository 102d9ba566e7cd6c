"""Plans again, a little in each tick, whenever the plan stops being good."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from feasibn_ros.control.nominal import Outlook, Progress
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.control.visits import Visits
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.part import Part
from feasibn_ros.executive.planner import Planner
from feasibn_ros.executive.step import NO_WAY_LEFT
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.candidates import WHILE_DRIVING
from feasibn_ros.planning.plan import STRETCHES
from feasibn_ros.planning.scheduler import Hint
from feasibn_ros.planning.work import BackgroundWork, Work
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.stl.formula import conjuncts, deadlines, horizon, literals

WORK_A_TICK = 5.0  # ms of planning, by the planner's own estimates
_PAUSE = 2.0  # s between plans, unless something new is in the way
_INSPECTION_PERIOD = 0.25  # s between looks at what stands on the paths; the shield looks in every tick
_NEARLY_LATE = 1.0  # s of slack in the last tick, above which it is not worked out again
_ASTRAY = (1.0, 0.4)  # m from the path; and under another controller, where the slack hangs on it
_BEHIND = 2.0  # s behind a timed route

# What a finished search does: from the progress that is under way by then, to the one to go on with.
Conclusion = Callable[[Progress | None, Situation], Progress | None]


class Replanner:
    def __init__(self, mission: Mission, monitor: Monitor, planner: Planner) -> None:
        self.mission, self.monitor, self.planner = mission, monitor, planner
        self.plans = 0  # made so far
        self.job: BackgroundWork[Conclusion] | None = None
        self._planned_at = 0.0
        self._inspected_at = -math.inf
        self._first_lag = 0.0  # s that the timed route took to plan; a new one would begin as late
        self._done = (0, 0)  # when the last search began
        self._is_outdated = False  # whether its result was
        self._triggers = 0  # that the last search knew of
        self._planned_triggers = 0  # and the plan under way
        self._lost = "the mission"  # the goal for which no plan is left

    def adopt(self, progress: Progress, time: float) -> Progress:
        self.plans, self._planned_triggers = self.plans + 1, self._triggers
        if isinstance(progress, PlanProgress):
            progress.inspect(self.planner.obstacles())
            self.planner.checker.note_new_plan()
        if isinstance(progress, RouteProgress):
            self._first_lag = time - progress.began
            progress.run.route_clock.wait_until(self._first_lag)
        return progress

    def supervise(
        self, progress: Progress | None, now: Situation, constraints: Sequence[Constraint]
    ) -> Progress | None:
        """The progress to go on with, or None while no plan is left."""
        self.planner.checker.forget_before(now.time)
        if isinstance(progress, PlanProgress):
            if now.time > self._inspected_at + _INSPECTION_PERIOD:
                self._inspected_at = now.time
                progress.inspect(self.planner.obstacles())
            self.planner.checker.observe(progress, now)
        if self.job and self._is_overtaken(progress):
            self.job, self._is_outdated = None, True
        if not self.job and self._needs_a_plan(progress, now, constraints):
            hint = progress.visits.hint(now.time) if isinstance(progress, PlanProgress) else ()
            self._planned_at, self.job = now.time, BackgroundWork(self._replan(now.ahead[:, 0], now.time, hint))
            self._done, self._is_outdated, self._triggers = self._done_so_far(progress), False, self.monitor.triggers
        if not (self.job and self.job.advance(self._work_a_tick())):
            return progress
        conclude, self.job = self.job.result, None
        self._is_outdated |= self._done != self._done_so_far(progress)
        return conclude(progress, now)

    def _work_a_tick(self) -> float:
        return WORK_A_TICK

    def _has_done_its_best(self, visits: Visits) -> bool:
        """At the stop just made, to be certain of it."""
        return True

    def _is_overtaken(self, progress: Progress | None) -> bool:
        """Whether the search would lead back to a finished stop, or knows nothing of a response that is now owed."""
        return self._done != self._done_so_far(progress) or self._triggers != self.monitor.triggers

    def _conclude(
        self, fresh: Progress | None, omitted: list[Part], progress: Progress | None, now: Situation
    ) -> Progress | None:
        if self._is_outdated:
            return progress
        if fresh:
            for part in omitted:
                self.monitor.give_up(part, now.time)
            return self.adopt(fresh, now.time)
        if isinstance(progress, PlanProgress) and not may_yet_succeed(progress, now):
            self._lost = progress.goal
            return None
        return progress

    def outlook_without_a_plan(self, now: Situation) -> Outlook:
        late = max(now.time - self._planned_at, self.mission.dt)
        return Outlook(-late, f"{NO_WAY_LEFT} {self._lost} in time") if self.monitor.open else Outlook()

    def with_new_responses(self, outlook: Outlook, progress: Progress, time: float) -> Outlook:
        """The plan's own outlook does not cover the visits that have been called for since it was made."""
        if self._planned_triggers == self.monitor.triggers:
            return outlook
        timetable, lefts = progress.timetable(time), (it.rebased(time) for it in self.monitor.open if it.is_a_response)
        for goal, seconds in (
            it for left in lefts for it in deadlines(left) if self.mission.predicates.attracts(it[0])
        ):
            arrival = next((it.arrives for it in timetable if set(literals(it.stop)) & set(literals(goal))), None)
            slack = -self.mission.dt if arrival is None else time + seconds - arrival
            if slack < min(outlook.slack, 0.0):
                outlook = outlook._replace(
                    slack=slack, concern=f"'{goal}' is now owed, and the plan is not in time for it"
                )
        return outlook

    def _done_so_far(self, progress: Progress | None) -> tuple[int, int]:
        """The visits made, and the parts of the formula that are still open."""
        return len(progress.visits.arrivals) if isinstance(progress, PlanProgress) else 0, len(self.monitor.open)

    def _needs_a_plan(self, progress: Progress | None, now: Situation, constraints: Sequence[Constraint]) -> bool:
        x, time, checker = now.belief.x, now.time, self.planner.checker
        rested = time - self._planned_at >= _PAUSE
        if not isinstance(progress, PlanProgress):
            is_on_time = isinstance(progress, RouteProgress) and progress.lag <= self._first_lag + _BEHIND
            return rested and bool(self.monitor.open) and not is_on_time
        visits, path, blocked = progress.visits, progress.path, progress.blockage.place is not None
        if visits.settled and visits.has_stayed(time) and self._has_done_its_best(visits):
            self.monitor.concede()
        if not self.monitor.open:
            visits.settled |= blocked or checker.is_stuck(progress, now, constraints)
            return False
        if self._is_outdated or self._triggers != self.monitor.triggers:
            return True
        if visits.is_running_out(time) and (rested or self._done != self._done_so_far(progress)):
            return True
        if progress.blockage.crowded or checker.has_stalled(progress, now, constraints):
            return True
        if checker.is_stuck(progress, now, constraints):
            return True
        if not rested:
            return False
        off_the_path = abs(path.at(path.progress) - complex(x[0, 0], x[1, 0])) if path else 0.0
        astray = off_the_path > _ASTRAY[progress.is_guided] and not (progress.manoeuvre or progress.is_diverted)
        broken = any(it.gaps(x, np.array([time]))[0] < 0 for it in progress.also_kept)
        is_late = progress.slack < _NEARLY_LATE and visits.slack(x, time, alone=True) < 0
        return astray or broken or blocked or is_late or visits.is_over(time - self.mission.dt)

    def _replan(self, x: np.ndarray, time: float, hint: Hint) -> Work[Conclusion]:
        """For all that is left; or, if the mission carries on past a loss, for all but the parts that it names."""
        parts, omitted = {it: conjuncts(it.rebased(time)) for it in self.monitor.open}, list[Part]()
        while True:
            mission, left_out = self.mission.resumed(self.monitor.remaining(time, omitted), x, time), []
            with suppress(FeasibnError):
                search = self.planner.search(mission, hint)
                search.effort = WHILE_DRIVING
                if progress := (yield from self.planner.again(search, mission, time)):
                    return partial(self._conclude, progress, omitted)
                left_out = search.left_out
            kept = [it for it in parts if it not in omitted]
            culprits = [it for it in kept if any(piece in left_out for piece in parts[it])]
            omitted += culprits or sorted(kept, key=lambda it: horizon(it.left))[:1]
            if not self.mission.carries_on or len(omitted) >= len(parts):
                return partial(self._conclude, None, [])


def may_yet_succeed(progress: PlanProgress, now: Situation) -> bool:
    """A fresh plan begins at rest, so it may fail where the one under way does not."""
    return bool(progress.visits.visit) and progress.visits.slack(now.belief.x, now.time, STRETCHES[-1]) >= 0
