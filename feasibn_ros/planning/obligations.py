"""The ways to meet a formula: a branch for each `or`, and a time variable for each eventuality.

Each conjunct is a job. A job is met by any one of its disjuncts: a list of obligations, formulas without F, G or U that
hold over an interval, with bounds on the differences of their times.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice, pairwise, product
from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import ImpossibleMission
from feasibn_ros.stl.formula import (
    Always,
    And,
    BinaryWindow,
    Constant,
    Eventually,
    Formula,
    InRegion,
    Junction,
    Or,
    Temporal,
    Window,
    all_of,
    any_of,
    conjuncts,
    disjuncts,
    is_temporal,
    literals,
    negate,
)

MAX_DISJUNCTS = 64
MAX_VISITS = 60  # that one G F may unfold into
MAX_VARIABLES = 20_000
_UNROLLED = 2  # periods of a long G F that a rolling plan covers
_ENTRY = 1.5  # s before its arrival, from which a robot may already be in a region


class Time(NamedTuple):
    variable: int  # 0 is the start of the mission
    offset: float

    def later(self, seconds: float) -> Time:
        return Time(self.variable, self.offset + seconds)

    def at(self, variables: np.ndarray) -> float:
        return float(variables[self.variable] + self.offset)


ORIGIN = Time(0, 0.0)
Implies = Callable[[Formula, InRegion], bool]


class Gap(NamedTuple):
    """`after` comes at least `seconds` after `before`."""

    before: Time
    after: Time
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Obligation:
    formula: Formula
    start: Time
    end: Time
    window: tuple[float, float] | None = None  # for a plain F: any time in here would do as well
    excused: bool = False  # whether it may be broken at stops, which are then followed by the response
    is_a_trigger: bool = False  # whether a response is due from the moment that the robot gets there


class Disjunct(NamedTuple):
    obligations: tuple[Obligation, ...] = ()
    gaps: tuple[Gap, ...] = ()


class Job(NamedTuple):
    conjunct: Formula  # of the mission, that it stands for
    disjuncts: list[Disjunct]


class Expansion(NamedTuple):
    jobs: list[Job]
    variables: int
    valid_for: float  # s; a rolling plan says nothing of what a long G F asks after that


def expand(formula: Formula, rolling: bool, implies: Implies = operator.eq) -> Expansion:
    """Meeting every job implies the formula, unless the plan is `rolling`: made again and again as the robot drives.

    A rolling plan unrolls a G F only a little way, and lets each stop that `implies` a trigger bring its own response.
    """
    parts = [(conjunct, part) for conjunct in conjuncts(formula) for part in _distributed(conjunct)]
    expander, jobs = _Expander(rolling, implies), []
    wanted = {it for _, part in parts if not _response(part) for it in literals(part)}
    responses = {part: found for _, part in parts if rolling and (found := _response(part))}
    answered = {part: found for part, found in responses.items() if any(implies(it, found[0]) for it in wanted)}
    expander.responses = list(answered.values())
    # Part-way through a G F, the visit that is owed is the first of those to come.
    repeated = {it.operand: it for _, part in parts if rolling and (it := _repeated(part))}
    for conjunct, part in parts:
        if (
            isinstance(part, Eventually)
            and part.start == 0
            and (whole := repeated.get(part.operand))
            and part.end <= whole.end
        ):
            expander.first_due[whole] = min(part.end, expander.first_due.get(whole, math.inf))
            parts = [it for it in parts if it != (conjunct, part)]
    for conjunct, part in parts:
        if isinstance(part, Always) and part in answered:
            guard = Obligation(negate(answered[part][0]), Time(0, part.start), Time(0, part.end), excused=True)
            jobs.append(Job(conjunct, [Disjunct((guard,))]))
        else:
            jobs.append(Job(conjunct, expander.expand(part, ORIGIN, ORIGIN)))
        if not jobs[-1].disjuncts:
            raise ImpossibleMission(f"'{conjunct}' can never hold")
    return Expansion(jobs, expander.fresh(formula).variable, expander.valid_for)


def _distributed(formula: Formula) -> list[Formula]:
    """G (p and q) is G p and G q, which are planned apart."""
    if isinstance(formula, Always) and is_temporal(formula.operand):
        return [replace(formula, operand=it) for it in conjuncts(formula.operand)]
    return [formula]


def _repeated(formula: Formula) -> Eventually | None:
    """The F of a G F that has begun."""
    match formula:
        case Always(0, end, Eventually(0, _, _) as each) if end > 0:
            return each
    return None


def _response(formula: Formula) -> tuple[InRegion, Formula] | None:
    """The trigger and the response of G (region -> something temporal)."""
    branches = disjuncts(formula.operand) if isinstance(formula, Always) else ()
    match [it for it in branches if not is_temporal(it)]:
        case [InRegion(name, False)] if len(branches) > 1:
            return InRegion(name), any_of(filter(is_temporal, branches))
    return None


def _all_of(*alternatives: list[Disjunct]) -> list[Disjunct]:
    """Combinations of one disjunct from each list. Where there are too many, a seeded sample of them."""
    combinations: Iterator[tuple[Disjunct, ...]] = product(*alternatives)
    if math.prod(map(len, alternatives)) > MAX_DISJUNCTS:
        rng = np.random.default_rng(0)
        drawn = (
            tuple(options[rng.integers(len(options))] for options in alternatives) for _ in range(MAX_DISJUNCTS - 1)
        )
        combinations = iter([next(combinations), *drawn])
    return [
        Disjunct(
            tuple(it for disjunct in parts for it in disjunct.obligations),
            tuple(it for disjunct in parts for it in disjunct.gaps),
        )
        for parts in combinations
    ]


def _between(time: Time, earliest: Time, latest: Time) -> list[Disjunct]:
    return [Disjunct(gaps=(Gap(earliest, time), Gap(time, latest)))]


class _Expander:
    def __init__(self, rolling: bool, implies: Implies) -> None:
        self.rolling, self.implies, self.valid_for = rolling, implies, math.inf
        self.responses: list[tuple[InRegion, Formula]] = []  # that follow each visit to a trigger
        self.first_due: dict[Eventually, float] = {}  # for the first visit of a G F
        self.times = (Time(variable, 0.0) for variable in count(1))

    def fresh(self, formula: Formula) -> Time:
        if (time := next(self.times)).variable > MAX_VARIABLES:
            raise ImpossibleMission(
                f"cannot plan '{formula}': it unfolds into more than the limit of {MAX_VARIABLES} times"
            )
        return time

    def expand(self, formula: Formula, start: Time, end: Time) -> list[Disjunct]:
        """Ways for `formula` to hold at every time from `start` to `end`."""
        match formula:
            case Constant(holds):
                return [Disjunct()] if holds else []
            case _ if not is_temporal(formula):
                return self.visit(Obligation(formula, start, end)) if literals(formula) else self.constant(formula)
            case And(parts):
                plain = [part for part in parts if not is_temporal(part)]
                groups = [*([all_of(plain)] if plain else []), *filter(is_temporal, parts)]
                return _all_of(*(self.expand(part, start, end) for part in groups))
            case Or(parts):
                plain = [part for part in parts if not is_temporal(part)]
                groups = [*([any_of(plain)] if plain else []), *filter(is_temporal, parts)]
                found = [disjunct for part in groups for disjunct in self.expand(part, start, end)]
                if plain and start != end:
                    found += self.episode(groups[0], any_of(groups[1:]), start, end)
                return found[:MAX_DISJUNCTS]
            case Window(first, last, operand) if formula.every or first == last:
                return self.expand(operand, start.later(first), end.later(last))
            case Eventually():
                return self.eventually(formula, start, end)
        assert isinstance(formula, BinaryWindow)
        time = self.fresh(formula)
        if formula.every:
            unbroken = self.expand(formula.right, start.later(formula.start), end.later(formula.end))
            released = _all_of(
                _between(time, end.later(formula.start), end.later(formula.end)),
                self.expand(formula.left, time, time),
                self.expand(formula.right, start.later(formula.start), time),
            )
            return (unbroken + released)[:MAX_DISJUNCTS]
        return _all_of(
            _between(time, end.later(formula.start), start.later(formula.end)),
            self.expand(formula.left, start, time),
            self.witness(formula.right, time, formula, start, end),
        )

    def visit(self, obligation: Obligation) -> list[Disjunct]:
        """With the response to each trigger that it sets off. No response sets itself off again."""
        known, asked = self.responses, conjuncts(obligation.formula)
        set_off = [it for it in known if any(self.implies(goal, it[0]) for goal in asked)]
        self.responses = [it for it in known if it not in set_off]
        entry = obligation.start.later(-_ENTRY)
        owed = [self.respond(response, entry, obligation.end) for _, response in set_off]
        self.responses = known
        return _all_of([Disjunct((replace(obligation, is_a_trigger=bool(owed)),))], *owed)

    def respond(self, response: Formula, first: Time, last: Time) -> list[Disjunct]:
        """One visit answers a whole stay, if it comes after the stay's end and soon enough for its beginning."""
        if not isinstance(response, Eventually):
            return self.expand(response, first, last)
        time = self.fresh(response)
        window = _between(time, last.later(response.start), first.later(response.end))
        return _all_of(window, self.expand(response.operand, time, time))

    def constant(self, formula: Formula) -> list[Disjunct]:
        def holds(part: Formula) -> bool:
            if isinstance(part, Junction):
                return (all if part.every else any)(map(holds, part.parts))
            return part is Constant.TRUE

        return [Disjunct()] if holds(formula) else []

    def witness(self, operand: Formula, time: Time, parent: Temporal, start: Time, end: Time) -> list[Disjunct]:
        if start == end and start.variable == 0 and not is_temporal(operand) and literals(operand):
            window = (start.offset + parent.start, start.offset + parent.end)
            return self.visit(Obligation(operand, time, time, window))
        return self.expand(operand, time, time)

    def eventually(self, formula: Eventually, start: Time, end: Time) -> list[Disjunct]:
        """Over an interval, F needs visits no farther apart than its window is long, or one unbroken stay."""
        width = formula.end - formula.start
        stay = (
            self.expand(formula.operand, start.later(formula.start), end.later(formula.start)) if start != end else []
        )
        counts, due = [1, 2, 3, 4], self.first_due.get(formula, formula.end) if start == ORIGIN else formula.end
        if start.variable == end.variable:
            if self.rolling and end.offset - start.offset > (_UNROLLED + 1) * width > 0:
                end = start.later(_UNROLLED * width)
                self.valid_for = min(self.valid_for, end.offset)
            least = max(1, math.ceil((end.offset - start.offset + formula.end - due) / max(width, 1e-9) - 1e-9))
            spare = self.rolling and due > formula.end - width / 2  # With none, each visit would be due to the second.
            counts = [1] if start == end else [least + spare, least + spare + 1]
        if counts[0] > MAX_VISITS and width > 0 and not stay:
            raise ImpossibleMission(f"cannot plan '{formula}': it needs more than the limit of {MAX_VISITS} visits")
        found: list[Disjunct] = []
        for visits in (n for n in counts if n <= MAX_VISITS):
            times = [self.fresh(formula) for _ in range(visits)]
            parts = [_between(times[0], start.later(formula.start), start.later(due))]
            parts += [_between(time, last, last.later(width)) for last, time in pairwise(times)]
            parts.append(_between(times[-1], end.later(formula.start), end.later(formula.end)))
            found += _all_of(*parts, *(self.witness(formula.operand, time, formula, start, end) for time in times))
        return list(islice(found, MAX_DISJUNCTS - 1)) + stay[:1]

    def episode(self, usual: Formula, response: Formula, start: Time, end: Time) -> list[Disjunct]:
        """`G (trigger -> response)` with one episode of the trigger, during which the response must hold."""
        begins, ends = self.fresh(response), self.fresh(response)
        middle = self.fresh(response)
        return _all_of(
            _between(begins, start, ends),
            _between(ends, begins, end),
            _between(middle, begins.later(_ENTRY), ends),
            self.expand(usual, start, begins),
            self.expand(negate(usual), middle, middle),
            self.expand(response, begins, ends),
            self.expand(usual, ends, end),
        )
