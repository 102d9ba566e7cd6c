"""Which of a plan's visits have been made, when the next may begin, and how much time is spare."""

import math
from itertools import takewhile

import numpy as np

from feasibn_ros.control.nominal import TimetableEntry
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.planning.itinerary import Visit
from feasibn_ros.planning.obligations import ORIGIN, Time
from feasibn_ros.planning.plan import Plan
from feasibn_ros.planning.scheduler import Hint
from feasibn_ros.safety.margins import Margins
from feasibn_ros.stl.formula import Formula

_PATHS_AHEAD = 5  # that are held against what is sensed
_DEEP = 0.92  # of a waypoint's depth, at which the robot has arrived
_DEEP_ABREAST = 0.5  # of it that will do at the end of the path, where going deeper means turning round
_PATHS_IN_HAND = 2
_ON_THE_SPOT = 0.04  # of a waypoint's depth, within which the robot comes to rest
_LEAST_TOLERANCE = 0.015  # m, besides the noise
_STRAYED = 4.0  # tolerances from its waypoint, at which a resting robot goes back
_IN_PASSING = 0.05  # m past the margin, at which a visit with no stay is made on the move
_GATE_STANDOFF = 0.3  # m short of a region that has yet to open


class Visits:
    """It sets off as soon as the windows allow, and notes each arrival. Times are the mission's."""

    def __init__(self, plan: Plan, began: float, margins: Margins) -> None:
        self.plan, self.began = plan, began
        self.margin = margins.drawn  # how deep the robot must be in a region to be sure of it
        self.mission = plan.mission
        self.paths: list[ReferencePath] = []
        self.arrivals: list[float] = []
        network = plan.network([])
        assert network
        self.network = network
        self.current = -1  # the visit whose path the robot is on; it stays there until the next may begin
        self.is_held = False  # at its stop, by a wait that has not ended
        self.rest: Formula | None = None  # the conjunct that nobody asked for, which may be given up
        self.settled = True  # whether it is at the end of that path
        self.diverted_until: float | None = None  # when a detour round other robots will reach the path's end
        self._entered = math.inf  # when it got deep into the waypoint ahead
        self._entries: list[float] = []  # how far along each path its visit is certainly made
        self._margins = margins
        self._routed = len(list(takewhile(lambda it: it.leg.is_routed, plan.visits)))
        if began > 0:
            self._pass_what_was_met_at_the_start()
        self._extend_paths()

    @property
    def path(self) -> ReferencePath | None:
        return self.paths[self.current] if self.current >= 0 else None

    @property
    def visit(self) -> Visit | None:
        """The next to be made."""
        visits = self.plan.visits
        return visits[len(self.arrivals)] if len(self.arrivals) < len(visits) else None

    @property
    def is_resting(self) -> bool:
        """Whether it stands at a stop that only fills spare time."""
        made = self.plan.visits[: len(self.arrivals)]
        is_at_a_stop = bool(made) and self.current < len(made) and not self.is_held
        return is_at_a_stop and self.rest is not None and made[-1].conjunct == self.rest

    def is_running_out(self, now: float) -> bool:
        """Whether the plan is soon to be made again, for more paths or for more of a G F."""
        lacks_paths = len(self.arrivals) + _PATHS_IN_HAND > self._routed < len(self.plan.visits)
        return lacks_paths or now - self.began > self.plan.valid_for / 2

    def hint(self, now: float) -> Hint:
        """The stops to come, for a plan that begins `now`."""
        asked = (it.obligation for it in self.plan.visits[len(self.arrivals) :])
        return [(it.formula, self.earliest(it.start) - now) for it in asked]

    def earliest(self, time: Time) -> float:
        return self.began + self.network.earliest(time)

    def is_over(self, now: float) -> bool:
        return not self.visit and all(now > self.earliest(it.obligation.end) for it in self.plan.visits)

    def has_stayed(self, now: float) -> bool:
        """Whether it has made a visit, and stayed as long as that asks."""
        made = self.plan.visits[: len(self.arrivals)]
        return bool(made) and now > self.earliest(made[-1].obligation.end) + self.mission.dt

    def stay(self, now: float) -> float:
        """The seconds that are left of the stay at this stop; or, on the way to one, that it asks for on arrival."""
        if self.current < 0:
            made = self.plan.visits[: len(self.arrivals)]
            return max([0.0, *(self.earliest(it.obligation.end) - now for it in made)])
        asked = self.plan.visits[self.current].obligation
        if self.current < len(self.arrivals):
            return max(self.earliest(asked.end) - now, 0.0)
        return self.earliest(asked.end) - self.earliest(asked.start)

    def driving_left(self) -> float:
        """Seconds of it, in all the legs to come."""
        index, path = len(self.arrivals), self.path
        driven = path.seconds_to(path.progress, 0.0) if path and self.current == index else 0.0
        return sum(self.plan.durations[index:]) - float(driven)

    def update(self, x: np.ndarray, ahead: np.ndarray, now: float) -> None:
        """`x` is the state now, and `ahead` the one on which the next input acts."""
        while visit := self.visit:
            may_leave = not self.is_held and now >= self._departure(len(self.arrivals))
            if self.current < len(self.arrivals) < len(self.paths) and may_leave:
                self.current, self.settled, self._entered = len(self.arrivals), False, math.inf
            if self.current < len(self.arrivals) or not self._arrives(visit, x, now):
                break
        if path := self.path:
            place = complex(ahead[0, 0], ahead[1, 0])
            path.locate(place, anywhere=self.diverted_until is not None)
            path.end = self._gate(path, now)
            leeway = self._tolerance(self.plan.visits[self.current]) * (_STRAYED if self.settled else 1.0)
            self.settled = abs(path.points[-1] - place) < leeway and path.length - path.progress < _STRAYED * leeway

    def wait(self) -> str:
        """What the robot waits for, if it is not on its way anywhere."""
        made, visit = self.plan.visits[: len(self.arrivals)], self.visit
        if visit and self.current == len(made):
            opens = self.earliest(visit.obligation.start)
            is_early = self.settled or self._entered < opens
            return f"waiting in '{visit.obligation.formula}' until {opens:.1f} s" if is_early else ""
        if visit and len(made) == len(self.paths):
            return f"waiting for a route to '{visit.obligation.formula}'"
        if made:
            leaves = self._departure(len(made)) if visit else self.earliest(made[-1].obligation.end)
            return f"staying in '{made[-1].obligation.formula}' until {leaves:.1f} s"
        return f"waiting until {self._departure(0):.1f} s to set off" if visit else "staying where it is"

    def kept(self, now: float) -> list[Formula]:
        """What the plan counts on holding along this path, or where the robot waits to set off."""
        if self.current < 0 and not self.arrivals:
            begun = [it for it in self.plan.itinerary.disjunct.obligations if it.start == ORIGIN and not it.excused]
            stays = (it for it in begun if self.mission.predicates.attracts(it.formula))
            return [it.formula for it in stays if now < self.earliest(it.end)]
        if not self.visit or self.current < len(self.arrivals):
            return []
        begun = [it for it in self.visit.kept if self.earliest(it.start) <= now]
        lasting = [it for it in begun if it.end.variable or now < self.earliest(it.end)]
        return [it.formula for it in lasting if it.formula not in self.visit.leg.trespasses]

    def slack(self, x: np.ndarray, now: float, haste: float = 1.0, alone: bool = False) -> float:
        """If the legs take `haste` times what they should; and if `alone`, with no other robot to give way to."""
        if not (visit := self.visit):
            return math.inf
        if haste > self.plan.haste:  # The network counts on quicker legs than that, so each later stop is looked at.
            return min(it.slack for it in self.timetable(x, now, haste))
        return self.began + self.network.latest(visit.obligation.start) - self._arrival(x, now, haste, alone)

    def timetable(self, x: np.ndarray, now: float, stretch: float) -> list[TimetableEntry]:
        """Without regard to the deadlines, so a stop that will be late has a slack below 0."""
        first, entries = len(self.arrivals), list[TimetableEntry]()
        delay = 0.0  # behind the network's earliest times
        for index, visit in enumerate(self.plan.visits[first:], first):
            asked = visit.obligation
            arrives = max(self.earliest(visit.after) + delay, now) + stretch * self.plan.durations[index]
            arrives = self._arrival(x, now, stretch) if index == first else arrives
            begins = max(arrives, self.earliest(asked.start))
            delay = begins - self.earliest(asked.start)
            leaves = max(self.earliest(asked.end) + delay * (asked.end.variable == asked.start.variable != 0), begins)
            slack = self.began + self.network.latest(asked.start) - arrives
            point = visit.waypoint.point
            entries.append(TimetableEntry(asked.formula, point, arrives, begins, leaves, slack, visit.conjunct))
        return entries

    def _extend_paths(self) -> None:
        for visit in self.plan.visits[len(self.paths) : min(len(self.arrivals) + _PATHS_AHEAD, self._routed)]:
            self.paths.append(ReferencePath(visit.leg, self.plan.target_robustness, self._margins))
            self._entries.append(self._entry(visit, self.paths[-1]))
            if visit.obligation.start == visit.obligation.end:
                self.paths[-1].near_enough = max(visit.waypoint.value - self.margin - _IN_PASSING, 0.0)

    def _departure(self, index: int) -> float:
        """As soon as may be; but to wait in a trigger would use up the time for its response."""
        visit = self.plan.visits[index]
        just_in_time = self.earliest(visit.obligation.start) - self.plan.durations[index]
        return max(self.earliest(visit.after), just_in_time if visit.obligation.is_a_trigger else -math.inf)

    def _pass_what_was_met_at_the_start(self) -> None:
        """The robot has driven on while the plan was made, and is not to turn back for these."""
        start = self.mission.middle[:, None]
        while (visit := self.visit) and (asked := visit.obligation).start == asked.end and not asked.window:
            is_met = self.mission.predicates.value(asked.formula, start, 0.0)[0] > self.margin
            if not (is_met and (network := self.plan.network([*self.arrivals, 0.0], least_haste=self.plan.haste))):
                return
            self.arrivals, self.network = [*self.arrivals, 0.0], network

    def _arrival(self, x: np.ndarray, now: float, haste: float, alone: bool = False) -> float:
        """When the next visit's region will be entered."""
        index = len(self.arrivals)
        leaves = max(now, self._departure(index))
        if index >= len(self.paths):
            return leaves + haste * self.plan.durations[index]
        path = self.paths[index]
        driving = float(path.seconds_to(self._entries[index], path.progress))
        seconds = haste * (driving + self._turning(path, x) * (driving > 0))
        if self.current < index:
            return leaves + seconds
        arrival = now + seconds
        if self.diverted_until is not None and not alone:
            arrival = max(arrival, self.diverted_until - float(path.seconds_to(path.length, self._entries[index])))
        return min(arrival, self._entered)

    def _turning(self, path: ReferencePath, x: np.ndarray) -> float:
        manoeuvring = path.manoeuvres and path.progress >= path.along[path.manoeuvres[0].first]
        return 0.0 if manoeuvring else float(self.mission.robot.turn_time(x[:, 0], path.direction))

    def _arrives(self, visit: Visit, x: np.ndarray, now: float) -> bool:
        start = visit.obligation.start
        depth = self.mission.predicates.value(visit.obligation.formula, x, now - self.began)[0]
        latest = self.began + self.network.latest(start)
        is_abreast = self.path is not None and self.path.progress >= self.path.length
        share = _DEEP_ABREAST if is_abreast else _DEEP
        there = depth > max(share * visit.waypoint.value, self.margin + _LEAST_TOLERANCE)
        if depth > 0 and (there or self.settled or now + self.mission.dt > latest):
            self._entered = min(self._entered, now)
        elif depth <= 0:
            self._entered = math.inf
        arrival = max(self._entered, self.earliest(start))
        if now < arrival:
            return False
        self.arrivals.append(min(arrival, latest) - self.began)
        self.network = self.plan.network(self.arrivals) or self.network
        self._extend_paths()
        return True

    def _gate(self, path: ReferencePath, now: float) -> float:
        """How far along the path the robot may go."""
        shut = [share for time, share in self.plan.visits[self.current].gates if now < self.earliest(time)]
        if not shut:
            return path.length
        edge = np.interp(min(shut) * path.leg.duration, path.leg.times, path.along)
        return max(float(edge) - max(_GATE_STANDOFF, self.plan.target_robustness + self.margin), 0.0)

    def _tolerance(self, visit: Visit) -> float:
        return max(
            _ON_THE_SPOT * visit.waypoint.value, _LEAST_TOLERANCE + self.mission.robot.disturbance.position_noise
        )

    def _entry(self, visit: Visit, path: ReferencePath) -> float:
        """How far along its path a visit is certainly made."""
        x = np.repeat(self.mission.middle[:, None], len(path.along), axis=1)
        x[:2] = path.leg.points
        outside = self.mission.predicates.value(visit.obligation.formula, x, 0.0) <= self.margin
        return float(path.along[outside].max(initial=0.0))
