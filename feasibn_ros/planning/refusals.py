"""Proofs that a mission cannot be met. Each errs on the robot's side, so a refusal is never a guess."""

from functools import cache
from itertools import product
from textwrap import shorten

import numpy as np

from feasibn_ros.errors import ImpossibleMission, UnsafeStart
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.costmap import Costmap
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.lattice import invariants
from feasibn_ros.planning.roadmap import link_graph, search
from feasibn_ros.planning.work import finish
from feasibn_ros.stl.formula import And, Formula, InRegion, conjuncts, deadlines, literals

_QUOTED = 200  # characters of a formula
_GRID_DETOUR = 1.13  # a path between neighbouring cells is at most this much longer than the straight line
_WALLED_OFF = 1e9  # m that a link through a wall counts as
_NAMED = 3  # regions, of those that share a margin


def probe_starts(mission: Mission) -> np.ndarray:
    """The middle of the start set, its corners, and a seeded sample."""
    corners = np.array(list(product(*(sorted({low, high}) for low, high in mission.start.T)))).T
    return np.column_stack([mission.middle, corners, mission.draw_starts(2000, np.random.default_rng(0), 1.2)])


def refuse_by_distance(mission: Mission, envelope: Envelope) -> None:
    starts = probe_starts(mission)
    for formula, deadline in deadlines(mission.formula):
        for part in conjuncts(formula):
            values = mission.predicates.value(part, starts, 0.0)
            start, gap = starts[:, values.argmin()], -values.min()
            at_the_start = f"at the start {mission.model.describe(start)}"
            if deadline == 0 and gap == 0:
                raise ImpossibleMission(
                    f"'{part}' holds with no room {at_the_start}, so the robustness cannot be "
                    "above 0; a bound that may be touched belongs under the robot's limits"
                )
            if deadline == 0 and gap > 0 and isinstance(part, InRegion) and not part.inside:
                raise UnsafeStart(f"{at_the_start}, the robot is {gap:.3g} m inside '{part.name}'")
            if deadline == 0 and gap > 0:
                raise ImpossibleMission(f"'{part}' must hold from the outset, but fails by {gap:.3g} {at_the_start}")
            if _is_a_place(mission, part) and envelope.certain:
                _refuse_if_late(mission, envelope, part, gap, deadline, "away")


def refuse_by_costmap(costmap: Costmap) -> None:
    mission, lattice = costmap.mission, costmap.lattice
    source = int(lattice.cells_at(mission.middle[costmap.place, None])[0])

    @cache
    def survey(walls: tuple[Formula, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's clearance, whether the robot may be there, and the metres to it."""
        clearance, (first, second) = costmap.field(walls), lattice.links
        free = clearance > -lattice.blur
        free[source] = True
        length = np.linalg.norm(lattice.points[:, first] - lattice.points[:, second], axis=0)
        graph = link_graph(lattice.links, np.where(free[first] & free[second], length, _WALLED_OFF), lattice.size)
        return clearance, free, finish(search(graph, source))[0]

    for formula, deadline in dict.fromkeys(deadlines(mission.formula)):
        if deadline == 0 or not costmap.complete:
            continue
        walls, goal = invariants(mission.formula, deadline), costmap.field((formula,)) > -lattice.blur
        clearance, free, metres = survey(walls)
        if not goal.any():
            raise ImpossibleMission(f"'{formula}' holds nowhere that the robot's limits let it reach")
        if not (goal & free).any():
            raise ImpossibleMission(f"'{formula}' holds nowhere that leaves the robot room to keep '{_named(walls)}'")
        if metres[goal].min() >= _WALLED_OFF:
            islands = lattice.islands(clearance + mission.robot.radius > lattice.blur)
            if islands[source] and (goal & (islands == islands[source])).any():
                width = 2 * mission.robot.radius
                raise ImpossibleMission(
                    f"'{formula}' lies behind a gap narrower than the robot, which is {width:g} m wide"
                )
            raise ImpossibleMission(f"'{formula}' is walled off: no path from the start keeps '{_named(walls)}'")
        if costmap.envelope.certain and not free.all() and _is_a_place(mission, formula):
            distance = metres[goal].min() / _GRID_DETOUR - 4 * lattice.blur
            _refuse_if_late(mission, costmap.envelope, formula, distance, deadline, "away, round the obstacles")


def no_route(costmap: Costmap) -> ImpossibleMission:
    """For when the search has failed, and nothing is proved."""
    mission = costmap.mission
    goals = [str(it) for it, deadline in deadlines(mission.formula) if deadline and mission.predicates.attracts(it)]
    goals = [*goals[:_NAMED], f"{len(goals) - _NAMED} more"] if len(goals) > _NAMED + 1 else goals
    return ImpossibleMission(
        f"cannot synthesise '{shorten(str(mission.formula), _QUOTED)}': "
        f"no route{' to ' + ', '.join(goals) if goals else ''} was found that "
        f"is in time and keeps {_margins(costmap)} that the disturbance calls for; that is no proof that there is none"
    )


def no_way_for_the_outline(costmap: Costmap, place: np.ndarray) -> ImpossibleMission:
    remedy = "" if costmap.mission.robot.limit("v")[0] < 0 else "; the limit on v does not let it reverse"
    return ImpossibleMission(
        f"no way was found for the robot's outline past ({place[0]:.2f}, {place[1]:.2f}) that keeps "
        f"{_margins(costmap)} that the disturbance calls for{remedy}"
    )


def _margins(costmap: Costmap) -> str:
    """Those that the search kept, each with what it is from."""
    sources: dict[str, list[str]] = {}
    for it in literals(costmap.mission.formula):
        if isinstance(it, InRegion) and not it.inside:
            sources.setdefault(f"{costmap.margin(it):.2f} m", []).append(f"'{it.name}'")
    if costmap.sensed.size:
        sources.setdefault(f"{costmap.margins.sensed:.2f} m", []).append("what the laser has shown")
    margins = [f"{metres} from {', '.join(names[:_NAMED])}" for metres, names in sources.items()]
    return f"the margin of {' and '.join(margins) or f'{costmap.margins.drawn:.2f} m'}"


def _is_a_place(mission: Mission, formula: Formula) -> bool:
    parts = literals(formula)
    return bool(parts) and all(map(mission.predicates.is_spatial, parts)) and not mission.predicates.moves(formula)


def _named(walls: tuple[Formula, ...]) -> str:
    return str(walls[0] if len(walls) == 1 else And(walls))


def _refuse_if_late(
    mission: Mission, envelope: Envelope, formula: Formula, distance: float, deadline: float, where: str
) -> None:
    if (needed := envelope.least_time(distance)) > deadline + 1e-6:
        raise ImpossibleMission(
            f"'{formula}' is too far: it is at least {distance:.3g} m {where}, which takes at least {needed:.1f} s "
            f"within the robot's limits, and it is due by {deadline:g} s"
        )
