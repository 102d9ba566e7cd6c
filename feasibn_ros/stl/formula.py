"""Formulas in negation normal form: `not` stands only on predicates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import ClassVar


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
class Signal:
    """A predicate that the world decides. With no `bound` it is a switch, which is on or off."""

    name: str
    above: bool = True
    bound: float | None = None
    if_unknown: bool = False  # whether it holds while the signal has no value

    def __str__(self) -> str:
        if self.bound is None:
            return self.name if self.above else f"not {self.name}"
        return f"{self.name} {'>=' if self.above else '<='} {self.bound:.10g}"


class Constant(Enum):
    FALSE = False
    TRUE = True

    __match_args__ = ("holds",)

    def __init__(self, holds: bool) -> None:
        self.holds = holds

    def __str__(self) -> str:
        return "true" if self.holds else "not true"


@dataclass(frozen=True)
class Junction:
    """And or Or. They are duals, so most code serves both, by whether `every` part must hold."""

    every: ClassVar[bool]
    parts: tuple[Formula, ...]

    def __str__(self) -> str:
        return (" and " if self.every else " or ").join(map(_bracketed, self.parts))


class And(Junction):
    every = True


class Or(Junction):
    every = False


@dataclass(frozen=True)
class Window:
    """Always or Eventually: whether the operand must hold at `every` time from `start` to `end`, or at some."""

    every: ClassVar[bool]
    start: float
    end: float
    operand: Formula

    def __str__(self) -> str:
        return f"{'G' if self.every else 'F'}[{self.start:g},{self.end:g}] {_bracketed(self.operand)}"


class Always(Window):
    every = True


class Eventually(Window):
    every = False


@dataclass(frozen=True)
class BinaryWindow:
    """Until, or its dual, Release: `not (not left U not right)`."""

    every: ClassVar[bool]
    start: float
    end: float
    left: Formula
    right: Formula


class Until(BinaryWindow):
    every = False

    def __str__(self) -> str:
        return f"({self.left}) U[{self.start:g},{self.end:g}] {_bracketed(self.right)}"


class Release(BinaryWindow):
    every = True

    def __str__(self) -> str:
        return f"not ({negate(self)})"


Literal = InRegion | Compare
Formula = InRegion | Compare | Signal | Constant | Junction | Window | BinaryWindow
Temporal = Window | BinaryWindow


def _bracketed(formula: Formula) -> str:
    return f"({formula})" if isinstance(formula, (Junction, BinaryWindow)) else str(formula)


def all_of(parts: Iterable[Formula]) -> Formula:
    flat = tuple(piece for part in parts for piece in conjuncts(part))
    return flat[0] if len(flat) == 1 else And(flat)


def any_of(parts: Iterable[Formula]) -> Formula:
    flat = tuple(piece for part in parts for piece in disjuncts(part))
    return flat[0] if len(flat) == 1 else Or(flat)


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, And) else (formula,)


def disjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, Or) else (formula,)


def negate(formula: Formula) -> Formula:
    match formula:
        case InRegion():
            return replace(formula, inside=not formula.inside)
        case Compare() | Signal():
            return replace(formula, above=not formula.above)
        case Constant(holds):
            return Constant(not holds)
        case Junction(parts):
            return (Or if formula.every else And)(tuple(map(negate, parts)))
        case Window(start, end, operand):
            return (Eventually if formula.every else Always)(start, end, negate(operand))
        case BinaryWindow(start, end, left, right):
            return (Until if formula.every else Release)(start, end, negate(left), negate(right))


def operands(formula: Formula) -> tuple[Formula, ...]:
    match formula:
        case Junction():
            return formula.parts
        case Window():
            return (formula.operand,)
        case BinaryWindow():
            return (formula.left, formula.right)
    return ()


def walk(formula: Formula) -> Iterator[Formula]:
    yield formula
    for operand in operands(formula):
        yield from walk(operand)


def rewritten(formula: Formula, rewrite: Callable[[Formula], Formula]) -> Formula:
    """With each of its operands rewritten."""
    match formula:
        case Junction(parts):
            return replace(formula, parts=tuple(map(rewrite, parts)))
        case Window():
            return replace(formula, operand=rewrite(formula.operand))
        case BinaryWindow():
            return replace(formula, left=rewrite(formula.left), right=rewrite(formula.right))
    return formula


def renamed(formula: Formula, names: Mapping[str, str]) -> Formula:
    """With other names for some of its regions."""
    if isinstance(formula, InRegion):
        return replace(formula, name=names.get(formula.name, formula.name))
    return rewritten(formula, lambda it: renamed(it, names))


def literals(formula: Formula) -> list[Literal]:
    """Those about the robot."""
    return list(dict.fromkeys(node for node in walk(formula) if isinstance(node, (InRegion, Compare))))


def signals_of(formula: Formula) -> list[Signal]:
    return list(dict.fromkeys(node for node in walk(formula) if isinstance(node, Signal)))


def is_temporal(formula: Formula) -> bool:
    return any(isinstance(node, Temporal) for node in walk(formula))


def horizon(formula: Formula) -> float:
    """How many seconds of a run decide the formula."""
    own = formula.end if isinstance(formula, Temporal) else 0.0
    return own + max(map(horizon, operands(formula)), default=0.0)


def deadlines(formula: Formula, latest: float = 0.0) -> Iterator[tuple[Formula, float]]:
    """Formulas without F, G or U that every satisfying run meets, each with the time by which it must."""
    match formula:
        case _ if not is_temporal(formula):
            yield formula, latest
        case And(parts):
            for part in parts:
                yield from deadlines(part, latest)
        case Window(start, end, operand):
            yield from deadlines(operand, latest + (start if formula.every else end))
        case Until(start, end, left, right):
            yield from deadlines(right, latest + end)
            if start > 0:
                yield from deadlines(left, latest)
