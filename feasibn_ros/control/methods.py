"""The paper's five methods, as switches on one control law."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    name: str
    label: str
    barriers: bool = True
    varying: bool = True  # whether the multipliers vary with position
    feasibility: bool = False  # whether the objective holds the feasibility subformulas
    trained: bool = True  # otherwise there is no RefNet, and InitNet is random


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
