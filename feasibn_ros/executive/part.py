"""One conjunct of a formula, with what is left of it."""

import math
from dataclasses import dataclass
from functools import cached_property

from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.safety.keep_out import Span, kept_at_rest
from feasibn_ros.stl import progression
from feasibn_ros.stl.formula import (
    Always,
    Compare,
    Constant,
    Eventually,
    Formula,
    InRegion,
    Junction,
    Literal,
    Or,
    Release,
    Signal,
    Temporal,
    conjuncts,
    is_temporal,
    signals_of,
)
from feasibn_ros.stl.progression import LOST, MET
from feasibn_ros.stl.windows import is_open


@dataclass(eq=False)
class Part:
    """One conjunct of the mission."""

    formula: Formula
    sure: Formula  # what is left if the estimate was as wrong as it can be; LOST once it can never be certain
    measured: Formula  # what is left if it was right; the very same object as `sure` while the two agree
    guards: tuple[Span, ...] = ()  # what it kept the robot out of; a door stays shut if its key is missed
    is_a_rule: bool = False  # one with a window, or a response that is owed, which outlives any order
    missed_at: float = math.inf
    lapses: int = 0  # of one that has no end
    broken_at: float = -math.inf  # when it last lapsed
    _asks_more: tuple[Formula | None, bool] = (None, True)  # of what was left when that was last worked out
    _awaited: tuple[Formula | None, tuple[list[float], float]] = (None, ([], math.inf))  # likewise, its circle

    @property
    def left(self) -> Formula:
        return self.measured if self.sure is LOST else self.sure

    def rebased(self, now: float) -> Formula:
        return progression.rebased(self.left, now)

    def is_due_by(self, time: float) -> bool:
        """Whether a window that it cannot do without closes by then, or opens for good."""
        windows = (it for it in conjuncts(self.left) if isinstance(it, Temporal))
        return any((it.start if it.every else it.end) <= time for it in windows)

    @cached_property
    def signals(self) -> list[Signal]:
        return signals_of(self.formula)

    @property
    def is_endless(self) -> bool:
        return isinstance(self.formula, Always) and is_open(self.formula)

    @property
    def is_a_response(self) -> bool:
        held = conjuncts(self.formula.operand) if isinstance(self.formula, Always) else ()
        return any(isinstance(it, Or) and is_temporal(it) for it in held)

    def asks_more(self, predicates: Predicates) -> bool:
        """Than to stay out of things."""
        if self._asks_more[0] is not (left := self.left):
            self._asks_more = left, left is not LOST and not _asks_nothing(predicates, left)
        return self._asks_more[1]

    def is_dormant(self, predicates: Predicates, position: list[float], travel: float, end: float) -> bool:
        """Whether this tick plainly leaves it as it is: it is decided, or it waits for a region that is far off."""
        left = self.sure
        if left is not self.measured or not isinstance(left, Eventually) or left.end <= end + predicates.robot.dt:
            return left is self.measured and isinstance(left, Constant)
        if self._awaited[0] is not left:
            self._awaited = left, _circle_round(predicates, left.operand)
        centre, radius = self._awaited[1]
        return radius < math.inf and math.dist(position, centre) > radius + travel

    def held_throughout(self, start: float, end: float) -> Literal | None:
        """If all that is left is to keep one literal from before `start` until after `end`, that one."""
        left = self.sure
        if left is self.measured and isinstance(left, Always) and left.start <= start and 2 * end - start < left.end:
            return left.operand if isinstance(left.operand, (InRegion, Compare)) else None
        return None


def _circle_round(predicates: Predicates, goal: Formula) -> tuple[list[float], float]:
    """One outside which the goal cannot begin to be met. Its radius is infinite if none is known."""
    first = conjuncts(goal)[0]
    first = first.operand if isinstance(first, Always) and first.start == 0 else first
    if not (isinstance(first, InRegion) and first.inside) or predicates.moves(first):
        return [], math.inf
    centre, radius = predicates.regions[first.name].enclosing_circle
    return centre.tolist(), radius


def _asks_nothing(predicates: Predicates, left: Formula) -> bool:
    """Whether a robot can meet what is left by resting somewhere out of the way."""
    match left:
        case _ if not is_temporal(left):
            return left is MET or (kept_at_rest(predicates, left) and not predicates.attracts(left))
        case Junction(parts):
            return (all if left.every else any)(_asks_nothing(predicates, part) for part in parts)
        case Always(_, _, held) | Release(_, _, _, held):
            return _asks_nothing(predicates, held)
    return False
