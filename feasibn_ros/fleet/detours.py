"""Ways round other robots, in space and in time: past them, behind them, or into a bay and out again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.fleet.claims import Claims
from feasibn_ros.fleet.floor_graph import Errand, FloorGraph
from feasibn_ros.fleet.intent import SLOTS
from feasibn_ros.geometry.tree import PointTree
from feasibn_ros.perception.scan import in_plane
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.legs import Roadmaps, Router
from feasibn_ros.planning.roadmap import Prices
from feasibn_ros.planning.speeds import cruising
from feasibn_ros.stl.formula import Formula

_DISTURBING = 5.0  # the price of a second's drive through where a robot stands that would have to make room
_SHUT = 200.0  # and through what the laser shows
_HAIRPIN = -0.2  # the cosine of a bend that is made by stopping and turning
_HOP = 0.5  # of the robot's radius: a first move that is no longer is not worth making


class Way(NamedTuple):
    """As the search found it."""

    places: np.ndarray
    times: np.ndarray
    arrives: bool  # whether that is before the search's horizon; if not, the rest is as if nobody were about


@dataclass(eq=False)
class Detour:
    path: ReferencePath | None  # to the first place at which it waits or turns round; None if it is there
    rest: Way  # from there on, on the clock that read 0 when it was found
    found_at: float
    gained_at: float  # when the robot last got on along the path
    headway: float = 0.0  # m, by then


class Floor:
    """The site as it is drawn, under one set of rules."""

    def __init__(self, costmap: Costmap, keep: tuple[Formula, ...], graph: FloorGraph, robustness: float) -> None:
        self.costmap, self.keep, self.graph, self.robustness = costmap, keep, graph, robustness
        comfort = costmap.mission.tuning.clearance
        self._router = Router(Roadmaps(costmap), Prices(robustness, robustness, comfort, hopeful=False))
        speed, acceleration = cruising(costmap)
        self.run_up = speed / acceleration / 2
        self._points = in_plane(graph.points)

    def prices(self, standing: Sequence[tuple[complex, float]], obstacles: np.ndarray) -> np.ndarray:
        """Of each node, among robots that stand in discs, and (2, n) sensed points."""
        prices, costmap = self.graph.prices.copy(), self.costmap
        for place, radius in standing:
            prices[np.abs(self.graph.points - place) < radius] += _DISTURBING
        if obstacles.size:
            reach = costmap.mission.robot.radius + costmap.margins.sensed
            prices[PointTree(obstacles).distances(self._points, reach) < reach] += _SHUT
        return prices

    def is_narrow(self, places: np.ndarray) -> np.ndarray:
        """Whether a second robot could not pass beside each."""
        room = self.costmap.clearance(self.keep, in_plane(places), sensing=False).drawn
        return room < 2 * self.costmap.mission.robot.radius

    def search(
        self, x: np.ndarray, goal: complex | None, claims: Claims, prices: np.ndarray, slot: float
    ) -> Way | None:
        """From the (states, 1) state `x`. With no goal, to the nearest place that is never claimed."""
        graph, model, place = self.graph, self.costmap.mission.model, complex(x[0, 0], x[1, 0])
        to_go, following = graph.to_go(graph.nearest(goal)) if goal is not None else (0 * prices, None)
        speed = model.ground_speed(x, 0 * self.costmap.mission.robot.input_scale)
        is_moving = speed > cruising(self.costmap)[0] / 3
        start = graph.nearest(place), model.yaw(x).item(), is_moving
        errand = Errand(*start, to_go, prices, slot, self.costmap.envelope.turn_rate, self.run_up)
        found, times = kernels.search_in_time(graph, claims, errand)
        if not len(found):
            return None
        nodes, arrives = found.tolist(), to_go[found[-1]] == 0
        if not arrives:  # It waits out the horizon, and is then taken to be free to go.
            nodes.append(nodes[-1])
            times = np.append(times, max(times[-1], SLOTS * slot))
            while following is not None and following[nodes[-1]] >= 0:
                nodes.append(following[nodes[-1]])
            times = np.append(times, times[-1] + to_go[nodes[len(times) - 1]] - to_go[nodes[len(times) :]])
        places = graph.points[nodes]
        if goal is not None and to_go[nodes[-1]] == 0:
            places[np.logical_and.accumulate(places[::-1] == places[-1])[::-1]] = goal
        return Way(places, times, bool(arrives))

    def detour(self, way: Way, place: complex, time: float) -> Detour:
        """For a robot at `place`."""
        moves = np.diff(way.places)
        bends = (moves[1:] * moves[:-1].conj()).real < _HAIRPIN * np.abs(moves[1:] * moves[:-1])
        halts = np.flatnonzero((moves == 0) | np.append(False, bends)[: len(moves)])
        halt = int(halts[0]) if len(halts) else len(moves)
        rest, corners = (
            Way(way.places[halt:], way.times[halt:], way.arrives),
            np.append(place, way.places[1 : halt + 1]),
        )
        if not halt:  # Its node is known to be out of everyone's way, and the robot may stand well off that.
            corners = np.append(place, way.places[0])
        if np.abs(np.diff(corners)).sum() < _HOP * self.costmap.mission.robot.radius:
            return Detour(None, rest, time, time)
        leg = self._router.leg_through(in_plane(corners), self.keep)
        return Detour(ReferencePath(leg, self.robustness, self.costmap.margins), rest, time, time)
