"""Weights that are trained once for a robot, and their file."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from feasibn_ros.control.archive import Archive, section
from feasibn_ros.control.learned.robot_law import RobotLaw
from feasibn_ros.control.methods import METHODS, Method
from feasibn_ros.errors import InputError
from feasibn_ros.files import BUNDLED
from feasibn_ros.mission.mission import Mission
from feasibn_ros.models.built_in import Unicycle
from feasibn_ros.models.traits import Range, Traits

FORMAT = 1
UNTRAINED = "untrained"
PRESETS = "presets"  # the name of the bundled weights
_FILE = Archive("weights file", "feasibn_weights", "feasibn train --robot", FORMAT)
_LARGEST = 1e3  # a weight beyond it is damage


@dataclass(frozen=True, eq=False)
class RobotWeights:
    served: Range
    method: Method
    values: dict[str, np.ndarray]
    training: dict[str, Any] = field(default_factory=dict)
    verification: dict[str, Any] = field(default_factory=dict)
    optimizer: dict[str, np.ndarray] = field(default_factory=dict)  # what it takes to resume, if unfinished

    @property
    def verified(self) -> bool:
        return self.verification.get("verified") is True

    def misfit(self, mission: Mission) -> str | None:
        """Why these do not serve the mission's robot."""
        if not isinstance(mission.model, Unicycle):
            return f"it is a {mission.model.name}, not a unicycle"
        return self.served.misfit(Traits.of(mission.robot))

    def save(self, path: Path) -> None:
        header = {
            "method": self.method.name,
            "robot": {"model": Unicycle.name, "low": self.served.low._asdict(), "high": self.served.high._asdict()},
            "training": self.training,
            "verification": self.verification,
        }
        arrays = {f"weights.{name}": values for name, values in self.values.items()}
        _FILE.write(path, header, arrays | {f"optimizer.{name}": values for name, values in self.optimizer.items()})

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> RobotWeights:
        path = Path(os.path.expanduser(name))
        if name == PRESETS and not path.is_file():
            path = BUNDLED / "weights" / f"{PRESETS}.npz"
        if not os.path.exists(path):
            raise InputError(
                f"{path}: no such weights file; give one from `{_FILE.writer}`, '{PRESETS}' or '{UNTRAINED}'"
            )
        with _FILE.explaining_damage(path):
            header, arrays = _FILE.read(path)
            values = section(arrays, "weights.")
            if {name: it.shape for name, it in values.items()} != RobotLaw.weight_shapes():
                raise ValueError("its arrays do not fit the networks")
            if max(np.abs(it).max() for it in values.values()) > _LARGEST:
                raise ValueError("a weight is absurdly large")
            ends = (Traits(*(float(header["robot"][end][it]) for it in Traits._fields)) for end in Range._fields)
            training = {key: int(header["training"][key]) for key in ("seed", "iterations")}
            verification = dict(header["verification"])
            method, optimizer = METHODS[header["method"]], section(arrays, "optimizer.")
            return cls(Range(*ends), method, values, training, verification, optimizer)


Choice = RobotWeights | str | os.PathLike[str] | None


def holds_weights(path: Path) -> bool:
    return bool(_FILE.header_in(path))


def weights_for(mission: Mission, choice: Choice) -> RobotWeights | None:
    """None for no network. That is the default, since no weights have yet measured clearly better."""
    if choice is None or choice == UNTRAINED:
        return None
    if isinstance(choice, RobotWeights):
        return choice
    if not isinstance(choice, (str, os.PathLike)):
        raise InputError(f"weights must be the path of a file, '{UNTRAINED}' or None, not a {type(choice).__name__}")
    weights = RobotWeights.load(choice)
    if not (misfit := weights.misfit(mission)):
        return weights
    raise InputError(
        f"{choice}: this robot is too different from those that the weights were trained for: {misfit}. "
        f"Train weights for it with `{_FILE.writer}`, or use '{UNTRAINED}'"
    )
