"""Checks on what comes over the network."""

MAX_NAME = 64
LARGEST = 1e9  # of any number


class Malformed(ValueError):
    """Of a message that is dropped."""


def text(value: object, longest: int = MAX_NAME) -> str:
    if not (isinstance(value, str) and 0 < len(value) <= longest and value.isprintable()):
        raise Malformed("it holds a name that is no short line of text")
    return value


def number(value: object, low: float = -LARGEST, high: float = LARGEST) -> float:
    if not (isinstance(value, (int, float)) and low <= value <= high):
        raise Malformed("it holds a number that is out of range")
    return float(value)
