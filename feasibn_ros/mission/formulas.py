"""From a mission's `spec` and `rules` to its formula, with a warning wherever the writer cannot have meant that."""

import logging
import math
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.predicates import Region
from feasibn_ros.models.robot import Robot
from feasibn_ros.stl.formula import (
    Always,
    And,
    Formula,
    InRegion,
    Or,
    Signal,
    Temporal,
    Until,
    Window,
    all_of,
    conjuncts,
    disjuncts,
    horizon,
    is_temporal,
    literals,
    negate,
    operands,
    rewritten,
    signals_of,
    walk,
)
from feasibn_ros.stl.parser import parse_open
from feasibn_ros.stl.progression import MET
from feasibn_ros.stl.times_of_day import has_times_of_day, in_seconds, with_marks
from feasibn_ros.stl.windows import FOREVER, always, close_windows, distributed, is_open, with_no_end

MAX_TICKS = 1_000_000
_MARK = 86_399.125  # s; no one writes such a window
_SITE_TICKS = 100  # for which a site's rules are spelt out, until a mission sets the horizon

_log = logging.getLogger(__name__)


class MissionFormulas(NamedTuple):
    whole: Formula  # the spec and the rules
    responses: tuple[Formula, ...]  # the rules that hold at every moment and look ahead, without their G
    endless_rules: tuple[Formula, ...]  # those that hold at every moment, each under a G with no end
    windowed_rules: tuple[Formula, ...]  # the others, whose windows count from the start of a run
    own: Formula  # the spec alone
    is_open_ended: bool  # whether it can be run only as an order


def parsed(field: Field, regions: Mapping[str, Region], robot: Robot, signals: Collection[str] = ()) -> Formula:
    text = field.text()
    try:
        if has_times_of_day(text):
            _check_times_of_day(parse_open(with_marks(text, _MARK), regions, robot.model.states, signals))
        return _with_triggers(parse_open(in_seconds(text, time.time()), regions, robot.model.states, signals))
    except InputError as error:
        raise field.error(str(error)) from None


def _check_times_of_day(marked: Formula) -> None:
    inner = (node for it in walk(marked) if isinstance(it, Temporal) for part in operands(it) for node in walk(part))
    if any(isinstance(it, Temporal) and it.end == _MARK for it in inner):
        raise InputError("a time of day can stand only in an outermost window: an inner one counts from its event")


def _with_triggers(formula: Formula) -> Formula:
    """A signal that has no value calls for no response."""
    if not (isinstance(formula, Or) and is_temporal(formula)):
        return rewritten(formula, _with_triggers)

    def quiet(part: Formula) -> Formula:
        return replace(part, if_unknown=True) if isinstance(part, Signal) else rewritten(part, quiet)

    return rewritten(formula, lambda it: _with_triggers(it) if is_temporal(it) else quiet(it))


def read_formulas(
    keys: Mapping[str, Field],
    regions: Mapping[str, Region],
    robot: Robot,
    extends: bool = True,
    signals: Collection[str] = (),
) -> MissionFormulas:
    """`extends` is as for `close_windows`."""
    spec, rules = (parsed(keys[key], regions, robot, signals) if key in keys else MET for key in ("spec", "rules"))
    rules = all_of(map(_lasting, conjuncts(with_no_end(rules)))) if "rules" in keys else rules
    endless = tuple(it for it in distributed(rules) if isinstance(it, Always) and is_open(it))
    if "rules" in keys:
        _check_rules(keys["rules"], rules, endless)
    field = keys.get("spec") or keys.get("rules") or keys["robot"]
    own = _closed(field, robot.dt, spec) if "spec" in keys and (signals_of(spec) or _is_endless(spec)) else None
    is_open_ended = bool(own or signals_of(rules) or ("spec" in keys and has_times_of_day(field.text())))
    # What hangs on a signal, or has no end, is followed tick by tick, and is no part of the formula of a run.
    plain = all_of(it for it in distributed(rules) if not signals_of(it)) if signals_of(rules) else rules
    if "spec" in keys and not own:
        formula = _closed(field, robot.dt, spec, plain if plain != And(()) else MET, extends=extends)
    else:
        formula = _closed(field, robot.dt, plain if literals(plain) else always(MET), least=_SITE_TICKS * robot.dt)
    if horizon(formula) < 3 * robot.dt:
        _log.warning(field.describe(f"the mission is over within three ticks of dt = {robot.dt:g} s; dt is not a rate"))
    single_visits = () if own else _single_visits(spec, formula)
    for warning in (*_misreadings(spec), *single_visits, *_ignored_maps(all_of([spec, rules]), regions)):
        _log.warning(field.describe(warning))
    for warning in (*_misreadings(rules), *_errands(rules)):
        _log.warning(keys["rules"].describe(warning))
    windowed = tuple(it for it in distributed(rules) if it not in endless and literals(it))
    return MissionFormulas(
        formula, tuple(_responses(plain)), endless, windowed, own or _alone(spec, formula), is_open_ended
    )


def _is_endless(formula: Formula) -> bool:
    return any(isinstance(it, Temporal) and it.end == FOREVER for it in walk(formula))


def _alone(spec: Formula, whole: Formula) -> Formula:
    """A spec that sets no horizon lasts as long as the rules do."""
    try:
        return close_windows(spec)
    except InputError:
        return close_windows(spec, least=horizon(whole))


def _closed(
    field: Field, dt: float, spec: Formula, rules: Formula = MET, least: float = 0.0, extends: bool = True
) -> Formula:
    try:
        formula = with_no_end(close_windows(spec, rules, least, extends))
    except InputError as error:
        raise field.error(str(error)) from None
    seconds = max(filter(math.isfinite, map(horizon, walk(formula))))
    if seconds / dt > MAX_TICKS:
        raise field.error(f"a horizon of {seconds:g} s is more than the limit of {MAX_TICKS} ticks of {dt:g} s")
    return formula


def _check_rules(field: Field, rules: Formula, endless: Collection[Formula]) -> None:
    if has_times_of_day(field.text()):
        raise field.error("a rule cannot hold a time of day; send it as an order")
    for rule in distributed(rules):
        if signals_of(rule) and rule not in endless:
            raise field.error(f"'{rule}' speaks of a signal, so it must hold at every moment: put it under a G")
        if not signals_of(rule) and any(isinstance(it, Until) and it.end == math.inf for it in walk(rule)):
            raise field.error(f"'{rule}' has a U with no end, which in a rule can only wait for a signal")


def read_order(field: Field, regions: Mapping[str, Region], robot: Robot, signals: Collection[str]) -> Formula:
    """Its own formula. The maps are the business of the site's rules."""
    spec = parsed(field, regions, robot, signals)
    named = {it.name: regions[it.name] for it in literals(spec) if isinstance(it, InRegion)}
    return all_of(distributed(read_formulas({"spec": field}, named, robot, signals=signals).own))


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
