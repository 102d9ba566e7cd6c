"""A mass that flies in three dimensions, with three thrusts, gravity and drag."""

from collections.abc import Sequence
from typing import Any

from feasibn_ros import Model

MASS, GRAVITY, DRAG = 1.5, 9.81, 0.1


class PointMass(Model):
    name = "point_mass"
    states = ("x", "y", "z", "vx", "vy", "vz")
    inputs = ("fx", "fy", "fz")
    position = ("x", "y", "z")

    def f(self, x: Sequence[Any]) -> list[Any]:
        vx, vy, vz = x[3:]
        return [vx, vy, vz, -DRAG * vx, -DRAG * vy, -DRAG * vz - GRAVITY]

    def g(self, x: Sequence[Any]) -> list[list[Any]]:
        return [[0, 0, 0], [0, 0, 0], [0, 0, 0], [1 / MASS, 0, 0], [0, 1 / MASS, 0], [0, 0, 1 / MASS]]
