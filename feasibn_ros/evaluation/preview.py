"""What a controller would do with a mission, as far as `reset` can tell."""

import math
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.nominal import TimetableEntry
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.executive.controller import Controller
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning import refusals
from feasibn_ros.planning.candidates import Search
from feasibn_ros.planning.plan import Plan
from feasibn_ros.planning.planner import costmap_of
from feasibn_ros.planning.roadmap import Prices
from feasibn_ros.planning.work import Work, finish

_SHORT = (3000, 16)  # ticks and stops, up to which a timed route takes only seconds to optimise


class Preview(NamedTuple):
    timetable: list[TimetableEntry]
    route: np.ndarray  # (dimension, n)
    robustness: float  # that the plan leaves room for
    margin: float
    valid_for: float  # s
    is_short: bool


def preview(mission: Mission, with_route: bool) -> Preview:
    """Raises what `reset` would, from the middle of the start set or plainly from some other part of it."""
    controller = Controller.for_mission(mission)
    costmap = costmap_of(mission, controller.executive.scene, mission.robot.inner_radius)
    if np.ptp(mission.start, axis=0).any():
        refusals.refuse_by_distance(mission, costmap.envelope)
    controller.reset(mission.middle)
    episode = controller.executive.episode
    assert episode
    assert episode.progress
    assert episode.replanner
    progress, planner = episode.progress, episode.replanner.planner
    timetable, route, valid_for = progress.timetable(0.0), progress.route, math.inf
    if isinstance(progress, PlanProgress):
        plan = progress.visits.plan
        robustness, valid_for = plan.target_robustness, plan.valid_for
        route = finish(_whole_route(planner.search(plan.mission), plan)) if with_route else route
    else:
        assert isinstance(progress, RouteProgress)
        robustness = progress.law.plan.scales.length
    is_short = not mission.is_open_ended and mission.ticks <= _SHORT[0] and len(timetable) <= _SHORT[1]
    return Preview(timetable, route, robustness, planner.margins.drawn, valid_for, is_short)


def _whole_route(search: Search, plan: Plan) -> Work[np.ndarray]:
    """With the legs that the robot would route only when their turn came."""
    room = plan.target_robustness
    router, points = search.router(Prices(room / 2, room, plan.mission.tuning.clearance, False)), [np.empty((2, 0))]
    for visit in plan.visits:
        leg, kept = visit.leg, tuple(it.formula for it in visit.kept if not it.excused)
        if not leg.is_routed:
            leg = yield from router.leg(leg.points[:, 0], leg.points[:, -1], kept)
        points.append(leg.points)
    return np.hstack(points)
