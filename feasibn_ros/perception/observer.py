"""What is known of the robot itself: its state, the commands in flight, and how its base follows them."""

import math
from copy import copy

import numpy as np

from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.disturbance import BIAS_TIME
from feasibn_ros.perception.base_check import BaseCheck
from feasibn_ros.perception.estimate import Belief, Estimator

_LEAST_JUMP = 0.03  # m beyond what the motion and the declared errors explain
_LEAST_TURN = 0.05  # rad, likewise
_CORRECTION = 1.0  # m
_IDLE = 0.1  # of its limit, below which a command only answers noise
_OVERSHOOT = 1.5  # of a turn rate, that a base may really reach
_SPEED_CHANGE = 2.0  # ticks at full acceleration, by which a speed may differ from its prediction and be the same run's


class Observer:
    """It outlives a mission. States are (states, 1), and inputs (inputs, 1)."""

    def __init__(self, mission: Mission, x: np.ndarray) -> None:
        """Of a robot that has had no command yet."""
        self.mission = mission
        self.estimator = Estimator(mission, x)
        self.base_check = BaseCheck(mission)
        self.sent = [0 * mission.robot.input_scale] * (mission.delay.count + 1)  # those that still matter, oldest first
        self.jump = ""  # how the last measurement broke with those before it, if it did
        self._turned = 0.0  # rad in the last tick

    @property
    def belief(self) -> Belief:
        return self.estimator.belief

    def carried_into(self, mission: Mission) -> "Observer":
        """A copy that goes on under another mission at the same site."""
        twin = copy(self)
        twin.mission, twin.estimator = mission, self.estimator.carried_into(mission)
        return twin

    def assume_turning(self, rate: float) -> None:
        """This is the turn rate that the base has been given."""
        turning = [np.array([[rate], it[1]]) for it in self.sent]
        self.sent = [*self.sent[:-1], turning[-1]] if np.any(self.sent) else turning

    def send(self, u: np.ndarray) -> None:
        self.sent = [*self.sent[1:], u]

    def amend(self, u: np.ndarray) -> None:
        """This is what the base was really sent in the last tick."""
        self.sent = [*self.sent[:-1], u]

    def update(self, measured: np.ndarray | None, elapsed: float) -> Belief:
        """`measured` is None in a tick that has no usable measurement."""
        before = self.belief
        self.jump = self._jump(measured, elapsed) if measured is not None and elapsed > 0 else ""
        trusted = None if measured is None or self.jump else measured[:, 0]
        self.base_check.update(trusted, self.sent[-1][:, 0], elapsed)
        if measured is None:
            return self.estimator.coast(self.sent, elapsed)
        belief = self.estimator.update(measured, self.sent, elapsed)
        if self.mission.model.heading and not self.jump:
            self._turned = abs(wrapped(belief.x[2, 0] - before.x[2, 0]))
        return belief

    def is_near(self, x: np.ndarray) -> bool:
        """Whether a localiser's correction may have put this robot at `x`."""
        return bool(np.linalg.norm((x - self.belief.x)[list(self.mission.model.place)]) < _CORRECTION)

    def leads_to(self, x: np.ndarray, may_jump: bool) -> bool:
        """Whether `x` may be this robot a tick later, and not one that was stopped or set down elsewhere.

        If it `may_jump`, a correction by the localiser counts as that too, so long as there are commands to keep.
        """
        mission, model = self.mission, self.mission.model
        is_driven = (np.abs(self.sent) > _IDLE * mission.robot.input_scale).any()
        is_in_place = not self._jump(x, mission.dt) or (may_jump and is_driven and self.is_near(x))
        if model.order == 1 or not model.velocities:
            return bool(is_in_place)
        predicted = mission.delay.advance(self.belief.x, self.sent, mission.dt)
        speeds = [model.states.index(it) for it in model.velocities]
        noise = self.belief.speed_error[0] + self.estimator.sigmas * mission.disturbance.speed_noise
        tolerance = noise + _SPEED_CHANGE * mission.robot.input_scale[-1, 0] * mission.dt
        if np.abs(x - predicted)[speeds].max() > tolerance:
            return False
        return bool(is_in_place or np.abs(x[speeds]).max() > tolerance)

    def _jump(self, measured: np.ndarray, elapsed: float) -> str:
        mission, belief, noise = self.mission, self.belief, self.mission.disturbance
        sigmas, wander = self.estimator.sigmas, math.sqrt(2 * elapsed / BIAS_TIME)
        place = list(mission.model.place)
        moved = (measured - belief.x)[place, 0]
        expected = (mission.delay.advance(belief.x, self.sent, elapsed) - belief.x)[place, 0]
        # A base that is held or late goes less far, and one whose measurement comes late goes farther.
        share = np.clip(moved @ expected / (expected @ expected + 1e-12), 0.0, 2.0)
        distance = float(np.linalg.norm(moved - share * expected))
        explained = belief.position_error[0] + belief.speed_error[0] * elapsed
        explained += sigmas * (noise.position_noise + noise.position_bias * wander)
        if mission.model.order == 1:  # No state shows a velocity that the base has yet to shed.
            explained += float(np.linalg.norm(mission.robot.input_scale)) * elapsed
        if distance > explained + _LEAST_JUMP:
            return f"the pose jumped by {distance:.2f} m, which is more than the disturbance allows"
        if not mission.model.heading:
            return ""
        turn = abs(wrapped(measured[2, 0] - belief.x[2, 0]))
        explained = belief.heading_error[0] + sigmas * (noise.heading_noise + noise.heading_bias * wander)
        explained += _OVERSHOOT * max(self._turned, *(abs(it[0, 0]) * elapsed for it in self.sent))
        if turn > explained + _LEAST_TURN:
            return f"the heading jumped by {turn:.2f} rad, which is more than the disturbance allows"
        return ""
