"""The replanner of a shift. It also answers orders, and decides which to drop when not all can be met."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import takewhile

import numpy as np

from feasibn_ros.control.nominal import Outlook, Progress
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.control.visits import Visits
from feasibn_ros.executive.battery_model import BatteryModel
from feasibn_ros.executive.drafts import SHORTEST_ROAMING, Draft, Drafter
from feasibn_ros.executive.last_objection import last_objection
from feasibn_ros.executive.order import DISPLACED, OrderState
from feasibn_ros.executive.order_book import Booking, OrderBook
from feasibn_ros.executive.plannable import waits
from feasibn_ros.executive.planner import Planner
from feasibn_ros.executive.replanner import WORK_A_TICK, Conclusion, Replanner, may_yet_succeed
from feasibn_ros.executive.travel_pace import TravelPace
from feasibn_ros.planning.conflicts import explain
from feasibn_ros.planning.scheduler import Hint
from feasibn_ros.planning.work import Work, bounded
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.stl.formula import Formula, InRegion, Until, conjuncts, literals

_WORK_FOR_AN_ANSWER = 30.0  # ms a tick
_PROMISED = (1.3, 1.1, 1.0)  # stretches of the learned travel times, at which an order is accepted
_KEPT = (*_PROMISED, 0.85, 0.7)  # and those at which one is not yet dropped
_EXPLAINING = 150.0  # ms after which a refusal is given with no more than its plain reason
_TOO_SMALL = 2.0  # times the margin for the estimate's error
_DUTY_PLAN = 20.0  # s after which duties and the battery are planned again
_GUEST_GONE = 5.0  # s after its last proposal
_MOST_AT_ONCE = 20  # orders that are answered together


class Dispatcher(Replanner):
    def __init__(
        self, book: OrderBook, planner: Planner, progress: Progress | None, battery: BatteryModel | None
    ) -> None:
        """`progress` is that of the orders so far."""
        super().__init__(book.monitor.mission, book.monitor, planner)
        self.book, self.pace = book, TravelPace(self.mission.dt)
        self.battery, self.drafter = battery, Drafter(book, planner, self.pace, battery)
        served = conjuncts(progress.mission.formula) if isinstance(progress, PlanProgress) else ()
        self.draft = Draft(progress, dict.fromkeys(served, book.accepted), None)
        self._is_due = bool(book.accepted or battery)  # whether the accepted orders need a new plan
        self._was_busy = False  # in the last tick
        self._has_answered = False  # in the last search
        self._awaited: set[str] = set()  # the signals that it still waited for
        self._neglected: list[Booking] = []  # those that the plan under way leaves out; a duty stays open

    def supervise(
        self, progress: Progress | None, now: Situation, constraints: Sequence[Constraint]
    ) -> Progress | None:
        if isinstance(progress, PlanProgress):
            self.pace.observe(progress)
            progress.visits.is_held = any(self.mission.predicates.attracts(it.left) for it in self._waits())
        if self.book.withdrawn:
            self.job, self._is_due, self.book.withdrawn = None, True, False
            progress = progress if self.monitor.open else None
        return super().supervise(progress, now, constraints)

    def forecast(self, now: float) -> None:
        entries = self.draft.entries(now, self.pace.ratio)
        for booking in self.book.accepted:
            if booking in entries or not self._is_due:
                self.book.forecast(booking, entries[booking], now)

    def may_roam(self, now: float) -> bool:
        """Whether another controller may drive. Asking has the plan made again before that runs out."""
        is_new_guest, self.drafter.guided_until = now > self.drafter.guided_until, now + _GUEST_GONE
        self._is_due |= is_new_guest and self.draft.rest is not None
        halfway = (self._planned_at + self.draft.roams_until) / 2
        self._is_due |= now > max(halfway, self._planned_at + SHORTEST_ROAMING / 2)
        return now < self.draft.roams_until

    def with_new_responses(self, outlook: Outlook, progress: Progress, time: float) -> Outlook:
        if not outlook.concern and (neglected := [it for it in self._neglected if it.order.is_open]):
            return outlook._replace(slack=-self.mission.dt, concern=f"no plan has {_names(neglected)} in time")
        return super().with_new_responses(outlook, progress, time)

    def answer_at_once(self, x: np.ndarray, now: Situation) -> Work[Progress | None]:
        """The orders that a run begins with."""
        return (yield from self._answer(self.book.pending, x, now.time, ()))(None, now)

    def outlook_without_a_plan(self, now: Situation) -> Outlook:
        if self.monitor.open and (self.job or self._is_due):
            return Outlook(0.0, "the orders are being planned")
        return super().outlook_without_a_plan(now)

    def _needs_a_plan(self, progress: Progress | None, now: Situation, constraints: Sequence[Constraint]) -> bool:
        is_new = self._is_outdated or self._triggers != self.monitor.triggers
        is_new |= not self._awaited.issubset(self.monitor.awaited(self.monitor.parts))
        self._is_due |= super()._needs_a_plan(progress, now, constraints) or is_new or self._is_out_of_step(progress)
        self._is_due |= now.time > self._planned_at + self._longest_plan()
        self._is_due |= bool(self.battery and self.battery.is_contested and self.draft.rest)
        is_busy, is_on_call = bool(self.monitor.open), any(it.is_on_call for it in self.book.accepted)
        self._is_due |= is_on_call and self._was_busy and not is_busy  # It may have ended up too far from a caller.
        self._is_due &= is_busy or is_on_call or self.battery is not None
        self._was_busy = is_busy
        self.book.release_regions(progress.regions if progress else ())
        return self._is_due or bool(self.book.pending)

    def _is_out_of_step(self, progress: Progress | None) -> bool:
        """Whether the plan leads to a stop of an order that was met on the way, or away from one that is unmet."""
        if not isinstance(progress, PlanProgress) or not (visit := progress.visits.visit) or progress.is_at_its_stop:
            return False
        visits, owners = progress.visits, self.draft.owners
        if visit.conjunct in owners and not any(it.order.is_open for it in owners[visit.conjunct]):
            return True
        if not visits.arrivals or progress.is_waiting or visits.current < len(visits.arrivals):
            return False
        to_come = {
            booking for it in visits.plan.visits[len(visits.arrivals) :] for booking in owners.get(it.conjunct, ())
        }
        open_parts = set(self.monitor.open)
        planned = {booking for some in owners.values() for booking in some}
        return any(it not in to_come and open_parts.intersection(it.parts) for it in planned)

    def _work_a_tick(self) -> float:
        is_urgent = self.book.pending or self._planned_triggers != self.monitor.triggers
        return _WORK_FOR_AN_ANSWER if is_urgent else WORK_A_TICK

    def _waits(self) -> list[Until]:
        return [wait for it in self.monitor.parts if it.signals for wait in waits(it.left)]

    def _longest_plan(self) -> float:
        """The seconds for which one holds. It counts on a wait to end, and sees only so far into a duty."""
        sources = self.monitor.signals.sources
        lives = [sources[it].expect / 2 for it in self.monitor.awaited(self.monitor.parts)]
        return min([*lives, _DUTY_PLAN if self.battery or any(it.is_endless for it in self.monitor.open) else math.inf])

    def _has_done_its_best(self, visits: Visits) -> bool:
        """An order is tried again, unless its region is too small ever to be certain of."""
        return visits.plan.visits[len(visits.arrivals) - 1].waypoint.value < _TOO_SMALL * visits.margin

    def _is_overtaken(self, progress: Progress | None) -> bool:
        """An answer holds even if its plan has to be made again."""
        return not self._has_answered and super()._is_overtaken(progress)

    def _replan(self, x: np.ndarray, time: float, hint: Hint) -> Work[Conclusion]:
        """Answers and repairs take turns, so that neither can keep the other waiting."""
        pending, self._awaited = self.book.pending, set(self.monitor.awaited(self.monitor.parts))
        self._has_answered = bool(pending) and not (self._is_due and self._has_answered)
        if not self._has_answered:
            return self._repair(x, time, hint)
        asked = list(takewhile(lambda it: not it.is_quote, pending[:_MOST_AT_ONCE])) or pending[:1]
        return self._answer(asked, x, time, hint)

    def _repair(self, x: np.ndarray, time: float, hint: Hint) -> Work[Conclusion]:
        kept, dropped = self.book.accepted, list[Booking]()
        while not (draft := (yield from self.drafter.draft(kept, x, time, hint, _KEPT))).progress and kept:
            dropped += draft.left_out or [min(reversed(kept), key=lambda it: it.order.priority)]
            kept = [it for it in kept if it not in dropped]

        def conclude(progress: Progress | None, now: Situation) -> Progress | None:
            is_stale, self._is_due = self._is_outdated, self._is_outdated
            is_hopeful = isinstance(progress, PlanProgress) and progress is self.draft.progress and dropped
            if is_stale or (is_hopeful and self._may_go_on(progress, now)):
                return progress
            # If there is no plan even without them, the orders are not to blame. A duty only lapses.
            for booking in (it for it in dropped if it.order.is_open and draft.progress and not it.is_endless):
                self.book.drop(booking, "no plan is left that has it in time")
            return self._follow(draft, now, dropped)

        return conclude

    def _answer(self, asked: list[Booking], x: np.ndarray, time: float, hint: Hint) -> Work[Conclusion]:
        accepted, refused, displaced = self.book.accepted, dict[Booking, str](), list[Booking]()
        draft = Draft(None, {}, None)
        while candidates := [it for it in asked if it not in refused]:
            wanted = [*(it for it in accepted if it not in displaced), *candidates]
            draft = yield from self._promise(wanted, x, time, hint)
            if draft.progress:
                break
            urgency = max(it.order.priority for it in candidates)
            if (losers := draft.left_out) and all(it in accepted and it.order.priority < urgency for it in losers):
                displaced += losers
                continue
            blamed, displaced = [it for it in losers if it in candidates], []
            if not blamed and len(candidates) > 1:  # Nothing tells which of them is at fault, so they take turns.
                asked = candidates[:1]
                continue
            blamed = blamed or candidates
            refused |= dict.fromkeys(blamed, (yield from self._objection(draft, len(blamed))))
        return partial(self._announce, draft if candidates else None, candidates, refused, displaced)

    def _announce(
        self,
        draft: Draft | None,
        taken: list[Booking],
        refused: dict[Booking, str],
        displaced: list[Booking],
        progress: Progress | None,
        now: Situation,
    ) -> Progress | None:
        book, waiting = self.book, self.book.pending
        if draft and any(it not in waiting for it in taken):  # One was cancelled meanwhile.
            return progress
        for booking in (it for it in refused if it in waiting):
            book.end(booking, OrderState.REFUSED, refused[booking])
        if not draft:
            return progress
        entries = draft.entries(now.time, self.pace.ratio)
        reasons = {it: last_objection(it, draft, entries[it], self.monitor, now) for it in taken}
        if overtaken := {it: reason for it, reason in reasons.items() if reason}:  # The others are answered afresh.
            return self._announce(None, [], overtaken, [], progress, now)
        for booking in taken:
            book.forecast(booking, entries[booking], now.time)
            booking.order.eta += self._traffic_delay()
            book.accept(booking)
        if taken[0].is_quote:
            taken[0].order.reason = f"it would displace {_names(displaced)}" if displaced else ""
            return progress
        urgent = max(taken, key=lambda it: it.order.priority)
        for booking in (it for it in displaced if it.order.is_open and not it.is_endless):
            book.end(booking, OrderState.DROPPED, f"{DISPLACED} {_names([urgent])}, which has a higher priority")
        self._is_due = self._is_outdated
        return progress if self._is_outdated else self._follow(draft, now, displaced)

    def _promise(self, wanted: list[Booking], x: np.ndarray, time: float, hint: Hint) -> Work[Draft]:
        """An accepted order may have become tighter than a promise may be. New ones can still come after it."""
        draft = yield from self.drafter.draft(wanted, x, time, hint, _PROMISED, is_a_promise=True)
        if late := self._late_in_traffic(draft, time):
            return Draft(None, draft.owners, None, jammed=late)
        if late := self._late(draft, time):
            return draft if self._spares(late, draft, time) else Draft(None, draft.owners, None, late=late)
        tight = [it for it in draft.left_out if it in self.book.accepted]
        if draft.progress or not tight:
            return draft
        hurried = yield from self.drafter.draft(wanted, x, time, hint, _KEPT[len(_PROMISED) :], is_a_promise=True)
        return hurried if self._spares(tight, hurried, time) else draft

    def _late(self, draft: Draft, time: float) -> list[Booking]:
        """By its timetable. The scheduler allows only for the usual turn between legs."""
        entries = draft.entries(time, self.pace.ratio)
        return [it for it, some in entries.items() if it.is_late(some)]

    def _spares(self, tight: list[Booking], hurried: Draft, time: float) -> bool:
        """Whether the new orders are in time without haste, and no stop is put ahead of one that needs haste."""
        entries = hurried.entries(time, self.pace.ratio)
        late = [(booking, it) for booking, some in entries.items() for it in some if it.slack < 0]
        if not all(it in entries for it in tight) or any(booking not in self.book.accepted for booking, _ in late):
            return False
        haste_ends = max([*(entries[it][0].arrives for it in tight), *(it.arrives for _, it in late)])
        planned = iter(self.draft.stops(time, self.pace.ratio))
        return all(stop in planned for stop in hurried.stops(time, self.pace.ratio, until=haste_ends))  # in order

    def _traffic_delay(self) -> float:
        """The seconds that the leg under way is to lose to other robots. A new plan begins no better off."""
        progress = self.draft.progress
        is_delayed = isinstance(progress, PlanProgress) and progress.slack < progress.slack_alone < math.inf
        return progress.slack_alone - progress.slack if is_delayed else 0.0  # type: ignore[union-attr]

    def _late_in_traffic(self, draft: Draft, time: float) -> list[Booking]:
        delay = self._traffic_delay()
        entries = draft.entries(time, self.pace.ratio) if delay else {}
        return [it for it in self.book.pending if any(entry.slack < delay for entry in entries.get(it, ()))]

    def _objection(self, draft: Draft, refusals: int) -> Work[str]:
        def name(conjunct: Formula) -> str:
            if conjunct in draft.owners:
                return _names(draft.owners[conjunct])
            is_a_charge = self.battery and literals(conjunct) == [InRegion(self.battery.battery.charger)]
            return "the charge that the battery needs" if is_a_charge else f"the rule '{conjunct}'"

        plain = "no plan was found that has it in time together with the accepted orders"
        if draft.jammed:
            return (
                f"it has less time to spare than the {self._traffic_delay():.0f} s that other robots hold this one up"
            )
        if draft.too_far:
            callers = _names(list(dict.fromkeys(draft.too_far.values())))
            return f"from one of its stops, a call could not be answered in the time that {callers} promises"
        if draft.stranding:
            return "it would strand the robot: not even a full battery lasts there and back above the reserve"
        if self.battery and draft.has_a_charge:
            plain += " and the charge that the battery needs"
        if not draft.search or not draft.search.left_out or refusals > 1:
            return plain
        return (yield from bounded(explain(draft.search, _PROMISED[-1], name), _EXPLAINING)) or plain

    def _may_go_on(self, progress: Progress | None, now: Situation) -> bool:
        """With the plan under way, which may succeed where a fresh one that begins at rest does not."""
        assert isinstance(progress, PlanProgress)
        planned = {booking for some in self.draft.owners.values() for booking in some}
        is_clear = progress.blockage.place is None and not progress.is_paused
        is_routed = len(progress.visits.arrivals) < len(progress.visits.paths)
        is_whole = planned.issuperset(self.book.accepted) and all(
            it.order.is_open or it.order.state == OrderState.MET for it in planned
        )
        return is_clear and is_routed and is_whole and may_yet_succeed(progress, now)

    def _follow(self, draft: Draft, now: Situation, left_out: list[Booking]) -> Progress | None:
        self._neglected = left_out
        self.draft, self.book.withdrawn = draft._replace(search=None), False
        return self.adopt(draft.progress, now.time) if draft.progress else None


def _names(bookings: Sequence[Booking]) -> str:
    return ", ".join(f"'{it.order.name}'" for it in bookings)
