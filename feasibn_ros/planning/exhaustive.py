"""Tries every order of a few stops, depth first, with the usual pruning by reachability and by dominance."""

import operator
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from feasibn_ros.planning.schedule import Call, Option, Schedule, Stop, Timing
from feasibn_ros.planning.work import Work

_MS_A_NODE = 0.1


class ExhaustiveSearch:
    def __init__(self, jobs: Sequence[Sequence[Option]], timing: Timing, nodes: int) -> None:
        self.jobs, self.timing, self.table, self.nodes_left = jobs, timing, timing.table, nodes
        self._labels: dict[object, list[list[float]]] = defaultdict(list)
        self._shortest = timing.seconds  # A table need not keep the triangle inequality.
        for via in range(len(self._shortest)):
            self._shortest = np.minimum(self._shortest, self._shortest[:, via, None] + self._shortest[via])

    def run(self) -> Work[Schedule | None]:
        """An option that acts before its first stop is chosen at the outset, and any other with that stop."""
        early = {
            job: options
            for job, options in enumerate(self.jobs)
            if len(options) < 2 or any(it.guards or it.stays or not it.stops for it in options)
        }
        for chosen in product(*early.values()):
            if self.nodes_left <= 0:
                break
            if found := (yield from self._extended(dict(zip(early, chosen, strict=True)), [])):
                return found
        return None

    def _extended(self, options: dict[int, Option], calls: list[Call]) -> Work[Schedule | None]:
        self.nodes_left -= 1
        yield _MS_A_NODE
        if self.nodes_left <= 0 or not (schedule := self.timing(options, calls)):
            return None
        made = {it.stop.obligation for it in calls}
        pending = [(job, it, stop) for job, it in options.items() for stop in it.stops if stop.obligation not in made]
        if not all(self._is_in_reach(schedule, it[2]) for it in pending) or self._is_dominated(schedule, pending):
            return None
        for job in (it for it in range(len(self.jobs)) if it not in options):
            possible = [it for it in self.jobs[job] if all(self._is_in_reach(schedule, stop) for stop in it.stops)]
            if not possible:
                return None
            pending += [(job, it, stop) for it in possible for stop in it.stops]
        for job, option, stop in sorted(
            (it for it in pending if it[2].predecessors <= made), key=lambda it: it[2].latest
        ):
            for place in self.table.places(stop):
                if found := (yield from self._extended(options | {job: option}, [*calls, Call(job, stop, place)])):
                    return found
        return None if pending else schedule

    def _is_in_reach(self, schedule: Schedule, stop: Stop) -> bool:
        network, due = schedule.network, min(stop.latest, schedule.network.latest(stop.obligation.start)) + 1e-6
        if not schedule.calls:
            return any(self._shortest[0, it] <= due for it in self.table.places(stop))
        _, last, here = schedule.calls[-1]
        stay = last.obligation
        return any(
            network.earliest(stay.start if self.table.holds(stay.formula, it) else stay.end) + self._shortest[here, it]
            <= due
            for it in self.table.places(stop)
        )

    def _is_dominated(self, schedule: Schedule, pending: Sequence[tuple[int, Option, Stop]]) -> bool:
        """By a partial schedule with the same stops made and to make, that is nowhere later."""
        begun = {it.job for it in schedule.calls}
        if not schedule.calls or any(job in begun and option.is_elastic for job, option, _ in pending):
            return False
        last = schedule.calls[-1]
        times = [last.stop.obligation.start, *(it[2].obligation.start for it in sorted(pending, key=lambda it: it[0]))]
        label = [*map(schedule.network.earliest, times)]
        key = (
            frozenset(schedule.options),
            frozenset(it[2] for it in pending),
            last,
            tuple(it for it in schedule.options.values() if it.guards),
        )
        if any(all(map(operator.le, it, label)) for it in self._labels[key]):
            return True
        self._labels[key].append(label)
        return False
