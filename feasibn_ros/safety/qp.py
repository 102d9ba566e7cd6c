"""An exact solver for batches of small QPs: the least |z|² such that normals·z ≥ demands.

With n unknowns the optimum rests on at most n rows, its basis. The solver adds the most violated row to the basis
until none is violated, so its cost is linear in the rows. The optimum is then a closed form of the basis rows, and
that form is what training differentiates.
"""

from enum import IntEnum
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, detached, like, namespace, pick

NO_ROW = -1
_TOLERANCE = 1e-9
_MAX_PIVOTS = 60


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
    z[:-1], basis[:, :-1], solved = least_norm(program.normals, program.demands)
    failed = np.flatnonzero(~solved)
    for rank in (Rank.GOAL, Rank.SAFETY, Rank.STATE_LIMIT):
        if not len(failed):
            return Solution(z, basis, yielded)
        if rank == Rank.GOAL and not (program.ranks == rank).any():
            continue
        yielded[failed] = rank
        rest = Program(program.normals[:, failed], program.demands[failed], program.ranks[failed], program.goal_give)
        z[:, failed], basis[failed], solved = least_norm(*rest.yielding(yielded[failed])[:2])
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


def least_norm(normals: np.ndarray, demands: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The optimum, its basis, and whether there is one, for each run."""
    unknowns, runs, count = normals.shape
    # Unit rows, each followed by its demand; the extra row at index NO_ROW is empty.
    table = np.zeros((unknowns + 1, runs, count + 1))
    table[:-1, :, :-1], table[-1, :, :-1] = normals, demands
    table /= np.sqrt((table[:-1] * table[:-1]).sum(0)) + 1e-100
    table[-1, :, :-1] = np.where(demands > _TOLERANCE, table[-1, :, :-1], np.minimum(table[-1, :, :-1], 0.0))
    z, basis = np.zeros((unknowns, runs)), np.full((runs, unknowns), NO_ROW)
    solved = np.isfinite(table.sum(axis=(0, 2)))
    pending, violations = np.flatnonzero(solved), table[-1, solved]
    for pivot in range(_MAX_PIVOTS):
        violated = violations.max(axis=1) > 10 * _TOLERANCE
        pending, entering = pending[violated], violations.argmax(axis=1)[violated]
        if not len(pending):
            return z, basis, solved
        if pivot == 0:
            row = table[:, pending, entering]
            z[:, pending], basis[pending, 0], possible = row[:-1] * row[-1], entering, row[-1] < 1e9
        else:
            z[:, pending], basis[pending], possible = _enter(table, pending, basis[pending], entering)
        solved[pending] = possible
        pending = pending[possible]
        rows = table[:, pending]
        violations = rows[-1] - (rows[:-1] * z[:, pending, None]).sum(0)
        violations[np.arange(len(pending))[:, None], basis[pending]] = 0.0
    solved[pending] = False
    return z, basis, solved


def _enter(
    table: np.ndarray, runs: np.ndarray, basis: np.ndarray, entering: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The optimum over the basis and one more row, by trying each subset that holds that row."""
    count, unknowns = basis.shape
    pool = np.column_stack([basis, entering, np.full(count, NO_ROW)])
    pool_rows = table.transpose(1, 2, 0)[runs[:, None], pool]
    bases, chosen = pool[:, _subsets(unknowns)], pool_rows[:, _subsets(unknowns)]
    rows, identity = chosen[..., :-1], np.eye(unknowns)
    gram = rows @ rows.swapaxes(2, 3) + (bases == NO_ROW)[..., None] * identity
    dependent = ~(np.linalg.det(gram) > 1e-14)
    gram[dependent] = identity
    prices = np.linalg.solve(gram, chosen[..., -1:])
    z = (rows * prices).sum(2)
    shortfall = (pool_rows[:, None, :, -1] - z @ pool_rows[..., :-1].swapaxes(1, 2)).max(axis=2)
    error = np.maximum(shortfall, -prices.min(axis=(2, 3))) / (1 + np.abs(z).sum(2)) + dependent
    each, best = np.arange(count), error.argmin(axis=1)
    return z[each, best].T, bases[each, best], error[each, best] < 1e-7


@cache
def _subsets(unknowns: int) -> np.ndarray:
    """Indices into (basis..., entering, NO_ROW)."""
    kept = [subset for size in range(unknowns) for subset in combinations(range(unknowns), size)]
    return np.array([(unknowns, *subset, *[NO_ROW] * (unknowns - 1 - len(subset))) for subset in kept])
