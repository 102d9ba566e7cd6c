"""What is left of a formula after the run so far.

Each sample covers a stretch of time, and says of each literal whether it certainly held throughout the stretch, and
whether it certainly holds at its end. Meeting what is left then implies the original formula in continuous time.
In what is left, the outermost windows count from the start of the run. Those inside them are as the user wrote them.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from feasibn_ros.stl.formula import (
    Always,
    And,
    BinaryWindow,
    Constant,
    Eventually,
    Formula,
    Junction,
    Literal,
    Or,
    Release,
    Signal,
    Temporal,
    Until,
    Window,
    conjuncts,
    disjuncts,
    horizon,
    signals_of,
)

MET, LOST = Constant.TRUE, Constant.FALSE
_INSTANT = 1e-6  # s
_MAX_BRANCHES = 20  # of a disjunction; dropping a branch only makes what is left harder


class Sample(NamedTuple):
    start: float
    end: float
    holds: Callable[[Literal | Signal, bool], bool]  # given a literal, and whether it is asked of the whole stretch


def begin(formula: Formula, sample: Sample) -> Formula:
    """What is left after the run's first sample."""
    return _demand(formula, sample.start, sample.start, sample)


def advance(left: Formula, sample: Sample) -> Formula:
    """What is left after one more."""
    match left:
        case Junction(parts):
            return combine(left.every, (advance(part, sample) for part in parts), sample.end)
        case Always() | Release():
            return _advance_always(left, sample)
        case Window() | BinaryWindow():
            return _advance_eventually(left, sample)
    return left


def rebased(left: Formula, now: float) -> Formula:
    """What is left, as an ordinary formula for a run that begins at `now`."""
    match left:
        case Junction(parts):
            return replace(left, parts=tuple(rebased(part, now) for part in parts))
        case Window() | BinaryWindow():
            return replace(left, start=round(max(left.start - now, 0.0), 9), end=round(max(left.end - now, 0.0), 9))
    return left


def _demand(formula: Formula, first: float, last: float, sample: Sample) -> Formula:
    """What is left if `formula` is to hold at every time from `first` to `last`, which lie in the sample."""
    match formula:
        case Constant():
            return formula
        case Junction(parts):
            return combine(formula.every, (_demand(part, first, last, sample) for part in parts), sample.end)
        case Always() | Release():
            placed: Temporal = replace(formula, start=first + formula.start, end=last + formula.end)
        case Eventually(start, end, operand) if end - start < last - first:
            placed = Always(first + start, last + start, operand)  # No one witness serves all those times.
        case Window() | BinaryWindow():
            placed = replace(formula, start=last + formula.start, end=first + formula.end)
        case _:
            return MET if sample.holds(formula, first < sample.end - _INSTANT) else LOST
    left = advance(placed, sample._replace(start=first))
    if isinstance(formula, Until) and not formula.start and signals_of(formula.left):  # Each time is its own witness.
        return combine(False, [_demand(formula.right, first, last, sample), left], sample.end)
    return left


def _advance_always(left: Temporal, sample: Sample) -> Formula:
    """G, or release."""
    first = max(left.start, sample.start)
    last = min(left.end, sample.end)
    later: Formula = left if left.end > sample.end + _INSTANT else MET
    if isinstance(left, Release):
        released = _demand(left.left, sample.end, sample.end, sample)
        later = combine(False, [released, later], sample.end)
    if first > last + _INSTANT:
        return later
    held = _demand(left.operand if isinstance(left, Window) else left.right, min(first, last), last, sample)
    return combine(True, [held, later], sample.end)


def _advance_eventually(left: Temporal, sample: Sample) -> Formula:
    """F, or until."""
    result: Formula = left if left.end > sample.end + _INSTANT else LOST
    if isinstance(left, Until) and sample.start >= sample.end - _INSTANT:  # It cannot begin where its guard fails.
        result = combine(True, [_demand(left.left, sample.end, sample.end, sample), result], sample.end)
    moment = min(left.end, sample.end)
    if max(left.start, sample.start) <= moment + _INSTANT:
        reached = _demand(left.operand if isinstance(left, Window) else left.right, moment, moment, sample)
        result = combine(False, [reached, result], sample.end)
    if isinstance(left, Until) and sample.start < sample.end - _INSTANT:
        guarded = _demand(left.left, sample.start, sample.end, sample)
        result = combine(True, [guarded, result], sample.end)
        if guarded is LOST and left.start <= sample.start and signals_of(left.left):  # Two signals may switch at once.
            return _demand(left.right, sample.start, sample.start, sample)
    return result


def combine(every: bool, parts: Iterable[Formula], now: float) -> Formula:
    """A conjunction or a disjunction, without the parts that the others make needless."""
    kept: list[Formula] = []
    for part in (piece for whole in parts for piece in (conjuncts if every else disjuncts)(whole)):
        if isinstance(part, Constant):
            if part.holds != every:
                return part
        else:
            kept = _added(every, kept, part, now)
    if len(kept) < 2:
        return kept[0] if kept else Constant(every)
    while not every and len(kept) > _MAX_BRANCHES:
        kept.remove(_most_alike(kept))
    return (And if every else Or)(tuple(kept))


def _most_alike(branches: list[Formula]) -> Formula:
    """The one whose neighbours in time are nearest. So a long stay keeps branches from all along it."""
    ends = sorted((horizon(it), index) for index, it in enumerate(branches))
    tightest = min(range(1, len(ends) - 1), key=lambda it: ends[it + 1][0] - ends[it - 1][0])
    return branches[ends[tightest][1]]


def _added(every: bool, kept: list[Formula], part: Formula, now: float) -> list[Formula]:
    def covers(one: Formula, other: Formula) -> bool:
        return _implies(one, other, now) if every else _implies(other, one, now)

    if any(covers(it, part) for it in kept):
        return kept
    for index, other in enumerate(kept if every else []):
        if joined := _joined(part, other):
            return [*kept[:index], joined, *kept[index + 1 :]]
    return [*(it for it in kept if not covers(part, it)), part]


def _joined(one: Formula, other: Formula) -> Always | None:
    """Two G of one operand whose windows meet, as one."""
    if not (isinstance(one, Always) and isinstance(other, Always) and one.operand is other.operand):
        return None
    meet = max(one.start, other.start) <= min(one.end, other.end) + _INSTANT
    return Always(min(one.start, other.start), max(one.end, other.end), one.operand) if meet else None


def _implies(one: Formula, other: Formula, now: float) -> bool:
    """By their form alone. Operands are compared by identity, since copies of a window share theirs."""
    if isinstance(other, And):
        return all(_implies(one, part, now) for part in other.parts)
    if isinstance(one, Junction):
        return (any if one.every else all)(_implies(part, other, now) for part in one.parts)
    if isinstance(other, Junction):
        return any(_implies(one, part, now) for part in other.parts)
    if isinstance(one, Window) and isinstance(other, Window):
        alike = one.operand is other.operand
    elif isinstance(one, BinaryWindow) and isinstance(other, BinaryWindow):
        alike = one.left is other.left and one.right is other.right
    else:
        return False
    if not alike or one.every != other.every:
        return False
    narrow, wide = (other, one) if one.every else (one, other)
    return wide.start <= max(narrow.start, now) + _INSTANT and narrow.end <= wide.end + _INSTANT
