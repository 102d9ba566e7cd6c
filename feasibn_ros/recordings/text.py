"""A recording that is text: a table of states, a TUM trajectory, or exported messages."""

import csv
from collections.abc import Collection
from pathlib import Path

import numpy as np

from feasibn_ros.errors import InputError, brief
from feasibn_ros.files import read_text
from feasibn_ros.geometry.frames import yaw_of
from feasibn_ros.recordings.exports import echo_table, is_export, read_export
from feasibn_ros.recordings.samples import Choices, Samples, Source
from feasibn_ros.recordings.signals import in_table
from feasibn_ros.recordings.table import Table, delimiters_for, headed_tables, number, rows_of

MAX_BYTES = 2**28
_TIME_NAMES = ("t", "time", "stamp", "timestamp")
_QUATERNION = ("qx", "qy", "qz", "qw")
_TUM = ["timestamp", "tx", "ty", "tz", *_QUATERNION]
_ALIASES = {"x": "tx", "y": "ty", "z": "tz", "theta": "yaw"}
_UNIT_NORM = 0.015  # by which a quaternion of two decimals may miss a length of 1


def read_text_trace(
    path: Path, needed: Collection[str], signals: Collection[str], choices: Choices, source: Source
) -> Samples:
    """Only the `needed` states are read, and those of the `signals` that have a column."""
    lines = read_text(path, MAX_BYTES).split("\n")
    complaint = f"no header row with a column 't' and the states ({', '.join(sorted(needed))})"
    try:
        for table in headed_tables(lines, lambda names: is_export(names) or bool({*names} & {*_TIME_NAMES})):
            if is_export(table.names):
                return read_export(table, choices, source)
            if not (missing := sorted(it for it in needed if not _columns_for(it, table))):
                samples = _read_states(table, needed, source)
                samples.signals = {
                    it: in_table(table, it, samples.times) for it in signals if it.lower() in table.names
                }
                return samples
            complaint = f"{table.place}: the column '{missing[0]}' is missing from {brief(', '.join(table.names))}"
        if echo := echo_table(lines, source):
            return read_export(echo, choices, source)
        if tum := _tum_table(lines):
            return _read_states(tum, [it for it in needed if _columns_for(it, tum)], source)
    except csv.Error as error:
        raise InputError(f"not a CSV file: {error}") from None
    raise InputError(complaint)


def _columns_for(state: str, table: Table) -> tuple[str, ...]:
    options = [(state.lower(),), (_ALIASES.get(state, state.lower()),), *([_QUATERNION] if state == "theta" else [])]
    return next((it for it in options if {*it} <= {*table.names}), ())


def _read_states(table: Table, needed: Collection[str], source: Source) -> Samples:
    if not table.rows:
        raise InputError("holds no samples")
    clock = next(it for it in _TIME_NAMES if it in table.names)
    times, columns = table.numbers(clock), {}
    for state in needed:
        values = [*map(table.numbers, _columns_for(state, table))]
        columns[state] = values[0] if len(values) == 1 else yaw_of(*values)
    for before in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(f"{table.labels[before + 1]}: its time is not after the one before")
    if len(times) > 2 and times[0] == 0 and times[1] > 1e6 * np.median(np.diff(times[1:])) > 0:
        source.warn("the first row has no time, and is taken to come just before the second")
        times[0] = times[1] - np.median(np.diff(times[1:]))
    source.clock = f"the column '{clock}', from the first row"
    return Samples(times - times[0], columns, table.labels)


def _tum_table(lines: list[str]) -> Table | None:
    """With no header, it is known by its eight numbers, of which the last four are a rotation."""

    def fits(row: list[str]) -> bool:
        values = np.array([*map(number, row)])
        is_whole = len(row) == len(_TUM) and np.isfinite(values).all()
        return bool(is_whole and abs(np.linalg.norm(values[4:]) - 1) < _UNIT_NORM)

    for delimiter in delimiters_for(lines, 0, " ", fits):
        rows = list(rows_of(lines, delimiter))
        for label, _ in (it for it in rows if not fits(it[1])):
            raise InputError(f"{label}: it is not a TUM pose ({' '.join(_TUM)}), as other rows are")
        return Table(_TUM, [""] * len(_TUM), rows)
    return None
