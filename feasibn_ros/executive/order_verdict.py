"""Judges an order from the robot's motion alone, whatever the controller says of it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from feasibn_ros.executive.order import Order
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.formula import Compare, Formula, Signal, Temporal, rewritten, signals_of
from feasibn_ros.stl.robustness import STAMP_TOLERANCE, Bounds, score

_ON_THE_BOUND = 1e-9  # A count or a level that equals its bound meets it.


def order_mission(site: Mission, spec: str, regions: object) -> Mission:
    """Of the order alone, without the site's rules."""
    request = read_request(site, spec, regions, None, None)
    return replace(site, spec=request.spec, formula=request.formula, regions=request.regions)


def judged(
    site: Mission,
    order: Order,
    times: np.ndarray,
    x: np.ndarray,
    known: np.ndarray | None = None,
    heard: Mapping[str, np.ndarray] | None = None,
) -> Bounds:
    """`x` are the (states, samples) at those `times` of the shift, and `known` tells which were recorded.

    `heard` has the signals at the same times; one that it lacks is unknown. What has no end is never satisfied.
    """
    mission, times = order_mission(site, order.spec, order.regions), times - order.submitted
    during = (times >= -STAMP_TOLERANCE) & (times <= mission.horizon + mission.bridge)
    if not during.any():
        return Bounds(-np.inf, np.inf)
    values: dict[Any, np.ndarray] = {**mission.signals(np.nan_to_num(x[:, during]), times[during])}
    values = {it: np.where(True if known is None else known[during], each, np.nan) for it, each in values.items()}
    for signal in signals_of(mission.formula):
        value = (heard or {}).get(signal.name, np.full(len(times), np.nan))[during]
        is_above = np.where(value != 0, 1.0, -1.0) + 0 * value if signal.bound is None else value - signal.bound
        is_above = np.where(is_above == 0, _ON_THE_BOUND * (1 if signal.above else -1), is_above)
        values[_as_a_state(signal)] = is_above if signal.above else -is_above
    formula = _measurable(mission.formula, float(times[during][-1]) + 2 * mission.bridge)
    return score(formula, times[during], values, mission.bridge)


def _as_a_state(signal: Signal) -> Compare:
    return Compare(signal.name, signal.above, 0.5 if signal.bound is None else signal.bound)


def _measurable(formula: Formula, end: float) -> Formula:
    """With its signals as states, and with that `end`, past the last sample, for the windows that have none."""
    formula = (
        _as_a_state(formula) if isinstance(formula, Signal) else rewritten(formula, lambda it: _measurable(it, end))
    )
    return (
        replace(formula, end=max(end, formula.start))
        if isinstance(formula, Temporal) and formula.end == math.inf
        else formula
    )
