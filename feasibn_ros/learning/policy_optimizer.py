"""Which optimiser trains a mission's policy, and how fast.

From random weights Adam often stalls with the robot held behind an obstacle, and Muon gets round it.
"""

import math
from typing import Any

import torch
from torch import Tensor

from feasibn_ros.control.tracker.law import Law
from feasibn_ros.learning.imitation import REFNET
from feasibn_ros.learning.optimizer import Arrays, stepped

_WARM_RATE, _COLD_RATE, _PAPER_RATE = 5e-3, 2e-2, 3e-3
_PAPER_REFNET_RATE = 0.15  # of the others', so that the first steps do not undo its fit
_SETTINGS_DECAY = 0.01
_WARM_UP = 10  # iterations


class Muon(torch.optim.Optimizer):
    """`optimizer.stepped`, on tensors."""

    def __init__(self, weights: dict[str, Tensor], lr: float) -> None:
        super().__init__(weights.values(), {"lr": lr})
        self._weights, self._moments, self._steps = weights, Arrays(), 0

    def step(self, closure: Any = None) -> Any:
        gradient = {name: it.grad.numpy() for name, it in self._weights.items() if it.grad is not None}
        values = {name: self._weights[name].detach().numpy() for name in gradient}
        self._steps += 1
        values, self._moments = stepped(values, self._moments, gradient, self.param_groups[0]["lr"], self._steps)
        for name, value in values.items():
            self._weights[name].data = torch.as_tensor(value)


def optimizer_for(law: Law, weights: dict[str, Tensor]) -> torch.optim.Optimizer:
    """After a warm start, the barriers' settings return to their cautious values wherever nothing calls for others."""
    options = law.options
    if options.cold:
        return Muon(weights, options.learning_rate or _COLD_RATE)
    rate = options.learning_rate or (_WARM_RATE if options.warm else _PAPER_RATE)
    decaying = [it for it in weights if it.startswith(("init", "multipliers")) and ".2." in it and options.warm]
    fitted = [it for it in weights if it.startswith(REFNET) and options.imitates]
    groups: list[dict[str, Any]] = [
        {"params": [weight for name, weight in weights.items() if name not in decaying + fitted]},
        {"params": [weights[name] for name in decaying], "weight_decay": _SETTINGS_DECAY},
        {"params": [weights[name] for name in fitted], "lr": rate * _PAPER_REFNET_RATE},
    ]
    return torch.optim.Adam(groups, lr=rate, betas=(0.9, 0.99), foreach=True)


def rate_share(iteration: int, iterations: int) -> float:
    """Of the full learning rate: a short rise, and then a cosine's fall."""
    return min(1.0, (iteration + 1) / _WARM_UP) * (0.52 + 0.48 * math.cos(math.pi * iteration / iterations))
