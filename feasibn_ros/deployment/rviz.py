"""RViz's configuration, fitted to what is launched."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from feasibn_ros.deployment.sites import chosen_subject
from feasibn_ros.deployment.view import View

_SUBJECT = ("policy", "mission", "weights", "map", "preset", "map_topic")
_PANEL = (1150, 800)  # pixels of RViz's window that show the scene


def parameters_in(files: Sequence[str]) -> dict[str, str]:
    """Those of the controller, as text. A later file wins."""
    found: dict[str, Any] = {}
    for file in files:
        for key, section in (yaml.safe_load(Path(file).read_text()) or {}).items():
            if str(key).endswith(("*", "controller")) and isinstance(section, dict):
                found |= section.get("ros__parameters") or {}
    return {key: str(it) for key, it in found.items()}


def framed_display(
    template: Path, given: Mapping[str, str], robots: Sequence[str], has_nav2s_panel: bool
) -> dict[str, Any]:
    """With the site in view. Of a fleet, it shows each of the `robots`."""
    display = yaml.safe_load(template.read_text())
    manager = display["Visualization Manager"]
    if any(given.get(key) for key in _SUBJECT):
        subject = chosen_subject(*(given.get(key, "") for key in _SUBJECT))
        manager["Views"]["Current"] |= View.of(subject.mission).camera(*_PANEL)
    manager["Global Options"]["Fixed Frame"] = given.get("global_frame") or ("odom" if given.get("policy") else "map")
    if has_nav2s_panel:
        display["Panels"].append({"Class": "nav2_rviz_plugins/Navigation 2", "Name": "Navigation 2"})
    if robots:
        grid, floor, *own = manager["Displays"]
        manager["Displays"] = [grid, _of(robots[0], floor), *(_of(name, it) for name in robots for it in own)]
    return display


def _of(robot: str, display: dict[str, Any]) -> dict[str, Any]:
    topic = display["Topic"] | {"Value": f"{robot}/{display['Topic']['Value']}"}
    return display | {"Name": f"{robot}: {display['Name']}", "Topic": topic}
