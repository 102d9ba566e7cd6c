"""Text to formula, by recursive descent. Errors point at the column."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from feasibn_ros.documents.durations import SECONDS
from feasibn_ros.errors import InputError, brief, unknown
from feasibn_ros.stl.formula import (
    Always,
    Compare,
    Constant,
    Eventually,
    Formula,
    InRegion,
    Signal,
    Until,
    all_of,
    any_of,
    negate,
)
from feasibn_ros.stl.windows import FOREVER, close_windows

MAX_LENGTH = 50_000
MAX_DEPTH = 130
MAX_EQUIVALENCES = 8  # each doubles what it joins

_SPELLINGS = {
    "not": ("not", "!", "~", "¬"),
    "and": ("and", "&", "&&", "∧"),
    "or": ("or", "|", "||", "∨"),
    "F": ("F", "eventually"),
    "G": ("G", "always"),
    "U": ("U", "until"),
    "true": ("true",),
    "->": ("->", "=>"),
    ",": (",", ":"),
    "<": ("<", "<="),
    ">": (">", ">="),
}
KEYWORDS = {spelling: kind for kind, spellings in _SPELLINGS.items() for spelling in spellings}
NAME = re.compile(r"[^\W\d]\w*(?:-\w+)*")
# Other tools' words. They are not reserved: a region of the same name is still that region.
_BORROWED = {
    "G": ("alw", "alw_", "globally", "always_", "G_"),
    "F": ("ev", "ev_", "finally", "eventually_", "F_"),
    "U": ("until_", "U_"),
    "->": ("implies",),
    "<->": ("iff",),
    "xor": ("xor",),
    "false": ("false",),
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_AT_T = r"(?: *\[ *t *\])?"  # Breach writes a signal as x[t].
_ABSOLUTE = re.compile(rf"abs *\( *(\w+){_AT_T} *(?:([-+]) *({_NUMBER}) *)?\)")
_TOKEN = re.compile(
    rf"(?P<abs>{_ABSOLUTE.pattern})|(?P<number>[-+]?{_NUMBER})|(?P<name>{NAME.pattern}){_AT_T}"
    r"|(?P<symbol><->|[-=]>|&&|\|\||[<>]=?|[()\[\],:!~¬&|∧∨])|(?P<stray>\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(text: str, regions: Collection[str], states: Collection[str]) -> Formula:
    """The formula that `text` spells, with every window closed."""
    return close_windows(parse_open(text, regions, states))


def parse_open(text: str, regions: Collection[str], states: Collection[str], signals: Collection[str] = ()) -> Formula:
    """The formula that `text` spells. An outermost G without a window ends at infinity; `inf` is FOREVER."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than the limit of {MAX_LENGTH} characters")
    parser = _Parser(re.sub(r"\s", " ", unicodedata.normalize("NFC", text)).rstrip("; "), regions, states, signals)
    formula = parser.implication()
    parser.expect("end", "'and', 'or', 'U', '->' or the end of the formula")
    return formula


class _Parser:
    def __init__(self, text: str, regions: Collection[str], states: Collection[str], signals: Collection[str]) -> None:
        self.text, self.regions, self.states, self.signals = text, regions, states, signals
        self.tokens = [self.token(match) for match in _TOKEN.finditer(text)] + [_Token("end", "", len(text))]
        self.position = 0
        self.depth = 0
        self.equivalences = 0
        self.open_windows: list[_Token] = []

    def token(self, match: re.Match[str]) -> _Token:
        group = str(match.lastgroup)
        text = match.group(group)
        token = _Token(KEYWORDS.get(text, text if group == "symbol" else group), text, match.start())
        if group == "stray":
            hint = "; equality has no robustness, so write a bound such as v <= 0.05" if text == "=" else ""
            raise self.error(token, f"unknown character {text!r}{hint}")
        return token

    def error(self, token: _Token, message: str) -> InputError:
        first = max(0, token.column - 60)
        excerpt = self.text[first : token.column + 40]
        return InputError(f"column {token.column + 1}: {message}\n  {excerpt}\n  {' ' * (token.column - first)}^")

    def accept(self, *kinds: str) -> _Token | None:
        token = self.tokens[self.position]
        if token.kind == "name":
            token = self.as_borrowed_word(token, kinds)
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def as_borrowed_word(self, token: _Token, kinds: tuple[str, ...]) -> _Token:
        """Where a predicate may stand too, the user's own name wins, unless an operand or a window follows it."""
        kind = next((kind for kind in kinds if token.text in _BORROWED.get(kind, ())), None)
        is_own = any(token.text in it for it in (self.regions, self.states, self.signals))
        if kind is None or (
            kind in ("F", "G", "false") and is_own and self.tokens[self.position + 1].kind not in ("[", "(")
        ):
            return token
        return token._replace(kind=kind)

    def expect(self, kind: str, wanted: str) -> _Token:
        if token := self.accept(kind):
            return token
        found = self.tokens[self.position]
        raise self.error(found, f"expected {wanted}, found {brief(found.text) if found.text else 'the end'}")

    @contextmanager
    def nested(self, token: _Token) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(token, f"the formula is nested deeper than the limit of {MAX_DEPTH}")
        yield
        self.depth -= 1

    def implication(self) -> Formula:
        premise = self.disjunction()
        if arrow := self.accept("->"):
            with self.nested(arrow):
                return any_of([negate(premise), self.implication()])
        if sign := self.accept("<->", "xor"):
            with self.nested(sign):
                return self.equivalence(sign, premise, self.disjunction())
        return premise

    def equivalence(self, sign: _Token, left: Formula, right: Formula) -> Formula:
        if self.equivalences == MAX_EQUIVALENCES:
            raise self.error(sign, f"more than the limit of {MAX_EQUIVALENCES} uses of '{sign.text}'")
        self.equivalences += 1
        right = negate(right) if sign.kind == "xor" else right
        return all_of([any_of([negate(left), right]), any_of([left, negate(right)])])

    def disjunction(self) -> Formula:
        parts = [self.conjunction()]
        while self.accept("or"):
            parts.append(self.conjunction())
        return any_of(parts)

    def conjunction(self) -> Formula:
        parts = [self.until()]
        while self.accept("and"):
            parts.append(self.until())
        return all_of(parts)

    def until(self) -> Formula:
        outside = len(self.open_windows)
        formula = self.unary()
        if token := self.accept("U"):
            with self.nested(token):
                formula = Until(*self.window(token), formula, self.until())
            self.refuse_open_windows(outside)
        return formula

    def unary(self) -> Formula:
        token = self.accept("not", "F", "G", "(")
        if token is None:
            return self.predicate()
        with self.nested(token):
            if token.kind == "not":
                return negate(self.unary())
            if token.kind == "(":
                formula = self.implication()
                self.expect(")", f"')' to close the '(' at column {token.column + 1}")
                return formula
            if token.kind == "G" and self.tokens[self.position].kind != "[":
                self.open_windows.append(token)
                start, end = 0.0, math.inf
            else:
                start, end = self.window(token)
            outside = len(self.open_windows)
            operand = self.unary()
            self.refuse_open_windows(outside)
            return (Always if token.kind == "G" else Eventually)(start, end, operand)

    def refuse_open_windows(self, outside: int) -> None:
        if len(self.open_windows) > outside:
            raise self.error(self.open_windows[outside], "only an outermost G may go without a window")

    def window(self, operator: _Token) -> tuple[float, float]:
        bracket = self.expect("[", f"a window in seconds, as in {operator.text}[0,5]")
        start, start_unit = self.number(), self.unit()
        self.expect(",", "',' between the window's two times")
        if self.tokens[self.position].text == "inf":
            if operator.kind == "F":
                raise self.error(self.tokens[self.position], "an F needs a deadline; only G and U may have no end")
            self.position += 1
            self.expect("]", "']' to close the window")
            return max(start * (start_unit or 1.0), 0.0), FOREVER
        end, end_unit = self.number(), self.unit()
        # As in RTAMT, a unit on one end serves both.
        start = round(start * (start_unit or end_unit or 1.0), 12)
        end = round(end * (end_unit or start_unit or 1.0), 12)
        self.expect("]", "']' to close the window")
        if start < 0:
            raise self.error(bracket, f"the window [{start:g},{end:g}] starts before 0")
        if end < start:
            raise self.error(bracket, f"the window [{start:g},{end:g}] runs backwards")
        return start, end

    def unit(self) -> float | None:
        token = self.accept("name")
        if token and token.text not in SECONDS:
            raise self.error(token, unknown("unit of time", token.text, SECONDS))
        return SECONDS[token.text] if token else None

    def number(self) -> float:
        token = self.expect("number", "a number")
        if not abs(float(token.text)) <= 1e9:
            raise self.error(token, f"the number {brief(token.text)} is too large")
        return float(token.text)

    def predicate(self) -> Formula:
        if constant := self.accept("true", "false"):
            return Constant(constant.kind == "true")
        if self.tokens[self.position].kind == "number":
            bound = self.number()
            above = self.comparison().kind == "<"
            if size := self.accept("abs"):
                return self.absolute(size, above, bound)
            return self.compared(self.expect("name", "a state's name"), above, bound)
        if size := self.accept("abs"):
            return self.absolute(size, self.comparison().kind == ">", self.number())
        name = self.expect("name", "a region, a comparison, 'not', 'F', 'G' or '('")
        if comparison := self.accept("<", ">"):
            return self.compared(name, comparison.kind == ">", self.number())
        if name.text in self.signals:
            return Signal(name.text)
        if name.text not in self.regions:
            kind = "region or signal" if self.signals else "region"
            raise self.error(name, unknown(kind, name.text, [*self.regions, *self.signals]))
        return InRegion(name.text)

    def compared(self, name: _Token, above: bool, bound: float) -> Formula:
        return Signal(name.text, above, bound) if name.text in self.signals else Compare(self.state(name), above, bound)

    def comparison(self) -> _Token:
        return self.accept("<") or self.expect(">", "a comparison such as '<='")

    def absolute(self, token: _Token, above: bool, bound: float) -> Formula:
        """|x - c| <= b is x <= c + b and x >= c - b, with the same robustness."""
        name, sign, offset = _ABSOLUTE.findall(token.text)[0]
        state = self.state(token._replace(text=name))
        center = -float(sign + offset) if offset else 0.0
        within = all_of([Compare(state, False, center + bound), Compare(state, True, center - bound)])
        return negate(within) if above else within

    def state(self, token: _Token) -> str:
        if token.text not in self.states:
            raise self.error(token, unknown("state", token.text, self.states))
        return token.text
