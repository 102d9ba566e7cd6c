"""A formula in plain words."""

import math

from feasibn_ros.stl.formula import (
    Always,
    And,
    BinaryWindow,
    Compare,
    Eventually,
    Formula,
    InRegion,
    Junction,
    Or,
    Signal,
    Until,
    negate,
)


def sentence(formula: Formula) -> str:
    words = _words(formula)
    return f"{words[0].upper()}{words[1:]}."


def _words(formula: Formula) -> str:
    match formula:
        case InRegion(name, inside):
            return f"be at {name}" if inside else f"keep out of {name}"
        case Compare(state, above, bound):
            return f"keep {state} {'at or above' if above else 'at or below'} {bound:g}"
        case Signal():
            return _condition(formula)
        case Or((Signal() as trigger, response)):
            return f"if {_condition(negate(trigger))}, {_words(response)}"
        case And((InRegion() | Always() as first, Eventually() as later)):
            return f"{_words(first)}, then {_words(later)}"
        case Junction(parts):
            return ("; and " if formula.every else ", or ").join(map(_grouped, parts))
        case Always(0, math.inf, Eventually(0, period, task)):
            return f"at least every {_duration(period)}, {_words(task)}"
        case Always(0, end, InRegion(name, True)) if math.isfinite(end):
            return f"stay at {name} for {_duration(end)}"
        case Always(start, end, operand):
            return f"{'at all times' if not start and math.isinf(end) else _throughout(start, end)}, {_words(operand)}"
        case Eventually(start, end, operand):
            return f"{_sometime(start, end)}, {_words(operand)}"
        case Until(start, end, left, right):
            return f"{_grouped(left)} until {_condition(right)}" + f" ({_sometime(start, end)})" * (end < math.inf)
        case BinaryWindow():
            return f"do not {_grouped(negate(formula))}"
    return str(formula)


def _grouped(formula: Formula) -> str:
    return f"({_words(formula)})" if isinstance(formula, (Junction, BinaryWindow)) else _words(formula)


def _condition(formula: Formula) -> str:
    match formula:
        case Signal(name, above, None):
            return f"{name} is {'on' if above else 'off'}"
        case Signal(name, above, bound):
            return f"{name} is {'at least' if above else 'at most'} {bound:g}"
        case InRegion(name, inside):
            return f"it is {'at' if inside else 'out of'} {name}"
    return f"it can {_grouped(formula)}"


def _sometime(start: float, end: float) -> str:
    return f"between {_duration(start)} and {_duration(end)} from then" if start else f"within {_duration(end)}"


def _throughout(start: float, end: float) -> str:
    if math.isinf(end):
        return f"from {_duration(start)} on"
    return f"all the time from {_duration(start)} to {_duration(end)}" if start else f"for {_duration(end)}"


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size and not seconds % size:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"
