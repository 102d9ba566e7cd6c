"""The guide that keeps to a timed route: a trained policy's, or that of a mission too tight to drive by eye."""

import math
from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.networks import Weights
from feasibn_ros.control.nominal import NominalController, Proposal
from feasibn_ros.control.tracker import unmapped
from feasibn_ros.control.tracker.barriers import TaskRows
from feasibn_ros.control.tracker.detour import Detour
from feasibn_ros.control.tracker.law import Law, Observation
from feasibn_ros.control.tracker.route_clock import Moment
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.control.tracker.telemetry import Telemetry
from feasibn_ros.geometry import contacts
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.timed_plan import EPSILON, HOLD, Task
from feasibn_ros.safety.barriernet import Rows
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.keep_out import KeepOut
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.sensed import Points
from feasibn_ros.safety.shield import Request
from feasibn_ros.safety.stop_check import Situation

_DROPPED = 1e6  # added to the offset of a row that is to have no effect
_ROWS_REACH = 1.5  # times the plan's reach, within which a point gets a row


class TrajectoryTracker(NominalController):
    def __init__(self, law: Law, weights: Weights, scene: Scene, x: np.ndarray, began: float = 0.0) -> None:
        """The plan's clock read 0, in the (states, 1) state `x`, when the mission's read `began`."""
        self.law, self.scene, self.began = law, scene, began
        self.run = Run(law, weights, x)
        mission = law.mission
        self._walls = unmapped.keep_outs(mission, law.plan) if law.method.barriers else []
        self._detour = Detour(mission, law.plan) if len(mission.model.place) == 2 and law.guided else None
        self._goals = [(task, _arrival(law, task)) for task in law.plan.tasks if not task.safety]
        self._latest: tuple[Moment, Observation, list[TaskRows]] | None = None

    @property
    def route(self) -> np.ndarray:
        return self.run.route_clock.route.motion[0]

    @property
    def lag(self) -> float:
        return float(self.run.route_clock.lag[0])

    def telemetry(self) -> Telemetry | None:
        return Telemetry.of(self.law, *self._latest, self.run.settings) if self._latest else None

    def propose(
        self, measured: np.ndarray, now: Situation, constraints: Sequence[Constraint], resting: bool
    ) -> Proposal:
        law, run, t = self.law, self.run, now.time - self.began
        run.pending, run.previous = list(now.pending), now.previous
        points = self._avoid(measured)
        view = run.look(measured, t, resting)
        rows = law.rows(run.weights, run.settings, view.x, view.observation)
        self._latest = view.moment, view.observation, rows
        blocks = [
            Rows(it.gain, it.offset + _DROPPED * (it.ranks == Rank.GOAL) if resting else it.offset, it.ranks)
            for it in rows
        ]
        if points.size:
            blocks.append(unmapped.point_rows(law.mission, law.plan.scales, view.x, points))
        others = (it for it in constraints if not isinstance(it, (KeepOut, Points)))
        blocks += filter(None, (it.rows(law.mission, view.x, now.time + law.delay.seconds) for it in others))
        slack, goal = self._tightest(t)
        behind = law.method.barriers and self.lag > EPSILON
        concern = f"the robot is {self.lag:.1f} s behind its route to {goal}" if behind else ""
        return Proposal(Request(view.x, view.reference, law.net, blocks), slack, concern, goal)

    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        return f"the timed route to {self._tightest(now.time - self.began)[1]} waits or goes slowly here"

    def objection(self) -> str | None:
        """Why the barriers cannot be kept from the start."""
        law, run = self.law, self.run
        model = law.model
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

    def _avoid(self, x: np.ndarray) -> np.ndarray:
        """Route round what was sensed, and return the points that are near enough to need a row."""
        mission, route_clock = self.law.mission, self.run.route_clock
        points = self.scene.obstacles() if self.scene.remembers else self.scene.points()
        route_clock.pace = self.pace
        if not points.size:
            return points
        here, reach = x.take(mission.model.place, 0), self.law.plan.scales.reach
        sight = self._detour.lookahead + self._detour.width if self._detour else reach
        points = points[:, np.linalg.norm(points - here, axis=0) < sight]
        points = unmapped.unexplained(mission, self._walls, here, points)
        if self._detour:
            route_clock.pace *= self._detour.update(route_clock.route_time(mission.dt)[0], here, points)
            route_clock.route = self._detour.route
        return points[:, np.linalg.norm(points - here, axis=0) < _ROWS_REACH * reach]


def _arrival(law: Law, task: Task) -> float:
    """The time from which the route meets a goal's literal, until it is due."""
    mission = law.mission
    if not mission.is_spatial(task.literal):
        return task.due
    times = np.arange(0.0, task.due, mission.dt)
    x = np.repeat(mission.middle[:, None], len(times), axis=1)
    x[list(mission.model.place)] = law.plan.route.at(times)[0][0]
    outside = times[mission.value(task.literal, x, times) <= task.margins[0]]
    return min(float(outside.max(initial=-mission.dt)) + mission.dt, task.due)
