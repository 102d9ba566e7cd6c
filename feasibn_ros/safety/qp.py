"""An exact solver for batches of small QPs: the least |z|² such that normals·z ≥ demands.

With n unknowns the optimum rests on at most n rows, its basis. The solver adds the most violated row to the basis
until none is violated, so its cost is linear in the rows. The optimum is then a closed form of the basis rows, and
that form is what training differentiates.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import Array, detached, like, namespace, pick

NO_ROW = -1


class Rank(IntEnum):
    """The order in which rows give way."""

    NONE = 0
    GOAL = 1
    SAFETY = 2
    STATE_LIMIT = 3
    INPUT_LIMIT = 4


# The relaxation's coefficient when safety or a state's limit gives way. A small one makes the relaxation dear.
SAFETY_GIVE = 0.01


class Program(NamedTuple):
    normals: Array  # (unknowns, runs, rows)
    demands: Array  # (runs, rows)
    ranks: np.ndarray  # (runs, rows)
    goal_give: float = 0.1  # how cheaply a goal's row gives way

    def yielding(self, rank: np.ndarray) -> "Program":
        """With one more unknown: a relaxation that the rows of each run's `rank` share. Goals below that rank go."""
        xp, rank = namespace(self.demands), rank[:, None]
        dropped = (self.ranks == Rank.GOAL) & (rank > Rank.GOAL)
        give = like(self.demands, (self.ranks <= rank) * np.where(rank == Rank.GOAL, self.goal_give, SAFETY_GIVE))
        normals = xp.concatenate([self.normals * like(give, 1.0 * ~dropped), give[None]])
        return self._replace(normals=normals, demands=xp.where(like(give, dropped), -1.0, self.demands))


def detached_program(program: Program) -> Program:
    return program._replace(normals=detached(program.normals), demands=detached(program.demands))


class Solution(NamedTuple):
    z: Array  # (unknowns + 1, runs); the last is the relaxation
    basis: np.ndarray  # (runs, unknowns + 1)
    yielded: np.ndarray  # (runs,): the rank that gave way; INPUT_LIMIT where the numbers were unusable


def solve(program: Program) -> Solution:
    """Keep every row if that can be done; otherwise let the lowest rank that suffices give way as little as it can."""
    unknowns, runs, _ = program.normals.shape
    z, basis = np.zeros((unknowns + 1, runs)), np.zeros((runs, unknowns + 1), dtype=int) + NO_ROW
    yielded = np.zeros(runs, dtype=int)
    if program.demands.max() <= 0:  # A NaN in a normal has reached its demand too, and fails this.
        return Solution(z, basis, yielded)
    z[:-1], basis[:, :-1], solved = kernels.least_norm(program.normals, program.demands)
    failed = np.flatnonzero(~solved)
    for rank in (Rank.GOAL, Rank.SAFETY, Rank.STATE_LIMIT):
        if not len(failed):
            return Solution(z, basis, yielded)
        if rank == Rank.GOAL and not (program.ranks == rank).any():
            continue
        yielded[failed] = rank
        rest = Program(program.normals[:, failed], program.demands[failed], program.ranks[failed], program.goal_give)
        z[:, failed], basis[failed], solved = kernels.least_norm(*rest.yielding(yielded[failed])[:2])
        failed = failed[~solved]
    z[:, failed], basis[failed], yielded[failed] = 0.0, NO_ROW, Rank.INPUT_LIMIT
    return Solution(z, basis, yielded)


def solve_on_basis(program: Program, basis: np.ndarray, yielded: np.ndarray) -> Array:
    """The optimum as a differentiable function of the rows, given the basis that `solve` found."""
    normals, demands, ranks = (pick(part, basis) for part in program[:3])
    chosen = Program(normals, demands, ranks, program.goal_give).yielding(np.minimum(yielded, Rank.STATE_LIMIT))
    xp, used = namespace(chosen.demands), like(chosen.demands, 1.0 * (basis != NO_ROW))
    rows = xp.moveaxis(chosen.normals * used, 0, 2)
    gram = rows @ rows.swapaxes(1, 2) + (1 - used)[:, None] * like(used, np.eye(basis.shape[1]))
    return (rows * xp.linalg.solve(gram, (chosen.demands * used)[:, :, None])).sum(1).T
