"""What the laser has shown, kept until a beam passes through it."""

import numpy as np

from feasibn_ros.world.scan import Sweep

CELL = 0.03  # m; one point is kept in each such square
MAX_POINTS = 20_000  # beyond which the farthest are forgotten
_CONFIRMED = 2  # scans that must show a point before a route is changed for it
_MOST_EVIDENCE = 3  # and so the scans that must see through it before it is forgotten
_BEAM_REACH = 0.05  # m from a point within which a beam must pass to clear it
_MAPPED_REACH = 3.0  # m from the robot, beyond which the map stands for the points that lie on it


class Memory:
    def __init__(self, tolerance: float) -> None:
        """A beam clears a point if it goes on for `tolerance` beyond it."""
        self.tolerance = tolerance
        self.points = np.empty(0, dtype=complex)
        self.evidence = np.empty(0, dtype=int)
        self.mapped = np.empty(0, dtype=bool)  # whether the map explains it

    @property
    def unmapped(self) -> np.ndarray:
        """The points to plan round."""
        return self.points[(self.evidence >= _CONFIRMED) & ~self.mapped]

    def update(self, sweep: Sweep, beams: np.ndarray, mapped: np.ndarray) -> None:
        """Clear what the sweep sees through, and add the ends of those `beams`, of which some are `mapped`."""
        self.evidence = self.evidence - self._seen_through(sweep)
        distance = np.abs(self.points - sweep.origins[0])
        self._keep((self.evidence > 0) & ~(self.mapped & (distance > _MAPPED_REACH)))

        wanted = ~mapped | (sweep.depths[beams] < _MAPPED_REACH)
        beams, mapped = beams[wanted], mapped[wanted]
        fresh = sweep.ends[beams]
        cells, first, cell_of = np.unique(_cells(fresh), return_index=True, return_inverse=True)
        counts = np.bincount(cell_of, minlength=len(cells))
        means = (
            np.bincount(cell_of, fresh.real, len(cells)) + 1j * np.bincount(cell_of, fresh.imag, len(cells))
        ) / counts
        evidence = np.ones(len(cells), dtype=int)
        if len(cells):
            old = _cells(self.points)
            match = np.searchsorted(cells, old) % len(cells)
            renewed = cells[match] == old
            evidence[match[renewed]] = np.minimum(self.evidence[renewed] + 1, _MOST_EVIDENCE)
            self._keep(~renewed)
        self.points = np.concatenate([self.points, means])
        self.evidence = np.concatenate([self.evidence, evidence])
        self.mapped = np.concatenate([self.mapped, mapped[first]])
        if len(self.points) > MAX_POINTS:
            self._keep(np.argpartition(np.abs(self.points - sweep.origins[0]), MAX_POINTS)[:MAX_POINTS])

    def _seen_through(self, sweep: Sweep) -> np.ndarray:
        """The beams on both sides must pass, so that neither one lost return nor a glancing look clears a wall."""
        distance, after, covered = sweep.toward(self.points)
        passed = np.minimum(sweep.depths[after], sweep.depths[after - 1]) > distance + self.tolerance
        beside = [np.abs(((self.points - sweep.origins[it]) / sweep.directions[it]).imag) for it in (after, after - 1)]
        return covered & passed & (np.minimum(*beside) < _BEAM_REACH)

    def _keep(self, chosen: np.ndarray) -> None:
        self.points, self.evidence, self.mapped = self.points[chosen], self.evidence[chosen], self.mapped[chosen]


def _cells(points: np.ndarray) -> np.ndarray:
    return (np.floor(points.real / CELL).astype(np.int64) << 32) + np.floor(points.imag / CELL).astype(np.int64)
