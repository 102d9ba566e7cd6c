"""Fits legs to a robot's true outline. They are planned for a disc as wide as the robot, which a long one is not.

Wherever the outline cannot follow a leg, or cannot turn onto it, a pose path takes the place of that stretch.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from feasibn_ros.geometry.footprint import Footprint
from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.planning import hybrid_astar, paths
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.itinerary import Itinerary, Visit
from feasibn_ros.planning.legs import Leg
from feasibn_ros.planning.pose_path import Pace, PosePath
from feasibn_ros.planning.speeds import zone_limits
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import InRegion, conjuncts

_RIM_SPACING = 0.04  # m
_GRID = 0.025  # m between the samples of the room round a search
_BORDER = 1.5  # m round a stretch, within which the search stays, besides the robot's radius
_RUN_UP = 2.0  # of the robot's radius, before a stretch that does not fit
_SETTLING = 1.5  # m after one, by which the leg may be rejoined even if it stays narrow
_RUN_OUT = 4.0  # m after it, within which the leg is rejoined
_LONGEST = 25.0  # m of a leg that one search covers
_LEEWAY = 0.04  # m of its margin from scan points that a leg may lack, which the local planner makes up
_SPARE = 0.01  # m beyond its margins that the local planner needs
_WAY_OUT = 3.0  # of the robot's radius: the stretch that is searched for a robot that has got stuck
_ON_THE_LEG = (0.08, 0.2)  # m and rad
_BESIDE_THE_LEG = 0.2  # m, where there is room to turn
_TURNING_ROOM = 0.03  # m
_AT_THE_WAYPOINT = (0.08, 0.4)  # m, or this share of the waypoint's depth
_UNDER_WAY = 0.35  # m/s, above which the robot curves onto a leg, and does not turn on the spot
_SHARP = 1.5  # rad; unless the turn is sharper than this
_PULLING_AWAY = 15.0  # m of driving that it may take to gain a metre of room to turn in
_TURN_SAMPLES = 24
_POINTS_AT_ONCE = 8000
_ALL_ROUND = 6.1  # rad of view
_TAIL_SAMPLES = 200  # of the legs driven before


class Impasse(NamedTuple):
    place: np.ndarray
    is_at_the_start: bool
    is_certain: bool  # whether the search tried every pose that it could reach


class Outline:
    """On one leg, under what that leg keeps."""

    def __init__(self, costmap: Costmap, footprint: Footprint, visit: Visit) -> None:
        self.costmap, self.footprint = costmap, footprint
        self.rim = footprint.rim_points(_RIM_SPACING)
        self.kept = tuple(it.formula for it in visit.kept if it.formula not in visit.leg.trespasses)
        parts = [part for formula in self.kept for part in conjuncts(formula)]
        self.obstacles = tuple(it for it in parts if isinstance(it, InRegion) and not it.inside)

    def point_room(self, points: np.ndarray, leeway: float = 0.0) -> np.ndarray:
        """From (2, n) points to the margins of the obstacles."""
        costmap = self.costmap
        rooms = [costmap.values(it, points) - costmap.margin(it) for it in self.obstacles]
        return np.minimum.reduce([*rooms, costmap.sensed_room(points) + leeway]) + costmap.mission.robot.radius

    def room(self, poses: np.ndarray, leeway: float = 0.0) -> np.ndarray:
        """Where there is ample, only a lower bound."""
        found = self.point_room(poses[:2], leeway) - self.footprint.radius
        if len(near := np.flatnonzero(found < hybrid_astar.TIGHT + _LEEWAY)):
            rims = self.footprint.placed(poses[:, near], self.rim)
            found[near] = self.point_room(rims.reshape(2, -1), leeway).reshape(len(near), -1).min(axis=1)
        return found


class _Rejoining:
    """The search's problem: to get onto a leg from its point `clear` on, or else to its end."""

    def __init__(
        self, outline: Outline, visit: Visit, first: int, clear: int, rooms: np.ndarray, driven: np.ndarray
    ) -> None:
        """The leg has those `rooms`. `driven` are complex points that the robot will have passed by then."""
        leg, along = visit.leg, paths.distances(visit.leg.points)
        self.outline, self.driven = outline, driven
        farthest = along[min(clear, len(along) - 1)] + _RUN_OUT
        if first == 0:  # It may have to back out of a whole aisle before it can turn round.
            may_turn = outline.point_room(leg.points) > outline.footprint.radius + _TURNING_ROOM
            farthest = max(farthest, along[may_turn].min(initial=along[-1]) + _BORDER)
        self.is_cut_short = bool(min(farthest, along[-1]) > along[first] + _LONGEST)
        end = int(np.searchsorted(along, min(farthest, along[first] + _LONGEST)))
        self.indices = np.arange(first, min(end + 1, len(along)))
        self.points = (leg.points[0] + 1j * leg.points[1])[self.indices]
        self.headings = leg.headings[self.indices]
        # An estimate that leaves out the price of a narrow place would have all the open space tried first.
        spacing, footprint = along[1], outline.footprint
        widths = outline.point_room(leg.points[:, self.indices]) - footprint.half_width
        passing = ndimage.minimum_filter1d(widths, 1 + int(2 * footprint.radius / spacing))
        self.prices = hybrid_astar.price(np.maximum(passing, 0.0))
        self.left = spacing * np.cumsum(self.prices[::-1])[::-1]
        self.needed = np.minimum(rooms[self.indices] - _LEEWAY, hybrid_astar.TIGHT)  # m of room, to rejoin it
        self.is_clear = self.indices >= max(clear, first + 1)
        self.waypoint, self.end = complex(*leg.points[:, -1]), len(along) - 1
        self.at_the_waypoint = max(_AT_THE_WAYPOINT[0], _AT_THE_WAYPOINT[1] * visit.waypoint.value)
        border = _BORDER + outline.footprint.radius
        self.low = leg.points[:, self.indices].min(axis=1) - border
        self.shape = ((leg.points[:, self.indices].max(axis=1) + border - self.low) / _GRID).astype(int)

    def survey(self) -> Work[None]:
        outline, costmap = self.outline, self.outline.costmap
        places = self.low[:, None] + _GRID * np.indices(self.shape).reshape(2, -1)
        rooms, fences = [], []
        others = tuple(it for formula in outline.kept for it in conjuncts(formula) if it not in outline.obstacles)
        for some in np.array_split(places, 1 + places.shape[1] // _POINTS_AT_ONCE, axis=1):
            yield 2 * costmap.cost(some.shape[1], outline.kept)
            rooms.append(outline.point_room(some))
            fences.append(costmap.clearance(others, some, sensing=False).drawn)
        self._rooms, self._fences = (np.minimum(np.concatenate(it), 10.0).reshape(self.shape) for it in (rooms, fences))

    def _looked_up(self, grid: np.ndarray, points: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(grid, (points - self.low[:, None]) / _GRID, order=1, cval=-1.0)

    def room(self, poses: np.ndarray) -> np.ndarray:
        rims = self.outline.footprint.placed(poses, self.outline.rim)
        rooms = self._looked_up(self._rooms, rims.reshape(2, -1)).reshape(rims.shape[1:]).min(axis=1)
        return np.minimum(rooms, self._looked_up(self._fences, poses[:2]))

    def is_unseen_behind(self, poses: np.ndarray) -> np.ndarray:
        scene, footprint = self.outline.costmap.scene, self.outline.footprint
        if scene.laser.field_of_view > _ALL_ROUND:
            return np.zeros(poses.shape[1], dtype=bool)
        tails = poses[0] + 1j * poses[1] - footprint.length(np.array(False)) * np.exp(1j * poses[2])
        from_driven = np.abs(tails[:, None] - self.driven).min(axis=1, initial=np.inf)
        return (scene.free_space.depth(tails) < 0) & (from_driven > footprint.inner_radius / 2)

    def to_go(self, poses: np.ndarray, rooms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        apart = np.abs((poses[0] + 1j * poses[1])[:, None] - self.points)
        nearest = apart.argmin(axis=1)
        askew = np.abs(np.angle(np.exp(1j * (poses[2] - self.headings[nearest]))))
        aside = apart.min(axis=1) + askew * self.outline.footprint.radius
        lacking = np.maximum(self.outline.footprint.radius - self._looked_up(self._rooms, poses[:2]), 0.0)
        to_turning_room = _PULLING_AWAY * lacking * np.minimum(askew / _SHARP, 1.0) ** 2
        return self.left[nearest] + aside * self.prices[nearest] + to_turning_room, self.rejoins_at(poses, rooms) >= 0

    def rejoins_at(self, poses: np.ndarray, rooms: np.ndarray) -> np.ndarray:
        """The leg's point from which the local planner can go on, or -1."""
        places = poses[0] + 1j * poses[1]
        apart = np.abs(places[:, None] - self.points)
        nearest, distance = apart.argmin(axis=1), apart.min(axis=1)
        askew = np.abs(np.angle(np.exp(1j * (poses[2] - self.headings[nearest]))))
        is_on = (distance < _ON_THE_LEG[0]) & (askew < _ON_THE_LEG[1]) & (rooms > self.needed[nearest])
        may_turn = self._looked_up(self._rooms, poses[:2]) > self.outline.footprint.radius + _TURNING_ROOM
        joins = self.is_clear[nearest] & (is_on | (may_turn & (distance < _BESIDE_THE_LEG)))
        found = np.where(joins, self.indices[nearest], -1)
        return np.where(np.abs(places - self.waypoint) < self.at_the_waypoint, self.end, found)


def fitted(
    costmap: Costmap, footprint: Footprint, itinerary: Itinerary, stalled: int | None
) -> Work[tuple[Itinerary, Impasse | None]]:
    """With the first place, if any, past which no way was found. From there on the legs are as they were.

    A robot that has `stalled` in some gear begins with a manoeuvre, whatever the leg is like.
    """
    if stalled is not None:
        # The stop check also goes by the returns from mapped walls, so it may have less room than the map shows.
        costmap = costmap.with_points(costmap.scene.points())
    x, visits = costmap.mission.middle, list(itinerary.visits)
    pose, speed, driven = x[:3], x[3], np.empty(0, dtype=complex)
    for index, visit in enumerate(visits):
        if not (visit.leg.duration and visit.leg.is_routed):
            continue
        # A leg that waits for what was sensed to go is driven once it has.
        outline = Outline(costmap if visit.leg.blocked_at is None else costmap.as_drawn(), footprint, visit)
        leg, impasse = yield from _fitted_leg(outline, visit, pose, speed, driven, stalled)
        visits[index] = replace(visit, leg=leg)
        if impasse:
            return replace(itinerary, visits=tuple(visits)), impasse
        pose, speed, stalled = np.append(leg.points[:, -1], leg.bearing(at_end=True)), 0.0, None
        driven = np.append(driven, leg.points[0] + 1j * leg.points[1])[-_TAIL_SAMPLES:]
    return replace(itinerary, visits=tuple(visits)), None


def _fitted_leg(
    outline: Outline, visit: Visit, pose: np.ndarray, speed: float, driven: np.ndarray, stalled: int | None
) -> Work[tuple[Leg, Impasse | None]]:
    costmap, leg = outline.costmap, visit.leg
    along, poses = paths.distances(leg.points), np.vstack([leg.points, leg.headings])
    yield costmap.cost(len(along) * 10, outline.kept)
    turn = wrapped(leg.headings[0] - pose[2])
    turning = pose[:, None] + np.outer([0, 0, turn], np.linspace(0, 1, _TURN_SAMPLES))
    start_room, *turn_rooms = outline.room(turning)
    if start_room < _SPARE - costmap.margins.seen:  # It seems to touch already, so no search could tell the ways apart.
        return leg, None
    rooms = outline.room(poses, _LEEWAY)
    tight = rooms < _SPARE
    tight |= (stalled is not None) & (along < _WAY_OUT * outline.footprint.radius)
    tight[0] |= min(turn_rooms) < min(start_room - _SPARE, 0.0)
    stopping = speed * abs(speed) / (2 * costmap.envelope.weakest[1])
    if speed > _UNDER_WAY and abs(turn) < _SHARP:
        tight[along < stopping + _RUN_UP * outline.footprint.radius] = False
    at_rest = pose + stopping * np.array([np.cos(pose[2]), np.sin(pose[2]), 0.0])

    done = 0
    while tight[done:].any():
        worst = done + int(tight[done:].argmax())
        first = max(_before(along, worst, outline.footprint), done)
        clear = _end_of_stretch(along, tight, rooms, worst)
        start = at_rest if first == 0 else poses[:, first]
        start = leg.manoeuvres[-1].poses[:, -1] if leg.manoeuvres and first == done else start
        passed = np.append(driven, leg.points[0, :first] + 1j * leg.points[1, :first])[-_TAIL_SAMPLES:]
        problem = _Rejoining(outline, visit, first, clear, rooms, passed)
        yield from problem.survey()
        points = leg.points[:, problem.indices]
        ahead = np.array([np.cos(problem.headings), np.sin(problem.headings)])
        pace = Pace.of(costmap.scene.robot, zone_limits(costmap, outline.kept, points, ahead).min())
        found = yield from hybrid_astar.search(problem, start, pace, stalled if first == 0 else None)
        if found.poses is None or found.gears is None:
            is_certain = found.is_exhausted and not problem.is_cut_short
            return leg, Impasse(leg.points[:, (worst + clear - 1) // 2], worst == 0, is_certain)
        done = int(problem.rejoins_at(found.poses[:, -1:], np.array([np.inf]))[0])
        leg = leg.with_manoeuvre(PosePath(found.poses, found.gears, pace, first, done))
        tight[: done + 1] = False
    return leg, None


def _end_of_stretch(along: np.ndarray, tight: np.ndarray, rooms: np.ndarray, worst: int) -> int:
    """The first point after `worst` at which the local planner has room again, or has had some way to settle."""
    last_tight = np.maximum.accumulate(np.where(tight, along, -np.inf))
    is_clear = ~tight & ((rooms > hybrid_astar.TIGHT + _LEEWAY) | (along > last_tight + _SETTLING))
    return worst + int(np.append(is_clear[worst:], True).argmax())


def _before(along: np.ndarray, index: int, footprint: Footprint) -> int:
    return int(np.searchsorted(along, along[index] - _RUN_UP * footprint.radius))
