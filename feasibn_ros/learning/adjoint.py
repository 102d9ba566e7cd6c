"""The objective's gradient, without recording a graph tick by tick.

Torch spends its time on dispatch, not arithmetic. So the runs are rolled out in NumPy; every tick is then replayed in
one torch batch, with only the rows that mattered; and a small recursion carries the loss's sensitivity back in time.
"""

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.control.tracker.barriers import Sighting
from feasibn_ros.control.tracker.law import Law, Observation
from feasibn_ros.control.tracker.run import converted
from feasibn_ros.learning.objective import Measures, Scores, least_feasibility, score, scores_psi, shortfall
from feasibn_ros.learning.rollout import Batch, Rollout, roll_out
from feasibn_ros.safety import qp
from feasibn_ros.safety.barriernet import Reference
from feasibn_ros.simulation.simulate import Draw


class Adjoint:
    """Calling it adds the loss's gradient to each weight's `grad`. No run's sensitivity may pass `ceiling`."""

    def __init__(self, law: Law, ceiling: float = np.inf) -> None:
        self.law, self.ceiling = law, ceiling
        self.binding = np.zeros(law.mission.ticks, dtype=int)

    def __call__(self, weights: dict[str, Tensor], draw: Draw, bounded: bool = True) -> Scores:
        law, runs = self.law, draw.starts.shape[1]
        rollout = roll_out(
            law, {name: it.detach().numpy() for name, it in weights.items()}, draw, bounded, self.binding
        )
        states = torch.tensor(np.hstack([rollout.samples.states, rollout.last_state]), requires_grad=True)
        causes = [rollout.samples.seen] + [
            np.hstack([it[-1] for it in rollout.memories[1:]]) for _ in rollout.memories[:1]
        ]
        leaves = [torch.tensor(cause, requires_grad=True) for cause in causes]
        measures = self._replay(weights, rollout, *leaves)
        u = measures.scaled_input * torch.as_tensor(law.input_scale)

        def by_run(values: Tensor) -> Tensor:
            return values.unflatten(-1, (-1, runs)).swapaxes(-1, -2)

        scores = score(law, by_run(states), Measures(*map(by_run, measures)))
        scores.loss.backward(retain_graph=True)
        on_states, *on_causes = (np.zeros(it.shape) if it.grad is None else it.grad.numpy() for it in (states, *leaves))
        feedback = np.array([np.concatenate(_gradients(row.sum(), leaves)) for row in u])
        on_inputs = self._carry_back(weights, rollout, draw, on_states, np.concatenate(on_causes), feedback)
        u.backward(torch.as_tensor(on_inputs), inputs=list(weights.values()))
        return scores

    def _replay(
        self, weights: dict[str, Tensor], rollout: Rollout, seen: Tensor, recalled: Tensor | None = None
    ) -> Measures:
        """Most samples need no row: their input is RefNet's, and their feasibility margin is ample."""
        law, samples, run = self.law, rollout.samples, rollout.run
        first = torch.as_tensor(run.first_state)
        settings = law.settle(weights, first, converted(run.first_observation, first))[0]
        run_of, nothing = np.arange(seen.shape[1]) % first.shape[1], torch.zeros_like(seen[0])
        scaled, shaping = law.reference(
            weights, seen, converted(samples.observation._replace(sightings=[]), seen), recalled
        )
        measures = Measures(scaled, least_feasibility(law, [], nothing), nothing, nothing)
        if scores_psi(law) and len(some := np.flatnonzero(samples.tight)):
            observation = converted(_part(samples.observation, some, slice(-1, None)), seen)
            rows = law.rows(weights, [it[:, run_of[some]] for it in settings], seen[:, some], observation)
            least = least_feasibility(law, rows, nothing[some])
            measures = measures._replace(feasibility=measures.feasibility.index_copy(0, torch.as_tensor(some), least))
        if not len(some := np.flatnonzero(samples.strained)):
            return measures
        observation = converted(_part(samples.observation, some, slice(None)), seen)
        reference = Reference(scaled[:, some], None if shaping is None else shaping[..., some])
        problem = law.problem(
            weights,
            [it[:, run_of[some]] for it in settings],
            seen[:, some],
            observation,
            reference,
            bounded=run.bounded,
        )
        z, index = (
            qp.solve_on_basis(problem.program, samples.basis.T[some], samples.yielded[some]),
            torch.as_tensor(some),
        )
        return measures._replace(
            scaled_input=scaled.index_copy(1, index, reference.scaled_input(z)),
            shortfall=nothing.index_copy(0, index, shortfall(law, problem.rows, z)),
            correction=nothing.index_copy(0, index, (z[:-1] ** 2).sum(0)),
        )

    def _carry_back(
        self,
        weights: dict[str, Tensor],
        rollout: Rollout,
        draw: Draw,
        on_states: np.ndarray,
        on_causes: np.ndarray,
        feedback: np.ndarray,
    ) -> np.ndarray:
        """The loss's sensitivity to each input, through everything that happens after it."""
        law, samples, (size, runs), inputs = self.law, rollout.samples, draw.starts.shape, len(feedback)
        plant, predictor = _plant_jacobians(law, samples, draw)
        on_inputs, units = np.empty((inputs, plant.shape[2])), np.array(law.plan.scales.spread)[:, None] / self.ceiling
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
                seen, memory = (
                    torch.tensor(it, requires_grad=True) for it in (samples.seen[:, now], rollout.memories[tick])
                )
                law.remember(weights, seen, torch.as_tensor(samples.observation.cues[:, now]), memory).backward(
                    torch.as_tensor(on_memory)
                )
                on_seen, on_memory = on_seen[:size] + np.asarray(seen.grad), np.asarray(memory.grad)
            if predictor is None:
                on_all[:size] += on_seen
            else:
                on_all += (predictor[:, :, now] * on_seen[:, None]).sum(0)
            on_state, on_pending = on_all[:size] + on_states[:, now], on_all[size:-inputs]
            on_state /= np.maximum(1.0, np.sqrt(((on_state * units) ** 2).sum(0)))
        return on_inputs


def _part(observation: Observation, samples: np.ndarray, rows: slice) -> Observation:
    sightings = [Sighting(table[:, samples, rows], owners[samples, rows]) for table, owners in observation.sightings]
    target, facing, cues, previous = (it[..., samples] for it in observation[:-1])
    return Observation(target, facing, cues, previous, sightings)


def _gradients(value: Tensor, causes: list[Tensor]) -> list[np.ndarray]:
    found = torch.autograd.grad(value, causes, retain_graph=True, allow_unused=True)
    return [np.zeros(cause.shape) if it is None else it.numpy() for it, cause in zip(found, causes, strict=True)]


def _plant_jacobians(law: Law, samples: Batch, draw: Draw) -> tuple[np.ndarray, np.ndarray | None]:
    """How the next state and the predicted state depend on (state, pending inputs, new input), by row and sample."""
    x, sent = torch.tensor(samples.states, requires_grad=True), torch.tensor(samples.sent, requires_grad=True)

    def jacobian(values: Tensor) -> np.ndarray:
        rows = (_gradients(row.sum(), [x, sent]) for row in values)
        return np.array([np.vstack([part.reshape(-1, x.shape[1]) for part in row]) for row in rows])

    acting = sent * torch.as_tensor(np.tile(draw.gains, law.mission.ticks))
    plant = jacobian(law.delay.advance(x, list(acting), law.mission.dt))
    if not law.delay.count:
        return plant, None
    return plant, jacobian(law.delay.predict(x + torch.as_tensor(np.hstack(list(draw.noise))), list(sent[:-1])))
