"""Itineraries worth driving: for each way to meet the formula, with ample clearance or, if time is short, less."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.itinerary import Itinerary, find_stops, order_stops
from feasibn_ros.planning.legs import Formulas, Router
from feasibn_ros.planning.obligations import MAX_VISITS, ORIGIN, Disjunct, disjuncts_of
from feasibn_ros.planning.roadmap import Prices, Roadmap
from feasibn_ros.planning.temporal_network import TemporalNetwork
from feasibn_ros.planning.work import Work

_CLEARANCE_SHARES = (0.97, 0.8, 0.45, 0.15)  # of the best robustness that the stops allow
_DEEP_ENOUGH = 0.9  # of that, at which a waypoint serves as well as the deepest
_COMFORTABLE_STRETCH = 1.15
_DEEPEST = 0.25  # of the workspace's size: more robustness than this is not sought
_WITHOUT_STOPS = 0.1  # of that size: the robustness that is sought where there is nowhere to go
_PAST_A_TIGHT_START = 0.05  # of that size: the least that is still sought
_AMPLE = 1.25  # times the best robustness


@dataclass(frozen=True, eq=False)
class Candidate:
    itinerary: Itinerary
    stretch: float  # of its legs' least durations, that the windows allow
    target_robustness: float  # the robustness that its waypoints and paths leave room for
    ample: float  # more room than this gains nothing


class Search:
    """Tries each leg at each of `stretches` times its least duration, in turn."""

    def __init__(self, costmap: Costmap, stretches: Sequence[float]) -> None:
        self.costmap, self.stretches = costmap, stretches
        self.size = costmap.lattice.cell * max(costmap.lattice.shape)
        self._roadmaps: dict[Formulas, Roadmap] = {}
        self._routers: dict[Prices, Router] = {}

    def candidates(self, hopeful: bool = False) -> Work[list[Candidate]]:
        """If `hopeful`, they may lead through what was sensed."""
        found = []
        for disjunct in disjuncts_of(self.costmap.mission.formula):
            yield 0.02 * len(disjunct.gaps)
            network = TemporalNetwork.of(disjunct) if disjunct.variables <= 2 * MAX_VISITS else None
            if network:
                found += yield from self._of_way(disjunct, network, hopeful)
        return found

    def _of_way(self, disjunct: Disjunct, network: TemporalNetwork, hopeful: bool) -> Work[list[Candidate]]:
        costmap = self.costmap
        best = yield from self._best_robustness(disjunct, network, hopeful)
        if best <= 0:
            return []
        ample = _AMPLE * best + costmap.envelope.margin(0.0)
        plain = yield from find_stops(costmap, disjunct, network, ample, hopeful, leaving=False)
        with_exits = yield from find_stops(costmap, disjunct, network, ample, hopeful, leaving=True, known=plain)
        found, comfort = [], costmap.mission.tuning.clearance
        for stops in [plain, with_exits] if len(with_exits) > len(plain) else [plain]:
            for share in _CLEARANCE_SHARES:
                prices = Prices(round(share * best, 3) or share * best, round(ample, 3) or ample, comfort, hopeful)
                router = self._routers.setdefault(prices, Router(costmap, prices, self._roadmaps))
                depth = min(share, _DEEP_ENOUGH) * best
                roomy = {
                    stop: [waypoint for waypoint in waypoints if waypoint.value >= depth]
                    for stop, waypoints in stops.items()
                }
                itinerary, stretch = yield from order_stops(router, disjunct, network, roomy, self.stretches)
                if itinerary:
                    room = [min(it.waypoint.value, it.leg.clearance) for it in itinerary.visits]
                    found.append(Candidate(itinerary, stretch, max(min([best, *room]), 0.02 * best), ample))
                    if stretch > _COMFORTABLE_STRETCH:
                        break
        return found

    def _best_robustness(self, disjunct: Disjunct, network: TemporalNetwork, hopeful: bool) -> Work[float]:
        costmap, mission = self.costmap, self.costmap.mission
        start = mission.middle[costmap.place, None]
        at_once = [it.formula for it in disjunct.obligations if it.start == ORIGIN]
        at_start = min((costmap.values(it, start, 0.0)[0] for it in at_once), default=np.inf)
        if at_start <= -costmap.margins.drawn:
            return 0.0
        deepest = yield from find_stops(costmap, disjunct, network, _DEEPEST * self.size, hopeful, leaving=False)
        depths = [max((waypoint.value for waypoint in waypoints), default=0.0) for waypoints in deepest.values()]
        # A start near a wall caps the robustness, but not the clearance worth having on the way.
        return min(min(depths, default=_WITHOUT_STOPS * self.size), max(2 * at_start, _PAST_A_TIGHT_START * self.size))
