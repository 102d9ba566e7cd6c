"""`feasibn run`"""

import json
import os
import time
from argparse import Namespace
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

from feasibn_ros.cli.result import Result
from feasibn_ros.control.policy import Policy
from feasibn_ros.deployment.drive import check_drivable
from feasibn_ros.deployment.processes import local_environment, node_process
from feasibn_ros.errors import FeasibnError
from feasibn_ros.files import locate

_PATIENCE = 45.0  # s beyond the horizon, for start-up and discovery


def run(arguments: Namespace) -> Result:
    path = locate(arguments.policy, "policy", ".npz").resolve()
    mission = Policy.load(path).mission
    check_drivable(mission)
    if find_spec("rclpy") is None:
        raise ImportError(name="rclpy")
    nodes: dict[str, dict[str, object]] = {
        "simulator": {"seed": arguments.seed},
        "monitor": {"exit_when_done": True},
        # Nothing real can be reached from here, so an unverified policy may show what it does.
        "controller": {"autostart": True, "monitor_wait": _PATIENCE, "allow_unverified": True},
    }
    environment, deadline = local_environment(), time.monotonic() + mission.horizon + _PATIENCE
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(
                node_process(name, f"sim{os.getpid()}", {"policy": str(path)} | parameters, environment)
            )
            for name, parameters in nodes.items()
        }
        while time.monotonic() < deadline and all(process.poll() is None for process in processes.values()):
            time.sleep(0.1)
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
