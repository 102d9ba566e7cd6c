"""The signals and the battery of a rehearsal."""

from collections import deque

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.stl.formula import InRegion

_IDLE_DRAIN = 0.3  # of that in motion
_STANDING = 0.05  # m/s


class SimulatedSignals:
    """Each signal is 0 until its script says otherwise. The battery is as the site declares it."""

    def __init__(self, site: Mission) -> None:
        self.site, self._script = site, deque(site.rehearsal.signals)
        self.values = dict.fromkeys(site.sources, 0.0) | ({BATTERY: site.rehearsal.battery} if site.battery else {})
        self._last: tuple[float, np.ndarray] | None = None

    def at(self, t: float, x: np.ndarray) -> dict[str, float]:
        """With the robot in the true (states, 1) state `x`."""
        battery, place = self.site.battery, x[list(self.site.model.place), 0]
        if battery and self._last and (elapsed := t - self._last[0]) > 0:
            stands = np.linalg.norm(place - self._last[1]) < _STANDING * elapsed
            is_docked = stands and self.site.predicates.value(InRegion(battery.charger), x, t)[0] > 0
            rate = 1 / battery.charge_time if is_docked else -(_IDLE_DRAIN if stands else 1) / battery.endurance
            self.values[BATTERY] = min(max(self.values[BATTERY] + rate * elapsed, 0.0), 1.0)
        self._last = t, place
        while self._script and self._script[0][0] <= t:
            _, name, value = self._script.popleft()
            self.values[name] = value
        return dict(self.values)
