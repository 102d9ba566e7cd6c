"""What the world tells the robot: a site's signals, and its battery."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from feasibn_ros.documents.durations import duration
from feasibn_ros.documents.fields import Field, normal_name
from feasibn_ros.errors import brief, unknown
from feasibn_ros.stl.parser import KEYWORDS, NAME

BATTERY = "battery"  # the name of its signal
_MOST_SIGNALS = 200


@dataclass(frozen=True)
class SignalSource:
    topic: str
    field: str = ""  # of any message; without one, the topic is a std_msgs/Bool
    expect: float = 10.0  # s that a wait for it usually takes at most
    timeout: float = math.inf  # s after which its last value is stale

    def value_in(self, message: object) -> object:
        """None if it has no such field."""
        for part in (self.field or "data").split("."):
            message = getattr(message, part, None)
        return message


@dataclass(frozen=True)
class Battery:
    charger: str
    reserve: float  # of a full charge
    endurance: float  # s of driving on a full charge, as a first guess
    charge_time: float  # s from empty to full, likewise

    @classmethod
    def read(cls, field: Field, regions: Collection[str]) -> Battery:
        keys = field.mapping(
            ("charger", "reserve", "endurance", "charge_time"), ("charger", "endurance", "charge_time")
        )
        if (charger := normal_name(keys["charger"].text())) not in regions:
            raise keys["charger"].error(unknown("region", charger, regions))
        reserve = keys["reserve"].number(0, 0.8) if "reserve" in keys else 0.15
        return cls(charger, reserve, *(_positive(keys[it]) for it in ("endurance", "charge_time")))


def read_signals(field: Field, taken: Collection[str], has_battery: bool) -> dict[str, SignalSource]:
    """`taken` are the names of the regions and the states."""
    signals = {BATTERY: SignalSource("battery_state", "percentage")} if has_battery else {}
    if len(field.mapping()) > _MOST_SIGNALS:
        raise field.error(f"more than the limit of {_MOST_SIGNALS} signals")
    for name, entry in field.mapping().items():
        if name in taken or name in KEYWORDS or not NAME.fullmatch(name):
            raise entry.error(
                f"a formula could not tell the signal {brief(name)} from a region, a state or its own words"
            )
        keys = entry.mapping(("topic", "field", "expect", "timeout"))
        given: dict[str, Any] = {
            key: it.text() if key in ("topic", "field") else _positive(it) for key, it in keys.items()
        }
        signals[name] = replace(signals.get(name, SignalSource(name)), **given)
    return signals


def _positive(field: Field) -> float:
    return replace(field, value=str(duration(field))).size()
