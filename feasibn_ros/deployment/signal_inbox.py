"""Holds the signals that come between two ticks."""

import math
from collections import deque
from collections.abc import Mapping

from feasibn_ros.errors import brief
from feasibn_ros.mission.signals import BATTERY, SignalSource

_PULSES = 4  # changes of a switch that may wait for their tick
_PULSE_LIFE = 1.0  # s


class SignalInbox:
    """Each change of a switch gets a tick of its own, so a pulse is not lost. Of a number, the latest counts."""

    def __init__(self, sources: Mapping[str, SignalSource]) -> None:
        self.sources = sources
        self.complaints: dict[str, str] = {}  # by signal
        self._heard = {name: deque[tuple[float, float]](maxlen=_PULSES) for name in sources}
        self._latest: dict[str, tuple[float, float]] = {}  # that a tick has taken, with its time

    def hear(self, name: str, message: object, now: float) -> None:
        source, heard = self.sources[name], self._heard[name]
        value = source.value_in(message)
        if not isinstance(value, (bool, int, float)) or (name == BATTERY and (value < 0 or value > 1)):
            wanted = "a share from 0 to 1" if name == BATTERY else "true, false or a number"
            self.complaints[name] = (
                f"the signal '{name}' needs {wanted} in '{source.field or 'data'}', not {brief(value)}"
            )
            value = math.nan
        else:
            self.complaints.pop(name, None)
        if heard and (not isinstance(value, bool) or heard[-1][1] == value):
            heard.pop()
        heard.append((now, float(value)))

    def take(self, now: float) -> dict[str, float]:
        """For one tick. NaN stands for one that has gone stale."""
        for name, heard in self._heard.items():
            while len(heard) > 1 and now - heard[0][0] > _PULSE_LIFE:
                heard.popleft()
            if heard:
                self._latest[name] = heard.popleft()
        return {
            name: value if now - time <= self.sources[name].timeout else math.nan
            for name, (time, value) in self._latest.items()
        }
