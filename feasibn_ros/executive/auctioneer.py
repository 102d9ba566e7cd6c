"""Gives each order to the fleet to the robot with the soonest quote, and offers it again if that one fails.

Only the robot that offered an order awards it, and to one robot at a time. Orders are auctioned one by one, so that
each quote counts the last award. Its own waits go by the roster's clock, and an order's by that of `step`.
"""

import json
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count

from feasibn_ros.errors import InputError
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.executive.order_book import HISTORY
from feasibn_ros.fleet.fields import LARGEST
from feasibn_ros.fleet.notices import MAX_OFFERS, MAX_REASON, MAX_TERMS, Answer, Offer, Terms
from feasibn_ros.fleet.roster import Roster
from feasibn_ros.mission.request import Request

QUOTED = "quoted"
_BIDDING = 5.0  # s for which a robot's quote is waited for
_SILENCE = 3.0  # s that the winner may be off the roster, before the order is offered again
_MOST_ROUNDS = 6

Answers = Mapping[str, tuple[str, Mapping[str, Answer]]]  # by each robot's boot: its name, and its answers by key


@dataclass(eq=False)
class _Lot:
    order: Order
    key: str = ""
    winner: str = ""
    heard_at: float = math.inf  # when quotes were first sought, or the winner was last heard
    awarded_at: float = math.inf
    is_taken: bool = False  # whether the winner has answered
    rounds: int = 0
    silent: dict[str, str] = field(default_factory=dict)  # to whom, by its key, each award that was never closed
    history: str = ""  # why it was offered again


class Auctioneer:
    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self._lots: list[_Lot] = []
        self._ended: deque[_Lot] = deque(maxlen=HISTORY)
        self._keys, self._numbers = count(1), count(1)

    @property
    def orders(self) -> list[Order]:
        return [it.order for it in (*self._ended, *self._lots)]

    def offers(self, now: float) -> tuple[Offer, ...]:
        on_offer = (it for it in self._lots if it.key)
        return tuple(Offer(it.key, it.winner, None if it.is_taken else _terms(it.order, now)) for it in on_offer)

    def offer(self, request: Request, now: float) -> Order:
        if len(request.spec) + len(json.dumps(request.own_regions)) > MAX_TERMS:
            raise InputError(f"an order to the fleet has at most {MAX_TERMS} characters of formula and regions")
        if names_a_file(request.own_regions):
            raise InputError("an order to the fleet cannot bring a map of its own; put that in the site")
        number = next(self._numbers)
        order = Order(request.name or f"fleet order {number}", request.spec, request.priority, now, number=number)
        order.regions = request.own_regions
        self._lots.append(lot := _Lot(order))
        if len(self._lots) > MAX_OFFERS:
            self._end(lot, OrderState.REFUSED, f"the limit of {MAX_OFFERS} open orders to the fleet is reached")
        return order

    def cancel(self, order: Order | None, reason: str = "") -> None:
        """That one, or all. The winner lets go of an order once it is no longer offered."""
        for lot in [it for it in self._lots if order in (None, it.order)]:
            self._end(lot, OrderState.CANCELLED, reason)

    def update(self, answers: Answers, now: float) -> None:
        """With those of all the robots that are heard, this one among them."""
        for lot in (it for it in (*self._ended, *self._lots) if it.silent):
            self._hear_of_earlier_awards(lot, answers, now)
        for lot in [it for it in self._lots if it.winner]:
            self._follow(lot, answers, now)
        if untaken := [it for it in self._lots if not it.is_taken]:
            self._auction(max(untaken, key=lambda it: (bool(it.key), it.order.priority)), answers)

    def _auction(self, lot: _Lot, answers: Answers) -> None:
        if not lot.key:
            lot.key, lot.heard_at = f"{self.roster.boot}.{next(self._keys)}", self.roster.time
            lot.rounds += 1
        bids = {boot: (name, own[lot.key]) for boot, (name, own) in answers.items() if lot.key in own}
        if lot.winner or (len(bids) < len(answers) and self.roster.time < lot.heard_at + _BIDDING):
            return
        if quotes := [(it.seconds, name, boot) for boot, (name, it) in bids.items() if it.state == QUOTED]:
            _, lot.order.robot, lot.winner = min(quotes)
            lot.heard_at = lot.awarded_at = self.roster.time
            return
        reasons = [f"{name}: {it.reason}" for name, it in sorted(bids.values())[:3]] or ["no robot answered"]
        state = OrderState.DROPPED if math.isfinite(lot.order.promised) else OrderState.REFUSED
        self._end(lot, state, "; ".join(filter(None, (lot.history, "no robot can take it", *reasons))))

    def _follow(self, lot: _Lot, answers: Answers, now: float) -> None:
        order, robot = lot.order, lot.order.robot
        if lot.winner not in answers:
            if self.roster.time > lot.heard_at + _SILENCE:
                self._offer_again(lot, f"'{robot}' had it and fell silent, so it may be done twice", is_closed=False)
            return
        lot.heard_at, answer = self.roster.time, answers[lot.winner][1].get(lot.key)
        if not answer or answer.state == QUOTED:
            if self.roster.time > lot.awarded_at + _BIDDING:
                self._offer_again(lot, f"'{robot}' won it, and did not answer", is_closed=False)
            return
        if answer.state == OrderState.PENDING:
            return
        if answer.state == OrderState.CANCELLED and not answer.reason:  # By the user, and not by a reset.
            self._end(lot, OrderState.CANCELLED, f"it was cancelled on '{robot}'")
            return
        if answer.state not in (OrderState.ACCEPTED, OrderState.MET):
            why = f"'{robot}' had it, and it was {answer.state} there" + f": {answer.reason}" * bool(answer.reason)
            self._offer_again(lot, why, is_closed=True)
            return
        lot.is_taken, order.state = True, OrderState.ACCEPTED
        order.eta = now + answer.seconds if answer.seconds < LARGEST else math.inf
        order.promised = order.promised if math.isfinite(order.promised) else order.eta
        order.reason = "; ".join(filter(None, (lot.history, answer.reason)))
        if answer.state == OrderState.MET:
            self._end(lot, OrderState.MET, lot.history)

    def _offer_again(self, lot: _Lot, why: str, is_closed: bool) -> None:
        """An award that is not closed may still be carried out, so its warning is kept."""
        if not is_closed:
            lot.silent[lot.key] = lot.order.robot
        lot.key, lot.winner, lot.is_taken = "", "", False
        lot.history = lot.history if lot.silent and is_closed else why
        lot.order.state, lot.order.reason, lot.order.robot, lot.order.eta = OrderState.PENDING, why, "", math.inf
        if lot.rounds >= _MOST_ROUNDS:
            self._end(lot, OrderState.DROPPED, f"it was offered {lot.rounds} times; {why}")

    def _hear_of_earlier_awards(self, lot: _Lot, answers: Answers, now: float) -> None:
        """From a robot that was out of reach, and may have gone on with the order."""
        order = lot.order
        for answer in (own[key] for _, own in answers.values() for key in list(lot.silent) if key in own):
            if answer.state != OrderState.MET:
                continue
            robot = lot.silent.pop(answer.key)
            if order.is_open:
                order.robot, order.eta = robot, now
                self._end(lot, OrderState.MET, f"'{robot}' met it while it was silent; another may have begun it too")
            elif order.state == OrderState.MET:
                order.reason = f"it was done twice: also by '{robot}', while that was silent"
            else:
                order.reason += f"; '{robot}' met it all the same, while it was silent"

    def _end(self, lot: _Lot, state: OrderState, reason: str) -> None:
        lot.order.state, lot.order.reason = state, reason
        lot.order.eta = lot.order.eta if state == OrderState.MET else math.inf
        self._lots.remove(lot)
        self._ended.append(lot)


def _terms(order: Order, now: float) -> Terms:
    age = round(max(now - order.submitted, 0.0), 2)
    return Terms(order.spec, json.dumps(order.regions), order.priority, printable(order.name), age)


def names_a_file(regions: object) -> bool:
    return isinstance(regions, Mapping) and any(isinstance(it, Mapping) and "file" in it for it in regions.values())


def printable(text: str) -> str:
    """As a message may hold it."""
    return "".join(it if it.isprintable() else " " for it in text)[:MAX_REASON]
