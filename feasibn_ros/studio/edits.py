"""What the page can change in a site. Each edit takes the text and the page's request, and returns the new text."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import count
from typing import Any

import numpy as np

from feasibn_ros.documents.fields import Field, normal_name
from feasibn_ros.documents.yaml_edit import plain, with_key, with_value, without
from feasibn_ros.errors import InputError
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.robot import PRESETS
from feasibn_ros.stl.parser import NAME
from feasibn_ros.studio import rules

_PLACE_RADIUS = 0.4  # m
_ZONE_HALF_WIDTH = 0.75  # m
_SLOW = 0.5  # of the top speed
_BATTERY = {"reserve": 0.15, "endurance": "2 h", "charge_time": "1 h"}  # first guesses; the robot learns the rates
_KEYS_THAT_NAME_REGIONS = ("rules", "spec", "visit", "patrol", "charger")


def add(text: str, site: Mission, asked: Field) -> str:
    keys = asked.mapping(required=("kind", "at"))
    kind, (x, y) = (
        keys["kind"].choice("kind", ("place", "keep_out", "slow", "charger", "robot")),
        _rounded(keys["at"], 2),
    )
    if kind == "robot":
        return _add_robot(text, site, x, y)
    if kind == "charger" and site.battery:
        raise InputError(f"there is a charger already, '{site.battery.charger}'; move that one")
    name = _unused(kind, [*site.regions, *site.sources])
    if kind in ("place", "charger"):
        text = with_value(text, ("regions", name), {"shape": "circle", "center": [x, y], "radius": _PLACE_RADIUS})
        return with_value(text, ("battery",), {"charger": name, **_BATTERY}) if kind == "charger" else text
    sides = np.round(np.add.outer([x, y], [-_ZONE_HALF_WIDTH, _ZONE_HALF_WIDTH]), 2).tolist()
    text = with_value(text, ("regions", name), {"shape": "box", "x": sides[0], "y": sides[1]})
    rule = rules.keep_out(name) if kind == "keep_out" else _slow_zone(site, name, None)
    return _with_rules(text, rules.with_rule(site.document.get("rules") or "", rule))


def reshape(text: str, site: Mission, asked: Field) -> str:
    """Moves and stretches a region, so that it fills the new `bounds`: left, bottom, right, top."""
    name, bounds = _region(site, asked), asked.mapping(required=("bounds",))["bounds"].vector(4).reshape(2, 2)
    old, entry, size = site.regions[name].shape.extent(), site.document["regions"][name], bounds[1] - bounds[0]
    new = {"center": bounds.mean(axis=0), "radius": size.max() / 2, "half_axes": size / 2}
    new |= {"x": bounds[:, 0], "y": bounds[:, 1]}
    if "points" in entry:
        points = Field.of(entry["points"], name).rows(2, 3, len(entry["points"]))
        new["points"] = bounds[0] + (points - old[0]) * size / (old[1] - old[0])
    for key in (it for it in new if it in entry):
        text = with_value(text, ("regions", name, key), np.round(new[key], 3).tolist())
    return text


def rename(text: str, site: Mission, asked: Field) -> str:
    """The rules, the orders and the battery follow."""
    old, typed = _region(site, asked), asked.mapping(required=("to",))["to"].text()
    new = "_".join(normal_name(typed).split())
    if new == old:
        return text
    if new in site.regions or not NAME.fullmatch(new):
        fault = "is taken" if new in site.regions else "cannot be a name: use letters, digits and _, a letter first"
        raise InputError(f"'{typed[:60]}' {fault}")
    text = with_key(text, ("regions", old), new)
    for keys, value in _mentions(plain(text), ()):
        items = [NAME.sub(lambda word: new if word[0] == old else word[0], it) for it in np.ravel(value).tolist()]
        if (renamed := items if isinstance(value, list) else items[0]) != value:
            text = with_value(text, keys, renamed)
    return text


def delete(text: str, site: Mission, asked: Field) -> str:
    name = _region(site, asked)
    text = _with_rules(without(text, ("regions", name)), rules.without_zone(site.document.get("rules") or "", name))
    text = without(text, ("battery",)) if site.battery and site.battery.charger == name else text
    for keys, value in _mentions(plain(text), ()):
        if name in NAME.findall(" ".join(np.ravel(value))):
            raise InputError(f"'{name}' is used by {'.'.join(keys[:2])}; change or delete that first")
    return text


def set_speed(text: str, site: Mission, asked: Field) -> str:
    name, speed = _region(site, asked), asked.mapping(required=("speed",))["speed"].number(0.01, 100)
    others = rules.without_zone(site.document.get("rules") or "", name)
    return _with_rules(text, rules.with_rule(others, _slow_zone(site, name, speed)))


def set_exclusive(text: str, site: Mission, asked: Field) -> str:
    keys = ("regions", _region(site, asked), "exclusive")
    return with_value(text, keys, True) if asked.mapping(required=("on",))["on"].flag() else without(text, keys)


def set_preset(text: str, _: Mission, asked: Field) -> str:
    return with_value(
        text, ("robot", "preset"), asked.mapping(required=("preset",))["preset"].choice("preset", PRESETS)
    )


def move_robot(text: str, site: Mission, asked: Field) -> str:
    (x, y), fleet = _rounded(asked.mapping(required=("at",))["at"], 2), dict(site.rehearsal.robots)
    if fleet:
        name = asked.mapping(required=("name",))["name"].choice("robot", fleet)
        return with_value(text, ("rehearsal", "robots", name), [x, y, fleet[name].yaw])
    for state, value in zip(site.model.position, (x, y), strict=True):
        text = with_value(text, ("start", state), value)
    return text


def delete_robot(text: str, site: Mission, asked: Field) -> str:
    name = asked.mapping(required=("name",))["name"].choice("robot", dict(site.rehearsal.robots))
    return without(text, ("rehearsal", "robots", name))


def set_order(text: str, site: Mission, asked: Field) -> str:
    """`order` is a formula or plain keys. A signal that it waits for is declared, and a new one is rehearsed."""
    keys = asked.mapping(required=("name", "order"))
    name, order = normal_name(keys["name"].text()), _typed(keys["order"].plain())
    signal = order.get("when") if isinstance(order, dict) else None
    if isinstance(signal, str) and NAME.fullmatch(signal) and signal not in site.sources:
        text = with_value(text, ("signals", signal), {})
    text = with_value(text, ("orders", name), order)
    return text if name in site.orders else with_value(text, ("rehearsal", "orders", name), {"at": 0})


def delete_order(text: str, site: Mission, asked: Field) -> str:
    name = asked.mapping(required=("name",))["name"].choice("order", site.orders)
    for scripted in (it for it in site.rehearsal.orders if it.spec == name):
        text = without(text, ("rehearsal", "orders", scripted.name))
    return without(text, ("orders", name))


EDITS: dict[str, Callable[[str, Mission, Field], str]] = {
    it.__name__: it
    for it in (
        *(add, reshape, rename, delete, set_speed, set_exclusive),
        *(set_preset, move_robot, delete_robot, set_order, delete_order),
    )
}


def _add_robot(text: str, site: Mission, x: float, y: float) -> str:
    """The robot that was alone becomes the first of the fleet."""
    names = [name for name, _ in site.rehearsal.robots]
    if not names:
        names.append(_unused("robot", names))
        text = with_value(text, ("rehearsal", "robots", names[0]), np.round(site.model.pose(site.middle), 2).tolist())
    return with_value(text, ("rehearsal", "robots", _unused("robot", names)), [x, y, 0.0])


def _region(site: Mission, asked: Field) -> str:
    drawn = [name for name, it in site.regions.items() if not isinstance(it.shape, Map)]
    return asked.mapping(required=("name",))["name"].choice("region", drawn)


def _slow_zone(site: Mission, name: str, speed: float | None) -> str:
    if "v" not in site.model.states:
        raise InputError(f"a slow zone limits v, and a {site.model.name} has no such state")
    least, most = site.robot.state_limits[:, site.model.states.index("v")]
    return rules.slow_zone(name, speed or round(_SLOW * min(most, 1.0), 2), may_reverse=least < 0)


def _with_rules(text: str, new: str) -> str:
    if new == (plain(text).get("rules") or ""):
        return text
    return with_value(text, ("rules",), new) if new else without(text, ("rules",))


def _mentions(document: dict[str, Any], above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in document.items():
        if isinstance(value, dict):
            yield from _mentions(value, (*above, key))
        elif value and (key in _KEYS_THAT_NAME_REGIONS or above == ("orders",)):
            yield (*above, key), value


def _typed(value: Any) -> Any:
    """So that the file has 5 and true, and not '5' and 'true'."""
    if isinstance(value, dict):
        return {key: _typed(it) for key, it in value.items()}
    if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9][0-9]{0,8})", value):
        return int(value)
    return True if value in ("true", "True") else value


def _rounded(field: Field, size: int) -> list[float]:
    return field.vector(size).round(2).tolist()


def _unused(kind: str, taken: Collection[str]) -> str:
    return next(name for number in count(1) if (name := f"{kind}{number}") not in taken)
