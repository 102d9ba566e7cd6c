"""What the robot can do at best, and what the disturbance can take from it."""

import numpy as np

from feasibn_ros.mission.mission import Mission

SIGMAS = 3.0  # of each noise that a barrier's margin covers


class Envelope:
    def __init__(self, mission: Mission) -> None:
        self.mission, model = mission, mission.model
        signs = np.indices((3,) * len(model.place)).reshape(len(model.place), -1) - 1.0
        signs = signs[:, signs.any(axis=0)]
        paces = self.pace(signs / np.linalg.norm(signs, axis=0))
        axes = np.abs(signs).sum(axis=0) == 1
        self.weakest = paces[:, axes].min(axis=1)  # speed, acceleration and so on, in every direction
        self.strongest = self._strongest(paces)
        self.certain = bool(model.velocities)
        self.boost = max(mission.robot.disturbance.input_gain[1], 1.0)  # by which a strong robot outdoes its commands
        self.first_speed = float(np.linalg.norm(np.abs(model.chain(mission.start.T, model.place)[0][1]).max(axis=1)))
        self.top_speed = min(
            self.strongest[0], self.first_speed + self.strongest[1:2].sum() * mission.horizon or np.inf
        )
        self.top_speed = self.top_speed if np.isfinite(self.top_speed) else 10.0
        self.turn_rate = float(np.abs(mission.robot.input_limits[:, 0]).min()) if model.heading else np.inf

    def pace(self, directions: np.ndarray) -> np.ndarray:
        return self.mission.model.pace(self.mission.robot.limits, self.mission.middle, directions)

    def _strongest(self, paces: np.ndarray) -> np.ndarray:
        """Bounds on the size of the speed and the acceleration; for a model of the user's, estimates."""
        model, robot = self.mission.model, self.mission.robot
        if not model.velocities:
            return paces.max(axis=1)
        drives = [name for name in model.inputs[1 if model.heading else 0 :] if name not in model.velocities]
        groups = [model.velocities, drives][: model.order]
        return np.array([np.linalg.norm([np.abs(robot.limit(name)).max() for name in names]) for names in groups])

    def farthest(self, seconds: float) -> float:
        """No run gets farther in this time."""
        if not self.certain:
            return np.inf
        if len(self.strongest) == 1:
            return float(self.boost * self.strongest[0] * seconds)
        speed = max(self.strongest[0], self.first_speed)
        acceleration = self.boost * self.strongest[1]
        speeding = min(seconds, max(speed - self.first_speed, 0.0) / acceleration)
        cruising = speed * (seconds - speeding) if seconds > speeding else 0.0
        return float(self.first_speed * speeding + acceleration * speeding**2 / 2 + cruising)

    def least_time(self, distance: float) -> float:
        """No run covers this distance sooner."""
        low, high = 0.0, 1e9
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self.farthest(middle) < distance else (low, middle)
        return low

    def margin(self, speed: float) -> float:
        """How far the true position can stray, up to the next tick, from where the barrier believes it is going.

        docs/method.md derives the terms.
        """
        mission, noise = self.mission, self.mission.robot.disturbance
        ahead = noise.lateness + mission.dt
        position = np.hypot(noise.position_noise, noise.position_bias)
        heading = np.hypot(noise.heading_noise, noise.heading_bias)
        measured = SIGMAS * (position + (noise.speed_noise + heading * speed) * ahead)
        if mission.model.order == 1:
            return measured + noise.gain_error * speed * ahead
        acceleration = self.strongest[1] if np.isfinite(self.strongest[1]) else speed / ahead
        if mission.model.heading:
            acceleration = np.hypot(acceleration, speed * mission.robot.input_scale[0, 0])
        mispredicted = noise.gain_error * acceleration * noise.lateness * (noise.lateness / 2 + mission.dt)
        return float(measured + mispredicted + (1 + noise.gain_error) * acceleration * mission.dt**2 / 2)
