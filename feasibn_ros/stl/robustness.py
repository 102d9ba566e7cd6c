"""The classical min/max robustness of a sampled trace.

A window covers the samples whose stamps fall in it. One that falls between two samples must hold at both, if they are
at most `bridge` seconds apart, and is otherwise unknown. A trace may end before a window does, so every value is a
pair of bounds on what any continuation could give; they meet once the trace is long enough.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from feasibn_ros.stl.formula import BinaryWindow, Constant, Formula, Junction, Literal, Signal, Temporal, Window

STAMP_TOLERANCE = 2e-5  # s; above the rounding of epoch times and of float32, below any sampling period

Signals = Mapping[Literal, np.ndarray]  # each (..., samples); NaN where nothing is known


class Bounds(NamedTuple):
    low: float
    high: float

    @property
    def verdict(self) -> str:
        return "satisfied" if self.low > 0 else "violated" if self.high <= 0 else "undecided"

    @property
    def robustness(self) -> float | None:
        return self.low if self.low == self.high else None

    def __str__(self) -> str:
        if self.robustness is not None:
            return f"{self.robustness:.4g}"
        sides = (
            f"at {word} {value:.4g}" for word, value in (("least", self.low), ("most", self.high)) if np.isfinite(value)
        )
        return " and ".join(sides) or "not yet fixed"


def score(formula: Formula, times: np.ndarray, signals: Signals, bridge: float = 0.0) -> Bounds:
    """The robustness of one trace, from its first sample."""
    low, high = bounds(formula, times, signals, 1, bridge)[:, 0]
    return Bounds(float(low), float(high))


def bounds(formula: Formula, times: np.ndarray, signals: Signals, count: int, bridge: float = 0.0) -> np.ndarray:
    """Lower and upper robustness from each of the first `count` samples, shaped (2, ..., count)."""
    match formula:
        case Constant(holds):
            batch = next(iter(signals.values())).shape[:-1] if signals else ()
            return np.full((2, *batch, count), np.inf if holds else -np.inf)
        case Junction(parts):
            values = (bounds(part, times, signals, count, bridge) for part in parts)
            return reduce(np.minimum if formula.every else np.maximum, values)
        case Window() | BinaryWindow():
            return _temporal(formula, times, signals, count, bridge)
    assert not isinstance(formula, Signal)
    known = signals[formula][..., :count]
    return np.stack([np.fmax(known, -np.inf), np.fmin(known, np.inf)])


def _temporal(formula: Temporal, times: np.ndarray, signals: Signals, count: int, bridge: float) -> np.ndarray:
    now = np.arange(count)
    first = np.maximum(np.searchsorted(times, times[:count] + formula.start - STAMP_TOLERANCE), now)
    stop = np.searchsorted(times, times[:count] + formula.end + STAMP_TOLERANCE, side="right")
    is_past_the_end = times[-1] < times[:count] + formula.end - STAMP_TOLERANCE
    empty = np.flatnonzero((first == stop) & ~is_past_the_end)
    bridged = empty[times[stop[empty]] - times[stop[empty] - 1] <= bridge]
    # Beyond the trace, or in a longer gap that leaves the window empty, anything may happen.
    unseen = is_past_the_end | (first == stop)
    unseen[bridged] = False
    needed = int(max(stop[-1], stop[bridged].max(initial=-1) + 1))

    def operand(part: Formula) -> np.ndarray:
        return as_existential(bounds(part, times, signals, needed, bridge), formula.every)

    right = operand(formula.operand if isinstance(formula, Window) else formula.right)
    left = None if isinstance(formula, Window) else operand(formula.left)
    value = _range_max(right, first, stop) if left is None else _range_until(left, right, first, stop)
    worse = np.maximum if formula.every else np.minimum  # The values of G and release are negated here.
    value[..., bridged] = worse(right[..., stop[bridged] - 1], right[..., stop[bridged]])
    if left is None:
        value[1][..., unseen] = np.inf
    else:
        value = np.minimum(_range_min(left, now, first), value)
        value[1] = np.where(unseen, np.maximum(value[1], _range_min(left[1], now, stop)), value[1])
    return as_existential(value, formula.every)


def as_existential(pair: np.ndarray, every: bool) -> np.ndarray:
    """G and release are F and U of the negation. Negating bounds swaps them; doing it twice restores them."""
    return -pair[::-1] if every else pair


def _by_doubling(
    table: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    combine: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Reduce each range [first, stop) in O(log length), from a table of blocks whose width doubles.

    Two overlapping blocks cover any range. `combine` joins them, given their values and where each begins.
    """
    result = np.full((*table.shape[:-1], len(first)), -np.inf)
    lengths, width = stop - first, 1
    while width <= lengths.max():
        ready = np.flatnonzero((lengths >= width) & (lengths < 2 * width))
        if len(ready):
            early, late = first[ready], stop[ready] - width
            result[..., ready] = combine(table[..., early], table[..., late], early, late)
        starts = np.arange(max(table.shape[-1] - width, 0))
        table = combine(table[..., :-width], table[..., width:], starts, starts + width)
        width *= 2
    return result


def _range_max(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    if len(first) == 1:
        return values[..., first[0] : stop[0]].max(axis=-1, keepdims=True, initial=-np.inf)
    return _by_doubling(values, first, stop, lambda early, late, *_: np.maximum(early, late))


def _range_min(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return -_range_max(-values, first, stop)


def _range_until(left: np.ndarray, right: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The best `right` in each range, limited by the worst `left` from the range's first sample until just before."""
    if len(first) == 1:
        span = slice(first[0], stop[0])
        witnesses = np.minimum(right[..., span], least_before(left[..., span]))
        return witnesses.max(axis=-1, keepdims=True, initial=-np.inf)

    def combine(early: np.ndarray, late: np.ndarray, early_at: np.ndarray, late_at: np.ndarray) -> np.ndarray:
        return np.maximum(early, np.minimum(_range_min(left, early_at, late_at), late)) if len(early_at) else early

    return _by_doubling(right, first, stop, combine)


def least_before(values: np.ndarray) -> np.ndarray:
    """At each sample, the least of the earlier values."""
    least = np.full(values.shape, np.inf)
    least[..., 1:] = np.minimum.accumulate(values[..., :-1], axis=-1)
    return least
