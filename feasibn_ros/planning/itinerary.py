"""A schedule with its legs: each visit, the path that leads to it, and what holds on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from feasibn_ros.planning.legs import Leg
from feasibn_ros.planning.obligations import ORIGIN, Disjunct, Gap, Obligation, Time
from feasibn_ros.planning.schedule import Schedule, gates
from feasibn_ros.planning.temporal_network import TemporalNetwork, edge
from feasibn_ros.planning.travel import RoutedTimes
from feasibn_ros.planning.waypoints import Waypoint
from feasibn_ros.stl.formula import Formula


@dataclass(frozen=True, eq=False)
class Visit:
    obligation: Obligation
    waypoint: Waypoint
    leg: Leg  # that leads here
    after: Time  # when the leg may begin
    gates: tuple[tuple[Time, float], ...]  # times before which a share of the leg may not be passed
    kept: tuple[Obligation, ...]  # what is in force along the leg
    conjunct: Formula  # of the mission, that it serves


@dataclass(frozen=True, eq=False)
class Itinerary:
    disjunct: Disjunct  # all the options that were chosen, as one
    variables: int
    visits: tuple[Visit, ...]

    @classmethod
    def of(cls, schedule: Schedule, table: RoutedTimes) -> "Itinerary":
        problem, visits, origin = table.problem, [], 0
        for (job, stop, place), hop in zip(schedule.calls, schedule.hops, strict=True):
            waypoint, kept = problem.places[place], [it.obligation for it in hop.guards]
            leg = table.leg(origin, place, hop)
            leg = leg or Leg.estimated(problem.places[origin].point, waypoint.point, table.seconds[origin, place])
            leg = replace(leg, trespasses=dict(hop.passage.crossed) if hop.passage else {})
            after = max(reversed(hop.after), key=schedule.network.earliest)
            waits = [(it, 0.0) for it in hop.after[1:] if it != after]
            held, in_force = (*gates(hop), *waits), (*problem.permanent, *kept)
            visits.append(Visit(stop.obligation, waypoint, leg, after, held, in_force, problem.conjuncts[job]))
            origin = place
        chosen = [schedule.options[job].disjunct for job in sorted(schedule.options)]
        obligations = tuple(it for disjunct in chosen for it in disjunct.obligations)
        gaps = tuple(it for disjunct in chosen for it in disjunct.gaps)
        return cls(Disjunct(obligations, gaps), problem.variables, tuple(visits))

    def network(self, durations: Sequence[float], more: Sequence[Gap] = ()) -> TemporalNetwork | None:
        """If the legs take so long."""
        legs = (
            gap for visit, seconds in zip(self.visits, durations, strict=True) for gap in visit_gaps(visit, seconds)
        )
        return TemporalNetwork.of([*map(edge, (*self.disjunct.gaps, *more, *legs))], self.variables)


def visit_gaps(visit: Visit, duration: float) -> list[Gap]:
    arrival = visit.obligation.start
    gaps = [
        Gap(visit.after, arrival, duration),
        *(Gap(time, arrival, (1 - share) * duration) for time, share in visit.gates),
    ]
    if visit.waypoint.time is not None:
        gaps += [Gap(ORIGIN, arrival, visit.waypoint.time), Gap(arrival, ORIGIN, -visit.waypoint.time)]
    return gaps
