"""Runs a policy on one robot."""

from __future__ import annotations

import math
import os
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros.arrays import clip
from feasibn_ros.control.detour import Detour
from feasibn_ros.control.law import Law
from feasibn_ros.control.plan import EPSILON
from feasibn_ros.control.policy import Policy
from feasibn_ros.control.qp import Rank
from feasibn_ros.control.run import Run, Tick
from feasibn_ros.control.telemetry import Telemetry
from feasibn_ros.control.unmapped import keep_outs, unexplained
from feasibn_ros.errors import InputError, UnsafeStart
from feasibn_ros.mission import contacts


class Status(str, Enum):
    OK = "ok"  # every barrier constraint holds
    RELAXED = "relaxed"  # a goal's constraint or its timetable gave way
    BRAKING = "braking"  # no input keeps the safety constraints; this is the least bad one
    FAULT = "fault"  # the state was unusable; this input brakes from the last good one
    DONE = "done"  # the horizon is reached; this input brings the robot safely to rest

    def __str__(self) -> str:
        return self.value


class Step:
    """The input `u` for one tick, and its `status`."""

    def __init__(self, law: Law, tick: Tick, status: Status) -> None:
        self.u: np.ndarray = tick.u[:, 0].copy()
        self.status, self._law, self._tick = status, law, tick

    def __repr__(self) -> str:
        return f"Step(u={self.u.tolist()}, status='{self.status}')"


def telemetry(step: Step) -> Telemetry:
    return Telemetry.of(step._law, step._tick)


class Controller:
    """Call `reset` at the start of a run, then `step` once a tick."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._mission, self._law = policy, policy.mission, policy.law
        self._walls = keep_outs(policy.mission, policy.plan) if policy.method.barriers else []
        self._run: Run | None = None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """From a policy file, or the name of a bundled policy."""
        return cls(Policy.load(path))

    @property
    def dt(self) -> float:
        return self._mission.dt

    @property
    def horizon(self) -> float:
        return self._mission.horizon

    def reset(self, x0: ArrayLike) -> None:
        """Begin a run from `x0`. Raises UnsafeStart if the guarantees cannot hold from there."""
        self._run, x = None, self._state(x0)
        if not np.abs(x).max() < 1e12:
            raise UnsafeStart(f"cannot start from a state that is not finite: {x[:, 0].tolist()}")
        run = Run(self._law, self._policy.weights, x)
        if reason := self._objection(x, run):
            raise UnsafeStart(f"cannot start from {self._mission.describe(x[:, 0])}: {reason}")
        flat = len(self._mission.model.place) == 2
        self._detour = Detour(self._mission, self._policy.plan) if flat and self._law.guided else None
        self._run, self._last = run, (x, [np.zeros_like(self._law.input_scale)] * 2)
        self._points: np.ndarray | None = None

    def step(self, x: ArrayLike, t: float, obstacles: ArrayLike | None = None) -> Step:
        """The input for the measurement `x`, taken `t` seconds after the reset.

        `obstacles` are (n, 2) points in the mission's frame that the robot must also avoid.
        """
        if self._run is None:
            raise InputError("call reset(x0) before step(x, t)")
        state, run, law = self._state(x), self._run, self._law
        if not isinstance(t, (int, float, np.number)) or not -EPSILON <= t < math.inf:
            raise InputError(f"t counts seconds from the reset, so it cannot be {t!r}")
        t, points, pending = max(float(t), 0.0), self._cloud(obstacles), run.pending
        done, tick = t >= self.horizon - EPSILON, None
        with np.errstate(all="ignore"):
            if np.abs(state).max() < 1e100:
                tick = run.step(state, t, self._avoid(run, state, points), resting=done)
            if tick is not None and tick.yielded[0] < Rank.INPUT_LIMIT and math.isfinite(tick.u.sum()):
                status = Status.DONE if done else [Status.OK, Status.RELAXED, Status.BRAKING][min(tick.yielded[0], 2)]
            else:
                run.pending, state, status = pending, law.delay.advance(*self._last, self.dt), Status.FAULT
                tick = self._brake(run, state, t)
        self._last = state, [*pending, tick.u]
        return Step(law, tick, status)

    def _brake(self, run: Run, x: np.ndarray, t: float) -> Tick:
        """From where the last good state and the inputs since should have taken the robot."""
        pending = run.pending
        tick = run.step(x, t, self._points, resting=True)
        if tick.yielded[0] < Rank.INPUT_LIMIT and math.isfinite(tick.u.sum()):
            return tick
        u = clip(np.nan_to_num(self._law.model.brake(tick.x, self.dt)), *self._mission.robot.input_limits[:, :, None])
        run.pending = [*pending, u][1:]
        return tick._replace(u=u)

    def _avoid(self, run: Run, x: np.ndarray, points: np.ndarray) -> np.ndarray | None:
        """Route round the points, and return those near enough to need a row."""
        self._points, run.schedule.pace = None, 1.0
        if points.size:
            here, reach = x[list(self._mission.model.place)], self._policy.plan.scales.reach
            sight = self._detour.lookahead + self._detour.width if self._detour else reach
            points = unexplained(
                self._mission, self._walls, here, points[:, np.linalg.norm(points - here, axis=0) < sight]
            )
            if self._detour:
                run.schedule.pace = self._detour.update(run.schedule.route_time(self.dt)[0], points)
                run.schedule.route = self._detour.route
            near = points[:, np.linalg.norm(points - here, axis=0) < 1.5 * reach]
            self._points = near if near.size else None
        return self._points

    def _objection(self, x: np.ndarray, run: Run) -> str | None:
        mission, scales = self._mission, self._policy.plan.scales
        for task in self._policy.plan.tasks:
            if task.from_the_outset and (value := mission.value(task.literal, x, 0.0)[0]) < 0:
                return f"'{task.literal}' must hold from the outset, and fails by {-value:.3g}"
        motion, gain = mission.model.chain(run.first_state, mission.model.place)
        for family, (table, owners), too_fast in zip(
            self._law.families, run.first_scene.sightings, run.too_fast, strict=True
        ):
            doomed = too_fast[0, owners]
            if family.outputs == mission.model.place and family.degree == 2:
                (h, rate), gradient = contacts.derivatives(
                    table[: contacts.size(len(motion[0]))], [it[..., None] for it in motion[:2]]
                )
                push = (np.abs((gradient[:, None] * gain[..., None]).sum(0)) * self._law.input_scale[..., None]).sum(0)
                doomed = (np.minimum(rate, 0.0) ** 2 > 2 * np.maximum(push, scales.authority) * h)[0]
            if (doomed := doomed & family.outset[owners]).any():
                return f"it is moving too fast to keep '{family.tasks[owners[doomed.argmax()]].literal}'"
        return None

    def _state(self, x: ArrayLike) -> np.ndarray:
        names = self._mission.model.states
        try:
            state = np.array(x, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"the state must be {len(names)} numbers ({', '.join(names)}), not {x!r:.80}") from None
        if state.shape != (len(names),):
            raise InputError(f"the state must be {len(names)} numbers ({', '.join(names)}), not of shape {state.shape}")
        return state[:, None]

    def _cloud(self, obstacles: ArrayLike | None) -> np.ndarray:
        dimension = len(self._mission.model.place)
        try:
            points = np.asarray(() if obstacles is None else obstacles, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"obstacles must be an (n, {dimension}) array of points") from None
        if not points.size:
            return np.empty((dimension, 0))
        if points.ndim != 2 or points.shape[1] != dimension:
            raise InputError(f"obstacles must be an (n, {dimension}) array of points, not of shape {points.shape}")
        return points[np.isfinite(points).all(axis=1)].T
