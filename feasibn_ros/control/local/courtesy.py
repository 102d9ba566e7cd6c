"""How much the room round people counts. The stop check keeps its own margins whatever this says."""

import math

from feasibn_ros.control.reference_path import ReferencePath

_AMPLE_SLACK = 10.0  # s to spare, below which people count for less
_LEAST = 0.03  # of their weight, that is left with no time to spare
_PATIENCE = 4.0  # s that the robot has lately lost, at which they count half
_MEMORY = 8.0  # s over which such a loss is forgotten


def courtesy_with(slack: float) -> float:
    """The share of their usual weight that people get, with `slack` seconds to spare."""
    return min(max(slack / _AMPLE_SLACK, 0.0), 1.0) ** 2 + _LEAST


class Patience:
    """To wait always looks cheap over a short horizon. So a robot that is held up comes to ask for less room."""

    def __init__(self, dt: float) -> None:
        self.dt, self._lost, self._to_go = dt, 0.0, math.inf

    @property
    def left(self) -> float:
        """From 1 down to 0."""
        return 1 / (1 + (self._lost / _PATIENCE) ** 4)

    def update(self, path: ReferencePath) -> None:
        """Once a tick."""
        before, self._to_go = self._to_go, path.seconds_to(path.length, path.progress)
        gained = min(max(before - self._to_go, -self.dt), 3 * self.dt)  # A new path makes it jump.
        self._lost = max(self._lost * math.exp(-self.dt / _MEMORY) + self.dt - gained, 0.0)
