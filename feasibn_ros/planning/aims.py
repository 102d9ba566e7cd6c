"""What the trajectory optimiser starts from, and what it aims for, given a candidate."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from feasibn_ros.planning.candidates import Candidate
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.obligations import ORIGIN
from feasibn_ros.planning.timetable import Sketch, Timetable, sketch
from feasibn_ros.planning.trajectory import Aim
from feasibn_ros.stl.formula import Formula, any_of, conjuncts, disjuncts

_LEISURE = 0.55  # of a leg's spare time that goes into driving slower
_AMBITION = 1.15  # times the clearance of the graph's path, which rounds corners closer than a spline need


def best_sketch(costmap: Costmap, candidate: Candidate, timetable: Timetable, times: np.ndarray) -> Sketch:
    """The one that waits before or after its legs so as to stay clear of what moves or opens later."""
    mission = costmap.mission
    obligations, variables = timetable.itinerary.disjunct.obligations, timetable.variables

    def harm(rough: Sketch) -> float:
        """What a sketch lacks of the obligations that depend on when it passes."""
        x, total = costmap.states(rough.positions), 0.0
        for it in obligations:
            during = (times >= it.start.at(variables)) & (times <= it.end.at(variables))
            if during.any() and (mission.predicates.moves(it.formula) or it.start != ORIGIN):
                total += max(
                    candidate.ample - mission.predicates.value(it.formula, x[:, during], times[during]).min(), 0.0
                )
        return total

    sketches = [sketch(mission, timetable, times, patience, _LEISURE) for patience in np.linspace(0, 1, 9)]
    return sketches[
        int(np.argmin([harm(it) + 0.01 * index * candidate.target_robustness for index, it in enumerate(sketches)]))
    ]


def aims(
    costmap: Costmap, candidate: Candidate, timetable: Timetable, times: np.ndarray, rough: Sketch
) -> Iterator[Aim]:
    mission = costmap.mission
    visits = {
        it.obligation: (it, arrival) for it, arrival in zip(timetable.itinerary.visits, rough.arrivals, strict=True)
    }
    for obligation in timetable.itinerary.disjunct.obligations:
        start, end = obligation.start.at(timetable.variables), obligation.end.at(timetable.variables)
        during = (times >= start - 1e-6) & (times <= end + 1e-6)
        weight = during * max(1.0, 8 / np.sqrt(during.sum()))
        for part in conjuncts(obligation.formula):
            if obligation in visits:
                visit, arrival = visits[obligation]
                target = np.full(
                    len(times), 0.97 * costmap.values(part, visit.waypoint.point[:, None], visit.waypoint.time)[0]
                )
                if visit.waypoint.time is None:  # Arriving early leaves time in hand for what the plan cannot know.
                    weight = np.maximum(weight, 0.5 * ((times >= arrival) & (times < start)))
            elif mission.predicates.is_about_position(part):
                room = ndimage.minimum_filter1d(costmap.values(part, rough.positions), 9)
                target = np.maximum(room, _AMBITION * candidate.target_robustness)
            else:
                best = costmap.values(part, rough.positions[:, during]).min()
                yield from _mixed_aims(costmap, part, best, candidate.target_robustness, weight, rough)
                continue
            yield Aim(part, np.minimum(target, candidate.ample), weight)


def _mixed_aims(
    costmap: Costmap, formula: Formula, best: float, target_robustness: float, weight: np.ndarray, rough: Sketch
) -> Iterator[Aim]:
    """For `zone -> v <= 0.3` and its kind, the sketch decides when each branch applies. Otherwise the optimiser
    would push slow samples out of the zone, and leave it less time to cross."""
    target = min(0.7 * best, target_robustness)
    targets, branches = np.full(len(weight), target), disjuncts(formula)
    places = [it for it in branches if costmap.mission.predicates.is_about_position(it)]
    if not places or costmap.mission.predicates.moves(formula):
        yield Aim(formula, targets, weight * np.clip(target_robustness / max(target, 1e-9), 1, 10))
        return
    clear = costmap.values(any_of(places), rough.positions) >= target
    yield Aim(any_of(places), targets, weight * clear)
    yield Aim(any_of([it for it in branches if it not in places]), targets, weight * ~clear)
