"""Barrier-certified feedback controllers for missions in Signal Temporal Logic."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from feasibn_ros.errors import FeasibnError, ImpossibleMission, InputError, UnsafeStart

if TYPE_CHECKING:
    from feasibn_ros.executive.controller import Controller
    from feasibn_ros.executive.order import Order, OrderState
    from feasibn_ros.executive.step import Status, Step
    from feasibn_ros.models.symbolic import Model
    from feasibn_ros.perception.scan import Scan
    from feasibn_ros.safety.constraint import Constraint

__version__ = "1.1.0"
__all__ = [
    "Constraint",
    "Controller",
    "FeasibnError",
    "ImpossibleMission",
    "InputError",
    "Model",
    "Order",
    "OrderState",
    "Scan",
    "Status",
    "Step",
    "UnsafeStart",
]
_HOMES = {
    "Constraint": "safety.constraint",
    "Controller": "executive.controller",
    "Model": "models.symbolic",
    "Order": "executive.order",
    "OrderState": "executive.order",
    "Scan": "perception.scan",
    "Status": "executive.step",
    "Step": "executive.step",
}


def __getattr__(name: str) -> Any:
    """These are imported on first use, so that a node or the command can explain a missing NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
