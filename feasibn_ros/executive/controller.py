"""Runs a mission, or a trained policy, on one robot."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros.control.learned.weights import Choice, RobotWeights, weights_for
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.control.tracker.trajectory_tracker import TrajectoryTracker
from feasibn_ros.errors import InputError, UnsafeStart, brief
from feasibn_ros.executive.episode import LARGEST_STATE, Episode
from feasibn_ros.executive.monitor import Monitor
from feasibn_ros.executive.step import Status, Step
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.options import Training
from feasibn_ros.mission.reader import MissionSource, at_same_site, load_mission
from feasibn_ros.models.odometry import unwrapped_state
from feasibn_ros.perception.scan import Scan
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.timed_plan import EPSILON
from feasibn_ros.planning.work import Work, finish
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stops import Stops
from feasibn_ros.stl.formula import InRegion, all_of

__all__ = ["Controller", "Status", "Step"]

_LONGEST_ROUTE = 30_000  # ticks


class Predecessor(NamedTuple):
    """The run that a new one follows, on the same robot."""

    episode: Episode
    moves_on: bool = True  # whether its estimate and its commands still apply, besides what it owes the rules


class Controller:
    """Call `reset` at the start of a run, then `step` once a tick."""

    def __init__(self, policy: Policy) -> None:
        self._equip(policy.mission, policy, None)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """From a policy file, or the name of a bundled policy."""
        return cls(Policy.load(path))

    @classmethod
    def for_mission(cls, mission: MissionSource | Mission, weights: Choice = None) -> Controller:
        """One that plans at `reset`, for a mission or a site: a file, a bundled name, or a mapping of keys.

        `weights` is the path of a weights file, "presets" for the bundled ones, or "untrained", the default.
        """
        site = mission if isinstance(mission, Mission) else load_mission(mission, site_allowed=True)
        controller = cls.__new__(cls)
        controller._equip(replace(site, training=Training()), None, weights_for(site, weights))
        return controller

    def _equip(self, site: Mission, policy: Policy | None, weights: RobotWeights | None) -> None:
        self._site, self._policy, self._weights = site, policy, weights
        self._scene = Scene(site, remembers=policy is None)
        self._added: list[Constraint] = []
        self._episode: Episode | None = None

    @property
    def dt(self) -> float:
        return self._site.dt

    @property
    def horizon(self) -> float:
        """Of the mission that is running, or else of the file's."""
        return self._scene.mission.horizon

    def add_constraint(self, constraint: Constraint) -> None:
        """Also keep clear of this, from the next tick on, and after any reset."""
        if not isinstance(constraint, Constraint):
            raise InputError(f"a constraint is an instance of a subclass of Constraint, not {brief(constraint)}")
        probe = self._site.middle[:, None, None] + np.zeros((2, 3))
        if (shape := np.shape(constraint.gaps(probe, np.zeros((1, 3))))) != probe.shape[1:]:
            raise InputError(f"gaps must give an array of the shape of x[0], here {probe.shape[1:]}, not {shape}")
        self._added.append(constraint)

    def reset(
        self,
        x0: ArrayLike,
        spec: str | None = None,
        regions: Mapping[str, Any] | None = None,
        turn_rate: float | None = None,
    ) -> None:
        """Begin a run from `x0`: of the file's mission, or of another `spec`, with more `regions`, at the same site.

        Raises UnsafeStart if the guarantee cannot hold from there, and ImpossibleMission if no plan is found.
        A refused `spec` leaves the running mission as it was. If `x0` follows from the last step, the new run takes
        over the commands in flight, the estimate and what the rules are owed.
        """
        try:
            last = self._run_before(self._state(x0), is_repeat=spec is None and regions is None)
            self._adopt(finish(self._prepare(x0, spec, regions, last, turn_rate)), last, turn_rate)
        except Exception:
            if spec is None and regions is None:
                self._episode = None
            raise

    def step(self, x: ArrayLike, t: float, obstacles: ArrayLike | None = None, scan: Scan | None = None) -> Step:
        """The input for the measurement `x`, taken `t` seconds after the reset.

        `obstacles` are (n, 2) points in the mission's frame to avoid in this tick. `scan` is a new one, if any.
        """
        if self._episode is None:
            raise InputError("call reset(x0) before step(x, t)")
        state = self._state(x)
        if not isinstance(t, (int, float, np.number)) or not -EPSILON <= t < math.inf:
            raise InputError(f"t counts seconds from the reset, so it cannot be {t!r}")
        if scan is not None and not isinstance(scan, Scan):
            raise InputError(f"scan must be a feasibn_ros.Scan or None, not {brief(scan)}")
        if scan is not None and len(self._site.model.place) != 2:
            raise InputError("a scan is flat, and this robot moves in 3 dimensions; give points as obstacles")
        points = self._cloud(obstacles)
        with np.errstate(all="ignore"):
            return self._episode.step(state, max(float(t), 0.0), scan, points)

    def _run_before(self, x: np.ndarray, is_repeat: bool) -> Predecessor | None:
        """The running one, if this is still the same robot. A run from the very same start is a replay."""
        last = self._episode
        if not (last and last.clock.has_run and np.abs(x).max() < LARGEST_STATE):
            return None
        if is_repeat and np.array_equal(self._unwrapped(x), last.start):
            return None
        moves_on = last.observer.leads_to(x, may_jump=not is_repeat)
        return Predecessor(last, moves_on) if moves_on or (last.observer.is_near(x) and not is_repeat) else None

    def _prepare(
        self,
        x0: ArrayLike,
        spec: object,
        regions: object,
        last: Predecessor | None,
        turn_rate: float | None = None,
        heading: float | None = None,
    ) -> Work[Episode]:
        """All of a reset that takes time. It leaves the `last` run alone. A `heading` is turned to at the end."""
        mission, x, policy = self._mission(spec, regions), self._state(x0), self._policy
        if not np.abs(x).max() < LARGEST_STATE:
            raise UnsafeStart(f"cannot start from a state that is not finite: {x[:, 0].tolist()}")
        x = self._unwrapped(x)
        if last and not policy:
            mission, x = _continued(mission, x, last.episode)
        enforcing = policy is None or policy.method.barriers
        episode = Episode(mission, self._scene, self._added, x, enforcing)
        self._hand_over(last, episode, turn_rate)
        if policy:
            episode.guide = tracker = TrajectoryTracker(policy.law, policy.weights, self._scene, x)
            reason = _fails_at_the_outset(policy, x) or tracker.objection() or (enforcing and episode.objection())
        else:
            reason = episode.objection()
        if reason:
            raise UnsafeStart(f"cannot start from {mission.describe(x[:, 0])}: {reason}")
        if not policy:
            from feasibn_ros.executive.replanner import Replanner  # It needs SciPy, which a policy does without.

            episode.guide = replanner = Replanner(mission, self._scene, episode.monitor, self._weights)
            replanner.final_heading = heading
            on_the_map = self._scene.corrected(episode.observer.belief._replace(x=x)).x if last else x
            yield from replanner.begin(on_the_map)
        return episode

    def _route_time(self, x0: ArrayLike, regions: Mapping[str, Any]) -> Work[float]:
        """The seconds that it takes to drive to the one region, or a guess if no way is found."""
        from feasibn_ros.executive.replanner import Replanner

        (name,), x = regions, self._state(x0)
        mission = self._mission(f"F[0,{_LONGEST_ROUTE * self.dt:g}] {name}", regions)
        found = yield from Replanner(mission, self._scene, Monitor(mission)).route_time(x)
        distance = -mission.value(InRegion(name), x, 0.0)[0]
        return max(distance, 0.0) / Stops(mission).top_speed if found is None else found

    def _hand_over(self, last: Predecessor | None, episode: Episode, turn_rate: float | None) -> None:
        if last and last.moves_on:
            episode.take_over(last.episode)
        if turn_rate is not None and (rate := self._turn_rate(turn_rate)) is not None:
            episode.observer.assume_turning(rate)

    def _adopt(self, episode: Episode, last: Predecessor | None, turn_rate: float | None = None) -> None:
        """The `last` run may have gone on while this one was prepared."""
        if last:
            self._hand_over(last, episode, turn_rate)
            episode.monitor.take_on(last.episode.owed())
        elif episode.clock.has_run:
            episode.start_afresh()
        self._scene.begin(episode.mission, self._episode.time + self.dt if self._episode else 0.0)
        self._episode = episode

    def _mission(self, spec: object, regions: object) -> Mission:
        if spec is None and regions is None and self._site.spec:
            return self._site
        if self._policy:
            raise InputError("a policy runs the mission that it was trained for; Controller.for_mission takes others")
        return at_same_site(self._site, spec, regions)

    def _turn_rate(self, turn_rate: float) -> float | None:
        if not isinstance(turn_rate, (int, float, np.number)) or not math.isfinite(turn_rate):
            raise InputError(f"turn_rate must be a number of rad/s, not {brief(turn_rate)}")
        return float(np.clip(turn_rate, *self._site.robot.input_limits[:, 0])) if self._site.model.heading else None

    def _unwrapped(self, x: np.ndarray) -> np.ndarray:
        """A heading begins within π of the start set, as in a verdict."""
        return unwrapped_state(self._site.model, x, self._site.middle[:, None])

    def _state(self, x: ArrayLike) -> np.ndarray:
        names = self._site.model.states
        try:
            state = np.array(x, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"the state must be {len(names)} numbers ({', '.join(names)}), not {x!r:.80}") from None
        if state.shape != (len(names),):
            raise InputError(f"the state must be {len(names)} numbers ({', '.join(names)}), not of shape {state.shape}")
        return state[:, None]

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


def _continued(mission: Mission, x: np.ndarray, last: Episode) -> tuple[Mission, np.ndarray]:
    """With what the rules are owed, and with the heading counted on, in the start set too."""
    counted_on = unwrapped_state(mission.model, x, last.measured)
    formula = all_of([mission.formula, *last.owed()])
    return replace(mission, formula=formula, start=mission.start + (counted_on - x).T), counted_on


def _fails_at_the_outset(policy: Policy, x: np.ndarray) -> str | None:
    for task in policy.plan.tasks:
        if task.from_the_outset and (value := policy.mission.value(task.literal, x, 0.0)[0]) < 0:
            return f"'{task.literal}' must hold from the outset, and fails by {-value:.3g}"
    return None
