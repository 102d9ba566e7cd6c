"""The last value of each signal, and whether it can still be believed."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from feasibn_ros.errors import InputError, brief, unknown
from feasibn_ros.mission.signals import BATTERY, SignalSource
from feasibn_ros.stl.formula import Constant, Formula, Junction, Signal, is_temporal, rewritten, signals_of
from feasibn_ros.stl.progression import combine


class SignalValues:
    def __init__(self, sources: Mapping[str, SignalSource]) -> None:
        self.sources = sources
        self._values: dict[str, float] = {}
        self._ages: dict[str, float] = {}

    def checked(self, given: object) -> dict[str, float]:
        """Raises InputError, with the name of the one that is wrong."""
        if not isinstance(given, Mapping):
            raise InputError(f"signals is a mapping from names to values, not {brief(given)}")
        for name, value in given.items():
            if name not in self.sources:
                raise InputError(unknown("signal", name, self.sources))
            if not isinstance(value, (bool, int, float, np.bool_, np.integer, np.floating)):
                raise InputError(f"the signal '{name}' takes true, false or a number, not {brief(value)}")
            if name == BATTERY and (isinstance(value, bool) or value < 0 or value > 1):
                raise InputError(f"the signal '{name}' is a share of a full charge, from 0 to 1, not {brief(value)}")
        return {name: float(value) for name, value in given.items()}

    def update(self, fresh: Mapping[str, float], elapsed: float) -> None:
        self._values |= fresh
        self._ages = {name: 0.0 if name in fresh else self._ages[name] + elapsed for name in self._values}

    def value(self, name: str) -> float | None:
        """None if it has never come, has gone stale, or is NaN."""
        is_known = self._ages.get(name, math.nan) <= self.sources[name].timeout and not math.isnan(self._values[name])
        return self._values[name] if is_known else None

    def holds(self, signal: Signal) -> bool:
        if (value := self.value(signal.name)) is None:
            return signal.if_unknown
        if signal.bound is None:
            return bool(value) == signal.above
        return value >= signal.bound if signal.above else value <= signal.bound

    def as_it_stands(self, formula: Formula) -> Formula:
        """What it asks of the robot, for as long as the signals stay as they are."""
        if is_temporal(formula):
            return rewritten(formula, self.as_it_stands) if signals_of(formula) else formula
        return substituted(formula, self.holds)


def substituted(formula: Formula, holds: Callable[[Signal], bool]) -> Formula:
    """A formula without F, G or U, with no signal left in it."""
    if isinstance(formula, Signal):
        return Constant(holds(formula))
    if isinstance(formula, Junction) and signals_of(formula):
        return combine(formula.every, (substituted(it, holds) for it in formula.parts), 0.0)
    return formula
