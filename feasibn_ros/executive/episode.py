"""One run of one mission: what is left of its formula, what it keeps out of, and the plan that it follows."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from feasibn_ros.control.nominal import Outlook, Progress
from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.verdicts import Verdicts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.perception.scene import Scene
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.safety.surroundings import Surroundings

if TYPE_CHECKING:
    from feasibn_ros.executive.replanner import Replanner

_AT_REST = 0.02  # m/s and rad/s


class Episode:
    def __init__(self, mission: Mission, scene: Scene, added: Sequence[Constraint], start: np.ndarray) -> None:
        """From the (states, 1) state `start`. It still needs its `progress`."""
        self.mission, self.start = mission, start
        self.monitor = Monitor(mission)
        self.verdicts = Verdicts(mission)
        self.surroundings = Surroundings(mission.predicates, scene, added)
        self.progress: Progress | None = None  # None while there is no plan
        self.replanner: Replanner | None = None  # A policy has none.
        self.cancelled = False

    @property
    def is_abandoned(self) -> bool:
        return self.cancelled or bool(self.replanner and self.monitor.missed and not self.mission.carries_on)

    def keep_outs(self, time: float) -> list[Constraint]:
        return self.surroundings.drawn(self.monitor.keep_outs, time)

    def constraints(self, now: Situation) -> list[Constraint]:
        return self.surroundings.constraints(self.monitor.keep_outs, now.belief.x, now.time)

    def advance(self, now: Situation, constraints: Sequence[Constraint], resting: bool) -> Progress | None:
        """Plan again if need be, and move on along the plan."""
        if self.replanner and not resting:
            self.progress = self.replanner.supervise(self.progress, now, constraints)
        if self.progress:
            self.progress.update(now, constraints)
        return self.progress

    def outlook(self, now: Situation, resting: bool) -> Outlook:
        if self.progress:
            outlook = self.progress.outlook(now)
        else:
            outlook = self.replanner.outlook_without_a_plan(now) if self.replanner and not resting else Outlook()
        return outlook._replace(busy=outlook.busy and not resting)

    def slack(self, planned: float, time: float) -> float:
        missed = (it.missed_at - time - self.mission.dt for it in self.monitor.missed)
        return min([planned if self.monitor.open else math.inf, *missed])

    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        reasons = [self.progress.explain(now, constraints)] if self.progress else []
        return "; ".join(reasons + ["a new route is being planned"] * bool(self.replanner and self.replanner.job))

    def is_finished(self, outlook: Outlook, now: Situation, u: np.ndarray) -> bool:
        """Whether nothing is left but to stay out of things, and the robot is at rest under the command `u`."""
        abandoned = self.cancelled or (self.monitor.missed and not self.mission.carries_on)
        if outlook.busy or not (abandoned or self.monitor.is_complete(now.time)):
            return False
        model = self.mission.model
        stands = np.abs(model.velocity(now.belief.x, u)).max() < _AT_REST + now.belief.speed_error[0] / 2
        return bool(stands and np.abs(model.turning(u)).max() < _AT_REST)
