"""A robot's networks as a nominal controller. They drive among people, and leave the rest to the local planner."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.learned.robot_law import (
    PEOPLE_SEEN,
    PROBE_REACH,
    PROBES,
    RobotLaw,
    RobotObservation,
    Things,
    urgency,
)
from feasibn_ros.control.learned.weights import RobotWeights
from feasibn_ros.control.local.courtesy import courtesy_with
from feasibn_ros.control.local.local_planner import LocalPlanner
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.mission.options import PersonalSpace, Tuning
from feasibn_ros.models.robot import Robot
from feasibn_ros.models.traits import Traits
from feasibn_ros.perception.scan import in_plane
from feasibn_ros.perception.tracks import RADIUS
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.sensed import People
from feasibn_ros.safety.shield import Nominal
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.safety.surroundings import in_the_way

_NEAR = 6.0  # m within which a walker calls for the networks
_SIGHTS = np.array([4.0, 3.0, 2.1, 1.3])  # m along the path to a point that may be aimed at
_ALONG_A_SIGHT = np.linspace(0, 1, 17)
_LAST_STRETCH = 0.6  # m from the path's end; the networks do not learn to stop on a spot
_IN_SIGHT = 0.06  # m of room that a straight way needs
_DIFFERENCE = 0.03  # m over which a surface's direction is taken
_FAR_OFF = 5.0  # m at which a thing that is absent is put


class LearnedPolicy(LocalPlanner):
    def __init__(self, robot: Robot, people: PersonalSpace, tuning: Tuning, weights: RobotWeights) -> None:
        super().__init__(robot, people, tuning)
        self.law = RobotLaw(weights.values, weights.method, Traits(*np.array(Traits.of(robot))[:, None]))

    def follow(self, path: ReferencePath, now: Situation, constraints: Sequence[Constraint], slack: float) -> Nominal:
        x, time, standing = now.ahead, now.time + self.robot.delay.seconds, in_the_way(constraints)
        crowd = next((it for it in constraints if type(it) is People and it.distance(x) <= _NEAR), None)
        is_needed = crowd and crowd.confirmed and not any(it.flight for it in constraints)
        if not (crowd and is_needed) or (aim := self._aim(path, x, time, standing)) is None:
            return super().follow(path, now, constraints, slack)
        allowed = np.minimum(path.speed_here(x[3]), self.speed_cap(crowd, path, x, time))
        fields = zip(self._people(crowd, x, time), self._surfaces(path, standing, x, time), strict=True)
        places, velocities, *rest = (np.concatenate(it)[None] for it in fields)
        turn = np.exp(-1j * x[2])
        things = Things(in_plane((places - self.robot.model.point(x)) * turn), in_plane(velocities * turn), *rest)
        room, courtesy = np.array([[self.people.room], [min(self.tuning.caution * courtesy_with(slack), 1.0)]])
        seen = RobotObservation(x[3], now.previous[0], in_plane(aim * turn), allowed, room, courtesy, things)
        decision = self.law(seen)
        return Nominal.of(self.robot, decision.reference, now)._replace(rows=[decision.rows], covers=(People,))

    def _aim(self, path: ReferencePath, x: np.ndarray, time: float, standing: Sequence[Constraint]) -> complex | None:
        """The direction of the farthest point on the path that the robot could drive straight to."""
        place = complex(x[0, 0], x[1, 0])
        if path.end - path.progress < _LAST_STRETCH:
            return None
        offsets = path.at(np.minimum(path.progress + _SIGHTS, path.end)) - place
        ways = place + offsets[:, None] * _ALONG_A_SIGHT
        room = self._room(path, standing, ways, np.angle(offsets)[:, None], time)
        clear = offsets[(room[:, 1:] >= np.minimum(room[:, :1], _IN_SIGHT)).all(axis=1)]
        return np.exp(1j * np.angle(clear[0])) if len(clear) else None

    def _room(
        self, path: ReferencePath, standing: Sequence[Constraint], places: np.ndarray, heading: np.ndarray, time: float
    ) -> np.ndarray:
        poses = np.array(np.broadcast_arrays(places.real, places.imag, heading, 0.0))
        times = np.full((1, 1), time)
        rooms = [it.rough_gaps(poses, times) - path.margin(it) for it in standing]
        return np.minimum.reduce([np.full(places.shape, _FAR_OFF), *rooms])

    def _people(self, crowd: People, x: np.ndarray, time: float) -> tuple[np.ndarray, ...]:
        """The fields of Things, in the mission's frame."""
        places = crowd.positions + crowd.velocities * (time - crowd.time)
        relative = crowd.velocities - x[3] * np.exp(1j * x[2])
        chosen = np.argsort(-urgency(places - complex(x[0, 0], x[1, 0]), relative))[:PEOPLE_SEEN]
        return places[chosen], crowd.velocities[chosen], crowd.doubts[chosen], *np.ones((2, len(chosen)))

    def _surfaces(
        self, path: ReferencePath, standing: Sequence[Constraint], x: np.ndarray, time: float
    ) -> tuple[np.ndarray, ...]:
        """Likewise: a disc behind the surface that is nearest to each probe."""
        radius = self.robot.radius
        probes = complex(x[0, 0], x[1, 0]) + np.exp(1j * x[2]) * PROBES
        room, east, north = self._room(path, standing, probes + _DIFFERENCE * np.array([[0], [1], [1j]]), x[2], time)
        slope = (east - room + 1j * (north - room)) / _DIFFERENCE
        away = np.exp(1j * np.angle(slope))
        present = (room < PROBE_REACH) & (slope != 0) & ((room > -radius) | (PROBES == 0))
        places = probes - away * np.where(present, room + radius + RADIUS, _FAR_OFF)
        return places, *np.zeros((3, len(PROBES))), 1.0 * present
