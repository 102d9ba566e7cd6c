"""What a tick hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

NO_WAY_LEFT = "no way is left to meet"  # how the reason begins when the planner has given up


class Status(str, Enum):
    OK = "ok"  # the stop check passed, every barrier holds, and every open goal is on time
    RELAXED = "relaxed"  # a goal is late or in doubt, or a barrier or a margin gave way
    BRAKING = "braking"  # the stop check refused the input; this is the next of a stop, or of a flight
    FAULT = "fault"  # the state, the time or the QP was unusable; this input brakes from the last good state
    DONE = "done"  # the horizon is reached; this input brings the robot safely to rest

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """The input `u` for one tick, and how the mission stands."""

    u: np.ndarray
    status: Status
    safe: bool  # False if a safety constraint gave way in this tick, whatever the status
    finished: bool  # nothing is left but to stay out of things, and the robot is at rest
    slack: float  # s to spare for the tightest open deadline
    reason: str  # for `ok`, empty unless the robot stands or crawls on its way
    _verdict: Callable[[], str] = field(compare=False)
    message: bytes | None = None  # of a robot that has a name, for all the others

    @property
    def verdict(self) -> str:
        """Of the measured run up to this tick: `undecided`, `satisfied` or `violated`."""
        return self._verdict()

    def __repr__(self) -> str:
        return f"Step(u={self.u.tolist()}, status='{self.status}')"
