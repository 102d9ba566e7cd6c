"""The verdict on the measured run. It is worked out only when asked for, so a tick does not pay for it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.verdict import RunningVerdict
from feasibn_ros.stl.robustness import Bounds, score


class Verdicts:
    def __init__(self, mission: Mission) -> None:
        self._referee = RunningVerdict(mission)
        self._samples: list[tuple[float, np.ndarray]] = []
        self._found = ["undecided"]  # before any sample, and after each
        self._last = -math.inf

    def after(self, t: float, x: np.ndarray) -> Callable[[], str]:
        """Take a measurement, and return the way to ask for the verdict up to it."""
        if self._last < min(t, self._referee.mission.horizon) and math.isfinite(sum(x.tolist())):
            self._samples.append((t, x))
            self._last = t
        return partial(self._verdict, len(self._samples))

    def if_it_stays(self) -> Bounds:
        """Of the whole mission, for a robot that stays where it was last measured."""
        mission = self._referee.mission
        rest = np.arange(self._last, mission.horizon + mission.dt, mission.dt)[1:]
        times = np.concatenate([[it[0] for it in self._samples], rest])
        x = np.array([it[1] for it in self._samples] + [self._samples[-1][1]] * len(rest)).T
        return score(mission.formula, times, mission.signals(x, times), mission.bridge)

    def _verdict(self, count: int) -> str:
        for t, x in self._samples[len(self._found) - 1 : count]:
            self._referee.observe(t, x)
            self._found.append(self._referee.verdict)
        return self._found[count]
