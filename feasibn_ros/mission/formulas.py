"""From a mission's `spec` and `rules` to its formula, with a warning wherever the writer cannot have meant that."""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.predicates import Region
from feasibn_ros.models.robot import Robot
from feasibn_ros.stl.formula import (
    Always,
    Constant,
    Formula,
    InRegion,
    Temporal,
    Window,
    all_of,
    conjuncts,
    disjuncts,
    horizon,
    is_temporal,
    literals,
    negate,
    walk,
)
from feasibn_ros.stl.parser import parse_open
from feasibn_ros.stl.windows import always, close_windows, distributed, is_open

MAX_TICKS = 1_000_000
_SITE_TICKS = 100  # for which a site's rules are spelt out, until a mission sets the horizon

_log = logging.getLogger(__name__)


class MissionFormulas(NamedTuple):
    whole: Formula  # the spec and the rules
    responses: tuple[Formula, ...]  # the rules that hold at every moment and look ahead, without their G
    endless_rules: tuple[Formula, ...]  # those that hold at every moment, each under a G with no end


def parsed(field: Field, regions: Mapping[str, Region], robot: Robot) -> Formula:
    text = field.text()
    try:
        return parse_open(text, regions, robot.model.states)
    except InputError as error:
        raise field.error(str(error)) from None


def read_formulas(
    keys: Mapping[str, Field], regions: Mapping[str, Region], robot: Robot, dt: float, extends: bool = True
) -> MissionFormulas:
    """`extends` is as for `close_windows`."""
    spec, rules = (parsed(keys[key], regions, robot) if key in keys else Constant(True) for key in ("spec", "rules"))
    rules = all_of(map(_lasting, conjuncts(rules))) if "rules" in keys else rules
    field = keys.get("spec") or keys.get("rules") or keys["orders"]
    try:
        if "spec" in keys:
            formula = close_windows(spec, rules, extends=extends)
        else:
            formula = close_windows(rules if "rules" in keys else always(rules), least=_SITE_TICKS * dt)
    except InputError as error:
        raise field.error(str(error)) from None
    seconds = horizon(formula)
    if seconds / dt > MAX_TICKS:
        raise field.error(f"a horizon of {seconds:g} s is more than the limit of {MAX_TICKS} ticks of {dt:g} s")
    if seconds < 3 * dt:
        _log.warning(field.describe(f"the mission is over within three ticks of dt = {dt:g} s; dt is not a rate"))
    for warning in (*_misreadings(spec), *_single_visits(spec, formula), *_ignored_maps(formula, regions)):
        _log.warning(field.describe(warning))
    for warning in (*_misreadings(rules), *_errands(rules)):
        _log.warning(keys["rules"].describe(warning))
    return MissionFormulas(
        formula,
        tuple(_responses(rules)),
        tuple(it for it in distributed(rules) if isinstance(it, Always) and is_open(it)),
    )


def read_order(field: Field, regions: Mapping[str, Region], robot: Robot) -> Formula:
    """Its own formula. The maps are the business of the site's rules."""
    spec = parsed(field, regions, robot)
    named = {it.name: regions[it.name] for it in literals(spec) if isinstance(it, InRegion)}
    return read_formulas({"spec": field}, named, robot, robot.dt).whole


def _lasting(rule: Formula) -> Formula:
    """`not walls` and `zone -> F[0,5] not zone` can only mean at every moment."""
    return always(rule) if _speaks_of_now(rule) and not any(map(is_open, walk(rule))) else rule


def _speaks_of_now(formula: Formula) -> bool:
    return not all(map(is_temporal, disjuncts(formula)))


def _responses(formula: Formula) -> Iterator[Formula]:
    for part in conjuncts(formula):
        if isinstance(part, Always) and is_open(part):
            yield from filter(is_temporal, conjuncts(part.operand))


def _misreadings(formula: Formula) -> Iterator[str]:
    for part in conjuncts(formula):
        branches = disjuncts(part)
        premises = [it for it in branches if isinstance(it, Window) and is_open(it) and not it.every]
        if premises and len(branches) > 1:
            trigger = negate(premises[0].operand)
            yield f"G binds tighter than '->', so it covers '{trigger}' alone; write 'G ({trigger} -> ...)'"
        elif isinstance(part, InRegion) and not part.inside:
            yield f"'{part}' applies at t = 0 alone; to keep out throughout, write 'G {part}'"
        elif _speaks_of_now(part) and literals(part):
            asked = next(it for it in branches if not is_temporal(it)) if is_temporal(part) else part
            yield (
                f"'{asked}' is read at t = 0 alone; to have it read at every moment, put it in brackets under a G, "
                "and to say 'at the start' with no warning, under G[0,0]"
            )


def _single_visits(spec: Formula, closed: Formula) -> Iterator[str]:
    """An open G that is left with less time than one of its responses takes."""
    for response in _responses(spec):
        window = next(it for it in conjuncts(closed) if isinstance(it, Window) and it.operand == response)
        if window.end < horizon(closed) - window.end:
            yield (
                f"'G ({response})' is checked only from 0 to {window.end:g} s, since the mission ends at "
                f"{horizon(closed):g} s; say how long it lasts, as in 'G[0,{10 * horizon(response):g}] ({response})'"
            )


def _errands(rules: Formula) -> Iterator[str]:
    for rule in conjuncts(rules):
        branches = disjuncts(rule)
        if all(isinstance(it, Temporal) and not it.every and not is_open(it) for it in branches):
            yield f"the rule '{rule}' is met once in each mission; to have it met at every moment, write 'G ({rule})'"


def _ignored_maps(formula: Formula, regions: Mapping[str, Region]) -> Iterator[str]:
    named = {it.name for it in literals(formula) if isinstance(it, InRegion)}
    for name, region in regions.items():
        if name not in named and isinstance(region.shape, Map):
            yield f"nothing keeps the robot out of the map '{name}'; add 'and G not {name}', or 'rules: G not {name}'"
