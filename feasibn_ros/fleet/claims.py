"""The discs of floor that other robots need, each for a span of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.fleet.intent import FOR_GOOD, Intent
from feasibn_ros.fleet.right_of_way import IDLE
from feasibn_ros.fleet.roster import Peer

_DOUBT = (1.2, 0.05)  # periods by which a robot may be early or late, and that share of the time ahead besides
_SETTLING = 3.0  # s for which the end of a route is claimed; a robot that has arrived then says what comes next
_BRAKING = 1.5  # periods of its route that a robot may yet drive, when it is asked to wait


class Claims(NamedTuple):
    """A robot's centre keeps out of them."""

    places: np.ndarray
    radii: np.ndarray
    begins: np.ndarray
    ends: np.ndarray
    owners: np.ndarray  # an index into the peers

    @classmethod
    def of(cls, peer: Peer, owner: int, radius: float, held: float = 0.0, doubt: float = 1.0) -> "Claims":
        """Along its route, if it is first `held` where it is for so many seconds."""
        intent = peer.message.intent
        places, times = intent.samples()
        spread = doubt * (_DOUBT[0] * intent.period + _DOUBT[1] * times)
        begins = times - spread - peer.age + held * (times > _BRAKING * intent.period)
        ends = np.maximum(times + spread - peer.age, 0.0) + held
        ends[-1] += FOR_GOOD if peer.message.rank >= IDLE else intent.stay + _SETTLING
        return cls(places, np.full(len(places), radius), begins, ends, np.full(len(places), owner))

    @classmethod
    def disc(cls, place: complex, radius: float, begin: float, end: float, owner: int) -> "Claims":
        return cls(np.array([place], dtype=complex), *(np.array([it]) for it in (radius, begin, end, owner)))

    @classmethod
    def joined(cls, some: Sequence["Claims"]) -> "Claims":
        return cls(*map(np.concatenate, zip(*some or [cls.disc(0j, 0.0, 0.0, 0.0, -1)], strict=True)))

    def sparing(self, place: complex, leeway: float, least: float, which: np.ndarray) -> "Claims":
        """With some of them shrunk, down to a `least` radius, so as to leave a place free."""
        shrunk = (np.abs(self.places - place) - leeway).clip(least, self.radii)
        return self._replace(radii=np.where(which, shrunk, self.radii))

    def met_by(self, intent: Intent) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places and the times at which it runs into one, and whose that is."""
        places, times = intent.samples()
        met = kernels.claims_met(self, places, times)
        return places[met >= 0], times[met >= 0], self.owners[met[met >= 0]]

    def first_over(self, place: complex, since: float = 0.0) -> tuple[float, int]:
        """When one next covers a place, and whose it is; or never, and -1."""
        over = np.flatnonzero((np.abs(self.places - place) < self.radii) & (self.ends >= since))
        if not len(over):
            return np.inf, -1
        first = over[self.begins[over].argmin()]
        return max(float(self.begins[first]), since), int(self.owners[first])
