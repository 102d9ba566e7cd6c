"""What the trajectory optimiser starts from, and what it aims for, given a candidate."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from feasibn_ros.planning.candidates import Candidate
from feasibn_ros.planning.obligations import ORIGIN
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.timetable import Sketch, Timetable, sketch
from feasibn_ros.planning.trajectory import Aim
from feasibn_ros.stl.formula import Formula, join, literals, split

_LEISURE = 0.55  # of a leg's spare time that goes into driving slower
_AMBITION = 1.15  # times the clearance of the graph's path, which rounds corners closer than a spline need


def best_sketch(terrain: Terrain, candidate: Candidate, timetable: Timetable, times: np.ndarray) -> Sketch:
    """The one that waits before or after its legs so as to stay clear of what moves or opens later."""
    mission = terrain.mission
    obligations, variables = timetable.itinerary.way.obligations, timetable.variables

    def harm(rough: Sketch) -> float:
        """What a sketch lacks of the obligations that depend on when it passes."""
        x, total = terrain.states(rough.positions), 0.0
        for it in obligations:
            during = (times >= it.start.at(variables)) & (times <= it.end.at(variables))
            if during.any() and (mission.moves(it.formula) or it.start != ORIGIN):
                total += max(candidate.ample - mission.value(it.formula, x[:, during], times[during]).min(), 0.0)
        return total

    sketches = [sketch(mission, timetable, times, patience, _LEISURE) for patience in np.linspace(0, 1, 9)]
    return sketches[int(np.argmin([harm(it) + 0.01 * index * candidate.level for index, it in enumerate(sketches)]))]


def aims(
    terrain: Terrain, candidate: Candidate, timetable: Timetable, times: np.ndarray, rough: Sketch
) -> Iterator[Aim]:
    mission = terrain.mission
    visits = {
        it.obligation: (it, arrival) for it, arrival in zip(timetable.itinerary.visits, rough.arrivals, strict=True)
    }
    for obligation in timetable.itinerary.way.obligations:
        start, end = obligation.start.at(timetable.variables), obligation.end.at(timetable.variables)
        during = (times >= start - 1e-6) & (times <= end + 1e-6)
        weight = during * max(1.0, 8 / np.sqrt(during.sum()))
        for part in split(True, obligation.formula):
            if obligation in visits:
                visit, arrival = visits[obligation]
                target = np.full(len(times), 0.97 * terrain.values(part, visit.site.point[:, None], visit.site.time)[0])
                if visit.site.time is None:  # Arriving early leaves time in hand for what the plan cannot know.
                    weight = np.maximum(weight, 0.5 * ((times >= arrival) & (times < start)))
            elif all(map(mission.is_spatial, literals(part))):
                room = ndimage.minimum_filter1d(terrain.values(part, rough.positions), 9)
                target = np.maximum(room, _AMBITION * candidate.level)
            else:
                best = terrain.values(part, rough.positions[:, during]).min()
                yield from _mixed_aims(terrain, part, best, candidate.level, weight, rough)
                continue
            yield Aim(part, np.minimum(target, candidate.ample), weight)


def _mixed_aims(
    terrain: Terrain, formula: Formula, best: float, level: float, weight: np.ndarray, rough: Sketch
) -> Iterator[Aim]:
    """For `zone -> v <= 0.3` and its kind, the sketch decides when each branch applies. Otherwise the optimiser
    would push slow samples out of the zone, and leave it less time to cross."""
    target = min(0.7 * best, level)
    targets, branches = np.full(len(weight), target), split(False, formula)
    places = [it for it in branches if all(map(terrain.mission.is_spatial, literals(it)))]
    if not places or terrain.mission.moves(formula):
        yield Aim(formula, targets, weight * np.clip(level / max(target, 1e-9), 1, 10))
        return
    clear = terrain.values(join(False, places), rough.positions) >= target
    yield Aim(join(False, places), targets, weight * clear)
    yield Aim(join(False, [it for it in branches if it not in places]), targets, weight * ~clear)
