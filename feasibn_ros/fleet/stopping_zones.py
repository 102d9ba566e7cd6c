"""The floor that other robots need to stop in, by their own word. It adds to the laser, which sees round no corner."""

from collections.abc import Sequence

import numpy as np

from feasibn_ros.fleet.roster import Peer
from feasibn_ros.models.robot import Robot
from feasibn_ros.safety.sensed import Robots, velocity_of
from feasibn_ros.safety.tube import Tube

_ALONG = np.linspace(0, 1, 4)[:, None]  # the places along a stop that are kept clear of
_MARGIN = 0.08  # m, for the two localisers
_CLOSING = 0.05  # m/s


class StoppingZones(Robots):
    def __init__(self, robot: Robot, peers: Sequence[Peer], deceleration: float) -> None:
        """Each is taken to react and brake as this robot does."""
        self.robot, self.peers = robot, peers
        velocities = np.array([it.message.velocity for it in peers])
        stops = velocities * (robot.reaction_time + np.abs(velocities) / (2 * deceleration))
        self.positions = (np.array([it.place for it in peers]) + _ALONG * stops).ravel()
        self.radii = np.tile([it.message.radius + _MARGIN for it in peers], len(_ALONG))

    def describe(self, x: np.ndarray) -> str:
        return f"'{self.peers[np.abs(self.positions - complex(x[0], x[1])).argmin() % len(self.peers)].name}'"

    def gaps(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """As with people, they count only while the robot makes for them."""
        offsets = self.positions - (x[0] + 1j * x[1])[..., None]
        distances = np.abs(offsets)
        toward = (velocity_of(self.robot, x)[..., None] * offsets.conj()).real > _CLOSING * distances
        return np.where(toward, distances - self.radii - self.robot.half_width, np.inf).min(axis=-1)

    def room(self, tube: Tube) -> tuple[np.ndarray, np.ndarray]:
        gaps = self.gaps(tube.x, tube.times)
        return gaps, gaps

    def is_beyond(self, reach: float, x: np.ndarray) -> bool:
        return True  # The tracks have a row already.
