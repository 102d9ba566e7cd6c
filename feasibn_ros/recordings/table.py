"""A text file as named columns, however it was saved."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from feasibn_ros.errors import InputError, brief

_DELIMITERS = ",;\t |"
_ROWS_BEFORE_HEADER = 20
_LABEL = re.compile(r"[\s#%]*(.*?)\s*(?:[\[(](.*)[\])])?\s*", re.DOTALL)  # `x`, `# t`, `v (m/s)`
_COMMENT = re.compile(r"\s*#(\s|#|$)")  # but not a spreadsheet's #N/A
_UNIT = re.compile(r"[\[(]?([^\W\d][^\s#]{0,11}|[-°%]|1/s)?[\])]?")
_SI_UNITS = {"", "-", "s", "sec", "seconds", "m", "rad", "m/s", "m/s2", "m/s^2", "m/s²", "rad/s"}
_LONGEST_NAME = 200

Row = tuple[str, list[str]]  # where it stands, and its cells


def number(cell: str) -> float:
    try:
        return float(cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


@dataclass
class Table:
    names: list[str]  # in lower case
    units: list[str]
    rows: list[Row]
    place: str = "row 1"  # of the header

    @property
    def labels(self) -> list[str]:
        return [label for label, _ in self.rows]

    def cells(self, name: str) -> list[str]:
        index = self.names.index(name)
        return [row[index].strip() if index < len(row) else "" for _, row in self.rows]

    def numbers(self, name: str, most: float = 1e11) -> np.ndarray:
        unit = self.units[self.names.index(name)]
        if self.names.count(name) > 1:
            raise InputError(f"{self.place}: the column '{name}' is repeated")
        if unit.strip().lower() not in _SI_UNITS:
            raise InputError(f"{self.place}: the column '{name}' is in {brief(unit)}, but traces are in SI units")
        cells = self.cells(name)
        values = np.array([*map(number, cells)])
        for bad in np.flatnonzero(~(np.abs(values) < most))[:1]:
            hint = "; times are seconds" if np.isfinite(values[bad]) and name.startswith(("t", "stamp")) else ""
            raise InputError(f"{self.rows[bad][0]}: {name} is {brief(cells[bad])}, not a usable number{hint}")
        return values


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return (
            line.split() if '"' not in line else next(csv.reader([line.strip()], delimiter=" ", skipinitialspace=True))
        )
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def rows_of(lines: list[str], delimiter: str, first: int = 0) -> Iterator[Row]:
    """From the line `first` on, without comments and blank rows."""
    if delimiter == " ":
        numbered = ((count, split(line, " ")) for count, line in enumerate(lines[first:], 1))
    else:
        reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
        numbered = ((reader.line_num, row) for row in reader)
    for count, row in numbered:
        if any(cell.strip() for cell in row) and not _COMMENT.match(row[0]):
            yield f"row {first + count}", row


def delimiters_for(lines: list[str], first: int, usual: str, fits: Callable[[list[str]], bool]) -> Iterator[str]:
    """Those that make one of the first rows fit."""
    for delimiter in usual + _DELIMITERS:
        if any(fits(row) for _, row in islice(rows_of(lines[: first + 1000], delimiter, first), 3)):
            yield delimiter


def headed_tables(lines: list[str], is_header: Callable[[list[str]], bool]) -> Iterator[Table]:
    """Each reading of the file in which some early line is a header."""
    top = [(index, line) for index, line in enumerate(lines[:1000]) if line.strip(" ,;\t")][:_ROWS_BEFORE_HEADER]
    for (index, line), delimiter in ((entry, delimiter) for entry in top for delimiter in _DELIMITERS):
        # NumPy begins a header with "# ", and a unit may stand apart from its name. Neither is a column.
        bare = re.sub(r"\s+(?=[\[(])", "", line.lstrip("#% ")) if delimiter == " " else line
        labels = [_LABEL.fullmatch(cell[:_LONGEST_NAME]) for cell in split(bare, delimiter)]
        names = [it[1].lower() if it else "" for it in labels]
        if len(names) > 1 and is_header(names):
            units = [(it and it[2]) or "" for it in labels]
            yield _below(Table(names, units, [], f"row {index + 1}"), lines, index, delimiter)


def _below(table: Table, lines: list[str], index: int, delimiter: str) -> Table:
    width, header = len(table.names), split(lines[index], delimiter)
    if lines[index].lstrip().startswith(("#", "%")):  # NumPy writes a header as it is given, whatever the delimiter.
        fitting = delimiters_for(lines, index + 1, delimiter, lambda row: len(row) == width)
        delimiter = next(fitting, delimiter)
    table.rows = [it for it in rows_of(lines, delimiter, index + 1) if it[1] != header]
    if table.rows and all(_UNIT.fullmatch(it.strip()) and "nan" not in it.lower() for it in table.rows[0][1]):
        units = [it.strip(" []()") for it in table.rows.pop(0)[1]] + [""] * width
        table.units = [stated or below for stated, below in zip(table.units, units, strict=False)]
    for label, row in table.rows:
        # Between spaces, a missing cell would shift the others.
        if any(cell.strip() for cell in row[width:]) or (delimiter == " " and len(row) < width):
            raise InputError(f"{label}: has {len(row)} cells, but the header has {width}")
    return table
