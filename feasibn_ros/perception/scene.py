"""What is where. Planning, looking ahead and the stop check all ask here."""

import math
from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.geometry.raster import Raster
from feasibn_ros.geometry.shapes import Map, Shape
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.models.laser import Laser
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.blanks import Blanks, is_blank
from feasibn_ros.perception.estimate import Belief, sigmas
from feasibn_ros.perception.free_space import FreeSpace
from feasibn_ros.perception.ghosts import Ghosts
from feasibn_ros.perception.obstacle_layer import ObstacleLayer
from feasibn_ros.perception.own_parts import OwnParts, gaps_to_outline
from feasibn_ros.perception.scan import Beams, Scan, Tolerances, in_plane
from feasibn_ros.perception.scan_matcher import ScanMatcher
from feasibn_ros.perception.tracks import Track, Tracker, Walkers
from feasibn_ros.stl.formula import InRegion

SCAN_TIMEOUT = 0.7  # s after which a laser that was promised counts as lost
ON_THE_MAP = 0.08  # m from a mapped wall within which a return is that wall's, besides the noise
_HIDING_PLACE = 0.6  # m between neighbouring ranges
_ROUND_A_PERSON = 0.5  # m from a walker, within which what seems to stand is taken for their trail
_GHOST_BEAMS = 2  # of a thing that is not taken for a person while the laser is dazzled
_LEAST_TOLERANCE = 0.01  # m
_TOUCH_BEAMS = 5  # of which the median says how near a surface is
_TOUCH_SIGMAS = (2.0, 4.5)  # of a range's noise, by which that median, or any one return, must be inside the outline


class Discs(NamedTuple):
    centres: np.ndarray  # complex
    radii: np.ndarray

    def cover(self, points: np.ndarray) -> np.ndarray:
        """Whether some disc holds each complex point."""
        return (np.abs(points[:, None] - self.centres) < self.radii).any(axis=1)


class Scene:
    """It outlives a mission. Unless it `remembers`, it goes by the latest scan, and needs NumPy alone."""

    def __init__(self, robot: Robot, walls: Sequence[Map], ticks: int, remembers: bool = True) -> None:
        self.robot, self.walls = robot, walls
        self.remembers = remembers
        self.laser = robot.laser or Laser()
        noise = robot.disturbance
        self._range_error = 3 * math.hypot(self.laser.noise, noise.position_noise)
        self._bearing_error = 3 * math.sqrt(2) * noise.heading_noise + noise.heading_bias
        between_scans = (math.sqrt(2) * it for it in (noise.position_noise, noise.heading_noise))
        tolerances = Tolerances(max(self._range_error, _LEAST_TOLERANCE), *between_scans)
        self.blanks = Blanks()
        self.ghosts = Ghosts(tolerances)
        self.obstacle_layer = ObstacleLayer(tolerances, robot.inner_radius)
        self.tracker = Tracker(self._range_error, self._bearing_error)
        self.own_parts = OwnParts(robot) if self.laser.sees_itself else None
        self.scan_matcher = ScanMatcher(noise, sigmas(ticks))
        self.has_seen_anyone = False
        self.misses_a_robot = False  # whether one that was heard from has fallen silent, and may be anywhere
        self.sweep: Beams | None = None
        self.free_space = FreeSpace(robot.inner_radius)
        self.given = np.empty((len(robot.model.place), 0))  # this tick's `obstacles`
        self.robots: Discs | None = None  # round those that say where they are. No route goes round them.
        self.atlas: dict[Any, Any] = {}  # what planning has worked out about the site
        self._rasters: dict[Shape, Raster] = {}
        self._pose = np.zeros(3)  # in the frame of the latest scan, when that came

    def begin(self, walls: Sequence[Map], shapes: Collection[Shape], clock: float) -> None:
        """A new run among those `shapes`, whose clock starts when the last one's read `clock`."""
        self.walls = walls
        self.tracker.rewind(clock)
        self.sweep = self.sweep and self.sweep.rewound(clock)
        self._rasters = {shape: raster for shape, raster in self._rasters.items() if shape in shapes}

    def note_jump(self) -> None:
        """The pose has jumped, so earlier scans no longer line up with later ones."""
        self.tracker.forget_scans()
        self.ghosts.earlier.clear()
        self.free_space.forget()

    def raster(self, shape: Map) -> Raster:
        if shape not in self._rasters:
            self._rasters[shape] = Raster(shape)
        return self._rasters[shape]

    def wall_distance(self, points: np.ndarray) -> np.ndarray:
        """From complex points."""
        return kernels.field_distances([self.raster(it) for it in self.walls], in_plane(points))

    def rough_value(
        self, predicates: Predicates, literal: InRegion, x: np.ndarray, times: np.ndarray | float
    ) -> np.ndarray:
        """As `Predicates.value`, but from a map's distance field, which is good to a fraction of a cell."""
        region = predicates.regions[literal.name]
        if literal.inside or region.path is not None or not isinstance(region.shape, Map):
            return predicates.value(literal, x, times)
        raster, robot = self.raster(region.shape), predicates.robot
        if robot.footprint:
            rim = robot.footprint.placed(x[:3].reshape(3, -1), robot.footprint.rim)
            return raster.distance(rim.reshape(2, -1)).reshape(rim.shape[1:]).min(axis=1).reshape(x.shape[1:])
        points = x.take(robot.model.place, 0).reshape(2, -1)
        return raster.distance(points).reshape(x.shape[1:]) - robot.radius

    def is_blind(self, now: float) -> bool:
        """Whether a laser was promised, and has shown nothing lately."""
        return bool(self.robot.laser) and (self.sweep is None or now - self.sweep.time > SCAN_TIMEOUT)

    def is_blinded_ahead(self, x: np.ndarray) -> bool:
        return bool(self.robot.laser and self.robot.model.heading) and self.free_space.is_blinded_along(x[2])

    def walkers(self, now: float) -> tuple[list[Track], list[Track]]:
        """The tracks of people, and those of the robots that are heard from."""
        tracks = self.tracker.walkers if now - self.tracker.time < SCAN_TIMEOUT else []
        if not (tracks and self.robots):
            return tracks, []
        is_a_robot = self.robots.cover(np.array([it.position for it in tracks]))
        return list(compress(tracks, ~is_a_robot)), list(compress(tracks, is_a_robot))

    def blind_corners(self) -> np.ndarray:
        """Complex points at which a mapped wall hides space that someone could step out of, if people are about."""
        sweep = self.sweep
        if not (sweep and self.walls and (self.has_seen_anyone or self.misses_a_robot)):
            return np.empty(0, dtype=complex)
        beyond = np.maximum(sweep.neighbours(sweep.depths, 1), sweep.neighbours(sweep.depths, -1))
        edges = sweep.ends[sweep.hits & (beyond - sweep.depths > _HIDING_PLACE)]
        return edges[self.wall_distance(edges) < ON_THE_MAP + self._range_error]

    def observe(self, scan: Scan | None, given: np.ndarray, x: np.ndarray, now: float, elapsed: float) -> None:
        """`x` is the measured state."""
        self.given = given
        self.scan_matcher.fade(elapsed)
        if scan is None:
            if now - self.tracker.time >= SCAN_TIMEOUT:
                self.tracker.tracks = []
            return
        pose = np.array(self.robot.model.pose(x))
        own = self.own_parts(scan, pose) if self.own_parts else None
        walls = self.wall_distance if self.remembers and self.walls else None
        blank = is_blank(scan)
        read = self.blanks.read(scan, blank, walls)
        sweep = Beams.of(read, now, own, blank)
        if len(sweep.angles):
            self._take(sweep, pose)
        self.free_space.note_blinded(np.asarray(read.angles)[~(read.is_read if own is None else read.is_read | own)])

    def _take(self, sweep: Beams, pose: np.ndarray) -> None:
        noise = self.robot.disturbance
        if self.remembers and self.walls and (noise.position_bias or noise.heading_bias):
            self.scan_matcher.align(sweep, complex(*pose[:2]), [self.raster(it) for it in self.walls])
            pose = pose + self.scan_matcher.latest
        sweep, place = self.ghosts.removed_from(sweep), complex(*pose[:2])
        if len(sweep.angles) and sweep.min_range:
            sweep = sweep.without(self.obstacle_layer.hidden_beams(sweep))
        if not len(sweep.angles):
            return
        self.sweep, self._pose = sweep, pose
        self.free_space.add(sweep, pose)
        if not self.remembers:
            beams = np.flatnonzero(sweep.certain)
            self.obstacle_layer.update(sweep, beams, np.ones(len(beams), dtype=bool), place)
            return
        beams = sweep.solid.nonzero()[0]
        mapped = self._is_mapped(sweep)[beams]
        strangers = beams[~mapped]
        if self.ghosts.is_dazzled:
            strangers = strangers[sweep.body_beams[strangers] > _GHOST_BEAMS]
        if len(walking := self.tracker.update(sweep, strangers)):
            standing = np.ones(len(beams), dtype=bool)
            standing[beams.searchsorted(walking)] = False
            beams, mapped = beams[standing], mapped[standing]
        if self.tracker.tracks and not self.has_seen_anyone:
            self.has_seen_anyone = any(it.is_surely_someone for it in self.walkers(sweep.time)[0])
        if self.robots:
            mapped[~mapped] = self.robots.cover(sweep.ends[beams[~mapped]])
        self.obstacle_layer.update(sweep, beams, mapped, place)

    def _is_mapped(self, sweep: Beams) -> np.ndarray:
        """Whether each beam ends on a wall of the map."""
        if not self.walls:
            return np.zeros(len(sweep.ends), dtype=bool)
        tolerance = ON_THE_MAP + self._range_error + self.robot.disturbance.position_bias
        return self.wall_distance(sweep.ends) < tolerance + self._bearing_error / 2 * sweep.depths

    def is_touched(self, x: np.ndarray) -> bool:
        """Whether something is inside the outline by more than the noise explains. `x` is the (states,) state."""
        robot, sweep = self.robot, self.sweep
        if not sweep or len(robot.model.place) != 2:
            return True  # Points that the user gives have no noise.
        if (gaps_to_outline(robot, x[:3], self.given[0] + 1j * self.given[1]) < 0).any():
            return True
        gaps = gaps_to_outline(robot, self._pose, sweep.ends)
        smoothed = np.median([np.roll(gaps, it - _TOUCH_BEAMS // 2) for it in range(_TOUCH_BEAMS)], axis=0)
        is_inside = np.array([smoothed.min(), gaps.min()]) < -self.laser.noise * np.array(_TOUCH_SIGMAS)
        return bool(is_inside.any())

    def corrected(self, belief: Belief) -> Belief:
        """The robot as the laser places it on the map. What is only drawn may be where the localiser says after all."""
        east, north, turn = correction = self.scan_matcher.correction.tolist()
        if not (east or north or turn):
            return belief
        model, x = self.robot.model, belief.x.copy()
        for state, shift in zip((*model.place, *[2] * bool(model.heading)), correction, strict=False):
            x[state, 0] += shift
        return belief._replace(x=x, position_bias=belief.position_bias + math.hypot(east, north))

    def points(self, center: np.ndarray | None = None, reach: float = math.inf) -> np.ndarray:
        """(dimension, n): all that stands still and was sensed, within `reach` of the `center` on each axis."""
        seen: list[np.ndarray] = []
        if (sweep := self.sweep) and self.remembers:
            seen = [self.obstacle_layer.points, sweep.ends[sweep.too_near]]
        elif sweep:
            seen = [self.obstacle_layer.easily_missed(sweep), sweep.ends[sweep.certain]]
        return kernels.points_in_box(self.given, seen, np.zeros(len(self.given)) if center is None else center, reach)

    def obstacles(self) -> np.ndarray:
        """(dimension, n): of those, what a route must go round and the map does not show."""
        given, seen = self.given, self.obstacle_layer.unmapped if self.remembers else np.empty(0)
        if self.robots and len(seen):
            seen = seen[~self.robots.cover(seen)]
        if len(seen) and (people := [it for it in self.tracker.tracks if it.walks]):
            seen = seen[~Discs(Walkers.of(people).positions, np.array(_ROUND_A_PERSON)).cover(seen)]
        if given.size and self.walls:
            given = given[:, self.wall_distance(given[0] + 1j * given[1]) > ON_THE_MAP + self._range_error]
        return np.concatenate([given, in_plane(seen)], axis=1) if len(seen) else given
