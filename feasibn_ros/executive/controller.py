"""The public face of the executive: it checks the caller's input, and begins each run."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros.control.learned.weights import Choice, RobotWeights, weights_for
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.errors import ImpossibleMission, InputError, UnsafeStart, brief
from feasibn_ros.executive import state_file
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.executive import LARGEST_STATE, Executive, News
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.executive.order_book import OrderBook
from feasibn_ros.executive.step import Step
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.options import Training
from feasibn_ros.mission.reader import MissionSource, at_same_site, load_mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.perception.observer import Observer
from feasibn_ros.perception.scan import Scan
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.planning.work import Work, finish
from feasibn_ros.safety.constraint import Constraint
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


class Controller:
    """Call `reset` at the start of a run, then `step` once a tick.

    `reset` is `prepare` and then `begin`. The nodes call those apart, so that the last run goes on meanwhile.
    """

    def __init__(self, policy: Policy) -> None:
        self._equip(policy.mission, policy, None)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """From a policy file, or the name of a bundled policy."""
        return cls(Policy.load(path))

    @classmethod
    def for_mission(
        cls, mission: MissionSource | Mission, weights: Choice = None, name: str | None = None
    ) -> Controller:
        """One that plans at `reset`, for a mission or a site: a file, a bundled name, or a mapping of keys.

        `weights` is the path of a weights file, "presets" for the bundled ones, or "untrained", the default.
        A robot that has a `name` shares the floor with others, through `step.message` and `step(messages=)`.
        """
        site = mission if isinstance(mission, Mission) else load_mission(mission, site_allowed=True)
        controller = cls.__new__(cls)
        controller._equip(replace(site, training=Training()), None, weights_for(site, weights))
        if name is not None:
            from feasibn_ros.executive.fleet_member import FleetMember

            executive = controller.executive
            executive.fleet = FleetMember(site, name, executive.scene, executive.nominal)  # type: ignore[arg-type]
        return controller

    def _equip(self, site: Mission, policy: Policy | None, weights: RobotWeights | None) -> None:
        self._site, self._policy = site, policy
        if policy:
            self.executive = Executive(site, None, policy.method.barriers)
            return
        from feasibn_ros.control.learned.learned_policy import LearnedPolicy  # A policy does without SciPy.
        from feasibn_ros.control.local.local_planner import LocalPlanner

        settings = site.robot, site.people, site.tuning
        self.executive = Executive(site, LearnedPolicy(*settings, weights) if weights else LocalPlanner(*settings))

    @property
    def dt(self) -> float:
        return self._site.dt

    @property
    def horizon(self) -> float:
        """Of the mission that is running, or else of the file's. It is infinite in a shift."""
        return (self.executive.episode or self._site).horizon

    @property
    def orders(self) -> list[Order]:
        """The latest that have ended, and then those that are open."""
        return self.executive.episode.book.orders if self.executive.episode else []

    def add_constraint(self, constraint: Constraint) -> None:
        """Also keep clear of this, from the next tick on, and after any reset."""
        if not isinstance(constraint, Constraint):
            raise InputError(f"a constraint is an instance of a subclass of Constraint, not {brief(constraint)}")
        probe = self._site.middle[:, None, None] + np.zeros((2, 3))
        if (shape := np.shape(constraint.gaps(probe, np.zeros((1, 3))))) != probe.shape[1:]:
            raise InputError(f"gaps must give an array of the shape of x[0], here {probe.shape[1:]}, not {shape}")
        self.executive.added.append(constraint)

    def replace_map(self, name: str, shape: Map) -> None:
        """For the nodes, when a map has come on its topic."""
        self.executive.replace_map(self._site, name, shape)

    def reset(
        self,
        x0: ArrayLike,
        spec: str | None = None,
        regions: Mapping[str, Any] | None = None,
        turn_rate: float | None = None,
    ) -> None:
        """Begin a run from `x0`: of the file's mission, or of another `spec`, with more `regions`, at the same site.

        It ends all earlier orders. With no spec at all the robot stands by for new ones.

        Raises UnsafeStart if the guarantee cannot hold from there, and ImpossibleMission if no plan is found.
        A refused `spec` leaves the running mission as it was. If `x0` follows from the last step, the new run takes
        over the commands in flight, the estimate and what the rules are owed.
        """
        is_repeat = spec is None and regions is None
        try:
            x = self._state(x0)
            continuity = self._continuity(x, is_repeat)
            if is_repeat and self._is_the_last_start(x):
                self.executive.forget_signals(self._site)
            self.begin(finish(self.prepare(x0, spec, regions, continuity, turn_rate)), continuity, turn_rate)
        except Exception:
            if is_repeat:
                self._end_orders()
                self.executive.episode = None
            raise

    def step(
        self,
        x: ArrayLike,
        t: float,
        obstacles: ArrayLike | None = None,
        scan: Scan | None = None,
        signals: Mapping[str, float] | None = None,
        nominal: ArrayLike | None = None,
        messages: Iterable[bytes] | None = None,
    ) -> Step:
        """The input for the measurement `x`, taken `t` seconds after the reset.

        `obstacles` are (n, 2) points in the mission's frame to avoid in this tick. `scan` is a new one, if any, and
        `signals` are the values that are new. `nominal` is another controller's input, which is followed as far as
        safety and the deadlines allow. `messages` are those that have come from other robots.
        """
        self._running("step(x, t)")
        state = self._state(x)
        if not isinstance(t, (int, float, np.number)) or not -EPSILON <= t < math.inf:
            raise InputError(f"t counts seconds from the reset, so it cannot be {t!r}")
        if scan is not None and not isinstance(scan, Scan):
            raise InputError(f"scan must be a feasibn_ros.Scan or None, not {brief(scan)}")
        if scan is not None and len(self._site.model.place) != 2:
            raise InputError("a scan is flat, and this robot moves in 3 dimensions; give points as obstacles")
        points, values = self._cloud(obstacles), self.executive.signals.checked({} if signals is None else signals)
        guest = None if nominal is None else _vector(nominal, "nominal", self._site.model.inputs)
        news = News(scan, points, values, self._heard(messages), guest)
        with np.errstate(all="ignore"):
            return self.executive.step(state, max(float(t), 0.0), news)

    def submit(
        self, spec: str, regions: Mapping[str, Any] | None = None, priority: int | None = None, name: str | None = None
    ) -> Order:
        """Ask for a formula, or one of the site's named orders, to be run beside the others.

        It returns at once, and the answer comes over the next steps. Its times count from the last step.
        """
        return self._ask(spec, regions, priority, name, is_quote=False)

    def quote(
        self, spec: str, regions: Mapping[str, Any] | None = None, priority: int | None = None, name: str | None = None
    ) -> Order:
        """As `submit`, but it only answers: nothing is run, and nothing is displaced."""
        return self._ask(spec, regions, priority, name, is_quote=True)

    def offer(
        self, spec: str, regions: Mapping[str, Any] | None = None, priority: int | None = None, name: str | None = None
    ) -> Order:
        """As `submit`, but for whichever robot of the fleet can meet it soonest. `order.robot` then names that."""
        if not (fleet := self.executive.fleet):
            raise InputError("only a robot with a name has a fleet: use Controller.for_mission(site, name=...)")
        self._running("offer(spec)")
        return fleet.auctioneer.offer(
            read_request(self._site, spec, regions, priority, name), self.executive.clock.time
        )

    def cancel(self, order: Order) -> None:
        """One that has ended stays as it is."""
        if not isinstance(order, Order):
            raise InputError(f"cancel takes an order that submit returned, not {brief(order)}")
        episode = self._running("cancel(order)")
        if any(it.order is order for it in episode.book.bookings):
            self._shift("cancel(order)").cancel(order)
        elif self.executive.fleet:
            self.executive.fleet.auctioneer.cancel(order)

    def pause(self) -> None:
        """The robot comes to rest within its limits, and stays. Deadlines run on."""
        self._running("pause()").is_paused = True

    def resume(self) -> None:
        self._running("resume()").is_paused = False

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the orders and their progress. The file is replaced whole, or not at all."""
        self._check_takes_orders()
        state_file.save(path, self._site, self._running("save(path)"), self.executive.clock.time, time.time())

    def restore(self, path: str | os.PathLike[str], x: ArrayLike, downtime: float = 0.0) -> float:
        """In place of `reset`. Returns the `t` to go on from: the saved one, plus `downtime`. It is then paused."""
        self._check_takes_orders()
        if not isinstance(downtime, (int, float, np.number)) or not 0 <= downtime < math.inf:
            raise InputError(f"downtime is a number of seconds from 0 up, not {brief(downtime)}")
        saved = state_file.load(path, self._site)
        episode = finish(self.prepare(x, None, None, Continuity.NOTHING, stands_by=True))
        saved.apply(self._site, episode)
        self._end_orders()
        self.executive.take_up(episode, self._state(x), saved.time + float(downtime), float(downtime))
        return self.executive.clock.time

    def prepare(
        self,
        x0: ArrayLike,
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
        mission, x, executive = self._mission(spec, regions), self._state(x0), self.executive
        own_spec = mission.spec if mission.is_open_ended and not stands_by else ""
        mission = replace(mission.as_a_shift(), regions=dict(self._site.regions)) if stands_by or own_spec else mission
        if not np.abs(x).max() < LARGEST_STATE:
            raise UnsafeStart(f"cannot start from a state that is not finite: {x[:, 0].tolist()}")
        x = mission.model.unwrapped(x, self._site.middle[:, None])  # as a verdict counts the heading
        if continuity and not self._policy:
            counted_on = mission.model.unwrapped(x, executive.measured)
            formula = all_of([mission.formula, *self._owed()])
            mission, x = replace(mission, formula=formula, start=mission.start + (counted_on - x).T), counted_on

        episode = Episode(mission, executive.scene, executive.added, x, executive.signals)
        observer, reason = self._observer(episode, continuity, turn_rate), None
        if self._policy:
            episode.progress = route = RouteProgress(self._policy.law, self._policy.weights, executive.scene, x)
            reason = route.objection()
        if reason := reason or self._objection(episode, observer, continuity):
            raise UnsafeStart(f"cannot start from {mission.model.describe(x[:, 0])}: {reason}")
        if not mission.spec:
            episode.become_a_shift(executive.battery)
            if own_spec:
                yield from self._open_with(episode, own_spec, regions, observer)
        elif not self._policy:
            from feasibn_ros.executive.replanner import Replanner  # A policy does without SciPy.

            episode.first_order = episode.book.open_with(mission, self._site)
            on_the_map = executive.scene.corrected(observer.belief._replace(x=x)).x if continuity else x
            planner = self._planner(mission, final_heading)
            progress = yield from planner.first(mission.resumed(mission.formula, on_the_map[:, 0], 0.0))
            episode.replanner = Replanner(mission, episode.monitor, planner)
            episode.progress = episode.replanner.adopt(progress, 0.0)
        return episode

    def begin(self, episode: Episode, continuity: Continuity, turn_rate: float | None = None) -> None:
        """The last run may have gone on, or have ended, while this one was prepared."""
        episode.monitor.take_on(self._owed() if continuity else [])
        self._end_orders()
        self.executive.begin(episode, self._observer(episode, continuity, turn_rate), continuity == Continuity.MOTION)

    def route_time(self, x0: ArrayLike, regions: Mapping[str, Any]) -> Work[float]:
        """The seconds that it takes to drive to the one region, or a guess if no way is found."""
        (name,), x = regions, self._state(x0)
        mission = self._mission(f"F[0,{_LONGEST_ROUTE * self.dt:g}] {name}", regions)
        planner = self._planner(mission)
        if plan := (yield from planner.paths(planner.search(mission.resumed(mission.formula, x[:, 0], 0.0)))):
            return sum(plan.durations)
        return max(-mission.predicates.value(InRegion(name), x, 0.0)[0], 0.0) / StopLibrary(mission.robot).top_speed

    def _running(self, call: str) -> Episode:
        if self.executive.episode is None:
            raise InputError(f"call reset(x0) before {call}")
        return self.executive.episode

    def _check_takes_orders(self) -> None:
        if self._policy:
            raise InputError("a policy runs the mission that it was trained for; Controller.for_mission takes others")

    def _shift(self, call: str) -> OrderBook:
        self._check_takes_orders()
        return self._running(call).become_a_shift(self.executive.battery)

    def _ask(self, spec: object, regions: object, priority: object, name: object, is_quote: bool) -> Order:
        call = "quote(spec)" if is_quote else "submit(spec)"
        request = read_request(self._site, spec, regions, priority, name)
        return self._shift(call).submit(request, self.executive.clock.time, is_quote)

    def _open_with(self, shift: Episode, spec: str, regions: object, observer: Observer) -> Work[None]:
        """A spec that hangs on signals, or has no end, is the first order of a shift."""
        assert shift.dispatcher
        shift.first_order = order = shift.book.submit(
            read_request(self._site, spec, regions, None, self._site.name), 0.0
        )
        now = Situation.of(self._site.robot, observer.belief, observer.sent, 0.0)
        shift.progress = yield from shift.dispatcher.answer_at_once(shift.start[:, 0], now)
        if order.state == OrderState.REFUSED:
            raise ImpossibleMission(order.reason)

    def _end_orders(self) -> None:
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
        last, site = self.executive.episode, self._site
        if not (last and np.abs(x).max() < LARGEST_STATE):
            return False
        return np.array_equal(site.model.unwrapped(x, site.middle[:, None]), last.start)

    def _owed(self) -> list[Formula]:
        """To the rules, by a run that begins at the next tick."""
        last = self.executive.episode
        return last.monitor.owed(self.executive.clock.time + self.dt) if last else []

    def _observer(self, episode: Episode, continuity: Continuity, turn_rate: float | None) -> Observer:
        robot, ticks = self._site.robot, episode.mission.ticks
        moves_on = continuity == Continuity.MOTION
        observer = self.executive.observer.carried_on(ticks) if moves_on else Observer(robot, episode.start, ticks)
        if turn_rate is not None:
            if not isinstance(turn_rate, (int, float, np.number)) or not math.isfinite(turn_rate):
                raise InputError(f"turn_rate must be a number of rad/s, not {brief(turn_rate)}")
            observer.assume_turning(float(turn_rate))
        return observer

    def _objection(self, episode: Episode, observer: Observer, continuity: Continuity) -> str | None:
        """Why the stop check can promise nothing from the start."""
        shield, robot = self.executive.shield, self._site.robot
        elapsed = robot.dt * (continuity == Continuity.MOTION and self.executive.clock.has_run)
        belief = copy(observer.estimator).update(episode.start, observer.sent, elapsed)
        now = Situation.of(robot, belief, observer.sent, 0.0)
        return shield.stop_check.objection(now, episode.keep_outs(0.0)) if shield.enforcing else None

    def _mission(self, spec: object, regions: object) -> Mission:
        if spec is None and regions is None:
            return self._site
        self._check_takes_orders()
        return at_same_site(self._site, spec, regions)

    def _state(self, x: ArrayLike) -> np.ndarray:
        return _vector(x, "the state", self._site.model.states)

    def _heard(self, messages: object) -> list[bytes]:
        found: list[Any] = list(messages) if isinstance(messages, Iterable) else [] if messages is None else [None]
        if not all(isinstance(it, (bytes, bytearray, memoryview)) for it in found):
            raise InputError(f"messages must be a list of bytes, as step.message gives them, not {brief(messages)}")
        if found and not self.executive.fleet:
            raise InputError("only a robot with a name takes messages: use Controller.for_mission(site, name=...)")
        return [bytes(it) for it in found]

    def _cloud(self, obstacles: ArrayLike | None) -> np.ndarray:
        dimension = len(self._site.model.place)
        try:
            points = np.asarray(() if obstacles is None else obstacles, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"obstacles must be an (n, {dimension}) array of points") from None
        if not points.size:
            return np.empty((dimension, 0))
        if points.ndim != 2 or points.shape[1] != dimension:
            raise InputError(f"obstacles must be an (n, {dimension}) array of points, not of shape {points.shape}")
        return points[np.isfinite(points).all(axis=1)].T


def _vector(given: ArrayLike, what: str, names: Sequence[str]) -> np.ndarray:
    """As a column."""
    wanted = f"{what} must be {len(names)} numbers ({', '.join(names)})"
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, not {given!r:.80}") from None
    if values.shape != (len(names),):
        raise InputError(f"{wanted}, not of shape {values.shape}")
    return values[:, None]
