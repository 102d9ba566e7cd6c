"""The settings with which a robot looks ahead."""

import os

from feasibn_ros.control.look_ahead import Tuning
from feasibn_ros.errors import InputError
from feasibn_ros.mission.mission import Mission


def tuning_for(mission: Mission, weights: str | os.PathLike[str] | None) -> Tuning:
    if weights is None or weights == "untrained":
        return Tuning()
    raise InputError(
        f"{weights}: there are no learned weights for a robot yet; leave the weights out, or give 'untrained'"
    )
