"""Gradient descent on freshly drawn starts, until the policy verifies."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from feasibn_ros.control.methods import Method
from feasibn_ros.control.tracker.barriers import HEIGHT, LOGITS
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.evaluation import outcomes
from feasibn_ros.evaluation.diagnosis import diagnose
from feasibn_ros.evaluation.outcomes import evaluate, stream
from feasibn_ros.interrupts import interrupts_held
from feasibn_ros.learning import reference
from feasibn_ros.learning.adjoint import Adjoint
from feasibn_ros.learning.imitation import imitate
from feasibn_ros.learning.objective import Scores, mission_robustness, scores_psi, sharpness
from feasibn_ros.learning.policy_optimizer import optimizer_for, rate_share
from feasibn_ros.learning.room import PushedStates
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.planner import OptimisedPlan, propose
from feasibn_ros.simulation.simulate import Draw, transitions
from feasibn_ros.simulation.stress import random_pushes, starts_outside

_ATTEMPTS = 3
_COLD_ITERATIONS = 500  # as in the paper
_FITTED_ITERATIONS = 120  # after RefNet is fitted to the route
_PAPER_BOUNDED = 10  # iterations at first, with the input limits in the QP
_TICK_BUDGET = 15_000  # a warm start gets about this many ticks of iterations
_PATIENCE = 3  # validations without gain, once every run succeeds
_LEAST_GAIN = 0.005  # of the mission's length scale
_AMPLE = 0.6  # of the mean robustness; if even the worst validation run has that, no other attempt is thought of
_VALIDATION_RUNS = 128
_FEW_RUNS = 30  # that show how a policy fails, if it meets none of as many others
_LOOSE_HEIGHT, _LOOSE_LOGIT = 6.0, 1.0  # added to InitNet's outputs for a goal, at a cold start
_STRESSED = 0.5  # of the runs, for a method that is trained so
_STRETCH = 1.25  # of the start set, so that its faces and corners are drawn too


class _Validation(NamedTuple):
    merit: float = -math.inf
    flawless: bool = False
    ample: bool = False
    note: str = ""


@dataclass
class _Progress:
    """The best weights of an attempt so far, and its learning curves."""

    weights: dict[str, np.ndarray]
    validation: _Validation = field(default_factory=_Validation)
    history: dict[str, list[float]] = field(default_factory=lambda: {"robustness": [], "objective": []})
    interrupted: bool = False

    def note(self, scores: Scores) -> None:
        self.history["robustness"].append(scores.robustness)
        self.history["objective"].append(scores.objective)


def train(
    mission: Mission,
    method: Method,
    seed: int = 0,
    qp: str = "exact",
    quiet: bool = False,
    proposals: list[OptimisedPlan] | None = None,
    attempts: int = _ATTEMPTS,
    stop_check: bool = True,
) -> Policy:
    """The best policy found, with its verification. Ctrl-C ends the search, and keeps the best so far."""
    torch.set_num_threads(1)  # The tensors are small, and one thread makes one seed give one result.
    proposals = proposals or propose(mission)
    fixed = mission.training.iterations is not None or not method.trained or bool(method.baseline)
    tried: list[tuple[tuple[float, float], Law, _Progress, int]] = []
    for attempt in range(1 if fixed else attempts):
        proposal = proposals[attempt % len(proposals)]
        proposal = proposal if proposal.robustness > 0.5 * proposals[0].robustness else proposals[0]
        feedback = method.baseline(mission, seed) if method.baseline else None
        law, key = Law(mission, proposal.plan, method, feedback), seed * _ATTEMPTS + attempt
        progress = _Progress(initial_weights(law, stream(outcomes.WEIGHTS, key)))
        try:
            if feedback or not method.trained:
                _score_untrained(law, progress, key)
            elif method.rows_in_training:
                _descend(law, progress, key, attempt, qp, quiet)
            else:
                _descend_without_rows(law, progress, key, attempt, qp, quiet)
        except KeyboardInterrupt:
            progress.interrupted = True
        if fixed or attempts == 1 or progress.validation.ample:
            tried.append(((1.0, 0.0), law, progress, attempt))
            break
        trial = evaluate(
            law, progress.weights, law.options.verify_runs, stream(outcomes.SELECTION, key), stop_check=False
        )
        tried.append(((trial.success.mean(), trial.robustness.mean()), law, progress, attempt))
        hopeless = proposal.robustness < 0 and not trial.success.any()
        if trial.success.all() or progress.interrupted or hopeless:
            break
    # The policy is chosen first, and then tested once on runs that had no part in the choice, so its bound is valid.
    _, law, chosen, attempt = max(tried, key=lambda it: it[0])
    return _verified(
        law, chosen, {"seed": seed, "attempt": attempt + 1, "interrupted": progress.interrupted}, stop_check
    )


def initial_weights(law: Law, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Last layers start near 0, where the law is the route's tracker behind the nominal barriers."""
    weights = {}
    for name, shape in law.weight_shapes().items():
        is_last = name.split(".")[1] == "2" or name.startswith("head")
        steers_alone = name.startswith(("ref", "head")) and not law.guided
        scale = 1.0 if not (is_last and law.method.trained) else 0.1 if steers_alone else 0.01
        weights[name] = rng.normal(size=shape) * scale * (0.3 if name.endswith("bias") else shape[1] ** -0.5)
    return weights


def _descend(law: Law, progress: _Progress, key: int, attempt: int, qp: str, quiet: bool) -> None:
    mission, options = law.mission, law.options
    iterations = _budget(law, attempt)
    if options.imitates and iterations:
        progress.weights = imitate(law, progress.weights, stream(outcomes.WEIGHTS, key))
    if options.cold and iterations and attempt % 2 == 0:
        progress.weights = _with_loose_goals(law, progress.weights)
    weights = {name: torch.tensor(values, requires_grad=True) for name, values in progress.weights.items()}
    optimizer, may_stop = optimizer_for(law, weights), options.iterations is None and options.warm
    full_rates = [group["lr"] for group in optimizer.param_groups]
    gradient = partial(reference.backpropagate, law) if qp == "qpth" else Adjoint(law, _ceiling(law))
    rng, interval, stale = stream(outcomes.TRAINING, key), 10 if iterations < 150 else 20, 0
    label = f"{mission.name}: {law.method.label}" + (f", attempt {attempt + 1}" if attempt else "")
    with interrupts_held() as interrupts, tqdm(total=iterations, desc=label, disable=quiet, mininterval=0.5) as bar:
        for iteration in range(iterations + 1):
            if iteration % interval == 0 or iteration == iterations:
                candidate = {name: weight.detach().numpy().copy() for name, weight in weights.items()}
                found = _validate(law, candidate, key)
                pushed = PushedStates(law, candidate, rng) if law.method.feasibility and not scores_psi(law) else None
                stale = stale + 1 if found.merit < progress.validation.merit + _LEAST_GAIN else 0
                if found.merit > progress.validation.merit:
                    progress.weights, progress.validation = candidate, found
                    bar.set_postfix_str(found.note, refresh=False)
                if iteration == iterations or (may_stop and progress.validation.flawless and stale >= _PATIENCE):
                    return
            draw = Draw.random(mission, options.batch, rng, 1.0 if options.paper else _STRETCH)
            draw = _stressed(law, draw, rng) if law.method.stressed else draw
            optimizer.zero_grad()
            # The paper imposes the input limits at initialisation, and only scores them afterwards.
            scores = gradient(weights, draw, not options.paper or iteration < _PAPER_BOUNDED)
            if pushed and (loss := pushed.loss(weights, scores.robustness > 0)).requires_grad:
                loss.backward()
            for group, rate in zip(optimizer.param_groups, full_rates, strict=True):
                group["lr"] = rate * rate_share(iteration, iterations)
            if torch.nn.utils.clip_grad_norm_(weights.values(), 1.0).isfinite():
                optimizer.step()
            progress.note(scores)
            bar.update()
            if interrupts:
                return


def _descend_without_rows(law: Law, progress: _Progress, key: int, attempt: int, qp: str, quiet: bool) -> None:
    bare = Law(law.mission, law.plan, replace(law.method, barriers=False))
    untrained, progress.weights = progress.weights, initial_weights(bare, stream(outcomes.WEIGHTS, key))
    try:
        _descend(bare, progress, key, attempt, qp, quiet)
    finally:
        progress.weights = untrained | progress.weights


def _stressed(law: Law, draw: Draw, rng: np.random.Generator) -> Draw:
    runs = draw.starts.shape[1]
    is_outside, is_pushed = rng.random((2, runs)) < _STRESSED
    starts = np.where(is_outside, starts_outside(law, runs, rng), draw.starts)
    return draw._replace(starts=starts, pushes=is_pushed * random_pushes(law, runs, rng))


def _budget(law: Law, attempt: int) -> int:
    if law.options.iterations is not None:
        return law.options.iterations
    if not law.options.warm:
        return _FITTED_ITERATIONS if law.options.imitates else _COLD_ITERATIONS
    return int(np.clip(_TICK_BUDGET / law.mission.ticks, 30, 300)) * (1 + attempt)


def _with_loose_goals(law: Law, weights: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Goals' rows that act only near their deadlines.

    Tight ones drive straight at the goal, into whatever stands between, and leave RefNet no say and no gradient.
    They do show the way through a long mission, so every second attempt keeps them.
    """
    loosened = dict(weights)
    for index, family in enumerate(law.families):
        shift = np.zeros((LOGITS + family.degree, len(family.tasks)))
        shift[HEIGHT], shift[LOGITS:] = _LOOSE_HEIGHT, _LOOSE_LOGIT
        loosened[f"init{index}.2.bias"] = weights[f"init{index}.2.bias"] + (shift * ~family.safety).reshape(-1, 1)
    return loosened


def _score_untrained(law: Law, progress: _Progress, key: int) -> None:
    """One point of a learning curve, so that a comparison has this method's smooth robustness too."""
    draw = Draw.random(law.mission, law.options.batch, stream(outcomes.TRAINING, key))
    steps = list(transitions(law.mission, partial(Run, law, progress.weights), draw, draw.starts))
    x = torch.tensor(np.stack([*(it.x for it in steps), steps[-1].after], axis=-1))
    robustness = law.plan.scales.length * mission_robustness(law, x, sharpness(law)).mean()
    progress.note(Scores(-robustness, robustness.item(), robustness.item()))


def _ceiling(law: Law) -> float:
    """The sensitivity of a run whose robustness follows its position. A cold start's can explode far past it."""
    on_route = law.options.warm_start
    return (10 if on_route else 1) * max(law.plan.scales.spread) / law.plan.scales.length / law.options.batch


def _validate(law: Law, weights: dict[str, np.ndarray], key: int) -> _Validation:
    """Success counts first, then ticks that are all ok, then the mean and the worst robustness."""
    validation = evaluate(law, weights, _VALIDATION_RUNS, stream(outcomes.VALIDATION, key), _STRETCH, stop_check=False)
    result = validation.summary(law.mission)
    margin = (0.7 * result["robustness_mean"] + 0.3 * result["robustness_min"]) / law.plan.scales.length
    merit = 20 * result["success_rate"] + 2 * law.method.feasibility * result["all_ok_rate"] + math.asinh(margin)
    flawless = result["success_rate"] == 1 and (result["all_ok_rate"] == 1 or not law.method.feasibility)
    ample = flawless and result["robustness_min"] > _AMPLE * result["robustness_mean"]
    note = f"success {result['success_rate']:.0%}, robustness {result['robustness_mean']:.3f} m"
    return _Validation(merit, flawless, ample, note)


def _verified(law: Law, progress: _Progress, record: dict[str, Any], stop_check: bool) -> Policy:
    rng = stream(outcomes.VERIFICATION, record["seed"])
    runs = law.options.verify_runs
    # A run that comes near failing is replayed through the stop check, tick by tick, which takes seconds.
    if stop_check and not progress.validation.flawless:
        trial = evaluate(law, progress.weights, _FEW_RUNS, stream(outcomes.SELECTION, record["seed"]), stop_check=False)
        runs = runs if trial.success.any() else min(runs, _FEW_RUNS)
    result = evaluate(law, progress.weights, runs, rng, stop_check=stop_check)
    verification = result.summary(law.mission) | {"diagnosis": diagnose(law.mission, result)}
    record |= {"iterations": len(progress.history["objective"]) * law.method.trained, "history": progress.history}
    return Policy(law.mission, law.plan, law.method, progress.weights, verification, record, law.feedback)
