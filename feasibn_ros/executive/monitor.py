"""Formula progression: what is left of the mission, both as far as it is certain and as it was measured."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.safety.keep_out import Span, is_keep_out, keep_outs, kept_at_rest
from feasibn_ros.safety.tube import Tube
from feasibn_ros.stl import progression
from feasibn_ros.stl.formula import (
    Always,
    And,
    Constant,
    Eventually,
    Formula,
    InRegion,
    Junction,
    Literal,
    Or,
    Release,
    Window,
    all_of,
    conjuncts,
    horizon,
    is_temporal,
)
from feasibn_ros.stl.progression import LOST, MET, Sample
from feasibn_ros.stl.windows import always, is_open

_JITTER = 0.5  # of a tick, by which a call may be late and still be covered by the last one's forecast


@dataclass(eq=False)
class Part:
    """One conjunct of the mission."""

    formula: Formula
    sure: Formula  # what is left if the estimate was as wrong as it can be
    measured: Formula  # what is left if it was right
    guards: tuple[Span, ...] = ()  # what it kept the robot out of; a door stays shut if its key is missed
    missed_at: float = math.inf
    asks_more: tuple[Formula | None, bool] = (None, True)  # of what was left when that was last worked out

    @property
    def left(self) -> Formula:
        return self.measured if self.sure == LOST else self.sure

    def rebased(self, now: float) -> Formula:
        return progression.rebased(self.left, now)


class Monitor:
    """The keep-outs that stand in the formula itself are the stop check's business, and are not tracked here."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.standing: list[Window] = []
        self.parts: list[Part] = []
        for part in conjuncts(mission.formula):
            if isinstance(part, Always):
                held = conjuncts(part.operand)
                kept = [it for it in held if is_keep_out(mission.predicates, it, part.start)]
                self.standing += [Always(part.start, part.end, it) for it in kept]
                if len(kept) == len(held):
                    continue
                part = Always(part.start, part.end, all_of(it for it in held if it not in kept))
            self.parts.append(Part(part, part, part, self._keep_outs(part)))
        self._standing_spans = list(self._keep_outs(And(tuple(self.standing))))
        self._responses: list[Formula] = [*map(always, mission.responses)]  # what is left of them, with no end
        self.broken_rule: Formula | None = None  # one of those that was not certainly kept, even past the formula's end
        self.triggers = 0  # times that a response has been called for
        self._until: float | None = None  # the end of the last sample

    @property
    def keep_outs(self) -> list[Span]:
        guards = [span for part in self.parts for span in part.guards]
        owed = (span for left in self._responses for span in self._keep_outs(left))
        return (
            self._standing_spans + guards + [it for it in owed if it not in guards and it not in self._standing_spans]
        )

    @property
    def open(self) -> list[Part]:
        """Those that still ask for more than staying out of things."""
        return [it for it in self.parts if self._asks_more(it)]

    @property
    def missed(self) -> list[Part]:
        return [it for it in self.parts if it.left == LOST]

    @property
    def doubtful(self) -> list[Part]:
        """Those that hold as measured, but by less than the estimate can be wrong."""
        return [it for it in self.parts if it.sure == LOST != it.measured]

    def is_complete(self, now: float) -> bool:
        """A stay from the outset has to be sat out, unless it is a fence round other goals."""
        fence = self.mission.horizon if self.parts else math.inf
        stays = (it for it in self.standing if now < it.end < fence and self.mission.predicates.attracts(it.operand))
        return not self.open and not any(stays)

    def remaining(self, now: float, without: Collection[Part] = ()) -> Formula:
        """As a formula for a run that begins at `now`."""
        parts = [it.rebased(now) for it in self.parts if it not in without and it.left not in (MET, LOST)]
        last = max([self.mission.horizon - now, *map(horizon, parts)])
        given_up = [span for it in self.parts if it in without or it.left == LOST for span in it.guards]
        for held, start, end in self._standing_spans + given_up:
            if end > now:
                parts.append(Always(max(start - now, 0.0), min(end - now, last), held))
        return all_of(parts)

    def owed(self, now: float) -> list[Formula]:
        """The responses that the rules have called for, as formulas for a run that begins at `now`."""
        due = (part for left in self._responses for part in conjuncts(left) if not is_open(part))
        return [progression.rebased(it, now) for it in due if horizon(it) > now]

    def take_on(self, owed: list[Formula]) -> None:
        """Before the first tick: what the last mission still owed the rules."""
        known = [it.formula for it in self.parts] + self.standing
        self.parts += [Part(it, it, it, self._keep_outs(it)) for it in owed if it not in known]
        self._responses = [all_of([*self._responses[:1], *owed]), *self._responses[1:]] if owed else self._responses

    def concede(self) -> None:
        """Stop pursuing what has been met as measured: the robot has gone as deep into it as it can."""
        for part in self.parts:
            if part.sure != MET and part.measured == MET:
                part.sure = LOST

    def give_up(self, part: Part, now: float) -> None:
        part.sure = part.measured = LOST
        part.missed_at = now

    def record(self, tube: Tube, now: float) -> None:
        """`tube` is the motion from `now` until the next tick."""
        end, room = now + self.mission.dt, partial(tube.room, self.mission.predicates)
        if self._until is None:
            self._begin(room)
        assert self._until is not None
        if end <= self._until:
            return
        start, self._until = self._until, end
        unbroken = now - start < _JITTER * self.mission.dt
        position, travel = tube.x[list(self.mission.model.place), 0, 0].tolist(), float(tube.stride.sum())
        agreed = True

        def surely(literal: Literal, throughout: bool) -> bool:
            nonlocal agreed
            sure = _holds(room(literal), throughout, certainly=True) and (unbroken or not throughout)
            agreed &= sure or not as_measured(literal, throughout)
            return sure

        def as_measured(literal: Literal, throughout: bool) -> bool:
            return _holds(room(literal), throughout, certainly=False)

        for index, rule in enumerate(self.mission.responses):
            self._responses[index] = progression.advance(self._responses[index], Sample(start, end, surely))
            if self._responses[index] == LOST:
                self.broken_rule, self._responses[index] = rule, Always(end, math.inf, rule)
        for part in self.parts:
            if self._is_dormant(part, position, travel, end):
                continue
            before, alike, agreed = part.left, part.sure is part.measured, True
            part.sure = progression.advance(part.sure, Sample(start, end, surely))
            if alike and agreed:
                part.measured = part.sure
            else:
                part.measured = progression.advance(part.measured, Sample(start, end, as_measured))
            if part.left == LOST:
                part.missed_at = min(part.missed_at, now)
            elif part.left is not before:
                self.triggers += _is_a_response(part.formula) and len(conjuncts(part.left)) > len(conjuncts(before))
                part.guards = self._keep_outs(part.left)

    def _begin(self, room: Callable[[Literal], tuple[np.ndarray, np.ndarray]]) -> None:
        self._until = 0.0
        surely = Sample(0.0, 0.0, lambda literal, _: room(literal)[1][0, 0] > 0)
        as_measured = Sample(0.0, 0.0, lambda literal, _: room(literal)[0][0, 0] > 0)
        for part in self.parts:
            part.sure = progression.begin(part.formula, surely)
            measured = progression.begin(part.formula, as_measured)
            part.measured = part.sure if measured == part.sure else measured

    def _asks_more(self, part: Part) -> bool:
        if part.asks_more[0] is not (left := part.left):
            part.asks_more = left, left != LOST and not _asks_nothing(self.mission.predicates, left)
        return part.asks_more[1]

    def _is_dormant(self, part: Part, position: list[float], travel: float, end: float) -> bool:
        """Whether this tick plainly leaves it as it is: it is decided, or it waits for a region that is far off."""
        left, predicates = part.sure, self.mission.predicates
        if left is not part.measured or not isinstance(left, Eventually) or left.end <= end + self.mission.dt:
            return left is part.measured and isinstance(left, Constant)
        first = conjuncts(left.operand)[0]
        first = first.operand if isinstance(first, Always) and first.start == 0 else first
        if (
            not (isinstance(first, InRegion) and first.inside)
            or (region := predicates.regions[first.name]).path is not None
        ):
            return False
        centre, radius = region.enclosing_circle
        return math.dist(position, centre) > radius + travel

    def _keep_outs(self, left: Formula) -> tuple[Span, ...]:
        return tuple(keep_outs(self.mission.predicates, left, self.mission.horizon))


def _is_a_response(formula: Formula) -> bool:
    return isinstance(formula, Always) and any(
        isinstance(it, Or) and is_temporal(it) for it in conjuncts(formula.operand)
    )


def _holds(room: tuple[np.ndarray, np.ndarray], throughout: bool, certainly: bool) -> bool:
    values = room[certainly][0]
    return bool((values.min() if throughout else values[-1]) > 0)


def _asks_nothing(predicates: Predicates, left: Formula) -> bool:
    """Whether a robot can meet what is left by resting somewhere out of the way."""
    match left:
        case _ if not is_temporal(left):
            return left == MET or (kept_at_rest(predicates, left) and not predicates.attracts(left))
        case Junction(parts):
            return (all if left.every else any)(_asks_nothing(predicates, part) for part in parts)
        case Always(_, _, held) | Release(_, _, _, held):
            return _asks_nothing(predicates, held)
    return False
