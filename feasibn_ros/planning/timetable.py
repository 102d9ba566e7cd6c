"""Times for an itinerary, and the rough timed path that follows from them."""

from dataclasses import dataclass

import numpy as np

from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.itinerary import Itinerary, visit_gaps
from feasibn_ros.planning.obligations import Gap
from feasibn_ros.planning.overheads import settling_time, turning_time
from feasibn_ros.planning.waypoints import drift

# A leg's time as a multiple of its least. Each step is worth less than the one before, so spare time is shared out.
_STRETCH_STEPS = np.array([0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.45, 1.6, 1.8, 2])


@dataclass(frozen=True, eq=False)
class Timetable:
    itinerary: Itinerary
    variables: np.ndarray
    turns: list[float]  # s spent turning before each leg
    stretch: float  # the least, over the legs


def leg_times(mission: Mission, envelope: Envelope, itinerary: Itinerary) -> tuple[list[float], list[float]]:
    """The seconds spent turning before each leg, and those that it takes in all."""
    turns = _turn_times(mission, envelope, itinerary)
    settling = settling_time(mission.robot)
    legs = [visit.leg.duration for visit in itinerary.visits]
    return turns, [leg + turn + settling * (leg > 0) for leg, turn in zip(legs, turns, strict=True)]


def make_timetable(mission: Mission, envelope: Envelope, itinerary: Itinerary, most_stretch: float) -> Timetable | None:
    """A linear program that gives each leg as much time as the windows allow, up to `most_stretch` times its need."""
    from scipy.optimize import linprog  # slow to import, and most missions never get here

    visits, count = itinerary.visits, itinerary.variables
    steps = np.diff(_STRETCH_STEPS[most_stretch >= _STRETCH_STEPS])
    turns, needs = leg_times(mission, envelope, itinerary)
    worth = np.outer(needs, 1e4 * 0.4 ** np.arange(len(steps))).ravel() / max(sum(needs), 1e-9)
    # Other things being equal, stops come early, and what must come true by itself gets as long as it can.
    haste = np.full(count, -1e-5 / mission.horizon)
    haste[[visit.obligation.start.variable for visit in visits]] = 1e-3 / mission.horizon
    rows, bounds = [np.zeros(count + len(worth))], [0.0]

    def require(gap: Gap, leg: int | None = None, seconds_per_stretch: float = 0.0) -> None:
        rows.append(np.zeros(count + len(worth)))
        rows[-1][gap.before.variable] += 1
        rows[-1][gap.after.variable] -= 1
        if leg is not None:
            rows[-1][count + leg * len(steps) :][: len(steps)] = seconds_per_stretch
        bounds.append(gap.after.offset - gap.before.offset - gap.seconds)

    for gap in itinerary.disjunct.gaps:
        require(gap)
    for leg, (visit, need) in enumerate(zip(visits, needs, strict=True)):
        for fixed, full in zip(visit_gaps(visit, 0.0), visit_gaps(visit, need), strict=True):
            require(fixed, leg, full.seconds - fixed.seconds)
    ranges = [(0, 0), *[(0, mission.horizon + 1)] * (count - 1), *[(0, step) for step in steps] * len(visits)]
    result = linprog(1e3 * np.concatenate([haste, -worth]), np.array(rows), bounds, bounds=ranges, method="highs")
    if not result.success:
        return None
    stretches = result.x[count:].reshape(len(visits), len(steps)).sum(axis=1)
    variables = np.floor(result.x[:count] / mission.dt + 1e-6) * mission.dt
    windows = slice(1 + len(itinerary.disjunct.gaps))
    if (np.array(rows)[windows, :count] @ variables > np.array(bounds)[windows] + 1e-6).any():
        variables = result.x[:count]  # The windows do not fall on ticks.
    return Timetable(itinerary, variables, turns, float(stretches[np.array(needs) > 0].min(initial=2.0)))


def first_wait(mission: Mission, envelope: Envelope) -> float:
    """How long the route stays at the start: for the delay, and for a robot that starts facing elsewhere."""
    spread = min(np.ptp(mission.model.yaw(mission.start.T)) / 2, np.pi)
    return mission.robot.disturbance.lateness + 0.7 * spread / envelope.turn_rate


def _turn_times(mission: Mission, envelope: Envelope, itinerary: Itinerary) -> list[float]:
    model, turns = mission.model, list[float]()
    heading = float(model.yaw(mission.middle))
    for visit in itinerary.visits:
        angle = 0.0
        if visit.leg.duration > 0:
            angle, heading = abs(wrapped(visit.leg.bearing(False) - heading)), visit.leg.bearing(True)
            angle *= not visit.leg.begins_with_a_manoeuvre
        turns.append(turning_time(envelope, angle) + (0.0 if turns else first_wait(mission, envelope)))
    return turns


@dataclass(frozen=True, eq=False)
class Sketch:
    positions: np.ndarray  # (dimension, samples)
    headings: np.ndarray
    arrivals: list[float]  # at each visit's waypoint, which may be before it is due


def sketch(mission: Mission, timetable: Timetable, times: np.ndarray, patience: float, leisure: float) -> Sketch:
    """`leisure` is the share of a leg's spare time that goes into driving slower.

    `patience` is the share of the rest that is waited before the leg instead of after it.
    """
    model, variables, visits = mission.model, timetable.variables, timetable.itinerary.visits
    positions = np.repeat(mission.middle[list(model.place), None], len(times), axis=1)
    facing = [(0.0, float(model.yaw(mission.middle)))]
    arrivals = []
    for visit, turn in zip(visits, timetable.turns, strict=True):
        leg, opens, due = visit.leg, visit.after.at(variables), visit.obligation.start.at(variables)
        squeeze = min(1.0, (due - opens) / max(leg.duration + turn, 1e-9))
        ready = opens + squeeze * turn
        spare = max(due - ready - leg.duration, 0.0)
        duration = squeeze * leg.duration + min(leisure * spare, 0.6 * leg.duration)
        leaves = max(
            [
                ready + patience * (due - ready - duration),
                *(time.at(variables) - 0.8 * share * duration for time, share in visit.gates),
            ]
        )
        arrivals.append(min(leaves + duration, due))
        if leg.duration > 0:
            stamps = leaves + leg.times / leg.duration * (arrivals[-1] - leaves)
            later = times >= leaves
            positions[:, later] = [np.interp(times[later], stamps, axis) for axis in leg.points]
            steps = np.diff(leg.points, axis=1)
            facing += [
                (leaves - squeeze * turn, facing[-1][1]),
                *zip(stamps[:-1], np.arctan2(steps[1], steps[0]), strict=True),
            ]
        positions += drift(mission.predicates, visit.obligation, visit.waypoint, np.maximum(times, due))
    stamps, headings = np.array(facing).T
    return Sketch(positions, np.interp(times, np.maximum.accumulate(stamps), np.unwrap(headings)), arrivals)
