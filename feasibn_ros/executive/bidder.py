"""Quotes for the orders that are offered to the fleet, and runs those that this robot wins."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from feasibn_ros.errors import InputError
from feasibn_ros.executive.auctioneer import QUOTED, names_a_file, printable
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.executive.order_book import OrderBook
from feasibn_ros.fleet.fields import LARGEST
from feasibn_ros.fleet.notices import MAX_OFFERS, Answer, Offer, Terms
from feasibn_ros.fleet.roster import Roster
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.formula import BinaryWindow, Formula, InRegion, Junction, Window, literals
from feasibn_ros.stl.progression import LOST, combine

_TOLD_ON = 5.0  # s for which an order that is no longer offered is still answered for
_ORPHANED = 600.0  # and one that has ended while its auctioneer is silent
_IN_TRANSIT = 0.3  # s for which an offer may have been under way


@dataclass(eq=False)
class _Job:
    order: Order
    auctioneer: str  # its boot
    is_won: bool
    forget_at: float = math.inf


class Bidder:
    def __init__(self, site: Mission, roster: Roster) -> None:
        self.site, self.roster = site, roster
        self._jobs: dict[str, _Job] = {}  # by the offer's key

    def answers(self, now: float) -> tuple[Answer, ...]:
        """`now` is on the clock of `step`."""
        return tuple(
            _answer(key, it, now) for key, it in self._jobs.items() if it.is_won or it.order.state != OrderState.PENDING
        )

    def update(
        self, offers: Mapping[str, Sequence[Offer]], book: Callable[[], OrderBook], now: float, refusal: str
    ) -> None:
        """With the offers of each robot that is heard, by its boot. With a `refusal`, it takes no new order."""
        time = self.roster.time
        for boot, offer in ((boot, it) for boot, some in offers.items() for it in some):
            job, is_won = self._jobs.get(offer.key), offer.winner == self.roster.boot
            is_new = (
                not job.is_won and is_won if job else (is_won or not offer.winner) and len(self._jobs) < 2 * MAX_OFFERS
            )
            if is_new and offer.terms:
                self._jobs[offer.key] = _Job(self._asked(offer.terms, boot, book, now, is_won, refusal), boot, is_won)
        for key, job in list(self._jobs.items()):
            winners = ("", self.roster.boot)
            if job.auctioneer not in offers:  # It goes on, since nobody else can have been given the order.
                has_ended = not (job.is_won and job.order.is_open)
                job.forget_at = min(job.forget_at, time + (_ORPHANED if job.is_won else 0.0)) if has_ended else math.inf
            elif not any(it.key == key and it.winner in winners for it in offers[job.auctioneer]):
                job.forget_at = min(job.forget_at, time + _TOLD_ON * job.is_won)
                self._let_go(job, book)
            if time >= job.forget_at:
                del self._jobs[key]

    def _asked(
        self, terms: Terms, auctioneer: str, book: Callable[[], OrderBook], now: float, is_won: bool, refusal: str
    ) -> Order:
        try:
            if refusal:
                raise InputError(refusal)
            if names_a_file(regions := json.loads(terms.regions)):
                raise InputError("an order to the fleet cannot bring a map of its own")
            request = read_request(self.site, terms.spec, regions, terms.priority, terms.name)
            formula = _what_is_left(request.formula, terms.age)
            if formula is LOST:
                raise InputError("a window of it has closed, or a stay has begun, while it was on offer")
            request = request._replace(spec=str(formula), formula=formula)
            is_on_loan = auctioneer != self.roster.boot
            return book().submit(request, now, is_quote=not is_won, is_a_bid=not is_won, is_on_loan=is_on_loan)
        except (InputError, ValueError, RecursionError) as error:
            return Order(terms.name, terms.spec, terms.priority, now, OrderState.REFUSED, str(error))

    def _let_go(self, job: _Job, book: Callable[[], OrderBook]) -> None:
        if job.is_won and job.order.is_open:
            book().cancel(job.order, "the fleet took it back")


def _what_is_left(formula: Formula, age: float) -> Formula:
    """Of an order that nobody has worked on for so many seconds. A duty, or a keep-out, begins when it is taken.

    It may be older by its time in transit, so a window to be met in is narrowed, and one to be kept is widened.
    """
    match formula:
        case Junction(parts):
            return combine(formula.every, (_what_is_left(it, age) for it in parts), 0.0)
        case Window(start, end) | BinaryWindow(start, end):
            is_a_stay = formula.every and any(isinstance(it, InRegion) and it.inside for it in literals(formula))
            if (start if is_a_stay else end) < age + _IN_TRANSIT and end < math.inf:
                return LOST
            opened_by, closed_by = (age + _IN_TRANSIT, age) if formula.every else (age, age + _IN_TRANSIT)
            end = round(end - closed_by, 9)
            return replace(formula, start=min(round(max(start - opened_by, 0.0), 9), end), end=end)
    return formula


def _answer(key: str, job: _Job, now: float) -> Answer:
    order = job.order
    state = QUOTED if order.state == OrderState.ACCEPTED and not job.is_won else str(order.state)
    return Answer(key, state, round(min(order.eta - now, LARGEST), 1), printable(order.reason))
