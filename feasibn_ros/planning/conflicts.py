"""Why a mission has no schedule: the fewest jobs that conflict, and the least extension that would do."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

from feasibn_ros.planning.candidates import Search
from feasibn_ros.planning.obligations import Gap
from feasibn_ros.planning.schedule import Option, Timing
from feasibn_ros.planning.scheduler import FEW_STOPS
from feasibn_ros.planning.stops import TourProblem
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Eventually, Formula, Until

_SUSPECTS = 8  # jobs of a long mission that are examined, round the one that was left out
_EFFORT = 50.0  # ms for each question
_COMFORTABLE = 1.05  # of its travel times, that an extension allows for
_LONGEST_EXTENSION = 2**17  # s
_CLEARANCE_SHARE = 0.45


def explain(search: Search, stretch: float, name: Callable[[Formula], str] = lambda it: f"'{it}'") -> Work[str | None]:
    """With travel at that stretch. None if no small set of jobs is to blame."""
    jobs = search.expansion.jobs
    problem, best, ample = yield from search.problem(search.expansion, hopeful=False)
    if empty := [job.conjunct for job, options in zip(jobs, problem.jobs, strict=True) if not options]:
        return f"no place or time was found at which {name(empty[0])} can hold, with the margins that the robot needs"
    share = max(_CLEARANCE_SHARE, min(search.effort.clearance_shares))
    table = yield from search.table(problem, best, ample, share, hopeful=False)

    def fits(options: Sequence[Sequence[Option]], stretch: float) -> Work[bool]:
        timing = partial(Timing, table, problem.variables, stretch, stretch * search.overhead, search.pace)
        return not (
            yield from table.schedule(options, timing, min(_EFFORT, search.effort.ms / _SUSPECTS), (), FEW_STOPS)
        ).left_out

    conflict = _suspects(problem, [index for index, job in enumerate(jobs) if job.conjunct in search.left_out])
    if (yield from fits([problem.jobs[it] for it in conflict], stretch)):
        return None
    for job in list(conflict):
        if not (yield from fits([problem.jobs[it] for it in conflict if it != job], stretch)):
            conflict.remove(job)

    remedies: list[tuple[int, str]] = []
    for is_relative, job in product((False, True), conflict):
        if is_relative and remedies:
            break

        def would_do(seconds: float, job: int = job, is_relative: bool = is_relative) -> Work[bool]:
            extended = [_extended(it, problem.variables, seconds, is_relative) for it in problem.jobs[job]]
            return fits([extended, *(problem.jobs[it] for it in conflict if it != job)], _COMFORTABLE)

        if seconds := (yield from _least(would_do)):
            remedies.append((seconds, _remedy(jobs[job].conjunct, problem.jobs[job][0], seconds, is_relative)))
    names = list(dict.fromkeys(name(jobs[it].conjunct) for it in conflict))
    if len(names) == 1 and not remedies:
        return None
    cause = f"{', '.join(names[:-1])} and {names[-1]} do not fit together" if names[1:] else f"{names[0]} does not fit"
    return f"{cause} at the robot's speed" + (f"; {min(remedies)[1]}" if remedies else "")


def _suspects(problem: TourProblem, left_out: list[int]) -> list[int]:
    """The jobs with no stop, and those that are due nearest to the first that was left out."""

    def due(job: int) -> float:
        return min((stop.latest for option in problem.jobs[job] for stop in option.stops), default=math.inf)

    guarding = [it for it in range(len(problem.jobs)) if due(it) == math.inf]
    stopping = [it for it in range(len(problem.jobs)) if due(it) < math.inf]
    first = min((due(it) for it in left_out if it in stopping), default=0.0)
    return sorted(guarding + sorted(stopping, key=lambda it: (abs(due(it) - first), it not in left_out))[:_SUSPECTS])


def _extended(option: Option, variables: int, seconds: float, is_relative: bool) -> Option:
    """With its deadlines so much later: those that count from the start, or all of them."""

    def extended(gap: Gap) -> Gap:
        is_deadline = gap.after.variable < gap.before.variable and (is_relative or not gap.after.variable)
        return gap._replace(seconds=gap.seconds - seconds) if is_deadline else gap

    disjunct = option.disjunct._replace(gaps=tuple(map(extended, option.disjunct.gaps)))
    places = {it.obligation: it.places for it in option.stops}
    return Option.of(disjunct, variables, places, [it.obligation for it in option.guards], option.stays) or option


def _least(would_do: Callable[[float], Work[bool]]) -> Work[int | None]:
    """Whole seconds, by bisection."""
    low, high = 0, _LONGEST_EXTENSION
    if not (yield from would_do(high)):
        return None
    while high - low > 1:
        middle = min(2 * low + 8, (low + high) // 2)
        low, high = (low, middle) if (yield from would_do(middle)) else (middle, high)
    return high


def _remedy(conjunct: Formula, option: Option, seconds: int, is_relative: bool) -> str:
    if is_relative or not isinstance(conjunct, (Eventually, Until)) or not option.stops:
        return f"it would do to give each window of '{conjunct}' {seconds} s more"
    stop = option.stops[0].obligation.formula
    return f"it would do to have '{stop}' by {math.ceil(conjunct.end + seconds)} s, not {conjunct.end:g}"
