"""Forward passes of the networks, for NumPy and torch alike. Inputs are (features, runs)."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from feasibn_ros.arrays import Array, namespace, sigmoid, stack

Weights = Mapping[str, Array]
LSTM_LAYERS = 2


def layer_shapes(name: str, widths: list[int]) -> dict[str, tuple[int, int]]:
    shapes: dict[str, tuple[int, int]] = {}
    for layer, (inputs, outputs) in enumerate(pairwise(widths)):
        shapes |= {f"{name}.{layer}.weight": (outputs, inputs), f"{name}.{layer}.bias": (outputs, 1)}
    return shapes


def lstm_shapes(name: str, inputs: int, hidden: int) -> dict[str, tuple[int, int]]:
    first = layer_shapes(f"{name}.0", [inputs + hidden, 4 * hidden])
    return first | layer_shapes(f"{name}.1", [2 * hidden, 4 * hidden])


def linear(weights: Weights, layer: str, values: Array) -> Array:
    return _times(weights[f"{layer}.weight"], values) + weights[f"{layer}.bias"]


def _times(matrix: Array, values: Array) -> Array:
    return matrix.dot(values) if type(matrix) is np.ndarray else matrix @ values  # dot has half the overhead


def mlp(weights: Weights, name: str, values: Array, bend: Callable[[Array], Array] | None = None) -> Array:
    """Three fully connected layers, with tanh between them unless another `bend` is given."""
    bend = bend or namespace(values).tanh
    for layer in "01":
        values = bend(linear(weights, f"{name}.{layer}", values))
    return linear(weights, f"{name}.2", values)


def mlp_with_rate(weights: Weights, name: str, values: Array, rates: Array) -> tuple[Array, Array]:
    """The MLP's output, and how fast it changes when its input changes at `rates`."""
    tanh = namespace(values).tanh
    for layer in "01":
        values = tanh(linear(weights, f"{name}.{layer}", values))
        rates = (1 - values * values) * _times(weights[f"{name}.{layer}.weight"], rates)
    return linear(weights, f"{name}.2", values), _times(weights[f"{name}.2.weight"], rates)


def lstm(weights: Weights, name: str, values: Array, memory: Array) -> Array:
    """The next memory: each layer's cell and output, (2·layers, hidden, runs). The network's output comes last."""
    xp, updated = namespace(values), []
    for layer in range(LSTM_LAYERS):
        cell, output = memory[2 * layer], memory[2 * layer + 1]
        gates = linear(weights, f"{name}.{layer}.0", xp.concatenate([values, output])).reshape(4, *cell.shape)
        admit, keep, show = sigmoid(gates[:3])
        cell = keep * cell + admit * xp.tanh(gates[3])
        values = show * xp.tanh(cell)
        updated += [cell, values]
    return stack(updated)
