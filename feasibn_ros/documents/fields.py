"""Values from a document that remember where they stand, so that an error can name the file, line and key."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasibn_ros.errors import InputError, brief, unknown

MAX_MAGNITUDE = 1e9
MAX_DEPTH = 12
_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass
class Field:
    """A scalar stays text until its reader says what it should be: `no` is a name, and `"1e-1"` a number."""

    value: str | list[Field] | dict[str, Field] | None
    place: str
    key: str = ""

    @classmethod
    def of(cls, data: Any, place: str, key: str = "", depth: int = 0) -> Field:
        """From Python's own values."""
        if depth > MAX_DEPTH:
            raise cls(None, place, key).error(f"nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(data, np.ndarray):
            data = data.tolist()
        if isinstance(data, Mapping):
            named = {normal_name(str(name)): value for name, value in data.items()}
            entries = {name: cls.of(it, place, f"{key}.{name}".lstrip("."), depth + 1) for name, it in named.items()}
            return cls(entries, place, key)
        if isinstance(data, (list, tuple)):
            return cls([cls.of(item, place, key, depth + 1) for item in data], place, key)
        return cls(None if data is None else str(data), place, key)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: field.plain() for key, field in self.value.items()}
        return [field.plain() for field in self.value] if isinstance(self.value, list) else self.value

    def describe(self, message: str) -> str:
        return f"{self.place}: {self.key + ': ' if self.key else ''}{message}"

    def error(self, message: str) -> InputError:
        return InputError(self.describe(message))

    def mapping(self, allowed: Collection[str] | None = None, required: Collection[str] = ()) -> dict[str, Field]:
        entries = {} if self.value in (None, "null") else self.value
        if not isinstance(entries, dict):
            raise self.error(f"expected 'key: value' pairs, found {brief(self.value)}")
        for key, field in entries.items():
            if allowed is not None and key not in allowed:
                cause = "write a decimal point, not a comma" if key.isdigit() else unknown("key", key, allowed)
                raise Field(None, field.place, self.key).error(cause)
        for key in required:
            if key not in entries:
                raise self.error(f"the key '{key}' is missing")
        return entries

    def items(self) -> list[Field]:
        if not isinstance(self.value, list):
            raise self.error(f"expected a list in [brackets], found {brief(self.value)}")
        return self.value

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self.error(f"expected text, found {brief(self.value)}")
        return self.value.strip()

    def choice(self, kind: str, choices: Collection[str]) -> str:
        name = self.text().lower()
        for choice in choices:
            if choice.lower() == name:
                return choice
        raise self.error(unknown(kind, self.text(), choices))

    def flag(self) -> bool:
        return _FLAGS[self.choice("truth value", _FLAGS)]

    def number(self, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE) -> float:
        try:
            number = float(str(self.value).replace("\N{MINUS SIGN}", "-")) if isinstance(self.value, str) else np.nan
        except ValueError:
            number = np.nan
        if not np.isfinite(number):
            raise self.error(f"expected a finite number, found {brief(self.value)}")
        if not low <= number <= high:
            raise self.error(f"must be {f'at least {low:g}' if number < low else f'at most {high:g}'}, not {number:g}")
        return number

    def size(self) -> float:
        if self.number() <= 0:
            raise self.error(f"must be above 0, not {self.number():g}")
        return self.number(1e-6)

    def integer(self, low: int, high: int) -> int:
        if not (number := self.number(low, high)).is_integer():
            raise self.error(f"expected a whole number, found {number:g}")
        return int(number)

    def several(self, count: int) -> list[Field]:
        if len(self.items()) != count:
            raise self.error(f"expected {count} numbers, found {len(self.items())}")
        return self.items()

    def vector(self, count: int) -> np.ndarray:
        return np.array([item.number() for item in self.several(count)])

    def rows(self, width: int, least: int, most: int) -> np.ndarray:
        if not least <= len(self.items()) <= most:
            raise self.error(f"expected {least} to {most} entries, found {len(self.items())}")
        return np.array([row.vector(width) for row in self.items()])

    def interval(self) -> tuple[float, float]:
        """`[low, high]`, or one number for both."""
        if not isinstance(self.value, list):
            return self.number(), self.number()
        low, high = self.vector(2).tolist()
        if low > high:
            raise self.error(f"the range [{low:g}, {high:g}] runs backwards")
        return low, high

    def span(self) -> tuple[float, float]:
        low, high = self.interval()
        if high - low < 1e-6:
            raise self.error(f"expected [low, high] with low below high, found [{low:g}, {high:g}]")
        return low, high


def normal_name(name: str) -> str:
    """One spelling for an accented name, however the editor encoded it."""
    return unicodedata.normalize("NFC", name.strip())
