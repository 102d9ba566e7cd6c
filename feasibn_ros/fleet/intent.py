"""Where a robot means to be, and when. Points of the plane are complex numbers, and times are seconds from now."""

from typing import NamedTuple

import numpy as np

SLOTS = 64  # of time, that an intent and a search span
FOR_GOOD = 3600.0  # s


class Intent(NamedTuple):
    places: np.ndarray  # one every `period`, from now on
    period: float
    stay: float = 0.0  # s for which it then stays at the last

    @classmethod
    def standing(cls, place: complex, period: float, stay: float = 0.0) -> "Intent":
        return cls(np.array([place]), period, stay)

    @classmethod
    def through(cls, places: np.ndarray, times: np.ndarray, period: float, stay: float = 0.0) -> "Intent":
        """A longer motion is cut short."""
        count = int(times[-1] / period) + 2
        return cls(np.interp(np.arange(min(count, SLOTS)) * period, times, places), period, stay * (count <= SLOTS))

    @property
    def duration(self) -> float:
        return (len(self.places) - 1) * self.period

    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Places and times, twice as close."""
        steps = np.arange(2 * len(self.places) - 1) / 2
        return np.interp(steps, steps[::2], self.places), steps * self.period

    def passes(self, place: complex, reach: float) -> bool:
        return bool(np.abs(self.samples()[0] - place).min() < reach)

    def stands_for(self, seconds: float, leeway: float) -> bool:
        return bool(np.abs(self.places[: 1 + int(seconds / self.period)] - self.places[0]).max() < leeway)
