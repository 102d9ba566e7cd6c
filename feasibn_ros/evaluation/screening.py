"""Finds the runs of a batch in which the stop check would have had something to say.

The law runs a thousand runs at once, and the stop check one. So a batch is run without it, and only the runs found
here are run again through a `Controller`. In the others it would have passed every input unchanged.
"""

from collections.abc import Iterator

import numpy as np

from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.signal_values import SignalValues
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.perception.estimate import Belief, Estimator
from feasibn_ros.safety.keep_out import KeepOut, position_limits
from feasibn_ros.safety.stop_check import Situation, StopCheck
from feasibn_ros.safety.tube import Tube
from feasibn_ros.simulation.simulate import Draw
from feasibn_ros.stl.formula import And, Formula, InRegion, Literal, Until, is_temporal, literals
from feasibn_ros.stl.robustness import bounds

_MOTIONS_AT_ONCE = 6000


def in_doubt(mission: Mission, draw: Draw, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """For (states, runs, ticks + 1) true states and (inputs, runs, ticks) inputs."""
    monitor, check, runs = Monitor(mission, SignalValues({})), StopCheck(mission.robot), x.shape[1]
    spans = [*monitor.keep_outs, *((it, 0.0, np.inf) for it in position_limits(mission.robot))]
    kept = {span: KeepOut(mission.predicates, *span) for span in spans}
    guards = {span: it.formula for it in monitor.parts for span in it.guards if spans.count(span) == 1}
    asked = literals(And(tuple(it.formula for it in monitor.parts)))
    flight = max((it.flight for it in kept.values()), default=0.0)
    doubt = np.zeros(runs, dtype=bool)
    released = dict.fromkeys(kept, doubt)
    rooms: dict[Literal, list[np.ndarray]] = {literal: [] for literal in asked}
    for now, inputs in _situations(mission, draw, x, u):
        tube = check.plain_tube(inputs, now, flight)
        tick = tube.opening(slice(None), check.predictor.samples_a_tick + 1)
        for literal in asked:
            rooms[literal].append(tick.room(mission.predicates, literal)[1].min(axis=1).reshape(-1, runs))
        refused = np.zeros(len(tube.error), dtype=bool)
        for span, constraint in kept.items():
            reached = _releases(mission.predicates, guards.get(span), tick).reshape(-1, runs)
            history = np.logical_or.accumulate(np.vstack([released[span], reached]))
            released[span] = history[-1]
            refused |= _is_refused(constraint, tube) & ~history[:-1].ravel()
        doubt = _without_a_stop(check, list(kept.values()), now, inputs, refused, doubt)

    # Each sample stands for the tick that follows it. The last is repeated, to stand for the horizon.
    signals = {literal: np.vstack([*parts, parts[-1][-1:]]).T for literal, parts in rooms.items()}
    times = np.arange(mission.ticks + 1) * mission.dt
    for part in monitor.parts:
        doubt = doubt | ~(bounds(part.formula, times, signals, 1)[0, ..., 0] > 0)
    return doubt


def _releases(predicates: Predicates, formula: Formula | None, tick: Tube) -> np.ndarray:
    """Whether, in each motion, an until certainly reaches its goal."""
    if isinstance(formula, Until) and not is_temporal(formula.right):
        return (tick.room(predicates, formula.right)[1][:, -1] > 0) & (tick.times[:, -1] >= formula.start)
    return np.zeros(len(tick.error), dtype=bool)


def _without_a_stop(
    check: StopCheck, kept: list[KeepOut], now: Situation, u: np.ndarray, refused: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """`doubt`, with the runs in which a `refused` motion has no other stop. The kind that serves one serves many."""
    doubt, runs = doubt.copy(), len(doubt)
    left = np.flatnonzero(refused)
    if not len(left):
        return doubt
    now, u, owners = now.of_runs(left), u[:, left], left % runs
    others, count = check.other_stops(u, now, check.plain_trial(u, now, kept), kept), len(left)
    left = np.arange(count)
    while len(left := left[~doubt[owners[left]]]):
        kinds = others.pick(slice(left[0], None, count))
        clear = (check.trial(kinds, u[:, left[:1]], now.of_runs(left[:1]), kept).rooms >= 0).all(axis=0)
        doubt[owners[left[0]]] |= not clear.any()
        if len(left := left[1:]) and clear.any():
            trial = check.trial(others.pick(clear.argmax() * count + left), u[:, left], now.of_runs(left), kept)
            left = left[(trial.rooms < 0).any(axis=0)]
    return doubt


def _situations(mission: Mission, draw: Draw, x: np.ndarray, u: np.ndarray) -> Iterator[tuple[Situation, np.ndarray]]:
    """Several ticks' runs side by side, with their inputs."""
    count, runs = mission.robot.delay.count, x.shape[1]
    sent = np.pad(u, ((0, 0), (0, 0), (count + 1, 0))).transpose(2, 0, 1)
    estimator = Estimator(mission.robot, x[:, :, 0] + draw.noise[0], mission.ticks)
    size = max(_MOTIONS_AT_ONCE // runs, 1)
    for ticks in np.split(np.arange(mission.ticks), range(size, mission.ticks, size)):
        beliefs = [
            estimator.update(x[:, :, k] + draw.noise[k], list(sent[k : k + count + 1]), mission.dt * bool(k))
            for k in ticks
        ]
        *fields, biases = zip(*beliefs, strict=True)
        belief = Belief(*(np.concatenate(it, axis=-1) for it in fields), biases[0])  # type: ignore[call-arg, arg-type]
        *earlier, inputs = (np.hstack(list(sent[ticks + age])) for age in range(count + 2))
        yield Situation.of(mission.robot, belief, earlier, np.repeat(ticks * mission.dt, runs)), inputs  # type: ignore[arg-type]


def _is_refused(constraint: KeepOut, tube: Tube) -> np.ndarray:
    """Most motions end far short of a region, and need only its distance from where they begin."""
    predicates, near = constraint.predicates, np.ones(len(tube.error), dtype=bool)
    if isinstance(constraint.formula, InRegion) and not predicates.moves(constraint.formula):
        reach = tube.stride.sum(axis=1) + (tube.error + tube.bias + tube.slip).max(axis=1)
        near = predicates.value(constraint.formula, tube.x[:, :, 0], 0.0) <= reach
    if near.any():
        near[near] = constraint.room(tube.of_motions(near))[1].min(axis=1) < 0
    return near
