"""BarrierNet's QP: the least change to the reference that keeps every row. It serves NumPy and torch alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, dot, like, namespace
from feasibn_ros.models.robot import Robot
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.limits import Limits
from feasibn_ros.safety.qp import Program

_UNBOUNDED = 1e3  # input limits, as room that no reference reaches


class Reference(NamedTuple):
    """In units of the input limits, the input is nearest + shaping·z, and the QP makes z small."""

    nearest: Array  # (inputs, runs): -Q⁻¹F
    shaping: Array | None = None  # (inputs, inputs, runs), a triangular root of Q⁻¹; None for Q = I

    def scaled_input(self, z: Array) -> Array:
        """The last of `z` is the QP's relaxation."""
        return self.nearest + (z[:-1] if self.shaping is None else (self.shaping * z[:-1]).sum(1))


class BarrierNet:
    def __init__(self, robot: Robot, barriers: bool) -> None:
        """Without `barriers`, only the inputs are limited."""
        self.limits = Limits(robot)
        self.barriers = barriers
        self.input_scale = robot.input_scale

    def program(
        self, x: Array, previous: np.ndarray, reference: Reference, blocks: Sequence[Rows], bounded: bool = True
    ) -> Program:
        """Rows come in the order: `blocks`, state limits, and input limits, which count only if `bounded`."""
        xp, limits = namespace(x), self.limits
        box_gain, box_offset = limits.box(x, previous)
        parts = [(block.gain, block.offset) for block in blocks]
        parts += limits.states(x) if self.barriers else []
        parts.append((box_gain, box_offset if bounded else box_offset + _UNBOUNDED))
        limit_ranks = limits.ranks[None, 0 if self.barriers else limits.state_rows :].repeat(x.shape[1], 0)
        ranks = np.concatenate([*(block.ranks for block in blocks), limit_ranks], 1)

        gains, offsets = zip(*parts, strict=True)
        normals = xp.concatenate(gains, 2) * like(x, self.input_scale[:, :, None])
        demands = -xp.concatenate(offsets, 1) - dot(normals, reference.nearest[:, :, None])
        if reference.shaping is not None:
            normals = (normals[:, None] * reference.shaping[..., None]).sum(0)
        return Program(normals, demands, ranks)
