"""Constraints from the laser: what stands there, who walks there, and what it does not see."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import Array
from feasibn_ros.geometry.tree import PointTree
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception import tracks
from feasibn_ros.perception.free_space import FreeSpace
from feasibn_ros.safety.constraint import STEEPEST, Constraint
from feasibn_ros.safety.tube import Tube

BETWEEN_POINTS = 0.01  # m that a surface may stand nearer than the points kept of it, besides the range's noise
FAR = 1.0  # m; beyond this gap, how far a point is does not matter
STANDING = 0.03  # m/s
_WANDER = 0.15  # m/s at which a walker may depart from a straight, steady walk
_WANDER_SHARE = 0.15  # of their own speed, more
_WALKER_MARGIN = 0.05  # m, for where a track is now
_HURRYING = 2.0  # m/s; someone at half of it may turn round at once, and someone at all of it keeps going
_TURNABOUT_SHARES = np.array([[0.5], [1.0]])
_TURNABOUT_UNSEEN = 0.15  # s for which a track goes on as before
_TURNABOUT_MARGIN = 0.1  # m
_CLOSING = 0.05  # m/s toward someone who has just turned, that is as good as rest
_CLOSING_COSINE = 0.1  # the same, as a share of a walking pace
ABEAM = -0.25  # the cosine of the widest bearing at which the robot counts as moving toward someone
_FLANK = 0.6  # of the half width, at which the space ahead is probed on either side


def velocity_of(robot: Robot, x: np.ndarray) -> np.ndarray:
    """Complex, for (states, motions, samples)."""
    if robot.model.heading:
        return x[3] * np.exp(1j * x[2])
    if robot.model.order > 1:
        vx, vy = robot.model.chain(x.reshape(len(x), -1), robot.model.place)[0][1][:2]
        return (vx + 1j * vy).reshape(x.shape[1:])
    first, second = robot.model.place[:2]
    steps = np.diff(x[first] + 1j * x[second])
    return np.concatenate([steps, steps[..., -1:]], axis=-1) / robot.dt


def wander(speed: Array, seconds: Array) -> Array:
    """Metres by which a walker may be off a straight, steady walk, so long after they were seen."""
    return (_WANDER + _WANDER_SHARE * speed) * seconds + _WALKER_MARGIN


class Points(Constraint):
    """What was sensed, and stands still."""

    drawn = False
    solid = True

    def __init__(
        self, robot: Robot, points: np.ndarray, noise: float, is_touched: Callable[[np.ndarray], bool] | None = None
    ) -> None:
        """`is_touched` says of a state whether a point inside its outline is really there, and is not just noise."""
        self.robot, self.points, self.is_touched = robot, points, is_touched
        self.margin = BETWEEN_POINTS + noise
        self._tree = PointTree(points)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def describe(self, x: np.ndarray) -> str:
        model = self.robot.model
        nearest = self.points[:, self.robot.distances(x[:, None], self.points[:, None]).argmin()]
        if self.gaps(x[:, None], np.zeros(1))[0] > -self.margin:
            return f"an obstacle at ({', '.join(f'{it:.2f}' for it in nearest)})"
        bearing = np.angle((complex(*nearest[:2]) - model.point(x)) * np.exp(-1j * model.yaw(x)))
        return (
            f"a return inside the outline, at a bearing of {np.degrees(bearing):.0f}° "
            "(if it is a part of the robot, set robot.laser.sees_itself)"
        )

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self._last is None or self._last[0] is not x:
            gaps = self.robot.nearest_distances(x.reshape(len(x), -1), self._tree, FAR)
            self._last = x, gaps.reshape(x.shape[1:]) - self.margin
        return self._last[1]

    def is_beyond(self, reach: float, x: np.ndarray) -> bool:
        """Beyond FAR its gap is flat, and has no row either."""
        return self.robot.nearest_distances(x, self._tree, FAR)[0] >= min(STEEPEST * reach + self.margin, FAR)

    def leaves(self, tube: Tube) -> np.ndarray:
        """Each point counts by itself, since noise may put the nearest one well in front of its surface."""
        robot, x = self.robot, tube.x
        if not self.is_touched or self.is_touched(x[:, 0, 0]):
            return super().leaves(tube)
        reach = robot.radius + self.margin + (tube.error + np.cumsum(tube.stride, axis=1)).max()
        points = self.points[:, np.hypot(*(self.points - x[:2, :1, 0])) < reach]
        gaps = robot.distances(x.reshape(len(x), -1), points[:, None]).reshape(*x.shape[1:], -1)
        allowed = np.minimum(gaps[-1].min(axis=0), (self.margin + tube.error)[..., None])
        return (gaps >= allowed - 1e-9).all(axis=(1, 2))


class StoppingRule(NamedTuple):
    """What the stop check asks near people, as discs, in a form that a local planner can afford at every step."""

    positions: np.ndarray
    velocities: np.ndarray  # until the robot begins to stop
    courses: np.ndarray  # the velocities from then on
    radii: np.ndarray  # to the robot's centre
    growths: np.ndarray  # m/s of those, from then on
    cosines: np.ndarray  # of the widest bearing at which the robot counts as moving toward each
    deceleration: float
    reaction: float = 0.05  # s, beyond the delay
    standing: float = STANDING


class People(Constraint):
    """What walks. No robot can keep clear of everyone, so the gap counts only while it moves toward them."""

    drawn = False
    noun = "a person"

    def __init__(
        self,
        robot: Robot,
        walkers: Sequence[tracks.Track],
        time: float,
        confirmed: bool = True,
        radius: float = tracks.RADIUS,
    ) -> None:
        """They are `confirmed` once any track has been seen to walk for long enough to be no artefact."""
        self.robot, self.walkers, self.time, self.confirmed, self.radius = robot, walkers, time, confirmed, radius
        self.expected = tracks.Walkers.of(walkers)
        self.positions, self.velocities = self.expected
        self.doubts = np.sqrt([it.velocity_variance for it in walkers])  # m/s

    def describe(self, x: np.ndarray) -> str:
        nearest = self.positions[np.abs(self.positions - complex(x[0], x[1])).argmin()]
        return f"{self.noun} at ({nearest.real:.2f}, {nearest.imag:.2f})"

    def distance(self, x: np.ndarray) -> float:
        """From the centre of a robot in the (states, 1) state `x` to the nearest."""
        return float(np.abs(self.positions - complex(x[0, 0], x[1, 0])).min())

    def encounters(
        self, x: np.ndarray, times: np.ndarray, walkers: tracks.Walkers | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(..., people): the gap to where each is expected, and the speed at which the robot makes for them."""
        robot, shape = self.robot, (*x.shape[1:], -1)
        outline = robot.footprint.polygon.edges if robot.footprint else None
        velocities, seconds = velocity_of(robot, x).ravel(), times - self.time + np.zeros(x.shape[1:])
        gaps, closing = kernels.encounters(
            walkers or self.expected, x.reshape(len(x), -1), velocities, seconds, outline, robot.radius
        )
        return gaps.reshape(shape) - self.radius, closing.reshape(shape)

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        gaps, closing = self.encounters(x, times)
        speed = np.abs(velocity_of(self.robot, x))[..., None]
        toward = (speed > STANDING) & (closing > ABEAM * speed)
        doubt = wander(np.abs(self.velocities), (times - self.time)[..., None])
        return np.where(toward, gaps - doubt, np.inf).min(axis=-1)

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        gaps = self.gaps(tube.x, tube.times)
        least = np.minimum(gaps, self._gaps_if_they_turn(tube))
        return gaps, least - tube.error[:, :1]  # The walker's doubt outgrows the robot's own.

    def stopping_rule(self, time: float, deceleration: float) -> StoppingRule:
        """From `time` on, with two discs for each: one if they walk on, and one if they turn round."""
        age, contact, count = time - self.time, self.robot.half_width + self.radius, len(self.positions)
        speeds, (turned_at, turned) = np.abs(self.velocities), (it[-count:] for it in self._turned)
        return StoppingRule(
            positions=np.concatenate([self.positions + age * self.velocities, turned_at + age * turned]),
            velocities=np.concatenate([self.velocities, self.velocities]),
            courses=np.concatenate([self.velocities, turned]),
            radii=contact + np.concatenate([wander(speeds, age), np.full(count, _TURNABOUT_MARGIN)]),
            growths=np.concatenate([_WANDER + _WANDER_SHARE * speeds, np.zeros(count)]),
            cosines=np.repeat([ABEAM, _CLOSING_COSINE], count),
            deceleration=deceleration,
        )

    def _gaps_if_they_turn(self, tube: Tube) -> np.ndarray:
        """So that the robot neither follows nor passes behind anyone more closely than it could stop in."""
        gaps, closing = self.encounters(tube.x, tube.times, self._turned)
        return np.where(closing > _CLOSING, gaps - _TURNABOUT_MARGIN, np.inf).min(axis=-1)

    @cached_property
    def _turned(self) -> tracks.Walkers:
        strides = np.array([it.stride for it in self.walkers])
        speeds = np.abs(strides)
        most = 2 * np.maximum(np.minimum(speeds, _HURRYING - speeds), 0.0)
        lost = _TURNABOUT_SHARES * (most * strides / (speeds + 1e-12))
        return tracks.Walkers((self.positions - lost * _TURNABOUT_UNSEEN).ravel(), (strides - lost).ravel())


class Robots(People):
    """Those that are heard from. The stop check trusts them no more than people, but they need no wide berth."""

    noun = "another robot"


class Unseen(Constraint):
    """Space that is not known to be free. The robot must be able to stop short of it."""

    name = "space that the laser does not see"
    drawn = False
    solid = True

    def __init__(self, robot: Robot, free_space: FreeSpace) -> None:
        self.robot, self.free_space = robot, free_space

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        robot, velocities = self.robot, velocity_of(self.robot, x)
        noses = robot.footprint.length(x[3] > 0) if robot.footprint else robot.radius
        # Close beside the robot even a good laser is blind, so the flanks count only beyond that.
        moving, probes = kernels.leading_edges(
            x[0] + 1j * x[1], velocities, noses, _FLANK * robot.half_width, robot.radius, STANDING
        )
        gaps = np.full(moving.shape, np.inf)
        gaps[moving] = self.free_space.depth(probes.ravel()).reshape(probes.shape).min(axis=0)
        return gaps

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        gaps = self.gaps(tube.x, tube.times)
        return gaps, gaps

    def is_beyond(self, reach: float, x: np.ndarray) -> bool:
        return True  # It has no row.
