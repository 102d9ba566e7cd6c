"""From the obligations of each job to the scheduler's terms: stops at places, and guards."""

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.obligations import ORIGIN, Disjunct, Expansion, Obligation
from feasibn_ros.planning.schedule import Option
from feasibn_ros.planning.temporal_network import TemporalNetwork, edge
from feasibn_ros.planning.waypoints import Waypoint, find_waypoints
from feasibn_ros.planning.work import Work
from feasibn_ros.safety.keep_out import limits_speed
from feasibn_ros.stl.formula import Formula, conjuncts, literals

_MEETINGS = 7  # times tried for meeting a region that moves
_INSTANT = 1e-9  # s
_MS_AN_OPTION = 0.1


class TourProblem:
    """What a scheduler is given: for each job its options, whose stops are at some of the `places`."""

    def __init__(self, costmap: Costmap, variables: int) -> None:
        self.costmap, self.variables, self.predicates = costmap, variables, costmap.mission.predicates
        self.here = costmap.mission.middle[costmap.place]
        self.places = [Waypoint(self.here, math.inf)]
        self.jobs: list[list[Option]] = []
        self.conjuncts: list[Formula] = []  # of the mission, that each job stands for
        self.permanent: list[Obligation] = []  # in force throughout, whatever is chosen
        self._found: dict[object, list[int]] = {}

    @classmethod
    def of(
        cls, costmap: Costmap, expansion: Expansion, ample: float, hopeful: bool, plain: "TourProblem | None" = None
    ) -> Work["TourProblem"]:
        """Given the `plain` problem, getting out of a region that it enters or starts in becomes a stop too."""
        problem, horizon = cls(costmap, expansion.variables), costmap.mission.horizon
        certain = [it.disjuncts[0] for it in expansion.jobs if len(it.disjuncts) == 1]
        spans = [span for disjunct in certain for span in problem._spans(disjunct)]
        problem.permanent = [
            it for it, start, end in spans if start <= 0 and end >= horizon - _INSTANT and not it.excused
        ]
        for job in expansion.jobs:
            options = []
            for disjunct in job.disjuncts:
                yield _MS_AN_OPTION * len(disjunct.obligations)
                options.append((yield from problem._option(disjunct, spans, ample, hopeful, plain)))
            problem.jobs.append([it for it in options if it])
            problem.conjuncts.append(job.conjunct)
        return problem

    @property
    def kept(self) -> tuple[Formula, ...]:
        return _canonical(it.formula for it in self.permanent)

    @property
    def stop_count(self) -> int:
        return sum(max((len(it.stops) for it in job), default=0) for job in self.jobs)

    def depth(self, option: Option) -> float:
        """The most robustness that its stops allow."""
        return min((max(self.places[it].value for it in stop.places) for stop in option.stops), default=math.inf)

    def _spans(self, disjunct: Disjunct) -> list[tuple[Obligation, float, float]]:
        """The obligations that are certainly in force at some time, and from when to when."""
        network = TemporalNetwork.of([*map(edge, disjunct.gaps)], self.variables)
        spans = [(it, network.latest(it.start), network.earliest(it.end)) for it in disjunct.obligations if network]
        return [it for it in spans if it[1] <= it[2] + _INSTANT]

    def _option(
        self,
        disjunct: Disjunct,
        spans: Sequence[tuple[Obligation, float, float]],
        ample: float,
        hopeful: bool,
        plain: "TourProblem | None",
    ) -> Work[Option | None]:
        costmap, edges = self.costmap, [*map(edge, disjunct.gaps)]
        network = TemporalNetwork.of(edges, self.variables)
        at_once = [it for it in disjunct.obligations if it.start == ORIGIN and not it.excused]
        if not network or any(self.at_the_start(it.formula) <= -costmap.margins.drawn for it in at_once):
            return None
        places = {}
        for it in (it for it in disjunct.obligations if it.start != ORIGIN and not it.excused):
            near = self.here if self.predicates.attracts(it.formula) else None
            near = plain._inside(it.formula, ample) if plain and near is None else near
            if near is None:
                continue
            opens, closes = network.earliest(it.start), network.latest(it.start)
            since = TemporalNetwork.of(edges, self.variables, it.start.variable) or network
            together = [
                other.formula
                for other in disjunct.obligations
                if since.latest(other.start) - _INSTANT <= it.start.offset <= since.earliest(other.end) + _INSTANT
            ]
            together += [
                other.formula for other, start, end in spans if start <= opens and closes <= end and not other.excused
            ]
            places[it] = yield from self._places(
                it.formula, _canonical(together), (opens, closes), ample, hopeful, near
            )
            if not places[it]:
                return None
        lasting = [it for it in disjunct.obligations if it.start != it.end and it not in self.permanent]
        stays = [it for it in lasting if it in at_once and self.predicates.attracts(it.formula)]
        guarded = [it for it in lasting if it not in places or self._outlasts_its_stop(it.formula)]
        return Option.of(disjunct, self.variables, places, guarded, stays)

    def _outlasts_its_stop(self, formula: Formula) -> bool:
        """The legs that follow must still keep out of what was left, or keep to a limit on speed."""
        return not self.predicates.attracts(formula) or limits_speed(self.predicates, formula)

    def at_the_start(self, formula: Formula) -> float:
        return float(self.costmap.values(formula, self.here[:, None], 0.0)[0])

    def _inside(self, formula: Formula, ample: float) -> np.ndarray | None:
        """A place from which the robot would have to move for the formula to hold."""
        if not any(map(self.predicates.is_spatial, literals(formula))):
            return None
        if self.predicates.value(formula, self.costmap.mission.middle[:, None], 0.0)[0] < ample:
            return self.here
        points = np.column_stack([it.point for it in self.places])
        return next(iter(points.T[self.costmap.values(formula, points) <= 0]), None)

    def _places(
        self,
        formula: Formula,
        together: tuple[Formula, ...],
        window: tuple[float, float],
        ample: float,
        hopeful: bool,
        near: np.ndarray,
    ) -> Work[list[int]]:
        def at(time: float | None, near: np.ndarray) -> Work[list[int]]:
            if (key := (together, time, near.tobytes())) not in self._found:
                waypoints = yield from find_waypoints(self.costmap, together, ample, time, hopeful, near)
                self._found[key] = [len(self.places) + it for it in range(len(waypoints))]
                self.places += waypoints
            return self._found[key]

        places = [] if self.predicates.moves(formula) else (yield from at(None, near))
        if not (moving := [it for it in together if self.predicates.moves(it)]):
            return places
        dt = self.costmap.mission.dt
        ticks = np.linspace(*window, _MEETINGS) / dt
        times = sorted({*(np.rint(ticks[1:-1]) * dt).clip(window[0]), window[1]})
        passes_over = (
            self.costmap.values(it, self.places[place].point[:, None], time)[0] < self.places[place].value
            for it, place, time in product(moving, places, times)
        )
        if places and not any(passes_over):
            return places
        places = []  # The time of the visit has to be chosen with its place.
        for time in times:
            places += yield from at(time, self.here)
        return places


def _canonical(formulas: Iterable[Formula]) -> tuple[Formula, ...]:
    """So that what is remembered of a conjunction is found again, however it is written."""
    return tuple(sorted({part for it in formulas for part in conjuncts(it)}, key=str))
