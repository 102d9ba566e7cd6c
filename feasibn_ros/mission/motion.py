"""Robustness of a motion between its samples too. It may be understated, never overstated."""

from dataclasses import replace

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.stl.formula import (
    Always,
    Compare,
    Eventually,
    Formula,
    Junction,
    Literal,
    Temporal,
    Until,
    Window,
    all_of,
    literals,
)
from feasibn_ros.stl.robustness import bounds

_CURVE = 1.05  # an arc between two samples is at most this much longer than its chord
_SPARE = 4  # samples past the horizon, for nested windows that are each rounded outwards


def dense_times(mission: Mission, substeps: int) -> np.ndarray:
    return np.arange(mission.ticks * substeps + 1) * (mission.dt / substeps)


def motion_robustness(mission: Mission, formula: Formula, x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For (states, runs, samples) `x` at evenly spaced `times`: each sample stands for the half steps around it."""
    step = float(times[1] - times[0])
    moves = np.diff(x, axis=2)
    travel = np.sqrt((moves[list(mission.model.place)] ** 2).sum(axis=0))
    signals = {
        it: mission.predicates.value(it, x, times) - _allowance(mission, it, moves, travel, step)
        for it in literals(formula)
    }
    signals = {literal: np.pad(values, ((0, 0), (0, _SPARE)), "edge") for literal, values in signals.items()}
    padded = np.arange(len(times) + _SPARE) * step
    return np.broadcast_to(bounds(_on_grid(formula, step), padded, signals, 1)[0, ..., 0], x.shape[1])


def _allowance(mission: Mission, literal: Literal, moves: np.ndarray, travel: np.ndarray, step: float) -> np.ndarray:
    """The most that a literal can fall within half a step of each sample."""
    if isinstance(literal, Compare):
        change = np.abs(moves[mission.model.states.index(literal.state)])
    else:
        if mission.robot.footprint and not literal.inside:  # Its corners swing as it turns.
            travel = travel + mission.robot.radius * np.abs(moves[2])
        change = travel + mission.regions[literal.name].top_speed * step
    change = np.pad(change, ((0, 0), (1, 1)))
    return _CURVE / 2 * np.maximum(change[:, 1:], change[:, :-1])


def _on_grid(formula: Formula, step: float) -> Formula:
    """A formula that implies this one in continuous time, with its windows on the samples."""
    if isinstance(formula, Junction):
        return replace(formula, parts=tuple(_on_grid(part, step) for part in formula.parts))
    if not isinstance(formula, Temporal):
        return formula
    start, end = formula.start / step, formula.end / step
    inner, outer = (np.ceil(start - 1e-6), np.floor(end + 1e-6)), (np.floor(start + 1e-6), np.ceil(end - 1e-6))
    # An F whose window falls between two samples must hold at both.
    every = formula.every or inner[0] > inner[1]
    first, last = (step * float(tick) for tick in (outer if every else inner))
    if isinstance(formula, Window):
        return (Always if every else Eventually)(first, last, _on_grid(formula.operand, step))
    left, right = _on_grid(formula.left, step), _on_grid(formula.right, step)
    if formula.every:
        return replace(formula, start=first, end=last, left=left, right=right)
    if every:
        return all_of([Always(0.0, last, left), Always(first, last, right)])
    return Until(first, last, left, all_of([left, right]))
