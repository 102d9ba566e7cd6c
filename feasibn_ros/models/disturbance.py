"""How far a real robot and its measurements may depart from the model."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from feasibn_ros.documents.fields import Field

BIAS_TIME = 10.0  # s over which a localiser's error changes
MAX_LATE_TICKS = 20


def wandered(error: np.ndarray, draw: np.ndarray, seconds: float) -> np.ndarray:
    """A localiser's error so much later, given a fresh `draw` of it. It forgets its past over BIAS_TIME."""
    kept = np.exp(-seconds / BIAS_TIME)
    return kept * error + np.sqrt(1 - kept**2) * draw


@dataclass(frozen=True)
class Disturbance:
    delay: float = 0.0
    position_noise: float = 0.0
    heading_noise: float = 0.0
    speed_noise: float = 0.0
    input_gain: tuple[float, float] = (1.0, 1.0)
    lag: float = 0.0
    position_bias: float = 0.0
    heading_bias: float = 0.0

    @classmethod
    def read(cls, field: Field, dt: float) -> Disturbance:
        keys = field.mapping([entry.name for entry in fields(cls)])
        gain = keys["input_gain"].interval() if "input_gain" in keys else cls.input_gain
        if not 0.2 < gain[0] <= gain[1] < 5:
            raise keys["input_gain"].error("expected factors around 1, such as [0.9, 1.1] for an error of 10%")
        most = {
            "delay": MAX_LATE_TICKS * dt,
            "lag": MAX_LATE_TICKS * dt,
            "position_noise": 100,
            "position_bias": 100,
            "heading_noise": 1,
            "heading_bias": 1,
            "speed_noise": 100,
        }
        return cls(**{key: keys[key].number(0, most[key]) for key in keys if key in most}, input_gain=gain)

    @property
    def gain_error(self) -> float:
        return max(abs(gain - 1) for gain in self.input_gain)

    @property
    def lateness(self) -> float:
        """Seconds by which the motion trails the commands."""
        return self.delay + self.lag
