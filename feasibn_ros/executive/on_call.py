"""Where a robot that answers calls may go and may wait."""

import math
from collections.abc import Sequence

import numpy as np

from feasibn_ros.executive.order import OrderState
from feasibn_ros.executive.order_book import Booking
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.duties import duties_in
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.candidates import Search
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Eventually, Formula, InRegion, literals

_CAUTION = 1.2  # times the estimated seconds to a caller, from where the robot waits
_SETTING_OFF = 3.0  # s more
_TO_GET_THERE = 30.0  # s, besides twice the estimated travel


class OnCall:
    def __init__(self, bookings: Sequence[Booking], site: Mission, search: Search, pace: float) -> None:
        """`pace` is the robot's true travel time over the estimate."""
        self.site, self.search, self.pace = site, search, pace
        found = ((booking, duty) for booking in bookings for it in booking.parts for duty in duties_in(it.formula))
        self.calls = [(booking, duty) for booking, duty in found if duty.is_a_call]

    def out_of_reach(self, stops: Sequence[tuple[Booking, np.ndarray]]) -> Work[dict[Booking, Booking]]:
        """Each new order with a stop too far from an accepted call of its priority or higher, and that call."""
        new = [(booking, point) for booking, point in stops if booking.order.state == OrderState.PENDING]
        if not (new and self.calls):
            return {}
        table = yield from self._seconds(np.column_stack([point for _, point in new]))
        return {
            booking: caller
            for (caller, call), row in zip(self.calls, table, strict=True)
            for (booking, _), seconds in zip(new, row, strict=True)
            if seconds > call.within
            and caller.order.state == OrderState.ACCEPTED
            and caller.order.priority >= booking.order.priority
        }

    def waiting_place(self, here: np.ndarray, charger: str | None) -> Work[str | None]:
        """The charger, if every call can be answered from there. Else `here`, as None, or the nearest that will do.

        Where nothing will, it is as if there were no calls.
        """
        if not self.calls:
            return charger
        others = sorted(self._places(), key=lambda it: float(np.linalg.norm(self._centre(it) - here)))
        choices = [*([charger] if charger else []), None, *others]
        table = yield from self._seconds(np.column_stack([self._centre(it) if it else here for it in choices]))
        in_time = (self._spare(table) >= 0).all(axis=0)
        return choices[int(in_time.argmax())]

    def time_to_spare(self, here: np.ndarray) -> Work[float]:
        """For the tightest call, if it came now."""
        if not self.calls:
            return math.inf
        table = yield from self._seconds(here[:, None])
        return float(self._spare(table).min())

    def errand_to(self, place: str, here: np.ndarray) -> Work[Formula]:
        (seconds,) = yield from self.search.seconds_to(self._centre(place), here[:, None])
        return Eventually(0.0, 2 * self.pace * float(seconds) + _TO_GET_THERE, InRegion(place))

    def _spare(self, seconds: np.ndarray) -> np.ndarray:
        return np.array([[call.within] for _, call in self.calls]) - _CAUTION * seconds - _SETTING_OFF

    def _places(self) -> list[str]:
        """The regions that stand still and that no rule speaks of."""
        ruled = {it.name for rule in self.site.endless_rules for it in literals(rule) if isinstance(it, InRegion)}
        own = {name: self.site.regions[name] for name in self.site.document.get("regions") or ()}
        return [
            name for name, it in own.items() if name not in ruled and it.path is None and not isinstance(it.shape, Map)
        ]

    def _seconds(self, points: np.ndarray) -> Work[np.ndarray]:
        """(calls, points)"""
        rows = []
        for _, call in self.calls:
            nearest = np.full(points.shape[1], np.inf)
            for place in call.places:
                nearest = np.minimum(nearest, (yield from self.search.seconds_to(self._centre(place), points)))
            rows.append(self.pace * nearest)
        return np.array(rows)

    def _centre(self, region: str) -> np.ndarray:
        return self.site.regions[region].enclosing_circle[0]
