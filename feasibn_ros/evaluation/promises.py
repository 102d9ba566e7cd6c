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
from feasibn_ros.simulation.floor import FloorSimulation, longest_shift
from feasibn_ros.simulation.simulate import between_ticks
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
    """Each order is judged on the motion of the robot that had it. A touch of two robots counts as a collision."""
    site, rng = subject.mission, np.random.default_rng([EVALUATION, seed, run])
    floor = FloorSimulation(subject, rng, None if site.rehearsal.robots else {"": site.draw_starts(1, rng)[:, 0]})
    motions, least_gap = _work(floor)
    worked, promises = site.as_a_shift(floor.time), []
    for order in floor.orders:
        order.robot = order.robot or floor.takers[order]
        promises.append(
            Promise(order, judged(site, order, motions[order.robot]).verdict if order.robot in motions else "")
        )
    runs = list(motions.values())
    emptiest = min((it.heard for it in runs), key=lambda it: it[BATTERY].min() if site.battery else 0.0)
    return Shift(
        promises=promises,
        rules=min(score(worked.formula, it.times, worked.signals(it.x, it.times), worked.bridge) for it in runs),
        collided=min(least_gap, *(floor.scenery.least_gap(it.x, it.times) for it in runs)) <= 0,
        at_fault=any(floor.scenery.touches(it.x, it.times)[1] for it in runs),
        path=np.hstack([np.pad(it.x[:2, ::_SUBSTEPS], [(0, 0), (0, 1)], constant_values=np.nan) for it in runs]),
        signals={name: it[::_SUBSTEPS] for name, it in emptiest.items()},
        ran_low=bool(site.battery and emptiest[BATTERY].min() < site.battery.reserve <= site.rehearsal.battery),
        signal_rules=[signal_rules(site, it) for it in runs],
    )


def _work(floor: FloorSimulation) -> tuple[dict[str, Motion], float]:
    """Each robot's motion, between the ticks too; and the least gap between two of them."""
    states, inputs, values = [[it.x for it in floor.robots]], [], []
    least_gap, ticks = np.inf, longest_shift(floor.site).ticks
    while floor.tick < ticks and not floor.is_over:
        floor.advance()
        states.append([it.x for it in floor.robots])
        inputs.append([it.u for it in floor.robots])
        values.append([dict(it.signals.values) for it in floor.robots])
        least_gap = min(least_gap, floor.least_gap())
    worked, motions = floor.site.as_a_shift(floor.time), {}
    for k, robot in enumerate(floor.robots):
        x, u = (np.stack([it[k] for it in series], axis=2) for series in (states, inputs))
        heard = {name: np.repeat([it[k][name] for it in values], _SUBSTEPS) for name in floor.site.sources}
        dense = between_ticks(worked, x, u, robot.gains, _SUBSTEPS)[:, 0]
        heard = {name: np.append(it, it[-1]) for name, it in heard.items()}
        motions[robot.name] = Motion(dense_times(worked, _SUBSTEPS), dense, None, heard)
    return motions, least_gap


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
