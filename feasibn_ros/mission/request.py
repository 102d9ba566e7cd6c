"""An order as a caller gives it, checked and read."""

import time
from typing import Any, NamedTuple

from feasibn_ros.documents.fields import Field, normal_name
from feasibn_ros.errors import InputError, brief, unknown
from feasibn_ros.mission.formulas import read_order
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.predicates import Region
from feasibn_ros.mission.reader import as_field, with_regions
from feasibn_ros.mission.usual_orders import MAX_NAME, MAX_PRIORITY, UsualOrder
from feasibn_ros.stl.formula import Formula
from feasibn_ros.stl.parser import NAME
from feasibn_ros.stl.times_of_day import in_seconds

_PLACE = "the order"


class Request(NamedTuple):
    spec: str
    formula: Formula
    regions: dict[str, Region]  # the site's, and its own
    own_regions: Any  # as they were given
    priority: int
    name: str  # empty if it has none


def read_request(site: Mission, spec: object, regions: object, priority: object, name: object) -> Request:
    """`spec` may be the name of one of the site's orders."""
    if not isinstance(spec, str):
        raise InputError(f"an order is a formula or the name of one of the site's orders, not {brief(spec)}")
    if name is not None and not (isinstance(name, str) and len(name) <= MAX_NAME):
        raise InputError(f"an order's name is text of at most {MAX_NAME} characters, not {brief(name)}")
    key = normal_name(spec)
    if site.orders and NAME.fullmatch(key) and key not in site.orders:
        raise InputError(unknown("order", spec, site.orders))
    usual, added = site.orders.get(key, UsualOrder(spec)), as_field(regions, _PLACE, "regions")
    known, text = with_regions(site, added), Field(usual.spec, _PLACE, "spec")
    rank = Field.of(usual.priority if priority is None else priority, _PLACE, "priority")
    formula = read_order(text, known, site.robot, site.sources)
    return Request(
        spec=" ".join(in_seconds(text.text(), time.time()).split()),
        formula=formula,
        regions=known,
        own_regions=added.plain(),
        priority=rank.integer(-MAX_PRIORITY, MAX_PRIORITY),
        name=name or key * (key in site.orders),
    )
