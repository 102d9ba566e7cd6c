"""The last check before an order is accepted. Its plan begins at rest, where the robot was when it was asked."""

from collections.abc import Sequence

from feasibn_ros.control.nominal import TimetableEntry
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.executive.drafts import Draft
from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.order_book import Booking
from feasibn_ros.safety.keep_out import KeepOut
from feasibn_ros.safety.stop_check import Situation, StopCheck

_PROMPT = 1.0  # s of planning that a plan's own caution makes up for


def last_objection(
    booking: Booking, draft: Draft, entries: Sequence[TimetableEntry], monitor: Monitor, now: Situation
) -> str:
    """Why it cannot be promised after all, if so. The `entries` are the lines of the timetable that serve it."""
    if broken := _overrun(booking, monitor, now):
        return f"the robot is too near, or moving too fast, to keep {broken}"
    return "its plan was out of date by the time that it was made" * _is_stale(booking, draft, entries, now.time)


def _overrun(booking: Booking, monitor: Monitor, now: Situation) -> str:
    in_force = {held for held, start, _ in monitor.keep_outs if start <= now.time}
    spans = (it for part in booking.parts for it in part.guards)
    new = [KeepOut(monitor.mission.predicates, held, start, end) for held, start, end in spans if held not in in_force]
    broken = StopCheck(monitor.mission.robot).overrun(now, new) if new else None
    return broken.demand if broken else ""


def _is_stale(booking: Booking, draft: Draft, entries: Sequence[TimetableEntry], time: float) -> bool:
    progress = draft.progress
    if isinstance(progress, PlanProgress):
        return booking.is_late(entries) and time > progress.visits.began + _PROMPT
    # A timed route begins late by as long as it took to plan, and what moves does not wait for it.
    assert isinstance(progress, RouteProgress)
    lag, mission = time - progress.began, progress.law.mission
    return lag > 0 and (
        mission.predicates.moves(mission.formula) or any(it.slack < lag for it in progress.timetable(time))
    )
