"""What the robot can be asked to do, and how it ended."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from feasibn_ros.geometry.frames import Pose

GOAL_REGION = "goal_pose"
TOLERANCE = 0.25  # m and rad from a goal, as Nav2's goal checker has them by default
_PATIENCE = 3.0  # times the route's time, after which a goal is given up
_GRACE = 20.0  # s more, so that a short trip can also wait for someone


class Outcome(NamedTuple):
    met: bool
    reason: str = ""
    robustness: float = math.nan


@dataclass(eq=False)
class Goal:
    """A formula, a pose to go to, or with neither, the file's own mission."""

    spec: str | None = None
    regions: Any = None
    pose: Pose | None = None
    began: bool = False
    stands_by: bool = False  # for orders
    outcome: Outcome | None = None  # None while it is planned or under way

    @classmethod
    def to_pose(cls, pose: Pose) -> "Goal":
        return cls(None, {GOAL_REGION: {"shape": "circle", "center": [pose.x, pose.y], "radius": TOLERANCE}}, pose)

    def allow(self, route_time: float) -> None:
        """Give a goal its deadline."""
        self.spec = f"F[0,{math.ceil(_PATIENCE * route_time + _GRACE)}] {GOAL_REGION}"

    def end(self, outcome: Outcome) -> None:
        self.outcome = self.outcome or outcome
