"""A plan that is driven as fast as is safe, and waits at its waypoints: the order of the visits, with no set times."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from feasibn_ros.geometry.footprint import Footprint
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.candidates import Search
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.itinerary import Itinerary, Visit
from feasibn_ros.planning.obligations import ORIGIN, Gap, Obligation
from feasibn_ros.planning.outline import Impasse, fitted
from feasibn_ros.planning.temporal_network import TemporalNetwork
from feasibn_ros.planning.timetable import Timetable, leg_times, sketch
from feasibn_ros.planning.work import Work
from feasibn_ros.safety.keep_out import is_keep_out, limits_speed
from feasibn_ros.stl.formula import Always, Compare, Formula, InRegion, Literal, all_of, conjuncts, literals
from feasibn_ros.stl.robustness import bounds

STRETCHES = (1.3, 1.0, 0.85, 0.7)  # of the legs' durations; even at the last, the deadline is taken to be lost
_HASTES = (1.0, 0.85, 0.7, 0.5, 0.25, 0.0)  # of the legs' times that a network counts on, where the windows allow
_SOUND = 0.7  # of its target robustness that the rough motion must reach
_ENOUGH_ROBUSTNESS = 0.8  # of the best candidate's; among such, the soonest is taken
_WORTH_OF_ROBUSTNESS = 0.1  # of the time; so a tenth more robustness is worth a hundredth more time
_LEAST_APPROACH = 0.5  # m of path, from which the robot ends up facing along it
_MOST_SAMPLES = 3000
_LEG_SAMPLES = 60
_OTHER_ROUTES = 3  # that are tried, where the outline does not get through


@dataclass(frozen=True, eq=False)
class Plan:
    mission: Mission  # what was left when it was planned, on a clock that read 0 then
    itinerary: Itinerary
    durations: list[float]  # of each leg, with its turn and its settling
    haste: float  # the share of those that the windows allow, up to 1
    target_robustness: float
    sound: bool  # whether its rough motion meets the formula, with room
    valid_for: float = math.inf  # s, by which it is to be made again
    impasse: Impasse | None = None  # where no way was found for the outline, though the local planner may find one

    @property
    def visits(self) -> tuple[Visit, ...]:
        return self.itinerary.visits

    @property
    def intercepts(self) -> bool:
        """Whether it waits in the way of a goal that moves."""
        return bool(_meetings(self.mission, self.visits))

    def network(self, arrivals: list[float], least_haste: float = 0.0) -> TemporalNetwork | None:
        """The windows, given when the first visits were made. The leg under way takes whatever it takes."""
        gaps = []
        for visit, time in zip(self.visits, arrivals, strict=False):
            gaps += [Gap(ORIGIN, visit.obligation.start, time), Gap(visit.obligation.start, ORIGIN, -time)]
        for haste in (it for it in _HASTES if least_haste <= it <= self.haste):
            durations = [haste * it * (index > len(arrivals)) for index, it in enumerate(self.durations)]
            if network := self.itinerary.network(durations, gaps):
                return network
        return None


def make_plan(search: Search, footprint: Footprint | None, stalled: int | None) -> Work[Plan | None]:
    """Round what was sensed if that is in time; otherwise up to it, to wait for it to go."""
    costmap, plan = search.costmap, (yield from _for_a_disc(search, may_wait=True))
    if not (footprint and plan):
        return plan
    first = plan = yield from _for_the_outline(costmap, footprint, plan, stalled)
    for _ in range(_OTHER_ROUTES):
        if not plan or not plan.impasse or plan.impasse.is_at_the_start:
            break
        costmap = costmap.with_points(plan.impasse.place)
        plan = yield from _for_a_disc(search.on(costmap), may_wait=False)
        plan = plan and (yield from _for_the_outline(costmap, footprint, plan, stalled))
    return plan if plan and not plan.impasse else first


def _for_the_outline(costmap: Costmap, footprint: Footprint, plan: Plan, stalled: int | None) -> Work[Plan]:
    itinerary, impasse = yield from fitted(costmap, footprint, plan.itinerary, stalled)
    if any(it.leg.manoeuvres for it in itinerary.visits):
        yield 0.5 + costmap.cost(_MOST_SAMPLES, ())
        plan = replace(_timed(costmap, itinerary, plan.target_robustness)[0], valid_for=plan.valid_for)
    return replace(plan, impasse=impasse)


def _for_a_disc(search: Search, may_wait: bool) -> Work[Plan | None]:
    costmap, candidates = search.costmap, (yield from search.candidates())
    if not candidates and may_wait and costmap.sensed.size:
        candidates = yield from search.candidates(hopeful=True)
    plans = []
    for candidate in candidates:
        yield 0.5 + costmap.cost(_MOST_SAMPLES, ())
        plans.append(_timed(costmap, candidate.itinerary, candidate.target_robustness))
    if not plans:
        return None
    standing = max((it.sound, it.haste) for it, _ in plans)
    best = [(it, end) for it, end in plans if (it.sound, it.haste) == standing]
    target_robustness = max(plan.target_robustness for plan, _ in best)
    robust = (it for it in best if it[0].target_robustness >= _ENOUGH_ROBUSTNESS * target_robustness)
    plan = min(robust, key=lambda it: it[1] * (1 - _WORTH_OF_ROBUSTNESS * it[0].target_robustness / target_robustness))[
        0
    ]
    return replace(plan, valid_for=search.expansion.valid_for)


def _timed(costmap: Costmap, itinerary: Itinerary, target_robustness: float) -> tuple[Plan, float]:
    """With the time at which it ends, and that its legs take."""
    mission = costmap.mission
    turns, durations = leg_times(mission, costmap.envelope, itinerary)
    networks = ((it, itinerary.network([it * seconds for seconds in durations])) for it in _HASTES)
    haste, network = next((haste, it) for haste, it in networks if it)
    variables = np.maximum(network.low, 0.0)
    robustness = _rough_robustness(costmap, Timetable(itinerary, variables, turns, haste))
    plan = Plan(mission, itinerary, durations, haste, target_robustness, robustness > _SOUND * target_robustness)
    return plan, variables.max() + sum(durations)


def _rough_robustness(costmap: Costmap, timetable: Timetable) -> float:
    """Of what the schedule and the paths do not already see to."""
    mission, visits = costmap.mission, timetable.itinerary.visits
    if any(it.start != it.end for it in _meetings(mission, visits)):
        return -np.inf  # To stay in a region that moves, the robot has to follow it to the tick.
    if any(_left_to_the_approach(mission, it) and it.leg.length < _LEAST_APPROACH for it in visits):
        return -np.inf
    formula = all_of(_doubtful(mission, timetable.itinerary))
    if not literals(formula) or not all(it.leg.is_routed for it in visits):
        return np.inf
    times = _sample_times(mission, timetable)
    rough = sketch(mission, timetable, times, patience=0.0, leisure=0.0)
    motion = [rough.positions]
    for _ in range(mission.model.order):
        motion.append(np.diff(motion[-1], append=motion[-1][:, -1:]) / np.diff(times, append=np.inf))
    x = mission.model.lift(np.array(motion), np.array([rough.headings, 0 * times]), mission.middle)[0]
    rough_value = {InRegion: partial(costmap.scene.rough_value, mission.predicates), Compare: mission.predicates.value}
    signals = {it: rough_value[type(it)](it, x, times) for it in literals(formula)}  # type: ignore[operator]
    for values in signals.values():  # What holds at the start is as it is: only whether it holds says anything.
        values[np.logical_and.accumulate((values > 0) & (values >= values[0]))] = np.inf

    def robustness(part: Formula) -> float:
        """A margin below a speed limit is not in metres, so any will do."""
        value = float(bounds(part, times, signals, 1)[1, 0])
        return np.inf if value > 0 and limits_speed(mission.predicates, part) else value

    return min(map(robustness, conjuncts(formula)))


def _meetings(mission: Mission, visits: Sequence[Visit]) -> list[Obligation]:
    timed = (it.obligation for it in visits if it.waypoint.time is not None)
    return [it for it in timed if mission.predicates.moves(it.formula)]


def _left_to_the_approach(mission: Mission, visit: Visit) -> list[Literal]:
    """What a stop asks of the heading, or of being fast. The robot only comes to rest there, facing the way it came."""
    predicates = mission.predicates
    asked = literals(visit.obligation.formula)
    return [it for it in asked if not (predicates.is_spatial(it) or limits_speed(predicates, it))]


def _doubtful(mission: Mission, itinerary: Itinerary) -> Iterator[Formula]:
    """The parts of the formula that ask for more than stops, and than keeping out of fixed places throughout."""
    predicates, stops = mission.predicates, {it.obligation for it in itinerary.visits}
    unplanned = (it for it in itinerary.disjunct.obligations if it not in stops and not it.excused)
    # A stay that has begun is where the robot is.
    asked = {
        it
        for other in unplanned
        if other.start != ORIGIN or not predicates.attracts(other.formula)
        for it in literals(other.formula)
    }
    asked.update(it for visit in itinerary.visits for it in _left_to_the_approach(mission, visit))
    for conjunct in conjuncts(mission.formula):
        parts = [conjunct]
        if isinstance(conjunct, Always) and conjunct.start == 0:
            held = (
                it for it in conjuncts(conjunct.operand) if predicates.moves(it) or not is_keep_out(predicates, it, 0.0)
            )
            parts = [replace(conjunct, operand=it) for it in held]
        yield from (it for it in parts if asked.intersection(literals(it)) or predicates.moves(it))


def _sample_times(mission: Mission, timetable: Timetable) -> np.ndarray:
    """Each tick; or in a long mission, a coarse grid and many along each leg."""
    step = mission.dt * np.ceil(mission.ticks / _MOST_SAMPLES)
    times = [np.arange(0, mission.horizon + 2 * step, step)]
    for visit in timetable.itinerary.visits if step > mission.dt else ():
        leaves, arrives = (it.at(timetable.variables) for it in (visit.after, visit.obligation.start))
        times += [leaves + np.linspace(0, 2 * visit.leg.duration, _LEG_SAMPLES), np.array([arrives])]
    return np.unique(np.concatenate(times).round(4))
