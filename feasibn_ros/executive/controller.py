"""The public face of the executive: it checks the caller's input, and hands it on."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros.control.learned.weights import Choice, RobotWeights, weights_for
from feasibn_ros.control.nominal import NominalController
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.errors import InputError, brief
from feasibn_ros.executive import arguments, state_file
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.executive import Executive, News
from feasibn_ros.executive.order import Order
from feasibn_ros.executive.order_book import OrderBook
from feasibn_ros.executive.starter import Continuity, Starter
from feasibn_ros.executive.step import Step
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.options import Training
from feasibn_ros.mission.reader import MissionSource, load_mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.perception.scan import Scan
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.planning.work import Work, finish
from feasibn_ros.safety.constraint import Constraint


class Controller:
    """Call `reset` at the start of a run, then `step` once a tick."""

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
        self._site = site
        self.executive = (
            Executive(site, None, policy.method.barriers) if policy else Executive(site, _nominal(site, weights))
        )
        self._starter = Starter(site, policy, self.executive)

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
        try:
            self._starter.reset(self._state(x0), spec, regions, turn_rate)
        except Exception:
            if spec is None and regions is None:
                self._starter.end_orders()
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
        state, model, executive = self._state(x), self._site.model, self.executive
        if not arguments.is_a_number(t) or t < -EPSILON:
            raise InputError(f"t counts seconds from the reset, so it cannot be {t!r}")
        if scan is not None and not isinstance(scan, Scan):
            raise InputError(f"scan must be a feasibn_ros.Scan or None, not {brief(scan)}")
        if scan is not None and len(model.place) != 2:
            raise InputError("a scan is flat, and this robot moves in 3 dimensions; give points as obstacles")
        news = News(
            scan=scan,
            points=arguments.points(obstacles, len(model.place)),
            signals={} if signals is None else executive.signals.checked(signals),
            messages=arguments.messages(messages, bool(executive.fleet)),
            guest=None if nominal is None else arguments.column(nominal, "nominal", model.inputs),
        )
        with np.errstate(all="ignore"):
            return executive.step(state, max(float(t), 0.0), news)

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
        self._starter.check_takes_orders()
        state_file.save(path, self._site, self._running("save(path)"), self.executive.clock.time, time.time())

    def restore(self, path: str | os.PathLike[str], x: ArrayLike, downtime: float = 0.0) -> float:
        """In place of `reset`. Returns the `t` to go on from: the saved one, plus `downtime`. It is then paused."""
        self._starter.check_takes_orders()
        if not arguments.is_a_number(downtime) or downtime < 0:
            raise InputError(f"downtime is a number of seconds from 0 up, not {brief(downtime)}")
        saved = state_file.load(path, self._site)
        episode = finish(self.prepare(x, None, None, Continuity.NOTHING, stands_by=True))
        saved.apply(self._site, episode)
        self._starter.end_orders()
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
        """`reset` is this and then `begin`. The nodes call the two apart, so that the last run goes on meanwhile."""
        return self._starter.prepare(self._state(x0), spec, regions, continuity, turn_rate, final_heading, stands_by)

    def begin(self, episode: Episode, continuity: Continuity, turn_rate: float | None = None) -> None:
        self._starter.begin(episode, continuity, turn_rate)

    def route_time(self, x0: ArrayLike, regions: Mapping[str, Any]) -> Work[float]:
        return self._starter.route_time(self._state(x0), regions)

    def _running(self, call: str) -> Episode:
        if self.executive.episode is None:
            raise InputError(f"call reset(x0) before {call}")
        return self.executive.episode

    def _shift(self, call: str) -> OrderBook:
        self._starter.check_takes_orders()
        return self._running(call).become_a_shift(self.executive.battery)

    def _ask(self, spec: object, regions: object, priority: object, name: object, is_quote: bool) -> Order:
        call = "quote(spec)" if is_quote else "submit(spec)"
        request = read_request(self._site, spec, regions, priority, name)
        return self._shift(call).submit(request, self.executive.clock.time, is_quote)

    def _state(self, x: ArrayLike) -> np.ndarray:
        return arguments.column(x, "the state", self._site.model.states)


def _nominal(site: Mission, weights: RobotWeights | None) -> NominalController:
    from feasibn_ros.control.learned.learned_policy import LearnedPolicy  # A policy does without SciPy.
    from feasibn_ros.control.local.local_planner import LocalPlanner

    settings = site.robot, site.people, site.tuning
    return LearnedPolicy(*settings, weights) if weights else LocalPlanner(*settings)
