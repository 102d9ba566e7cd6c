"""Itineraries worth driving: for each way to meet the formula, with ample clearance or, if time is short, less."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.itinerary import Itinerary
from feasibn_ros.planning.lattice import LARGE
from feasibn_ros.planning.legs import Roadmaps, Router
from feasibn_ros.planning.obligations import ORIGIN, Expansion, Job, expand
from feasibn_ros.planning.overheads import settling_time
from feasibn_ros.planning.roadmap import Prices
from feasibn_ros.planning.schedule import Schedule, Timing
from feasibn_ros.planning.scheduler import FEW_STOPS, Hint
from feasibn_ros.planning.speeds import cruising
from feasibn_ros.planning.stops import TourProblem
from feasibn_ros.planning.travel import ROUTED_AHEAD, RoutedTimes, hint_from
from feasibn_ros.planning.work import Meter, Work
from feasibn_ros.stl.formula import Formula

_DEEP_ENOUGH = 0.9  # of that, at which a waypoint serves as well as the deepest
_COMFORTABLE_STRETCH = 1.15
_DEEPEST = 0.25  # of the workspace's size: more robustness than this is not sought
_WITHOUT_STOPS = 0.1  # of that size: the robustness that is sought where there is nowhere to go
_PAST_A_TIGHT_START = 0.05  # of that size: the least that is still sought
_USUAL_TURN = 1.0  # rad, before a leg
_OTHER_EFFORT = 0.1  # of the effort, at any stretch but the one nearest to 1
_AMPLE = 1.25  # times the best robustness


class Effort(NamedTuple):
    ms: float  # of scheduling, after which only insertion is tried
    clearance_shares: tuple[float, ...]  # of the best robustness that the stops allow, that are tried in turn
    choices: int  # up to so many ways to meet the formula are each planned by themselves
    least_stretch_to_wait: float  # at which it still counts on something in the way to go


THOROUGH = Effort(1500.0, (0.97, 0.8, 0.45, 0.15), 16, 0.0)
WHILE_DRIVING = THOROUGH._replace(ms=250.0, choices=4)
QUICK = Effort(60.0, (0.6,), 1, 1.0)  # for an answer within a few ticks


@dataclass(frozen=True, eq=False)
class Candidate:
    itinerary: Itinerary
    stretch: float  # of its legs' least durations, that the windows allow
    target_robustness: float  # the robustness that its waypoints and paths leave room for
    ample: float  # more room than this gains nothing


class Search:
    """Tries each leg at each of `stretches` times its least duration, in turn. `rolling` is as for `expand`."""

    def __init__(self, costmap: Costmap, stretches: Sequence[float], rolling: bool = False, hint: Hint = ()) -> None:
        self.costmap, self.stretches, self.rolling, self.hint = costmap, stretches, rolling, hint
        self.kept: tuple[Formula, ...] = ()  # throughout, by the last problem
        self.effort = THOROUGH
        self.pace = 1.0  # the time that this robot is known to take, over the planned
        self.ranks: Mapping[Formula, int] = {}  # of conjuncts, for when not all fit; the others outrank these
        self.expansion = expand(costmap.mission.formula, rolling, cache(costmap.mission.predicates.implies))
        self.size = costmap.lattice.cell * max(costmap.lattice.shape)
        self.overhead = settling_time(costmap.mission.robot) + _USUAL_TURN / costmap.envelope.turn_rate  # s a leg
        self.roadmaps, self.meter = Roadmaps(costmap), Meter()
        self.router = cache(partial(Router, self.roadmaps))
        self.left_out: list[Formula] = []  # the conjuncts that did not fit, in the attempt that came nearest

    def on(self, costmap: Costmap) -> "Search":
        twin = Search(costmap, self.stretches, self.rolling, self.hint)
        twin.effort, twin.pace, twin.ranks = self.effort, self.pace, self.ranks
        return twin

    def release(self) -> None:
        """Frees the graphs, which take megabytes. The estimates stay."""
        self.router.cache_clear()
        self.roadmaps.release()

    def candidates(self, hopeful: bool = False) -> Work[list[Candidate]]:
        """If `hopeful`, they may lead through what was sensed.

        A few choices are each planned by themselves, since the scheduler cannot see all that tells them apart.
        """
        jobs, found = self.expansion.jobs, list[Candidate]()
        choices: Iterable[Sequence[Job]] = [jobs]
        if len(jobs) <= FEW_STOPS and math.prod(len(it.disjuncts) for it in jobs) <= self.effort.choices:
            choices = product(*([job._replace(disjuncts=[it]) for it in job.disjuncts] for job in jobs))
        for chosen in choices:
            if found and self.meter.spent > self.effort.ms:
                break
            found += yield from self._of(self.expansion._replace(jobs=list(chosen)), hopeful)
        return found

    def timing(self, table: RoutedTimes, stretch: float) -> Timing:
        """Turning and settling are counted only if there is time for them."""
        return Timing(table, table.problem.variables, stretch, self.overhead * (stretch >= 1), self.pace)

    def seconds_to(self, goal: np.ndarray, points: np.ndarray) -> Work[np.ndarray]:
        """Estimates, from each of the (2, n) points, once the candidates have been sought."""
        overview = yield from self.roadmaps.overview(self.kept)
        seconds: np.ndarray = (yield from overview.seconds(np.column_stack([goal, points])))[0, 1:]
        straight = np.linalg.norm(points - goal[:, None], axis=0) / cruising(self.costmap)[0]
        return np.where(np.isfinite(seconds), np.maximum(seconds, straight), 2 * straight)

    def table(self, problem: TourProblem, best: float, ample: float, share: float, hopeful: bool) -> Work[RoutedTimes]:
        comfort = self.costmap.mission.tuning.clearance
        prices = Prices(round(share * best, 3) or share * best, round(ample, 3) or ample, comfort, hopeful)
        return (yield from RoutedTimes.of(problem, self.router(prices), min(share, _DEEP_ENOUGH) * best))

    def problem(self, expansion: Expansion, hopeful: bool) -> Work[tuple[TourProblem, float, float]]:
        """With the best robustness that its stops allow, and the room beyond which nothing is gained."""
        deepest = yield from TourProblem.of(self.costmap, expansion, _DEEPEST * self.size, hopeful)
        depths = [max(map(deepest.depth, job)) for job in deepest.jobs if job]
        at_once = [
            it.formula
            for job in expansion.jobs
            for it in job.disjuncts[0].obligations
            if it.start == ORIGIN and not it.excused and len(job.disjuncts) == 1
        ]
        at_start = min(map(deepest.at_the_start, at_once), default=np.inf)
        depth = min(filter(math.isfinite, depths), default=_WITHOUT_STOPS * self.size)
        # A start near a wall caps the robustness, but not the clearance worth having on the way.
        best = min(depth, max(2 * at_start, _PAST_A_TIGHT_START * self.size))
        ample = _AMPLE * best + self.costmap.envelope.margin(0.0)
        if all(it.value <= ample for it in deepest.places[1:]):
            return deepest, best, ample
        return (yield from TourProblem.of(self.costmap, expansion, ample, hopeful)), best, ample

    def _of(self, expansion: Expansion, hopeful: bool) -> Work[list[Candidate]]:
        plain, best, ample = yield from self.problem(expansion, hopeful)
        problems, found, self.kept = [plain], [], plain.kept
        if not all(plain.jobs):
            self._note(expansion, [job for job, options in enumerate(plain.jobs) if not options])
            return []
        later = (it for job in expansion.jobs for way in job.disjuncts for it in way.obligations if it.start != ORIGIN)
        if not all(plain.predicates.attracts(it.formula) for it in later):
            with_exits = yield from TourProblem.of(self.costmap, expansion, ample, hopeful, plain)
            problems += [with_exits] if with_exits.stop_count > plain.stop_count and all(with_exits.jobs) else []
        for problem in problems:
            if self.rolling and self.costmap.lattice.size > LARGE:  # Better now than in a later tick.
                yield from self.roadmaps.overview(problem.kept)
            for share in self.effort.clearance_shares[: None if problem.stop_count <= FEW_STOPS else 1]:
                table = yield from self.table(problem, best, ample, share, hopeful)
                schedule, stretch = yield from self._schedule(expansion, table)
                if schedule:
                    itinerary = Itinerary.of(schedule, table)
                    room = [min(it.waypoint.value, it.leg.clearance) for it in itinerary.visits]
                    found.append(Candidate(itinerary, stretch, max(min([best, *room]), 0.02 * best), ample))
                    if stretch > _COMFORTABLE_STRETCH or self.meter.spent > self.effort.ms:
                        break
        return found

    def _schedule(self, expansion: Expansion, table: RoutedTimes) -> Work[tuple[Schedule | None, float]]:
        """At the first of the stretches that leaves any."""
        stops = table.problem.stop_count
        routed = ROUTED_AHEAD if self.rolling and min(stops, len(table.seconds) - 1) > 2 * ROUTED_AHEAD else stops
        hint = self.hint
        # A long order that is under way is not given up for comfort.
        is_mending = bool(hint) and stops > FEW_STOPS and all(len(it) == 1 for it in table.problem.jobs)
        usual = min(self.stretches, key=lambda it: abs(it - 1))
        least = self.effort.least_stretch_to_wait * table.router.prices.hopeful
        ranks = [self.ranks.get(it, len(self.ranks)) for it in table.problem.conjuncts]
        for stretch in (it for it in self.stretches if (it <= usual or not is_mending) and it >= min(least, usual)):
            effort = self.effort.ms * (1.0 if stretch == usual else _OTHER_EFFORT) * (self.meter.spent < self.effort.ms)
            work = table.schedule(table.problem.jobs, partial(self.timing, table, stretch), effort, hint, routed, ranks)
            tour = yield from self.meter.measure(work)
            if not tour.left_out:
                return tour.schedule, stretch
            hint = self.hint or hint_from(tour.schedule)
        self._note(expansion, tour.left_out)
        return None, 0.0

    def _note(self, expansion: Expansion, jobs: Sequence[int]) -> None:
        left_out = list(dict.fromkeys(expansion.jobs[it].conjunct for it in jobs))
        self.left_out = min(self.left_out or left_out, left_out, key=len)
