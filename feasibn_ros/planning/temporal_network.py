"""Bounds on the differences of time variables, kept closed under their consequences: a simple temporal network."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from feasibn_ros.planning.obligations import ORIGIN, Disjunct, Gap, Time


class TemporalNetwork:
    def __init__(self, spans: np.ndarray) -> None:
        self.spans = spans  # [i, j] is the most that t_j - t_i can be

    @classmethod
    def of(cls, disjunct: Disjunct) -> TemporalNetwork | None:
        network: TemporalNetwork | None = cls(np.where(np.eye(disjunct.variables), 0.0, np.inf))
        for gap in disjunct.gaps:
            network = network and network.with_gaps([gap])
        return network

    def with_gaps(self, gaps: Sequence[Gap]) -> TemporalNetwork | None:
        """With gaps that all count from one variable, or None if the bounds then contradict each other."""
        if not gaps:
            return self
        least = np.array([gap.seconds + gap.before.offset - gap.after.offset for gap in gaps])
        through = (self.spans[:, [gap.after.variable for gap in gaps]] - least).min(axis=1)
        spans = np.minimum(self.spans, through[:, None] + self.spans[gaps[0].before.variable])
        return TemporalNetwork(spans) if spans.diagonal().min() > -1e-9 else None

    def least(self, before: Time, after: Time) -> float:
        """The least that `after` - `before` can be."""
        return after.offset - before.offset - float(self.spans[after.variable, before.variable])

    def earliest(self, time: Time) -> float:
        return self.least(ORIGIN, time)

    def latest(self, time: Time) -> float:
        return -self.least(time, ORIGIN)
