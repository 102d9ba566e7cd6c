"""Whether a site's duties fit together when everything comes at once, and what they leave for other work."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feasibn_ros.executive.charging import SHORTEST_CHARGE
from feasibn_ros.executive.controller import Controller
from feasibn_ros.executive.planner import Planner
from feasibn_ros.mission.duties import Duty, duties_in
from feasibn_ros.mission.mission import SHIFT, Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.planning.candidates import QUICK
from feasibn_ros.planning.work import finish
from feasibn_ros.stl.formula import Eventually, InRegion, all_of


class WorstCase(NamedTuple):
    order: str
    duty: Duty
    seconds: float  # from a call to the answer, or between two visits to a post

    @property
    def fits(self) -> bool:
        return self.seconds <= self.duty.within


class Workload(NamedTuple):
    cases: list[WorstCase]
    free: float  # the share of the time that the patrols and their charging leave

    @property
    def fits(self) -> bool:
        return self.free > 0 and all(it.fits for it in self.cases)


def workload(site: Mission) -> Workload | None:
    """Of the duties in its spec and its named orders, if it has any, on the estimated times of an empty floor.

    A call comes when the robot is at the farthest place and must charge, and waits for each call that is due as soon.
    A round of all the posts is broken once by each call, and once by a charge.
    """
    specs = {site.name: site.spec} if site.spec and site.is_open_ended else {}
    specs |= {name: it.spec for name, it in site.orders.items()}
    named = [
        (name, it) for name, spec in specs.items() for it in duties_in(read_request(site, spec, None, 0, None).formula)
    ]
    if not named:
        return None
    calls, posts = ([it for _, it in named if it.is_a_call == kind] for kind in (True, False))
    chargers = [site.battery.charger] if site.battery else []
    travel = _Travel(site, [*chargers, *(place for _, it in named for place in it.places)])
    charge = travel.longest_to(chargers) + SHORTEST_CHARGE * site.battery.charge_time if site.battery else 0.0

    def served(call: Duty) -> float:
        return travel.longest_to(call.places) + _stay(site, call)

    def worst(duty: Duty) -> float:
        if duty.is_a_call:
            sooner = (it for it in calls if it is not duty and it.within <= duty.within)
            return charge + sum(map(served, sooner)) + travel.longest_to(duty.places)
        way_back = max(travel.longest_to(it.places) for it in posts) if calls or chargers else 0.0
        return round_time + charge + sum(map(served, calls)) + way_back

    driving = travel.round_of([it.places[0] for it in posts])
    round_time = driving + sum(_stay(site, it) for it in posts)
    charging = driving * site.battery.charge_time / site.battery.endurance if site.battery else 0.0
    free = 1 - (round_time + charging) / min((it.within for it in posts), default=np.inf)
    return Workload([WorstCase(name, it, worst(it)) for name, it in named], free)


def _stay(site: Mission, duty: Duty) -> float:
    return duty.stay + max((site.sources[it].expect for it in duty.awaited), default=0.0)


class _Travel:
    def __init__(self, site: Mission, places: list[str]) -> None:
        """Between those places, and from the start too."""
        self.names = list(dict.fromkeys(places))
        x = site.model.at_rest(site.rehearsal.robots[0][1]) if site.rehearsal.robots else site.middle
        centres = [site.regions[it].enclosing_circle[0] for it in self.names]
        shift, visits = site.as_a_shift(), [Eventually(0.0, SHIFT, InRegion(it)) for it in self.names]
        mission = shift.resumed(all_of([shift.formula, *visits]), x, 0.0)
        search = Planner(mission, Controller.for_mission(site).executive.scene).search(mission)
        search.effort = QUICK
        finish(search.candidates())
        points = np.column_stack([*centres, x[list(site.model.place)]])
        self.seconds = np.array([finish(search.seconds_to(it, points)) for it in centres])  # (to, from)
        self.seconds += search.overhead * (self.seconds > 0)

    def longest_to(self, places: tuple[str, ...] | list[str]) -> float:
        return float(self.seconds[[self.names.index(it) for it in places]].min(axis=0).max())

    def round_of(self, places: list[str]) -> float:
        """Always to the nearest that is left, which may be longer than the best."""
        left = [self.names.index(it) for it in dict.fromkeys(places)]
        tour = left[:1]
        while left := [it for it in left if it not in tour]:
            tour.append(min(left, key=lambda it: self.seconds[it, tour[-1]]))
        return float(sum(self.seconds[to, origin] for origin, to in pairwise(tour + tour[:1])))
