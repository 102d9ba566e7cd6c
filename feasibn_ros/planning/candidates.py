"""Itineraries worth driving: for each way to meet the formula, with ample clearance or, if time is short, less."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feasibn_ros.planning.itinerary import Itinerary, find_stops, order_stops
from feasibn_ros.planning.legs import Formulas, Pathfinder
from feasibn_ros.planning.obligations import MAX_VISITS, ORIGIN, Way, ways
from feasibn_ros.planning.roadmap import Prices, Roadmap
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.timeline import Timeline
from feasibn_ros.planning.work import Work

_CLEARANCE_SHARES = (0.97, 0.8, 0.45, 0.15)  # of the best robustness that the stops allow
_DEEP_ENOUGH = 0.9  # of that, at which a site serves as well as the deepest
_COMFORTABLE_STRETCH = 1.15
_DEEPEST = 0.25  # of the workspace's size: more robustness than this is not sought
_WITHOUT_STOPS = 0.1  # of that size: the robustness that is sought where there is nowhere to go
_PAST_A_TIGHT_START = 0.05  # of that size: the least that is still sought
_AMPLE = 1.25  # times the best robustness


@dataclass(frozen=True, eq=False)
class Candidate:
    itinerary: Itinerary
    stretch: float  # of its legs' least durations, that the windows allow
    level: float  # the robustness that its sites and paths leave room for
    ample: float  # more room than this gains nothing


class Search:
    """Tries each leg at each of `stretches` times its least duration, in turn."""

    def __init__(self, terrain: Terrain, stretches: Sequence[float]) -> None:
        self.terrain, self.stretches = terrain, stretches
        self.size = terrain.lattice.cell * max(terrain.lattice.shape)
        self._roadmaps: dict[Formulas, Roadmap] = {}
        self._pathfinders: dict[Prices, Pathfinder] = {}

    def candidates(self, hopeful: bool = False) -> Work[list[Candidate]]:
        """If `hopeful`, they may lead through what was sensed."""
        found = []
        for way in ways(self.terrain.mission.formula):
            yield 0.02 * len(way.gaps)
            timeline = Timeline.of(way) if way.variables <= 2 * MAX_VISITS else None
            if timeline:
                found += yield from self._of_way(way, timeline, hopeful)
        return found

    def _of_way(self, way: Way, timeline: Timeline, hopeful: bool) -> Work[list[Candidate]]:
        terrain = self.terrain
        best = yield from self._best_robustness(way, timeline, hopeful)
        if best <= 0:
            return []
        ample = _AMPLE * best + terrain.envelope.margin(0.0)
        plain = yield from find_stops(terrain, way, timeline, ample, hopeful, leaving=False)
        with_exits = yield from find_stops(terrain, way, timeline, ample, hopeful, leaving=True, known=plain)
        found = []
        for stops in [plain, with_exits] if len(with_exits) > len(plain) else [plain]:
            for share in _CLEARANCE_SHARES:
                prices = Prices(round(share * best, 3) or share * best, round(ample, 3) or ample, hopeful)
                pathfinder = self._pathfinders.setdefault(prices, Pathfinder(terrain, prices, self._roadmaps))
                depth = min(share, _DEEP_ENOUGH) * best
                roomy = {stop: [site for site in sites if site.value >= depth] for stop, sites in stops.items()}
                itinerary, stretch = yield from order_stops(pathfinder, way, timeline, roomy, self.stretches)
                if itinerary:
                    room = [min(it.site.value, it.leg.clearance) for it in itinerary.visits]
                    found.append(Candidate(itinerary, stretch, max(min([best, *room]), 0.02 * best), ample))
                    if stretch > _COMFORTABLE_STRETCH:
                        break
        return found

    def _best_robustness(self, way: Way, timeline: Timeline, hopeful: bool) -> Work[float]:
        terrain, mission = self.terrain, self.terrain.mission
        start = mission.middle[terrain.place, None]
        at_once = [it.formula for it in way.obligations if it.start == ORIGIN]
        at_start = min((terrain.values(it, start, 0.0)[0] for it in at_once), default=np.inf)
        if at_start <= -terrain.margins.drawn:
            return 0.0
        deepest = yield from find_stops(terrain, way, timeline, _DEEPEST * self.size, hopeful, leaving=False)
        depths = [max((site.value for site in sites), default=0.0) for sites in deepest.values()]
        # A start near a wall caps the robustness, but not the clearance worth having on the way.
        return min(min(depths, default=_WITHOUT_STOPS * self.size), max(2 * at_start, _PAST_A_TIGHT_START * self.size))
