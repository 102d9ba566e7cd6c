"""Work that can be spread over ticks.

A planning function is a generator that yields, before each step, about how many milliseconds the step takes on a
small computer. The figure comes from the step's size and never from a clock, so the same calls give the same inputs.
"""

from collections.abc import Generator
from typing import Generic, TypeVar

Value = TypeVar("Value")
Work = Generator[float, None, Value]


def finish(work: Work[Value]) -> Value:
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value


def bounded(work: Work[Value], budget: float) -> Work[Value | None]:
    """None if it takes more than so many ms."""
    try:
        while (budget := budget - (estimate := next(work))) > 0:
            yield estimate
    except StopIteration as done:
        result: Value = done.value
        return result
    return None


class BackgroundWork(Generic[Value]):
    def __init__(self, work: Work[Value]) -> None:
        self._work = work
        self._next_cost = 0.0
        self.done = False
        self.result: Value

    def advance(self, budget: float) -> bool:
        """Take the next step, and then those that fit in the budget with it. Returns whether it is done."""
        spent = 0.0
        try:
            while not spent or spent + self._next_cost <= budget:
                spent += self._next_cost
                self._next_cost = next(self._work)
        except StopIteration as done:
            self.done, self.result = True, done.value
        return self.done


class Meter:
    """Adds up the estimates of the work that passes through it."""

    def __init__(self) -> None:
        self.spent = 0.0

    def measure(self, work: Work[Value]) -> Work[Value]:
        try:
            while True:
                self.spent += (estimate := next(work))
                yield estimate
        except StopIteration as end:
            result: Value = end.value
            return result
