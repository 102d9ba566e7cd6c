"""Barrier-certified feedback controllers for missions in Signal Temporal Logic."""

from feasibn_ros.control.controller import Controller
from feasibn_ros.control.step import Status, Step
from feasibn_ros.errors import FeasibnError, ImpossibleMission, InputError, UnsafeStart
from feasibn_ros.robots.symbolic import Model
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.world.scan import Scan

__version__ = "1.1.0"
__all__ = [
    "Constraint",
    "Controller",
    "FeasibnError",
    "ImpossibleMission",
    "InputError",
    "Model",
    "Scan",
    "Status",
    "Step",
    "UnsafeStart",
]
