"""What is known of the robot itself: its state, the commands in flight, and how its base follows them."""

import math
from copy import copy
from operator import mul

import numpy as np

from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.models.disturbance import BIAS_TIME
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.base_check import BaseCheck
from feasibn_ros.perception.estimate import Belief, Estimator

_LEAST_JUMP = 0.03  # m beyond what the motion and the declared errors explain
_LEAST_TURN = 0.05  # rad, likewise
_JUMP_SHOWN = 0.99  # s for which a jump is reported, so that a display shows it
_CORRECTION = 1.0  # m
_IDLE = 0.1  # of its limit, below which a command only answers noise
_OVERSHOOT = 1.5  # of a turn rate, that a base may really reach
_SPEED_CHANGE = 2.0  # ticks at full acceleration, by which a speed may differ from its prediction and be the same run's


class Observer:
    """It outlives a mission. States are (states, 1), and inputs (inputs, 1)."""

    def __init__(self, robot: Robot, x: np.ndarray, ticks: int) -> None:
        """Of a robot that has had no command yet."""
        self.robot = robot
        self.estimator = Estimator(robot, x, ticks)
        self.base_check = BaseCheck(robot)
        self.sent = [0 * robot.input_scale] * (robot.delay.count + 1)  # those that still matter, oldest first
        self.jump = ""  # how the last measurement broke with those before it, if it did
        self._last_jump, self._since_jump = "", math.inf
        self._turned = 0.0  # rad in the last tick

    @property
    def belief(self) -> Belief:
        return self.estimator.belief

    @property
    def complaints(self) -> list[str]:
        """The premises of the guarantee that the robot itself has lately been seen to break."""
        return [self.base_check.complaint, self._last_jump if self._since_jump < _JUMP_SHOWN else ""]

    def carried_on(self, ticks: int) -> "Observer":
        """A copy, for a new run of so many ticks."""
        twin = copy(self)
        twin.estimator = self.estimator.carried_on(ticks)
        return twin

    def assume_turning(self, rate: float) -> None:
        """This is the turn rate that the base has been given."""
        model = self.robot.model
        u = model.turning(np.clip(rate, *self.robot.input_limits[:, :, None]))
        turning = [it - model.turning(it) + u for it in self.sent]
        self.sent = [*self.sent[:-1], turning[-1]] if np.any(self.sent) else turning

    def send(self, u: np.ndarray) -> None:
        self.sent = [*self.sent[1:], u]

    def amend(self, u: np.ndarray) -> None:
        """This is what the base was really sent in the last tick."""
        self.sent = [*self.sent[:-1], u]

    def update(self, measured: np.ndarray | None, elapsed: float) -> Belief:
        """`measured` is None in a tick that has no usable measurement."""
        before = self.belief
        predicted = self.robot.delay.advance(before.x, self.sent, elapsed)
        self.jump = self._jump(measured, predicted, elapsed) if measured is not None and elapsed > 0 else ""
        self._last_jump = self.jump or self._last_jump
        self._since_jump = 0.0 if self.jump else self._since_jump + elapsed
        trusted = None if measured is None or self.jump else measured[:, 0]
        self.base_check.update(trusted, self.sent[-1][:, 0], elapsed)
        if measured is None:
            return self.estimator.coast(predicted, elapsed)
        belief = self.estimator.correct(measured, predicted, elapsed)
        if not self.jump:
            self._turned = self._turn(before.x, belief.x)
        return belief

    def is_near(self, x: np.ndarray) -> bool:
        """Whether a localiser's correction may have put this robot at `x`."""
        return bool(np.linalg.norm((x - self.belief.x)[list(self.robot.model.place)]) < _CORRECTION)

    def leads_to(self, x: np.ndarray, may_jump: bool) -> bool:
        """Whether `x` may be this robot a tick later, and not one that was stopped or set down elsewhere.

        If it `may_jump`, a correction by the localiser counts as that too, so long as there are commands to keep.
        """
        robot, model = self.robot, self.robot.model
        is_driven = (np.abs(self.sent) > _IDLE * robot.input_scale).any()
        predicted = robot.delay.advance(self.belief.x, self.sent, robot.dt)
        is_in_place = not self._jump(x, predicted, robot.dt) or (may_jump and is_driven and self.is_near(x))
        if model.order == 1 or not model.velocities:
            return bool(is_in_place)
        speeds = [model.states.index(it) for it in model.velocities]
        noise = self.belief.speed_error[0] + self.estimator.sigmas * robot.disturbance.speed_noise
        tolerance = noise + _SPEED_CHANGE * robot.input_scale[-1, 0] * robot.dt
        if np.abs(x - predicted)[speeds].max() > tolerance:
            return False
        return bool(is_in_place or np.abs(x[speeds]).max() > tolerance)

    def _turn(self, before: np.ndarray, after: np.ndarray) -> float:
        yaw = self.robot.model.yaw
        return abs(wrapped(yaw(after).item() - yaw(before).item()))

    def _jump(self, measured: np.ndarray, predicted: np.ndarray, elapsed: float) -> str:
        robot, belief, noise = self.robot, self.belief, self.robot.disturbance
        sigmas, wander = self.estimator.sigmas, math.sqrt(2 * elapsed / BIAS_TIME)
        moved, expected = ([it.item(k) - belief.x.item(k) for k in robot.model.place] for it in (measured, predicted))
        # A base that is held or late goes less far, and one whose measurement comes late goes farther.
        share = min(max(sum(map(mul, moved, expected)) / (sum(map(mul, expected, expected)) + 1e-12), 0.0), 2.0)
        distance = math.dist(moved, [share * it for it in expected])
        explained = belief.position_error.item() + belief.speed_error.item() * elapsed
        explained += sigmas * (noise.position_noise + noise.position_bias * wander)
        if robot.model.order == 1:  # No state shows a velocity that the base has yet to shed.
            explained += float(np.linalg.norm(robot.input_scale)) * elapsed
        if distance > explained + _LEAST_JUMP:
            return f"the pose jumped by {distance:.2f} m, which is more than the disturbance allows"
        turn = self._turn(belief.x, measured)
        explained = belief.heading_error[0] + sigmas * (noise.heading_noise + noise.heading_bias * wander)
        explained += _OVERSHOOT * max(self._turned, elapsed * max(abs(it.item(0)) for it in self.sent))
        if turn > explained + _LEAST_TURN:
            return f"the heading jumped by {turn:.2f} rad, which is more than the disturbance allows"
        return ""
