"""Runs that are made one by one: of a mission with no training, or among what a laser sees."""

from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import FeasibnError
from feasibn_ros.evaluation.diagnosis import first_cause
from feasibn_ros.evaluation.outcomes import EVALUATION, Outcomes, outcomes_of, worst_of
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.executive.snapshot import Snapshot, snapshot_of
from feasibn_ros.executive.step import Step
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.motion import dense_times
from feasibn_ros.simulation.closed_loop import Log, drive
from feasibn_ros.simulation.laser import SimulatedScanner
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.simulation.simulate import Draw, between_ticks

SUBSTEPS = 10


class Frame(NamedTuple):
    t: float
    step: Step
    snapshot: Snapshot


class Rehearsed(NamedTuple):
    outcomes: Outcomes
    log: Log | None  # None if `reset` refused
    scenery: Scenery
    refusal: str = ""


def rehearse(subject: Subject, seed: int, run: int, frames: list[Frame] | None = None) -> Rehearsed:
    """A run depends on its seed and its number alone, so it can be made again for a report, with its `frames`."""
    mission = subject.mission
    rng = np.random.default_rng([EVALUATION, seed, run])
    draw = Draw.random(mission, 1, rng)
    scenery = Scenery(mission, rng, complex(*draw.starts[list(mission.model.place[:2]), 0]))
    controller = subject.controller()

    def watch(t: float, step: Step) -> None:
        if frames is not None:
            frames.append(Frame(t, step, snapshot_of(controller)))

    try:
        log = drive(
            controller,
            mission,
            draw,
            SimulatedScanner(scenery, rng) if mission.robot.laser or mission.rehearsal else None,
            watch,
        )
    except FeasibnError as error:
        standing = np.repeat(draw.starts[:, :, None], mission.ticks + 1, axis=2)
        idle = np.zeros((len(draw.gains), 1, mission.ticks))
        outcomes = outcomes_of(mission, draw, standing, idle, np.full(1, 2), 1, refused=np.ones(1, dtype=bool))
        return Rehearsed(outcomes, None, scenery, str(error))
    x, u = log.x[:, None], log.u[:, None]
    outcomes = outcomes_of(mission, draw, x, u, np.array([worst_of(log.steps)]), SUBSTEPS)
    if mission.rehearsal:
        dense, times = between_ticks(mission, x, u, draw.gains, SUBSTEPS)[:, 0], dense_times(mission, SUBSTEPS)
        outcomes.collided[0] |= scenery.least_gap(dense, times) <= 0
        outcomes.touched[0], outcomes.at_fault[0] = scenery.touches(dense, times)
    return Rehearsed(outcomes, log, scenery)


def rehearse_many(subject: Subject, runs: int, seed: int, workers: Workers) -> tuple[Outcomes, list[str]]:
    """With what went wrong in each: why its start was refused, or why it was late. Ctrl-C makes them fewer."""
    calls = [(subject, seed, run) for run in range(runs)]
    outcomes, causes = zip(*workers.until_interrupted(_brief, calls, "runs"), strict=True)
    return Outcomes.joined(outcomes), list(causes)


def _brief(subject: Subject, seed: int, run: int) -> tuple[Outcomes, str]:
    rehearsed = rehearse(subject, seed, run)
    return rehearsed.outcomes, first_cause(
        rehearsed.log.steps, subject.mission.dt
    ) if rehearsed.log else rehearsed.refusal
