"""Constraints from the laser: what stands there, who walks there, and what it does not see."""

import cmath
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from feasibn_ros.arrays import Array
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception import tracks
from feasibn_ros.perception.free_space import FreeSpace
from feasibn_ros.perception.scan import in_plane
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.tube import Tube

BETWEEN_POINTS = 0.01  # m that a surface may stand nearer than the points kept of it, besides the range's noise
FAR = 1.0  # m; beyond this gap, how far a point is does not matter
_STANDING = 0.03  # m/s
_WANDER = 0.15  # m/s at which a walker may depart from a straight, steady walk
_WANDER_SHARE = 0.15  # of their own speed, more
_WALKER_MARGIN = 0.05  # m, for where a track is now
_HURRYING = 2.0  # m/s; someone at half of it may turn round at once, and someone at all of it keeps going
_TURNABOUT_SHARES = (0.5, 1.0)
_TURNABOUT_UNSEEN = 0.15  # s for which a track goes on as before
_TURNABOUT_MARGIN = 0.1  # m
_CLOSING = 0.05  # m/s toward someone who has just turned, that is as good as rest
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
            self._last = x, self._exact_gaps(x.reshape(len(x), -1)).reshape(x.shape[1:]) - self.margin
        return self._last[1]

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

    def _exact_gaps(self, x: np.ndarray) -> np.ndarray:
        robot, places = self.robot, x.take(self.robot.model.place, 0)
        reach = robot.radius + FAR
        low, high = places.min(axis=1, keepdims=True) - reach, places.max(axis=1, keepdims=True) + reach
        points = self.points[:, ((self.points > low) & (self.points < high)).all(axis=0)]
        squares = sum((axis[:, None] - others) ** 2 for axis, others in zip(places, points, strict=True))
        nearest = np.sqrt(np.min(squares, axis=1, initial=reach**2))
        if not (robot.footprint and points.size):
            return nearest - robot.radius
        # No point that is farther from the centre than this can be nearer to the outline than the nearest one is.
        pose, point = np.nonzero(squares <= (nearest[:, None] + robot.radius - robot.footprint.inner_radius) ** 2)
        gaps = np.full(len(nearest), FAR)
        np.minimum.at(gaps, pose, robot.footprint.gap_to_points(x[:3, pose], points[:, point, None])[:, 0])
        return gaps

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.points.T, balanced_tree=False, compact_nodes=False)

    def rough_gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A footprint is held against the nearest point to each of a few anchors inside it."""
        robot, flat = self.robot, x.reshape(len(x), -1)
        reach = robot.radius + FAR
        gaps = self._tree.query(flat.take(self.robot.model.place, 0).T, distance_upper_bound=reach)[0] - robot.radius
        if robot.footprint and len(near := np.flatnonzero(gaps < robot.radius)):
            anchors = robot.footprint.placed(flat[:3, near], robot.footprint.anchors)
            nearest = self._tree.query(np.moveaxis(anchors, 0, -1))[1]
            gaps[near] = robot.footprint.gap_to_points(flat[:3, near], self.points[:, nearest]).min(axis=1)
        return np.minimum(gaps, FAR).reshape(x.shape[1:]) - self.margin


class People(Constraint):
    """What walks. No robot can keep clear of everyone, so the gap counts only while it moves toward them."""

    drawn = False

    def __init__(self, robot: Robot, walkers: Sequence[tracks.Track], time: float, confirmed: bool = True) -> None:
        """They are `confirmed` once any track has been seen to walk for long enough to be no artefact."""
        self.robot, self.walkers, self.time, self.confirmed = robot, walkers, time, confirmed
        self.positions = np.array([it.position for it in walkers])
        self.velocities = np.array([it.velocity for it in walkers])
        self.doubts = np.sqrt([it.velocity_variance for it in walkers])  # m/s

    def describe(self, x: np.ndarray) -> str:
        nearest = self.positions[np.abs(self.positions - complex(x[0], x[1])).argmin()]
        return f"a person at ({nearest.real:.2f}, {nearest.imag:.2f})"

    def distance(self, x: np.ndarray) -> float:
        """From the centre of a robot in the (states, 1) state `x` to the nearest."""
        return float(np.abs(self.positions - complex(x[0, 0], x[1, 0])).min())

    def encounters(self, x: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., people): the gap to where each is expected, and the speed at which the robot makes for them."""
        robot = self.robot
        expected = self.positions + self.velocities * (times - self.time)[..., None]
        offsets = expected - (x[0] + 1j * x[1])[..., None]
        distances = np.abs(offsets) + 1e-9
        gaps = distances - robot.radius
        if robot.footprint:
            others = in_plane(np.broadcast_to(expected, offsets.shape).reshape(-1, len(self.positions)))
            gaps = robot.footprint.gap_to_points(x[:3].reshape(3, -1), others).reshape(offsets.shape)
        return gaps - tracks.RADIUS, (velocity_of(self.robot, x)[..., None] * offsets.conj()).real / distances

    def passing_gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(..., steps, people): the least gap between each sample and the next. A fast walker passes within one."""
        offsets = self.positions + self.velocities * (times - self.time)[..., None] - (x[0] + 1j * x[1])[..., None]
        first, change = offsets[..., :-1, :], np.diff(offsets, axis=-2)
        share = np.clip(-(first * change.conj()).real / (np.abs(change) ** 2 + 1e-12), 0.0, 1.0)
        return np.abs(first + share * change) - self.robot.radius - tracks.RADIUS

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        gaps, closing = self.encounters(x, times)
        speed = np.abs(velocity_of(self.robot, x))[..., None]
        toward = (speed > _STANDING) & (closing > ABEAM * speed)
        doubt = wander(np.abs(self.velocities), (times - self.time)[..., None])
        return np.where(toward, gaps - doubt, np.inf).min(axis=-1)

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        gaps = self.gaps(tube.x, tube.times)
        least = np.minimum(gaps, self._gaps_if_they_turn(tube))
        return gaps, least - tube.error[:, :1]  # The walker's doubt outgrows the robot's own.

    def _gaps_if_they_turn(self, tube: Tube) -> np.ndarray:
        """So that the robot neither follows nor passes behind anyone more closely than it could stop in."""
        gaps, closing = self._turned.encounters(tube.x, tube.times)
        return np.where(closing > _CLOSING, gaps - _TURNABOUT_MARGIN, np.inf).min(axis=-1)

    @cached_property
    def _turned(self) -> "People":
        def turned(walker: tracks.Track, share: float) -> tracks.Track:
            speed = abs(walker.stride)
            most = 2 * max(min(speed, _HURRYING - speed), 0.0)
            lost = cmath.rect(share * most, cmath.phase(walker.stride))
            return tracks.Track(walker.position - lost * _TURNABOUT_UNSEEN, walker.stride - lost)

        return People(self.robot, [turned(*it) for it in product(self.walkers, _TURNABOUT_SHARES)], self.time)


class Unseen(Constraint):
    """Space that is not known to be free. The robot must be able to stop short of it."""

    name = "space that the laser does not see"
    drawn = False
    solid = True

    def __init__(self, robot: Robot, free_space: FreeSpace) -> None:
        self.robot, self.free_space = robot, free_space

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        robot, places = self.robot, x[0] + 1j * x[1]
        velocity = velocity_of(self.robot, x)
        moving = np.abs(velocity) > _STANDING
        # Close beside the robot even a good laser is blind, so the flanks count only beyond that.
        flank = _FLANK * robot.half_width * (np.abs(places - places[..., :1])[moving] > robot.radius)
        ahead = velocity[moving] / np.abs(velocity[moving])
        nose = robot.footprint.length(x[3][moving] > 0) if robot.footprint else robot.radius
        probes = places[moving] + ahead * (nose + 1j * flank * np.array([[0], [1], [-1]]))
        gaps = np.full(places.shape, np.inf)
        gaps[moving] = self.free_space.depth(probes).min(axis=0)
        return gaps

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        gaps = self.gaps(tube.x, tube.times)
        return gaps, gaps

    def rows(self, robot: Robot, x: np.ndarray, time: float) -> Rows | None:
        return None
