"""How a run begins: the check of its start, its first plan, and what it takes over from the last."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.errors import ImpossibleMission, InputError, UnsafeStart, brief
from feasibn_ros.executive.arguments import is_a_number
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.executive import LARGEST_STATE, Executive
from feasibn_ros.executive.order import OrderState
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import at_same_site
from feasibn_ros.mission.request import read_request
from feasibn_ros.perception.observer import Observer
from feasibn_ros.planning.work import Work, finish
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.safety.stops import StopLibrary
from feasibn_ros.stl.formula import Formula, InRegion, all_of

if TYPE_CHECKING:
    from feasibn_ros.executive.planner import Planner

_LONGEST_ROUTE = 30_000  # ticks


class Continuity(IntEnum):
    """What a new run takes over from the last."""

    NOTHING = 0
    RULES = 1  # the responses that the rules have called for
    MOTION = 2  # those, the estimate and the commands in flight


class Starter:
    """States are (states, 1)."""

    def __init__(self, site: Mission, policy: Policy | None, executive: Executive) -> None:
        self.site, self.policy, self.executive = site, policy, executive

    def reset(self, x: np.ndarray, spec: object, regions: object, turn_rate: float | None) -> None:
        is_repeat = spec is None and regions is None
        continuity = self._continuity(x, is_repeat)
        if is_repeat and self._is_the_last_start(x):
            self.executive.forget_signals(self.site)
        self.begin(finish(self.prepare(x, spec, regions, continuity, turn_rate)), continuity, turn_rate)

    def check_takes_orders(self) -> None:
        if self.policy:
            raise InputError("a policy runs the mission that it was trained for; Controller.for_mission takes others")

    def prepare(
        self,
        x: np.ndarray,
        spec: object,
        regions: object,
        continuity: Continuity,
        turn_rate: float | None = None,
        final_heading: float | None = None,
        stands_by: bool = False,
    ) -> Work[Episode]:
        """All of a reset that takes time. It leaves the running mission alone.

        If it `stands_by`, the file's own spec is not run.
        """
        mission, executive = self._mission(spec, regions), self.executive
        own_spec = mission.spec if mission.is_open_ended and not stands_by else ""
        mission = replace(mission.as_a_shift(), regions=dict(self.site.regions)) if stands_by or own_spec else mission
        if not np.abs(x).max() < LARGEST_STATE:
            raise UnsafeStart(f"cannot start from a state that is not finite: {x[:, 0].tolist()}")
        x = mission.model.unwrapped(x, self.site.middle[:, None])  # as a verdict counts the heading
        if continuity and not self.policy:
            counted_on = mission.model.unwrapped(x, executive.measured)
            formula = all_of([mission.formula, *self._owed()])
            mission, x = replace(mission, formula=formula, start=mission.start + (counted_on - x).T), counted_on

        episode = Episode(mission, executive.scene, executive.added, x, executive.signals)
        observer, reason = self._observer(episode, continuity, turn_rate), None
        if self.policy:
            episode.progress = route = RouteProgress(self.policy.law, self.policy.weights, executive.scene, x)
            reason = route.objection()
        if reason := reason or self._objection(episode, observer, continuity):
            raise UnsafeStart(f"cannot start from {mission.model.describe(x[:, 0])}: {reason}")
        if not mission.spec:
            episode.become_a_shift(executive.battery)
            if own_spec:
                yield from self._open_with(episode, own_spec, regions, observer)
        elif not self.policy:
            from feasibn_ros.executive.replanner import Replanner  # A policy does without SciPy.

            episode.first_order = episode.book.open_with(mission, self.site)
            on_the_map = executive.scene.corrected(observer.belief._replace(x=x)).x if continuity else x
            planner = self._planner(mission, final_heading)
            progress = yield from planner.first(mission.resumed(mission.formula, on_the_map[:, 0], 0.0))
            episode.replanner = Replanner(mission, episode.monitor, planner)
            episode.progress = episode.replanner.adopt(progress, 0.0)
        return episode

    def begin(self, episode: Episode, continuity: Continuity, turn_rate: float | None = None) -> None:
        """The last run may have gone on, or have ended, while this one was prepared."""
        episode.monitor.take_on(self._owed() if continuity else [])
        self.end_orders()
        self.executive.begin(episode, self._observer(episode, continuity, turn_rate), continuity == Continuity.MOTION)

    def route_time(self, x: np.ndarray, regions: Mapping[str, Any]) -> Work[float]:
        """The seconds that it takes to drive to the one region, or a guess if no way is found."""
        (name,) = regions
        mission = self._mission(f"F[0,{_LONGEST_ROUTE * self.site.dt:g}] {name}", regions)
        planner = self._planner(mission)
        if plan := (yield from planner.paths(planner.search(mission.resumed(mission.formula, x[:, 0], 0.0)))):
            return sum(plan.durations)
        return max(-mission.predicates.value(InRegion(name), x, 0.0)[0], 0.0) / StopLibrary(mission.robot).top_speed

    def _open_with(self, shift: Episode, spec: str, regions: object, observer: Observer) -> Work[None]:
        """A spec that hangs on signals, or has no end, is the first order of a shift."""
        assert shift.dispatcher
        shift.first_order = order = shift.book.submit(read_request(self.site, spec, regions, None, self.site.name), 0.0)
        now = Situation.of(self.site.robot, observer.belief, observer.sent, 0.0)
        shift.progress = yield from shift.dispatcher.answer_at_once(shift.start[:, 0], now)
        if order.state == OrderState.REFUSED:
            raise ImpossibleMission(order.reason)

    def end_orders(self) -> None:
        if self.executive.episode:
            self.executive.episode.book.cancel_all("a reset ended it")
        if self.executive.fleet:
            self.executive.fleet.auctioneer.cancel(None, "a reset ended it")

    def _planner(self, mission: Mission, final_heading: float | None = None) -> Planner:
        from feasibn_ros.executive.planner import Planner

        return Planner(mission, self.executive.scene, final_heading)

    def _continuity(self, x: np.ndarray, is_repeat: bool) -> Continuity:
        """A run of the file's own mission from the very same start is a replay, and takes over nothing."""
        last, observer = self.executive.episode, self.executive.observer
        if not (last and self.executive.clock.has_run and np.abs(x).max() < LARGEST_STATE):
            return Continuity.NOTHING
        if is_repeat and self._is_the_last_start(x):
            return Continuity.NOTHING
        if observer.leads_to(x, may_jump=not is_repeat):
            return Continuity.MOTION
        return Continuity.RULES if observer.is_near(x) and not is_repeat else Continuity.NOTHING

    def _is_the_last_start(self, x: np.ndarray) -> bool:
        last, site = self.executive.episode, self.site
        if not (last and np.abs(x).max() < LARGEST_STATE):
            return False
        return np.array_equal(site.model.unwrapped(x, site.middle[:, None]), last.start)

    def _owed(self) -> list[Formula]:
        """To the rules, by a run that begins at the next tick."""
        last = self.executive.episode
        return last.monitor.owed(self.executive.clock.time + self.site.dt) if last else []

    def _observer(self, episode: Episode, continuity: Continuity, turn_rate: float | None) -> Observer:
        robot, ticks = self.site.robot, episode.mission.ticks
        moves_on = continuity == Continuity.MOTION
        observer = self.executive.observer.carried_on(ticks) if moves_on else Observer(robot, episode.start, ticks)
        if turn_rate is not None:
            if not is_a_number(turn_rate):
                raise InputError(f"turn_rate must be a number of rad/s, not {brief(turn_rate)}")
            observer.assume_turning(float(turn_rate))
        return observer

    def _objection(self, episode: Episode, observer: Observer, continuity: Continuity) -> str | None:
        """Why the stop check can promise nothing from the start."""
        shield, robot = self.executive.shield, self.site.robot
        elapsed = robot.dt * (continuity == Continuity.MOTION and self.executive.clock.has_run)
        belief = copy(observer.estimator).update(episode.start, observer.sent, elapsed)
        now = Situation.of(robot, belief, observer.sent, 0.0)
        return shield.stop_check.objection(now, episode.keep_outs(0.0)) if shield.enforcing else None

    def _mission(self, spec: object, regions: object) -> Mission:
        if spec is None and regions is None:
            return self.site
        self.check_takes_orders()
        return at_same_site(self.site, spec, regions)
