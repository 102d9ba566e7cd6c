"""What really stands and walks round a simulated robot. Points of the plane are complex numbers."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.geometry.shapes import Mask, Shape
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.rehearsal import Obstacle, Walker
from feasibn_ros.perception.scan import in_plane
from feasibn_ros.planning.lattice import invariants
from feasibn_ros.stl.formula import InRegion

BODY = 0.2  # m, the radius of a person
_LEG = 0.06  # m
_HIPS = 0.09  # m from the body's centre to each leg
_STRIDE = 0.1  # s of travel by which a leg swings ahead
_CADENCE = 5.5  # rad/s
_AT_FAULT = 0.1  # m/s toward a person, above which a touch is the robot's fault
_CLEAR_START = 2.0  # m that a walker begins from the robot, where its route allows
_PHASES = 20  # tried for that


class Scenery:
    def __init__(self, mission: Mission, rng: np.random.Generator, start: complex, more: Sequence[Shape] = ()) -> None:
        """Each walker begins at a random place on its route, away from the robot's `start`."""
        self.mission = mission
        self.unmapped = [*mission.rehearsal.obstacles, *map(Obstacle, more)]
        self.obstacles = [*map(Obstacle, _solid_shapes(mission)), *self.unmapped]
        self.walkers = mission.rehearsal.walkers
        self._head_starts = [_head_start(it, rng, start) for it in self.walkers]

    def add(self, obstacle: Obstacle) -> None:
        self.unmapped.append(obstacle)
        self.obstacles.append(obstacle)

    def remove(self, obstacle: Obstacle) -> None:
        self.unmapped.remove(obstacle)
        self.obstacles.remove(obstacle)

    def add_walker(self, walker: Walker, t: float) -> None:
        """It is then at the beginning of its route."""
        self.walkers = (*self.walkers, walker)
        self._head_starts.append(-t)

    def shapes(self, t: float) -> list[Shape]:
        return [it.shape for it in self.obstacles if it.stands_at(t)]

    def people(self, times: np.ndarray) -> np.ndarray:
        """(walkers, times)"""
        places = [_place(it, ahead + times) for it, ahead in zip(self.walkers, self._head_starts, strict=True)]
        return np.reshape(places, (-1, len(times)))

    def discs(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """The centres and the radii of what a laser sees of the walkers."""
        discs: list[tuple[complex, float]] = []
        for index, (walker, (place, soon)) in enumerate(
            zip(self.walkers, self.people(t + np.array([0, _STRIDE])), strict=True)
        ):
            offset = 1j * _HIPS * np.exp(1j * np.angle(soon - place)) + (soon - place) * np.sin(_CADENCE * t + index)
            discs += [(place + offset, _LEG), (place - offset, _LEG)] if walker.legs else [(place, BODY)]
        table = np.reshape(discs, (-1, 2))
        return table[:, 0], table[:, 1].real

    def least_gap(self, x: np.ndarray, times: np.ndarray) -> float:
        """From the robot in the (states, samples) `x` to the obstacles that the mission does not know."""
        robot, least = self.mission.robot, np.inf
        for obstacle in self.unmapped:
            if (there := obstacle.stands_at(times)).any():
                if robot.footprint:
                    gaps = robot.footprint.gap_to_shape(x[:3, there], obstacle.shape)
                else:
                    gaps = obstacle.shape.value(x[list(robot.model.place)][:, there], inside=False) - robot.radius
                least = min(least, gaps.min())
        return float(least)

    def touches(self, x: np.ndarray, times: np.ndarray) -> tuple[bool, bool]:
        """Whether the robot touched a walker, and whether a touch began as it moved toward them."""
        if not self.walkers:
            return False, False
        robot = self.mission.robot
        places, people = robot.model.point(x), self.people(times)
        offsets = people - places
        touching = robot.distances(x, in_plane(people.T)).T < BODY
        closing = (np.gradient(places, times) * offsets.conj()).real / np.maximum(np.abs(offsets), 1e-9)
        begins = touching[:, 1:] & ~touching[:, :-1]
        return bool(touching.any()), bool((begins & (closing[:, 1:] > _AT_FAULT)).any())


def _solid_shapes(mission: Mission) -> list[Shape]:
    """The fixed regions that the robot keeps out of throughout. A mask is only drawn."""
    lasting = invariants(mission.formula, mission.horizon)
    rules = [it for it in lasting if isinstance(it, InRegion) and not it.inside and not mission.predicates.moves(it)]
    shapes = [mission.regions[it.name].shape for it in dict.fromkeys(rules)]
    return [it for it in shapes if not isinstance(it, Mask)]


def _place(walker: Walker, times: np.ndarray) -> np.ndarray:
    along = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(walker.route)))])
    walked = along[-1] - np.abs((walker.speed * times) % (2 * along[-1]) - along[-1])
    return np.interp(walked, along, walker.route)


def _head_start(walker: Walker, rng: np.random.Generator, robot: complex) -> float:
    times = rng.uniform(0, 2 * np.abs(np.diff(walker.route)).sum() / walker.speed, _PHASES)
    return float(times[np.minimum(np.abs(_place(walker, times) - robot), _CLEAR_START).argmax()])
