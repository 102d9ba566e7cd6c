"""Another controller's velocity, from `cmd_vel_in`."""

import math

from feasibn_ros.deployment.drive import Command
from feasibn_ros.models.robot import Robot

TIMEOUT = 0.5  # s after which it is stale
_ROUNDING = 1.01  # of a limit, that still counts as within it


class Proposal:
    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.complaint = ""  # why the last one is not followed
        self._wanted, self._made_at = Command(), -math.inf

    def take(self, wanted: Command, made_at: float) -> None:
        robot, turns = self.robot, bool(self.robot.model.heading)
        values = {"v": wanted.vx, "omega": wanted.omega} if turns else {"vx": wanted.vx, "vy": wanted.vy}
        bounds = {name: _ROUNDING * robot.limit(name) for name in values}
        faults = [
            f"{name} = {it:g}"
            for name, it in values.items()
            if not bounds[name][0] <= it <= bounds[name][1] or math.isinf(it)
        ]
        self.complaint = f"cmd_vel_in is not followed, since {faults[0]} is not within its limits" if faults else ""
        self._wanted, self._made_at = wanted, made_at

    def at(self, now: float) -> Command | None:
        return None if self.complaint or abs(now - self._made_at) > TIMEOUT else self._wanted
