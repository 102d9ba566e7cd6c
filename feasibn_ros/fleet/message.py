"""What a robot tells the others. Each message holds all of it, so a lost one costs nothing. It is JSON in UTF-8."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.fleet.intent import FOR_GOOD, SLOTS, Intent

VERSION = 1
MAX_BYTES = 16_384
MAX_NAME = 64
_CENTIMETRE = 0.01
_LARGEST = 1e9  # of any number


class Malformed(ValueError):
    """Of a message that is dropped."""


class Message(NamedTuple):
    name: str
    boot: str  # drawn at start-up, so that a restart, or a second robot of that name, can be told
    sequence: int
    radius: float
    velocity: complex
    intent: Intent
    rank: float  # The lower goes first.
    spare: float  # s that it can afford to wait
    holds: tuple[str, ...] = ()  # the boots of those that are asked to wait while it gets out of their way
    orders: Any = None  # its part in the orders to the fleet, as fleet/tenders.py has it

    def encode(self) -> bytes:
        places, period, stay = self.intent
        steps = np.diff(np.rint(places.view(float).reshape(-1, 2) / _CENTIMETRE), axis=0, prepend=0)
        fields = self._asdict() | {
            "velocity": [round(self.velocity.real, 2), round(self.velocity.imag, 2)],
            "intent": {
                "steps": steps.astype(int).ravel().tolist(),
                "period": period,
                "stay": round(min(stay, FOR_GOOD), 1),
            },
            "spare": round(self.spare, 1),
        }
        return json.dumps({"version": VERSION} | fields, separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Message":
        """Raises Malformed. Keys that it does not know are passed over, so that a later release may add some."""
        if len(data) > MAX_BYTES:
            raise Malformed(f"it is longer than {MAX_BYTES} bytes")
        try:
            fields = json.loads(data)
            if fields["version"] != VERSION:
                raise Malformed(f"its version is not {VERSION}")
            return cls(
                name=text(fields["name"]),
                boot=text(fields["boot"]),
                sequence=int(number(fields["sequence"], 0)),
                radius=number(fields["radius"], 0, 20),
                velocity=complex(*(number(it, -100, 100) for it in fields["velocity"])),
                intent=_intent(fields["intent"]),
                rank=number(fields["rank"]),
                spare=number(fields["spare"]),
                holds=tuple(map(text, fields["holds"])),
                orders=fields.get("orders"),
            )
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise error if isinstance(error, Malformed) else Malformed("it is not a robot's message") from None


def text(value: object, longest: int = MAX_NAME) -> str:
    if not (isinstance(value, str) and 0 < len(value) <= longest and value.isprintable()):
        raise Malformed("it holds a name that is no short line of text")
    return value


def number(value: object, low: float = -_LARGEST, high: float = _LARGEST) -> float:
    if not (isinstance(value, (int, float)) and low <= value <= high):
        raise Malformed("it holds a number that is out of range")
    return float(value)


def _intent(fields: Any) -> Intent:
    steps = np.array(fields["steps"], dtype=float)
    if not (steps.ndim == 1 and 0 < len(steps) <= 2 * SLOTS and math.hypot(*fields["steps"]) < _LARGEST):
        raise Malformed("its route is not a few finite points")
    places = steps.view(complex).cumsum() * _CENTIMETRE
    return Intent(places, number(fields["period"], 1e-3, FOR_GOOD), number(fields["stay"], 0, FOR_GOOD))
