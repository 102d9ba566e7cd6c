"""Learns how fast the battery really drains and charges."""

import numpy as np

from feasibn_ros.mission.signals import Battery

_WINDOW = 20.0  # s over which a change of level is measured
_MEMORY = 0.99  # of each window's weight, that is left after the next
_IDLE_GUESS = 0.4  # of the drain in motion
_PRIOR = 0.3  # windows that the first guesses count as
_NEARLY_FULL = 0.9  # above which a charger tapers off
_NO_CHARGE = 0.05  # of a full charge that should have come, before it is said that none does
_LEAST_WAIT = 30.0  # s, likewise
_RISE = 0.02  # of a full charge, that is more than a gauge's noise
DRIVING, IDLE, CHARGING = range(3)


class BatteryModel:
    """Least squares, from the seconds spent in each way to the change of level."""

    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.level: float | None = None
        self.falls_short = False  # of the way to the charger, at the last plan
        self.is_contested = False  # whether another robot has the charger, or makes for it
        self._guess = np.array([-1 / battery.endurance, -_IDLE_GUESS / battery.endurance, 1 / battery.charge_time])
        self._gram, self._moment = np.zeros((3, 3)), np.zeros(3)
        self._rates = self._guess
        self._window: tuple[float, np.ndarray] | None = None  # its first level, and its seconds of each kind
        self._docked = (0.0, 0.0)  # the least level since it last rose on the charger, and the seconds since

    @property
    def drain(self) -> float:
        """A second, in motion. It is never taken for much less than was declared."""
        return float(max(-self._rates[DRIVING], -self._guess[DRIVING] / 2))

    @property
    def idle_drain(self) -> float:
        return float(np.clip(-self._rates[IDLE], 0.0, self.drain))

    @property
    def gain(self) -> float:
        return float(max(self._rates[CHARGING], self._guess[CHARGING] / 4))

    @property
    def complaint(self) -> str:
        battery, (level, seconds) = self.battery, self._docked
        if level < _NEARLY_FULL and seconds > max(_LEAST_WAIT, _NO_CHARGE * battery.charge_time):
            return f"charging has not begun, after {seconds:.0f} s at rest in '{battery.charger}'"
        if self.level is not None and self.level < battery.reserve:
            return f"the battery is at {self.level:.0%}, below its reserve"
        if self.level is not None and self.falls_short:
            return f"the battery is at {self.level:.0%}, too low to reach '{battery.charger}' above its reserve"
        return ""

    def observe(self, level: float | None, activity: int, elapsed: float) -> None:
        self.level = level
        if level is None or activity != CHARGING or level > self._docked[0] + _RISE or not self._docked[1]:
            self._docked = level or 0.0, elapsed * (level is not None and activity == CHARGING)
        else:
            self._docked = min(level, self._docked[0]), self._docked[1] + elapsed
        if level is None or (activity == CHARGING and level > _NEARLY_FULL):
            self._window = None
            return
        first, seconds = self._window = self._window or (level, np.zeros(3))
        seconds[activity] += elapsed
        if seconds.sum() >= _WINDOW:
            self._gram = _MEMORY * self._gram + np.outer(seconds, seconds)
            self._moment = _MEMORY * self._moment + seconds * (level - first)
            prior = _PRIOR * _WINDOW**2
            self._rates = np.linalg.solve(self._gram + prior * np.eye(3), self._moment + prior * self._guess)
            self._window = level, np.zeros(3)
