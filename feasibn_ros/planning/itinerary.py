"""The order in which to make a way's stops, by beam search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.legs import Leg, Router
from feasibn_ros.planning.obligations import ORIGIN, Disjunct, Gap, Obligation, Time
from feasibn_ros.planning.temporal_network import TemporalNetwork
from feasibn_ros.planning.waypoints import Waypoint, find_waypoints
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula, InRegion, literals

_BEAM = 24
_MEETINGS = 7  # times tried for meeting a region that moves
_MS_A_VISIT = 0.1  # for each earlier one, when another is tried after them

Waypoints = dict[Obligation, list[Waypoint]]


@dataclass(frozen=True, eq=False)
class Visit:
    obligation: Obligation
    waypoint: Waypoint
    leg: Leg  # that leads here
    after: Time  # when the leg may begin
    gates: tuple[tuple[Time, float], ...]  # times before which a share of the leg may not be passed
    kept: tuple[Obligation, ...]  # what is in force along the leg


@dataclass(frozen=True, eq=False)
class Itinerary:
    disjunct: Disjunct
    network: TemporalNetwork
    visits: tuple[Visit, ...] = ()


def find_stops(
    costmap: Costmap,
    disjunct: Disjunct,
    network: TemporalNetwork,
    ample: float,
    hopeful: bool,
    leaving: bool,
    known: Waypoints | None = None,
) -> Work[Waypoints]:
    """Sites for each obligation that needs a journey. With `leaving`, so does getting out of a region again."""
    mission, stops = costmap.mission, dict(known or {})

    here = mission.middle[costmap.place]
    goals = [waypoints[0].point for waypoints in stops.values() if waypoints]

    def waypoints_at(
        formulas: tuple[Formula, ...], time: float | None, near: np.ndarray = here
    ) -> Work[list[Waypoint]]:
        key = (formulas, ample, time, hopeful, tuple(near))
        if key not in costmap.waypoints:
            yield 5e-5 * costmap.lattice.size + 8 * costmap.cost(100, formulas)
            costmap.waypoints[key] = find_waypoints(costmap, *key)
        return costmap.waypoints[key]

    for obligation in disjunct.obligations:
        start = obligation.start
        if start == ORIGIN or obligation in stops:
            continue
        pressing = leaving and mission.predicates.value(obligation.formula, mission.middle[:, None], 0.0)[0] < ample
        entered = [it for it in goals if leaving and costmap.values(obligation.formula, it[:, None])[0] <= 0]
        if not (pressing or entered or mission.predicates.attracts(obligation.formula)):
            continue
        together = tuple(
            other.formula
            for other in disjunct.obligations
            if min(network.least(other.start, start), network.least(start, other.end)) >= -1e-9
        )
        near = entered[0] if entered and not pressing else here
        waypoints = (
            [] if mission.predicates.moves(obligation.formula) else (yield from waypoints_at(together, None, near))
        )
        ticks = np.linspace(network.earliest(start), network.latest(start), _MEETINGS) / mission.dt
        times = sorted({*(np.rint(ticks[1:-1]) * mission.dt).clip(ticks[0] * mission.dt), ticks[-1] * mission.dt})
        moving = [formula for formula in together if mission.predicates.moves(formula)]
        # Where what moves is to be met, or passes over the waypoint, the time of the visit has to be chosen with it.
        if moving and (
            not waypoints
            or any(
                costmap.values(it, waypoint.point[:, None], t)[0] < waypoint.value
                for it in moving
                for waypoint in waypoints
                for t in times
            )
        ):
            waypoints = []
            for time in times:
                waypoints += yield from waypoints_at(together, time)
        stops[obligation] = waypoints
    return stops


def order_stops(
    router: Router, disjunct: Disjunct, network: TemporalNetwork, stops: Waypoints, stretches: Sequence[float]
) -> Work[tuple[Itinerary | None, float]]:
    """The order that ends soonest, at the first of the `stretches` that leaves any."""
    for stretch in stretches:
        beam = [Itinerary(disjunct, network)]
        for _ in stops:
            longer = []
            for partial in beam:
                longer += yield from _extensions(router, partial, stops, stretch)
            best: dict[tuple[object, ...], Itinerary] = {}
            for it in sorted(longer, key=_lateness):
                best.setdefault(_prospects(it, stops), it)
            beam = list(best.values())[:_BEAM]
        if beam:
            return beam[0], stretch
    return None, 0.0


def _prospects(itinerary: Itinerary, stops: Waypoints) -> tuple[object, ...]:
    """Where it ends, and what is due by when. Of two that agree in these, the later is of no use."""
    visited = [visit.obligation for visit in itinerary.visits]
    deadlines = [(it, round(itinerary.network.latest(it.start), 3)) for it in stops if it not in visited]
    return itinerary.visits[-1].waypoint, *deadlines


def _lateness(itinerary: Itinerary) -> tuple[int, float, float]:
    """Where a window decides when it ends, the shorter drive is better."""
    visits = itinerary.visits
    blocked = sum(it.leg.blocked_at is not None for it in visits)
    return (
        blocked,
        round(itinerary.network.earliest(visits[-1].obligation.start), 6),
        sum(it.leg.duration for it in visits),
    )


def _extensions(router: Router, partial: Itinerary, stops: Waypoints, stretch: float) -> Work[list[Itinerary]]:
    """Each with one more visit."""
    longer = []
    costmap, network = router.costmap, partial.network
    mission, visited = costmap.mission, [visit.obligation for visit in partial.visits]
    remaining = [stop for stop in stops if stop not in visited]
    for stop in remaining:
        if any(network.least(other.start, stop.start) > 1e-9 for other in remaining):
            continue
        for waypoint in stops[stop]:
            yield _MS_A_VISIT * (2 + len(visited))
            # A stay ends before the robot leaves, unless the next waypoint is part of the same place.
            stays = [
                it.end for it in visited if costmap.values(it.formula, waypoint.point[:, None], waypoint.time)[0] <= 0
            ]
            after = max([*reversed(stays), visited[-1].start if visited else ORIGIN], key=network.earliest)
            origin = position_at(mission, partial.visits[-1] if visited else None, network.earliest(after))
            moves_on = not np.array_equal(origin, waypoint.point)
            first = network.with_gaps([Gap(after, stop.start, 1e-3 * moves_on)])
            first = first and first.with_gaps([Gap(stop.start, other.start) for other in remaining])
            if first is None:
                continue
            flight = stretch * costmap.envelope.least_time(float(np.linalg.norm(waypoint.point - origin)))
            kept = [
                other
                for other in partial.disjunct.obligations
                if other not in remaining
                and other.start != other.end
                and first.earliest(other.end) > first.earliest(after) + 1e-9
                and first.earliest(other.start) <= first.earliest(after) + flight
            ]
            for leg in (yield from _legs(router, origin, waypoint, kept)):
                gates = tuple((it.end, leg.trespasses[it.formula]) for it in kept if it.formula in leg.trespasses)
                visit = Visit(stop, waypoint, leg, after, gates, tuple(kept))
                extended: TemporalNetwork | None = first
                for gap in visit_gaps(visit, stretch * leg.duration):
                    extended = extended and extended.with_gaps([gap])
                if extended:
                    longer.append(replace(partial, network=extended, visits=(*partial.visits, visit)))
    return longer


def _legs(router: Router, origin: np.ndarray, waypoint: Waypoint, kept: list[Obligation]) -> Work[list[Leg]]:
    """Round everything that is in force, or through what ends at a set time, after it has."""
    horizon = router.costmap.mission.horizon
    formulas = tuple(dict.fromkeys(it.formula for it in kept))
    legs = [(yield from router.leg(origin, waypoint.point, formulas))]
    lasting = {it.formula for it in kept if it.end.variable or it.end.offset >= horizon - 1e-9}
    if passing := tuple(it for it in formulas if it not in lasting):
        staying = tuple(it for it in formulas if it in lasting)
        legs.append((yield from router.leg(origin, waypoint.point, staying, passing)))
    # A leg that has no room is of no use, unless what it runs into ends in time.
    usable = [it for it in legs if it.fits or it.trespasses]
    return [it for it in usable if it.blocked_at is None or router.prices.hopeful]


def visit_gaps(visit: Visit, duration: float) -> list[Gap]:
    arrival = visit.obligation.start
    gaps = [
        Gap(visit.after, arrival, duration),
        *(Gap(time, arrival, (1 - share) * duration) for time, share in visit.gates),
    ]
    if visit.waypoint.time is not None:
        gaps += [Gap(ORIGIN, arrival, visit.waypoint.time), Gap(arrival, ORIGIN, -visit.waypoint.time)]
    return gaps


def position_at(mission: Mission, visit: Visit | None, time: float) -> np.ndarray:
    """Where the robot is while it stays on at a visit's waypoint, which may be moving."""
    if visit is None:
        return mission.middle[list(mission.model.place)]
    return visit.waypoint.point + drift(mission, visit, np.array([time]))[:, 0]


def drift(mission: Mission, visit: Visit, times: np.ndarray) -> np.ndarray:
    """How far a visit's waypoint has moved since the meeting."""
    if visit.waypoint.time is not None:
        for literal in literals(visit.obligation.formula):
            if isinstance(literal, InRegion) and literal.inside and mission.predicates.moves(literal):
                region = mission.regions[literal.name]
                return region.offset(times) - region.offset(np.array([visit.waypoint.time]))
    return np.zeros((len(visit.waypoint.point), len(times)))
