"""The ways to meet a formula: a branch for each `or`, and a time variable for each eventuality.

Each way is a list of obligations, formulas without F, G or U that hold over an interval, with bounds on the
differences of their times. Meeting them all implies the formula.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice, pairwise, product
from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import ImpossibleMission
from feasibn_ros.stl.formula import (
    And,
    BinaryWindow,
    Constant,
    Eventually,
    Formula,
    Junction,
    Or,
    Temporal,
    Window,
    all_of,
    any_of,
    is_temporal,
    literals,
    negate,
)

MAX_DISJUNCTS = 64
MAX_VISITS = 60


class Time(NamedTuple):
    variable: int  # 0 is the start of the mission
    offset: float

    def later(self, seconds: float) -> Time:
        return Time(self.variable, self.offset + seconds)

    def at(self, variables: np.ndarray) -> float:
        return float(variables[self.variable] + self.offset)


ORIGIN = Time(0, 0.0)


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


class Disjunct(NamedTuple):
    obligations: tuple[Obligation, ...] = ()
    gaps: tuple[Gap, ...] = ()

    @property
    def variables(self) -> int:
        return 1 + max((time.variable for gap in self.gaps for time in gap[:2]), default=0)


def disjuncts_of(formula: Formula) -> list[Disjunct]:
    found = [_renumbered(disjunct) for disjunct in _Expansion().expand(formula, ORIGIN, ORIGIN)]
    if not found:
        raise ImpossibleMission(f"'{formula}' can never hold")
    return found


def _all_of(*alternatives: list[Disjunct]) -> list[Disjunct]:
    """Combinations of one way from each list. Where there are too many, a seeded sample of them."""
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


class _Expansion:
    def __init__(self) -> None:
        self.times = (Time(variable, 0.0) for variable in count(1))

    def fresh(self, formula: Formula) -> Time:
        if (time := next(self.times)).variable > 5000:
            raise ImpossibleMission(f"cannot synthesise '{formula}': it unfolds into too many visits")
        return time

    def expand(self, formula: Formula, start: Time, end: Time) -> list[Disjunct]:
        """Ways for `formula` to hold at every time from `start` to `end`."""
        match formula:
            case Constant(holds):
                return [Disjunct()] if holds else []
            case _ if not is_temporal(formula):
                return [Disjunct((Obligation(formula, start, end),))] if literals(formula) else self.constant(formula)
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

    def constant(self, formula: Formula) -> list[Disjunct]:
        def holds(part: Formula) -> bool:
            if isinstance(part, Junction):
                return (all if part.every else any)(map(holds, part.parts))
            return part == Constant(True)

        return [Disjunct()] if holds(formula) else []

    def witness(self, operand: Formula, time: Time, parent: Temporal, start: Time, end: Time) -> list[Disjunct]:
        if start == end and start.variable == 0 and not is_temporal(operand) and literals(operand):
            window = (start.offset + parent.start, start.offset + parent.end)
            return [Disjunct((Obligation(operand, time, time, window),))]
        return self.expand(operand, time, time)

    def eventually(self, formula: Eventually, start: Time, end: Time) -> list[Disjunct]:
        """Over an interval, F needs visits no farther apart than its window is long, or one unbroken stay."""
        width = formula.end - formula.start
        stay = (
            self.expand(formula.operand, start.later(formula.start), end.later(formula.start)) if start != end else []
        )
        counts = [1, 2, 3, 4]
        if start.variable == end.variable:
            least = max(1, math.ceil((end.offset - start.offset) / max(width, 1e-9) - 1e-9))
            counts = [1] if start == end else [least, least + 1]
        if counts[0] > MAX_VISITS and width > 0 and not stay:
            raise ImpossibleMission(f"cannot synthesise '{formula}': it needs more than {MAX_VISITS} visits")
        found: list[Disjunct] = []
        for visits in (n for n in counts if n <= MAX_VISITS):
            times = [self.fresh(formula) for _ in range(visits)]
            parts = [_between(times[0], start.later(formula.start), start.later(formula.end))]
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
            _between(middle, begins, ends),
            self.expand(usual, start, begins),
            self.expand(negate(usual), middle, middle),
            self.expand(response, begins, ends),
            self.expand(usual, ends, end),
        )


def _renumbered(disjunct: Disjunct) -> Disjunct:
    used = sorted({0, *(time.variable for gap in disjunct.gaps for time in gap[:2])})

    def moved(time: Time) -> Time:
        return Time(used.index(time.variable), time.offset)

    return Disjunct(
        tuple(replace(it, start=moved(it.start), end=moved(it.end)) for it in disjunct.obligations),
        tuple(Gap(moved(gap.before), moved(gap.after), gap.seconds) for gap in disjunct.gaps),
    )
