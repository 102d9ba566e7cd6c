"""The order in which to make a way's stops, by beam search."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.legs import Leg, Pathfinder, Site, find_sites
from feasibn_ros.planning.obligations import ORIGIN, Gap, Obligation, Time, Way
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.timeline import Timeline
from feasibn_ros.stl.formula import Compare, Constant, Formula, InRegion, Junction, literals

_BEAM = 24
_MEETINGS = 7  # times tried for meeting a region that moves
_STRETCHES = (1.8, 1.3, 1.0, 0.8, 0.6, 0.4, 0.2)  # of the legs' least durations; below 1, stops are not rested at

Stops = dict[Obligation, list[Site]]


@dataclass(frozen=True, eq=False)
class Visit:
    obligation: Obligation
    site: Site
    leg: Leg  # that leads here
    after: Time  # when the leg may begin
    gates: tuple[tuple[Time, float], ...]  # times before which a share of the leg may not be passed


@dataclass(frozen=True, eq=False)
class Itinerary:
    way: Way
    timeline: Timeline
    visits: tuple[Visit, ...] = ()


def attracts(mission: Mission, formula: Formula) -> bool:
    """Whether the robot has to be somewhere in particular for the formula to hold."""
    if isinstance(formula, Junction):
        return (any if formula.every else all)(attracts(mission, part) for part in formula.parts)
    if isinstance(formula, Compare):
        return mission.is_spatial(formula)
    return formula.inside if isinstance(formula, InRegion) else formula == Constant(False)


def find_stops(terrain: Terrain, way: Way, timeline: Timeline, ample: float, leaving: bool) -> Stops:
    """Sites for each obligation that needs a journey. With `leaving`, getting out of a region counts as one."""
    mission, stops = terrain.mission, {}
    for obligation in way.obligations:
        start = obligation.start
        pressing = leaving and mission.value(obligation.formula, mission.middle[:, None], 0.0)[0] < ample
        if start == ORIGIN or not (pressing or attracts(mission, obligation.formula)):
            continue
        together = tuple(
            other.formula
            for other in way.obligations
            if min(timeline.least(other.start, start), timeline.least(start, other.end)) >= -1e-9
        )
        sites = [] if mission.moves(obligation.formula) else find_sites(terrain, together, ample, None)
        ticks = np.linspace(timeline.earliest(start), timeline.latest(start), _MEETINGS) / mission.dt
        times = sorted({*(np.rint(ticks[1:-1]) * mission.dt).clip(ticks[0] * mission.dt), ticks[-1] * mission.dt})
        moving = [formula for formula in together if mission.moves(formula)]
        # Where what moves is to be met, or passes over the site, the time of the visit has to be chosen with it.
        if moving and (
            not sites
            or any(
                terrain.values(it, site.point[:, None], t)[0] < site.value
                for it in moving
                for site in sites
                for t in times
            )
        ):
            sites = [site for time in times for site in find_sites(terrain, together, ample, time)]
        stops[obligation] = sites
    return stops


def order_stops(pathfinder: Pathfinder, way: Way, timeline: Timeline, stops: Stops) -> Itinerary | None:
    """The order that ends soonest, among those that leave the most time to spare."""
    for stretch in _STRETCHES:
        beam = [Itinerary(way, timeline)]
        for _ in stops:
            best: dict[tuple[frozenset[Obligation], Site], Itinerary] = {}
            longer = [it for partial in beam for it in _extensions(pathfinder, partial, stops, stretch)]
            for it in sorted(longer, key=lambda it: it.timeline.earliest(it.visits[-1].obligation.start)):
                best.setdefault((frozenset(visit.obligation for visit in it.visits), it.visits[-1].site), it)
            beam = list(best.values())[:_BEAM]
        if beam:
            return beam[0]
    return None


def _extensions(pathfinder: Pathfinder, partial: Itinerary, stops: Stops, stretch: float) -> Iterator[Itinerary]:
    terrain, timeline = pathfinder.terrain, partial.timeline
    mission, visited = terrain.mission, [visit.obligation for visit in partial.visits]
    remaining = [stop for stop in stops if stop not in visited]
    for stop in remaining:
        if any(timeline.least(other.start, stop.start) > 1e-9 for other in remaining):
            continue
        for site in stops[stop]:
            # A stay ends before the robot leaves, unless the next site is part of the same place.
            stays = [it.end for it in visited if terrain.values(it.formula, site.point[:, None], site.time)[0] <= 0]
            after = max([*reversed(stays), visited[-1].start if visited else ORIGIN], key=timeline.earliest)
            origin = position_at(mission, partial.visits[-1] if visited else None, timeline.earliest(after))
            moves_on = not np.array_equal(origin, site.point)
            first = timeline.with_gaps([Gap(after, stop.start, 1e-3 * moves_on)])
            first = first and first.with_gaps([Gap(stop.start, other.start) for other in remaining])
            if first is None:
                continue
            flight = stretch * terrain.envelope.least_time(float(np.linalg.norm(site.point - origin)))
            kept = [
                other
                for other in partial.way.obligations
                if other not in remaining
                and other.start != other.end
                and first.earliest(other.end) > first.earliest(after) + 1e-9
                and first.earliest(other.start) <= first.earliest(after) + flight
            ]
            for leg in _legs(pathfinder, origin, site, kept):
                gates = tuple((it.end, leg.trespasses[it.formula]) for it in kept if it.formula in leg.trespasses)
                visit = Visit(stop, site, leg, after, gates)
                extended: Timeline | None = first
                for gap in visit_gaps(visit, stretch * leg.duration):
                    extended = extended and extended.with_gaps([gap])
                if extended:
                    yield replace(partial, timeline=extended, visits=(*partial.visits, visit))


def _legs(pathfinder: Pathfinder, origin: np.ndarray, site: Site, kept: list[Obligation]) -> Iterator[Leg]:
    """Round everything that is in force, or through what ends at a set time, after it has."""
    horizon = pathfinder.terrain.mission.horizon
    formulas = tuple(dict.fromkeys(it.formula for it in kept))
    yield pathfinder.leg(origin, site.point, formulas)
    lasting = {it.formula for it in kept if it.end.variable or it.end.offset >= horizon - 1e-9}
    if passing := tuple(it for it in formulas if it not in lasting):
        yield pathfinder.leg(origin, site.point, tuple(it for it in formulas if it in lasting), passing)


def visit_gaps(visit: Visit, duration: float) -> list[Gap]:
    arrival = visit.obligation.start
    gaps = [
        Gap(visit.after, arrival, duration),
        *(Gap(time, arrival, (1 - share) * duration) for time, share in visit.gates),
    ]
    if visit.site.time is not None:
        gaps += [Gap(ORIGIN, arrival, visit.site.time), Gap(arrival, ORIGIN, -visit.site.time)]
    return gaps


def position_at(mission: Mission, visit: Visit | None, time: float) -> np.ndarray:
    """Where the robot is while it stays on at a visit's site, which may be moving."""
    if visit is None:
        return mission.middle[list(mission.model.place)]
    return visit.site.point + drift(mission, visit, np.array([time]))[:, 0]


def drift(mission: Mission, visit: Visit, times: np.ndarray) -> np.ndarray:
    """How far a visit's site has moved since the meeting."""
    if visit.site.time is not None:
        for literal in literals(visit.obligation.formula):
            if isinstance(literal, InRegion) and literal.inside and mission.moves(literal):
                region = mission.regions[literal.name]
                return region.offset(times) - region.offset(np.array([visit.site.time]))
    return np.zeros((len(visit.site.point), len(times)))
