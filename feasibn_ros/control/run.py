"""The law with its memory: a batch of runs, from their starts on."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, clip, detached, like
from feasibn_ros.control.law import Law, Problem, Scene
from feasibn_ros.control.networks import LSTM_LAYERS, Weights
from feasibn_ros.plans.plan import EPSILON
from feasibn_ros.plans.schedule import Moment, Schedule
from feasibn_ros.safety import qp
from feasibn_ros.safety.barriernet import Reference
from feasibn_ros.safety.barriers import MARGIN, Sighting

Solver = Callable[[qp.Program], qp.Solution]


class View(NamedTuple):
    x: Array  # as predicted for when the next input takes effect
    moment: Moment
    scene: Scene
    reference: Reference


class Tick(NamedTuple):
    u: Array
    yielded: np.ndarray  # the rank that gave way, in the QP or by falling behind the route
    x: Array  # as predicted for when `u` takes effect
    moment: Moment
    memory: Array | None
    settings: list[Array]
    scene: Scene
    problem: Problem
    solution: qp.Solution


class Run:
    def __init__(self, law: Law, weights: Weights, x0: Array, solver: Solver = qp.solve, bounded: bool = True) -> None:
        runs = x0.shape[1]
        self.law, self.weights, self.solver, self.bounded = law, weights, solver, bounded
        self.pending = [like(x0, np.zeros((len(law.model.inputs), runs)))] * law.delay.count
        self.previous = np.zeros((len(law.model.inputs), runs))
        self.memory = like(x0, np.zeros((2 * LSTM_LAYERS, law.options.hidden, runs))) if law.remembers else None
        self.schedule = Schedule(law.mission, law.plan, runs, waits=law.guided)
        self.first_state = law.delay.predict(x0, self.pending)
        moment = self.schedule.advance(detached(self.first_state), law.delay.seconds)
        self.first_scene = converted(law.scene(detached(self.first_state), moment, self.previous), x0)
        self.settings, self.too_fast = law.settle(weights, self.first_state, self.first_scene)
        self.margins = np.array([[task.margins[0] for task in law.plan.tasks]] * runs)
        for family, settings in zip(law.families, self.settings, strict=True):
            self.margins[:, family.members] = detached(settings[MARGIN])

    def fork(self) -> "Run":
        """A copy that can be stepped without changing this one."""
        twin = copy(self)
        twin.schedule = copy(self.schedule)
        return twin

    def look(self, measured: Array, t: float, resting: bool = False, guarded: bool = True) -> View:
        """All of a tick that comes before the QP. A `resting` run brakes in place of asking RefNet.

        Without `guarded` the tasks' rows are left out, for a caller that checks them afterwards.
        """
        law, time = self.law, t + self.law.delay.seconds
        x = law.delay.predict(measured, self.pending)
        self.schedule.delete_reached(detached(x), time, self.margins)
        moment = self.schedule.advance(detached(x), time)
        scene = converted(law.scene(detached(x), moment, self.previous, guarded), x)
        if resting:
            return View(
                x, moment, scene, Reference(clip(law.model.brake(x, law.mission.dt) / law.input_scale, *law.box))
            )
        if self.memory is not None:
            self.memory = law.remember(self.weights, x, scene.cues, self.memory)
        recalled = None if self.memory is None else self.memory[-1]
        return View(x, moment, scene, law.reference(self.weights, x, scene, recalled))

    def step(self, measured: Array, t: float, guarded: bool = True) -> Tick:
        """A whole tick of the law alone, without the stop check."""
        law = self.law
        x, moment, scene, reference = self.look(measured, t, guarded=guarded)
        problem = law.problem(self.weights, self.settings, x, scene, reference, self.bounded)
        solution = self.solver(problem.program)
        u = reference.scaled_input(solution.z) * like(x, law.input_scale)
        if self.bounded and isinstance(u, np.ndarray):  # The QP holds the limits up to its rounding.
            u = clip(u, *law.mission.robot.input_range(self.previous, law.mission.dt))
        self.pending = [*self.pending, u][1:]
        self.previous = detached(u)
        yielded = np.maximum(solution.yielded, (self.schedule.lag > EPSILON) & law.method.barriers)
        return Tick(u, yielded, x, moment, self.memory, self.settings, scene, problem, solution)


def converted(scene: Scene, template: Array) -> Scene:
    """The scene in the same kind of array as `template`."""
    if isinstance(template, np.ndarray):
        return scene
    sightings = [Sighting(like(template, table), owners) for table, owners in scene.sightings]
    target, facing, cues = (like(template, it) for it in (scene.target, scene.facing, scene.cues))
    return Scene(target, facing, cues, scene.previous, sightings)
