"""The order in which to make a way's stops, by beam search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.legs import Leg, Pathfinder
from feasibn_ros.planning.obligations import ORIGIN, Gap, Obligation, Time, Way
from feasibn_ros.planning.sites import Site, find_sites
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.timeline import Timeline
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula, InRegion, literals

_BEAM = 24
_MEETINGS = 7  # times tried for meeting a region that moves
_MS_A_VISIT = 0.1  # for each earlier one, when another is tried after them

Stops = dict[Obligation, list[Site]]


@dataclass(frozen=True, eq=False)
class Visit:
    obligation: Obligation
    site: Site
    leg: Leg  # that leads here
    after: Time  # when the leg may begin
    gates: tuple[tuple[Time, float], ...]  # times before which a share of the leg may not be passed
    kept: tuple[Obligation, ...]  # what is in force along the leg


@dataclass(frozen=True, eq=False)
class Itinerary:
    way: Way
    timeline: Timeline
    visits: tuple[Visit, ...] = ()


def find_stops(
    terrain: Terrain,
    way: Way,
    timeline: Timeline,
    ample: float,
    hopeful: bool,
    leaving: bool,
    known: Stops | None = None,
) -> Work[Stops]:
    """Sites for each obligation that needs a journey. With `leaving`, so does getting out of a region again."""
    mission, stops = terrain.mission, dict(known or {})

    here = mission.middle[terrain.place]
    goals = [sites[0].point for sites in stops.values() if sites]

    def sites_at(formulas: tuple[Formula, ...], time: float | None, near: np.ndarray = here) -> Work[list[Site]]:
        key = (formulas, ample, time, hopeful, tuple(near))
        if key not in terrain.sites:
            yield 5e-5 * terrain.lattice.size + 8 * terrain.cost(100, formulas)
            terrain.sites[key] = find_sites(terrain, *key)
        return terrain.sites[key]

    for obligation in way.obligations:
        start = obligation.start
        if start == ORIGIN or obligation in stops:
            continue
        pressing = leaving and mission.value(obligation.formula, mission.middle[:, None], 0.0)[0] < ample
        entered = [it for it in goals if leaving and terrain.values(obligation.formula, it[:, None])[0] <= 0]
        if not (pressing or entered or mission.attracts(obligation.formula)):
            continue
        together = tuple(
            other.formula
            for other in way.obligations
            if min(timeline.least(other.start, start), timeline.least(start, other.end)) >= -1e-9
        )
        near = entered[0] if entered and not pressing else here
        sites = [] if mission.moves(obligation.formula) else (yield from sites_at(together, None, near))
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
            sites = []
            for time in times:
                sites += yield from sites_at(together, time)
        stops[obligation] = sites
    return stops


def order_stops(
    pathfinder: Pathfinder, way: Way, timeline: Timeline, stops: Stops, stretches: Sequence[float]
) -> Work[tuple[Itinerary | None, float]]:
    """The order that ends soonest, at the first of the `stretches` that leaves any."""
    for stretch in stretches:
        beam = [Itinerary(way, timeline)]
        for _ in stops:
            longer = []
            for partial in beam:
                longer += yield from _extensions(pathfinder, partial, stops, stretch)
            best: dict[tuple[object, ...], Itinerary] = {}
            for it in sorted(longer, key=_lateness):
                best.setdefault(_prospects(it, stops), it)
            beam = list(best.values())[:_BEAM]
        if beam:
            return beam[0], stretch
    return None, 0.0


def _prospects(itinerary: Itinerary, stops: Stops) -> tuple[object, ...]:
    """Where it ends, and what is due by when. Of two that agree in these, the later is of no use."""
    visited = [visit.obligation for visit in itinerary.visits]
    deadlines = [(it, round(itinerary.timeline.latest(it.start), 3)) for it in stops if it not in visited]
    return itinerary.visits[-1].site, *deadlines


def _lateness(itinerary: Itinerary) -> tuple[int, float, float]:
    """Where a window decides when it ends, the shorter drive is better."""
    visits = itinerary.visits
    blocked = sum(it.leg.blocked_at is not None for it in visits)
    return (
        blocked,
        round(itinerary.timeline.earliest(visits[-1].obligation.start), 6),
        sum(it.leg.duration for it in visits),
    )


def _extensions(pathfinder: Pathfinder, partial: Itinerary, stops: Stops, stretch: float) -> Work[list[Itinerary]]:
    """Each with one more visit."""
    longer = []
    terrain, timeline = pathfinder.terrain, partial.timeline
    mission, visited = terrain.mission, [visit.obligation for visit in partial.visits]
    remaining = [stop for stop in stops if stop not in visited]
    for stop in remaining:
        if any(timeline.least(other.start, stop.start) > 1e-9 for other in remaining):
            continue
        for site in stops[stop]:
            yield _MS_A_VISIT * (2 + len(visited))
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
            for leg in (yield from _legs(pathfinder, origin, site, kept)):
                gates = tuple((it.end, leg.trespasses[it.formula]) for it in kept if it.formula in leg.trespasses)
                visit = Visit(stop, site, leg, after, gates, tuple(kept))
                extended: Timeline | None = first
                for gap in visit_gaps(visit, stretch * leg.duration):
                    extended = extended and extended.with_gaps([gap])
                if extended:
                    longer.append(replace(partial, timeline=extended, visits=(*partial.visits, visit)))
    return longer


def _legs(pathfinder: Pathfinder, origin: np.ndarray, site: Site, kept: list[Obligation]) -> Work[list[Leg]]:
    """Round everything that is in force, or through what ends at a set time, after it has."""
    horizon = pathfinder.terrain.mission.horizon
    formulas = tuple(dict.fromkeys(it.formula for it in kept))
    legs = [(yield from pathfinder.leg(origin, site.point, formulas))]
    lasting = {it.formula for it in kept if it.end.variable or it.end.offset >= horizon - 1e-9}
    if passing := tuple(it for it in formulas if it not in lasting):
        staying = tuple(it for it in formulas if it in lasting)
        legs.append((yield from pathfinder.leg(origin, site.point, staying, passing)))
    # A leg that has no room is of no use, unless what it runs into ends in time.
    usable = [it for it in legs if it.fits or it.trespasses]
    return [it for it in usable if it.blocked_at is None or pathfinder.prices.hopeful]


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
