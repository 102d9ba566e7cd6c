"""Plans for some of a shift's orders, with the charging that they call for."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.nominal import Progress, TimetableEntry
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.errors import FeasibnError
from feasibn_ros.executive.battery_model import BatteryModel
from feasibn_ros.executive.charging import Charging
from feasibn_ros.executive.on_call import OnCall
from feasibn_ros.executive.order import OrderState
from feasibn_ros.executive.order_book import Booking, OrderBook
from feasibn_ros.executive.planner import Planner
from feasibn_ros.executive.travel_pace import TravelPace
from feasibn_ros.planning.candidates import QUICK, Search
from feasibn_ros.planning.scheduler import Hint
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula, InRegion, all_of, literals

SHORTEST_ROAMING = 1.0  # s for which it is worth letting another controller drive
_WAY_BACK = 1.6  # s, as cautiously estimated, that each second of driving away at top speed adds


class Draft(NamedTuple):
    """A plan for some of the orders, or the conjuncts that did not fit."""

    progress: Progress | None
    owners: dict[Formula, list[Booking]]  # of each conjunct of its formula
    search: Search | None
    stranding: Sequence[Booking] = ()  # those that the battery does not last for
    has_a_charge: bool = False
    jammed: Sequence[Booking] = ()  # those that a wait for other robots would make late
    late: Sequence[Booking] = ()  # those that are late once each leg's own turn is counted
    too_far: Mapping[Booking, Booking] = {}  # those with a stop from which that call could not be answered
    roams_until: float = math.inf  # the time to which the robot could drive anywhere, and still keep its duties
    rest: Formula | None = None  # the conjunct that only fills the time in which nothing is owed

    @property
    def left_out(self) -> list[Booking]:
        conjuncts = self.search.left_out if self.search else []
        unfitted = (booking for it in conjuncts for booking in self.owners.get(it, ()))
        return list(dict.fromkeys([*self.stranding, *self.jammed, *self.late, *self.too_far, *unfitted]))

    def entries(self, time: float, stretch: float) -> dict[Booking, list[TimetableEntry]]:
        """Its timetable, by the order that each line serves. A timed route knows only the regions."""
        found = defaultdict(list)
        for entry in self.progress.timetable(time, stretch) if self.progress else ():
            served = [entry.conjunct] if entry.conjunct else [it for it in self.owners if entry.stop in literals(it)]
            for booking in dict.fromkeys(booking for it in served for booking in self.owners.get(it, ())):
                found[booking].append(entry)
        return found

    def stops(self, time: float, stretch: float, until: float = math.inf) -> list[Formula]:
        """The one that the robot is at, and those that it is yet to reach by the time `until`."""
        progress, here = self.progress, []
        if isinstance(progress, PlanProgress):
            visits = progress.visits
            here = [it.obligation.formula for it in visits.plan.visits[max(visits.current, 0) : len(visits.arrivals)]]
        timetable = progress.timetable(time, stretch) if progress else []
        return here + [it.stop for it in timetable if it.arrives <= until]


class Drafter:
    def __init__(self, book: OrderBook, planner: Planner, pace: TravelPace, battery: BatteryModel | None) -> None:
        self.book, self.monitor, self.planner, self.pace, self.battery = book, book.monitor, planner, pace, battery
        self.guided_until = -math.inf  # Until then, spare time is another controller's.

    def draft(
        self,
        bookings: list[Booking],
        x: np.ndarray,
        time: float,
        hint: Hint,
        stretches: Sequence[float],
        is_a_promise: bool = False,
    ) -> Work[Draft]:
        """From the state `x`, with travel at the first of those `stretches` of the learned times that fits."""
        attempt = partial(self._with, bookings, x, time, hint, stretches)
        plain = found = yield from attempt([])
        if not (plain.progress and plain.search):
            return plain
        on_call, charging = OnCall(bookings, self.monitor.mission, plain.search, self.pace.ratio), None
        entries = plain.entries(time, self.pace.ratio) if on_call.calls else {}
        if too_far := (yield from on_call.out_of_reach([(key, it.point) for key in entries for it in entries[key]])):
            return Draft(None, plain.owners, None, too_far=too_far)
        if self.battery:
            charging = yield from self._charging(plain, bookings, x, time)
            self.battery.falls_short = charging.falls_short()
            if stranding := charging.stranding():
                stranded = [booking for it in stranding for booking in plain.owners.get(it.conjunct or it.stop, ())]
                return Draft(None, plain.owners, None, stranded)
            is_on_call = any(it.is_on_call for it in bookings)
            for charge in charging.attempts(is_on_call, is_a_promise):
                found = (yield from attempt([charge])) if charge else plain
                if found.progress:
                    break
        if not found.progress:
            return found
        here = x[list(self.monitor.mission.model.place)]
        spare = (yield from on_call.time_to_spare(here)) / _WAY_BACK
        spare = min(spare, charging.driving_to_spare() / (1 + _WAY_BACK)) if charging else spare
        may_roam = spare > SHORTEST_ROAMING
        is_contested = bool(self.battery and self.battery.is_contested)
        rest = yield from self._rest(on_call, charging, here, found is plain and not entries, is_contested)
        if rest and not self.monitor.awaited(self.monitor.parts) and not (may_roam and time < self.guided_until):
            unhurried = [it for it in stretches if it >= 1] or [1.0]
            resting = yield from self._with(bookings, x, time, hint, unhurried, [rest])
            found = resting._replace(rest=None if is_contested else rest) if resting.progress else found
        if isinstance(found.progress, PlanProgress):
            found.progress.visits.rest = found.rest
        return found._replace(roams_until=time + spare if may_roam else time)

    def _rest(
        self, on_call: OnCall, charging: Charging | None, at: np.ndarray, is_idle: bool, is_contested: bool
    ) -> Work[Formula | None]:
        """Where to spend the time that nothing is owed."""
        charger = charging.charger.name if charging else None
        place = yield from on_call.waiting_place(at, charger)
        if charging and place == charger:
            return charging.top_up() if is_contested else charging.rest()
        return (yield from on_call.errand_to(place, at)) if place and is_idle else None

    def _with(
        self,
        bookings: list[Booking],
        x: np.ndarray,
        time: float,
        hint: Hint,
        stretches: Sequence[float],
        charges: Sequence[Formula],
    ) -> Work[Draft]:
        monitor, owner = self.monitor, {part: it for it in bookings for part in it.parts}
        booked = {part for it in self.book.bookings for part in it.parts}
        served = monitor.to_plan(time, [*(it for it in monitor.parts if it not in booked), *owner], charges)
        owners = {
            it: [owner[part] for part in parts] for it, parts in served.items() if parts and owner.keys() >= {*parts}
        }
        mission, ranks = monitor.mission.resumed(all_of(served), x, time), _ranks(bookings)
        with suppress(FeasibnError):
            search = self.planner.search(mission, hint, stretches)
            search.effort, search.pace = QUICK, self.pace.ratio
            search.ranks = {it: max(map(ranks.__getitem__, some)) for it, some in owners.items()}
            return Draft((yield from self.planner.again(search, mission, time)), owners, search, (), bool(charges))
        return Draft(None, owners, None)

    def _charging(self, plain: Draft, bookings: list[Booking], x: np.ndarray, time: float) -> Work[Charging]:
        assert self.battery
        assert plain.progress
        assert plain.search
        mission, entries = self.monitor.mission, plain.progress.timetable(time, self.pace.ratio)
        wanted = (it for booking in bookings for part in booking.parts for it in literals(part.formula))
        named = [
            mission.regions[it.name].enclosing_circle[0] for it in wanted if isinstance(it, InRegion) and it.inside
        ]
        points = np.column_stack([x[list(mission.model.place)], *(it.point for it in entries), *named])
        charger = mission.regions[self.battery.battery.charger].enclosing_circle[0]
        home = yield from plain.search.seconds_to(charger, points)
        return Charging(self.battery, entries, self.pace.ratio * home, time)


def _ranks(bookings: Sequence[Booking]) -> dict[Booking, int]:
    """By priority. Among equals a promise comes before a question, and an earlier question before a later one."""
    keys = [
        (it.order.priority, 0 if it.order.state == OrderState.ACCEPTED else -1 - k) for k, it in enumerate(bookings)
    ]
    levels = sorted(set(keys))
    return {booking: levels.index(key) - len(levels) for booking, key in zip(bookings, keys, strict=True)}
