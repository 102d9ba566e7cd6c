"""The paper's exponential robustness. It has the sign of the classical value, and every moment gets some gradient."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from feasibn_ros.stl.formula import BinaryWindow, Constant, Formula, Junction, Literal, Signal, Window

CERTAIN = 1e3  # stands for infinity, in units of the mission's length


def conjunction(values: Tensor, beta: float) -> Tensor:
    """Along the last axis."""
    least = values.amin(-1, keepdim=True)
    # The definition divides by the least value; near 0 both branches, and their limit, are 0.
    decay = torch.exp((least - values) / least.abs().clamp(min=1e-6))
    each = least * torch.where(least < 0, decay, 2 - decay)
    return beta * least[..., 0] + (1 - beta) * each.mean(-1)


def combine(every: bool, values: Tensor, beta: float) -> Tensor:
    return conjunction(values, beta) if every else -conjunction(-values, beta)


def smooth_robustness(
    formula: Formula, signals: Mapping[Literal, Tensor], dt: float, beta: float, count: int = 1
) -> Tensor:
    """(runs, count): from each of the first `count` ticks of (runs, ticks) signals."""

    def inner(part: Formula, ticks: int) -> Tensor:
        return smooth_robustness(part, signals, dt, beta, ticks)

    match formula:
        case Constant(holds):
            return torch.full((len(next(iter(signals.values()))), count), CERTAIN if holds else -CERTAIN).double()
        case Junction(parts):
            return combine(formula.every, torch.stack([inner(part, count) for part in parts], -1), beta)
        case Window(start, end, operand):
            first, last = _ticks(start, end, dt)
            return combine(formula.every, inner(operand, count + last)[:, first:].unfold(1, last - first + 1, 1), beta)
        case BinaryWindow(start, end, left, right):
            (first, last), sign = _ticks(start, end, dt), -1 if formula.every else 1
            held, goal = (sign * inner(side, count + last).unfold(1, last + 1, 1) for side in (left, right))
            witnesses = conjunction(torch.stack([held.cummin(-1).values, goal], -1)[:, :, first:], beta)
            return sign * combine(False, witnesses, beta)
    assert not isinstance(formula, Signal)
    signal = signals[formula]
    return signal[:, torch.arange(count).clamp(max=signal.shape[1] - 1)]


def _ticks(start: float, end: float, dt: float) -> tuple[int, int]:
    first, last = math.ceil(start / dt - 1e-6), math.floor(end / dt + 1e-6)
    return min(first, last), max(first, last)
