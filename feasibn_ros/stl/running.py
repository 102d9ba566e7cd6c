"""Robustness of a run that is still going, at a cost per sample that does not grow with the run.

An outermost operator is only ever asked about time 0, so it folds each settled value of its operands into two
numbers and forgets the sample. The unsettled tail, no longer than the operands' horizon, goes through the offline
definition.
"""

from collections.abc import Mapping

import numpy as np

from feasibn_ros.stl.formula import (
    And,
    Constant,
    Eventually,
    Formula,
    Junction,
    Literal,
    Release,
    Temporal,
    Until,
    Window,
    conjuncts,
    horizon,
    literals,
)
from feasibn_ros.stl.robustness import STAMP_TOLERANCE, Bounds, as_existential, bounds, least_before


class RunningRobustness:
    def __init__(self, formula: Formula, bridge: float = 0.0) -> None:
        """`bridge` is as for the offline definition."""
        self._every = isinstance(formula, And)
        self._parts: list[RunningRobustness | _Outermost] = (
            [RunningRobustness(part, bridge) for part in formula.parts]
            if isinstance(formula, Junction)
            else [_Outermost(formula, bridge)]
        )
        self._conjuncts = conjuncts(formula)
        self._latest = [Bounds(-np.inf, np.inf)] * len(self._conjuncts)

    @property
    def conjuncts(self) -> list[tuple[Formula, Bounds]]:
        return list(zip(self._conjuncts, self._latest, strict=True))

    def update(self, time: float, values: Mapping[Literal, float]) -> Bounds:
        """Take the next sample, and bound the robustness from the first."""
        found = [part.update(time, values) for part in self._parts]
        choose = min if self._every else max
        whole = Bounds(choose(it.low for it in found), choose(it.high for it in found))
        self._latest = found if self._every else [whole]
        return whole


class _Outermost:
    def __init__(self, formula: Formula, bridge: float) -> None:
        # A window so short that it may hold no sample is left to the offline definition.
        if not isinstance(formula, Temporal) or (formula.start > 0 and formula.end - formula.start < bridge):
            formula = Eventually(0.0, 0.0, formula)
        if isinstance(formula, Window):
            kind = Release if formula.every else Until
            formula = kind(formula.start, formula.end, Constant(not formula.every), formula.operand)
        self.formula, self.bridge = formula, bridge
        self.literals = literals(formula)
        self.lookahead = horizon(formula) - formula.end
        self.lookahead += 2 * bridge * bool(self.lookahead)
        self.origin: float | None = None
        self.tail = np.empty((1 + len(self.literals), 0))  # stamps, then each literal's values
        self.best = np.full(2, -np.inf)  # bounds on the best settled witness
        self.held = np.full(2, np.inf)  # bounds on the worst settled left side
        self.sampled = False  # whether any sample fell in the window

    def update(self, time: float, values: Mapping[Literal, float]) -> Bounds:
        formula = self.formula
        self.origin = time if self.origin is None else self.origin
        time -= self.origin
        if self.tail.shape[1] or time <= formula.end + STAMP_TOLERANCE:
            self.tail = np.column_stack([self.tail, [time, *(values[literal] for literal in self.literals)]])
        best, held = self._fold(time)
        if time < formula.end - STAMP_TOLERANCE or not self.sampled:
            best = np.array([best[0], max(best[1], held[1])])
        low, high = as_existential(best, formula.every)
        return Bounds(float(low), float(high))

    def _fold(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        formula, times = self.formula, self.tail[0]
        count = int(np.searchsorted(times, formula.end + STAMP_TOLERANCE, side="right"))
        if not count:
            self.tail = self.tail[:, :0]
            return self.best, self.held
        signals = dict(zip(self.literals, self.tail[1:], strict=True))
        left, right = (
            as_existential(bounds(side, times, signals, count, self.bridge), formula.every)
            for side in (formula.left, formula.right)
        )
        in_window = times[:count] >= formula.start - STAMP_TOLERANCE
        self.sampled |= bool(in_window.any())
        witness = np.where(in_window, np.minimum(right, np.minimum(least_before(left), self.held[:, None])), -np.inf)
        best = np.maximum(np.maximum.accumulate(witness, axis=1), self.best[:, None])
        held = np.minimum(np.minimum.accumulate(left, axis=1), self.held[:, None])
        if settled := int(np.sum(times[:count] + self.lookahead + 1e-3 < now)):
            self.best, self.held, self.tail = best[:, settled - 1], held[:, settled - 1], self.tail[:, settled:]
        return best[:, -1], held[:, -1]
