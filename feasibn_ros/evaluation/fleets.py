"""A rehearsed shift of several robots, with each order judged on the motion of the robot that had it."""

import numpy as np

from feasibn_ros.evaluation.outcomes import EVALUATION
from feasibn_ros.evaluation.promises import Promise, Shift
from feasibn_ros.executive.order_verdict import Motion, judged, signal_rules
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.simulation.floor import FloorSimulation
from feasibn_ros.simulation.shift import longest_shift
from feasibn_ros.stl.robustness import score


def rehearse_a_fleet(subject: Subject, seed: int, run: int) -> Shift:
    """The motion is judged at the ticks. A touch of two robots counts as a collision."""
    site, floor = subject.mission, FloorSimulation(subject, np.random.default_rng([EVALUATION, seed, run]))
    states, values, least_gap, ticks = [], [], np.inf, longest_shift(site).ticks
    while floor.tick <= ticks and not floor.is_over:
        states.append([it.x[:, 0] for it in floor.robots])
        floor.advance()
        values.append([dict(it.signals.values) for it in floor.robots])
        least_gap = min(least_gap, floor.least_gap())
    names, times, worked = (
        [it.name for it in floor.robots],
        np.arange(floor.tick) * site.dt,
        site.as_a_shift(floor.time - site.dt),
    )
    motions = dict(zip(names, np.transpose(states, (1, 2, 0)), strict=True))
    heard = {
        name: {key: np.array([it[k][key] for it in values]) for key in site.sources} for k, name in enumerate(names)
    }
    records, promises = {name: Motion(times, x, None, heard[name]) for name, x in motions.items()}, []
    for order in floor.orders:
        order.robot = order.robot or floor.takers[order]
        verdict = judged(site, order, records[order.robot]).verdict if order.robot else ""
        promises.append(Promise(order, verdict))
    emptiest = min(heard.values(), key=lambda it: it[BATTERY].min() if site.battery else 0.0)
    return Shift(
        promises=promises,
        rules=min(score(worked.formula, times, worked.signals(x, times), worked.bridge) for x in motions.values()),
        collided=min(least_gap, *(floor.scenery.least_gap(x, times) for x in motions.values())) <= 0,
        at_fault=any(floor.scenery.touches(x, times)[1] for x in motions.values()),
        path=np.hstack([np.pad(x[:2], [(0, 0), (0, 1)], constant_values=np.nan) for x in motions.values()]),
        signals=emptiest,
        ran_low=bool(site.battery and emptiest[BATTERY].min() < site.battery.reserve <= site.rehearsal.battery),
        signal_rules=[signal_rules(site, it) for it in records.values()],
    )
