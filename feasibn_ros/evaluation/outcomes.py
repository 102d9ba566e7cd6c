"""How a batch of runs did, judged by the user's formula on the motion between the ticks too."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import betaincinv

from feasibn_ros.control.networks import Weights
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.errors import UnsafeStart
from feasibn_ros.evaluation.screening import in_doubt
from feasibn_ros.executive.controller import Controller
from feasibn_ros.executive.step import Status, Step
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.motion import dense_times, motion_robustness
from feasibn_ros.mission.rehearsal import Rehearsal
from feasibn_ros.safety.limits import drift_in_delay
from feasibn_ros.safety.qp import Rank
from feasibn_ros.simulation.closed_loop import drive
from feasibn_ros.simulation.laser import SimulatedScanner
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.simulation.simulate import Draw, between_ticks, transitions
from feasibn_ros.stl.formula import Always, Formula, InRegion, conjuncts

# Random streams. Those that judge a policy never meet those that trained or chose it, whatever the seeds.
WEIGHTS, TRAINING, VALIDATION, VERIFICATION, EVALUATION, SELECTION = range(6)
_NOISE_SIGMAS = 4.0  # by which a speed may pass its limit
_SAMPLES_AT_ONCE = 400_000


def stream(purpose: int, seed: int) -> np.random.Generator:
    return np.random.default_rng([purpose, seed])


@dataclass(frozen=True)
class Outcomes:
    """Each field has the runs along its last axis."""

    starts: np.ndarray
    parts: np.ndarray  # the robustness of each conjunct
    within_limits: np.ndarray
    collided: np.ndarray
    refused: np.ndarray  # by `reset`
    touched: np.ndarray  # a walker, whoever moved
    at_fault: np.ndarray
    worst_status: np.ndarray  # 0 if every tick was ok, 1 if some were relaxed, and more for worse
    path_length: np.ndarray
    roughness: np.ndarray  # the root mean square change of the inputs in a tick, as a share of their limits
    active: np.ndarray  # the share of ticks at which one of a law's barrier rows binds
    infeasible: np.ndarray  # and at which its QP has to let a row give way

    @classmethod
    def joined(cls, batches: Sequence[Outcomes]) -> Outcomes:
        return cls(*(np.concatenate([getattr(it, field.name) for it in batches], -1) for field in fields(cls)))

    @property
    def robustness(self) -> np.ndarray:
        return self.parts.min(axis=0)

    @property
    def success(self) -> np.ndarray:
        return (self.robustness > 0) & self.within_limits & ~(self.collided | self.refused)

    @property
    def worst(self) -> int:
        return int(np.lexsort((self.robustness, ~self.at_fault, self.success))[0])

    def summary(self, mission: Mission) -> dict[str, Any]:
        runs, successes = len(self.success), int(self.success.sum())
        people = {"touched": int(self.touched.sum()), "at_fault": int(self.at_fault.sum())}
        return (people if mission.rehearsal.walkers else {}) | {
            "runs": runs,
            "successes": successes,
            "success_rate": successes / runs,
            "success_lower_bound": success_lower_bound(successes, runs),
            "robustness_mean": float(self.robustness.mean()),
            "robustness_min": float(self.robustness.min()),
            "all_ok_rate": float((self.worst_status == Rank.NONE).mean()),
            "collisions": int(self.collided.sum()),
            "limit_violations": int((~self.within_limits).sum()),
            "path_length_mean": float(self.path_length.mean()),
            "input_roughness_mean": float(self.roughness.mean()),
            "worst_start": dict(zip(mission.model.states, self.starts[:, self.worst].tolist(), strict=True)),
        }


def describe(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """A summary in words."""
    people = f"in {summary.get('touched')} runs, of which {summary.get('at_fault')} with the robot moving toward them"
    return [
        ("success", f"{summary['successes']} of {summary['runs']} runs"),
        (
            "success rate",
            f"at least {math.floor(1e4 * summary['success_lower_bound']) / 100}% (one-sided 95% Clopper-Pearson)",
        ),
        ("robustness", f"mean {summary['robustness_mean']:.3f} m, least {summary['robustness_min']:.3f} m"),
        ("every tick ok", f"{summary['all_ok_rate']:.1%} of runs"),
        ("collisions", str(summary["collisions"])),
        *([("people touched", people)] if "touched" in summary else []),
        ("limits exceeded", str(summary["limit_violations"])),
        (
            "worst start",
            ", ".join(f"{name} = {round(value, 3):.10g}" for name, value in summary["worst_start"].items()),
        ),
    ]


def success_lower_bound(successes: int, runs: int) -> float:
    """The one-sided 95% Clopper-Pearson bound."""
    return float(betaincinv(successes, runs - successes + 1, 0.05)) if successes else 0.0


def judged_parts(mission: Mission) -> list[Formula]:
    """The parts of the formula, down to each conjunct under an outermost G."""
    parts: list[Formula] = []
    for part in conjuncts(mission.formula):
        if isinstance(part, Always):
            parts += [Always(part.start, part.end, it) for it in conjuncts(part.operand)]
        else:
            parts.append(part)
    return parts


def evaluate(
    law: Law, weights: Weights, runs: int, rng: np.random.Generator, stretch: float = 1.0, stop_check: bool = True
) -> Outcomes:
    return Outcomes.joined([judge(law, weights, draw, stop_check) for draw in batches(law, runs, rng, stretch)])


def batches(law: Law, runs: int, rng: np.random.Generator, stretch: float = 1.0) -> Iterator[Draw]:
    size = max(1, min(500, _SAMPLES_AT_ONCE // (law.mission.ticks * _substeps(law))))
    return (Draw.random(law.mission, min(size, runs - done), rng, stretch) for done in range(0, runs, size))


def judge(law: Law, weights: Weights, draw: Draw, stop_check: bool = True) -> Outcomes:
    """With the `stop_check`, the runs are those that a Controller would make."""
    mission, states, inputs, ranks, active, infeasible = law.mission, [], [], [], [], []
    for step in transitions(mission, partial(Run, law, weights), draw, draw.starts):
        states.append(step.x)
        inputs.append(step.tick.u)
        ranks.append(step.tick.yielded)
        basis, rows = step.tick.solution.basis, sum(it.offset.shape[1] for it in step.tick.problem.rows)
        active.append(((basis >= 0) & (basis < rows)).any(axis=1))
        infeasible.append(step.tick.solution.yielded > Rank.NONE)
    x, u, worst = np.stack([*states, step.after], axis=2), np.stack(inputs, axis=2), np.max(ranks, axis=0)
    refused = np.zeros(len(worst), dtype=bool)
    if stop_check and law.method.barriers:
        policy = Policy(mission, law.plan, law.method, dict(weights), {}, {}, law.feedback)
        with np.errstate(all="ignore"):
            again = np.flatnonzero(in_doubt(mission, draw, x, u))
        for run in again:
            try:
                log = drive(Controller(policy), mission, draw.of_run(run), _scanner(mission, run))
                x[:, run], u[:, run], worst[run] = log.x, log.u, worst_of(log.steps)
            except UnsafeStart:
                x[:, run], u[:, run], worst[run], refused[run] = x[:, run, :1], 0.0, Rank.SAFETY, True
    found = outcomes_of(mission, draw, x, u, worst, _substeps(law), refused)
    return replace(found, active=np.mean(active, axis=0), infeasible=np.mean(infeasible, axis=0))


def _scanner(mission: Mission, run: int) -> SimulatedScanner | None:
    """A policy that is promised a laser is trained and verified among the mission's own obstacles alone."""
    rng = np.random.default_rng(run)
    return (
        SimulatedScanner(Scenery(replace(mission, rehearsal=Rehearsal()), rng, 0j), rng)
        if mission.robot.laser
        else None
    )


def worst_of(steps: Sequence[Step]) -> int:
    return max({Status.OK: 0, Status.RELAXED: 1}.get(it.status, 2) for it in steps)


def outcomes_of(
    mission: Mission,
    draw: Draw,
    x: np.ndarray,
    u: np.ndarray,
    worst_status: np.ndarray,
    substeps: int,
    refused: np.ndarray | None = None,
) -> Outcomes:
    """Of (states, runs, ticks + 1) true states and (inputs, runs, ticks) inputs."""
    dense, times = between_ticks(mission, x, u, draw.gains, substeps), dense_times(mission, substeps)
    never = np.zeros(x.shape[1], dtype=bool)
    parts = np.nan_to_num([motion_robustness(mission, part, dense, times) for part in judged_parts(mission)], nan=-1e9)
    avoids = [
        isinstance(it, Always) and it.start == 0 and isinstance(it.operand, InRegion) and not it.operand.inside
        for it in judged_parts(mission)
    ]
    return Outcomes(
        starts=draw.starts,
        active=np.zeros(x.shape[1]),
        infeasible=np.zeros(x.shape[1]),
        parts=parts.clip(-1e9, 1e9),
        within_limits=keeps_limits(mission, dense),
        collided=(parts[avoids] <= 0).any(axis=0),
        refused=never.copy() if refused is None else refused,
        touched=never.copy(),
        at_fault=never.copy(),
        worst_status=worst_status,
        path_length=np.linalg.norm(np.diff(dense[list(mission.model.place)]), axis=0).sum(axis=1),
        roughness=np.sqrt(np.mean(np.diff(u / mission.robot.input_scale[:, :, None], prepend=0) ** 2, axis=(0, 2))),
    )


def limit_tolerance(mission: Mission) -> np.ndarray:
    """How far each state may pass its limit: by what the disturbance explains, but the position not at all."""
    states = range(len(mission.robot.noise))
    explained = _NOISE_SIGMAS * mission.robot.noise + [drift_in_delay(mission.robot, state) for state in states]
    return 1e-6 + explained * [state not in mission.model.place for state in states]


def keeps_limits(mission: Mission, x: np.ndarray) -> np.ndarray:
    """For (states, runs, samples) `x`. Inputs and wheel speeds are the law's own, and are kept by construction."""
    (low, high), tolerance = mission.robot.state_limits, limit_tolerance(mission)
    return ((low - tolerance <= x.min(axis=2).T) & (high + tolerance >= x.max(axis=2).T)).all(axis=1)


def _substeps(law: Law) -> int:
    """Enough that judging between the samples costs about 2% of the mission's robustness."""
    scales = law.plan.scales
    return min(20, max(2, math.ceil(scales.speed * law.mission.dt / (0.04 * scales.length))))
