"""The running verdict on one run, from its measurements."""

import math

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.stl.formula import Formula, deadlines
from feasibn_ros.stl.robustness import Bounds
from feasibn_ros.stl.running import RunningRobustness

MAX_GAP = 1.0  # s without a sample, after which a run can no longer be called satisfied


class RunningVerdict:
    def __init__(self, mission: Mission) -> None:
        self.mission, self.bounds = mission, Bounds(-math.inf, math.inf)
        self.blind = False
        self.time, self._x = -math.inf, mission.middle
        self._running, self._next_tick = RunningRobustness(mission.formula, mission.bridge), 0

    @property
    def verdict(self) -> str:
        return "undecided" if self.blind and self.bounds.verdict == "satisfied" else self.bounds.verdict

    @property
    def parts(self) -> list[tuple[Formula, Bounds]]:
        """Each conjunct, as it stands."""
        return self._running.conjuncts

    @property
    def next_deadline(self) -> float | None:
        """Of the goals that are still open."""
        goals = (it for part, bounds in self.parts if bounds.verdict == "undecided" for it in deadlines(part))
        return min(
            (time for goal, time in goals if time > self.time and self.mission.predicates.attracts(goal)), default=None
        )

    @property
    def robustness(self) -> float | None:
        """The most that the run can still reach; or, while nothing caps that, the least that it has secured."""
        return next((bound for bound in reversed(self.bounds) if math.isfinite(bound)), None)

    def observe(self, t: float, x: np.ndarray) -> None:
        """Samples are also interpolated at the ticks, so that a window between two stamps is never empty."""
        if t <= self.time or not np.isfinite(x).all():
            return
        x = self.mission.model.unwrapped(x, self._x)
        if t >= 0 and self.bounds.robustness is None and self.time <= self.mission.horizon:
            self.blind |= t - max(self.time, 0.0) > max(MAX_GAP, 3 * self.mission.dt)
            while (tick := self._next_tick * self.mission.dt) < t + 1e-4 and self._next_tick <= self.mission.ticks:
                if tick < t - 1e-4 or not self._next_tick:
                    self._take(tick, x + (self._x - x) * (t - tick) / (t - self.time))
                else:
                    t = tick
                self._next_tick += 1
            if t > 1e-4:
                self._take(t, x)
        self.time, self._x = t, x

    def _take(self, t: float, x: np.ndarray) -> None:
        self.bounds = self._running.update(t, {key: it[0] for key, it in self.mission.signals(x[:, None], t).items()})
