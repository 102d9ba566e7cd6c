"""Progress along a timed route: a trained policy's, or that of a mission too tight for the local planner."""

import math
from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.networks import Weights
from feasibn_ros.control.nominal import Outlook, Progress, TimetableEntry
from feasibn_ros.control.tracker import unmapped
from feasibn_ros.control.tracker.detour import Detour
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.geometry import contacts
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.timed_plan import EPSILON, HOLD, Task
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stop_check import Situation

_ROWS_REACH = 1.5  # times the plan's reach, within which a point gets a row


class RouteProgress(Progress):
    def __init__(self, law: Law, weights: Weights, scene: Scene, x: np.ndarray, began: float = 0.0) -> None:
        """The route's clock read 0, in the (states, 1) state `x`, when the mission's read `began`."""
        self.law, self.scene, self.began = law, scene, began
        self.run = Run(law, weights, x)
        self.x = x  # as the law is to see it in this tick
        self.points = x[:0, :0]  # that were sensed, and are near enough to need a row
        mission = law.mission
        self._walls = unmapped.guarded_regions(mission.predicates, law.plan, mission.horizon) * law.method.barriers
        self._detour = Detour(mission, law.plan) if len(mission.model.place) == 2 and law.guided else None
        self._goals = [(task, _arrival(law, task)) for task in law.plan.tasks if not task.safety]

    @property
    def route(self) -> np.ndarray:
        return self.run.route_clock.route.motion[0]

    @property
    def lag(self) -> float:
        return float(self.run.route_clock.lag[0])

    def update(self, now: Situation, constraints: Sequence[Constraint]) -> None:
        """Bend the route round what was sensed, and slow its clock for what still blocks it."""
        mission, clock, is_policy = self.law.mission, self.run.route_clock, not self.scene.remembers
        self.x = now.measured if is_policy else now.belief.x  # A policy was trained on raw measurements.
        self.points = points = self.scene.points() if is_policy else self.scene.obstacles()
        clock.pace = now.pace
        if not points.size:
            return
        here, reach = self.x.take(mission.model.place, 0), self.law.plan.scales.reach
        sight = self._detour.lookahead + self._detour.width if self._detour else reach
        points = points[:, np.linalg.norm(points - here, axis=0) < sight]
        points = unmapped.unexplained(mission.predicates, self._walls, here, points)
        if self._detour:
            clock.pace *= self._detour.update(clock.route_time(mission.dt)[0], here, points)
            clock.route = self._detour.route
        self.points = points[:, np.linalg.norm(points - here, axis=0) < _ROWS_REACH * reach]

    def outlook(self, now: Situation) -> Outlook:
        slack, goal = self._tightest(now.time - self.began)
        behind = self.law.method.barriers and self.lag > EPSILON
        return Outlook(slack, f"the robot is {self.lag:.1f} s behind its route to {goal}" if behind else "", goal)

    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        return f"the timed route to {self.outlook(now).goal} waits or goes slowly here"

    def timetable(self, now: float, stretch: float = 1.0) -> list[TimetableEntry]:
        start, entries = self.began + self.lag, []
        for task, arrival in sorted(self._goals, key=lambda it: it[0].due):
            leaves, deadline = (task.end, task.start) if task.group == HOLD else (task.due, task.end)
            point = self.law.plan.route.at(np.array([task.due]))[0][0, :, 0]
            entry = TimetableEntry(
                task.literal, point, start + arrival, start + task.due, start + leaves, deadline - arrival - self.lag
            )
            if entry.leaves >= now:
                entries.append(entry)
        return entries

    def objection(self) -> str | None:
        """Why the barriers cannot be kept from the start."""
        law, run = self.law, self.run
        model = law.model
        for task in (it for it in law.plan.tasks if it.from_the_outset):
            if (value := law.mission.predicates.value(task.literal, self.x, 0.0)[0]) < 0:
                return f"'{task.literal}' must hold from the outset, and fails by {-value:.3g}"
        motion, gain = model.chain(run.first_state, model.place)
        for family, (table, owners), too_fast in zip(
            law.families, run.first_observation.sightings, run.too_fast, strict=True
        ):
            doomed = too_fast[0, owners]
            if family.outputs == model.place and family.degree == 2:
                nearest = table[: contacts.size(len(model.place))]
                (h, rate), gradient = contacts.derivatives(nearest, [it[..., None] for it in motion[:2]])
                effects = (gradient[:, None] * gain[..., None]).sum(0)
                push = np.maximum((np.abs(effects) * law.input_scale[..., None]).sum(0), law.plan.scales.authority)
                doomed = (np.minimum(rate, 0.0) ** 2 > 2 * push * h)[0]
            if (doomed := doomed & family.outset[owners]).any():
                return f"it is moving too fast to keep '{family.tasks[owners[doomed.argmax()]].literal}'"
        return None

    def _tightest(self, t: float) -> tuple[float, str]:
        """The spare time of the open goal that has least, and its name."""
        route_clock, lag = self.run.route_clock, self.lag
        slack, goal = math.inf, None
        for task, arrival in self._goals:
            deadline = task.start if task.group == HOLD else task.end
            is_open = t - lag < deadline if task.group == HOLD else not route_clock.closed[0, task.group]
            if is_open and deadline - arrival - lag < slack:
                slack, goal = deadline - arrival - lag, task.literal
        return slack, f"'{goal}'" if goal else "its end"


def _arrival(law: Law, task: Task) -> float:
    """The time from which the route meets a goal's literal, until it is due."""
    mission = law.mission
    if not mission.predicates.is_spatial(task.literal):
        return task.due
    times = np.arange(0.0, task.due, mission.dt)
    x = np.repeat(mission.middle[:, None], len(times), axis=1)
    x[list(mission.model.place)] = law.plan.route.at(times)[0][0]
    outside = times[mission.predicates.value(task.literal, x, times) <= task.margins[0]]
    return min(float(outside.max(initial=-mission.dt)) + mission.dt, task.due)
