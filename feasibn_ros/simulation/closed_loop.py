"""One run of a `Controller`, as a user's program would make it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feasibn_ros.executive.controller import Controller
from feasibn_ros.executive.step import Step
from feasibn_ros.mission.mission import Mission
from feasibn_ros.simulation.laser import SimulatedScanner
from feasibn_ros.simulation.simulate import Draw


@dataclass(frozen=True)
class Log:
    x: np.ndarray  # (states, ticks + 1), the truth
    u: np.ndarray  # (inputs, ticks)
    steps: list[Step]


def drive(
    controller: Controller,
    mission: Mission,
    draw: Draw,
    scanner: SimulatedScanner | None = None,
    watch: Callable[[float, Step], None] | None = None,
) -> Log:
    """`draw` is of one run. Raises what `reset` raises."""
    states, steps = [draw.starts], list[Step]()
    sent = [np.zeros_like(draw.gains)] * (mission.robot.delay.count + 1)
    controller.reset((draw.starts + draw.noise[0])[:, 0])
    for tick in range(mission.ticks):
        t, x = tick * mission.dt, states[-1]
        measured = (x + draw.noise[tick])[:, 0]
        steps.append(controller.step(measured, t, scan=scanner(x[:, 0], measured, t) if scanner else None))
        if watch:
            watch(t, steps[-1])
        sent = [*sent[1:], steps[-1].u[:, None].copy()]
        states.append(draw.advance(mission.robot, x, sent, tick))
    return Log(np.hstack(states), np.array([it.u for it in steps]).T, steps)
