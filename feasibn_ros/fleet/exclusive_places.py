"""Places that take one robot at a time, each as the disc round it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.fleet.claims import Claims
from feasibn_ros.fleet.roster import Peer
from feasibn_ros.safety.constraint import Constraint

_QUEUE = 0.6  # m that a robot waits clear of one
_LEAVING = 10  # slots that a robot is given to leave one


class Visitor(NamedTuple):
    """The robot that asks."""

    place: complex
    radius: float
    slot: float  # s
    is_idle: bool


class ExclusivePlace(NamedTuple):
    centre: complex
    radius: float

    def holds(self, place: complex, radius: float) -> bool:
        """Whether any of a robot is in it."""
        return abs(place - self.centre) < self.radius + radius

    def claim_of(self, peer: Peer, owner: int, yields: bool, own: Visitor, room: float) -> Claims | None:
        """Whoever is in it holds it, whatever the ranks, but an idle robot leaves it to the next."""
        places, period, stay = peer.message.intent
        inside = np.flatnonzero(np.abs(places - self.centre) < self.radius + peer.message.radius)
        if not len(inside):
            return None
        is_here, leaving = self.holds(own.place, own.radius), _LEAVING * own.slot
        is_theirs, is_ours = inside[0] == 0 and not is_here, is_here and inside[0] > 0 and not own.is_idle
        if is_ours or not (is_theirs or yields):
            return None
        ends = (inside[-1] + 2) * period + (stay + leaving) * (inside[-1] == len(places) - 1)
        reach = self.radius + own.radius + room
        if is_here:
            return Claims.disc(self.centre, reach, leaving, max(ends, leaving), owner)
        reach = min(reach + _QUEUE, abs(own.place - self.centre) - own.radius / 2)
        return Claims.disc(self.centre, reach, (inside[0] - 2) * period, max(ends, leaving), owner)

    def is_taken(self, peers: Sequence[Peer]) -> bool:
        return any(self.holds(it.place, it.message.radius) for it in peers)


class TakenPlace(Constraint):
    name = "a place for one, which another robot is in"

    def __init__(self, place: ExclusivePlace, robot_radius: float) -> None:
        self.centre, self.reach = place.centre, place.radius + robot_radius

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.abs(x[0] + 1j * x[1] - self.centre) - self.reach
