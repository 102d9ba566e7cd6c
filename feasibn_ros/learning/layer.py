"""The paper's barrier layer, to go on top of any torch network."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.errors import InputError
from feasibn_ros.evaluation.outcomes import TRAINING, WEIGHTS, stream
from feasibn_ros.learning.imitation import REFNET
from feasibn_ros.learning.objective import mission_robustness
from feasibn_ros.learning.trainer import initial_weights
from feasibn_ros.mission.options import Training
from feasibn_ros.mission.reader import MissionSource, load_mission
from feasibn_ros.planning.planner import propose
from feasibn_ros.safety import qp
from feasibn_ros.simulation.simulate import Draw


class BarrierLayer(torch.nn.Module):
    """Changes a proposed input as little as keeps a mission's barrier rows and input limits.

    Its parameters are InitNet's and the multipliers'. Tensors have a row for each run, and it works in float64.
    """

    def __init__(self, mission: MissionSource, seed: int = 0) -> None:
        super().__init__()
        self.mission = replace(load_mission(mission), training=Training(warm_start=False))
        self._law, self._rng = (
            Law(self.mission, propose(self.mission)[0].plan, METHODS["bn-varp"]),
            stream(TRAINING, seed),
        )
        first = initial_weights(self._law, stream(WEIGHTS, seed))
        self._names = [it for it in first if not it.startswith(REFNET)]
        self.weights = torch.nn.ParameterList(torch.tensor(first[it]) for it in self._names)
        self._run: Run | None = None

    def reset(self, x0: Tensor) -> None:
        """Begins a batch of runs from the (runs, states) `x0`."""
        weights = dict(zip(self._names, self.weights, strict=True))
        self._run = Run(self._law, weights, self._columns(x0, "x0", self.mission.model.states), _solve)

    def forward(self, x: Tensor, u: Tensor, t: float) -> Tensor:
        """The (runs, inputs) input for the state `x` and the proposal `u`. Call it once a tick, in order."""
        if not self._run:
            raise InputError("call reset(x0) before the first tick")
        model = self.mission.model
        measured, proposal = self._columns(x, "x", model.states), self._columns(u, "u", model.inputs)
        return self._run.step(measured, t, proposal=proposal).u.T.to(u.dtype)

    def rollout(self, network: Callable[[Tensor, float], Tensor], runs: int, guarded: bool = True) -> Tensor:
        """The (runs, ticks + 1, states) true states from fresh starts, under the mission's disturbance.

        `network` takes the measured states and the time. If it is not `guarded`, its input is only clipped.
        """
        mission, draw = self.mission, Draw.random(self.mission, runs, self._rng)
        states, noise = [torch.tensor(draw.starts)], torch.tensor(draw.noise)
        sent = [torch.zeros(draw.gains.shape, dtype=torch.float64)] * (mission.robot.delay.count + 1)
        self.reset((states[0] + noise[0]).T)
        for tick in range(mission.ticks):
            x, t = (states[-1] + noise[tick]).T, tick * mission.dt
            u = network(x.to(torch.get_default_dtype()), t).double()
            u = self(x, u, t) if guarded else u.clamp(*torch.tensor(mission.robot.input_limits))
            sent = [*sent[1:], u.T]
            states.append(draw.advance(mission.robot, states[-1], sent, tick))
        return torch.stack(states).permute(2, 0, 1)

    def robustness(self, states: Tensor, beta: float = 0.9) -> Tensor:
        """The paper's smooth robustness of each run, in metres. It has the sign of the true one, at the ticks."""
        return self._law.plan.scales.length * mission_robustness(self._law, states.double().permute(2, 0, 1), beta)

    @staticmethod
    def _columns(values: Tensor, name: str, parts: tuple[str, ...]) -> Tensor:
        if values.ndim != 2 or values.shape[1] != len(parts):
            raise InputError(f"{name} must have a row of ({', '.join(parts)}) for each run, not {tuple(values.shape)}")
        return values.double().T


def _solve(program: qp.Program) -> qp.Solution:
    exact = qp.solve(qp.detached_program(program))
    if not np.any(exact.basis != qp.NO_ROW):
        return exact._replace(z=torch.as_tensor(exact.z))
    return exact._replace(z=qp.solve_on_basis(program, exact.basis, exact.yielded))
