"""Formulas as JSON's own lists, for what is left of one, which the parser's language cannot always spell."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from feasibn_ros.stl.formula import (
    Always,
    And,
    Compare,
    Constant,
    Eventually,
    Formula,
    InRegion,
    Or,
    Release,
    Signal,
    Until,
)

_KINDS: dict[str, Any] = {
    it.__name__: it for it in (InRegion, Compare, Signal, Constant, And, Or, Always, Eventually, Until, Release)
}


def to_record(formula: Formula) -> list[Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return {"parts": [*map(to_record, value)]}
        return to_record(value) if type(value).__name__ in _KINDS else None if value == math.inf else value

    if isinstance(formula, Constant):
        return [Constant.__name__, formula.holds]
    return [type(formula).__name__, *(plain(getattr(formula, it.name)) for it in fields(formula))]


def from_record(record: list[Any], names: Mapping[str, str], known: dict[Formula, Formula]) -> Formula:
    """With other `names` for some regions.

    Equal subformulas become the one in `known`, since progression tells operands apart by identity.
    """

    def value(plain: Any) -> Any:
        if isinstance(plain, dict):
            return tuple(from_record(it, names, known) for it in plain["parts"])
        return from_record(plain, names, known) if isinstance(plain, list) else math.inf if plain is None else plain

    formula = Signal(*record[1:]) if record[0] == Signal.__name__ else _KINDS[record[0]](*map(value, record[1:]))
    if isinstance(formula, InRegion):
        formula = replace(formula, name=names.get(formula.name, formula.name))
    return known.setdefault(formula, formula)
