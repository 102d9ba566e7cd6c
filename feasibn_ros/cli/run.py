"""`feasibn run`"""

import json
import os
import time
from argparse import Namespace
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

import numpy as np

from feasibn_ros.cli.result import Result
from feasibn_ros.deployment.drive import check_drivable
from feasibn_ros.deployment.processes import local_environment, node_process
from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.executive.subject import Subject
from feasibn_ros.files import locate
from feasibn_ros.interrupts import interrupts_held

_PATIENCE = 45.0  # s beyond the horizon, for start-up and discovery


def run(arguments: Namespace) -> Result:
    subject = Subject.load(arguments.policy, arguments.weights)
    mission = subject.mission
    check_drivable(mission.robot)
    if not mission.spec or mission.is_open_ended:
        raise InputError(f"'{mission.name}' has no set end; rehearse it with `feasibn evaluate`, or launch the nodes")
    if find_spec("rclpy") is None:
        raise ImportError(name="rclpy")
    kind, suffix = ("policy", ".npz") if subject.policy else ("mission", ".yaml")
    common = {kind: str(locate(arguments.policy, kind, suffix).resolve()), "weights": arguments.weights or ""}
    nodes: dict[str, dict[str, object]] = {
        "simulator": {"seed": arguments.seed} | _placing(subject, arguments.start, arguments.seed),
        "monitor": {"exit_when_done": True},
        # Nothing real can be reached from here, so an unverified policy may show what it does.
        "controller": {
            "autostart": True,
            "monitor_wait": _PATIENCE,
            "allow_unverified": True,
            "allow_outside_start_set": True,
        },
    }
    environment, deadline = local_environment(), time.monotonic() + mission.horizon + _PATIENCE
    with interrupts_held() as interrupts, ExitStack() as stack:
        processes = {
            name: stack.enter_context(node_process(name, f"sim{os.getpid()}", common | parameters, environment))
            for name, parameters in nodes.items()
        }
        while not interrupts and time.monotonic() < deadline and all(it.poll() is None for it in processes.values()):
            time.sleep(0.1)
        if interrupts:
            raise KeyboardInterrupt
        if failed := [name for name, process in processes.items() if process.poll()]:
            raise FeasibnError(f"the {failed[0]} node ended with status {processes[failed[0]].returncode}")
        report = processes["monitor"].communicate()[0] if processes["monitor"].poll() == 0 else ""
    data: dict[str, Any] = (
        json.loads(report.splitlines()[-1]) if report else {"verdict": "undecided", "robustness": None}
    )
    measured = (
        [] if data["robustness"] is None else [f"robustness {data['robustness']:.3f} m, at the odometry's samples"]
    )
    return Result(data["verdict"] == "satisfied", data, [*measured, data["verdict"]])


def _placing(subject: Subject, given: list[float] | None, seed: int) -> dict[str, object]:
    """The simulator's parameters for the start. One that would be refused is refused here, before any node is up."""
    mission, placing = subject.mission, dict[str, object]()
    start = mission.draw_starts(1, np.random.default_rng(seed))[:, 0]
    if given is not None:
        if len(given) not in (2, 3):
            raise InputError(f"--start takes X,Y,THETA, not {len(given)} numbers")
        pose = [*given, 0.0][: 3 if mission.model.heading else 2]
        start = np.pad(pose, (0, len(start) - len(pose)))
        placing = {"start": start.tolist(), "yaw": [*given, 0.0][2]}
    subject.controller().reset(start)
    return placing
