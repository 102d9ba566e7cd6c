"""Judges orders and rules from the robot's motion and the signals alone, whatever the controller says of them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.executive.order import Order
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.formula import (
    Always,
    Compare,
    Formula,
    Signal,
    Temporal,
    horizon,
    is_temporal,
    rewritten,
    signals_of,
)
from feasibn_ros.stl.robustness import STAMP_TOLERANCE, Bounds, bounds, score
from feasibn_ros.stl.windows import distributed

_ON_THE_BOUND = 1e-9  # A count or a level that equals its bound meets it.


class Motion(NamedTuple):
    times: np.ndarray
    x: np.ndarray  # (states, samples)
    known: np.ndarray | None = None  # which samples were recorded, if not all
    heard: Mapping[str, np.ndarray] = {}  # the signals at the same times; one that it lacks is unknown

    def between(self, start: float, end: float) -> "Motion":
        """On a clock that reads 0 at the `start`."""
        during = (self.times >= start - STAMP_TOLERANCE) & (self.times <= end)
        known = None if self.known is None else self.known[during]
        heard = {name: it[during] for name, it in self.heard.items()}
        return Motion(self.times[during] - start, self.x[:, during], known, heard)


def order_mission(site: Mission, spec: str, regions: object) -> Mission:
    """Of the order alone, without the site's rules."""
    request = read_request(site, spec, regions, None, None)
    return replace(site, spec=request.spec, formula=request.formula, regions=request.regions)


def judged(site: Mission, order: Order, motion: Motion) -> Bounds:
    """The motion is on the shift's clock. What has no end is never satisfied."""
    mission = order_mission(site, order.spec, order.regions)
    motion = motion.between(order.submitted, order.submitted + mission.horizon + mission.bridge)
    if not len(motion.times):
        return Bounds(-np.inf, np.inf)
    formula = _measurable(mission.formula, float(motion.times[-1]) + 2 * mission.bridge)
    return score(formula, motion.times, _values(mission, motion), mission.bridge)


def judged_so_far(site: Mission, formula: Formula, motion: Motion) -> dict[Formula, Bounds]:
    """Each conjunct. What one that has no end still owes when the record ends is not held against it."""
    values, end, found = _values(replace(site, formula=formula), motion), float(motion.times[-1]), {}
    for part in distributed(formula):
        if not (isinstance(part, Always) and part.end == math.inf):
            found[part] = score(_measurable(part, end + 2 * site.bridge), motion.times, values, site.bridge)
            continue
        future = end + site.dt * np.arange(1, horizon(_measurable(part.operand, 0.0)) / site.dt + 3)
        hopeful = {it: np.append(each, np.full(len(future), np.inf)) for it, each in values.items()}
        closed = Always(part.start, max(end, part.start), _measurable(part.operand, float(future[-1])))
        found[part] = score(closed, np.append(motion.times, future), hopeful, site.bridge)
    return found


def signal_rules(site: Mission, motion: Motion) -> tuple[bool, float]:
    """Whether the robot broke a rule that speaks of a signal; and the longest that it took to restore one.

    A rule that a signal brings into force while it is broken is only to be restored.
    """
    is_broken, longest = False, 0.0
    for rule in (it for it in site.endless_rules if isinstance(it, Always) and signals_of(it)):
        if is_temporal(rule.operand):
            is_broken |= any(it.verdict == "violated" for it in judged_so_far(site, rule, motion).values())
            continue
        values = _values(replace(site, formula=rule), motion)
        fails = bounds(_measurable(rule.operand, 0.0), motion.times, values, len(motion.times))[1] < 0
        truths = np.array([values[_as_a_state(it)] >= 0 for it in signals_of(rule)])
        has_changed = np.append(True, np.diff(truths).any(axis=0))
        for first, stop in np.flatnonzero(np.diff(np.r_[False, fails, False])).reshape(-1, 2):
            is_broken |= not has_changed[first]
            longest = max(longest, float(motion.times[min(stop, len(fails) - 1)] - motion.times[first]))
    return is_broken, longest


def _values(mission: Mission, motion: Motion) -> dict[Any, np.ndarray]:
    """Of each predicate; NaN where it is not known."""
    known = True if motion.known is None else motion.known
    values: dict[Any, np.ndarray] = {**mission.signals(np.nan_to_num(motion.x), motion.times)}
    values = {it: np.where(known, each, np.nan) for it, each in values.items()}
    for signal in signals_of(mission.formula):
        value = motion.heard.get(signal.name, np.full(len(motion.times), np.nan))
        is_above = np.where(value != 0, 1.0, -1.0) + 0 * value if signal.bound is None else value - signal.bound
        is_above = np.where(is_above == 0, _ON_THE_BOUND * (1 if signal.above else -1), is_above)
        values[_as_a_state(signal)] = is_above if signal.above else -is_above
    return values


def _as_a_state(signal: Signal) -> Compare:
    return Compare(signal.name, signal.above, 0.5 if signal.bound is None else signal.bound)


def _measurable(formula: Formula, end: float) -> Formula:
    """With its signals as states, and with that `end` for the windows that have none."""
    if isinstance(formula, Signal):
        return _as_a_state(formula)
    formula = rewritten(formula, lambda it: _measurable(it, end))
    if isinstance(formula, Temporal) and formula.end == math.inf:
        return replace(formula, end=max(end, formula.start))
    return formula
