"""The motions that are tried among people: a (1 + λ) evolution strategy, with one generation a tick.

No fixed library can thread a crowd, so variants of the last best motion compete with it.
"""

import numpy as np

from feasibn_ros.arrays import clip
from feasibn_ros.control.local.rollouts import BACKING_PACE, ROUND_PEOPLE, Primitives
from feasibn_ros.models.robot import Robot

_COURSES = 3
_SHARES = 3  # ticks over which the library is gone through
_VARIANTS = 48  # of the last best
_BATCHES = 16  # of changes, that are drawn once and used in turn
_CHANGES = (0.7, 0.4, 0.5)  # standard deviations of a course's direction in rad, its pace, and its end in s
_CHANGED = 0.4  # the chance that each of those is changed at all


class Evolution:
    def __init__(self, robot: Robot) -> None:
        self.dt = robot.dt
        self._slowest = -BACKING_PACE if robot.model.heading and robot.limit("v")[0] < 0 else 0.0
        turn, pace, until, *kinds = Primitives.library(robot, ROUND_PEOPLE)
        library = Primitives(*(it.repeat(_COURSES, axis=0) for it in (turn, pace, until)), *kinds)
        self._shares = [library.pick(np.r_[0, first + 1 : len(library.own) : _SHARES]) for first in range(_SHARES)]
        rng, shape = np.random.default_rng(0), (_BATCHES, len(_CHANGES), _COURSES, _VARIANTS)
        self._changes = rng.normal(size=shape) * (rng.random(shape) < _CHANGED) * np.reshape(_CHANGES, (-1, 1, 1))
        self._changes *= np.linspace(0, 1.5, _VARIANTS)  # The first is the last best itself.
        self.reset()

    def reset(self) -> None:
        self._best: np.ndarray | None = None  # its courses' bearings, paces and ends
        self._ticks = 0

    def offspring(self, yaw: float) -> Primitives:
        """Part of the library, and then variants of the last best, for a robot with that heading."""
        self._ticks += 1
        share = self._shares[self._ticks % _SHARES]
        if self._best is None:
            return share
        bearing, pace, until = self._best[:, :, None] + self._changes[self._ticks % _BATCHES]
        own = np.ones(_VARIANTS, dtype=bool)
        variants = Primitives(bearing - yaw, clip(pace, self._slowest, 1.0), until, own, ~own)
        return Primitives(*(np.concatenate(pair, axis=-1) for pair in zip(share, variants, strict=True)))

    def select(self, tried: Primitives, directions: np.ndarray, best: int, horizon: float) -> None:
        """`directions` are those of the trajectories that were rolled out for `horizon` seconds."""
        bearings, paces = np.angle(directions[:, best]).tolist(), tried.pace[:, best].tolist()
        ends = (min(it, horizon) - self.dt for it in tried.until[:, best].tolist())
        courses: list[tuple[float, float, float]] = []
        for course in zip(bearings, paces, ends, strict=True):
            if course[2] > (courses[-1][2] if courses else 0.0):
                courses.append(course)
        # A course that has run out comes back at the end, where it has no length until a change gives it some.
        spare = (float(np.angle(directions[0, 0])), 1.0, courses[-1][2] if courses else 0.0)
        self._best = np.array([*courses, *[spare] * (_COURSES - len(courses))]).T
