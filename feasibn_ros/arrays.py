"""Lets one function serve NumPy arrays and torch tensors, without importing torch.

Components come first and runs after: a batch of states has shape (states, runs), so `x, y, theta, v = state`.
"""

import sys
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any


def namespace(array: Array) -> Any:
    """The module whose functions apply to `array`."""
    return np if type(array) is np.ndarray or isinstance(array, np.generic) else sys.modules["torch"]


def like(template: Array, values: Array) -> Array:
    """Constant `values` as the same kind of array as `template`."""
    return values if type(template) is np.ndarray else sys.modules["torch"].as_tensor(values)


def detached(array: Array) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.detach().numpy()


def stack(arrays: list[Array]) -> Array:
    # np.array costs a fraction of np.stack, which counts at every tick.
    return np.array(arrays) if namespace(arrays[0]) is np else sys.modules["torch"].stack(arrays)


def dot(a: Array, b: Array) -> Array:
    """Along the first axis."""
    product = a * b
    return np.add.reduce(product) if type(product) is np.ndarray else product.sum(0)


def clip(array: Array, low: Array, high: Array) -> Array:
    if namespace(array) is np:
        return np.minimum(np.maximum(array, low), high)
    return array.clamp(min=like(array, np.asarray(low)), max=like(array, np.asarray(high)))


def positive_part(array: Array) -> Array:
    return np.maximum(array, 0.0) if namespace(array) is np else array.relu()


def sigmoid(array: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * array) if isinstance(array, np.ndarray) else array.sigmoid()


def softplus(array: Array) -> Array:
    xp = namespace(array)
    return xp.logaddexp(array, xp.zeros_like(array))


def pick(array: Array, columns: np.ndarray) -> Array:
    """Columns of a (..., runs, columns) array: the same for every run, or a (runs, k) choice for each."""
    if columns.ndim == 1:
        return array.take(columns, -1) if isinstance(array, np.ndarray) else array[..., columns]
    return array[..., np.arange(len(columns))[:, None], columns]
