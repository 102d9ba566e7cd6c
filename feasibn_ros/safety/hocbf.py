"""High-order control barrier functions: from a barrier's derivatives to its row in the QP."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, dot
from feasibn_ros.safety.qp import Rank


class Rows(NamedTuple):
    """Rows gain·u + offset ≥ 0."""

    gain: Array  # (inputs, runs, rows)
    offset: Array  # (runs, rows)
    ranks: np.ndarray  # (runs, rows)

    @classmethod
    def of(cls, psi: Array, gradient: Array, gain: Array, scale: Array = 1.0, rank: Array = Rank.SAFETY) -> "Rows":
        """ψₘ(x, 0) + ∇b·gain·u ≥ 0, times `scale`. `gradient` is (outputs, runs, rows), and `gain` a model's."""
        effect = dot(gradient[:, None], gain[..., None])
        return cls(effect * scale, psi * scale, np.zeros(psi.shape, dtype=int) + rank)


def chain(
    b: list[Array], multipliers: Sequence[Array], rate: Array | None = None, softening: Array | None = None
) -> list[Array]:
    """ψ₀ to ψₘ at zero input, from b and its m derivatives: ψ₀ = b, and ψᵢ = ψ̇ᵢ₋₁ + pᵢ·α(ψᵢ₋₁).

    `rate` and `softening` are those of the last multiplier but one.
    """
    values = [b[0]]
    for multiplier in multipliers:
        b = lift(b, multiplier, rate, softening) if len(b) == 3 else lift(b, multiplier)
        values.append(b[0])
    return values


def lift(psi: list[Array], multiplier: Array, rate: Array | None = None, softening: Array | None = None) -> list[Array]:
    """ψᵢ = ψ̇ᵢ₋₁ + p·alpha(ψᵢ₋₁) and its time derivatives, from those of ψᵢ₋₁.

    Only the last level but one may have a `rate` ṗ or a nonlinear alpha, since it is differentiated just once.
    """
    if rate is None and softening is None:
        return [psi[k + 1] + multiplier * psi[k] for k in range(len(psi) - 1)]
    value, slope = (psi[0], 1.0) if softening is None else class_k(psi[0], softening)
    change = psi[2] + multiplier * slope * psi[1]
    return [psi[1] + multiplier * value, change if rate is None else change + rate * value]


def class_k(b: Array, softening: Array) -> tuple[Array, Array]:
    """alpha(b) = b / sqrt(1 + softening·|b|), and its slope.

    Far from the edge it grows as a square root, as does the speed from which a robot can still brake. A barrier
    with it never asks for more deceleration than p² / (2·softening).
    """
    share = 1 / (1 + softening * abs(b))
    root = share**0.5
    return b * root, 0.5 * root * (1 + share)
