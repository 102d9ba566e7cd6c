"""Who else is on the floor, as far as the messages tell. Times are this robot's own: no clock is shared."""

import math
import secrets
from collections.abc import Iterable
from typing import NamedTuple

from feasibn_ros.fleet.fields import Malformed
from feasibn_ros.fleet.message import Message

EXPIRY = 3.0  # s of silence after which a robot is only an obstacle, and its claims are void
MAX_PEERS = 200
_REMEMBERED = 60.0  # s for which a silent robot's old messages are still known to be old
_QUIET = 1.5  # s without a word, that loss alone seldom explains
_LATENCY = 0.15  # s that a message is taken to have been under way
_COASTING = 1.0  # s for which a robot is taken to keep its velocity


class Peer(NamedTuple):
    message: Message
    age: float  # s since it was sent

    @property
    def name(self) -> str:
        return self.message.name

    @property
    def place(self) -> complex:
        return self.message.intent.places.item(0) + self.message.velocity * min(self.age, _COASTING)


class _Heard(NamedTuple):
    message: Message
    at: float
    since: float


class Roster:
    def __init__(self, name: str) -> None:
        self.name, self.boot = name, secrets.token_hex(4)
        self.time = 0.0
        self.peers: list[Peer] = []
        self.dropped = 0  # messages that were malformed
        self.last_fault = ""  # of those
        self._heard: dict[str, _Heard] = {}  # by boot

    @property
    def complaint(self) -> str:
        """Two of one name still give way to each other, but nobody can tell which is meant."""
        live = sorted((it for it in self._heard.values() if self.time < it.at + EXPIRY), key=lambda it: it.since)
        firsts = {self.name: _Heard(live[0].message, math.inf, 0.0)} if live else {}
        for heard in live:
            first = firsts.setdefault(heard.message.name, heard)
            # After a restart, the old one is never heard again.
            if first is not heard and min(first.at, heard.at) > heard.since + EXPIRY:
                return f"two robots are named '{heard.message.name}'"
        return ""

    @property
    def misses_one(self) -> bool:
        """Whether a robot has lately fallen silent, and has not started again."""
        heard = {it.message.name for it in self._heard.values() if self.time < it.at + _QUIET}
        return any(it.message.name not in heard for it in self._heard.values())

    def hear(self, messages: Iterable[bytes], elapsed: float) -> None:
        self.time += elapsed
        for data in messages:
            try:
                self._take(Message.decode(data))
            except Malformed as fault:
                self.dropped, self.last_fault = self.dropped + 1, str(fault)
        self._heard = {boot: it for boot, it in self._heard.items() if self.time < it.at + _REMEMBERED}
        live = (it for it in self._heard.values() if self.time < it.at + EXPIRY)
        self.peers = [Peer(it.message, self.time - it.at + _LATENCY) for it in live]

    def _take(self, message: Message) -> None:
        last = self._heard.get(message.boot)
        is_news = message.sequence > last.message.sequence if last else len(self._heard) < MAX_PEERS
        if is_news and message.boot != self.boot:
            self._heard[message.boot] = _Heard(message, self.time, last.since if last else self.time)
