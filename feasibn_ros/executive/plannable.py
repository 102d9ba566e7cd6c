"""From what is left of a formula to what the planner is asked for, which has no signal in it and comes to an end."""

import math
from collections.abc import Iterator
from dataclasses import replace

from feasibn_ros.executive.signal_values import SignalValues, substituted
from feasibn_ros.stl.formula import (
    Always,
    Eventually,
    Formula,
    Junction,
    Or,
    Until,
    all_of,
    conjuncts,
    is_temporal,
    literals,
    rewritten,
    signals_of,
)
from feasibn_ros.stl.progression import LOST, MET, combine
from feasibn_ros.stl.windows import is_open

_PATROL_PAUSE = 0.6  # of its period after a visit, before which a post is not driven to for its own sake
_PATIENCE = 1800.0  # s in which the goal of a U with no end is sought


def plannable(left: Formula, signals: SignalValues) -> list[Formula]:
    """Its conjuncts. `left` counts from now. A G with no end is the caller's to close."""
    pieces = list(conjuncts(left))
    for piece in list(pieces):
        match piece:
            case Always(0, math.inf, Eventually(0, period, post)):
                owed = [it for it in pieces if isinstance(it, Eventually) and it.operand == post and not it.start]
                pieces = [it for it in pieces if it is not piece and it not in owed]
                pieces.append(_next_two_visits(post, min([period, *(it.end for it in owed)]), period))
    planned = (part for it in pieces for part in conjuncts(_without_signals(it, signals)))
    return [it for it in planned if literals(it)]


def waits(left: Formula) -> Iterator[Until]:
    """For a signal, that have begun."""
    if isinstance(left, Junction):
        yield from (wait for it in left.parts for wait in waits(it))
    elif isinstance(left, Until) and signals_of(left.right):
        yield left


def _next_two_visits(post: Formula, due: float, period: float) -> Formula:
    again = Eventually(_PATROL_PAUSE * period, period, post)
    return Eventually(max(due - (1 - _PATROL_PAUSE) * period, 0.0), due, all_of([post, again]))


def _without_signals(formula: Formula, signals: SignalValues) -> Formula:
    """It counts on no trigger to come, and on a wait to last as long as it usually does."""

    def each(part: Formula) -> Formula:
        return _without_signals(part, signals)

    match formula:
        case _ if not is_temporal(formula):
            as_now = signals.as_it_stands(formula)
            return as_now if as_now is not LOST else substituted(formula, lambda _: True)  # The robot goes, and waits.
        case Or(parts) if any(signal.if_unknown for it in parts if not is_temporal(it) for signal in signals_of(it)):
            return MET
        case Or(parts) if begun := [it for it in parts if any(not wait.start for wait in waits(it))]:
            return each(begun[0])
        case Until(start, end, held, awaited) if signals_of(awaited) and not literals(awaited):
            usual = max(signals.sources[it.name].expect for it in signals_of(awaited))
            return Always(0.0, min(max(start, usual), end), each(held))
        case Until(start, math.inf, held, goal):
            return Until(start, start + _PATIENCE, each(held), each(goal))
        case Junction(parts):
            return combine(formula.every, map(each, parts), 0.0) if signals_of(formula) else rewritten(formula, each)
    return rewritten(formula, each)


def closed_at(formula: Formula, end: float) -> Formula:
    """With that end for each G that has none."""
    formula = rewritten(formula, lambda it: closed_at(it, end))
    return (
        replace(formula, end=max(end, formula.start)) if isinstance(formula, Always) and is_open(formula) else formula
    )
