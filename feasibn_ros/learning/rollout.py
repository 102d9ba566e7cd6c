"""A batch of runs in NumPy, recorded for the gradient.

At most ticks no barrier binds, and building its rows tick by tick is most of the cost. So a stretch of ticks is first
run with barriers only where they bound lately. All its QPs are then solved in full, as one batch, and the stretch
is run again with every barrier if any input differs. The result is that of the plain loop.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import Array, pick
from feasibn_ros.control.tracker.barriers import Sighting
from feasibn_ros.control.tracker.law import Law, Observation, Problem
from feasibn_ros.control.tracker.route_clock import Moment
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.learning.objective import ample_feasibility, row_margins
from feasibn_ros.safety import qp
from feasibn_ros.safety.barriernet import Reference
from feasibn_ros.simulation.simulate import Draw, Transition, transition

_STRETCH = 30  # ticks
_AGREEMENT = 1e-9
_MEMORY = 8  # rollouts for which a tick stays guarded after a barrier bound there


class Batch(NamedTuple):
    """Every tick's runs side by side along the run axis, the first tick first."""

    states: np.ndarray
    sent: np.ndarray  # (delay + 1, inputs, samples)
    seen: np.ndarray
    basis: np.ndarray  # (unknowns + 1, samples), among the rows kept in `observation`
    yielded: np.ndarray
    strained: np.ndarray  # whether the QP or a shortfall matters at this sample
    tight: np.ndarray  # whether its feasibility margin does
    observation: Observation  # of each family: the basis rows, then those of least spare input and least feasibility


class Rollout(NamedTuple):
    run: Run
    samples: Batch
    last_state: np.ndarray
    memories: list[np.ndarray]  # before each tick, and after the last


def roll_out(law: Law, weights: dict[str, np.ndarray], draw: Draw, bounded: bool, binding: np.ndarray) -> Rollout:
    """`binding` is above 0 at the ticks where a barrier is expected to bind, and is updated for the next call."""
    run, x = Run(law, weights, draw.starts + draw.noise[0], bounded=bounded), draw.starts
    stretches, memories = [], [run.memory]
    for first in range(0, law.mission.ticks, _STRETCH):
        ticks = range(first, min(first + _STRETCH, law.mission.ticks))
        for guarded in (binding[ticks] > 0, np.ones(len(ticks), dtype=bool)):
            trial, steps = run.fork(), list[Transition]()
            for index, guard in zip(ticks, guarded, strict=True):
                steps.append(transition(trial, steps[-1].after if steps else x, draw, index, guard))
            samples, agrees, bound = _solve_in_full(run, steps)
            if agrees:
                break
        binding[ticks] = np.where(np.convolve(bound, np.ones(3))[1:-1] > 0, _MEMORY, binding[ticks] - 1)
        run, x = trial, steps[-1].after
        stretches.append(samples)
        memories += [step.tick.memory for step in steps]
    return Rollout(run, _joined(stretches), x, [it for it in memories if it is not None])


def _along(parts: Sequence[Array]) -> np.ndarray:
    return np.concatenate(parts, axis=-1)


def side_by_side(steps: Sequence[Transition]) -> tuple[np.ndarray, Moment, np.ndarray]:
    """The states that the law saw, their moments and the commands before them, as one batch."""
    ticks, runs = [step.tick for step in steps], steps[0].x.shape[1]
    times, route_times, targets, facings, closed = zip(*(tick.moment for tick in ticks), strict=True)
    route_time, target, facing = map(_along, (route_times, targets, facings))
    moment = Moment(np.repeat(times, runs), route_time, target, facing, np.concatenate(closed))
    return _along([tick.x for tick in ticks]), moment, _along([tick.observation.previous for tick in ticks])


def _solve_in_full(run: Run, steps: list[Transition]) -> tuple[Batch, bool, np.ndarray]:
    """The stretch's samples, whether its inputs were right, and at which of its ticks a barrier binds."""
    law, ticks, runs = run.law, [step.tick for step in steps], steps[0].x.shape[1]

    seen, moment, previous = side_by_side(steps)
    observation = law.observation(seen, moment, previous)
    nearest, shapings = zip(*(tick.problem.reference for tick in ticks), strict=True)
    reference = Reference(_along(nearest), None if shapings[0] is None else _along(shapings))
    settings = [np.tile(it, (1, len(steps), 1)) for it in run.settings]
    problem = law.problem(run.weights, settings, seen, observation, reference, bounded=run.bounded)
    solution = qp.solve(problem.program)
    agrees = not np.abs(solution.z - _along([tick.solution.z for tick in ticks])).max() > _AGREEMENT
    bound = ((solution.basis >= 0) & (solution.basis < sum(len(it.owners) for it in observation.sightings))).any(axis=1)
    sightings, basis, short, tight = _rows_that_matter(law, observation, problem, solution.basis)
    states, sent = _along([step.x for step in steps]), _along([np.array(step.sent) for step in steps])
    strained = short | (basis != qp.NO_ROW).any(axis=1)
    samples = Batch(
        states, sent, seen, basis.T, solution.yielded, strained, tight, observation._replace(sightings=sightings)
    )
    return samples, agrees, bound.reshape(-1, runs).any(axis=1)


def _rows_that_matter(
    law: Law, observation: Observation, problem: Problem, basis: np.ndarray
) -> tuple[list[Sighting], np.ndarray, np.ndarray, np.ndarray]:
    """The few rows that the gradient can depend on, the basis among those, and whether any is short, or tight."""
    sightings, renumbered, short = [], basis, np.zeros(len(basis), dtype=bool)
    before, after, tight = 0, 0, short.copy()
    for (table, owners), rows in zip(observation.sightings, problem.rows, strict=True):
        own, (feasibility, spare) = (basis >= before) & (basis < before + len(owners)), row_margins(law, rows)
        columns = np.column_stack([(basis - before) * own, spare.argmin(axis=1), feasibility.argmin(axis=1)])
        sightings.append(Sighting(pick(table, columns), owners[columns]))
        renumbered = np.where(own, after + np.arange(basis.shape[1]), renumbered)
        short |= (spare < 0).any(axis=1)
        tight |= feasibility.min(axis=1) < ample_feasibility(law)
        before, after = before + len(owners), after + columns.shape[1]
    return sightings, np.where(basis >= before, basis - before + after, renumbered), short, tight


def _joined(stretches: list[Batch]) -> Batch:
    *arrays, observations = zip(*stretches, strict=True)
    *givens, sightings = zip(*observations, strict=True)
    families = [
        Sighting(np.concatenate([it.table for it in family], axis=1), np.concatenate([it.owners for it in family]))
        for family in zip(*sightings, strict=True)
    ]
    target, facing, cues, previous = (np.concatenate(parts, axis=-1) for parts in givens)
    states, sent, seen, basis, yielded, strained, tight = (np.concatenate(parts, axis=-1) for parts in arrays)
    return Batch(
        states, sent, seen, basis, yielded, strained, tight, Observation(target, facing, cues, previous, families)
    )
