"""Orders the stops: cheapest insertion, then ruin and recreate, and for a few stops an exhaustive search.

Ruin and recreate follows Christiaens and Vanden Berghe (2020): a string of neighbouring jobs is taken out and put back,
and a job that is often left out counts for more. All work is counted, so the same problem gives the same schedule.
"""

import random
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.planning.exhaustive import ExhaustiveSearch
from feasibn_ros.planning.schedule import Call, Option, Schedule, Stop, Timing
from feasibn_ros.planning.work import Meter, Work
from feasibn_ros.stl.formula import Formula

FEW_STOPS = 12  # up to which the search is exhaustive
_POSITIONS = 3  # that are timed in full for each stop, of those that look cheapest
_TIMINGS_A_STOP = 8  # after which a job with several stops is given up for now
_LONGEST_RUIN = 10  # calls
_POLISH = 30  # rounds of ruin and recreate, once every job is in
_POLISH_SHARE = 0.3  # of the effort
_SMALL_EFFORT = 20.0  # ms of repair, before the exhaustive search
_NEAR_THE_GAP = 0.7  # of the ruins, that fall within the window of a job that is left out
_LEFT_OUT_FIRST = 0.6  # of the recreations; the others go by deadline
_NODES_A_MS = 15  # of effort, that the exhaustive search may visit
_MS_A_TIMING = (0.08, 0.004)  # and more for each call
_WITH_GUARDS = 5  # times as much for each call

Hint = Sequence[tuple[Formula, float]]  # the stops of an earlier schedule, with their times


class Tour(NamedTuple):
    schedule: Schedule  # of as many jobs as were fitted in
    left_out: list[int]
    is_proved: bool = False  # whether every order was tried, so that no schedule has them all


class Scheduler:
    def __init__(self, jobs: Sequence[Sequence[Option]], timing: Timing, ranks: Sequence[int] = ()) -> None:
        """If not all fit, it leaves out any number of jobs of a lower rank before one of a higher."""
        self.jobs, self.timing, self.table = jobs, timing, timing.table
        self.ranks = ranks or [0] * len(jobs)
        self.is_small = sum(min((len(it.stops) for it in job), default=0) for job in jobs) <= FEW_STOPS
        self._random = random.Random(0)

    def search(self, effort: float, hint: Hint = ()) -> Work[Tour]:
        """`effort` is the ms, by the usual estimates, that it may spend on fitting in what insertion leaves out."""
        kept = yield from self._timed(*self._as_hinted(hint))
        schedule = kept or (yield from self._timed({}, []))
        assert schedule
        missing = [it for it in range(len(self.jobs)) if it not in schedule.options]
        found = yield from self._recreated(schedule, sorted(missing, key=self._deadline))
        if found.left_out and len(set(self.ranks)) > 1 and (empty := self.timing({}, [])):
            by_rank = sorted(range(len(self.jobs)), key=lambda it: (-self.ranks[it], self._deadline(it)))
            found = min(found, (yield from self._recreated(empty, by_rank)), key=self._loss)
        if found.left_out and all(self.jobs) and (found.schedule.calls or not self.is_small):  # else nothing to ruin
            found = yield from self._repaired(found, min(effort, _SMALL_EFFORT) if self.is_small else effort)
        if found.left_out:
            return (yield from self._exhausted(found, effort)) if self.is_small else found
        meter = Meter()
        for _ in range(0 if kept and kept.calls else min(_POLISH, 3 * (len(found.schedule.calls) - 1))):
            if meter.spent > max(_POLISH_SHARE * effort, _SMALL_EFFORT):
                break
            other = yield from meter.measure(self._ruined_and_recreated(found))
            found = other if not other.left_out and other.schedule.cost < found.schedule.cost else found
        return found

    def _timed(self, options: dict[int, Option], calls: list[Call]) -> Work[Schedule | None]:
        guarded = any(it.guards for it in options.values())
        yield _MS_A_TIMING[0] + _MS_A_TIMING[1] * len(calls) * (_WITH_GUARDS if guarded else 1)
        return self.timing(options, calls)

    def _deadline(self, job: int) -> float:
        """A job with no stop comes first, so that its guards are known."""
        return min((min((it.latest for it in option.stops), default=-1.0) for option in self.jobs[job]), default=0.0)

    def _loss(self, tour: Tour) -> list[int]:
        return sorted((self.ranks[it] for it in tour.left_out), reverse=True)

    def _as_hinted(self, hint: Hint) -> tuple[dict[int, Option], list[Call]]:
        """The jobs that leave no choice, in the order that they had."""
        unused, options, ranked = dict(enumerate(hint)), {}, list[tuple[int, Call]]()
        for job in sorted(range(len(self.jobs)), key=self._deadline) if hint else ():
            if len(self.jobs[job]) != 1:
                continue
            option, calls = self.jobs[job][0], {}
            for stop in option.stops:
                places, asked = self.table.places(stop), stop.obligation.formula
                fitting = (rank for rank, it in unused.items() if it[1] >= stop.earliest - 1 and it[0] == asked)
                if len(places) == 1 and (rank := next(fitting, None)) is not None:
                    calls[rank] = Call(job, stop, places[0])
                    del unused[rank]
            if len(calls) == len(option.stops):
                options[job] = option
                ranked += calls.items()
        return options, [call for _, call in sorted(ranked, key=lambda it: it[0])]

    def _recreated(self, schedule: Schedule, jobs: Sequence[int]) -> Work[Tour]:
        left_out = []
        for job in jobs:
            found = []
            for option in self.jobs[job]:
                base: Schedule | None = schedule._replace(options=schedule.options | {job: option})
                if base and (option.guards or option.stays or not option.stops):
                    base = yield from self._timed(base.options, base.calls)
                budget = iter(range(_TIMINGS_A_STOP * len(option.stops)))
                if base and (placed := (yield from self._placed(base, job, option.stops, budget))):
                    found.append(placed)
            schedule = min(found, key=lambda it: it.cost, default=schedule)
            left_out += [] if found else [job]
        return Tour(schedule, left_out)

    def _placed(self, base: Schedule, job: int, stops: Sequence[Stop], budget: Iterator[int]) -> Work[Schedule | None]:
        """With each of the `stops` where it fits best, going back on a choice if the next one then does not fit."""
        if not stops:
            return base
        found = []
        for position, place in self._positions(base, stops[0]):
            if next(budget, None) is None:
                break
            calls = [*base.calls[:position], Call(job, stops[0], place), *base.calls[position:]]
            longer = yield from self._timed(base.options, calls)
            if longer and (whole := (yield from self._placed(longer, job, stops[1:], budget))):
                found.append(whole)
                if len(found) == (_POSITIONS if self.is_small and len(stops) == 1 else 1):
                    break
        return min(found, key=lambda it: it.cost, default=None)

    def _positions(self, schedule: Schedule, stop: Stop) -> list[tuple[int, int]]:
        """Where it might be inserted, with its place, cheapest first. This is a quick screen, blind to guards."""
        network, seconds, obligation = schedule.network, self.timing.seconds, stop.obligation
        made = [it.stop.obligation for it in schedule.calls]
        route = np.array([0, *(it.place for it in schedule.calls)])
        arrivals = np.array([0.0, *(network.earliest(it.start) for it in made)])
        departures = np.array([0.0, *(network.earliest(it.end) for it in made)])
        due = np.array([*(network.latest(it.start) for it in made), np.inf])
        first = max((index + 1 for index, it in enumerate(made) if it in stop.predecessors), default=0)
        opens, closes = max(stop.earliest, network.earliest(obligation.start)), stop.latest
        dwell = (obligation.end.offset - obligation.start.offset) * (
            obligation.end.variable == obligation.start.variable
        )
        direct, ranked = np.append(seconds[route[:-1], route[1:]], 0.0), []
        for place in self.table.places(stop):
            there, back = seconds[route, place], np.append(seconds[place, route[1:]], 0.0)
            # Stays may overlap, so only the arrivals are sure to be in order.
            soonest = np.maximum(arrivals + there, opens)
            fits = (soonest <= min(closes, network.latest(obligation.start)) + 1e-6) & (soonest + back <= due + 1e-6)
            arrival = np.maximum(departures + there, opens)
            with np.errstate(invalid="ignore", over="ignore"):
                overrun = np.maximum(arrival - closes, 0.0) + np.maximum(arrival + dwell + back - due, 0.0)
                delay = np.maximum(arrival + dwell + back - np.append(arrivals[1:], departures[-1]), 0.0)
                cost = there + back - direct + delay / 2 + arrival / len(route) + 1e3 * np.nan_to_num(overrun)
            ranked += [(cost[it], it, place) for it in first + np.flatnonzero(fits[first:] & np.isfinite(cost[first:]))]
        return [(position, place) for _, position, place in sorted(ranked)]

    def _repaired(self, found: Tour, effort: float) -> Work[Tour]:
        best, absences, meter = found, Counter[int](), Meter()

        def badness(tour: Tour) -> tuple[int, float]:
            return sum(absences[job] + 1 for job in tour.left_out), tour.schedule.cost

        while best.left_out and meter.spent < effort:
            other = yield from meter.measure(self._ruined_and_recreated(found))
            if len(other.left_out) < len(found.left_out) or badness(other) < badness(found):
                found = other
            absences.update(found.left_out)
            best = min(best, other, key=self._loss)
        return best

    def _ruined_and_recreated(self, found: Tour) -> Work[Tour]:
        schedule, chance = found.schedule, self._random
        calls, wanted = schedule.calls, chance.sample(found.left_out, min(len(found.left_out), 2))
        around = range(len(calls))
        if wanted and (stops := chance.choice(self.jobs[wanted[0]]).stops) and chance.random() < _NEAR_THE_GAP:
            stop, times = chance.choice(stops), [schedule.network.earliest(it.stop.obligation.start) for it in calls]
            around = range(max(bisect_left(times, stop.earliest) - 2, 0), bisect_left(times, stop.latest) + 1)
        length = chance.randint(1, _LONGEST_RUIN)
        first = max(chance.choice(around or [0]) - chance.randrange(length), 0)
        guarding = [job for job, it in schedule.options.items() if not it.stops and len(self.jobs[job]) > 1]
        removed = list(dict.fromkeys([*(it.job for it in calls[first : first + length]), *guarding]))
        options = {job: it for job, it in schedule.options.items() if job not in removed}
        if not (rest := (yield from self._timed(options, [it for it in calls if it.job in options]))):
            return found
        chance.shuffle(removed)
        jobs = (
            [*wanted, *removed]
            if chance.random() < _LEFT_OUT_FIRST
            else sorted([*wanted, *removed], key=self._deadline)
        )
        again = yield from self._recreated(rest, jobs)
        return again._replace(left_out=again.left_out + [it for it in found.left_out if it not in wanted])

    def _exhausted(self, found: Tour, effort: float) -> Work[Tour]:
        search = ExhaustiveSearch(self.jobs, self.timing, round(_NODES_A_MS * max(effort, _SMALL_EFFORT)))
        schedule = yield from search.run()
        return Tour(schedule, []) if schedule else found._replace(is_proved=search.nodes_left > 0)
