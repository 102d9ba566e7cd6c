"""Who goes first. Each robot tells its rank, and the ranks put all in one order, so no ring can wait for itself.

A rank begins as the time that the robot has to spare for its leg, and stays, so that a decision holds. A robot takes
the rank just ahead of another's only if it is more pressed, has entered the other's way already, or cannot leave it.
"""

import math

import numpy as np

from feasibn_ros.fleet.intent import Intent
from feasibn_ros.fleet.roster import Peer

FIXED = -1e6  # the rank of a robot that cannot give way
IDLE = 1e6  # and of one that has nowhere to go
_AMPLE = 120.0  # s to spare, beyond which all are alike, until they have waited
_CLEARLY = 10.0  # s by which a robot must have less to spare than one that it overtakes
_CUSHION = 5.0  # s that a robot keeps to spare, when another goes first only to save a retreat
_JUST = 1e-3  # s of rank
_PAUSE = 3.0  # s between two changes of rank


class RightOfWay:
    def __init__(self, name: str, boot: str) -> None:
        self.rank = IDLE
        self.spare = _AMPLE  # s, with nobody in the way
        self._tie_break = name, boot
        self._waited = 0.0
        self._changed_at = -math.inf

    def yields_to(self, peer: Peer) -> bool:
        return (peer.message.rank, peer.name, peer.message.boot) < (self.rank, *self._tie_break)

    def begin_leg(self, slack: float) -> None:
        self._waited = 0.0
        self.note(slack, 0.0)
        self.rank = round(self.spare, 2)

    def note(self, slack: float, waited: float) -> None:
        """Waiting uses up even an endless slack, so that nobody waits for ever."""
        self._waited += waited
        self.spare = max(min(slack, _AMPLE - self._waited), -_AMPLE)

    def follow(self, peer: Peer | None) -> None:
        """An idle robot inherits the rank of the one that it makes room for, so that others make room for it."""
        self.rank = min(max(peer.message.rank, FIXED / 2) + _JUST, IDLE) if peer else IDLE

    def overtake(self, peer: Peer, time: float) -> bool:
        """Whether it could."""
        if peer.message.rank <= FIXED or time < self._changed_at + _PAUSE:
            return False
        self.rank, self._changed_at = round(peer.message.rank - _JUST, 6), time
        return True

    def is_more_pressed(self, peer: Peer) -> bool:
        return self.spare + _CLEARLY < peer.message.spare

    def has_entered(self, own: Intent, peer: Peer, reach: float) -> bool:
        """Whether it is on the other's way already, and the other can afford to let it go on."""
        places, times = own.samples()
        is_shared = np.abs(places[:, None] - peer.message.intent.samples()[0]).min(axis=1) < reach
        affordable = max(peer.message.spare - _CUSHION, 0.0)
        return bool(is_shared[0]) and (times[is_shared].max() < affordable or peer.message.spare >= self.spare)
