"""The orders that a site names, as formulas or in plain keys."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from feasibn_ros.documents.durations import duration
from feasibn_ros.documents.fields import Field, normal_name
from feasibn_ros.errors import unknown
from feasibn_ros.mission.formulas import read_order
from feasibn_ros.mission.predicates import Region
from feasibn_ros.models.robot import Robot

MAX_PRIORITY = 1_000_000
MAX_NAME = 200  # characters
_MOST_STOPS = 50
_KEYS = ("spec", "visit", "any_order", "stay", "after", "within", "priority", "patrol", "every", "when")


class UsualOrder(NamedTuple):
    spec: str
    priority: int = 0


def read_usual_orders(
    field: Field, regions: Mapping[str, Region], robot: Robot, signals: Collection[str]
) -> dict[str, UsualOrder]:
    orders = {}
    for name, entry in field.mapping().items():
        orders[name] = _in_keys(entry, regions) if isinstance(entry.value, dict) else UsualOrder(entry.text())
        read_order(Field(orders[name].spec, entry.place, entry.key), regions, robot, signals)
    return orders


def _in_keys(field: Field, regions: Mapping[str, Region]) -> UsualOrder:
    keys = field.mapping(_KEYS)
    priority = keys["priority"].integer(-MAX_PRIORITY, MAX_PRIORITY) if "priority" in keys else 0
    if "spec" in keys:
        return UsualOrder(field.mapping(("spec", "priority"))["spec"].text(), priority)
    if "patrol" in keys or "when" in keys:
        return UsualOrder(_patrol(field, regions) if "patrol" in keys else _call(field, regions), priority)
    field.mapping([it for it in _KEYS if it != "every"], required=("visit", "within"))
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


def _patrol(field: Field, regions: Mapping[str, Region]) -> str:
    keys = field.mapping(("patrol", "every", "stay", "priority"), required=("every",))
    stay = f"G[0,{duration(keys['stay']):.10g}] " if "stay" in keys else ""
    return " and ".join(
        f"G[0,inf] F[0,{duration(keys['every']):.10g}] {stay}{it}" for it in _stops(keys["patrol"], regions)
    )


def _call(field: Field, regions: Mapping[str, Region]) -> str:
    keys = field.mapping(("when", "visit", "within", "priority"), required=("visit", "within"))
    signal, place = keys["when"].text(), " or ".join(_stops(keys["visit"], regions))
    return f"G[0,inf] (({signal}) -> F[0,{duration(keys['within']):.10g}] (({place}) U[0,inf] not ({signal})))"


def _stops(field: Field, regions: Mapping[str, Region]) -> list[str]:
    items = field.items() if isinstance(field.value, list) else [field]
    if not 0 < len(items) <= _MOST_STOPS:
        raise field.error(f"expected 1 to {_MOST_STOPS} regions, found {len(items)}")
    for item in items:
        if normal_name(item.text()) not in regions:
            raise item.error(unknown("region", item.text(), regions))
    return [it.text() for it in items]
