"""Owns all that outlives a mission: the clock, the estimate, the scene and the shield. `step` is a whole tick."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from feasibn_ros.arrays import clip
from feasibn_ros.control import guard
from feasibn_ros.control.nominal import NominalController, Progress
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.control.tracker.trajectory_tracker import TrajectoryTracker
from feasibn_ros.executive.battery_model import CHARGING, DRIVING, IDLE, BatteryModel
from feasibn_ros.executive.clock import Clock
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.signal_values import SignalValues
from feasibn_ros.executive.status import status_of
from feasibn_ros.executive.step import Status, Step
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.perception.observer import Observer
from feasibn_ros.perception.scan import Scan
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.shield import Nominal, Shield
from feasibn_ros.safety.stop_check import Finding, Ruling, Situation, StopCheck
from feasibn_ros.stl.formula import InRegion

if TYPE_CHECKING:
    from feasibn_ros.control.plan_progress import PlanProgress
    from feasibn_ros.executive.fleet_member import FleetMember

LARGEST_STATE = 1e12  # beyond it, a number is taken for garbage
_CRAWL = (0.3, 0.25)  # of the top speed, and at most so many m/s
_AT_REST = 0.05  # m/s
_UNEXPLAINED = 1.0  # s for which the robot may crawl with no reason given, as it does to set off


class News(NamedTuple):
    """What a tick is given, besides the state and the time."""

    scan: Scan | None
    points: np.ndarray  # (dimension, n), to avoid
    signals: Mapping[str, float]
    messages: Sequence[bytes]  # from other robots
    guest: np.ndarray | None  # another controller's (inputs, 1) proposal


class Executive:
    """States are (states, 1)."""

    def __init__(self, site: Mission, nominal: NominalController | None, enforcing: bool = True) -> None:
        """`nominal` follows paths. A policy needs none, and keeps no obstacle layer."""
        self.robot = robot = site.robot
        self.nominal, self.tracker = nominal, TrajectoryTracker(robot)
        self.scene = Scene(robot, site.walls, site.ticks, remembers=nominal is not None)
        self.shield = Shield(robot, enforcing)
        self.clock = Clock(robot.dt)
        self.measured = site.middle[:, None]  # the last that was usable, with its heading counted on
        self.observer = Observer(robot, self.measured, site.ticks)
        self.forget_signals(site)
        self.added: list[Constraint] = []  # the user's own
        self.pace = 1.0  # the share of its speeds that the robot is told it may use
        self.episode: Episode | None = None
        self.fleet: FleetMember | None = None  # for a robot that has a name
        self._moved_at = 0.0  # when the robot last did more than crawl

    def step(self, measured: np.ndarray, t: float, news: News) -> Step:
        robot, episode, fleet = self.robot, self.episode, self.fleet
        assert episode
        self.clock.advance(t)
        if fleet:
            fleet.hear(news.messages, self.clock.elapsed)
        fault = self._observe(measured, news.scan, news.points)
        now = self._situation()
        self._hear(news.signals, now)
        episode.monitor.notice_signals()
        constraints, revision = self._constraints(now), episode.book.revision

        over, blind = now.time >= episode.horizon - EPSILON, self.scene.is_blind(now.time)
        must_stop = over or blind or episode.is_abandoned or episode.is_paused
        ruling, remark = None, ""
        if not fault:
            progress = episode.advance(now, constraints, must_stop)
            if episode.book.revision != revision:  # An order's keep-outs hold from the tick that accepts it.
                constraints = self._constraints(now)
            if fleet:
                fleet.give_way(episode, now, self.clock.elapsed, must_stop, news.guest is not None)
            ruling, remark = self._command(progress, now, constraints, must_stop, news.guest)
            fault = "" if ruling else "the QP holds a number that is not usable"
        if blind or not ruling:  # With no laser, only the stop that was last shown to be clear can be trusted.
            ruling = self.shield.stop_check.fall_back(now, constraints)
        outlook = episode.outlook(now, must_stop)

        u = clip(np.where(np.isnan(ruling.u), 0.0, ruling.u), *robot.input_range(now.previous, robot.dt))
        self.observer.send(u)
        episode.record(ruling.tick, now)
        if fleet:
            fleet.trade(episode, self.battery, now.time)
        verdict, message = episode.verdict(t, measured[:, 0]), fleet.message(now) if fleet else None
        if fault:
            slack = episode.slack(math.inf, now.time)
            return Step(u[:, 0].copy(), Status.FAULT, False, False, slack, fault, verdict, message)

        status, reason = self._status(*status_of(episode, ruling, outlook, now, self.observer.belief), over)
        reason = reason or (fleet.reason if fleet else "")
        if self._crawls(now, u) and not (reason or remark or must_stop) and episode.monitor.open:
            reason = episode.explain(now, constraints) if news.guest is None else ""
        unheard = [f"no value is known for the signal '{it}'" for it in episode.unheard_signals(bool(self.battery))]
        remarks = ["paused" * episode.is_paused, reason, remark, *unheard[:1], fleet.roster.complaint if fleet else ""]
        safe = not blind and ruling.finding == Finding.CLEAR and ruling.yielded < Rank.SAFETY
        finished, slack = episode.is_finished(outlook, now, u), episode.slack(outlook.slack, now.time)
        return Step(u[:, 0].copy(), status, safe, finished, slack, "; ".join(filter(None, remarks)), verdict, message)

    def begin(self, episode: Episode, observer: Observer, moving_on: bool, time: float = 0.0) -> None:
        """From the next tick on. A robot that is `moving_on` keeps the stop that was last shown to be clear."""
        dt, check, mission = self.robot.dt, self.shield.stop_check, episode.mission
        elapsed = self.clock.time + dt - time if self.episode else 0.0
        self.scene.begin(mission.walls, [it.shape for it in mission.regions.values()], elapsed)
        check.stop = check.stop._replace(until=check.stop.until - elapsed) if moving_on else check.stops.plain
        self.clock = Clock(dt, last_tick=-dt if moving_on and self.clock.has_run else None, start=time)
        self.episode, self.observer, self.measured, self._moved_at = episode, observer, episode.start, time
        for controller in filter(None, (self.nominal, self.tracker)):
            controller.reset()

    def take_up(self, shift: Episode, x: np.ndarray, time: float, downtime: float) -> None:
        """A shift that has had no tick for the `downtime`, with the robot at `x`. It is paused."""
        self.signals.update({}, downtime)
        shift.start, shift.progress, shift.is_paused, shift.book.withdrawn = x, None, True, True
        self.begin(shift, Observer(self.robot, x, shift.mission.ticks), moving_on=False, time=time)
        at_rest = StopCheck(self.robot).fall_back(self._situation(), []).tick
        shift.book.skip(at_rest, time)
        shift.book.settle(x, time)

    def forget_signals(self, site: Mission) -> None:
        """Begin with no value heard, and nothing learned of the battery."""
        self.signals = SignalValues(site.sources)
        self.battery = BatteryModel(site.battery) if site.battery else None

    def replace_map(self, site: Mission, name: str, shape: Map) -> None:
        """From the next tick on, in the running mission and in later ones."""
        site.replace_map(name, shape)
        if episode := self.episode:
            episode.mission.regions[name] = site.regions[name]
            episode.mission.replace_map(name, shape)
            episode.monitor.triggers += 1  # That calls for a new plan.
            self.scene.begin(episode.mission.walls, [it.shape for it in episode.mission.regions.values()], 0.0)
        self.scene.atlas.clear()

    def _observe(self, measured: np.ndarray, scan: Scan | None, points: np.ndarray) -> str:
        """Returns why this tick can only brake, if so."""
        clock, observer = self.clock, self.observer
        if not np.abs(measured).max() < LARGEST_STATE:
            observer.update(None, self.robot.dt)
            return "the state holds a number that is not usable"
        self.measured = self.robot.model.unwrapped(measured, self.measured)
        observer.update(self.measured, clock.elapsed)
        if observer.jump:
            self.scene.note_jump()
        if clock.is_broken:
            return clock.doubt
        self.scene.observe(scan, points, self.measured[:, 0], clock.time, clock.elapsed)
        return ""

    def _situation(self) -> Situation:
        observer = self.observer
        now = Situation.of(self.robot, self.scene.corrected(observer.belief), observer.sent, self.clock.time)
        # A policy keeps to the timetable that it was verified on, even on a base that is slower than declared.
        pace = min(self.pace, observer.base_check.pace if self.nominal else 1.0)
        return now._replace(measured=self.measured, pace=pace)

    def _constraints(self, now: Situation) -> list[Constraint]:
        assert self.episode
        return self.episode.constraints(now) + (self.fleet.constraints(now) if self.fleet else [])

    def _hear(self, signals: Mapping[str, float], now: Situation) -> None:
        self.signals.update(signals, self.clock.elapsed)
        if self.battery and self.episode:
            x, charger = now.belief.x, InRegion(self.battery.battery.charger)
            stands = self.robot.model.ground_speed(x, now.previous) < _AT_REST
            is_docked = stands and self.episode.mission.predicates.value(charger, x, now.time)[0] > 0
            activity = CHARGING if is_docked else IDLE if stands else DRIVING
            self.battery.observe(self.signals.value(BATTERY), activity, self.clock.elapsed)
            if self.fleet:
                self.battery.is_contested = self.fleet.contests(self.episode.mission.regions[charger.name], now)

    def _command(
        self,
        progress: Progress | None,
        now: Situation,
        constraints: Sequence[Constraint],
        must_stop: bool,
        guest: np.ndarray | None,
    ) -> tuple[Ruling | None, str]:
        """The shield's ruling on the proposal; and why, if that is not the `guest`'s."""
        nominal = self._propose(progress, now, constraints, must_stop)
        if progress:
            progress.is_guided = False
        if guest is None or must_stop:
            return self.shield.filter(nominal, now, constraints), ""
        nominal, remark = self._guard(guest, nominal, progress, now)
        kept = [*constraints, *(progress.also_kept if progress else ())]
        kept += self.fleet.taken_places(now) if self.fleet else []
        return self.shield.filter(nominal, now, kept), remark

    def _propose(
        self, progress: Progress | None, now: Situation, constraints: Sequence[Constraint], must_stop: bool
    ) -> Nominal:
        controller: Any = self.tracker if isinstance(progress, RouteProgress) else self.nominal
        if self.fleet and (detour := self.fleet.propose(now, constraints)):
            return detour
        if must_stop or not progress:
            return controller.brake(progress, now)
        return controller.propose(progress, now, constraints)

    def _guard(self, guest: np.ndarray, own: Nominal, progress: Progress | None, now: Situation) -> tuple[Nominal, str]:
        """What goes to the shield in place of the package's `own` proposal; and why, if that is not the guest's."""
        if fault := guard.objection(self.robot, guest):
            return own, f"{fault}, so it is not followed"
        if self.fleet and self.fleet.reason:
            return own, ""
        if isinstance(progress, RouteProgress):  # A timed route has the paper's own goal rows.
            return own._replace(reference=Nominal.of(self.robot, guest, now).reference), ""
        assert self.episode
        if self.episode.dispatcher and not self.episode.dispatcher.may_roam(now.time):
            return own, "the proposal is overruled, to stay within reach of the charger or of a call"
        if not progress:
            is_free = not self.episode.monitor.open
            return (guard.proposal(self.robot, guest, now), "") if is_free else (own, "the proposal waits for a plan")
        plan = cast("PlanProgress", progress)
        nominal, share = guard.guarded(self.robot, guest, own, plan, now)
        plan.is_guided = share > 0
        return nominal, f"the proposal is overruled, to keep to the time for {plan.goal}" * (share < 1)

    def _status(self, status: Status, reason: str, over: bool) -> tuple[Status, str]:
        """With the premises of the guarantee that are seen to fail."""
        if premises := [
            it for it in (*self.observer.complaints, self.clock.doubt, self.battery and self.battery.complaint) if it
        ]:
            status = Status.RELAXED if status == Status.OK else status
            reason = "; ".join(filter(None, (*premises, reason)))
        return (Status.DONE, reason or "the mission's time is over") if over else (status, reason)

    def _crawls(self, now: Situation, u: np.ndarray) -> bool:
        share, most = _CRAWL
        speed = self.robot.model.ground_speed(now.belief.x, u)
        if speed > min(share * self.shield.stop_check.stops.top_speed, most):
            self._moved_at = now.time
        return now.time > self._moved_at + _UNEXPLAINED
