"""Timetables worth refining: for each way to meet the formula, with ample clearance or, if time is short, less."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feasibn_ros.planning.itinerary import find_stops, order_stops
from feasibn_ros.planning.legs import Pathfinder
from feasibn_ros.planning.obligations import MAX_VISITS, ORIGIN, Way, ways
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.timeline import Timeline
from feasibn_ros.planning.timetable import Timetable, make_timetable

_CLEARANCE_SHARES = (0.9, 0.45, 0.15)  # of the best robustness that the stops allow
_COMFORTABLE_STRETCH = 1.15


@dataclass(frozen=True, eq=False)
class Candidate:
    timetable: Timetable
    level: float  # the robustness that its sites and paths leave room for
    ample: float  # more room than this gains nothing

    @property
    def promise(self) -> float:
        stretch = self.timetable.stretch
        return self.level * min(1.0, stretch / 1.1) ** 2 * (1 + 0.05 * stretch)


def find_candidates(terrain: Terrain) -> list[Candidate]:
    """The most promising first."""
    pathfinders: dict[tuple[float, float], Pathfinder] = {}
    found: dict[float, Candidate] = {}
    for way in ways(terrain.mission.formula):
        for candidate in _of_way(terrain, way, pathfinders):
            found.setdefault(round(candidate.promise, 6), candidate)  # Equal promise means the same journey.
    return sorted(found.values(), key=lambda candidate: -candidate.promise)


def _of_way(terrain: Terrain, way: Way, pathfinders: dict[tuple[float, float], Pathfinder]) -> Iterator[Candidate]:
    mission, size = terrain.mission, terrain.cell * max(terrain.shape)
    timeline = Timeline.of(way) if way.variables <= 2 * MAX_VISITS else None
    start = mission.middle[terrain.place, None]
    at_start = min(
        (terrain.values(it.formula, start, 0.0)[0] for it in way.obligations if it.start == ORIGIN), default=np.inf
    )
    if timeline is None or at_start <= 0:
        return
    deepest = find_stops(terrain, way, timeline, 0.25 * size, leaving=False).values()
    best = min((max((site.value for site in sites), default=0.0) for sites in deepest), default=0.1 * size)
    # A start near a wall caps the robustness, but not the clearance worth having on the way.
    best = min(best, max(2 * at_start, 0.05 * size))
    if best <= 0:
        return
    ample = 1.25 * best + terrain.envelope.margin(0.0)
    plain, with_exits = (find_stops(terrain, way, timeline, ample, leaving) for leaving in (False, True))
    for stops in [plain, with_exits] if len(with_exits) > len(plain) else [plain]:
        for share in _CLEARANCE_SHARES:
            key = (round(share * best, 3) or share * best, round(ample, 3) or ample)
            pathfinder = pathfinders.setdefault(key, Pathfinder(terrain, *key))
            roomy = {stop: [site for site in sites if site.value >= share * best] for stop, sites in stops.items()}
            itinerary = order_stops(pathfinder, way, timeline, roomy)
            timetable = itinerary and make_timetable(mission, terrain.envelope, itinerary)
            if itinerary and timetable:
                room = [min(it.site.value, it.leg.clearance + terrain.blur / 2) for it in itinerary.visits]
                yield Candidate(timetable, max(min([best, *room]), 0.02 * best), ample)
                if timetable.stretch > _COMFORTABLE_STRETCH:
                    break
