"""A site's signals in a recording. Each keeps its value until the next, or until it goes stale."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import InputError, brief
from feasibn_ros.mission.signals import SignalSource
from feasibn_ros.recordings.storage import Message
from feasibn_ros.recordings.table import Table, number
from feasibn_ros.stl.robustness import STAMP_TOLERANCE

_TRUTHS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}


class Readings(NamedTuple):
    times: np.ndarray
    values: np.ndarray

    def at(self, times: np.ndarray, timeout: float) -> np.ndarray:
        """NaN before the first, and where the last is stale."""
        last = np.searchsorted(self.times, times + STAMP_TOLERANCE, side="right")
        is_fresh = times - np.append(-math.inf, self.times)[last] <= timeout
        return np.where(is_fresh, np.append(math.nan, self.values)[last], math.nan)


def in_table(table: Table, name: str, times: np.ndarray) -> Readings:
    """A column of numbers or of true and false. A blank cell is no reading."""
    cells = table.cells(name.lower())
    values = np.array([_TRUTHS.get(it.lower(), number(it)) for it in cells])
    for label, cell, value in zip(table.labels, cells, values, strict=True):
        if cell and math.isnan(value) and cell.lower() != "nan":
            raise InputError(f"{label}: {name} is {brief(cell)}, not true, false or a number")
    is_filled = np.array([*map(bool, cells)])
    return Readings(times[is_filled], values[is_filled])


def in_bag(
    topics: Mapping[str, list[Message]], source: SignalSource, namespace: str, recorded: np.ndarray, times: np.ndarray
) -> Readings | None:
    """Most have no stamp, so each is put among the robot's samples by when they were `recorded`."""
    full_names = [source.topic] if source.topic.startswith("/") else [namespace + source.topic, f"/{source.topic}"]
    if not (messages := next((topics[it] for it in full_names if it in topics), None)):
        return None
    values = [source.value_in(it.data) for it in messages]
    if wrong := [it for it in values if not isinstance(it, (bool, int, float))]:
        wanted = source.field or "data"
        raise InputError(f"{messages[0].topic} needs true, false or a number in '{wanted}', not {brief(wrong[0])}")
    since = np.array([it.recorded - recorded[0] for it in messages]) * 1e-9
    return Readings(np.interp(since, (recorded - recorded[0]) * 1e-9, times), np.array(values, dtype=float))
