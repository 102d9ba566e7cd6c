"""What the robot can be asked to do, and how it ended."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from feasibn_ros.geometry.frames import Pose

CANCELLED = "it was cancelled"
GOAL_REGION = "goal_pose"
TOLERANCE = 0.25  # m and rad from a goal, as Nav2's goal checker has them by default
_PATIENCE = 3.0  # times the route's time, after which a goal is given up
_GRACE = 20.0  # s more, so that a short trip can also wait for someone


class Failure(Enum):
    """Why a goal was not met, for clients that tell these apart."""

    OTHER = auto()
    SENSES = auto()  # The robot does not know where it is.
    START = auto()
    NO_ROUTE = auto()
    NO_PROGRESS = auto()


class Outcome(NamedTuple):
    met: bool
    reason: str = ""
    robustness: float = math.nan
    failure: Failure = Failure.OTHER


@dataclass(eq=False)
class Goal:
    """A formula, a pose to go to, or with neither, the file's own mission."""

    spec: str | None = None
    regions: Any = None
    pose: Pose | None = None
    is_passed: bool = False  # whether the pose is only to be passed, at any heading
    onward: Sequence[Pose] = ()  # that later goals will lead to
    onward_seconds: list[float] = field(default_factory=list)  # from each to the next, once it is planned
    began: bool = False
    stands_by: bool = False  # for orders
    outcome: Outcome | None = None  # None while it is planned or under way

    @classmethod
    def to_pose(cls, pose: Pose, is_passed: bool = False, onward: Sequence[Pose] = ()) -> "Goal":
        return cls(None, region_at(pose), pose, is_passed, onward)

    def allow(self, route_time: float) -> None:
        """Give a goal its deadline."""
        self.spec = f"F[0,{math.ceil(_PATIENCE * route_time + _GRACE)}] {GOAL_REGION}"

    def end(self, outcome: Outcome) -> None:
        self.outcome = self.outcome or outcome


def region_at(pose: Pose) -> dict[str, Any]:
    return {GOAL_REGION: {"shape": "circle", "center": [pose.x, pose.y], "radius": TOLERANCE}}
