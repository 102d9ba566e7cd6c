"""A policy, which is trained for one mission, and its file."""

from __future__ import annotations

import math
import os
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from feasibn_ros.control.archive import Archive, section
from feasibn_ros.control.methods import Feedback, Method, method_named
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.files import locate
from feasibn_ros.geometry.occupancy import MAX_CELLS, OccupancyGrid
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import read_mission
from feasibn_ros.models.dynamics import Gains
from feasibn_ros.planning.timed_plan import ROUTE_PADDING, Route, Scales, Task, TimedPlan
from feasibn_ros.stl.formula import Compare, InRegion

FORMAT = 1
FEWEST_VERIFYING_RUNS = 59  # the fewest that bound the success rate above 95%, with 95% confidence
_MAX_TASKS = 5000
_FILE = Archive("policy", "feasibn_policy", "feasibn train", FORMAT)


@dataclass(frozen=True, eq=False)
class Policy:
    mission: Mission
    plan: TimedPlan
    method: Method
    weights: dict[str, np.ndarray]
    verification: dict[str, Any]
    training: dict[str, Any]
    feedback: Feedback | None = None  # that the method's `baseline` made

    @cached_property
    def law(self) -> Law:
        return Law(self.mission, self.plan, self.method, self.feedback)

    @property
    def verified(self) -> bool:
        """Whether it met its mission in every run of a test that is large enough to mean something."""
        return bool(self.verification["successes"] == self.verification["runs"] >= FEWEST_VERIFYING_RUNS)

    def save(self, path: str | os.PathLike[str]) -> None:
        if self.method != method_named(self.method.name):
            raise InputError(f"a file cannot hold a method of your own, such as '{self.method.name}'")
        grids = {name: it.shape.grid for name, it in self.mission.regions.items() if isinstance(it.shape, Map)}
        header = {
            "method": self.method.name,
            "verified": self.verified,
            "mission": self.mission.document | {"training": asdict(self.mission.training)},
            "maps": [
                {"region": name, "resolution": it.resolution, "origin": it.origin.tolist()}
                for name, it in grids.items()
            ],
            "tasks": [asdict(task) for task in self.plan.tasks],
            "scales": asdict(self.plan.scales),
            "verification": self.verification,
            "training": self.training,
        }
        arrays = {f"weights.{name}": values for name, values in self.weights.items()}
        arrays |= {f"route.{name}": getattr(self.plan.route, name) for name in ("motion", "facing", "hurry")}
        arrays |= {f"map.{index}": grid.cells for index, grid in enumerate(grids.values())}
        _FILE.write(Path(path), header, arrays)

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> Policy:
        """The policy in a file, or the bundled one of that name."""
        path = locate(name, "policy", ".npz")
        with _FILE.explaining_damage(path):
            return _build(path, *_FILE.read(path))


def holds_verified_policy(path: Path) -> bool:
    """Whether overwriting `path` could lose a verified policy, even one that this release cannot run."""
    return bool(_FILE.header_in(path).get("verified"))


def _build(path: Path, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Policy:
    grids = {
        entry["region"]: OccupancyGrid(
            arrays[f"map.{index}"], float(entry["resolution"]), np.array(entry["origin"], float)
        )
        for index, entry in enumerate(header["maps"])
    }
    if any(grid.cells.size > MAX_CELLS for grid in grids.values()) or len(header["tasks"]) > _MAX_TASKS:
        raise ValueError("a map or the list of tasks is past its limits")
    document = Field.of(header["mission"], str(path))
    mission = read_mission(document, path.stem, lambda region, _: grids[region])
    padding = ROUTE_PADDING + int(mission.robot.disturbance.lateness / mission.dt + 1e-6)
    was_cut = arrays["route.motion"].shape[-1] < mission.ticks + padding  # It had no time added for a last response.
    if was_cut:
        mission = read_mission(document, path.stem, lambda region, _: grids[region], extends=False)
    route = Route(mission.dt, arrays["route.motion"], arrays["route.facing"], arrays["route.hurry"])
    scales = Scales(**header["scales"] | {"gains": Gains(**header["scales"]["gains"])})
    weights = section(arrays, "weights.")
    plan = TimedPlan(tuple(map(_task, header["tasks"])), route, scales)
    policy = Policy(mission, plan, method_named(header["method"]), weights, header["verification"], header["training"])
    if {name: values.shape for name, values in weights.items()} != policy.law.weight_shapes():
        raise ValueError("its weights do not fit its mission")
    with np.errstate(all="ignore"):  # One tick reads every field, so damage shows now and not in mid-run.
        u = Run(policy.law, weights, mission.middle[:, None]).step(mission.middle[:, None], 0.0).u
    flawless = policy.verification["successes"] == policy.verification["runs"] > 0
    if not math.isfinite(u.sum()) or header["verified"] not in (policy.verified, flawless):
        raise ValueError("its parts contradict each other")
    return policy


def _task(entry: dict[str, Any]) -> Task:
    literal = (InRegion if "name" in entry["literal"] else Compare)(**entry["literal"])
    if not -1 <= entry["group"] < _MAX_TASKS:
        raise ValueError("a task's group is out of range")
    return replace(Task(**entry), literal=literal, margins=tuple(entry["margins"]))
