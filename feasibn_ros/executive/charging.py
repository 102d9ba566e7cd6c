"""The visits to the charger that a timetable calls for, as conjuncts for the planner."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from feasibn_ros.control.nominal import TimetableEntry
from feasibn_ros.executive.battery_model import BatteryModel
from feasibn_ros.stl.formula import Always, Eventually, Formula, InRegion

_MARGIN = 0.04  # of a full charge, kept above the reserve
_CAUTION = 1.2  # times the estimated seconds to or from the charger
_DOCKING = 5.0  # s more
_CHARGED = 0.95
_LOW = 0.5  # of a full charge, below which a robot queues for a shared charger
SHORTEST_CHARGE = 0.15  # of a full charge
_WORTH_IT = 15.0  # s on the charger, for which a wait is spent there


@dataclass
class Charging:
    """For one timetable."""

    model: BatteryModel
    entries: Sequence[TimetableEntry]
    home: np.ndarray  # s to the charger from the robot, from each stop, and from each region that the orders name
    now: float

    def __post_init__(self) -> None:
        self._way_home = float(self.home[0])
        self.home = _CAUTION * self.home + _DOCKING
        self.charger = InRegion(self.model.battery.charger)

    def stranding(self) -> list[TimetableEntry]:
        """The stops that not even a full charge gets the robot to and back from."""
        model, usable = self.model, 1 - self.model.battery.reserve
        trips = zip(self.entries, self.home[1:], strict=False)
        away = [(it, home) for it, home in trips if it.stop != self.charger]
        return [it for it, home in away if 2 * home * model.drain + (it.leaves - it.begins) * model.idle_drain > usable]

    def falls_short(self) -> bool:
        """Whether even the straight way home would take the battery below its reserve."""
        model = self.model
        return model.level is not None and self._way_home * model.drain > model.level - model.battery.reserve

    def attempts(self, is_on_call: bool, is_a_promise: bool) -> list[Formula | None]:
        """From the most comfortable to the least.

        A robot that is on call keeps enough for one more errand. A promise counts on no less than the timetable needs.
        """
        model = self.model
        if model.level is None:
            return [None]
        usable, found = model.level - model.battery.reserve - _MARGIN, list[Formula | None]()
        need, full = self._need(), max(_CHARGED - model.level, SHORTEST_CHARGE)
        least = float(np.clip((need - usable) * is_a_promise, SHORTEST_CHARGE, full))
        amounts = dict.fromkeys((full, least))
        for spare in dict.fromkeys((2 * float(self.home.max()) * model.drain * is_on_call, 0.0)):
            if need <= usable - spare:
                return [*found, None]
            due = max((usable - spare) / model.drain, float(self.home[0]))
            found += [self._charge(it, due) for it in amounts]
        return found

    def driving_to_spare(self) -> float:
        """The seconds of it that the battery has, beyond what the timetable and the way home need."""
        model = self.model
        if model.level is None:
            return np.inf
        return (model.level - model.battery.reserve - _MARGIN - self._need()) / model.drain

    def top_up(self) -> Formula | None:
        """In place of a rest, where the charger is shared: a robot that is low takes its turn, and others keep away."""
        model = self.model
        if model.level is None or model.level > _LOW:
            return None
        return self._charge(_CHARGED - model.level, float(self.home[0]) + model.battery.charge_time)

    def rest(self) -> Formula | None:
        """On the charger, until it is time to leave for the first stop."""
        there = float(self.home[0])
        if not self.entries:
            return Eventually(0.0, 2 * there + _WORTH_IT, self.charger)
        stay = self.entries[0].begins - self.now - there - float(self.home[1])
        least = _WORTH_IT * (there > 2 * _DOCKING)
        return Eventually(0.0, there, Always(0.0, stay, self.charger)) if stay > least else None

    def _charge(self, amount: float, due: float) -> Formula:
        return Eventually(0.0, due, Always(0.0, round(amount / self.model.gain), self.charger))

    def _need(self) -> float:
        """The most charge that is used before the robot is home again, at any stop up to its next long wait."""
        model, used, time = self.model, 0.0, self.now
        need = float(self.home[0]) * model.drain
        for entry, (before, home) in zip(self.entries, pairwise(self.home), strict=False):
            if entry.begins - time > before + home + _WORTH_IT:
                break
            used += (entry.arrives - time) * model.drain + (entry.leaves - entry.arrives) * model.idle_drain
            need, time = max(need, used + home * model.drain), entry.leaves
        return need
