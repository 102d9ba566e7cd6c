"""Learns how long this robot's trips really take, beside what was planned."""

import math

from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.control.reference_path import ReferencePath

_MEMORY = 300.0  # s of driving
_PRIOR = 30.0  # s of driving as planned, that it begins with
_RANGE = (0.95, 3.0)
_LONGEST_STEP = 5.0  # ticks of planned time that one tick can cover; more is a jump along the path


class TravelPace:
    def __init__(self, dt: float) -> None:
        self.dt = dt
        self._taken = self._planned = _PRIOR
        self._last: tuple[ReferencePath, float] | None = None

    @property
    def ratio(self) -> float:
        """Of the true time to the planned."""
        return min(max(self._taken / self._planned, _RANGE[0]), _RANGE[1])

    def observe(self, progress: PlanProgress) -> None:
        """Once a tick. Turning before a leg and settling after it are planned apart, so they do not count."""
        path, last, self._last = progress.path, self._last, None
        if (
            not path
            or progress.is_waiting
            or progress.is_guided
            or not 0 < path.progress < path.length
            or progress.is_at_its_stop
        ):
            return
        self._last = path, float(path.seconds_to(path.progress, 0.0))
        if last and last[0] is path and abs(covered := self._last[1] - last[1]) < _LONGEST_STEP * self.dt:
            kept = math.exp(-self.dt / _MEMORY)
            self._taken, self._planned = kept * self._taken + self.dt, max(kept * self._planned + covered, self.dt)
