"""What was promised in a shift, and what happened."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.evaluation.outcomes import EVALUATION
from feasibn_ros.executive.order import DISPLACED, Order, OrderState
from feasibn_ros.executive.order_verdict import Motion, judged, order_mission, signal_rules
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.motion import dense_times
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.simulation.closed_loop import SimulatedScanner
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.simulation.shift import longest_shift, work_a_shift
from feasibn_ros.simulation.simulate import Draw, between_ticks
from feasibn_ros.stl.formula import all_of
from feasibn_ros.stl.robustness import Bounds, score

COLUMNS = ("order", "priority", "sent", "first ETA", "outcome", "met at", "by the motion", "reason")
_SUBSTEPS = 4


class Promise(NamedTuple):
    order: Order
    verdict: str  # of its formula, on the motion alone

    @property
    def is_kept(self) -> bool:
        """An order that was refused, cancelled or displaced is no broken promise, so long as it was said."""
        state = self.order.state
        if state == OrderState.MET:
            return self.verdict == "satisfied"
        if state == OrderState.ACCEPTED:  # A duty, or one that still waits.
            return self.verdict != "violated" and not self.order.lapses
        return state in (OrderState.REFUSED, OrderState.CANCELLED) or self.order.reason.startswith(DISPLACED)

    def row(self) -> list[str]:
        order = self.order
        outcome = f"{order.state}, with {order.lapses} lapses" if order.lapses else str(order.state)
        outcome += f" by {order.robot}" * bool(order.robot)
        met_at = order.eta if order.state == OrderState.MET else math.inf
        sent, promised, met = (
            f"{it:.1f} s" if math.isfinite(it) else "" for it in (order.submitted, order.promised, met_at)
        )
        return [order.name, str(order.priority), sent, promised, outcome, met, self.verdict, order.reason]

    def record(self) -> dict[str, Any]:
        plain = {key: None if value == math.inf else value for key, value in asdict(self.order).items()}
        return plain | {"state": str(self.order.state), "verdict": self.verdict}


class Shift(NamedTuple):
    """One that was rehearsed."""

    promises: list[Promise]
    rules: Bounds  # of the robustness of the site's rules
    collided: bool
    at_fault: bool
    path: np.ndarray  # (2, n)
    signals: dict[str, np.ndarray]  # at each tick
    ran_low: bool  # whether the battery fell below its reserve
    signal_rules: list[tuple[bool, float]]  # for each robot, as `signal_rules` gives them

    @property
    def broke_a_rule(self) -> bool:
        return self.rules.verdict == "violated" or any(is_broken for is_broken, _ in self.signal_rules)

    @property
    def is_a_success(self) -> bool:
        is_safe = not (self.broke_a_rule or self.collided or self.at_fault or self.ran_low)
        return is_safe and all(it.is_kept for it in self.promises)


def rehearse_a_shift(subject: Subject, seed: int, run: int) -> Shift:
    site, rng = subject.mission, np.random.default_rng([EVALUATION, seed, run])
    whole = longest_shift(site)
    draw, place = Draw.random(whole, 1, rng), list(site.model.place[:2])
    scenery = Scenery(whole, rng, complex(*draw.starts[place, 0]))
    log = work_a_shift(subject, draw, SimulatedScanner(scenery, rng) if site.robot.laser or site.rehearsal else None)
    worked = site.as_a_shift(log.u.shape[1] * site.dt)
    x, times = (
        between_ticks(worked, log.x[:, None], log.u[:, None], draw.gains, _SUBSTEPS)[:, 0],
        dense_times(worked, _SUBSTEPS),
    )
    heard = {name: np.append(it.repeat(_SUBSTEPS), it[-1]) for name, it in log.signals.items()}
    motion = Motion(times, x, None, heard)
    return Shift(
        promises=[Promise(it, judged(site, it, motion).verdict) for it in log.orders],
        rules=score(worked.formula, times, worked.signals(x, times), worked.bridge),
        collided=bool(site.rehearsal and scenery.least_gap(x, times) <= 0),
        at_fault=bool(site.rehearsal and scenery.touches(x, times)[1]),
        path=log.x[place],
        signals=log.signals,
        ran_low=bool(site.battery and log.signals[BATTERY].min() < site.battery.reserve <= site.rehearsal.battery),
        signal_rules=[signal_rules(site, motion)],
    )


def promises_page(
    site: Mission,
    promises: Sequence[Promise],
    path: np.ndarray,
    signals: Mapping[str, np.ndarray],
    summary: str,
    met: bool,
) -> bytes:
    from feasibn_ros.evaluation import figures, floor_plan, html  # These need Matplotlib.

    page = html.Page(site.name, str(site.document.get("rules", "")))
    page.verdict(summary, met)
    page.heading("Orders", "What was promised and what happened. Each is also judged from the motion alone.")
    page.table(COLUMNS, [it.row() for it in promises])
    page.numbers("orders", "the orders", COLUMNS, [it.row() for it in promises])
    goals = all_of(
        [site.formula, *(order_mission(site, it.order.spec, None).formula for it in promises if not it.order.regions)]
    )
    page.figure("layout", floor_plan.layout(replace(site, formula=goals), None, {"driven": path[:, None]}))
    if signals:
        page.heading("Signals")
        page.figure("signals", figures.timeline(site.dt, signals))
    return page.encode()
