"""What a batch of robots would know of their worlds: the real tracker's filter, fed by sightings in place of scans."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.learned.robot_law import PEOPLE_SEEN, PROBE_REACH, PROBES, urgency
from feasibn_ros.learning.robot.worlds import Worlds
from feasibn_ros.perception import tracks

_SIGHTING_ERROR = (0.015, 0.07)  # m: of a body, and of swinging legs
_BEARING_ERROR = 0.01  # rad
_SHADOW = 0.17  # m to either side of a walker's centre, behind which another is hidden
_SURFACE_MARGIN = 0.05  # m that the stop check would ask


class Sensed(NamedTuple):
    """(runs, things), people first, in the world's frame."""

    places: np.ndarray
    velocities: np.ndarray
    doubt: np.ndarray
    walks: np.ndarray
    present: np.ndarray


class SimulatedSenses:
    def __init__(self, worlds: Worlds, rng: np.random.Generator) -> None:
        self.worlds, self.rng = worlds, rng
        nothing = np.zeros(worlds.crowd.seen.shape[1:])
        self.tracks = tracks.Track(**{name: it + nothing for name, it in vars(tracks.Track(0j)).items()})
        self.tracks.hidden += np.inf
        self.error = rng.uniform(*_SIGHTING_ERROR, (len(nothing), 1))

    def watch(self, tick: int, robot: np.ndarray) -> None:
        """From the complex places `robot`."""
        truth = self.worlds.crowd.seen[tick]
        offsets = truth - robot[:, None]
        error = np.hypot(self.error, _BEARING_ERROR * np.abs(offsets))
        centers = truth + error * (self.rng.normal(size=truth.shape) + 1j * self.rng.normal(size=truth.shape))
        self.tracks.predict(self.worlds.traits.dt[0])
        corrected = replace(self.tracks, **{name: it.copy() for name, it in vars(self.tracks).items()})
        corrected.correct(centers)
        visible, lost, fresh = _visible(offsets), self.tracks.hidden > tracks.PATIENCE, tracks.Track(centers)
        for name, value in vars(self.tracks).items():
            sighted = np.where(lost, getattr(fresh, name), getattr(corrected, name))
            setattr(self.tracks, name, np.where(visible, sighted, value))

    def things(self, x: np.ndarray) -> Sensed:
        """For robots in the (4, runs) state `x`, when the next input acts."""
        place, facing = (x[0] + 1j * x[1])[:, None], np.exp(1j * x[2])[:, None]
        both = zip(self._people(place, x[3][:, None] * facing), self._surfaces(place, facing), strict=True)
        return Sensed(*map(np.hstack, both))

    def _people(self, place: np.ndarray, velocity: np.ndarray) -> Sensed:
        """Someone who is not yet known to walk is taken to stand."""
        it = self.tracks
        present = it.hidden <= tracks.PATIENCE
        walks = it.walks & present
        velocities = it.velocity * walks
        places = np.where(present, it.position + velocities * self.worlds.traits.lateness[:, None], place + 5)
        order = np.argsort(np.where(present, -urgency(places - place, velocities - velocity), np.inf), axis=1)
        fields = (places, velocities, np.sqrt(it.velocity_variance) * walks, walks, present)
        return Sensed(*(np.take_along_axis(field, order[:, :PEOPLE_SEEN], 1) for field in fields))

    def _surfaces(self, place: np.ndarray, facing: np.ndarray) -> Sensed:
        probes = place + facing * PROBES
        distances, away = self.worlds.walls.away(probes)
        distances = distances - _SURFACE_MARGIN
        present = (distances - self.worlds.traits.radius[:, None] < PROBE_REACH) & (distances > 0)
        present[:, 0] |= distances[:, 0] <= 0
        places = np.where(present, probes - away * (distances + tracks.RADIUS), place + 5)
        return Sensed(places, 0 * places, 0 * distances, present & False, present)


def _visible(offsets: np.ndarray) -> np.ndarray:
    distances = np.abs(offsets)
    # Each other walker, in a frame whose real axis is the line of sight to this one.
    others = offsets.astype(np.complex64)[:, None] * (offsets.conj() / distances).astype(np.complex64)[:, :, None]
    hides = (np.abs(others.imag) < _SHADOW) & (others.real > 0) & (others.real < distances[:, :, None] - _SHADOW)
    return (distances < tracks.REACH) & ~hides.any(axis=2)
