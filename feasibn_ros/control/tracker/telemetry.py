"""What a tick's barriers look like from outside, for monitors and figures."""

from typing import NamedTuple

import numpy as np

from feasibn_ros.control.tracker.barriers import HEIGHT, MARGIN, TaskRows
from feasibn_ros.control.tracker.law import Law, Observation
from feasibn_ros.control.tracker.route_clock import Moment
from feasibn_ros.planning.timed_plan import fade_curves
from feasibn_ros.stl.formula import InRegion

_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


class Telemetry(NamedTuple):
    feasibility: float  # the least of the barriers' last input-free ψ, in metres
    route_time: float
    values: np.ndarray  # each task's b; infinite once it is deleted
    gammas: np.ndarray

    @classmethod
    def of(
        cls,
        law: Law,
        moment: Moment,
        observation: Observation,
        all_rows: list[TaskRows],
        all_settings: list[np.ndarray],
    ) -> "Telemetry":
        """Of the first run of a batch."""
        count, time = len(law.plan.tasks), float(moment.route_time[0])
        feasibility, values, gammas = np.inf, np.full(count, np.inf), np.zeros(count)
        for family, (_, owners), rows, settings in zip(
            law.families, observation.sightings, all_rows, all_settings, strict=True
        ):
            live = rows.live[0]
            np.minimum.at(values, family.members[owners[live]], rows.barrier[0, live])
            feasibility = min(feasibility, rows.feasibility[0, live].min(initial=np.inf))
            left = [fade_curves(task.fade, np.minimum(time / task.due, 1), 0)[0] for task in family.tasks]
            gammas[family.members] = settings[HEIGHT, 0] * left - settings[MARGIN, 0]
        return cls(float(feasibility), time, values, gammas)

    def pack(self) -> list[float]:
        return [self.feasibility, self.route_time, *self.values.tolist(), *self.gammas.tolist()]

    @classmethod
    def unpack(cls, data: list[float]) -> "Telemetry":
        values, gammas = np.reshape(data[2:], (2, -1))
        return cls(data[0], data[1], values, gammas)

    def goal_sets(self, law: Law) -> dict[int, np.ndarray]:
        """The outline of b ≥ 0 for each live task that leads into a region; of its convex hull, if that is concave."""
        sets, time = {}, self.route_time
        for index, task in enumerate(law.plan.tasks):
            if task.from_the_outset or np.isinf(self.values[index]):
                continue
            if isinstance(task.literal, InRegion) and task.literal.inside:
                region = law.mission.regions[task.literal.name]
                outline = region.shape.outline()
                sets[index] = outline[:, (_DIRECTIONS.T @ outline).argmax(axis=1)] + self.gammas[index] * _DIRECTIONS
                if task.carried and time < task.due:
                    sets[index] -= np.diff(law.plan.route.at(np.array([time, task.due]))[0][0, :2])
                if region.path is not None:
                    sets[index] += region.offset(np.array([max(time, task.due * task.carried)]))[:2]
        return sets
