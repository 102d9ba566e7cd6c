"""Turns a sketch into a smooth motion that keeps the limits and meets the obligations with room to spare.

The position, and a nonholonomic robot's heading, are B-splines. Every residual depends on one sample's derivatives
alone, so the Levenberg-Marquardt system is banded and a long mission costs little more than a short one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timetable import Sketch
from feasibn_ros.planning.work import Work
from feasibn_ros.stl.formula import Formula

_MAX_SPANS = 400
_STEPS_A_STAGE = 25
_STIFFNESSES = (2.0, 8.0, 40.0)  # of limits, stage by stage, against 1 for an obligation that lacks all its room
_TURNING_USAGE = 0.5  # of alpha; feedback on the heading needs the rest
_STEP_SHARES = np.array([1, 0.5, 0.25, 0.1, 0.03, 0.01])
_DAMPING_CHANGES = (0.3, 0.8, 1.5, 3, 6, 10)  # after each of those shares proved best


class Aim(NamedTuple):
    """A formula's value should reach `target` wherever `weight` is above 0."""

    formula: Formula
    target: np.ndarray
    weight: np.ndarray


class Trajectory:
    def __init__(self, mission: Mission, end: float) -> None:
        self.mission, self.order, self.dimension = mission, mission.model.order, len(mission.model.place)
        # Knots fall on ticks, where the inputs are checked against their limits.
        span = mission.dt * max(1 + (mission.ticks > 30), np.ceil(mission.ticks / _MAX_SPANS))
        spans = int(np.ceil(end / span))
        self.degree = max(3, self.order + 1)
        self.knots = np.arange(-self.degree, spans + self.degree + 1) * span
        self.coefficients = np.zeros((self.dimension + 1, spans + self.degree))  # the last row is the heading

    def sample(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position's derivatives, (order + 1, dimension, samples), and the heading and turn rate."""
        spline = BSpline(self.knots, self.coefficients.T, self.degree)
        table = np.array([spline(times, k).T for k in range(self.order + 1)])
        return table[:, :-1], table[:2, -1]

    def states(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.mission.model.lift(*self.sample(times), self.mission.middle)

    def basis(self, times: np.ndarray, derivative: int) -> sparse.csr_matrix:
        identity = np.eye(self.coefficients.shape[1])
        return sparse.csr_matrix(BSpline(self.knots, identity, self.degree)(times, derivative))


class Refinement:
    def __init__(
        self,
        mission: Mission,
        times: np.ndarray,
        sketch: Sketch,
        aims: list[Aim],
        length: float,
        wait: float,
        usage: float,
    ) -> None:
        self.mission, self.times, self.sketch, self.aims, self.length = mission, times, sketch, aims, length
        self.trajectory = Trajectory(mission, times[-1])
        model, robot = mission.model, mission.robot
        self.speed = max(float(np.abs(np.diff(sketch.positions) / np.diff(times)).max()), length / times[-1])
        self.speed = min(self.speed, np.abs(np.diff(sketch.positions)).sum() / times[-1] * 3 + length / times[-1])
        rest = np.concatenate(
            model.lift(np.zeros((model.order + 1, len(model.place), 1)), np.zeros((2, 1)), mission.middle)
        )
        self.rest = np.clip(rest[:, 0], *robot.limits)
        self.limits = self.rest + usage * (robot.limits - self.rest)
        self.units = np.abs(robot.limits - self.rest).max(axis=0)
        self.usage, place = usage, list(model.place)
        pad = np.minimum(0.3 * length, 0.1 * np.ptp(robot.limits[:, place], axis=0))
        self.limits[:, place], self.units[place] = robot.limits[:, place] + [pad, -pad], 10 * length
        if model.heading:  # Routes are driven forwards.
            self.limits[0, 3], self.units[3] = min(0.0, mission.middle[3]), min(self.units[3], self.speed)
        self.bounded = np.isfinite(self.limits).any(axis=0)
        self.first_motion = np.array(model.chain(mission.middle[:, None], model.place)[0][:-1])
        self.coasting = times <= wait + 1e-9
        self.stiffness = _STIFFNESSES[0]

    def solve(self) -> Work[Trajectory]:
        trajectory = self.trajectory
        bases = [trajectory.basis(self.times, k) for k in range(trajectory.order + 1)]
        rough = np.vstack([self.sketch.positions, self.sketch.headings])
        origin, count = rough[:, :1], len(rough)
        fit = bases[0].T @ bases[0] + bases[1].T @ bases[1] * self.mission.dt**2
        unknowns = spsolve(fit.tocsc(), bases[0].T @ (rough - origin).T).T.ravel()
        # Channels are (derivative, coordinate); `spread` maps the coefficients to them, sample by sample.
        spread = sparse.vstack([sparse.block_diag([basis] * count) for basis in bases]).tocsr()
        spread = spread[np.arange(spread.shape[0]).reshape(-1, len(self.times)).T.ravel()]
        shift = np.pad(origin, ((0, count * trajectory.order), (0, 0)))
        # A step is long if it moves the path by its room, or the inputs by their limits.
        reach = np.zeros((len(bases), count))
        reach[0], reach[-1, :-1] = 1 / self.length, 1 / self.units[len(self.mission.middle) :].min()
        reach[0, -1] = 1.0
        metric = spread.T @ sparse.diags(np.tile(reach.ravel() ** 2, len(self.times))) @ spread
        metric += 1e-6 * metric.diagonal().mean() * sparse.identity(len(unknowns))
        for stiffness in _STIFFNESSES:
            self.stiffness = stiffness
            unknowns = yield from self._descend(unknowns, spread, shift, metric)
        trajectory.coefficients = unknowns.reshape(count, -1) + origin
        return trajectory

    def _descend(
        self, unknowns: np.ndarray, spread: sparse.csr_matrix, shift: np.ndarray, metric: sparse.csr_matrix
    ) -> Work[np.ndarray]:
        def channels(values: np.ndarray) -> np.ndarray:
            return (spread @ values).reshape(len(self.times), -1).T + shift

        damping, nudge, samples = 0.1, 1e-4 * min(self.length, 1.0), np.arange(len(self.times) + 1)
        probes = nudge * np.eye(len(shift), len(shift) + 1, 1)[:, :, None]
        for _ in range(_STEPS_A_STAGE):
            yield 5 + 0.01 * len(self.times) * len(self.aims)
            values = self._residuals(channels(unknowns)[:, None] + probes)
            residuals, slopes = values[:, 0], ((values[:, 1:] - values[:, :1]) / nudge).T
            hessian = (
                spread.T @ sparse.bsr_matrix((slopes @ slopes.swapaxes(1, 2), samples[:-1], samples)).tocsr() @ spread
            )
            step = spsolve((hessian + damping * metric).tocsc(), -spread.T @ (slopes @ residuals.T[:, :, None]).ravel())
            # A bound that the step would newly break is unknown to the Hessian, so shorter steps are tried too.
            trials = np.stack([channels(unknowns + share * step) for share in _STEP_SHARES], axis=1)
            gains = np.nan_to_num(1 - (self._residuals(trials) ** 2).sum(axis=(0, 2)) / (residuals**2).sum(), nan=-1)
            best = int(gains.argmax())
            damping = np.clip(damping * _DAMPING_CHANGES[best], 1e-6, 1e4)
            if gains[best] > 0:
                unknowns = unknowns + _STEP_SHARES[best] * step
            if abs(gains[best]) < 1e-3 and damping < 1e-2:
                break
        return unknowns

    def _residuals(self, channels: np.ndarray) -> np.ndarray:
        """(residuals, variants, samples) from (channels, variants, samples)."""
        mission, model, shape = self.mission, self.mission.model, channels.shape[1:]
        table = channels.reshape(model.order + 1, -1, *shape)
        motion, facing = table[:, :-1], table[:2, -1]
        lifted = model.lift(motion.reshape(*motion.shape[:2], -1), facing.reshape(2, -1), mission.middle)
        x, u = (part.reshape(-1, *shape) for part in lifted)
        residuals = [*self._limit_residuals(x, u), *self._start_residuals(motion, facing)]
        residuals += [*(0.04 * (u - self.rest[len(x) :, None, None]) / self.units[len(x) :, None, None])]
        residuals += [
            *(0.01 * motion[1] / self.speed),
            *(0.004 * (motion[0] - self.sketch.positions[:, None]) / self.length),
        ]
        if model.heading:
            sideways = motion[1, 1] * np.cos(facing[0]) - motion[1, 0] * np.sin(facing[0])
            residuals.append(15 * sideways / self.speed)
        if mission.robot.alpha < np.inf:
            turning = np.abs(table[2, -1]) / mission.robot.alpha
            residuals.append(self.stiffness * np.maximum(turning - _TURNING_USAGE, 0.0))
        residuals.append((1e-3 if model.heading else 1.0) * (facing[0] - self.sketch.headings))
        for formula, target, weight in self.aims:
            used, lack = weight > 0, np.zeros(shape)
            lack[:, used] = np.maximum(
                target[used] - mission.predicates.value(formula, x[:, :, used], self.times[used]), 0.0
            )
            # Robustness is the worst moment, so a large lack counts for more than its square.
            lack /= self.length
            residuals.append(weight * lack * (1 + 3 * np.minimum(lack, 1.0)))
        return np.array(residuals)

    def _limit_residuals(self, x: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        robot, values = self.mission.robot, np.concatenate([x, u])[self.bounded]
        low, high = self.limits[:, self.bounded, None, None]
        # An input's penalty sets in gradually, so that the Hessian sees it coming. A state may rest on its limit.
        softness = np.where(np.arange(len(self.bounded)) < len(x), 1e-6, 0.4 / self.stiffness)[self.bounded, None, None]
        excess = np.maximum(low - values, values - high) / self.units[self.bounded, None, None]
        residuals = [*(self.stiffness * softness * np.logaddexp(excess / softness, 0.0))]
        if robot.track:
            wheels = robot.wheel_speed(x, u) / robot.limit("v")[1]
            residuals.append(self.stiffness * np.maximum(wheels - self.usage, 0.0))
        return residuals

    def _start_residuals(self, motion: np.ndarray, facing: np.ndarray) -> list[np.ndarray]:
        """The route begins in the middle of the start set, and coasts until the robot can follow it."""
        model, first = self.mission.model, self.times == 0
        weight = 100 * first + 10 * self.coasting
        residuals = [*(100 * first * (motion[0] - self.first_motion[0, :, None]) / self.length)]
        for k in range(1, model.order):
            residuals += [*(weight * (motion[k] - self.first_motion[k, :, None]) / self.speed)]
        if model.order == 1:
            residuals += [*(10 * (self.coasting & ~first) * motion[1] / self.speed)]
        return [*residuals, 10 * first * (facing[0] - self.sketch.headings[0])]
