"""A simple temporal network: bounds on differences of time variables, and the earliest and latest that each can be."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from feasibn_ros.planning.obligations import Gap, Time

Edge = tuple[int, int, float]  # (u, v, w) says that t[v] >= t[u] + w
_ROUNDING = 1e-9  # s


def edge(gap: Gap) -> Edge:
    return gap.before.variable, gap.after.variable, gap.seconds + gap.before.offset - gap.after.offset


class TemporalNetwork(NamedTuple):
    low: list[float]
    high: list[float]

    @classmethod
    def of(cls, edges: Sequence[Edge], variables: int, origin: int = 0) -> TemporalNetwork | None:
        """By Bellman-Ford, with times counted from the variable `origin`. None if the bounds contradict each other.

        Edges that come in the order of time settle in one pass.
        """
        low = _longest_paths(edges, variables, origin)
        backwards = low and _longest_paths([(v, u, w) for u, v, w in reversed(edges)], variables, origin)
        return cls(low, [-it for it in backwards]) if low and backwards else None

    def earliest(self, time: Time) -> float:
        return self.low[time.variable] + time.offset

    def latest(self, time: Time) -> float:
        return self.high[time.variable] + time.offset


def _longest_paths(edges: Sequence[Edge], variables: int, origin: int) -> list[float] | None:
    lengths = [-math.inf] * variables
    lengths[origin] = 0.0
    for _ in range(min(variables, len(edges)) + 1):
        settled = True
        for u, v, w in edges:
            if lengths[u] + w > lengths[v] + _ROUNDING:
                lengths[v], settled = lengths[u] + w, False
        if lengths[origin] > 0:
            return None
        if settled:
            return lengths
    return None
