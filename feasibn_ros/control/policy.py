"""The policy file: one .npz of plain arrays and a JSON header. Loading it runs no code from it."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from feasibn_ros.control.law import Law
from feasibn_ros.control.methods import METHODS, Method
from feasibn_ros.control.run import Run
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.files import locate, read_bytes, write_atomically
from feasibn_ros.geometry.occupancy import MAX_CELLS, OccupancyGrid
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import read_mission
from feasibn_ros.plans.plan import Plan, Route, Scales, Task
from feasibn_ros.robots.dynamics import Gains
from feasibn_ros.stl.formula import Compare, InRegion

FORMAT = 1
FEWEST_VERIFYING_RUNS = 59  # the fewest that bound the success rate above 95%, with 95% confidence
MAX_BYTES = 2**26
MAX_UNPACKED_BYTES = 2**28
MAX_HEADER_BYTES = 2**24
_MAX_TASKS = 5000
_HEADER = "feasibn_policy"


@dataclass(frozen=True, eq=False)
class Policy:
    mission: Mission
    plan: Plan
    method: Method
    weights: dict[str, np.ndarray]
    verification: dict[str, Any]
    training: dict[str, Any]

    @cached_property
    def law(self) -> Law:
        return Law(self.mission, self.plan, self.method)

    @property
    def verified(self) -> bool:
        """Whether it met its mission in every run of a test that is large enough to mean something."""
        return bool(self.verification["successes"] == self.verification["runs"] >= FEWEST_VERIFYING_RUNS)

    def save(self, path: Path) -> None:
        grids = {name: it.shape.grid for name, it in self.mission.regions.items() if isinstance(it.shape, Map)}
        header = {
            "format": FORMAT,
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
        arrays: dict[str, Any] = {
            _HEADER: np.frombuffer(json.dumps(header, default=np.generic.item).encode(), np.uint8)
        }
        arrays |= {f"weights.{name}": values for name, values in self.weights.items()}
        arrays |= {f"route.{name}": getattr(self.plan.route, name) for name in ("motion", "facing", "hurry")}
        arrays |= {f"map.{index}": grid.cells for index, grid in enumerate(grids.values())}
        np.savez_compressed(buffer := io.BytesIO(), **arrays)
        write_atomically(path, buffer.getvalue())

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> Policy:
        """The policy in a file, or the bundled one of that name."""
        path = locate(name, "policy", ".npz")
        try:
            return _build(path, *_unpack(path))
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"{path}: the policy is damaged ({type(error).__name__}: {error})") from None


def holds_verified_policy(path: Path) -> bool:
    """Whether overwriting `path` could lose a verified policy, even one that this release cannot run."""
    try:
        return bool(_unpack(path)[0]["verified"])
    except (InputError, LookupError, RecursionError, TypeError, ValueError):
        return False


def _unpack(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    data = read_bytes(path, MAX_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
            if f"{_HEADER}.npy" not in sizes:
                raise InputError(f"{path}: not a feasibn policy; `feasibn train` writes one")
            if (
                sum(sizes.values()) > MAX_UNPACKED_BYTES
                or sizes[f"{_HEADER}.npy"] > MAX_HEADER_BYTES
                or len(sizes) > 500
            ):
                raise InputError(f"{path}: unpacks to more than the limits of a policy allow")
            if any(
                entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in archive.infolist()
            ):
                raise zipfile.BadZipFile("unknown compression")
            arrays = {
                name.removesuffix(".npy"): _read_array(archive.open(name).read(size)) for name, size in sizes.items()
            }
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        if not data.startswith(b"PK"):
            raise InputError(f"{path}: not a feasibn policy; `feasibn train` writes one") from None
        raise InputError(f"{path}: the policy is truncated or damaged ({error})") from None
    return json.loads(arrays.pop(_HEADER).tobytes()), arrays


def _read_array(data: bytes) -> np.ndarray:
    """Unlike np.load, this never allocates more than the bytes that are really there."""
    np.lib.format.read_magic(file := io.BytesIO(data))
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "fiu":
        raise ValueError(f"it holds an array of {dtype}, not of numbers")
    array = np.frombuffer(data, dtype, offset=file.tell()).reshape(shape, order="F" if fortran else "C")
    if dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError("it holds a number that is not finite")
    return array


def _build(path: Path, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Policy:
    if header["format"] != FORMAT:
        raise InputError(
            f"{path}: policy format {header['format']!r:.20} is newer than this release, "
            f"which reads format {FORMAT}; upgrade feasibn_ros"
        )
    grids = {
        entry["region"]: OccupancyGrid(
            arrays[f"map.{index}"], float(entry["resolution"]), np.array(entry["origin"], float)
        )
        for index, entry in enumerate(header["maps"])
    }
    if any(grid.cells.size > MAX_CELLS for grid in grids.values()) or len(header["tasks"]) > _MAX_TASKS:
        raise ValueError("a map or the list of tasks is past its limits")
    mission = read_mission(Field.of(header["mission"], str(path)), path.stem, lambda region, _: grids[region])
    route = Route(mission.dt, arrays["route.motion"], arrays["route.facing"], arrays["route.hurry"])
    scales = Scales(**header["scales"] | {"gains": Gains(**header["scales"]["gains"])})
    weights = {name.removeprefix("weights."): values for name, values in arrays.items() if name.startswith("weights.")}
    plan = Plan(tuple(map(_task, header["tasks"])), route, scales)
    policy = Policy(mission, plan, METHODS[header["method"]], weights, header["verification"], header["training"])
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
