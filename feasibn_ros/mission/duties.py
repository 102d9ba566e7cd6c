"""The two usual kinds of work that has no end, as they are found in a formula."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from feasibn_ros.stl.formula import (
    Always,
    Eventually,
    Formula,
    InRegion,
    Or,
    Until,
    conjuncts,
    disjuncts,
    is_temporal,
    signals_of,
)
from feasibn_ros.stl.windows import distributed


class Duty(NamedTuple):
    places: tuple[str, ...]  # any one of which will do
    within: float  # s from a call, or from the last visit
    stay: float
    awaited: tuple[str, ...]  # the signals that it then waits for
    is_a_call: bool  # Otherwise it is a patrol of one post.


def duties_in(formula: Formula) -> Iterator[Duty]:
    for part in distributed(formula):
        match part:
            case Always(0, math.inf, Eventually(0, period, task)):
                yield from _duty(task, period, is_a_call=False)
            case Always(0, math.inf, Or(branches)):
                quiet, responses = ([it for it in branches if is_temporal(it) == kind] for kind in (False, True))
                if any(map(signals_of, quiet)) and len(responses) == 1 and isinstance(responses[0], Eventually):
                    yield from _duty(responses[0].operand, responses[0].end, is_a_call=True)


def _duty(task: Formula, within: float, is_a_call: bool) -> Iterator[Duty]:
    """Of a task with several stops, the first."""
    first = conjuncts(task)[0]
    where = first.left if isinstance(first, Until) else first.operand if isinstance(first, Always) else first
    stay = first.end if isinstance(first, Always) else 0.0
    if places := tuple(it.name for it in disjuncts(where) if isinstance(it, InRegion) and it.inside):
        yield Duty(places, within, stay, tuple(it.name for it in signals_of(first)), is_a_call)
