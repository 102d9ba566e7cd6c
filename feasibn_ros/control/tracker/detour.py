"""Bends the route round unmapped obstacles. Their barriers keep the robot safe; this keeps it from getting stuck."""

from dataclasses import replace

import numpy as np

from feasibn_ros.control.tracker.unmapped import standoff
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timed_plan import HOLD, Route, TimedPlan

_LANES = 30  # sideways offsets tried on each side
_FINE = 1.5 / _LANES  # of the width, that the second search looks to each side of the first's result
_TIGHT = 0.25  # of the standoff; with less room than that, there is a second search
_STEEPEST = 3.0  # sideways, for each step along the route
_LINE_SAMPLES = 8  # from the robot to the route
_SHORTEST_LEASH = 0.4  # of the standoff

# The costs of a station.
_BLOCKED = 1e6
_MISSED_STOP = 1e3
_CROWDING = 4.0
_SWERVING = 0.5
_STRAYING = 0.1


class Detour:
    """Shifts the planned route sideways, by dynamic programming over stations ahead and lanes beside it."""

    def __init__(self, mission: Mission, plan: TimedPlan) -> None:
        self.mission, self.plan, scales = mission, plan, plan.scales
        self.planned = plan.route.motion[0]
        self.times = np.arange(self.planned.shape[1]) * mission.dt
        self.distances = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(self.planned), axis=0) + 1e-9)])
        self.standoff = standoff(mission.robot, scales)
        self.braking = scales.multipliers[0] ** 2 * scales.linear_range / 2
        self.comfort = max(0.5 * self.standoff, scales.speed**2 / (3 * self.braking))
        self.width = 4 * (self.standoff + self.comfort) + 0.5
        self.lookahead = scales.reach + 2 * self.width
        self.lanes = np.linspace(-self.width, self.width, 2 * _LANES + 1)
        self.stops = sorted(task.due for task in plan.tasks if not task.safety)
        self.offsets = np.zeros(len(self.times))  # to the left of each sample
        self.route = plan.route

    def update(self, route_time: float, robot: np.ndarray, points: np.ndarray) -> float:
        """Re-route if `points` are in the way. Returns the share of its speed at which the route may go on."""
        here = float(np.interp(route_time, self.times, self.distances))
        stop = next((due for due in self.stops if due > route_time + 1e-6), self.times[-1])
        room = float(np.interp(stop, self.times, self.distances) - here)
        spacing = 2 * self.width / _LANES
        if not points.size or room < spacing:
            return 1.0
        stations = here + np.linspace(0, min(room, self.lookahead), 2 + int(min(room, self.lookahead) / spacing))
        points = np.unique(np.round(points / (0.1 * self.standoff)), axis=1) * (0.1 * self.standoff)
        if self._clearance(self._at(self.route.motion[0], stations), points)[1:].min() < 0.6 * self.comfort:
            self._bend(stations, points, ends_at_stop=room <= self.lookahead)
        return min(self._pace_to_stop(route_time, stations, points), self._pace_to_lead(stations, robot, points))

    def _pace_to_stop(self, route_time: float, stations: np.ndarray, points: np.ndarray) -> float:
        """So that the route comes to rest short of what still blocks it."""
        clearance = self._clearance(self._at(self.route.motion[0], stations), points)
        closing = (clearance[1:] < 0) & (np.diff(clearance) < 0)
        if not closing.any():
            return 1.0
        free = max(stations[closing.argmax()] - stations[0] - self.comfort, 0.0)
        speed = np.linalg.norm(self.route.at(np.array([route_time]))[0][1])
        return float(min(1.0, np.sqrt(self.braking * free) / (speed + 1e-9)))

    def _pace_to_lead(self, stations: np.ndarray, robot: np.ndarray, points: np.ndarray) -> float:
        """A robot that trails cuts corners, so the route waits for it the sooner, the nearer it passes a point."""
        target = self._at(self.route.motion[0], stations[:1])
        line = robot + (target - robot) * np.linspace(0, 1, _LINE_SAMPLES)
        clearance = max(self._clearance(line, points).min(), 0.0)
        tangent = np.sqrt((self.standoff + clearance) ** 2 - self.standoff**2)
        leash = _SHORTEST_LEASH * self.standoff + tangent
        return float(np.clip(2 - 2 * np.linalg.norm(target - robot) / leash, 0.0, 1.0))

    def _at(self, samples: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return np.array([np.interp(distances, self.distances, axis) for axis in samples])

    def _left(self, distances: np.ndarray) -> np.ndarray:
        ahead = self._at(self.planned, distances + self.standoff) - self._at(self.planned, distances - self.standoff)
        return np.array([-ahead[1], ahead[0]]) / np.maximum(np.hypot(*ahead), 1e-9)

    def _clearance(self, places: np.ndarray, points: np.ndarray) -> np.ndarray:
        gaps = (places[0, ..., None] - points[0]) ** 2 + (places[1, ..., None] - points[1]) ** 2
        return np.sqrt(gaps.min(axis=-1)) - self.standoff

    def _room(self, stations: np.ndarray, lanes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """What the points and the mission's own holds leave in (stations, lanes) offsets."""
        places = self._at(self.planned, stations)[..., None] + self._left(stations)[..., None] * lanes
        times = np.interp(stations, self.distances, self.times)
        mission, room = self.mission, self._clearance(places, points)
        x = np.broadcast_to(mission.middle[:, None, None], (len(mission.middle), *room.shape)).copy()
        x[list(mission.model.place)] = places
        for task in self.plan.tasks:
            during = (times >= task.start) & (times <= task.end)
            if task.group == HOLD and task.safety and mission.predicates.is_spatial(task.literal) and during.any():
                value = mission.predicates.value(task.literal, x[:, during], times[during, None]) - task.margins[0]
                room[during] = np.minimum(room[during], value)
        return room

    def _cheapest(
        self, stations: np.ndarray, lanes: np.ndarray, points: np.ndarray, ends_at_stop: bool
    ) -> np.ndarray | None:
        """An offset for each station, out of its own of the (stations, lanes) ones. None if every way is blocked."""
        room = self._room(stations, lanes, points)
        current = np.interp(stations, self.distances, self.offsets)[:, None]
        costs = _CROWDING * np.clip(1 - room / self.comfort, 0, None) ** 2 + _BLOCKED * (room < 0)
        costs += _STRAYING * (lanes**2 + (lanes - current) ** 2) / self.width**2
        costs[-1] += (_MISSED_STOP if ends_at_stop else 1) * (lanes[-1] / self.width) ** 2
        offsets = np.vstack([np.full_like(lanes[0], current[0, 0]), lanes[1:]])
        slopes = (offsets[1:, :, None] - offsets[:-1, None]) / (stations[1] - stations[0])
        moves = np.where(np.abs(slopes) > _STEEPEST, np.inf, _SWERVING * slopes**2)
        total, choices = np.zeros(lanes.shape[1]), []
        for move, cost in zip(moves, costs[1:], strict=True):
            options = total + move
            choices.append(options.argmin(axis=1))
            total = options.min(axis=1) + cost
        if total.min() >= _BLOCKED:
            return None
        chosen = [int(total.argmin())]
        for choice in reversed(choices):
            chosen.append(choice[chosen[-1]])
        return offsets[np.arange(len(stations)), chosen[::-1]]

    def _bend(self, stations: np.ndarray, points: np.ndarray, ends_at_stop: bool) -> None:
        rough = self._cheapest(stations, np.tile(self.lanes, (len(stations), 1)), points, ends_at_stop)
        if rough is None:
            return
        offsets = _smoothed(_smoothed(_smoothed(rough)))
        if self._room(stations, offsets[:, None], points)[1:].min() < _TIGHT * self.standoff:
            # The gap is hardly wider than a lane, so narrower lanes find its middle.
            fine = self._cheapest(stations, rough[:, None] + self.lanes[::2] * _FINE, points, ends_at_stop)
            offsets = _smoothed(rough if fine is None else fine)
        rejoined = stations[-1] + 2 * abs(offsets[-1]) + 1e-6
        ahead = self.distances >= stations[0]
        self.offsets[ahead] = np.interp(self.distances[ahead], [*stations, rejoined], [*offsets, 0.0])
        self.route = self._shifted(self._left(self.distances) * self.offsets)

    def _shifted(self, shift: np.ndarray) -> Route:
        route, shifts = self.plan.route, [shift]
        for _ in route.motion[1:]:
            shifts.append(np.gradient(shifts[-1], self.mission.dt, axis=1))
        motion = route.motion + shifts
        (vx, vy), (ux, uy) = route.motion[1], motion[1]
        turn = np.arctan2(vx * uy - vy * ux, vx * ux + vy * uy + (0.02 * self.plan.scales.speed) ** 2)
        return replace(
            route, motion=motion, facing=route.facing + np.array([turn, np.gradient(turn, self.mission.dt), 0 * turn])
        )


def _smoothed(offsets: np.ndarray) -> np.ndarray:
    inner = (offsets[:-2] + 2 * offsets[1:-1] + offsets[2:]) / 4
    return np.concatenate([offsets[:1], inner, offsets[-1:]])
