"""Contacts: the one local form in which every shape presents its edge.

Near a point, the distance to any edge here is the distance to a line or to a point. A contact holds an anchor q, a
normal n, a bend s of 1, 0 or -1, an offset c and a smoothing e, and stands for

    h(p) = n·(p - q) + s·sqrt(|p - q|² + e) + c,      positive on the wanted side.

Shapes find their contacts in NumPy; h and its time derivatives are then closed forms that torch can differentiate.
A table of contacts is one array, (q, n, s, c, e) along its first axis.
"""

from math import comb

import numpy as np

from feasibn_ros.arrays import Array, dot, namespace

BEND, OFFSET, SMOOTHING = -3, -2, -1
FAR = 1e12  # the offset of a contact that is out of reach
_SHARP = 1e-18


def size(dimension: int) -> int:
    return 2 * dimension + 3


def make(anchor: np.ndarray, normal: Array = 0.0, bend: Array = 0.0, offset: Array = 0.0) -> np.ndarray:
    dimension = len(anchor)
    table = np.empty((size(dimension), *anchor.shape[1:]))
    table[:dimension], table[dimension:BEND] = anchor, normal
    table[BEND], table[OFFSET], table[SMOOTHING] = bend, offset, _SHARP
    return table


def value(table: Array, point: Array) -> Array:
    return derivatives(table, [point])[0][0]


def derivatives(table: Array, motion: list[Array]) -> tuple[list[Array], Array]:
    """h and its time derivatives along `motion` (a point, its velocity, and so on), and the gradient of h."""
    dimension = len(motion[0])
    normal, bend = table[dimension:BEND], table[BEND]
    gap = [motion[0] - table[:dimension], *motion[1:]]
    length = [namespace(table).sqrt(dot(gap[0], gap[0]) + table[SMOOTHING])]
    outward = gap[0] / length[0]
    gradient = normal + bend * outward
    h = [dot(normal, gap[0]) + bend * length[0] + table[OFFSET], *(dot(gradient, rate) for rate in gap[1:])]
    turning = None
    for k in range(2, len(gap)):
        # Leibniz's rule on length² = gap·gap, solved for the k-th derivative of the length.
        length.append(dot(outward, gap[k - 1]) if turning is None else dot(outward, gap[k - 1]) + turning)
        turning = dot(gap[1], gap[k - 1]) - length[1] * length[k - 1]
        for i in range(2, k):
            turning = turning + comb(k - 1, i - 1) * (dot(gap[i], gap[k - i]) - length[i] * length[k - i])
        turning = turning / length[0]
        h[k] = h[k] + bend * turning
    return h, gradient
