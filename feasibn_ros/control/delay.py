"""Inputs act a delay after they are sent. `pending` holds those still on their way, oldest first."""

import math

from feasibn_ros.arrays import Array
from feasibn_ros.mission.mission import Mission


class Delay:
    def __init__(self, mission: Mission) -> None:
        self.model, self.dt, self.seconds = mission.model, mission.dt, mission.disturbance.delay
        self.count = math.ceil(self.seconds / self.dt - 1e-9)
        # How much of a tick the oldest input still has to act.
        self.head = self.seconds - (self.count - 1) * self.dt if self.count else self.dt

    def predict(self, x: Array, pending: list[Array]) -> Array:
        """The state when an input sent now takes effect."""
        for age, u in enumerate(pending):
            x = self.model.step(x, u, self.dt if age else self.head)
        return x

    def advance(self, x: Array, sent: list[Array], duration: float) -> Array:
        """The state up to one tick later, given the pending inputs followed by the new one."""
        x = self.model.step(x, sent[0], min(duration, self.head))
        return self.model.step(x, sent[1], duration - self.head) if duration > self.head + 1e-9 else x
