"""What the nodes are to run: a policy, a mission, or the site that a map and a preset stand for."""

import math
from typing import Any

from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.errors import InputError, unknown
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.reader import load_mission

ASSUMED_ALPHA = 1.5  # rad/s²
ASSUMED_DISTURBANCE = {
    "delay": 0.1,
    "lag": 0.1,
    "position_noise": 0.005,
    "heading_noise": 0.01,
    "speed_noise": 0.01,
    "position_bias": 0.03,
    "heading_bias": 0.015,
    "input_gain": [0.9, 1.1],
}
_LDS_01 = {"range": 3.5, "noise": 0.015}
LASERS: dict[str, dict[str, float]] = {
    "turtlebot3_burger": _LDS_01,
    "turtlebot3_waffle_pi": _LDS_01,
    "turtlebot4": {"range": 12.0, "noise": 0.015},
    "jackal": {"range": 10.0, "field_of_view": round(math.radians(270), 2), "noise": 0.015},
}


def chosen_subject(policy: str, mission: str, weights: str, map_file: str, preset: str, map_topic: str = "") -> Subject:
    """From the parameters of those names, of which the ones not given are empty."""
    given = [name for name, it in (("policy", policy), ("mission", mission), ("preset", map_file or preset)) if it]
    if not given:
        raise InputError("the parameter 'policy' is required, or 'mission', or 'map' with 'preset'")
    if len(given) > 1:
        raise InputError(f"give {given[0]} or {'map and preset' if given[1] == 'preset' else given[1]}, not both")
    if map_topic and (map_file or not preset):
        raise InputError("map_topic goes with a preset, in place of map; in a site file, use the shape map_topic")
    if policy and weights:
        raise InputError("a policy has its own networks; weights go with a mission")
    if policy:
        loaded = Policy.load(policy)
        return Subject(loaded.mission, loaded)
    return Subject.of_mission(
        load_mission(mission or assumed_site(map_file, preset, map_topic), site_allowed=True), weights or None
    )


def assumed_site(map_file: str, preset: str, map_topic: str = "") -> dict[str, Any]:
    """As the keys of a mission file. Without a map, the laser alone shows the walls."""
    if not preset:
        raise InputError(f"a map needs a preset beside it, to say what the robot is: {', '.join(LASERS)}")
    if preset.lower() not in LASERS:
        raise InputError(unknown("preset", preset, LASERS))
    walls = {"shape": "map_topic", "topic": map_topic} if map_topic else {"shape": "map", "file": map_file}
    return {
        "name": preset,
        "robot": {"preset": preset, "limits": {"alpha": ASSUMED_ALPHA}, "laser": LASERS[preset.lower()]},
        "regions": {"walls": walls} if map_file or map_topic else {},
        "rules": "G not walls" if map_file or map_topic else "G true",
        "disturbance": ASSUMED_DISTURBANCE,
    }


def assumptions(preset: str) -> str:
    def listed(keys: dict[str, Any]) -> str:
        return ", ".join(f"{key}: {value}" for key, value in keys.items())

    return (
        f"assuming laser: {{{listed(LASERS[preset.lower()])}}}, limits: {{alpha: {ASSUMED_ALPHA}}} and "
        f"disturbance: {{{listed(ASSUMED_DISTURBANCE)}}}; a site file says otherwise"
    )
