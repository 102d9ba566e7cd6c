"""Formulas in negation normal form: `not` stands only on predicates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class InRegion:
    name: str
    inside: bool = True

    def __str__(self) -> str:
        return self.name if self.inside else f"not {self.name}"


@dataclass(frozen=True)
class Compare:
    state: str
    above: bool
    bound: float

    def __str__(self) -> str:
        return f"{self.state} {'>=' if self.above else '<='} {self.bound:.10g}"


@dataclass(frozen=True)
class Constant:
    holds: bool

    def __str__(self) -> str:
        return "true" if self.holds else "not true"


@dataclass(frozen=True)
class Junction:
    """`and` of the parts if `every` one must hold, otherwise `or`."""

    every: bool
    parts: tuple[Formula, ...]

    def __str__(self) -> str:
        return (" and " if self.every else " or ").join(map(_bracketed, self.parts))


@dataclass(frozen=True)
class Window:
    """`G[start,end]` if the operand must hold at `every` time, otherwise `F[start,end]`."""

    every: bool
    start: float
    end: float
    operand: Formula

    def __str__(self) -> str:
        return f"{'G' if self.every else 'F'}[{self.start:g},{self.end:g}] {_bracketed(self.operand)}"


@dataclass(frozen=True)
class Until:
    """`left U[start,end] right`, or with `every` its dual, release: `not (not left U not right)`."""

    every: bool
    start: float
    end: float
    left: Formula
    right: Formula

    def __str__(self) -> str:
        if self.every:
            return f"not ({negate(self)})"
        return f"({self.left}) U[{self.start:g},{self.end:g}] {_bracketed(self.right)}"


Literal = InRegion | Compare
Formula = InRegion | Compare | Constant | Junction | Window | Until


def _bracketed(formula: Formula) -> str:
    return f"({formula})" if isinstance(formula, (Junction, Until)) else str(formula)


def join(every: bool, parts: Iterable[Formula]) -> Formula:
    """A flat conjunction or disjunction."""
    flat = tuple(piece for part in parts for piece in split(every, part))
    return flat[0] if len(flat) == 1 else Junction(every, flat)


def split(every: bool, formula: Formula) -> tuple[Formula, ...]:
    """The conjuncts or the disjuncts of a formula."""
    return formula.parts if isinstance(formula, Junction) and formula.every == every else (formula,)


def negate(formula: Formula) -> Formula:
    match formula:
        case InRegion():
            return replace(formula, inside=not formula.inside)
        case Compare():
            return replace(formula, above=not formula.above)
        case Constant(holds):
            return Constant(not holds)
        case Junction(every, parts):
            return Junction(not every, tuple(map(negate, parts)))
        case Window(every, start, end, operand):
            return Window(not every, start, end, negate(operand))
        case Until(every, start, end, left, right):
            return Until(not every, start, end, negate(left), negate(right))


def operands(formula: Formula) -> tuple[Formula, ...]:
    match formula:
        case Junction():
            return formula.parts
        case Window():
            return (formula.operand,)
        case Until():
            return (formula.left, formula.right)
    return ()


def walk(formula: Formula) -> Iterator[Formula]:
    yield formula
    for operand in operands(formula):
        yield from walk(operand)


def literals(formula: Formula) -> list[Literal]:
    return list(dict.fromkeys(node for node in walk(formula) if isinstance(node, (InRegion, Compare))))


def is_temporal(formula: Formula) -> bool:
    return any(isinstance(node, (Window, Until)) for node in walk(formula))


def horizon(formula: Formula) -> float:
    """How many seconds of a run decide the formula."""
    own = formula.end if isinstance(formula, (Window, Until)) else 0.0
    return own + max(map(horizon, operands(formula)), default=0.0)


def deadlines(formula: Formula, latest: float = 0.0) -> Iterator[tuple[Formula, float]]:
    """Formulas without F, G or U that every satisfying run meets, each with the time by which it must."""
    match formula:
        case _ if not is_temporal(formula):
            yield formula, latest
        case Junction(True, parts):
            for part in parts:
                yield from deadlines(part, latest)
        case Window(every, start, end, operand):
            yield from deadlines(operand, latest + (start if every else end))
        case Until(False, start, end, left, right):
            yield from deadlines(right, latest + end)
            if start > 0:
                yield from deadlines(left, latest)
