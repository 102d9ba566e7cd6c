"""A site from a Nav2 parameter file: the robot's outline and limits, its frames, its map and its masks."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from feasibn_ros.deployment.sites import ASSUMED_DISTURBANCE
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.files import read_text
from feasibn_ros.geometry.footprint import Footprint

_MOST_BYTES, _MOST_VALUES, _DEEPEST = 2**20, 20_000, 12
_CONTROLLER, _SMOOTHER = "controller_server", "velocity_smoother"
# For each limit: its names in DWB, MPPI and Regulated Pure Pursuit; and the smoother's vectors, with the axis.
_LIMITS = {
    "forwards": (("max_vel_x", "vx_max", "desired_linear_vel", "max_linear_vel"), ("max_velocity",), 0),
    "backwards": (("min_vel_x", "vx_min"), ("min_velocity",), 0),
    "sideways": (("max_vel_y", "vy_max"), ("max_velocity",), 1),
    "omega": (("max_vel_theta", "wz_max", "rotate_to_heading_angular_vel"), ("max_velocity",), 2),
    "a": (("acc_lim_x", "decel_lim_x", "ax_max", "ax_min"), ("max_accel", "max_decel"), 0),
    "alpha": (("acc_lim_theta", "decel_lim_theta", "az_max", "max_angular_accel"), ("max_accel", "max_decel"), 2),
}
_CAUTIOUS = {"omega": 1.0, "a": 0.5, "alpha": 1.5}  # where the file gives none
_KEEP_OUT, _PERCENT, _ABSOLUTE = 0, 1, 2  # the types of a costmap filter
_LASER_RANGE = 3.0  # m, Nav2's default raytrace_max_range


class Nav2Params:
    def __init__(self, path: Path) -> None:
        try:
            document = yaml.safe_load(read_text(path, _MOST_BYTES))
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"{path}: not YAML: {' '.join(str(error).split())}") from None
        self.path, self.notes = path, list[str]()
        self._values: dict[tuple[str, ...], Any] = {}  # by the node, and then the parameter's parts
        self._used: set[tuple[str, ...]] = set()
        for count, (key, value) in enumerate(_parameters(document, ())):
            if count > _MOST_VALUES:
                raise InputError(f"{path}: more than the limit of {_MOST_VALUES} parameters")
            self._values[key] = value
        if not self._values:
            raise InputError(f"{path}: no node has ros__parameters here, so this is not a Nav2 parameter file")

    def site(self, folder: Path, map_file: Path | None) -> dict[str, Any]:
        """As the keys of a file in that folder."""
        robot = self._limits() | self._outline()
        if robot["model"] != "unicycle" and "footprint" in robot:  # It has no heading to turn an outline by.
            robot["radius"] = round(max(math.hypot(*it) for it in robot.pop("footprint")), 3)
        reach = max((it.number(0) for it in self._all("", "raytrace_max_range")), default=_LASER_RANGE)
        walls = os.path.relpath(map_file.resolve(), folder.resolve()) if map_file else self._file("map_server", folder)
        regions = {"walls": {"shape": "map", "file": walls} if walls else {"shape": "map_topic", "topic": "map"}}
        more: dict[str, Any] = {}
        for kind, file, info in self._masks(folder):
            if kind == _KEEP_OUT:
                regions[f"keep_out_{len(regions)}"] = {"shape": "mask", "file": file}
            else:
                numbers = {key: it.number() for key in ("base", "multiplier") for it in self._all(info, key)}
                more["speed_mask"] = {
                    "file": file,
                    "base": 0.0,
                    "multiplier": 1.0,
                    **numbers,
                    "percent": kind == _PERCENT,
                }
        if len(self._filters()) > len(self._mask_servers()):
            self.notes.append("A costmap has a filter whose servers are not in this file. Add its mask by hand.")
        rules = " and ".join(f"G not {it}" for it in regions)
        return {
            "robot": robot | {"laser": {"range": reach}},
            "regions": regions,
            "rules": rules,
            **more,
            "disturbance": ASSUMED_DISTURBANCE,
        }

    def launch_arguments(self) -> dict[str, str]:
        """Those of robot.launch.py that the file settles."""
        sources = {
            "global_frame": [*self._all("bt_navigator", "global_frame"), *self._all("global_costmap", "global_frame")],
            "odom": self._all("bt_navigator", "odom_topic"),
            "scan": self._all("amcl", "scan_topic"),
            "stamped": self._all("", "enable_stamped_cmd_vel"),
        }
        return {
            key: found[0].text().lower() if key == "stamped" else found[0].text()
            for key, found in sources.items()
            if found
        }

    def unused(self) -> dict[str, list[str]]:
        """By node."""
        found: dict[str, list[str]] = {}
        for node, *name in (it for it in self._values if it not in self._used):
            found.setdefault(node, []).append(".".join(name))
        return found

    def _all(self, node: str, *names: str) -> list[Field]:
        """The parameters that end in one of those names, of the nodes whose names hold `node`."""
        keys = [
            it for it in self._values if node in it[0] and it[-1] in names and self._values[it] not in ("", "[]", None)
        ]
        self._used.update(keys)
        return [Field.of(self._values[it], str(self.path), ".".join(it)) for it in keys]

    def _outline(self) -> dict[str, Any]:
        """Nav2 lets a footprint win over a radius."""
        if outlines := self._all("local_costmap", "footprint") or self._all("global_costmap", "footprint"):
            return {"footprint": Footprint.read(outlines[0]).corners.T.round(4).tolist()}
        if radii := self._all("costmap", "robot_radius"):
            return {"radius": max(it.size() for it in radii)}
        raise InputError(f"{self.path}: no costmap has a footprint or a robot_radius")

    def _limits(self) -> dict[str, Any]:
        """The tightest that the controller or the smoother sets."""
        found = dict(_CAUTIOUS)
        for limit, (names, vectors, axis) in _LIMITS.items():
            given = [*self._all(_CONTROLLER, *names), *(it.several(3)[axis] for it in self._all(_SMOOTHER, *vectors))]
            sizes = [abs(it.number()) for it in given if it.number() or limit in ("backwards", "sideways")]
            if sizes:
                found[limit] = min(sizes)
            elif limit in _CAUTIOUS:
                self.notes.append(f"It sets no limit on {limit}, so a cautious {found[limit]:g} is assumed.")
        if "forwards" not in found:
            raise InputError(f"{self.path}: neither the controller nor the velocity smoother limits the speed")
        is_omni = all(it.text().lower() == "omni" for it in self._all(_CONTROLLER, "motion_model"))
        if found.get("sideways") and is_omni:
            self.notes.append("The base is holonomic, so it is driven without turning.")
            speed = min(found["forwards"], found["sideways"])
            return {
                "model": "double_integrator",
                "limits": {"vx": speed, "vy": speed, "ax": found["a"], "ay": found["a"]},
            }
        limits = {"v": [-found.get("backwards", 0.0) or 0.0, found["forwards"]], **{it: found[it] for it in _CAUTIOUS}}
        return {"model": "unicycle", "limits": limits}

    def _file(self, node: str, folder: Path) -> str:
        for given in (
            it for key in list(self._values) if key == (node, "yaml_filename") for it in self._all(node, key[1])
        ):
            if (path := self.path.parent / Path(given.text()).expanduser()).is_file():
                return os.path.relpath(path.resolve(), folder.resolve())
        return ""

    def _filters(self) -> set[str]:
        return {it.text().strip("/") for it in self._all("costmap", "filter_info_topic")}

    def _mask_servers(self) -> list[str]:
        return [node for node, *name in self._values if name == ["mask_topic"]]

    def _masks(self, folder: Path) -> Iterator[tuple[int, str, str]]:
        """Each filter's type, its mask's file, and the node that describes it."""
        for info in self._mask_servers():
            topic = self._all(info, "mask_topic")[0].text().strip("/")
            kind = next((it.integer(0, 9) for it in self._all(info, "type")), _KEEP_OUT)
            servers = [
                key[0] for key, it in self._values.items() if key[1:] == ("topic_name",) and str(it).strip("/") == topic
            ]
            file = next(filter(None, (self._file(it, folder) for it in servers)), "")
            if file and kind in (_KEEP_OUT, _PERCENT, _ABSOLUTE):
                yield kind, file, info
            else:
                self.notes.append(
                    f"The mask on {topic} is NOT in the site: its file is not named, or not found. Add it by hand."
                )


def _parameters(section: Any, key: tuple[str, ...], is_inside: bool = False) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Namespaces are passed over."""
    if not isinstance(section, dict) or len(key) > _DEEPEST:
        yield from [(key, section)] * is_inside
        return
    for name, part in section.items():
        if name == "ros__parameters" and key and not is_inside:
            yield from _parameters(part, (key[-1].rpartition("/")[2],), True)
        else:
            yield from _parameters(part, (*key, *str(name).split(".")), is_inside)
