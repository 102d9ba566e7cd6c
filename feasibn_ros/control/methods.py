"""The paper's five methods, as switches on one control law."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feasibn_ros.errors import InputError, unknown

# From the (runs, states) states and the time, to the (runs, inputs) inputs.
Feedback = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Method:
    name: str
    label: str
    barriers: bool = True
    varying: bool = True  # whether the multipliers vary with position
    feasibility: bool = False  # whether the objective holds the feasibility subformulas
    trained: bool = True  # otherwise there is no RefNet, and InitNet is random
    rows_in_training: bool = True  # otherwise RefNet is trained alone, and the rows are put behind it untrained
    stressed: bool = False  # whether half of the training runs start outside the start set, and are pushed
    # From a mission and a seed, a controller of one's own. It takes RefNet's place, and nothing here is trained.
    baseline: Callable[..., Feedback] | None = None


METHODS = {
    method.name: method
    for method in (
        Method("feasibn", "FeasiBN-VarP", feasibility=True),
        Method("bn-varp", "BN-VarP"),
        Method("bn-fixedp", "BN-FixedP", varying=False),
        Method("fcnet", "FCNet", barriers=False, varying=False),
        Method("hocbf", "HOCBF", varying=False, trained=False),
    )
}
CONTROLS = {
    method.name: method
    for method in (
        Method("fcnet-rows", "FCNet behind untrained rows", varying=False, rows_in_training=False),
        Method("fcnet-stressed", "FCNet on wider starts and pushes", barriers=False, varying=False, stressed=True),
    )
}


def method_named(name: str | Method) -> Method:
    if isinstance(name, str) and name not in METHODS | CONTROLS:
        raise InputError(unknown("method", name, METHODS | CONTROLS))
    return (METHODS | CONTROLS)[name] if isinstance(name, str) else name
