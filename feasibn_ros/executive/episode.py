"""One run of one mission: what is left of its formula, what it keeps out of, and the plan that it follows."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from feasibn_ros.control.nominal import Outlook, Progress
from feasibn_ros.executive.battery_model import BatteryModel
from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.executive.order_book import OrderBook
from feasibn_ros.executive.signal_values import SignalValues
from feasibn_ros.executive.verdicts import Verdicts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.perception.scene import Scene
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.safety.surroundings import Surroundings
from feasibn_ros.safety.tube import Tube

if TYPE_CHECKING:
    from feasibn_ros.executive.dispatcher import Dispatcher
    from feasibn_ros.executive.replanner import Replanner

_FORECAST_PERIOD = 0.5  # s
_VERDICTS: dict[OrderState | None, str] = {OrderState.MET: "satisfied", OrderState.MISSED: "violated"}
_AT_REST = 0.02  # m/s and rad/s


class Episode:
    def __init__(
        self, mission: Mission, scene: Scene, added: Sequence[Constraint], start: np.ndarray, signals: SignalValues
    ) -> None:
        """From the (states, 1) state `start`. It still needs its `progress`."""
        self.mission, self.start, self.horizon = mission, start, mission.horizon
        self.monitor = Monitor(mission, signals)
        self.book = OrderBook(self.monitor)
        self.verdicts = Verdicts(mission)
        self.surroundings = Surroundings(mission.predicates, scene, added)
        self.progress: Progress | None = None  # None while there is no plan
        self.replanner: Replanner | None = None  # A policy has none.
        self.dispatcher: Dispatcher | None = None  # the replanner, once the run is a shift
        self.cancelled = self.is_paused = False
        self.first_order: Order | None = None  # the spec that it began with
        self._forecast_at = -math.inf

    @property
    def is_abandoned(self) -> bool:
        return self.cancelled or bool(self.replanner and self.monitor.missed and not self.mission.carries_on)

    def become_a_shift(self, battery: BatteryModel | None) -> OrderBook:
        """From now on the run has no end, and takes orders."""
        if self.dispatcher:
            return self.book
        from feasibn_ros.executive.dispatcher import Dispatcher  # A policy does without SciPy.
        from feasibn_ros.executive.planner import Planner

        scene, added, monitor = self.surroundings.scene, self.surroundings.added, self.monitor
        self.mission, self.horizon = self.mission.as_a_shift(), math.inf
        monitor.lift_horizon(self.mission)
        for booking in self.book.bookings:
            monitor.pursue(booking.parts)
        self.progress = self.progress if self.book.bookings else None
        self.surroundings = Surroundings(self.mission.predicates, scene, added)
        self.replanner = self.dispatcher = Dispatcher(self.book, Planner(self.mission, scene), self.progress, battery)
        return self.book

    def record(self, tube: Tube, now: Situation) -> None:
        """The tick's motion, and what follows from it for the orders."""
        self.monitor.record(tube, now.time)
        if hindrance := "the robot was paused" if self.is_paused else self.progress and self.progress.hindrance:
            self.book.hindrance = now.time, hindrance
        self.book.settle(now.belief.x, now.time)
        if now.time < self._forecast_at + _FORECAST_PERIOD:
            return
        self._forecast_at = now.time
        if self.dispatcher:
            self.dispatcher.forecast(now.time)
        elif self.book.bookings and self.progress:
            self.book.forecast(self.book.bookings[0], self.progress.timetable(now.time), now.time)

    def verdict(self, t: float, x: np.ndarray) -> Callable[[], str]:
        """In a shift, it is that of the order that the run began with, if any."""
        if not self.dispatcher:
            return self.verdicts.after(t, x)
        first = self.first_order
        verdict = "violated" if first and first.lapses else _VERDICTS.get(first.state if first else None, "undecided")
        return lambda: verdict

    def keep_outs(self, time: float) -> list[Constraint]:
        return self.surroundings.drawn(self.monitor.keep_outs, time)

    def constraints(self, now: Situation) -> list[Constraint]:
        return self.surroundings.constraints(self.monitor.keep_outs, now.belief.x, now.time)

    def advance(self, now: Situation, constraints: Sequence[Constraint], must_stop: bool) -> Progress | None:
        """Plan again if need be, and move on along the plan."""
        if self.replanner and (not must_stop or self.dispatcher):  # A promise is watched whatever the robot does.
            self.progress = self.replanner.supervise(self.progress, now, constraints)
        if self.progress:
            self.progress.is_paused = self.is_paused
            self.progress.update(now, constraints)
        return self.progress

    def outlook(self, now: Situation, must_stop: bool) -> Outlook:
        if self.progress:
            outlook = self.progress.outlook(now)
            outlook = self.replanner.with_new_responses(outlook, self.progress, now.time) if self.replanner else outlook
        else:
            outlook = self.replanner.outlook_without_a_plan(now) if self.replanner and not must_stop else Outlook()
        return outlook._replace(busy=outlook.busy and (self.is_paused or not must_stop))

    def slack(self, planned: float, time: float) -> float:
        missed = (it.missed_at - time - self.mission.dt for it in self.monitor.missed)
        return min([planned if self.monitor.open else math.inf, *missed])

    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        if awaited := self.monitor.awaited(self.monitor.parts):
            return f"waiting for the signal '{awaited[0]}'"
        reasons = [self.progress.explain(now, constraints)] if self.progress else []
        return "; ".join(reasons + ["a new route is being planned"] * bool(self.replanner and self.replanner.job))

    def unheard_signals(self, has_battery: bool) -> list[str]:
        """Of those that matter now."""
        names = [it.name for part in self.monitor.parts for it in part.signals] + [BATTERY] * has_battery
        return [it for it in names if self.monitor.signals.value(it) is None]

    def is_finished(self, outlook: Outlook, now: Situation, u: np.ndarray) -> bool:
        """Whether nothing is left but to stay out of things, and the robot is at rest under the command `u`."""
        abandoned = self.cancelled or (self.monitor.missed and not self.mission.carries_on)
        if outlook.busy or self.book.pending or not (abandoned or self.monitor.is_complete(now.time)):
            return False
        model = self.mission.model
        stands = np.abs(model.velocity(now.belief.x, u)).max() < _AT_REST + now.belief.speed_error[0] / 2
        return bool(stands and np.abs(model.turning(u)).max() < _AT_REST)
