"""The scheduler's table for a real floor. An entry is an estimate until a schedule relies on it, and is then routed."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from feasibn_ros.planning.legs import Leg, Router
from feasibn_ros.planning.overheads import first_overhead
from feasibn_ros.planning.schedule import Hop, Option, Passage, Schedule, Stop, Timing, TravelTimes
from feasibn_ros.planning.scheduler import Hint, Scheduler, Tour
from feasibn_ros.planning.speeds import cruising, rest_to_rest
from feasibn_ros.planning.stops import TourProblem
from feasibn_ros.planning.waypoints import drift
from feasibn_ros.planning.work import Meter, Work
from feasibn_ros.stl.formula import Formula

ROUTED_AHEAD = 3  # legs of a long rolling plan; the rest are routed as their turn comes
_FEW_PLACES = 5  # up to which an estimate is a bound by the straight line, so that routing finds the best order
_GRID_DETOUR = 0.97  # of the overview's seconds that a smooth path takes
_BLOCKED = 1e3  # s of cost for a leg that waits for something to go
_MOST_ROUNDS = 40  # of scheduling and routing


class RoutedTimes(TravelTimes):
    def __init__(self, problem: TourProblem, router: Router, seconds: np.ndarray, depth: float) -> None:
        """Only places that are at least so deep are used."""
        super().__init__(seconds)
        self.problem, self.router, self.depth, self.kept = problem, router, depth, problem.kept
        self.meetings = {index: it.time for index, it in enumerate(problem.places) if it.time is not None}
        self.legs: dict[tuple[int, int, frozenset[Formula]], Leg | None] = {}  # by what each goes round
        guards = (it.obligation.formula for job in problem.jobs for option in job for it in option.guards)
        self._guards = tuple(dict.fromkeys(guards))
        self._holds: dict[Formula, list[bool]] = {}

    @classmethod
    def of(cls, problem: TourProblem, router: Router, depth: float) -> Work["RoutedTimes"]:
        costmap, points = problem.costmap, np.column_stack([it.point for it in problem.places])
        distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=0)
        speed = cruising(costmap)[0]
        if len(distances) <= _FEW_PLACES:
            return cls(problem, router, distances / max(costmap.envelope.top_speed, speed), depth)
        overview = yield from router.roadmaps.overview(problem.kept)
        at_speed = np.maximum(_GRID_DETOUR * (yield from overview.seconds(points)), distances / speed)
        return cls(problem, router, np.where(distances > 0, rest_to_rest(costmap, at_speed), 0.0), depth)

    def places(self, stop: Stop) -> Sequence[int]:
        return [it for it in stop.places if self.problem.places[it].value >= self.depth]

    def holds(self, formula: Formula, place: int) -> bool:
        if formula not in self._holds:
            values, places = self.problem.costmap.values, self.problem.places
            self._holds[formula] = (values(formula, np.column_stack([it.point for it in places])) > 0).tolist()
            for index, time in self.meetings.items():
                self._holds[formula][index] = values(formula, places[index].point[:, None], time)[0] > 0
        return self._holds[formula][place]

    def passages(self, origin: int, goal: int, guards: Mapping[Formula, float]) -> list[Passage]:
        """The free path, then one round the guards that it crosses, and so on. The last may be an estimate."""
        found, passage = list[Passage](), Passage(self.seconds[origin, goal])
        while (origin, goal, passage.avoided) in self.legs:
            if not (leg := self.legs[origin, goal, passage.avoided]):
                return found
            crossed = {it: share for it, share in leg.trespasses.items() if it in guards}
            found.append(Passage(leg.duration, passage.avoided, tuple(crossed.items())))
            if not crossed:
                return found
            lasting = [it for it in crossed if guards[it] >= self.problem.costmap.mission.horizon]
            passage = Passage(leg.duration, passage.avoided.union(lasting or crossed))
        return [*found, passage]

    def leg(self, origin: int, goal: int, hop: Hop) -> Leg | None:
        return self.legs.get((origin, goal, hop.passage.avoided if hop.passage else frozenset()))

    def schedule(
        self,
        jobs: Sequence[Sequence[Option]],
        timing: Callable[[], Timing],
        effort: float,
        hint: Hint,
        routed: int,
        ranks: Sequence[int] = (),
    ) -> Work[Tour]:
        """One whose first `routed` legs are real, as are all those that a guard may bar."""
        meter = Meter()
        tour = yield from meter.measure(Scheduler(jobs, timing(), ranks).search(effort, hint))
        for _ in range(_MOST_ROUNDS):
            if tour.left_out or not (yield from self._route(tour.schedule, routed)):
                return tour
            few = len(self.seconds) <= _FEW_PLACES
            if not few and (still := timing()(tour.schedule.options, tour.schedule.calls)):
                tour = Tour(still, [])
            else:
                again = Scheduler(jobs, timing(), ranks).search(
                    effort - meter.spent, () if few else hint_from(tour.schedule)
                )
                tour = yield from meter.measure(again)
        return Tour(tour.schedule, list(range(len(jobs))))

    def _route(self, schedule: Schedule, routed: int) -> Work[bool]:
        """Returns whether anything was."""
        known, last = len(self.legs), None
        for index, (call, hop) in enumerate(zip(schedule.calls, schedule.hops, strict=True)):
            origin, avoided = last.place if last else 0, hop.passage.avoided if hop.passage else frozenset()
            is_needed = index < routed or any(not it.obligation.excused for it in hop.guards)
            if is_needed and (origin, call.place, avoided) not in self.legs:
                leaves = np.array([max(map(schedule.network.earliest, hop.after))])
                start, goal = self.problem.places[origin], self.problem.places[call.place]
                moved = drift(self.problem.predicates, last.stop.obligation, start, leaves)[:, 0] if last else 0.0
                others = tuple(it for it in self._guards if it not in avoided)
                leg = yield from self.router.leg(
                    start.point + moved, goal.point, (*self.kept, *sorted(avoided, key=str)), others
                )
                self._note(origin, call.place, avoided, leg)
            last = call
        return len(self.legs) > known

    def _note(self, origin: int, goal: int, avoided: frozenset[Formula], leg: Leg) -> None:
        is_usable = leg.fits and (leg.blocked_at is None or self.router.prices.hopeful)
        self.legs[origin, goal, avoided] = leg if is_usable else None
        if origin == 0 and is_usable and leg.duration:
            self.first_overheads[goal] = max(self.first_overheads[goal], first_overhead(self.problem.costmap, leg))
        if not avoided:
            self.seconds[origin, goal] = leg.duration if is_usable else math.inf
            self.penalties[origin, goal] = _BLOCKED * (leg.blocked_at is not None)


def hint_from(schedule: Schedule) -> Hint:
    asked = (it.stop.obligation for it in schedule.calls)
    return [(it.formula, schedule.network.earliest(it.start)) for it in asked]
