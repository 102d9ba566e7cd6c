"""What a command hands back."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Result(NamedTuple):
    met: bool
    data: dict[str, Any]  # for --json
    lines: list[str]  # for people


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def printable(text: str) -> str:
    """A user's text, in which nothing can command the terminal."""
    return "".join(it if it.isprintable() else repr(it)[1:-1] for it in text)
