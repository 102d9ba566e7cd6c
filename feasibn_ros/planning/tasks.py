"""From obligations with their times to the tasks of the paper's fragment, with the constraints on each gamma."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.envelope import SIGMAS
from feasibn_ros.planning.obligations import Obligation
from feasibn_ros.planning.timed_plan import HOLD, Scales, Task, fade_curves
from feasibn_ros.planning.trajectory import Trajectory
from feasibn_ros.safety.keep_out import position_limits
from feasibn_ros.stl.formula import And, Compare, Constant, Formula, InRegion, Literal, conjuncts, disjuncts

# A task's depth is how far inside its set the route gets. These are shares of it.
_STATE_MARGIN = 0.1  # for a bound on a speed or a heading, besides the noise
_MOST_MARGIN = 0.6  # that the disturbance may claim; the stop check keeps the rest
_LEAST_GOAL_MARGIN = 0.25
_PAPERS_LEAST_MARGIN = 0.02
_MOST_GOAL_MARGIN = 0.75
_ROUTE_INSIDE = 0.8  # by which the route stays within a set that shrinks

# These are shares of the mission's length scale.
_LEAST_MARGIN = 0.02
_LEAST_DEPTH = 1e-3
_GOAL_DEPTHS = (0.1, 10.0)

_SETTLING = 10  # time constants of the first multiplier, over which a start within a margin gets out of it
_CARRIED_SPAN = 0.4  # of the way to a goal, by which InitNet may widen a carried set
_GOOD_BRANCH = 0.3  # of the worst moment's value, by which a branch may fall short and still be kept to


class TaskMaker:
    def __init__(self, mission: Mission, trajectory: Trajectory, scales: Scales) -> None:
        self.mission, self.trajectory, self.scales = mission, trajectory, scales
        self.place = list(mission.model.place)

    def tasks(self, obligations: tuple[Obligation, ...], variables: np.ndarray) -> tuple[Task, ...]:
        tasks: list[Task] = []
        for obligation in obligations:
            start, end = obligation.start.at(variables), obligation.end.at(variables)
            if obligation.window:
                group = 1 + max((task.group for task in tasks), default=HOLD)
                witness = [literal for literal, *_ in self._witness(obligation.formula, start, start)]
                tasks += [self._reach(literal, obligation.window, start, group) for literal in witness]
                continue
            fixed = obligation.start.variable == obligation.end.variable == 0
            for literal, first, last in self._witness(obligation.formula, start, end):
                stated = fixed and literal in conjuncts(obligation.formula)
                tasks.append(self._hold(literal, first, last, stated, guards=start == 0))
        for limit in position_limits(self.mission.robot):
            tasks.append(self._hold(limit, 0.0, self.mission.horizon, stated=True, guards=True))
        tasks = list(dict.fromkeys(tasks))
        return tuple(replace(task, floor=max(task.floor, self._conflict_floor(task, tasks))) for task in tasks)

    def _times(self, start: float, end: float) -> np.ndarray:
        return np.linspace(start, end, 1 + int(np.ceil((end - start) / self.mission.dt - 1e-6)))

    def _along(self, formula: Formula, times: np.ndarray) -> np.ndarray:
        return self.mission.predicates.value(formula, self.trajectory.states(times)[0], times)

    def _witness(self, formula: Formula, start: float, end: float) -> Iterator[tuple[Literal, float, float]]:
        """The literals by which the route meets a formula, each with the interval over which it does."""
        if isinstance(formula, (InRegion, Compare)):
            yield formula, start, end
        elif isinstance(formula, And):
            for part in formula.parts:
                yield from self._witness(part, start, end)
        elif not isinstance(formula, Constant):
            times, parts = self._times(start, end), disjuncts(formula)
            values = np.array([self._along(part, times) for part in parts]).clip(-1e9, 1e9)
            for branch, first, last in _relay(values):
                yield from self._witness(parts[branch], float(times[first]), float(times[last]))

    def _margin(self, literal: Literal, depth: float) -> float:
        """m, by which a barrier keeps its predicate above 0."""
        mission = self.mission
        if isinstance(literal, Compare) and not mission.predicates.is_spatial(literal):
            needed = SIGMAS * mission.robot.noise[mission.model.states.index(literal.state)] + _STATE_MARGIN * depth
        else:
            # A path's corner can turn the region round between two ticks.
            speed = mission.regions[literal.name].top_speed if isinstance(literal, InRegion) else 0.0
            needed = max(self.scales.margin, _LEAST_MARGIN * self.scales.length) + speed * mission.dt
        return float(min(needed, _MOST_MARGIN * depth))

    def _reach(self, literal: Literal, window: tuple[float, float], visit: float, group: int) -> Task:
        """A task of category II, which the route meets at `visit`."""
        delay, dt = self.mission.robot.disturbance.lateness, self.mission.dt
        due = visit if self.mission.training.warm else window[1]
        tick = delay + dt * np.floor((due - delay) / dt + 1e-6)  # deletion is decided at ticks
        due = tick if tick >= window[0] - 1e-9 else min(tick + dt, window[1])
        depth = float(self._along(literal, np.array([visit]))[0])
        task = self._approach(literal, max(due, dt), depth, "linear")
        return replace(task, start=window[0], end=window[1], group=group)

    def _hold(self, literal: Literal, start: float, end: float, stated: bool, guards: bool) -> Task:
        """`stated` says that the user's formula names these very times, and `guards` that it ranks as safety."""
        values = self._along(literal, self._times(start, end))
        keeps_out = isinstance(literal, InRegion) and not literal.inside
        if start > 0:
            task = self._approach(literal, start, float(values.min()), "exponential")
            task = replace(task, start=start, end=end, safety=guards or keeps_out, wall_clock=stated and keeps_out)
            return replace(task, margins=(task.margins[0],) * 2) if task.safety else task
        # How near the start happens to be does not limit the margin that can be kept later on.
        first_peak = np.argmax(np.diff(values, append=-np.inf) <= 0)
        depth = max(values[first_peak:].min(), _LEAST_DEPTH * self.scales.length)
        margin = 0.0 if self.mission.training.paper else self._margin(literal, depth)
        return Task(
            literal=literal,
            start=0.0,
            end=end,
            due=min(_SETTLING / self.scales.multipliers[0], self.mission.horizon),
            group=HOLD,
            fade="quadratic",
            margins=(margin, margin),
            floor=0.0,
            span=0.0,
            safety=True,
            wall_clock=stated,
            carried=False,
        )

    def _approach(self, literal: Literal, due: float, depth: float, papers_fade: str) -> Task:
        """A task whose set shrinks onto the literal's by `due`."""
        mission, options = self.mission, self.mission.training
        depth = float(np.clip(depth, *np.multiply(_GOAL_DEPTHS, self.scales.length)))
        least_share = _PAPERS_LEAST_MARGIN if options.paper else _LEAST_GOAL_MARGIN
        least = max(self._margin(literal, depth), least_share * depth)
        carried = options.warm and mission.predicates.is_spatial(literal) and getattr(literal, "inside", True)
        # A set that travels with the robot can settle gently onto it. One that stands still must keep closing in.
        fade = papers_fade if options.paper else "quadratic" if carried else "linear"
        times = self._times(0.0, due)
        values, floor = self._along(literal, times), 0.0
        span = depth + float(np.ptp(values))
        if carried:
            travel = np.linalg.norm(np.diff(self.trajectory.sample(times)[0][0]), axis=0).sum()
            start_size = np.linalg.norm(np.ptp(mission.start[:, self.place], axis=0))
            span = depth + _CARRIED_SPAN * travel + start_size
        elif options.warm:
            lacking = _ROUTE_INSIDE * depth - values[:-1]
            left = fade_curves(fade, times[:-1] / due, 0)[0]
            floor = float((lacking / left).max())
        return Task(
            literal=literal,
            start=due,
            end=due,
            due=due,
            group=HOLD,
            fade=fade,
            margins=(least, _MOST_GOAL_MARGIN * depth),
            floor=max(floor, 0.0),
            span=float(span),
            safety=False,
            wall_clock=False,
            carried=carried,
        )

    def _conflict_floor(self, task: Task, tasks: list[Task]) -> float:
        """The paper's non-conflict condition: when an earlier task is due, the two sets still overlap."""
        floor = 0.0
        for other in tasks:
            if task.from_the_outset or other.from_the_outset or other.due > task.due - self.mission.dt / 2:
                continue
            mine, theirs = self._circle(task, other.due), self._circle(other, other.due)
            if mine and theirs and max(mine[0], theirs[0]) > 0:
                (side, center, radius), (other_side, other_center, other_radius) = mine, theirs
                apart = side * other_side * np.linalg.norm(center - other_center)
                gap = apart - side * radius - other_side * other_radius
                left = fade_curves(task.fade, np.array(other.due / task.due), 0)[0]
                floor = max(floor, float((gap + task.margins[1] + other.margins[1]) / left))
        return floor

    def _circle(self, task: Task, time: float) -> tuple[float, np.ndarray, float] | None:
        """The side (1 to reach, -1 to avoid), centre and radius of a convex region's set at `time`."""
        if not isinstance(task.literal, InRegion):
            return None
        region, inside = self.mission.regions[task.literal.name], task.literal.inside
        if not region.shape.convex or (self.mission.training.warm and not task.carried):
            return None  # The check along the route stands for these.
        center, radius = region.shape.circle(inside)
        if region.path is not None:
            center = center + region.offset(np.array(task.due if task.carried else time))
        if task.carried:
            center = center - np.diff(self.trajectory.sample(np.array([time, task.due]))[0][0])[:, 0]
        return 1.0 if inside else -1.0, center, radius + self.mission.predicates.clearance(task.literal)


def _relay(values: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Few branches that hold in turn, as (branch, first, last), each handing over where both hold best."""
    worst = values.max(axis=0).min()
    good = values >= worst - _GOOD_BRANCH * abs(worst) - 1e-9
    first = reached = 0
    previous = None
    while reached < values.shape[1]:
        lasting = np.cumprod(good[:, reached:], axis=1).sum(axis=1)
        branch = int(np.lexsort((values[:, reached], lasting))[-1])
        if previous is not None:
            both = np.minimum.accumulate(values[branch, first : reached + 1][::-1])[::-1]
            handover = first + int(np.minimum(both, values[previous, first : reached + 1]).argmax())
            yield previous, first, handover
            first = handover
        previous, reached = branch, reached + int(lasting[branch])
    assert previous is not None
    yield previous, first, values.shape[1] - 1
