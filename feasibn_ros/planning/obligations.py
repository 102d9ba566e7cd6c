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
from feasibn_ros.stl.formula import Constant, Formula, Junction, Until, Window, is_temporal, join, literals, negate

MAX_WAYS = 64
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


class Way(NamedTuple):
    obligations: tuple[Obligation, ...] = ()
    gaps: tuple[Gap, ...] = ()

    @property
    def variables(self) -> int:
        return 1 + max((time.variable for gap in self.gaps for time in gap[:2]), default=0)


def ways(formula: Formula) -> list[Way]:
    found = [_renumbered(way) for way in _Expansion().expand(formula, ORIGIN, ORIGIN)]
    if not found:
        raise ImpossibleMission(f"'{formula}' can never hold")
    return found


def _all_of(*alternatives: list[Way]) -> list[Way]:
    """Combinations of one way from each list. Where there are too many, a seeded sample of them."""
    combinations: Iterator[tuple[Way, ...]] = product(*alternatives)
    if math.prod(map(len, alternatives)) > MAX_WAYS:
        rng = np.random.default_rng(0)
        drawn = (tuple(options[rng.integers(len(options))] for options in alternatives) for _ in range(MAX_WAYS - 1))
        combinations = iter([next(combinations), *drawn])
    return [
        Way(tuple(it for way in parts for it in way.obligations), tuple(it for way in parts for it in way.gaps))
        for parts in combinations
    ]


def _between(time: Time, earliest: Time, latest: Time) -> list[Way]:
    return [Way(gaps=(Gap(earliest, time), Gap(time, latest)))]


class _Expansion:
    def __init__(self) -> None:
        self.times = (Time(variable, 0.0) for variable in count(1))

    def fresh(self, formula: Formula) -> Time:
        if (time := next(self.times)).variable > 5000:
            raise ImpossibleMission(f"cannot synthesise '{formula}': it unfolds into too many visits")
        return time

    def expand(self, formula: Formula, start: Time, end: Time) -> list[Way]:
        """Ways for `formula` to hold at every time from `start` to `end`."""
        match formula:
            case Constant(holds):
                return [Way()] if holds else []
            case _ if not is_temporal(formula):
                return [Way((Obligation(formula, start, end),))] if literals(formula) else self.constant(formula)
            case Junction(True, parts):
                plain = [part for part in parts if not is_temporal(part)]
                groups = [*([join(True, plain)] if plain else []), *filter(is_temporal, parts)]
                return _all_of(*(self.expand(part, start, end) for part in groups))
            case Junction(False, parts):
                plain = [part for part in parts if not is_temporal(part)]
                groups = [*([join(False, plain)] if plain else []), *filter(is_temporal, parts)]
                found = [way for part in groups for way in self.expand(part, start, end)]
                if plain and start != end:
                    found += self.episode(groups[0], join(False, groups[1:]), start, end)
                return found[:MAX_WAYS]
            case Window(every, first, last, operand) if every or first == last:
                return self.expand(operand, start.later(first), end.later(last))
            case Window():
                return self.eventually(formula, start, end)
        assert isinstance(formula, Until)
        time = self.fresh(formula)
        if formula.every:
            unbroken = self.expand(formula.right, start.later(formula.start), end.later(formula.end))
            released = _all_of(
                _between(time, end.later(formula.start), end.later(formula.end)),
                self.expand(formula.left, time, time),
                self.expand(formula.right, start.later(formula.start), time),
            )
            return (unbroken + released)[:MAX_WAYS]
        return _all_of(
            _between(time, end.later(formula.start), start.later(formula.end)),
            self.expand(formula.left, start, time),
            self.witness(formula.right, time, formula, start, end),
        )

    def constant(self, formula: Formula) -> list[Way]:
        def holds(part: Formula) -> bool:
            if isinstance(part, Junction):
                return (all if part.every else any)(map(holds, part.parts))
            return part == Constant(True)

        return [Way()] if holds(formula) else []

    def witness(self, operand: Formula, time: Time, parent: Window | Until, start: Time, end: Time) -> list[Way]:
        if start == end and start.variable == 0 and not is_temporal(operand) and literals(operand):
            window = (start.offset + parent.start, start.offset + parent.end)
            return [Way((Obligation(operand, time, time, window),))]
        return self.expand(operand, time, time)

    def eventually(self, formula: Window, start: Time, end: Time) -> list[Way]:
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
        found: list[Way] = []
        for visits in (n for n in counts if n <= MAX_VISITS):
            times = [self.fresh(formula) for _ in range(visits)]
            parts = [_between(times[0], start.later(formula.start), start.later(formula.end))]
            parts += [_between(time, last, last.later(width)) for last, time in pairwise(times)]
            parts.append(_between(times[-1], end.later(formula.start), end.later(formula.end)))
            found += _all_of(*parts, *(self.witness(formula.operand, time, formula, start, end) for time in times))
        return list(islice(found, MAX_WAYS - 1)) + stay[:1]

    def episode(self, usual: Formula, response: Formula, start: Time, end: Time) -> list[Way]:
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


def _renumbered(way: Way) -> Way:
    used = sorted({0, *(time.variable for gap in way.gaps for time in gap[:2])})

    def moved(time: Time) -> Time:
        return Time(used.index(time.variable), time.offset)

    return Way(
        tuple(replace(it, start=moved(it.start), end=moved(it.end)) for it in way.obligations),
        tuple(Gap(moved(gap.before), moved(gap.after), gap.seconds) for gap in way.gaps),
    )
