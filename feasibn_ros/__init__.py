"""Barrier-certified feedback controllers for missions in Signal Temporal Logic."""

from feasibn_ros.control.controller import Controller, Status, Step
from feasibn_ros.errors import FeasibnError, InputError, UnsafeStart
from feasibn_ros.mission.symbolic import Model

__version__ = "1.0.0"
__all__ = ["Controller", "FeasibnError", "InputError", "Model", "Status", "Step", "UnsafeStart"]
