"""Two-goal missions on Nav2's TurtleBot3 in Gazebo, through the nodes, with no training. Run it through .ci/loopback.

It needs the folder `gazebo` of the public data, and the variable GAZEBO. With --policy it runs that policy in place.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import String

from feasibn_ros import Controller, FeasibnError
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.deployment.processes import local_environment, node_process
from feasibn_ros.deployment.report import Report
from feasibn_ros.deployment.sites import ASSUMED_ALPHA, assumed_site
from feasibn_ros.executive.snapshot import snapshot_of
from feasibn_ros.geometry.frames import Pose, seconds_of
from feasibn_ros.geometry.nav2_map import read_map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.nodes.messages import LATCHED, header, pose
from feasibn_ros.stl.robustness import score

DATA = Path(__file__).parents[2] / "shared"
QUIRKS = ("dead_band", "sweep", "veil", "posts", "upside_down", "clockwise")
UNSTATED = ("reversed", "end_stamp", "fused")  # habits that no message tells of
PLACES = [(x, y) for x in (-1.65, -0.55, 0.55, 1.65) for y in (-1.65, -0.55, 0.55, 1.65) if abs(x) + abs(y) < 3]
GATES = [(x, y)[::order] for x in (-1.1, 0.0, 1.1) for y in (-0.55, 0.55) for order in (1, -1)]  # between two pillars
BOX = 0.4  # m; it closes a gate
BOXED = 3  # every so many seeds have one
SLACK = 2.0  # times the time of the route that really exists
MAPPING = ((0, 12), (0.8, 4.5))  # s after the click, and the m round the start that a growing map then covers
PATIENCE = 60.0  # s for Gazebo and the node to come up

Keys = dict[str, Any]
Numbers = Sequence[float]


def site() -> Keys:
    keys = assumed_site(str(DATA / "maps/tb3_sandbox.yaml"), "turtlebot3_waffle_pi")
    robot = keys["robot"]
    laser = robot["laser"] | {"sees_itself": True}
    return keys | {"robot": robot | {"limits": {"v": [0, 0.46], "a": 1.0, "alpha": ASSUMED_ALPHA}, "laser": laser}}


def planned(keys: Keys, start: Numbers, boxes: list[Numbers]) -> tuple[np.ndarray, np.ndarray]:
    """The route and its time, for a robot that knows of the boxes."""
    known = {
        f"box{i}": {"shape": "box", "x": [x - w / 2, x + w / 2], "y": [y - d / 2, y + d / 2]}
        for i, (x, y, w, d) in enumerate(boxes)
    }
    rules = " and ".join([keys["rules"], *(f"G not {it}" for it in known)])
    controller = Controller.for_mission(keys | {"regions": keys["regions"] | known, "rules": rules})
    controller.reset([*start, 0.0], "F[0,100] (first and F[0,100] second)")
    return snapshot_of(controller).route, np.cumsum(controller.executive.episode.progress.visits.plan.durations)


def case(seed: int) -> tuple[Keys, Numbers, list[Numbers], list[str]]:
    """The mission, the start, the boxes and the quirks. Every third has a box in a gate of the shortest way."""
    rng = np.random.default_rng(seed)
    while True:
        origin, first, second = rng.permutation(PLACES)[:3].tolist()
        start, keys = (*origin, rng.uniform(-np.pi, np.pi)), site()
        goals = {"first": first, "second": second}
        keys["regions"] |= {name: {"shape": "circle", "center": it, "radius": 0.25} for name, it in goals.items()}
        try:
            route, _ = planned(keys, start, [])
            gates = [it for it in GATES if np.linalg.norm(route.T - it, axis=1).min() < 0.2]
            boxes = [(*gates[rng.integers(len(gates))], BOX, BOX)] if gates and seed % BOXED == 0 else []
            _, times = planned(keys, start, boxes)
        except FeasibnError:
            continue
        if gates and min(np.linalg.norm(np.diff([origin, first, second], axis=0), axis=1)) > 2:
            break
    due = (SLACK * times).astype(int)
    keys["spec"] = f"F[0,{due[0]}] first and F[{due[0] // 2},{due[1]}] second"
    return keys, start, boxes, [QUIRKS[(seed + step * (1 + seed // 6)) % len(QUIRKS)] for step in range(3)]


def map_around(place: Numbers, seconds: float) -> OccupancyGrid:
    """The square of the arena that is mapped after so long. As with slam_toolbox, its origin moves as it grows."""
    grid, reach = read_map(DATA / "maps/tb3_sandbox.yaml"), np.interp(seconds, *MAPPING)
    low, high = (((np.array(place[:2]) + it - grid.origin[:2]) / grid.resolution).astype(int) for it in (-reach, reach))
    cells, message = grid.cells[low[1] : high[1], low[0] : high[0]], OccupancyGrid(header=header(0, "map"))
    message.data.frombytes(cells.tobytes())
    message.info.resolution, (message.info.height, message.info.width) = grid.resolution, cells.shape
    message.info.origin = pose(Pose(*(grid.origin[:2] + grid.resolution * low)))
    return message


def drive(
    mission: Mission, parameters: Keys, start: Numbers, boxes: list[Numbers], quirks: list[str], goal: Any = None
) -> Keys:
    """Judged by Gazebo's true pose and its contact sensors. A `goal` is clicked once the controller is idle."""
    sys.path.insert(0, str(DATA / "gazebo"))
    from base import Base

    with ExitStack() as stack:
        rclpy.init()
        stack.callback(rclpy.shutdown)
        node, starts, said, reports = rclpy.create_node("gazebo"), [], [], []
        node.create_subscription(String, "report", lambda it: reports.append(Report.load(it.data)), 10)
        node.create_subscription(
            PoseStamped, "mission_start", lambda it: starts.append(seconds_of(it.header.stamp)), LATCHED
        )
        node.create_subscription(DiagnosticArray, "/diagnostics", lambda it: said.append(it.status[0]), 10)
        clicks = node.create_publisher(PoseStamped, "goal_pose", 1)
        base = Base(node, start, boxes, quirks)
        stack.callback(base.close)
        if topic := parameters.get("map_topic"):
            maps = node.create_publisher(OccupancyGrid, topic, LATCHED)
            node.create_timer(2.0, lambda: maps.publish(map_around(start, base.now - starts[0] if starts else 0.0)))
        parameters = {"use_sim_time": True, "stamped": False} | parameters
        stack.enter_context(node_process("controller", "", parameters, os.environ))
        deadline = time.monotonic() + PATIENCE
        while not starts and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.1)
            if goal and said and said[-1].message == "idle" and clicks.get_subscription_count():
                goal = clicks.publish(goal)
        assert starts, said[-1:]
        deadline = time.monotonic() + PATIENCE + 10 * mission.horizon
        while time.monotonic() < deadline and not (base.now > starts[0] + 2 and said[-1].values[0].value != "running"):
            rclpy.spin_once(node, timeout_sec=0.1)

    times, *x = np.array([it for it in base.trace if it[0] >= starts[0]]).T
    took = times[-1] - starts[0]
    rest = np.arange(took, mission.horizon + 0.5, 0.1)[1:]  # It has stopped.
    times, x = np.append(times - times[0], rest), np.pad(x, ((0, 0), (0, len(rest))), "edge")
    bounds, turning = score(mission.formula, times, mission.signals(x, times)), np.diff(np.array(base.commands)[:, 2])
    return {
        "verdict": bounds.verdict,
        "robustness": round(bounds.low, 3),
        "contacts": len(base.contacts),
        "people": max(len(it.walkers[0]) for it in reports if it.walkers),
        "seconds": round(took, 1),
        "horizon": mission.horizon,
        "alpha": round(np.abs(turning).max() / mission.dt, 3),
        "roughness": round(np.sqrt(np.mean(turning**2)), 3),
        "end": x[:3, -1].round(3).tolist(),
    }


def click(growing: bool) -> Keys:
    """With only a map and a preset, to a goal behind a box. A `growing` map lacks that goal at first."""
    target, parameters = (
        Pose(-0.55, -1.65, 2.5),
        {"map": str(DATA / "maps/tb3_sandbox.yaml"), "preset": "turtlebot3_waffle_pi"},
    )
    keys = assumed_site(*parameters.values())
    keys["regions"]["goal"] = {"shape": "circle", "center": target[:2], "radius": 0.25}
    goal = PoseStamped(header=header(0, "map"), pose=pose(target))
    found = drive(
        load_mission(keys | {"spec": "F[0,60] goal"}),
        {"map_topic": "map", "preset": parameters["preset"]} if growing else parameters,
        (-0.55, 0.55, -1.57),
        [(-0.55, -1.1, BOX, BOX)],
        ["sweep"],
        goal=goal,
    )
    return found | {"turn": round(target.gap(Pose(*found["end"]))[1], 3)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--policy")
    parser.add_argument("--quirk", action="append", default=[], choices=QUIRKS + UNSTATED, help="in place of the drawn")
    parser.add_argument("--closed", action="store_true", help="only the seeds in which a box closes the way")
    parser.add_argument("--click", action="store_true", help="one clicked goal, in place of the missions")
    parser.add_argument("--growing", action="store_true", help="with --click, the map comes by topic and grows")
    arguments = parser.parse_args()
    environment = local_environment()
    os.environ.clear()
    os.environ.update(environment)
    if arguments.click:
        print(json.dumps(click(arguments.growing)))
        return
    automatic = {"autostart": True, "monitor_wait": 0}
    for seed in islice(count(arguments.first, BOXED if arguments.closed else 1), arguments.runs):
        if arguments.policy:
            mission = Policy.load(arguments.policy).mission
            start = mission.draw_starts(1, np.random.default_rng(seed), 0.8)[:3, 0]
            found = drive(
                mission, automatic | {"policy": arguments.policy, "global_frame": "map"}, start, [], arguments.quirk
            )
        else:
            keys, start, boxes, quirks = case(seed)
            quirks = arguments.quirk or quirks
            with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
                yaml.safe_dump(keys, file)
                found = drive(load_mission(keys), automatic | {"mission": file.name}, start, boxes, quirks)
            found |= {"boxes": len(boxes), "quirks": sorted({*quirks})}
        print(json.dumps({"seed": seed} | found), flush=True)


if __name__ == "__main__":
    main()
