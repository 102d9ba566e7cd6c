"""A plan that is driven as fast as is safe, and waits at its waypoints: the order of the visits, with no set times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from feasibn_ros.geometry.footprint import Footprint
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.candidates import Search
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.itinerary import Itinerary, Visit, visit_gaps
from feasibn_ros.planning.obligations import ORIGIN, Gap
from feasibn_ros.planning.outline import Impasse, fitted
from feasibn_ros.planning.temporal_network import TemporalNetwork
from feasibn_ros.planning.timetable import Timetable, leg_times, sketch
from feasibn_ros.planning.work import Work
from feasibn_ros.safety.keep_out import is_keep_out
from feasibn_ros.stl.formula import Always, Formula, InRegion, all_of, conjuncts, literals
from feasibn_ros.stl.robustness import bounds

STRETCHES = (1.3, 1.0, 0.85, 0.7)  # of the legs' durations; even at the last, the deadline is taken to be lost
_HASTES = (1.0, 0.85, 0.7, 0.5, 0.25, 0.0)  # of the legs' times that a network counts on, where the windows allow
_SOUND = 0.7  # of its target robustness that the rough motion must reach
_ENOUGH_LEVEL = 0.8  # of the best candidate's; among such, the soonest is taken
_WORTH_OF_LEVEL = 0.1  # of the time; so a tenth more robustness is worth a hundredth more time
_MOST_SAMPLES = 3000
_OTHER_ROUTES = 3  # that are tried, where the outline does not get through


@dataclass(frozen=True, eq=False)
class Plan:
    mission: Mission  # what was left when it was planned, on a clock that read 0 then
    itinerary: Itinerary
    durations: list[float]  # of each leg, with its turn and its settling
    haste: float  # the share of those that the windows allow, up to 1
    target_robustness: float
    sound: bool  # whether its rough motion meets the formula, with room
    impasse: Impasse | None = None  # where no way was found for the outline, though the local planner may find one

    @property
    def visits(self) -> tuple[Visit, ...]:
        return self.itinerary.visits

    def network(self, arrivals: list[float]) -> TemporalNetwork | None:
        """The windows, given when the first visits were made. The leg under way takes whatever it takes."""
        gaps = []
        for visit, time in zip(self.visits, arrivals, strict=False):
            gaps += [Gap(ORIGIN, visit.obligation.start, time), Gap(visit.obligation.start, ORIGIN, -time)]
        for haste in (it for it in _HASTES if it <= self.haste):
            durations = [haste * it * (index > len(arrivals)) for index, it in enumerate(self.durations)]
            if network := _network(self.itinerary, durations, gaps):
                return network
        return None


def make_plan(costmap: Costmap, footprint: Footprint | None, stalled: int | None = None) -> Work[Plan | None]:
    """Round what was sensed if that is in time; otherwise up to it, to wait for it to go."""
    plan = yield from _for_a_disc(costmap, may_wait=True)
    if not (footprint and plan):
        return plan
    first = plan = yield from _for_the_outline(costmap, footprint, plan, stalled)
    for _ in range(_OTHER_ROUTES):
        if not plan or not plan.impasse or plan.impasse.is_at_the_start:
            break
        costmap = costmap.with_points(plan.impasse.place)
        plan = yield from _for_a_disc(costmap, may_wait=False)
        plan = plan and (yield from _for_the_outline(costmap, footprint, plan, stalled))
    return plan if plan and not plan.impasse else first


def _for_the_outline(costmap: Costmap, footprint: Footprint, plan: Plan, stalled: int | None) -> Work[Plan]:
    itinerary, impasse = yield from fitted(costmap, footprint, plan.itinerary, stalled)
    if any(it.leg.manoeuvres for it in itinerary.visits):
        yield 2 + costmap.cost(_MOST_SAMPLES, ())
        plan = _timed(costmap, itinerary, plan.target_robustness)[0]
    return replace(plan, impasse=impasse)


def _for_a_disc(costmap: Costmap, may_wait: bool) -> Work[Plan | None]:
    search = Search(costmap, STRETCHES)
    candidates = yield from search.candidates()
    if not candidates and may_wait and costmap.sensed.size:
        candidates = yield from search.candidates(hopeful=True)
    plans = []
    for candidate in candidates:
        yield 2 + costmap.cost(_MOST_SAMPLES, ())
        plans.append(_timed(costmap, candidate.itinerary, candidate.target_robustness))
    if not plans:
        return None
    standing = max((it.sound, it.haste) for it, _ in plans)
    best = [(it, end) for it, end in plans if (it.sound, it.haste) == standing]
    target_robustness = max(plan.target_robustness for plan, _ in best)
    robust = (it for it in best if it[0].target_robustness >= _ENOUGH_LEVEL * target_robustness)
    return min(robust, key=lambda it: it[1] * (1 - _WORTH_OF_LEVEL * it[0].target_robustness / target_robustness))[0]


def _network(itinerary: Itinerary, durations: list[float], more: list[Gap]) -> TemporalNetwork | None:
    legs = [
        gap for visit, seconds in zip(itinerary.visits, durations, strict=True) for gap in visit_gaps(visit, seconds)
    ]
    return TemporalNetwork.of(itinerary.disjunct._replace(gaps=(*itinerary.disjunct.gaps, *legs, *more)))


def _timed(costmap: Costmap, itinerary: Itinerary, target_robustness: float) -> tuple[Plan, float]:
    """With the time at which it ends, and that its legs take."""
    mission = costmap.mission
    turns, durations = leg_times(mission, costmap.envelope, itinerary)
    networks = ((it, _network(itinerary, [it * seconds for seconds in durations], [])) for it in _HASTES)
    haste, network = next(((haste, it) for haste, it in networks if it), (0.0, itinerary.network))
    variables = -network.spans[:, 0]
    robustness = _rough_robustness(costmap, Timetable(itinerary, variables, turns, haste))
    plan = Plan(mission, itinerary, durations, haste, target_robustness, robustness > _SOUND * target_robustness)
    return plan, variables.max() + sum(durations)


def _rough_robustness(costmap: Costmap, timetable: Timetable) -> float:
    """Of what the paths do not already see to: all but the places to keep out of throughout."""
    mission = costmap.mission
    if any(
        visit.waypoint.time is not None and mission.predicates.moves(visit.obligation.formula)
        for visit in timetable.itinerary.visits
    ):
        return -np.inf  # A waypoint that moves has to be followed to the tick.
    parts: list[Formula] = []
    for part in conjuncts(mission.formula):
        if isinstance(part, Always) and part.start == 0:
            rest = [
                it
                for it in conjuncts(part.operand)
                if mission.predicates.moves(it) or not is_keep_out(mission.predicates, it, 0.0)
            ]
            parts += [Always(0.0, part.end, it) for it in rest]
        else:
            parts.append(part)
    formula = all_of(parts)
    if not literals(formula):
        return np.inf
    step = mission.dt * np.ceil(mission.ticks / _MOST_SAMPLES)
    times = np.arange(0, mission.horizon + 2 * step, step)
    rough = sketch(mission, timetable, times, patience=0.0, leisure=0.0)
    motion = [rough.positions]
    for _ in range(mission.model.order):
        motion.append(np.diff(motion[-1], append=motion[-1][:, -1:]) / step)
    x = mission.model.lift(np.array(motion), np.array([rough.headings, 0 * times]), mission.middle)[0]
    signals = {
        it: costmap.scene.rough_value(mission.predicates, it, x, times)
        if isinstance(it, InRegion)
        else mission.predicates.value(it, x, times)
        for it in literals(formula)
    }
    for values in signals.values():  # What holds at the start is as it is: only whether it holds says anything.
        values[np.logical_and.accumulate((values > 0) & (values >= values[0]))] = np.inf
    return float(bounds(formula, times, signals, 1)[1, 0])
