"""The control law of one tick: InitNet, RefNet and the QP's rows, as functions of the weights and the state.

Everything here serves NumPy and torch alike, so the robot runs the very code that was trained.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, clip, like, namespace, stack
from feasibn_ros.control import networks
from feasibn_ros.control.methods import Feedback, Method
from feasibn_ros.control.networks import Weights
from feasibn_ros.control.tracker.barriers import LOGITS, Sighting, TaskRows, families
from feasibn_ros.control.tracker.route_clock import Moment
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timed_plan import TimedPlan
from feasibn_ros.safety.barriernet import BarrierNet, Reference
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.qp import Program

_SMALL_HIDDEN = 16  # of InitNet and the multipliers' network


class Observation(NamedTuple):
    """What a tick takes as given. It is found in NumPy, and carries no gradient."""

    target: Array
    facing: Array
    cues: Array  # what RefNet sees beside the state
    previous: np.ndarray  # the last command
    sightings: list[Sighting]


class Problem(NamedTuple):
    """The QP of a tick, and what it was made from."""

    program: Program
    reference: Reference
    rows: list[TaskRows]


class Law:
    def __init__(self, mission: Mission, plan: TimedPlan, method: Method, feedback: Feedback | None = None) -> None:
        self.mission, self.plan, self.method, self.feedback = mission, plan, method, feedback
        self.model, self.options = mission.model, mission.training
        self.families = families(mission, plan) if method.barriers else []
        self.delay = mission.robot.delay
        self.guided = self.options.warm and method.trained and not feedback
        self.net = BarrierNet(mission.robot, method.barriers)
        # When a goal's row cannot hold, pressing on it means bang-bang inputs. A route is a better way to catch up.
        self.goal_give = 2.0 if self.guided else 0.1
        self.remembers = self.options.memory and method.trained
        self.input_scale = mission.robot.input_scale
        self.box = mission.robot.input_limits[:, :, None] / self.input_scale
        self._center, self._spread = (np.array(part)[:, None] for part in (plan.scales.center, plan.scales.spread))
        self._place = np.array(self.model.place)
        self._place_center = self._center[self._place]
        self._heading = self.model.states.index(self.model.heading) if self.model.heading else None
        if self._heading is not None:
            self._spread[self._heading] = np.inf  # It is seen through its cosine and sine alone.
        self._groups = max((task.group for task in plan.tasks), default=-1) + 1

    def weight_shapes(self) -> dict[str, tuple[int, int]]:
        inputs, dimension, hidden = len(self.model.inputs), len(self._place), self.options.hidden
        seen = len(self.model.states) + (0 if self._heading is None else 2)
        shapes: dict[str, tuple[int, int]] = {}
        for index, family in enumerate(self.families):
            small, tasks = [_SMALL_HIDDEN] * 2, len(family.tasks)
            shapes |= networks.layer_shapes(f"init{index}", [seen, *small, (LOGITS + family.degree) * tasks])
            if self.method.varying:
                shapes |= networks.layer_shapes(f"multipliers{index}", [dimension, *small, 2 * tasks])
        if not self.method.trained:
            return shapes
        seen += 0 if self.options.paper else 1 + self._groups + dimension * self.guided
        outputs = inputs + inputs * inputs * self.options.learn_q
        if self.remembers:
            return (
                shapes | networks.lstm_shapes("lstm", seen, hidden) | networks.layer_shapes("head", [hidden, outputs])
            )
        return shapes | networks.layer_shapes(
            "ref", [seen + (dimension + inputs) * self.guided, hidden, hidden, outputs]
        )

    def observation(self, x: np.ndarray, moment: Moment, previous: np.ndarray, guarded: bool = True) -> Observation:
        cues = [np.empty((0, x.shape[1]))]
        if not self.options.paper:
            cues += [moment.route_time[None] * (2 / self.mission.horizon) - 1, moment.closed.T[:-1]]
        if self.guided:
            cues.append(moment.target[1] / self.plan.scales.speed)
        sightings = [family.sight(x, moment) for family in self.families if guarded]
        return Observation(moment.target, moment.facing, np.concatenate(cues), previous, sightings)

    def settle(self, weights: Weights, x: Array, observation: Observation) -> tuple[list[Array], list[np.ndarray]]:
        """InitNet: each family's settings for a run from `x`, and which of its tasks `x` approaches too fast."""
        settings, too_fast = [], []
        for index, (family, sighting) in enumerate(zip(self.families, observation.sightings, strict=True)):
            raw = networks.mlp(weights, f"init{index}", self._features(x))
            chosen, fast = family.settle(x, sighting, raw.reshape(-1, len(family.tasks), x.shape[1]).swapaxes(1, 2))
            if (variation := self._variation(weights, index, x)) is not None:
                # The multipliers vary from InitNet's values, so their network's output at the start is taken off.
                varying = min(2, family.degree)
                chosen = namespace(x).concatenate([chosen[:-varying], chosen[-varying:] - variation[2 - varying : 2]])
            settings.append(chosen)
            too_fast.append(fast)
        return settings, too_fast

    def remember(self, weights: Weights, x: Array, cues: Array, memory: Array) -> Array:
        return networks.lstm(weights, "lstm", namespace(x).concatenate([self._features(x), cues]), memory)

    def reference(self, weights: Weights, x: Array, observation: Observation, recalled: Array | None) -> Reference:
        """RefNet: the input that the QP stays nearest to, -Q⁻¹F, and the shaping that stands for Q."""
        xp, inputs = namespace(x), len(self.model.inputs)
        if not self.method.trained:
            return Reference(like(x, np.zeros((inputs, x.shape[1]))))
        tracking: Array = 0.0
        seen = []
        if self.guided:
            run = 0 if x.shape[1] == 1 else slice(None)  # Scalars are several times quicker than arrays of one.
            tracking = self.model.track(
                x[:, run], observation.target[..., run], observation.facing[:, run], self.plan.scales.gains
            )
            tracking = clip(tracking.reshape(inputs, -1) / like(x, self.input_scale), *self.box)
            seen = [tracking, xp.tanh((observation.target[0] - x[self._place]) / self.plan.scales.leash)]
        if self.remembers:
            output = networks.linear(weights, "head.0", recalled)
        else:
            output = networks.mlp(weights, "ref", xp.concatenate([self._features(x), observation.cues, *seen]))
        if not self.options.learn_q:
            return Reference(tracking + output)
        entries = xp.tanh(output[inputs:]).reshape(inputs, inputs, -1)
        diagonal, below = like(x, np.array([np.eye(inputs), np.tri(inputs, k=-1)])[..., None])
        return Reference(tracking + output[:inputs], xp.exp(entries) * diagonal + entries * below)

    def rows(self, weights: Weights, settings: Sequence[Array], x: Array, observation: Observation) -> list[TaskRows]:
        """BarrierNet: each family's constraints."""
        rows = []
        for index, sighting in enumerate(observation.sightings):
            family = self.families[index]
            motion, gain = self.model.chain(x, family.outputs)
            variation = self._variation(weights, index, x, motion if family.outputs == self.model.place else None)
            rows.append(family.rows(motion, gain, sighting, settings[index], variation))
        return rows

    def problem(
        self,
        weights: Weights,
        settings: Sequence[Array],
        x: Array,
        observation: Observation,
        reference: Reference,
        bounded: bool = True,
    ) -> Problem:
        rows = self.rows(weights, settings, x, observation)
        blocks = [Rows(it.gain, it.offset, it.ranks) for it in rows]
        program = self.net.program(x, observation.previous, reference, blocks, bounded)
        return Problem(program._replace(goal_give=self.goal_give), reference, rows)

    def _features(self, x: Array) -> Array:
        xp, scaled = namespace(x), (x - like(x, self._center)) / like(x, self._spread)
        if self._heading is None:
            return scaled
        return xp.concatenate([scaled, stack([xp.cos(x[self._heading]), xp.sin(x[self._heading])])])

    def _variation(self, weights: Weights, index: int, x: Array, motion: list[Array] | None = None) -> Array | None:
        """What the position adds to the logits of a family's last two multipliers, and the rate of the first."""
        if not self.method.varying:
            return None
        position, velocity = (motion or self.model.chain(x, self.model.place)[0])[:2]
        center, unit = like(x, self._place_center), 0.5 * self.plan.scales.spread[self._place[0]]
        shift, rate = networks.mlp_with_rate(
            weights, f"multipliers{index}", (position - center) / unit, velocity / unit
        )
        tasks = len(shift) // 2
        return namespace(x).concatenate([shift, rate[:tasks]]).reshape(3, tasks, -1).swapaxes(1, 2)
