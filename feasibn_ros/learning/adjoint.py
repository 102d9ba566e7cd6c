"""The objective's gradient, without recording a graph tick by tick.

Torch spends its time on dispatch, not arithmetic. So the runs are rolled out in NumPy; every tick is then replayed in
one torch batch, with only the rows that mattered; and a small recursion carries the loss's sensitivity back in time.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.arrays import pick
from feasibn_ros.control import qp
from feasibn_ros.control.barriers import Sighting
from feasibn_ros.control.law import Law, Scene
from feasibn_ros.control.run import Run, Tick, converted
from feasibn_ros.evaluation.simulate import Draw, transitions
from feasibn_ros.learning.objective import Measures, Scores, measure, row_margins, score


class _Rollout(NamedTuple):
    """Arrays hold every tick's runs side by side along the run axis, the first tick first."""

    run: Run
    states: np.ndarray  # with one more tick
    sent: np.ndarray  # (delay + 1, inputs, ticks·runs)
    seen: np.ndarray
    scene: Scene
    basis: np.ndarray
    yielded: np.ndarray
    memories: list[np.ndarray]  # before each tick, and after the last


def backpropagate(law: Law, weights: dict[str, Tensor], draw: Draw, bounded: bool = True, ceiling: float = np.inf) -> Scores:
    """Add the loss's gradient to each weight's `grad`. No run's sensitivity to its state may pass `ceiling`."""
    rollout = _roll_out(law, {name: weight.detach().numpy() for name, weight in weights.items()}, draw, bounded)
    ticks, runs = law.mission.ticks, draw.starts.shape[1]
    states, seen = torch.tensor(rollout.states, requires_grad=True), torch.tensor(rollout.seen, requires_grad=True)
    recalled = torch.tensor(np.hstack([it[-1] for it in rollout.memories[1:]]), requires_grad=True) if law.remembers else None
    causes = [seen] if recalled is None else [seen, recalled]

    first = torch.as_tensor(rollout.run.first_state)
    settings = [it.repeat(1, ticks, 1) for it in law.settle(weights, first, converted(rollout.run.first_scene, first))[0]]
    scene = converted(rollout.scene, seen)
    reference = law.reference(weights, seen, scene, recalled)
    problem = law.problem(weights, settings, seen, scene, reference, bounded=bounded)
    measures = measure(law, problem, qp.solve_on_basis(problem.program, rollout.basis, rollout.yielded))
    u = measures.scaled_input * torch.as_tensor(law.input_scale)

    def by_run(values: Tensor) -> Tensor:
        return values.unflatten(-1, (-1, runs)).swapaxes(-1, -2)

    scores = score(law, by_run(states), Measures(*map(by_run, measures)))
    on_states, *on_causes = _gradients(scores.loss, [states, *causes])
    feedback = np.array([np.concatenate(_gradients(row.sum(), causes)) for row in u])
    on_inputs = _carry_back(law, weights, rollout, draw, on_states, np.concatenate(on_causes), feedback, ceiling)
    (scores.loss + (u * torch.as_tensor(on_inputs)).sum()).backward(inputs=list(weights.values()))
    return scores


def _gradients(value: Tensor, causes: list[Tensor]) -> list[np.ndarray]:
    found = torch.autograd.grad(value, causes, retain_graph=True, allow_unused=True)
    return [np.zeros(cause.shape) if it is None else it.numpy() for it, cause in zip(found, causes, strict=True)]


def _roll_out(law: Law, weights: dict[str, np.ndarray], draw: Draw, bounded: bool) -> _Rollout:
    records, memories = [], []
    for step in transitions(law.mission, partial(Run, law, weights, bounded=bounded), draw, draw.starts):
        tick, (sightings, basis) = step.tick, _rows_that_matter(law, step.tick)
        records.append((step.x, np.array(step.sent), tick.x, *tick.scene[:3], basis.T, tick.solution.yielded, sightings))
        if step.run.memory is not None:
            memories.append(step.run.memory)
    *columns, by_tick = zip(*records, strict=True)
    states, sent, seen, target, facing, cues, basis, yielded = (np.concatenate(column, axis=-1) for column in columns)
    sightings = [
        Sighting(np.concatenate([it.table for it in family], axis=1), np.concatenate([it.owners for it in family]))
        for family in zip(*by_tick, strict=True)
    ]
    memories = [0 * memories[0], *memories] if memories else []
    scene = Scene(target, facing, cues, sightings)
    return _Rollout(step.run, np.hstack([states, step.after]), sent, seen, scene, basis.T, yielded, memories)


def _rows_that_matter(law: Law, tick: Tick) -> tuple[list[Sighting], np.ndarray]:
    """Of each family, the rows in the QP's basis and the two that the objective reads; and the basis among those."""
    basis, sightings = tick.solution.basis, []
    slots, renumbered = np.arange(basis.shape[1]), basis
    before = after = 0
    for (table, owners), rows in zip(tick.scene.sightings, tick.problem.rows, strict=True):
        own = (basis >= before) & (basis < before + len(owners))
        columns = np.column_stack([(basis - before) * own, *(it.argmin(axis=1) for it in row_margins(law, rows))])
        sightings.append(Sighting(pick(table, columns), owners[columns]))
        renumbered = np.where(own, after + slots, renumbered)
        before, after = before + len(owners), after + columns.shape[1]
    return sightings, np.where(basis >= before, basis - before + after, renumbered)


def _plant_jacobians(law: Law, rollout: _Rollout, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
    """How the next state and the predicted state depend on (state, pending inputs, new input), by row and sample."""
    ticks, runs = law.mission.ticks, draw.starts.shape[1]
    x, sent = torch.tensor(rollout.states[:, :-runs], requires_grad=True), torch.tensor(rollout.sent, requires_grad=True)
    after = law.delay.advance(x, list(sent[:2] * torch.as_tensor(np.tile(draw.gains, ticks))), law.mission.dt)
    predicted = law.delay.predict(x + torch.as_tensor(np.hstack(list(draw.noise))), list(sent[:-1]))

    def jacobian(values: Tensor) -> np.ndarray:
        return np.array([np.vstack([it.reshape(-1, ticks * runs) for it in _gradients(row.sum(), [x, sent])]) for row in values])

    return jacobian(after), jacobian(predicted)


def _carry_back(
    law: Law,
    weights: dict[str, Tensor],
    rollout: _Rollout,
    draw: Draw,
    on_states: np.ndarray,
    on_causes: np.ndarray,
    feedback: np.ndarray,
    ceiling: float,
) -> np.ndarray:
    """The loss's sensitivity to each input, through everything that happens after it."""
    (size, runs), inputs = draw.starts.shape, len(feedback)
    plant, predictor = _plant_jacobians(law, rollout, draw)
    on_inputs, units = np.empty((inputs, plant.shape[2])), np.array(law.plan.scales.spread)[:, None]
    on_state, on_pending = on_states[:, -runs:], np.zeros((law.delay.count * inputs, runs))
    on_memory = 0 * rollout.memories[0] if law.remembers else None
    for tick in reversed(range(law.mission.ticks)):
        now = slice(tick * runs, (tick + 1) * runs)
        on_all = (plant[:, :, now] * on_state[:, None]).sum(0)
        on_all[size + inputs :] += on_pending
        on_inputs[:, now] = on_all[-inputs:]
        on_seen = on_causes[:, now] + (feedback[:, :, now] * on_all[-inputs:, None]).sum(0)
        if on_memory is not None:
            on_memory[-1] += on_seen[size:]
            seen, memory = (torch.tensor(it, requires_grad=True) for it in (rollout.seen[:, now], rollout.memories[tick]))
            law.remember(weights, seen, torch.as_tensor(rollout.scene.cues[:, now]), memory).backward(torch.as_tensor(on_memory))
            on_seen, on_memory = on_seen[:size] + np.asarray(seen.grad), np.asarray(memory.grad)
        on_all += (predictor[:, :, now] * on_seen[:, None]).sum(0)
        on_state, on_pending = on_all[:size] + on_states[:, now], on_all[size:-inputs]
        on_state /= np.maximum(1.0, np.sqrt(((on_state * units) ** 2).sum(0)) / ceiling)
    return on_inputs
