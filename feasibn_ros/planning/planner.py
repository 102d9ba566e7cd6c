"""Chooses branches, order and timing, and returns the best route found with the tasks that go with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from feasibn_ros.control.plan import HOLD, Plan, Route, Task
from feasibn_ros.errors import ImpossibleMission
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.motion import dense_times, motion_robustness
from feasibn_ros.planning import refusals
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.itinerary import find_stops, order_stops
from feasibn_ros.planning.legs import USAGE, Pathfinder
from feasibn_ros.planning.obligations import MAX_VISITS, ORIGIN, Way, ways
from feasibn_ros.planning.scales import measure_scales
from feasibn_ros.planning.tasks import TaskMaker
from feasibn_ros.planning.terrain import Terrain
from feasibn_ros.planning.timeline import Timeline
from feasibn_ros.planning.timetable import Sketch, Timetable, first_wait, make_timetable, sketch
from feasibn_ros.planning.trajectory import Aim, Refinement, Trajectory
from feasibn_ros.stl.formula import Formula, join, literals, split

MAX_PLANNED_TICKS = 20_000
_MAX_REFINEMENTS = 6


@dataclass(frozen=True, eq=False)
class Proposal:
    plan: Plan
    robustness: float  # of the route itself, from the middle of the start set and without disturbance
    excess: float  # the share by which the route passes a limit
    parts: dict[str, float]  # the route's robustness for each conjunct

    @property
    def meets_mission(self) -> bool:
        return self.robustness > 0 and self.excess < 0.1


@dataclass(frozen=True, eq=False)
class _Candidate:
    timetable: Timetable
    level: float  # the robustness that its sites and paths leave room for
    ample: float  # more room than this gains nothing

    @property
    def promise(self) -> float:
        stretch = self.timetable.stretch
        return self.level * min(1.0, stretch / 1.1) ** 2 * (1 + 0.05 * stretch)


def propose(mission: Mission) -> list[Proposal]:
    """Plans for the mission, best first. Raises ImpossibleMission, with the reason, if there is none to try."""
    if mission.ticks > MAX_PLANNED_TICKS:
        raise ImpossibleMission(f"{mission.ticks} ticks are more than the {MAX_PLANNED_TICKS} that can be planned")
    if not literals(mission.formula):
        raise ImpossibleMission(f"cannot synthesise '{mission.formula}': it says nothing about the robot")
    envelope = Envelope(mission)
    refusals.refuse_by_distance(mission, envelope)
    terrain = Terrain(mission, envelope)
    refusals.refuse_by_terrain(mission, terrain)
    pathfinders: dict[tuple[float, float], Pathfinder] = {}
    candidates = [it for way in ways(mission.formula) for it in _candidates(terrain, way, pathfinders)]
    if not candidates:
        raise ImpossibleMission(
            f"cannot synthesise '{mission.formula}': no choice of branches and order was found whose places are "
            "connected and whose windows leave time to travel between them"
        )
    candidates = sorted({round(it.promise, 6): it for it in reversed(candidates)}.values(), key=lambda it: -it.promise)
    proposals: list[Proposal] = []
    attempts = [(it, USAGE) for it in candidates[: _MAX_REFINEMENTS - 1]] + [(candidates[0], 0.99)]
    for candidate, usage in islice(attempts, _MAX_REFINEMENTS):
        if proposals and _merit(proposals[0]) > (0.7 if usage == USAGE else 0.45) * candidate.level:
            continue
        proposals.append(_refine(terrain, candidate, usage))
        proposals.sort(key=_merit, reverse=True)
    return proposals


def _merit(proposal: Proposal) -> float:
    return proposal.robustness - 5 * max(proposal.excess - 0.02, 0.0) * proposal.plan.scales.length


def _candidates(terrain: Terrain, way: Way, pathfinders: dict[tuple[float, float], Pathfinder]) -> Iterator[_Candidate]:
    mission, timeline = terrain.mission, Timeline.of(way) if way.variables <= 2 * MAX_VISITS else None
    if timeline is None:
        return
    size = terrain.cell * max(terrain.shape)
    at_start = [
        terrain.values(it.formula, mission.middle[terrain.place, None], 0.0)[0]
        for it in way.obligations
        if it.start == ORIGIN
    ]
    if min(at_start, default=1.0) <= 0:
        return
    tried = []
    for leaving in (False, True):
        stops = find_stops(terrain, way, timeline, 0.25 * size, False)
        best = min([max((site.value for site in sites), default=0.0) for sites in stops.values()] or [0.1 * size])
        # A start near a wall caps the robustness, but not the clearance worth having on the way.
        best = min(best, max(2 * min(at_start, default=np.inf), 0.05 * size))
        if best <= 0:
            return
        ample = 1.25 * best + terrain.envelope.margin(0.0)
        stops = find_stops(terrain, way, timeline, ample, leaving)
        if len(stops) in tried:
            return
        tried.append(len(stops))
        for share in (0.9, 0.45, 0.15):
            key = (round(share * best, 3) or share * best, round(ample, 3) or ample)
            pathfinder = pathfinders.setdefault(key, Pathfinder(terrain, *key))
            roomy = {stop: [site for site in sites if site.value >= share * best] for stop, sites in stops.items()}
            itinerary = order_stops(pathfinder, way, timeline, roomy)
            timetable = itinerary and make_timetable(mission, terrain.envelope, itinerary)
            if itinerary and timetable:
                room = [min(it.site.value, it.leg.clearance + terrain.blur / 2) for it in itinerary.visits]
                yield _Candidate(timetable, max(min([best, *room]), 0.02 * best), ample)
                if timetable.stretch > 1.15:
                    break


def _refine(terrain: Terrain, candidate: _Candidate, usage: float) -> Proposal:
    mission, envelope, timetable = terrain.mission, terrain.envelope, candidate.timetable
    obligations, variables = timetable.itinerary.way.obligations, timetable.variables
    end = (mission.ticks + 2) * mission.dt + mission.disturbance.delay
    step = mission.dt * (0.5 if mission.ticks < 250 else 1)
    edges = [time.at(variables) for it in obligations for time in (it.start, it.end)]
    times = np.unique(np.round([*np.arange(0, end, step), end, *edges], 9).clip(0, end))

    def harm(rough: Sketch) -> float:
        """What a sketch lacks of the obligations that depend on when it passes."""
        x, total = terrain.states(rough.positions), 0.0
        for it in obligations:
            during = (times >= it.start.at(variables)) & (times <= it.end.at(variables))
            if during.any() and (mission.moves(it.formula) or it.start != ORIGIN):
                total += max(candidate.ample - mission.value(it.formula, x[:, during], times[during]).min(), 0.0)
        return total

    sketches = [sketch(mission, timetable, times, patience) for patience in np.linspace(0, 1, 9)]
    rough = sketches[int(np.argmin([harm(it) + 0.01 * index * candidate.level for index, it in enumerate(sketches)]))]
    aims = list(_aims(terrain, candidate, times, rough))
    trajectory = Refinement(mission, times, rough, aims, candidate.level, first_wait(mission, envelope), usage).solve()

    dense = dense_times(mission, 4)
    x, u = trajectory.states(dense)
    parts = {
        str(part): float(motion_robustness(mission, part, x[:, None], dense)[0])
        for part in split(True, mission.formula)
    }
    robustness = min(parts.values())
    values, (low, high) = np.concatenate([x, u]).T, mission.robot.limits
    excess = float((2 * np.abs(values - values.clip(low, high)) / (high - low)).max())
    scales = measure_scales(
        mission, envelope, trajectory, float(np.clip(robustness, 0.5 * candidate.level, candidate.ample))
    )
    tasks = TaskMaker(mission, trajectory, scales).tasks(obligations, variables)
    return Proposal(Plan(tasks, _route(mission, envelope, trajectory, tasks, end), scales), robustness, excess, parts)


def _aims(terrain: Terrain, candidate: _Candidate, times: np.ndarray, rough: Sketch) -> Iterator[Aim]:
    mission, timetable = terrain.mission, candidate.timetable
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
                target = np.maximum(room, candidate.level)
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


def _route(mission: Mission, envelope: Envelope, trajectory: Trajectory, tasks: tuple[Task, ...], end: float) -> Route:
    times = np.arange(int(end / mission.dt + 1e-6)) * mission.dt
    motion, facing = trajectory.sample(times)
    # An input is held for a tick, so what it should match is the middle of that tick.
    midway, turning = trajectory.sample(times + mission.dt / 2)
    motion[-1], facing[1] = midway[-1], turning[1]
    speed = np.maximum(np.linalg.norm(motion[1], axis=0), 1e-9)
    hurry = np.minimum(0.97 * envelope.pace(motion[1] / speed)[0] / speed, 1.3 + 2 * (speed < 0.1 * speed.max()))
    hurry = np.maximum(ndimage.minimum_filter1d(hurry, 5), 1.0)
    for task in tasks:  # A stay or a speed limit is not cut short to catch up.
        if task.group == HOLD and not task.wall_clock and not (task.safety and mission.is_spatial(task.literal)):
            hurry[(times >= task.start - 3 * mission.dt) & (times <= task.end)] = 1.0
    soon = int(np.ceil(2 / mission.dt))
    coming = sliding_window_view(np.pad(speed, (0, soon), "edge"), soon + 1).max(axis=1)
    return Route(mission.dt, motion, np.vstack([facing, coming]), hurry)
