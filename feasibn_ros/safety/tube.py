"""The reachable tube: where commands take the robot through the delay and the lag, and how far off that can be."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import clip
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.models.delay import LAGS_REMEMBERED
from feasibn_ros.models.robot import Robot
from feasibn_ros.perception.estimate import Belief
from feasibn_ros.stl.formula import Compare, Constant, Formula, InRegion, Junction, Literal

SAMPLE_PERIOD = 0.05  # s at most between a tube's samples, unless that makes more than MAX_SAMPLES a tick
MAX_SAMPLES = 10
_WATCH_PERIOD = 0.2  # s between the samples of a robot that has come to rest


@dataclass(eq=False)
class Tube:
    """Several motions from now on. Arrays end in (motions, samples), and lengths are metres."""

    robot: Robot
    x: np.ndarray
    times: np.ndarray
    error: np.ndarray  # the true body is this near to some part of `x`, relative to what the laser sees
    bias: np.ndarray  # more, relative to what is drawn in the mission's frame
    slip: np.ndarray  # more, where it matters when the robot is there
    state_errors: np.ndarray  # (states, motions)
    _known: dict[Literal, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @cached_property
    def stride(self) -> np.ndarray:
        """The most that any point of the body moves in the step before or after each sample."""
        robot = self.robot
        return kernels.strides(self.x.take(robot.model.place, 0), robot.model.yaw(self.x), robot.swing)

    def between(self, distance: np.ndarray, stride: np.ndarray | None = None) -> np.ndarray:
        """How much nearer than `distance` anything can come between two samples that both keep it."""
        return kernels.sags(distance, self.stride if stride is None else stride)

    def room(self, predicates: Predicates, formula: Formula) -> tuple[np.ndarray, np.ndarray]:
        """The value of a formula without F, G or U, and the least that it can truly be round each sample."""
        match formula:
            case Junction(parts):
                values, rooms = zip(*(self.room(predicates, it) for it in parts), strict=True)
                choose = np.minimum if formula.every else np.maximum
                return choose.reduce(values), choose.reduce(rooms)
            case Constant():
                value = predicates.value(formula, self.x, self.times)
                return value, value
        if formula not in self._known:
            assert isinstance(formula, (InRegion, Compare))
            self._known[formula] = self._room_of(predicates, formula)
        return self._known[formula]

    def _room_of(self, predicates: Predicates, literal: Literal) -> tuple[np.ndarray, np.ndarray]:
        robot, margin = self.robot, self.error + self.bias
        if isinstance(literal, Compare):
            value = predicates.value(literal, self.x, self.times)
            if predicates.is_spatial(literal):
                return value, value - margin
            state = robot.model.states.index(literal.state)
            steps = _beside(np.abs(np.diff(self.x[state])))
            return value, value - self.state_errors[state, :, None] - robot.disturbance.gain_error * steps
        region = predicates.regions[literal.name]
        if region.path is None and not literal.inside and region.shape.convex:
            center, radius = region.enclosing_circle
            offsets = self.x.take(robot.model.place, 0) - center[:, None, None]
            least = np.sqrt((offsets * offsets).sum(axis=0)) - radius - robot.radius
            if (room := least - margin - self.stride).min() > 0:  # Far things need no closer look.
                return least, room
        value = predicates.value(literal, self.x, self.times)
        stride = self.stride
        if region.path is not None:
            stride = stride + region.top_speed * _beside(np.diff(self.times))
            margin = margin + self.slip
        from_edge = value if robot.footprint else value + predicates.clearance(literal)
        return value, value - margin - self.between(from_edge, stride)

    def of_motions(self, chosen: np.ndarray) -> Tube:
        arrays = (self.x[:, chosen], self.times[chosen], self.error[chosen], self.bias[chosen], self.slip[chosen])
        return Tube(self.robot, *arrays, self.state_errors[:, chosen])

    def opening(self, motions: slice, samples: int) -> Tube:
        """The first samples of some motions, with the robot's place along them in doubt too."""
        part = ..., motions, slice(samples)
        slip = self.slip[part]
        arrays = (self.x[part], self.times[:, :samples], self.error[part] + slip, self.bias[part], 0 * slip)
        rooms = ((literal, values[part], room[part] - slip) for literal, (values, room) in self._known.items())
        kept = {literal: (values, room) for literal, values, room in rooms if room.min() > 0}  # They need no new look.
        return Tube(self.robot, *arrays, self.state_errors, kept)


def _beside(steps: np.ndarray) -> np.ndarray:
    """For each sample, the larger of the steps before and after it."""
    return np.maximum(np.concatenate([steps[..., :1], steps], -1), np.concatenate([steps, steps[..., -1:]], -1))


class TubePredictor:
    """docs/safety.md derives each term."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.samples_a_tick = min(math.ceil(robot.dt / SAMPLE_PERIOD - 1e-9), MAX_SAMPLES)
        self.period = robot.dt / self.samples_a_tick
        weakest, strongest = robot.disturbance.input_gain
        self.gain_error = max(1 / weakest - 1, strongest - 1)  # A weak brake takes 1/gain times as far.
        self._mixings: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def surplus(self, belief: Belief, settled: np.ndarray) -> np.ndarray:
        """How much faster than believed a unicycle can be, once the commands that lead to `settled` have acted."""
        unsure = belief.speed_error + self.gain_error * np.abs(settled[3] - belief.x[3])
        return unsure * clip(settled[3] / (belief.speed_error + 1e-12), -1, 1)

    def follow(
        self,
        belief: Belief,
        pending: Sequence[np.ndarray],
        commands: np.ndarray,
        now: np.ndarray | float,
        surplus: np.ndarray | float,
        watch: float,
    ) -> Tube:
        """`commands` are (inputs, motions, ticks), and end at rest. The robot is then watched for `watch` seconds."""
        model, (times, shares) = self.robot.model, self._mixing(len(pending) + commands.shape[2])
        start = belief.x + np.zeros(commands.shape[1])
        if model.heading:
            start[3] += surplus
        x = model.sweep(start, kernels.mix_commands(pending, commands, shares), self.period)
        if watch:
            rest = times[-1] + np.arange(_WATCH_PERIOD, watch + _WATCH_PERIOD, _WATCH_PERIOD)
            x = np.concatenate([x, x[..., -1:].repeat(len(rest), axis=2)], axis=2)
            times = np.concatenate([times, rest])
        error, slip, driven = self._errors(belief, x, surplus)
        bias = belief.position_bias[:, None] + belief.heading_bias * (driven + self.robot.swing)
        return Tube(self.robot, x, np.asarray(now).reshape(-1, 1) + times, error, bias, slip, belief.errors)

    def _errors(self, belief: Belief, x: np.ndarray, surplus: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """A tube's `error` and `slip`, and the distance over which an error in the heading has acted."""
        robot, places = self.robot, x.take(self.robot.model.place, 0)
        first, unsure = belief.position_error + belief.speed_error * robot.reaction_time, (self.gain_error, self.period)
        if robot.model.heading:
            return kernels.unicycle_errors(places, x[2], first, belief.heading_error, surplus, *unsure, robot.swing)
        error = kernels.holonomic_errors(places, first, belief.speed_error, *unsure, robot.model.order > 1)
        return error, *np.zeros((2, *error.shape))

    def _mixing(self, commands: int) -> tuple[np.ndarray, np.ndarray]:
        """The samples' times until the last command has settled, and each command's share in each step between."""
        if commands not in self._mixings:
            delay = self.robot.delay
            seconds = (commands - delay.count) * delay.dt + delay.dead_time + LAGS_REMEMBERED * delay.lag
            times = np.arange(math.ceil(seconds / self.period) + 1) * self.period
            self._mixings[commands] = times, delay.shares(times, commands)
        return self._mixings[commands]
