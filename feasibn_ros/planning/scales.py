"""Lengths, speeds and rates that suit a mission, read off its route and its robot."""

from itertools import pairwise

import numpy as np

from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.plan import Scales
from feasibn_ros.planning.trajectory import Trajectory
from feasibn_ros.robots.dynamics import Gains

_BRAKING_SHARE = 0.6  # of the acceleration limit that an untrained safety barrier may ask for


def measure_scales(mission: Mission, envelope: Envelope, trajectory: Trajectory, length: float) -> Scales:
    model, dt, noise, place = mission.model, mission.dt, mission.disturbance, list(mission.model.place)
    times = np.arange(mission.ticks + 1) * dt
    peaks = np.linalg.norm(trajectory.sample(times)[0], axis=1).max(axis=1)[1:]
    speed = max(peaks[0], envelope.first_speed, length / mission.horizon)
    fastest = min(1.5 * speed, envelope.strongest[0])
    authority = float(envelope.weakest[-1])

    usable = np.minimum(envelope.weakest, 1.5 * np.maximum(peaks, speed / mission.horizon))
    usable[-1] = authority
    outer = min(0.3 / dt, 5.0)
    multipliers = [outer if model.order == 2 else min(outer, 0.8 * b / a) for a, b in pairwise(usable)]
    multipliers.append(min(0.5 / dt, 8.0))
    braking = _BRAKING_SHARE * min(noise.input_gain[0], 1.0) * usable[1] if model.order > 1 else np.inf
    margin = envelope.margin(fastest)

    inner = min(0.6 / (dt + noise.lateness), 8.0)
    rates = [inner / 2.5 ** (model.order - 1 - k) for k in range(model.order)] if model.order > 1 else [0.6 * inner]
    offset = np.linalg.norm(np.ptp(mission.start[:, place], axis=0)) / 2 + envelope.first_speed**2 / braking

    x = np.column_stack([trajectory.states(times)[0], *mission.start])
    spread = np.maximum(np.ptp(x, axis=1) / 2, speed / 2)
    spread[place] = max(np.ptp(x[place], axis=1).max() / 2, length)
    return Scales(
        length=length,
        speed=float(speed),
        authority=authority,
        center=tuple((x.min(axis=1) + x.max(axis=1)) / 2),
        spread=tuple(spread),
        multipliers=tuple(map(float, multipliers)),
        linear_range=float(min(2 * braking / outer**2, 1e6)),
        reach=float(
            mission.robot.radius + 2 * margin + fastest**2 / (2 * braking) + fastest * sum(1 / p for p in multipliers)
        ),
        margin=margin,
        leash=float(1.2 * offset + length + 0.3 * speed + 6 * noise.position_noise),
        gains=Gains(
            rates=tuple(rates),
            linear_range=float(min(braking / rates[0] ** 2, 1e6)),
            tolerance=max(0.3 * length, 4 * noise.position_noise),
            top_speed=float(min(envelope.weakest[0], 1e6)) * (0.97 if mission.robot.track else 1.0),
            turn_cost=0.6 * mission.robot.track,
            top_turn_rate=float(mission.robot.input_scale[0, 0]),
            turn_braking=0.5 * mission.robot.alpha if mission.robot.alpha < np.inf else 0.0,
        ),
    )
