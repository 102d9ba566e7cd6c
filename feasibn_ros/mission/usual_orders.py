"""The orders that a site names, as formulas or in plain keys."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from feasibn_ros.documents.fields import Field, normal_name
from feasibn_ros.errors import brief, unknown
from feasibn_ros.mission.formulas import read_order
from feasibn_ros.mission.predicates import Region
from feasibn_ros.models.robot import Robot
from feasibn_ros.stl.parser import SECONDS

MAX_PRIORITY = 1_000_000
MAX_NAME = 200  # characters
_MOST_STOPS = 50
_KEYS = ("spec", "visit", "any_order", "stay", "after", "within", "priority")


class UsualOrder(NamedTuple):
    spec: str
    priority: int = 0


def read_usual_orders(field: Field, regions: Mapping[str, Region], robot: Robot) -> dict[str, UsualOrder]:
    orders = {}
    for name, entry in field.mapping().items():
        orders[name] = _in_keys(entry, regions) if isinstance(entry.value, dict) else UsualOrder(entry.text())
        read_order(Field(orders[name].spec, entry.place, entry.key), regions, robot)
    return orders


def duration(field: Field) -> float:
    """Seconds, or a number with a unit: `5 min`."""
    number, unit = re.fullmatch(r"(.*?)\s*([a-zA-Z]*)", field.text(), re.DOTALL).groups()  # type: ignore[union-attr]
    if not number:
        raise field.error(f"expected a time such as 90 or 5 min, found {brief(field.value)}")
    scale = SECONDS[replace(field, value=unit).choice("unit", SECONDS)] if unit else 1.0
    return replace(field, value=number).number(0) * scale


def _in_keys(field: Field, regions: Mapping[str, Region]) -> UsualOrder:
    keys = field.mapping(_KEYS)
    priority = keys["priority"].integer(-MAX_PRIORITY, MAX_PRIORITY) if "priority" in keys else 0
    if "spec" in keys:
        return UsualOrder(field.mapping(("spec", "priority"))["spec"].text(), priority)
    field.mapping(required=("visit", "within"))
    stops = _stops(keys["visit"], regions)
    stay, after, within = (duration(keys[it]) if it in keys else 0.0 for it in ("stay", "after", "within"))
    travel = within - after - stay * len(stops)
    if travel <= 0:
        raise keys["within"].error("the wait and the stays take all of this time, and leave none to drive")
    visits = [f"G[0,{stay:.10g}] {it}" if stay else it for it in stops]
    if "any_order" in keys and keys["any_order"].flag():
        return UsualOrder(" and ".join(f"F[{after:.10g},{within - stay:.10g}] {it}" for it in visits), priority)
    # A window counts from the stop before it, so the whole is sure to be in time only if each leg has its share.
    leg, spec = math.floor(1e3 * travel / len(stops)) / 1e3, visits[-1]
    for visit in reversed(visits[:-1]):
        spec = f"({visit} and F[0,{stay + leg:.10g}] {spec})"
    return UsualOrder(f"F[{after:.10g},{after + leg:.10g}] {spec}", priority)


def _stops(field: Field, regions: Mapping[str, Region]) -> list[str]:
    items = field.items() if isinstance(field.value, list) else [field]
    if not 0 < len(items) <= _MOST_STOPS:
        raise field.error(f"expected 1 to {_MOST_STOPS} regions, found {len(items)}")
    for item in items:
        if normal_name(item.text()) not in regions:
            raise item.error(unknown("region", item.text(), regions))
    return [it.text() for it in items]
