"""A tour with time windows, precedences and choices, and the times that follow from one order of its stops.

Nothing here knows any geometry: places are rows of a table of travel times, and row 0 is where the robot starts.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from feasibn_ros.planning.obligations import ORIGIN, Disjunct, Gap, Obligation, Time
from feasibn_ros.planning.temporal_network import Edge, TemporalNetwork, edge
from feasibn_ros.stl.formula import Formula

_INSTANT = 1e-6  # s


@dataclass(frozen=True, eq=False)
class Stop:
    obligation: Obligation
    places: tuple[int, ...]  # any one will do
    earliest: float  # arrival, as its own job has it
    latest: float
    predecessors: frozenset[Obligation]  # the stops of its own job that cannot come later


class Guard(NamedTuple):
    """An obligation that legs must keep while it is in force."""

    obligation: Obligation
    start: float  # the earliest
    end: float
    starts_after: frozenset[Obligation]  # stops
    ends_after: frozenset[Obligation]


@dataclass(frozen=True, eq=False)
class Option:
    """One way to do a job."""

    disjunct: Disjunct
    edges: list[Edge]
    stops: tuple[Stop, ...]  # in an order in which they could be made
    guards: tuple[Guard, ...]
    stays: tuple[Obligation, ...]  # where the robot is already, and must remain for a while
    is_elastic: bool  # whether a stop may have to be put off, so that a later one follows it soon enough

    @classmethod
    def of(
        cls,
        disjunct: Disjunct,
        variables: int,
        places: Mapping[Obligation, Sequence[int]],
        guarded: Sequence[Obligation] = (),
        stays: Sequence[Obligation] = (),
    ) -> Option | None:
        """The obligations that have `places` are its stops. None if its times contradict each other."""
        edges = [*map(edge, disjunct.gaps)]
        if not (network := TemporalNetwork.of(edges, variables)):
            return None
        since = {it: TemporalNetwork.of(edges, variables, it.start.variable) or network for it in places}

        def before(time: Time, least: float = -_INSTANT) -> frozenset[Obligation]:
            return frozenset(it for it in places if since[it].earliest(time) - it.start.offset >= least)

        def stop(it: Obligation) -> Stop:
            # Of two that coincide, neither precedes the other.
            earlier = (other for other in before(it.start) if it not in before(other.start))
            return Stop(it, tuple(places[it]), network.earliest(it.start), network.latest(it.start), frozenset(earlier))

        def guard(it: Obligation) -> Guard:
            starts, ends = (before(time) if time.variable else frozenset() for time in (it.start, it.end))
            return Guard(it, network.earliest(it.start), network.earliest(it.end), starts, ends)

        before = cache(before)
        stops = sorted(map(stop, places), key=lambda it: len(it.predecessors))
        is_elastic = any(u and v and w < 0 for u, v, w in edges)
        return cls(disjunct, edges, tuple(stops), tuple(map(guard, guarded)), tuple(stays), is_elastic)


class Passage(NamedTuple):
    """One way from a place to another, while some guards are in force."""

    seconds: float
    avoided: frozenset[Formula] = frozenset()  # the guards that it goes round
    crossed: tuple[tuple[Formula, float], ...] = ()  # those that it waits for, each at a share of its time


class TravelTimes:
    """A plain table. A subclass may know of guards, of places that overlap, and of places that move."""

    def __init__(self, seconds: np.ndarray) -> None:
        self.seconds = seconds  # with no guard in force
        self.meetings: dict[int, float] = {}  # the time at which a place that moves is met
        self.penalties: dict[tuple[int, int], float] = {}  # s of cost, besides the time
        self.first_overheads = np.zeros(len(seconds))  # s of the leg from the start to each place, where known

    def places(self, stop: Stop) -> Sequence[int]:
        return stop.places

    def holds(self, formula: Formula, place: int) -> bool:
        return False

    def passages(self, origin: int, goal: int, guards: Mapping[Formula, float]) -> list[Passage]:
        """`guards` gives the time at which each ends."""
        return [Passage(self.seconds[origin, goal])]


class Call(NamedTuple):
    job: int
    stop: Stop
    place: int


class Hop(NamedTuple):
    """How the robot gets to a call."""

    after: list[Time]  # it leaves once all of these have passed
    passage: Passage | None  # None where no guard is in force
    guards: Sequence[Guard]


class Schedule(NamedTuple):
    options: dict[int, Option]  # by job
    calls: list[Call]
    hops: list[Hop]
    network: TemporalNetwork
    cost: float  # s: the driving, the time at which it ends, and the mean arrival


class Timing:
    """Times any order of stops, with each leg taking `stretch * pace` times its seconds, and `overhead` more.

    The `pace` is what the robot is known to need. What the `stretch` adds is to spare, and the first turn may use it.
    """

    def __init__(
        self, table: TravelTimes, variables: int, stretch: float = 1.0, overhead: float = 0.0, pace: float = 1.0
    ) -> None:
        self.table, self.variables, self.stretch = table, variables, stretch * pace
        self.overheads = np.full(table.seconds.shape, overhead)
        if overhead:
            spare = max(stretch - 1, 0.0) * pace * np.nan_to_num(table.seconds[0], posinf=0.0)
            self.overheads[0] = np.maximum(overhead, table.first_overheads - spare)
        self.seconds = self.stretch * table.seconds + self.overheads * (table.seconds > 0)
        self._rows = self.seconds.tolist()

    def __call__(self, options: dict[int, Option], calls: list[Call]) -> Schedule | None:
        """None if some window cannot be met. Stops of the `options` that have no call yet are taken to come later."""
        table, edges = self.table, [it for option in options.values() for it in option.edges]
        guards = [it for option in options.values() for it in option.guards]
        forecast = _Forecast(options, guards) if guards else None
        stays = [it for option in options.values() for it in option.stays]
        hops, arrival, place, driving = [], ORIGIN, 0, 0.0
        for _, stop, goal in calls:
            after, obligation = [arrival], stop.obligation
            if stays:  # A stay ends before the robot leaves, unless the next place is part of the same region.
                after += [it.end for it in stays if not table.holds(it.formula, goal)]
                stays = [it for it in stays if table.holds(it.formula, goal)]
            arrival, hop, seconds = obligation.start, Hop(after, None, ()), self._rows[place][goal]
            if forecast:
                hop, seconds = forecast.hop(self, after, place, goal, stop)
                edges += [edge(Gap(time, arrival, (1 - share) * seconds)) for time, share in gates(hop)]
            if seconds == math.inf:
                return None
            edges += [(time.variable, arrival.variable, seconds + time.offset - arrival.offset) for time in after]
            if (meeting := table.meetings.get(goal)) is not None:
                edges += [edge(Gap(ORIGIN, arrival, meeting)), edge(Gap(arrival, ORIGIN, -meeting))]
            if obligation.end != arrival:
                stays.append(obligation)
            hops.append(hop)
            driving, place = driving + seconds + table.penalties.get((place, goal), 0.0), goal
        if not (network := TemporalNetwork.of(edges, self.variables)):
            return None
        ends = [network.earliest(it.stop.obligation.end) for it in calls] or [0.0]
        return Schedule(options, calls, hops, network, driving + max(ends) + sum(ends) / len(ends))


def gates(hop: Hop) -> list[tuple[Time, float]]:
    """Times before which a share of the leg may not be passed."""
    crossed = dict(hop.passage.crossed) if hop.passage else {}
    kept = (it.obligation for it in hop.guards)
    return [(it.end, crossed[it.formula]) for it in kept if it.formula in crossed and not it.excused]


class _Forecast:
    """Which guards are in force on each leg, going by the earliest times of the calls so far."""

    def __init__(self, options: Mapping[int, Option], guards: Sequence[Guard]) -> None:
        self.guards, self.times = guards, {0: 0.0}
        self.pending = {stop.obligation for option in options.values() for stop in option.stops}

    def hop(self, timing: Timing, after: list[Time], origin: int, goal: int, stop: Stop) -> tuple[Hop, float]:
        """By the passage that arrives soonest, with its seconds."""
        table, leaves = timing.table, max(self._at(it, 0.0) for it in after)
        arrives = leaves + timing.seconds[origin, goal]
        ends: dict[Formula, float] = {}
        guards = []
        for guard in self.guards:
            it = guard.obligation
            end = math.inf if guard.ends_after & self.pending else self._at(it.end, guard.end)
            has_begun = not guard.starts_after & self.pending and self._at(it.start, guard.start) <= arrives
            is_excused = it.excused and not (table.holds(it.formula, origin) and table.holds(it.formula, goal))
            if has_begun and end > leaves + _INSTANT and not is_excused:
                guards.append(guard)
                ends[it.formula] = max(ends.get(it.formula, 0.0), end)

        def seconds(passage: Passage) -> float:
            return timing.stretch * passage.seconds + timing.overheads[origin, goal] * (passage.seconds > 0)

        def arrival(passage: Passage) -> float:
            waits = (ends[formula] + (1 - share) * seconds(passage) for formula, share in passage.crossed)
            return max([leaves + seconds(passage), *waits])

        passage = min(table.passages(origin, goal, ends), key=arrival, default=Passage(math.inf))
        start = stop.obligation.start
        self.times.setdefault(start.variable, max(arrival(passage), stop.earliest) - start.offset)
        self.pending.discard(stop.obligation)
        return Hop(after, passage, guards), seconds(passage)

    def _at(self, time: Time, default: float) -> float:
        return self.times[time.variable] + time.offset if time.variable in self.times else default
