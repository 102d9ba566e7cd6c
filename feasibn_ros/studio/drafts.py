"""An order that is being written: what it means, how it would go, and what would mend it."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from feasibn_ros.documents.durations import duration
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import ImpossibleMission, InputError
from feasibn_ros.evaluation.preview import Preview, preview
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import at_same_site
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.sentence import sentence
from feasibn_ros.studio.drawing import Record, polyline
from feasibn_ros.studio.edits import set_order
from feasibn_ros.studio.site_file import SiteFile

_NAME = "draft"
_STRETCHES = (1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50, 100)  # by which the deadlines are tried
_MOST_USED = 0.9  # of the time to each stop, in a mended order
_DEADLINE = re.compile(r"((?:F|U|eventually|finally|until|ev_|until_)\s*\[[^\],:]*[,:])(?!\s*inf)([^\],:]+)(?=\])")


def tried(file: SiteFile, order: Any) -> Record:
    """`order` is a formula, or the plain keys of one."""
    try:
        site = _with_draft(file, order)
    except InputError as error:
        message = re.sub(rf"^\S.*?orders\.{_NAME}[.:] ?", "", str(error)).partition("\n")[0]
        column = re.match(r"column (\d+): ", message)
        return {"error": message[column.end() :] if column else message, "column": column and int(column[1])}
    meaning = {
        "formula": site.orders[_NAME].spec,
        "sentence": sentence(read_request(site, _NAME, None, None, None).formula),
    }
    try:
        found = _preview(site, with_route=True)
    except (ImpossibleMission, InputError) as error:
        return meaning | {"conflict": str(error)}
    stops = [
        {"stop": str(it.stop), "arrives": it.arrives, "leaves": _finite(it.leaves), "slack": _finite(it.slack)}
        for it in found.timetable
    ]
    return meaning | {"route": polyline(found.route, 1500), "timetable": stops}


def mended(file: SiteFile, order: Any) -> Record:
    """The order with later deadlines, if a plan is then found."""
    _with_draft(file, order)
    if (used := _time_used(file, _stretched(order, _STRETCHES[-1]))) > _MOST_USED:
        return {}
    # To find that there is no plan takes far longer than to find one, so what is plainly too short is not tried.
    hopeful = (_stretched(order, it) for it in _STRETCHES if it * _MOST_USED >= used * _STRETCHES[-1])
    later = next(it for it in hopeful if _time_used(file, it) <= _MOST_USED)
    keys = later if isinstance(later, dict) else {"spec": later}
    return {"order": later, "change": keys.get("spec") or f"allow {keys[_deadline_key(keys)]} s"}


def _time_used(file: SiteFile, order: Any) -> float:
    """The largest share that a stop needs of the time that it has."""
    try:
        timetable = _preview(_with_draft(file, order), with_route=False).timetable
    except (ImpossibleMission, InputError):
        return math.inf
    return max((it.arrives / (it.arrives + it.slack) if it.slack > 0 else math.inf for it in timetable), default=0.0)


def _stretched(order: Any, factor: float) -> Any:
    def later(time: object) -> str:
        return str(math.ceil(factor * duration(Field(str(time).strip(), "the order"))))

    if isinstance(order, dict) and "spec" in order:
        return order | {"spec": _stretched(order["spec"], factor)}
    if isinstance(order, dict):
        return order | {(key := _deadline_key(order)): later(order[key])}
    return _DEADLINE.sub(lambda it: it[1] + later(it[2]), order)


def _deadline_key(keys: Record) -> str:
    return "every" if "patrol" in keys else "within"


def _with_draft(file: SiteFile, order: Any) -> Mission:
    return file.read(set_order(file.text, file.site, Field.of({"name": _NAME, "order": order}, "the order")))


def _preview(site: Mission, with_route: bool) -> Preview:
    """In a fleet, it is for the first robot."""
    x = site.model.at_rest(site.rehearsal.robots[0][1]) if site.rehearsal.robots else site.middle
    return preview(at_same_site(replace(site, start=np.array([x, x])), _NAME, None), with_route)


def _finite(seconds: float) -> float | None:
    return seconds if math.isfinite(seconds) else None
