"""Among people, with room to move, a robot's networks give the reference and the people's rows."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.control.learned.robot_law import PEOPLE_SEEN, PROBE_REACH, PROBES, Outlook, RobotLaw, Things, urgency
from feasibn_ros.control.learned.weights import RobotWeights, traits_of
from feasibn_ros.control.local.local_planner import LocalPlanner, courtesy_with, in_the_way
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.models.traits import Traits
from feasibn_ros.perception.scan import in_plane
from feasibn_ros.perception.tracks import RADIUS
from feasibn_ros.safety.barriernet import Rows
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.sensed import People
from feasibn_ros.safety.stop_check import Situation

_NEAR = 6.0  # m within which a walker calls for the networks
_SIGHTS = np.array([4.0, 3.0, 2.1, 1.3])  # m along the path to a point that may be aimed at
_ALONG_A_SIGHT = np.linspace(0, 1, 17)
_LAST_STRETCH = 0.6  # m from the path's end; the networks do not learn to stop on a spot
_IN_SIGHT = 0.06  # m of room that a straight way needs
_DIFFERENCE = 0.03  # m over which a surface's direction is taken
_FAR_OFF = 5.0  # m at which a thing that is absent is put


class LearnedPolicy:
    def __init__(self, weights: RobotWeights, local_planner: LocalPlanner) -> None:
        self.local_planner, self.mission = local_planner, local_planner.mission
        traits = Traits(*np.array(traits_of(self.mission))[:, None])
        self.law = RobotLaw(weights.values, weights.method, traits)

    def wish(
        self, path: ReferencePath, now: Situation, constraints: Sequence[Constraint], slack: float
    ) -> tuple[np.ndarray, Rows] | None:
        """The (2, 1) reference and its rows; or None where the look-ahead does better."""
        x, time = now.ahead, now.time + self.mission.delay.seconds
        place = complex(x[0, 0], x[1, 0])
        crowd = next((it for it in constraints if isinstance(it, People)), None)
        if not crowd or crowd.distance(x) > _NEAR or any(it.flight for it in constraints):
            return None
        standing = in_the_way(constraints)
        if (aim := self._aim(path, x, time, standing)) is None:
            return None
        allowed = np.minimum(path.speed_here(x[3]), self.local_planner.speed_cap(crowd, path, x, time))
        fields = zip(self._people(crowd, x, time), self._surfaces(standing, x, time), strict=True)
        places, velocities, *rest = (np.concatenate(it)[None] for it in fields)
        turn = np.exp(-1j * x[2])
        things = Things(in_plane((places - place) * turn), in_plane(velocities * turn), *rest)
        room, courtesy = np.array([[self.mission.people.room], [min(courtesy_with(slack), 1.0)]])
        decision = self.law(Outlook(x[3], now.previous[0], in_plane(aim * turn), allowed, room, courtesy, things))
        return decision.reference, decision.rows

    def _aim(self, path: ReferencePath, x: np.ndarray, time: float, standing: Sequence[Constraint]) -> complex | None:
        """The direction of the farthest point on the path that the robot could drive straight to."""
        place = complex(x[0, 0], x[1, 0])
        if path.end - path.progress < _LAST_STRETCH:
            return None
        offsets = path.at(np.minimum(path.progress + _SIGHTS, path.end)) - place
        ways = place + offsets[:, None] * _ALONG_A_SIGHT
        room = self._room(standing, ways, np.angle(offsets)[:, None], time)
        clear = offsets[(room[:, 1:] >= np.minimum(room[:, :1], _IN_SIGHT)).all(axis=1)]
        return np.exp(1j * np.angle(clear[0])) if len(clear) else None

    def _room(self, standing: Sequence[Constraint], places: np.ndarray, heading: np.ndarray, time: float) -> np.ndarray:
        poses = np.array(np.broadcast_arrays(places.real, places.imag, heading, 0.0))
        times = np.full((1, 1), time)
        rooms = [it.rough_gaps(poses, times) - self.local_planner.margin(it) for it in standing]
        return np.minimum.reduce([np.full(places.shape, _FAR_OFF), *rooms])

    def _people(self, crowd: People, x: np.ndarray, time: float) -> tuple[np.ndarray, ...]:
        """The fields of Things, in the mission's frame."""
        places = crowd.positions + crowd.velocities * (time - crowd.time)
        relative = crowd.velocities - x[3] * np.exp(1j * x[2])
        chosen = np.argsort(-urgency(places - complex(x[0, 0], x[1, 0]), relative))[:PEOPLE_SEEN]
        return places[chosen], crowd.velocities[chosen], crowd.doubts[chosen], *np.ones((2, len(chosen)))

    def _surfaces(self, standing: Sequence[Constraint], x: np.ndarray, time: float) -> tuple[np.ndarray, ...]:
        """Likewise: a disc behind the surface that is nearest to each probe."""
        radius = self.mission.robot.radius
        probes = complex(x[0, 0], x[1, 0]) + np.exp(1j * x[2]) * PROBES
        room, east, north = self._room(standing, probes + _DIFFERENCE * np.array([[0], [1], [1j]]), x[2], time)
        slope = (east - room + 1j * (north - room)) / _DIFFERENCE
        away = np.exp(1j * np.angle(slope))
        present = (room < PROBE_REACH) & (slope != 0) & ((room > -radius) | (PROBES == 0))
        places = probes - away * np.where(present, room + radius + RADIUS, _FAR_OFF)
        return places, *np.zeros((3, len(PROBES))), 1.0 * present
