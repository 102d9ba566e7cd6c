"""The orders of one run, and how each stands."""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from feasibn_ros.control.nominal import TimetableEntry
from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.executive.part import Part
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.predicates import Region
from feasibn_ros.mission.request import Request
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.safety.tube import Tube
from feasibn_ros.stl.formula import (
    Always,
    Formula,
    InRegion,
    Junction,
    Until,
    Window,
    deadlines,
    literals,
    renamed,
    signals_of,
)
from feasibn_ros.stl.progression import LOST, MET

MAX_OPEN = 200  # orders and quotes
HISTORY = 100  # orders that have ended
_IMMINENT = 10.0  # s before a deadline, from when each tick asks whether the robot can still get there


@dataclass(eq=False)
class Booking:
    """An open order, with what the executive needs of it."""

    order: Order
    parts: list[Part]
    is_quote: bool = False
    aliases: dict[str, str] = field(default_factory=dict)  # the names that its own regions have in the run
    is_a_bid: bool = False  # a quote whose ETA is that of its last stop, since a keep-out lasts as long for any robot
    is_on_loan: bool = False  # from another robot, which offers it again if this one restarts

    @property
    def is_met(self) -> bool:
        """As measured."""
        return all(it.left is MET for it in self.parts)

    @property
    def is_endless(self) -> bool:
        return any(it.is_endless for it in self.parts)

    @property
    def is_on_call(self) -> bool:
        return any(it.signals and it.is_endless for it in self.parts)

    def is_late(self, entries: Sequence[TimetableEntry]) -> bool:
        """By the lines of a timetable that serve it. A duty only lapses."""
        return not self.is_endless and any(it.slack < 0 for it in entries)


class OrderBook:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.bookings: list[Booking] = []  # oldest first
        self.ended: deque[Order] = deque(maxlen=HISTORY)
        self.count = 0  # of the orders so far
        self.revision = 0  # rises whenever an order changes its state
        self.withdrawn = False  # whether one has ended early since the last plan
        self.hindrance = (-math.inf, "")  # the last thing that held the robot up, and when
        self._unused: list[str] = []  # regions of ended orders, which the plan may still name
        envelope = Envelope(monitor.mission)
        self._top_speed = envelope.boost * envelope.top_speed

    @property
    def orders(self) -> list[Order]:
        return [*self.ended, *(it.order for it in self.bookings if not it.is_quote)]

    @property
    def accepted(self) -> list[Booking]:
        return [it for it in self.bookings if it.order.state == OrderState.ACCEPTED]

    @property
    def pending(self) -> list[Booking]:
        return [it for it in self.bookings if it.order.state == OrderState.PENDING]

    def open_with(self, mission: Mission, site: Mission) -> Order:
        """The mission that the run began with is an order too. Its parts are pursued once the run is a shift."""
        own = {name: name for name, region in mission.regions.items() if site.regions.get(name) is not region}
        regions = {name: mission.document["regions"][name] for name in own} or None
        order = Order(mission.name, mission.spec, 0, 0.0, OrderState.ACCEPTED, regions=regions)
        self.bookings.append(Booking(order, self.monitor.watch(mission.own_formula), aliases=own))
        return order

    def skip(self, tube: Tube, now: float) -> None:
        """Over a time in which the robot was not watched. No order counts as met in it."""
        under_way = [it for it in self.accepted if not it.is_met]
        self.monitor.skip(tube, now)
        for booking in (it for it in under_way if it.is_met):
            self.end(booking, OrderState.MISSED, "its window ended while the controller was not running")

    def submit(
        self, request: Request, now: float, is_quote: bool = False, is_a_bid: bool = False, is_on_loan: bool = False
    ) -> Order:
        self.count, self.revision = self.count + (not is_quote), self.revision + 1
        order = Order(request.name or f"order {self.count}", request.spec, request.priority, now)
        order.number, order.regions = self.count, request.own_regions
        booking = Booking(order, [], is_quote, is_a_bid=is_a_bid, is_on_loan=is_on_loan)
        if len(self.bookings) >= MAX_OPEN:
            self._close(booking, OrderState.REFUSED, f"the limit of {MAX_OPEN} open orders is reached")
            return order
        named = (it.name for it in literals(request.formula) if isinstance(it, InRegion))
        booking.aliases = self.place({it: request.regions[it] for it in named}, now)
        booking.parts = self.monitor.watch(renamed(request.formula, booking.aliases))
        self.bookings.append(booking)
        self._refuse_if_broken(booking)
        return order

    def place(self, regions: Mapping[str, Region], since: float) -> dict[str, str]:
        """Add to the run's regions those that it lacks, each under a name that is free. Their paths begin `since`."""
        known, aliases = self.monitor.mission.regions, {}
        for name, region in regions.items():
            if known.get(name) is not region:
                aliases[name] = next(
                    it for it in (f"{name}#{k}" if k > 1 else name for k in count(1)) if it not in known
                )
                known[aliases[name]] = region.from_time(-since)
        return aliases

    def accept(self, booking: Booking) -> None:
        order = booking.order
        order.promised = order.eta
        if booking.is_quote:
            self.end(booking, OrderState.ACCEPTED)
            return
        order.state, self.revision = OrderState.ACCEPTED, self.revision + 1
        self.monitor.pursue(booking.parts)

    def end(self, booking: Booking, state: OrderState, reason: str = "") -> None:
        was_planned = booking.order.state == OrderState.ACCEPTED
        self.withdrawn |= was_planned and state != OrderState.MET
        self.bookings.remove(booking)
        self._close(booking, state, reason)
        self._unused += booking.aliases.values()
        self.monitor.forget(booking.parts)

    def drop(self, booking: Booking, cause: str) -> None:
        """One that can no longer be met."""
        time, hindrance = self.hindrance
        causes = [hindrance] * (time >= booking.order.submitted) + [cause]
        self.end(booking, OrderState.DROPPED, f"it can no longer be met: {', and '.join(causes)}")

    def cancel(self, order: Order, reason: str = "") -> None:
        for booking in [it for it in self.bookings if it.order is order]:
            self.end(booking, OrderState.CANCELLED, reason)

    def cancel_all(self, reason: str) -> None:
        for booking in list(self.bookings):
            self.end(booking, OrderState.CANCELLED, reason)

    def release_regions(self, in_use: Collection[str] = ()) -> None:
        """Of the orders that have ended."""
        for name in (it for it in self._unused if it not in in_use):
            del self.monitor.mission.regions[name]
        self._unused = [it for it in self._unused if it in in_use]

    def settle(self, x: np.ndarray, now: float) -> None:
        """End the orders that are decided, with the robot in the (states, 1) state `x`."""
        if is_a_shift := self.monitor.is_a_shift:
            self.monitor.forget_what_is_decided({part for it in self.bookings for part in it.parts})
        for booking in list(self.bookings):
            order, lost = booking.order, [it for it in booking.parts if it.left is LOST]
            order.lapses = sum(it.lapses for it in booking.parts)
            if order.state == OrderState.PENDING:
                self._refuse_if_broken(booking)
            elif lost:
                self.end(booking, OrderState.MISSED, f"'{lost[0].formula}' was not met")
            elif booking.is_met:
                self._settle_as_met(booking, now)
            elif is_a_shift and not booking.is_endless and (stop := self._out_of_reach(booking, x, now)):
                self.drop(booking, f"'{stop}' is too far for the time left")

    def forecast(self, booking: Booking, entries: Sequence[TimetableEntry], now: float) -> None:
        """From the lines of a timetable that serve it."""
        order = booking.order
        unavoidable = max((_soonest_end(it.left) for it in booking.parts if not booking.is_a_bid), default=0.0)
        order.eta = float(max(now, unavoidable, *(it.leaves for it in entries)))
        order.next_stop = str(entries[0].stop) if entries else ""
        late = min(entries, key=lambda it: it.slack, default=None)
        reasons = [f"'{late.stop}' may be {-late.slack:.1f} s late"] if late and late.slack < 0 else []
        if awaited := self.monitor.awaited(booking.parts):
            reasons.append(f"waiting for '{awaited[0]}'")
        if (signals := [it for part in booking.parts for it in signals_of(part.left)]) and not booking.is_endless:
            reasons.append(f"the ETA depends on '{signals[0].name}'")
        order.reason = "; ".join(reasons)

    def _refuse_if_broken(self, booking: Booking) -> None:
        """A plan leaves out what is lost, so finding one would prove nothing."""
        if lost := [it for it in booking.parts if it.left is LOST]:
            self.end(booking, OrderState.REFUSED, f"'{lost[0].formula}' is broken already")

    def _settle_as_met(self, booking: Booking, now: float) -> None:
        """One that holds only as measured is not certain, and is never called met."""
        if doubtful := [it for it in booking.parts if it.sure is not MET]:
            self.end(booking, OrderState.MISSED, f"'{doubtful[0].formula}' held by less than the estimate's error")
        else:
            self.end(booking, OrderState.MET)
            booking.order.eta = now

    def _close(self, booking: Booking, state: OrderState, reason: str) -> None:
        order, self.revision = booking.order, self.revision + 1
        order.state, order.reason = state, reason
        if state != OrderState.ACCEPTED:
            order.eta, order.next_stop = math.inf, ""
        if not booking.is_quote:
            self.ended.append(order)

    def _out_of_reach(self, booking: Booking, x: np.ndarray, now: float) -> Formula | None:
        """A place that not even a straight line at full speed gets to in time."""
        predicates = self.monitor.mission.predicates
        for part in (it for it in booking.parts if it.is_due_by(now + _IMMINENT)):
            for place, seconds in deadlines(part.rebased(now)):
                is_fixed = predicates.is_about_position(place) and not (predicates.moves(place) or signals_of(place))
                reach = self._top_speed * max(seconds - predicates.robot.dt, 0)
                if is_fixed and -predicates.value(place, x, now)[0] > reach:
                    return place
        return None


def _soonest_end(left: Formula) -> float:
    """What is left cannot be certain before this time."""
    match left:
        case Junction(parts):
            return (max if left.every else min)(map(_soonest_end, parts))
        case Always(_, end, operand):
            return end + _soonest_end(operand)
        case Window(start, _, operand) | Until(start, _, _, operand):
            return start + _soonest_end(operand)
    return 0.0
