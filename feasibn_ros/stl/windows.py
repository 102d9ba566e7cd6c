"""Gives an end to each G that was written without a window."""

import math
from dataclasses import replace

from feasibn_ros.errors import InputError
from feasibn_ros.stl.formula import (
    Always,
    And,
    Constant,
    Formula,
    Junction,
    Or,
    Release,
    Temporal,
    Until,
    Window,
    all_of,
    any_of,
    conjuncts,
    horizon,
    is_temporal,
    operands,
    rewritten,
)

FOREVER = 1e12  # s: the end of a window that was written with `inf`, until the other windows are closed
_TRUE = Constant.TRUE


def is_open(formula: Formula) -> bool:
    return isinstance(formula, Window) and formula.end == math.inf


def always(operand: Formula) -> Window:
    return Always(0.0, math.inf, operand)


def with_no_end(formula: Formula) -> Formula:
    """The windows that last for ever, or as long as such a one, end at infinity."""
    formula = rewritten(formula, with_no_end)
    return replace(formula, end=math.inf) if isinstance(formula, Temporal) and formula.end > FOREVER / 2 else formula


def close_windows(spec: Formula, rules: Formula = _TRUE, least: float = 0.0, extends: bool = True) -> Formula:
    """Both as one formula. The spec's own end is set by its windows, and is no earlier than `least`.

    An open G of the rules covers every moment up to that end, and one of the spec every moment whose breach could
    show by then. Either lengthens the mission by the time that its last response may take, unless `extends` is false.
    What an open G asks of each instant by itself holds to the very end.
    """
    own_parts = distributed(spec)
    rule_parts = distributed(rules) if rules != _TRUE else []
    lasting = [it for it in rule_parts if is_open(it)] if extends else []
    end = max(least, *(_stated_horizon(it) for it in own_parts + rule_parts if it not in lasting), 0.0)
    end = end or max(map(_stated_horizon, lasting), default=0.0)
    if end <= 0:
        raise InputError("the formula sets no horizon: give an F, G or U a window that ends after 0, as in G[0,10]")

    def closed(part: Formula) -> Formula:
        if isinstance(part, Junction):
            return replace(part, parts=tuple(map(closed, part.parts)))
        if not (isinstance(part, Window) and is_open(part) and is_temporal(part.operand)):
            return part
        if part in lasting:
            return replace(part, end=end)
        uncovered = _soonest_breach(part.operand) if extends and part.every else horizon(part.operand)
        return replace(part, end=round(end - uncovered, 9))

    parts = [closed(it) for it in own_parts + rule_parts]
    last = max(end, *map(_stated_horizon, parts))
    for index, rule in enumerate(rule_parts, len(own_parts)):
        if isinstance(rule, Window) and rule in lasting:  # It also covers the time that another's response takes.
            parts[index] = replace(rule, end=round(max(end, last - horizon(rule.operand)), 9))
    return all_of(_ended_at(it, last) for it in parts)


def distributed(formula: Formula) -> list[Formula]:
    """Its conjuncts. An open G is split, so that no part of it is cut short by another's window."""
    found: list[Formula] = []
    for part in conjuncts(formula):
        if not (isinstance(part, Always) and is_open(part) and is_temporal(part.operand)):
            found.append(part)
            continue
        at_once = _at_once(part.operand)
        found += [always(at_once)] if at_once != _TRUE else []
        found += [always(it) for it in conjuncts(part.operand) if is_temporal(it)]
    return found


def _at_once(formula: Formula) -> Formula:
    """A formula without F, G or U that holds at every instant at which this one does."""
    match formula:
        case _ if not is_temporal(formula):
            return formula
        case And(parts) if asked := [it for it in map(_at_once, parts) if it != _TRUE]:
            return all_of(asked)
        case Or(parts) if _TRUE not in (asked := [*map(_at_once, parts)]):
            return any_of(asked)
        case Always(0, _, held) | Release(0, _, _, held):
            return _at_once(held)
        case Until(start, _, left, right):
            return _at_once(left if start else Or((left, right)))
    return _TRUE


def _soonest_breach(formula: Formula) -> float:
    """No run shows the formula to be false in fewer seconds."""
    match formula:
        case Junction(parts):
            return (min if formula.every else max)(map(_soonest_breach, parts))
        case Window(start, end, operand):
            return (start if formula.every else end) + _soonest_breach(operand)
        case Release(start, _, _, right):
            return start + _soonest_breach(right)
        case Until(_, end, left, right):
            return min(_soonest_breach(left), end + _soonest_breach(right))
    return 0.0


def _stated_horizon(formula: Formula) -> float:
    if isinstance(formula, Junction) or is_open(formula):
        return max(map(_stated_horizon, operands(formula)))
    return horizon(formula)


def _ended_at(formula: Formula, end: float) -> Formula:
    if isinstance(formula, Junction):
        return replace(formula, parts=tuple(_ended_at(part, end) for part in formula.parts))
    return replace(formula, end=round(end, 9)) if isinstance(formula, Window) and is_open(formula) else formula
