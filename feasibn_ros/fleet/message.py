"""What a robot tells the others. Each message holds all of it, so a lost one costs nothing. It is JSON in UTF-8."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.fleet.fields import LARGEST, Malformed, number, text
from feasibn_ros.fleet.intent import FOR_GOOD, SLOTS, Intent
from feasibn_ros.fleet.notices import Answer, Offer, answer_from, offer_from

VERSION = 1
MAX_BYTES = 65_536
_CENTIMETRE = 0.01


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
    offers: tuple[Offer, ...] = ()
    answers: tuple[Answer, ...] = ()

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
                offers=tuple(map(offer_from, fields["offers"])),
                answers=tuple(map(answer_from, fields["answers"])),
            )
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise error if isinstance(error, Malformed) else Malformed("it is not a robot's message") from None


def _intent(fields: Any) -> Intent:
    steps = np.array(fields["steps"], dtype=float)
    if not (steps.ndim == 1 and 0 < len(steps) <= 2 * SLOTS and math.hypot(*fields["steps"]) < LARGEST):
        raise Malformed("its route is not a few finite points")
    places = steps.view(complex).cumsum() * _CENTIMETRE
    return Intent(places, number(fields["period"], 1e-3, FOR_GOOD), number(fields["stay"], 0, FOR_GOOD))
