"""A rehearsed shift: orders that come in at set times, with pauses and power cuts."""

import math
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.executive.order import Order
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.simulation.closed_loop import SimulatedScanner
from feasibn_ros.simulation.signals import SimulatedSignals
from feasibn_ros.simulation.simulate import Draw
from feasibn_ros.stl.formula import horizon


class ShiftLog(NamedTuple):
    x: np.ndarray  # (states, ticks + 1), the truth
    u: np.ndarray  # (inputs, ticks)
    orders: list[Order]
    signals: dict[str, np.ndarray]  # at each tick


def longest_shift(site: Mission) -> Mission:
    """The rules, until the last order's windows have closed."""
    ends = [horizon(read_request(site, site.spec, None, None, None).formula) if site.spec else 0.0]
    for order in site.rehearsal.orders:
        try:
            ends.append(order.at + horizon(read_request(site, order.spec, None, None, order.name).formula))
        except InputError as error:
            raise InputError(f"{site.name}: rehearsal.orders.{order.name}: {error}") from None
    return site.as_a_shift(max(it if math.isfinite(it) else site.rehearsal.duration for it in ends) + site.dt)


def work_a_shift(subject: Subject, draw: Draw, scanner: SimulatedScanner | None) -> ShiftLog:
    """`draw` is of one run. It ends once every order has, and the robot is at rest."""
    robot, script, controller = subject.mission.robot, subject.mission.rehearsal, subject.controller()
    states, inputs, orders = [draw.starts], [], dict[int, Order]()
    sent = [np.zeros_like(draw.gains)] * (robot.delay.count + 1)
    waiting, cancellations, is_off = list(script.orders), dict[int, float](), False
    world, heard = SimulatedSignals(subject.mission), []
    controller.reset((draw.starts + draw.noise[0])[:, 0])
    with TemporaryDirectory() as folder:
        for tick in range(len(draw.noise)):
            t, x, was_off = tick * robot.dt, states[-1], is_off
            measured, is_off = (x + draw.noise[tick])[:, 0], _during(script.power_cuts, t)
            heard.append(world.at(t, x))
            if is_off and not was_off:
                controller.save(Path(folder, "state.json"))
            if was_off and not is_off:
                downtime, controller = t - controller.executive.clock.time, subject.controller()
                controller.restore(Path(folder, "state.json"), measured, downtime)
            if is_off:
                u, is_over = robot.model.brake(x, robot.dt).clip(*robot.input_limits[:, :, None]), False
            else:
                controller.pause() if _during(script.pauses, t) else controller.resume()
                step = controller.step(
                    measured, t, scan=scanner(x[:, 0], measured, t) if scanner else None, signals=heard[-1]
                )
                u, is_over = step.u[:, None].copy(), step.finished and not waiting
                while waiting and waiting[0].at <= t + EPSILON:
                    due = waiting.pop(0)
                    cancellations[controller.submit(due.spec, None, due.priority, due.name).number] = due.cancel_at
                orders |= {it.number: it for it in controller.orders}
                for number in (it for it, time in cancellations.items() if time <= t and orders[it].is_open):
                    controller.cancel(orders[number])
            sent = [*sent[1:], u]
            inputs.append(u)
            states.append(draw.advance(robot, x, sent, tick))
            if is_over and not any(it.is_open for it in orders.values()):
                break
    signals = {name: np.array([it[name] for it in heard]) for name in subject.mission.sources}
    return ShiftLog(np.hstack(states), np.hstack(inputs), [orders[it] for it in sorted(orders)], signals)


def _during(spans: Sequence[tuple[float, float]], t: float) -> bool:
    return any(start <= t < end for start, end in spans)
