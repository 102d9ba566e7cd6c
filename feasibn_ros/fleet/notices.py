"""What messages say of orders to the fleet: the offers that a robot makes, and its answers to those of others."""

from typing import Any, NamedTuple

from feasibn_ros.fleet.fields import number, text

MAX_OFFERS = 50  # that one robot has open, and that it answers
MAX_TERMS = 4000  # characters of an order's formula and regions
MAX_REASON = 200


class Terms(NamedTuple):
    spec: str
    regions: str  # as JSON
    priority: int
    name: str
    age: float  # s since it was offered, from when its windows count


class Offer(NamedTuple):
    key: str  # new each time that an order is offered
    winner: str  # the boot of the robot that is to run it; empty while quotes are sought
    terms: Terms | None  # left out once the winner has them


class Answer(NamedTuple):
    key: str
    state: str  # `quoted`; or an order's, of which `refused` also answers a call for quotes
    seconds: float  # until it is expected to be met
    reason: str


def offer_from(fields: Any) -> Offer:
    key, winner, terms = fields
    if terms is not None:
        spec, regions, priority, name, age = terms
        terms = Terms(
            text(spec, MAX_TERMS),
            text(regions, MAX_TERMS),
            int(number(priority)),
            text(name, MAX_REASON),
            number(age, 0),
        )
    return Offer(text(key), "" if winner == "" else text(winner), terms)


def answer_from(fields: Any) -> Answer:
    key, state, seconds, reason = fields
    return Answer(text(key), text(state), number(seconds), "" if reason == "" else text(reason, MAX_REASON))
