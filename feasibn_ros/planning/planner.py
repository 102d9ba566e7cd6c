"""Routes that are optimised to the tick, with the tasks that go with them: for training, and for tight missions."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from feasibn_ros.errors import ImpossibleMission, InputError
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.motion import dense_times, motion_robustness
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning import refusals
from feasibn_ros.planning.aims import aims, best_sketch
from feasibn_ros.planning.candidates import Candidate, Search
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.itinerary import Itinerary
from feasibn_ros.planning.scales import measure_scales
from feasibn_ros.planning.speeds import USAGE, cruising
from feasibn_ros.planning.tasks import TaskMaker
from feasibn_ros.planning.timed_plan import HOLD, ROUTE_PADDING, Route, Task, TimedPlan
from feasibn_ros.planning.timetable import Timetable, first_wait, make_timetable
from feasibn_ros.planning.trajectory import Refinement, Trajectory
from feasibn_ros.planning.work import Work, finish
from feasibn_ros.safety.margins import Margins
from feasibn_ros.stl.formula import conjuncts, literals

MAX_PLANNED_TICKS = 20_000
_MAX_REFINEMENTS = 6
_STRETCHES = (1.8, 1.3, 1.0, 0.8, 0.6, 0.4, 0.2)  # of the legs' least durations; below 1, stops are not rested at
_TRAINING_STRETCH = 2.0  # A policy keeps to its timetable, so each leg gets time to catch up in.
FULL_USAGE = 0.99
_SHORT_CUTS = 0.8  # of a leg's time at speed, that cutting every corner at the full limits may take
_MS_A_TIMETABLE = 15.0
_COMING = 2.0  # s ahead within which a tracker is told the route's top speed
_HURRY = 1.3  # times real time
_HURRY_IDLING = 3.3  # the same, where the route hardly moves
_IDLING = 0.1  # of its top speed
_HURRY_USAGE = 0.97  # of the speed limit
_HURRY_TICKS = 5  # round a tight spot, in which there is no more hurry than at it
_TICKS_BEFORE_A_STAY = 3


@dataclass(frozen=True, eq=False)
class OptimisedPlan:
    plan: TimedPlan
    robustness: float  # of the route itself, from the middle of the start set and without disturbance
    excess: float  # the share by which the route passes a limit
    parts: dict[str, float]  # the route's robustness for each conjunct

    @property
    def meets_mission(self) -> bool:
        return self.robustness > 0 and self.excess < 0.1


def propose(mission: Mission) -> list[OptimisedPlan]:
    """Plans to train on, best first. Raises ImpossibleMission, with the reason, if there is none to try."""
    if mission.is_open_ended:
        raise InputError(
            f"no policy can be trained for '{mission.name}': a policy follows one timed route, so it cannot hear "
            "signals, charge, keep times of day or go on for ever; run it with no training"
        )
    check_plannable(mission)
    costmap = costmap_of(mission, Scene(mission.robot, mission.walls, mission.ticks), mission.robot.radius)
    refusals.refuse_by_distance(mission, costmap.envelope)
    refusals.refuse_by_costmap(costmap_of(mission, costmap.scene, mission.robot.inner_radius))
    proposals = finish(optimise(costmap, _TRAINING_STRETCH))
    if not proposals:
        raise refusals.no_route(costmap)
    return proposals


def check_plannable(mission: Mission) -> None:
    if mission.ticks > MAX_PLANNED_TICKS:
        raise InputError(f"{mission.ticks} ticks are more than the limit of {MAX_PLANNED_TICKS} that can be planned")
    if not literals(mission.formula):
        raise ImpossibleMission(f"cannot synthesise '{mission.formula}': it says nothing about the robot")


def costmap_of(mission: Mission, scene: Scene, radius: float) -> Costmap:
    """For a disc of that radius, with nothing sensed."""
    return Costmap(
        mission.as_disc(radius),
        scene,
        Margins.of(mission.robot, mission.ticks),
        np.empty((len(mission.model.place), 0)),
    )


def optimise(
    costmap: Costmap, most_stretch: float, planned_usage: float = USAGE, screened: bool = False
) -> Work[list[OptimisedPlan]]:
    """Best first. No leg takes more than `most_stretch` times what it needs.

    If `screened`, no time is spent on an itinerary that is hopelessly late.
    """
    options: dict[float, tuple[Candidate, Timetable]] = {}
    for candidate in (yield from Search(costmap, _STRETCHES).candidates()):
        yield _MS_A_TIMETABLE
        if screened and _is_hopeless(costmap, candidate.itinerary):
            continue
        if timetable := make_timetable(costmap.mission, costmap.envelope, candidate.itinerary, most_stretch):
            promise = (
                candidate.target_robustness * min(1.0, timetable.stretch / 1.1) ** 2 * (1 + 0.05 * timetable.stretch)
            )
            options.setdefault(round(promise, 6), (candidate, timetable))  # Equal promise means the same route.
    best = [options[promise] for promise in sorted(options, reverse=True)][: _MAX_REFINEMENTS - 1]
    proposals: list[OptimisedPlan] = []
    last_resort = [(it, FULL_USAGE) for it in best[:1] if planned_usage < FULL_USAGE]
    # Later candidates are refined only if they might do clearly better; the last resort leaves nothing for feedback.
    for (candidate, timetable), usage in [(it, planned_usage) for it in best] + last_resort:
        if proposals and _merit(proposals[0]) > (0.7 if usage == planned_usage else 0.45) * candidate.target_robustness:
            continue
        proposals.append((yield from _refine(costmap, candidate, timetable, usage)))
        proposals.sort(key=_merit, reverse=True)
    return proposals


def _is_hopeless(costmap: Costmap, itinerary: Itinerary) -> bool:
    """Even for a robot that never slows for a stop, and only grazes each region."""
    speed, acceleration = cruising(costmap)
    depths = [0.0, *(it.waypoint.value + costmap.mission.robot.radius for it in itinerary.visits)]
    saved = [speed / acceleration + 2 * (here + there) / speed for here, there in pairwise(depths)]
    least = [
        _SHORT_CUTS * max(it.leg.duration - seconds, 0.0) for it, seconds in zip(itinerary.visits, saved, strict=True)
    ]
    return not itinerary.network(least)


def _merit(proposal: OptimisedPlan) -> float:
    return proposal.robustness - 5 * max(proposal.excess - 0.02, 0.0) * proposal.plan.scales.length


def _refine(costmap: Costmap, candidate: Candidate, timetable: Timetable, usage: float) -> Work[OptimisedPlan]:
    mission, envelope = costmap.mission, costmap.envelope
    obligations, variables = timetable.itinerary.disjunct.obligations, timetable.variables
    end = (mission.ticks + ROUTE_PADDING) * mission.dt + mission.robot.disturbance.lateness
    step = mission.dt * (0.5 if mission.ticks < 250 else 1)
    edges = [time.at(variables) for it in obligations for time in (it.start, it.end)]
    times = np.unique(np.round([*np.arange(0, end, step), end, *edges], 9).clip(0, end))
    rough = best_sketch(costmap, candidate, timetable, times)
    targets = list(aims(costmap, candidate, timetable, times, rough))
    trajectory = yield from Refinement(
        mission, times, rough, targets, candidate.target_robustness, first_wait(mission, envelope), usage
    ).solve()

    yield _MS_A_TIMETABLE
    dense = dense_times(mission, 4)
    x, u = trajectory.states(dense)
    parts = {
        str(part): float(motion_robustness(mission, part, x[:, None], dense)[0]) for part in conjuncts(mission.formula)
    }
    robustness = min(parts.values())
    values, (low, high) = np.concatenate([x, u]).T, mission.robot.limits
    excess = float((2 * np.abs(values - values.clip(low, high)) / (high - low)).max())
    scales = measure_scales(
        mission, envelope, trajectory, float(np.clip(robustness, 0.5 * candidate.target_robustness, candidate.ample))
    )
    yield _MS_A_TIMETABLE
    tasks = TaskMaker(mission, trajectory, scales).tasks(obligations, variables)
    return OptimisedPlan(
        TimedPlan(tasks, _route(mission, envelope, trajectory, tasks, end), scales), robustness, excess, parts
    )


def _route(mission: Mission, envelope: Envelope, trajectory: Trajectory, tasks: tuple[Task, ...], end: float) -> Route:
    """The trajectory at each tick."""
    times = np.arange(int(end / mission.dt + 1e-6)) * mission.dt
    motion, facing = trajectory.sample(times)
    # An input is held for a tick, so what it should match is the middle of that tick.
    midway, turning = trajectory.sample(times + mission.dt / 2)
    motion[-1] = midway[-1]
    facing[1] = turning[1]
    speed = np.maximum(np.linalg.norm(motion[1], axis=0), 1e-9)
    ticks_ahead = int(np.ceil(_COMING / mission.dt))
    padded = np.pad(speed, (0, ticks_ahead), "edge")
    coming_speed = sliding_window_view(padded, ticks_ahead + 1).max(axis=1)
    top_speed = envelope.pace(motion[1] / speed)[0]
    return Route(mission.dt, motion, np.vstack([facing, coming_speed]), _hurry(mission, tasks, times, speed, top_speed))


def _hurry(
    mission: Mission, tasks: tuple[Task, ...], times: np.ndarray, speed: np.ndarray, top_speed: np.ndarray
) -> np.ndarray:
    """At each tick, how fast the route's clock may run for a robot that catches up."""
    is_idling = speed < _IDLING * speed.max()
    most = np.where(is_idling, _HURRY_IDLING, _HURRY)
    hurry = np.minimum(_HURRY_USAGE * top_speed / speed, most)
    hurry = np.maximum(ndimage.minimum_filter1d(hurry, _HURRY_TICKS), 1.0)
    for task in tasks:  # A stay or a speed limit is not cut short to catch up.
        is_keep_out = task.safety and mission.predicates.is_spatial(task.literal)
        if task.group == HOLD and not task.wall_clock and not is_keep_out:
            hurry[(times >= task.start - _TICKS_BEFORE_A_STAY * mission.dt) & (times <= task.end)] = 1.0
    return hurry
