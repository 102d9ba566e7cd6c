"""Muon for the hidden layers and Adam for the rest, on plain arrays, so that its whole state fits the weights file.

Muon (Jordan and others, 2024) steps along the momentum with every singular value set to 1. torch has it only from 2.9.
"""

import numpy as np

Arrays = dict[str, np.ndarray]
_MOMENTUM = 0.9
_VARIANCE_MEMORY = 0.99
_HIDDEN = 16  # a matrix that is at least this wide and high is a hidden layer's
_LIKE_ADAM = 0.2  # the root mean square of a step, at a rate of 1
_DECAY = 0.01
_WARM_UP = 10  # steps
_COOLING = 0.7  # of the steps, over which the rate falls at the end
_LAST_RATE = 0.02


def rate_at(done: int, total: int) -> float:
    """The share of the full learning rate: it rises, holds, and falls."""
    return min(1.0, (done + 1) / _WARM_UP, _LAST_RATE + (1 - done / total) / _COOLING)


def stepped(values: Arrays, state: Arrays, gradient: Arrays, rate: float, steps: int) -> tuple[Arrays, Arrays]:
    """The weights and the state after one more step, the `steps`-th. Only the gradient's direction counts."""
    size = np.sqrt(sum((it**2).sum() for it in gradient.values()))
    if not 0 < size < np.inf:
        return values, state
    values, state = dict(values), dict(state)
    for name, weight in values.items():
        slope = gradient[name] / size
        mean = state[f"mean.{name}"] = _MOMENTUM * state.get(f"mean.{name}", 0.0) + (1 - _MOMENTUM) * slope
        if min(weight.shape) >= _HIDDEN:
            left, _, right = np.linalg.svd(_MOMENTUM * mean + (1 - _MOMENTUM) * slope, full_matrices=False)
            step = _LIKE_ADAM * np.sqrt(max(weight.shape)) * left @ right + _DECAY * weight
        else:
            square = _VARIANCE_MEMORY * state.get(f"square.{name}", 0.0) + (1 - _VARIANCE_MEMORY) * slope**2
            state[f"square.{name}"] = square
            step = mean / (1 - _MOMENTUM**steps) / (np.sqrt(square / (1 - _VARIANCE_MEMORY**steps)) + 1e-8)
        values[name] = (weight - rate * step).astype(weight.dtype)
    return values, state
