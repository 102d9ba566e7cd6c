"""A plan that is driven as fast as is safe, and waits at its sites: the order of the visits, with no set times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from feasibn_ros.geometry.footprint import Footprint
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.candidates import Search
from feasibn_ros.planning.itinerary import Itinerary, Visit, visit_gaps
from feasibn_ros.planning.obligations import ORIGIN, Gap
from feasibn_ros.planning.outline import Impasse, fitted
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.timeline import Timeline
from feasibn_ros.planning.timetable import Timetable, leg_times, sketch
from feasibn_ros.planning.work import Work
from feasibn_ros.safety.keep_out import is_keep_out
from feasibn_ros.stl.formula import Formula, InRegion, Window, join, literals, split
from feasibn_ros.stl.robustness import bounds

STRETCHES = (1.3, 1.0, 0.85, 0.7)  # of the legs' durations; even at the last, the deadline is taken to be lost
_HASTES = (1.0, 0.85, 0.7, 0.5, 0.25, 0.0)  # of the legs' times that a timeline counts on, where the windows allow
_SOUND = 0.7  # of its level that the rough motion must reach
_ENOUGH_LEVEL = 0.8  # of the best candidate's; among such, the soonest is taken
_WORTH_OF_LEVEL = 0.1  # of the time; so a tenth more robustness is worth a hundredth more time
_MOST_SAMPLES = 3000
_OTHER_ROUTES = 3  # that are tried, where the outline does not get through


@dataclass(frozen=True, eq=False)
class Voyage:
    mission: Mission  # what was left when it was planned, on a clock that read 0 then
    itinerary: Itinerary
    durations: list[float]  # of each leg, with its turn and its settling
    haste: float  # the share of those that the windows allow, up to 1
    level: float
    sound: bool  # whether its rough motion meets the formula, with room
    impasse: Impasse | None = None  # where no way was found for the outline, though the local planner may find one

    @property
    def visits(self) -> tuple[Visit, ...]:
        return self.itinerary.visits

    def timeline(self, arrivals: list[float]) -> Timeline | None:
        """The windows, given when the first visits were made. The leg under way takes whatever it takes."""
        gaps = []
        for visit, time in zip(self.visits, arrivals, strict=False):
            gaps += [Gap(ORIGIN, visit.obligation.start, time), Gap(visit.obligation.start, ORIGIN, -time)]
        for haste in (it for it in _HASTES if it <= self.haste):
            durations = [haste * it * (index > len(arrivals)) for index, it in enumerate(self.durations)]
            if timeline := _timeline(self.itinerary, durations, gaps):
                return timeline
        return None


def plan_voyage(terrain: Terrain, footprint: Footprint | None, stalled: int | None = None) -> Work[Voyage | None]:
    """Round what was sensed if that is in time; otherwise up to it, to wait for it to go."""
    voyage = yield from _for_a_disc(terrain, may_wait=True)
    if not (footprint and voyage):
        return voyage
    first = voyage = yield from _for_the_outline(terrain, footprint, voyage, stalled)
    for _ in range(_OTHER_ROUTES):
        if not voyage or not voyage.impasse or voyage.impasse.is_at_the_start:
            break
        terrain = terrain.with_points(voyage.impasse.place)
        voyage = yield from _for_a_disc(terrain, may_wait=False)
        voyage = voyage and (yield from _for_the_outline(terrain, footprint, voyage, stalled))
    return voyage if voyage and not voyage.impasse else first


def _for_the_outline(terrain: Terrain, footprint: Footprint, voyage: Voyage, stalled: int | None) -> Work[Voyage]:
    itinerary, impasse = yield from fitted(terrain, footprint, voyage.itinerary, stalled)
    if any(it.leg.manoeuvres for it in itinerary.visits):
        yield 2 + terrain.cost(_MOST_SAMPLES, ())
        voyage = _timed(terrain, itinerary, voyage.level)[0]
    return replace(voyage, impasse=impasse)


def _for_a_disc(terrain: Terrain, may_wait: bool) -> Work[Voyage | None]:
    search = Search(terrain, STRETCHES)
    candidates = yield from search.candidates()
    if not candidates and may_wait and terrain.sensed.size:
        candidates = yield from search.candidates(hopeful=True)
    voyages = []
    for candidate in candidates:
        yield 2 + terrain.cost(_MOST_SAMPLES, ())
        voyages.append(_timed(terrain, candidate.itinerary, candidate.level))
    if not voyages:
        return None
    standing = max((it.sound, it.haste) for it, _ in voyages)
    best = [(it, end) for it, end in voyages if (it.sound, it.haste) == standing]
    level = max(voyage.level for voyage, _ in best)
    robust = (it for it in best if it[0].level >= _ENOUGH_LEVEL * level)
    return min(robust, key=lambda it: it[1] * (1 - _WORTH_OF_LEVEL * it[0].level / level))[0]


def _timeline(itinerary: Itinerary, durations: list[float], more: list[Gap]) -> Timeline | None:
    legs = [
        gap for visit, seconds in zip(itinerary.visits, durations, strict=True) for gap in visit_gaps(visit, seconds)
    ]
    return Timeline.of(itinerary.way._replace(gaps=(*itinerary.way.gaps, *legs, *more)))


def _timed(terrain: Terrain, itinerary: Itinerary, level: float) -> tuple[Voyage, float]:
    """With the time at which it ends, and that its legs take."""
    mission = terrain.mission
    turns, durations = leg_times(mission, terrain.envelope, itinerary)
    timelines = ((it, _timeline(itinerary, [it * seconds for seconds in durations], [])) for it in _HASTES)
    haste, timeline = next(((haste, it) for haste, it in timelines if it), (0.0, itinerary.timeline))
    variables = -timeline.spans[:, 0]
    robustness = _rough_robustness(terrain, Timetable(itinerary, variables, turns, haste))
    voyage = Voyage(mission, itinerary, durations, haste, level, robustness > _SOUND * level)
    return voyage, variables.max() + sum(durations)


def _rough_robustness(terrain: Terrain, timetable: Timetable) -> float:
    """Of what the paths do not already see to: all but the places to keep out of throughout."""
    mission = terrain.mission
    if any(
        visit.site.time is not None and mission.moves(visit.obligation.formula) for visit in timetable.itinerary.visits
    ):
        return -np.inf  # A site that moves has to be followed to the tick.
    parts: list[Formula] = []
    for part in split(True, mission.formula):
        if isinstance(part, Window) and part.every and part.start == 0:
            rest = [it for it in split(True, part.operand) if mission.moves(it) or not is_keep_out(mission, it, 0.0)]
            parts += [Window(True, 0.0, part.end, it) for it in rest]
        else:
            parts.append(part)
    formula = join(True, parts)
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
        it: terrain.world.rough_value(mission, it, x, times)
        if isinstance(it, InRegion)
        else mission.value(it, x, times)
        for it in literals(formula)
    }
    for values in signals.values():  # What holds at the start is as it is: only whether it holds says anything.
        values[np.logical_and.accumulate((values > 0) & (values >= values[0]))] = np.inf
    return float(bounds(formula, times, signals, 1)[1, 0])
