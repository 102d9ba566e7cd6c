"""The law with its memory: a batch of runs, from their starts on."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, clip, detached, like
from feasibn_ros.control.networks import LSTM_LAYERS, Weights
from feasibn_ros.control.tracker.barriers import MARGIN, Sighting
from feasibn_ros.control.tracker.law import Law, Observation, Problem
from feasibn_ros.control.tracker.route_clock import Moment, RouteClock
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.safety import qp
from feasibn_ros.safety.barriernet import Reference

Solver = Callable[[qp.Program], qp.Solution]


class Prediction(NamedTuple):
    x: Array  # as predicted for when the next input takes effect
    moment: Moment
    observation: Observation
    reference: Reference


class Tick(NamedTuple):
    u: Array
    yielded: np.ndarray  # the rank that gave way, in the QP or by falling behind the route
    x: Array  # as predicted for when `u` takes effect
    moment: Moment
    memory: Array | None
    settings: list[Array]
    observation: Observation
    problem: Problem
    solution: qp.Solution


class Run:
    def __init__(self, law: Law, weights: Weights, x0: Array, solver: Solver = qp.solve, bounded: bool = True) -> None:
        runs = x0.shape[1]
        self.law, self.weights, self.solver, self.bounded = law, weights, solver, bounded
        self.pending = [like(x0, np.zeros((len(law.model.inputs), runs)))] * law.delay.count
        self.previous = np.zeros((len(law.model.inputs), runs))
        self.memory = like(x0, np.zeros((2 * LSTM_LAYERS, law.options.hidden, runs))) if law.remembers else None
        self.route_clock = RouteClock(law.mission, law.plan, runs, waits=law.guided)
        self.first_state = law.delay.predict(x0, self.pending)
        moment = self.route_clock.advance(detached(self.first_state), law.delay.seconds)
        self.first_observation = converted(law.observation(detached(self.first_state), moment, self.previous), x0)
        self.settings, self.too_fast = law.settle(weights, self.first_state, self.first_observation)
        self.margins = np.array([[task.margins[0] for task in law.plan.tasks]] * runs)
        for family, settings in zip(law.families, self.settings, strict=True):
            self.margins[:, family.members] = detached(settings[MARGIN])

    def fork(self) -> "Run":
        """A copy that can be stepped without changing this one."""
        twin = copy(self)
        twin.route_clock = copy(self.route_clock)
        return twin

    def look(
        self, measured: Array, t: float, resting: bool = False, guarded: bool = True, proposal: Array | None = None
    ) -> Prediction:
        """All of a tick that comes before the QP. A `resting` run brakes in place of asking RefNet.

        Without `guarded` the tasks' rows are left out, for a caller that checks them afterwards. A `proposal`
        takes the place of RefNet's input.
        """
        law, time = self.law, t + self.law.delay.seconds
        x = law.delay.predict(measured, self.pending)
        self.route_clock.delete_reached(detached(x), time, self.margins)
        moment = self.route_clock.advance(detached(x), time)
        observation = converted(law.observation(detached(x), moment, self.previous, guarded), x)
        if resting:
            proposal = clip(law.model.brake(x, law.mission.dt), *law.mission.robot.input_limits[:, :, None])
        elif law.feedback:
            proposal = np.asarray(law.feedback(x.T, time), dtype=float).T
        if proposal is not None:
            return Prediction(x, moment, observation, Reference(proposal / like(x, law.input_scale)))
        if self.memory is not None:
            self.memory = law.remember(self.weights, x, observation.cues, self.memory)
        recalled = None if self.memory is None else self.memory[-1]
        return Prediction(x, moment, observation, law.reference(self.weights, x, observation, recalled))

    def step(self, measured: Array, t: float, guarded: bool = True, proposal: Array | None = None) -> Tick:
        """A whole tick of the law alone, without the stop check."""
        law = self.law
        x, moment, observation, reference = self.look(measured, t, guarded=guarded, proposal=proposal)
        problem = law.problem(self.weights, self.settings, x, observation, reference, self.bounded)
        solution = self.solver(problem.program)
        u = reference.scaled_input(solution.z) * like(x, law.input_scale)
        if self.bounded and isinstance(u, np.ndarray):  # The QP holds the limits up to its rounding.
            u = clip(u, *law.mission.robot.input_range(self.previous, law.mission.dt))
        self.pending = [*self.pending, u][1:]
        self.previous = detached(u)
        yielded = np.maximum(solution.yielded, (self.route_clock.lag > EPSILON) & law.method.barriers)
        return Tick(u, yielded, x, moment, self.memory, self.settings, observation, problem, solution)


def converted(observation: Observation, template: Array) -> Observation:
    """The observation in the same kind of array as `template`."""
    if isinstance(template, np.ndarray):
        return observation
    sightings = [Sighting(like(template, table), owners) for table, owners in observation.sightings]
    target, facing, cues = (like(template, it) for it in (observation.target, observation.facing, observation.cues))
    return Observation(target, facing, cues, observation.previous, sightings)
