"""Lengths, speeds and rates that suit a mission, read off its route and its robot."""

from itertools import pairwise

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.dynamics import Gains
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.timed_plan import Scales
from feasibn_ros.planning.trajectory import Trajectory

_HEADROOM = 1.5  # times the route's speed or acceleration, that a robot which catches up may reach
_BRAKING_SHARE = 0.6  # of the acceleration limit that an untrained safety barrier may ask for
_NO_LIMIT = 1e6  # stands for infinity in a policy file

# Nominal multipliers, as a share of 1/dt and at most so many 1/s.
_OUTER_MULTIPLIER = (0.3, 5.0)
_LAST_MULTIPLIER = (0.5, 8.0)
_CHAINED_SHARE = 0.8  # of the ratio of two derivatives' bounds, that the multiplier between them may be

_TRACKING_RATE = (0.6, 8.0)  # of the innermost loop: a share of 1/(its reaction time), and at most so many 1/s
_LOOP_SEPARATION = 2.5  # times slower than the loop inside it
_SINGLE_LOOP = 0.6  # of the innermost rate, for a robot that has only a position loop
_TOLERANCE = 0.3  # of the mission's length scale, within which a unicycle does not turn back for its route
_TOLERANCE_SIGMAS = 4
_WHEEL_RESERVE = 0.97  # of the top speed, so that a wheel has something left to steer with
_TURN_COST = 0.6  # of the track: a little over the half that the outer wheel needs
_TURN_BRAKING = 0.5  # of alpha

_START_SLACK = 1.2  # times the distance by which a run may begin off its route
_TRACKING_LAG = 0.3  # s by which a well-tracked robot may trail its route
_LEASH_SIGMAS = 6


def measure_scales(mission: Mission, envelope: Envelope, trajectory: Trajectory, length: float) -> Scales:
    """`length` is the robustness that the route has, in metres."""
    times = np.arange(mission.ticks + 1) * mission.dt
    motion, _ = trajectory.sample(times)
    peaks = np.linalg.norm(motion[1:], axis=1).max(axis=1)  # of the speed, the acceleration and so on
    speed = max(peaks[0], envelope.first_speed, length / mission.horizon)
    fastest = min(_HEADROOM * speed, envelope.strongest[0])
    margin = envelope.margin(fastest)

    authority = float(envelope.weakest[-1])
    usable = np.minimum(envelope.weakest, _HEADROOM * np.maximum(peaks, speed / mission.horizon))
    usable[-1] = authority
    weakest_gain = min(mission.robot.disturbance.input_gain[0], 1.0)
    braking = _BRAKING_SHARE * weakest_gain * usable[1] if mission.model.order > 1 else np.inf
    multipliers = _multipliers(mission, usable)
    stopping = fastest**2 / (2 * braking)
    easing = fastest * sum(1 / it for it in multipliers)  # m over which the rows begin to act

    center, spread = _box(mission, trajectory.states(times)[0], speed, length)
    return Scales(
        length=length,
        speed=float(speed),
        authority=authority,
        center=tuple(center),
        spread=tuple(spread),
        multipliers=tuple(map(float, multipliers)),
        linear_range=float(min(2 * braking / _rate(_OUTER_MULTIPLIER, mission.dt) ** 2, _NO_LIMIT)),
        reach=float(mission.robot.radius + 2 * margin + stopping + easing),
        margin=margin,
        leash=_leash(mission, envelope.first_speed**2 / braking, length, speed),
        gains=_gains(mission, envelope, braking, length),
    )


def _rate(rule: tuple[float, float], seconds: float) -> float:
    share, most = rule
    return min(share / seconds, most)


def _multipliers(mission: Mission, usable: np.ndarray) -> list[float]:
    """p₁ to pᵣ of an untrained barrier. `usable` bounds each derivative of the position."""
    outer = _rate(_OUTER_MULTIPLIER, mission.dt)
    chained = [min(outer, _CHAINED_SHARE * higher / lower) for lower, higher in pairwise(usable)]
    leading = [outer] if mission.model.order == 2 else chained
    return [*leading, _rate(_LAST_MULTIPLIER, mission.dt)]


def _box(mission: Mission, route_states: np.ndarray, speed: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The middle and the half width of the states that the networks will see. Both axes of the plane share one."""
    place = list(mission.model.place)
    x = np.column_stack([route_states, *mission.start])
    half_widths = np.ptp(x, axis=1) / 2
    spread = np.maximum(half_widths, speed / 2)
    spread[place] = max(half_widths[place].max(), length)
    return (x.min(axis=1) + x.max(axis=1)) / 2, spread


def _leash(mission: Mission, rolling: float, length: float, speed: float) -> float:
    """How far the robot may trail before the route waits. `rolling` is what a start in motion adds."""
    half_diagonal = np.linalg.norm(np.ptp(mission.start[:, list(mission.model.place)], axis=0)) / 2
    at_the_start = _START_SLACK * (half_diagonal + rolling)
    noise = _LEASH_SIGMAS * mission.robot.disturbance.position_noise
    return float(at_the_start + length + _TRACKING_LAG * speed + noise)


def _gains(mission: Mission, envelope: Envelope, braking: float, length: float) -> Gains:
    """Of the route's tracker."""
    robot, order = mission.robot, mission.model.order
    inner = _rate(_TRACKING_RATE, mission.dt + mission.robot.disturbance.lateness)
    nested = [inner / _LOOP_SEPARATION**depth for depth in reversed(range(order))]
    rates = nested if order > 1 else [_SINGLE_LOOP * inner]
    return Gains(
        rates=tuple(rates),
        linear_range=float(min(braking / rates[0] ** 2, _NO_LIMIT)),
        tolerance=max(_TOLERANCE * length, _TOLERANCE_SIGMAS * mission.robot.disturbance.position_noise),
        top_speed=float(min(envelope.weakest[0], _NO_LIMIT)) * (_WHEEL_RESERVE if robot.track else 1.0),
        turn_cost=_TURN_COST * robot.track,
        top_turn_rate=float(robot.input_scale[0, 0]),
        turn_braking=_TURN_BRAKING * robot.alpha if robot.alpha < np.inf else 0.0,
    )
