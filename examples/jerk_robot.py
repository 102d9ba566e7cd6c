"""A planar robot whose input is its jerk, so barriers on its position have relative degree 3."""

from collections.abc import Sequence
from typing import Any

from feasibn_ros import Model


class JerkRobot(Model):
    name = "jerk_robot"
    states = ("x", "y", "vx", "vy", "ax", "ay")
    inputs = ("jx", "jy")

    def f(self, x: Sequence[Any]) -> list[Any]:
        return [*x[2:], 0, 0]

    def g(self, x: Sequence[Any]) -> list[list[Any]]:
        return [[0, 0], [0, 0], [0, 0], [0, 0], [1, 0], [0, 1]]
