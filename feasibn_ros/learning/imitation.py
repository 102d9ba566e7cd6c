"""First weights for a RefNet that sees only the state: a least-squares fit to the route's tracker.

From random weights the goals' rows do all the driving. RefNet then gets no gradient along them, and training stalls.
"""

import numpy as np
import torch

from feasibn_ros.control.networks import LSTM_LAYERS
from feasibn_ros.control.tracker.law import Law, Observation
from feasibn_ros.learning.optimizer import Arrays, rate_at, stepped

REFNET = ("ref", "lstm", "head")  # how the names of its weights begin
_RUNS = 48
_SHAKING = 0.15  # of the limits; noise on the inputs, so that the fit also learns to come back
_STEPS = {False: 500, True: 120}  # without memory, and with
_RATE = 0.02


def imitate(law: Law, weights: Arrays, rng: np.random.Generator) -> Arrays:
    states, inputs = map(torch.as_tensor, _demonstrations(law, rng))
    fitted = {name: it for name, it in weights.items() if name.startswith(REFNET)}
    state: Arrays = {}
    steps = _STEPS[law.remembers]
    for step in range(steps):
        tensors = {name: torch.tensor(it, requires_grad=True) for name, it in fitted.items()}
        (_references(law, tensors, states) - inputs.flatten(1)).square().mean().backward()
        gradient = {name: np.asarray(it.grad) for name, it in tensors.items()}
        fitted, state = stepped(fitted, state, gradient, _RATE * rate_at(step, steps), step + 1)
    return weights | fitted


def _demonstrations(law: Law, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """(states, ticks, runs), and the tracker's inputs there as shares of their limits."""
    mission, states, inputs = law.mission, [], []
    x = mission.draw_starts(_RUNS, rng)
    for tick in range(mission.ticks):
        target, facing, _ = law.plan.route.at(np.full(_RUNS, tick * mission.dt))
        u = np.clip(law.model.track(x, target, facing, law.plan.scales.gains) / law.input_scale, *law.box)
        states.append(x)
        inputs.append(u)
        x = law.model.step(x, (u + _SHAKING * rng.normal(size=u.shape)) * law.input_scale, mission.dt)
    return np.stack(states, 1), np.stack(inputs, 1)


def _references(law: Law, weights: dict[str, torch.Tensor], states: torch.Tensor) -> torch.Tensor:
    recalled = None
    if law.remembers:
        memories = [torch.zeros(2 * LSTM_LAYERS, law.options.hidden, _RUNS).double()]
        for x in states.unbind(1):
            memories.append(law.remember(weights, x, x[:0], memories[-1]))
        recalled = torch.cat([it[-1] for it in memories[1:]], 1)
    x = states.flatten(1)
    return law.reference(weights, x, Observation(None, None, x[:0], np.empty(0), []), recalled).nearest
