"""The controller node's rate, memory and imports, with a 720-beam scan. Run it through .ci/loopback.

With no argument, a policy passes a bin. Given a mission with a rehearsal, it replans round that.
"""

import argparse
import os
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped

from feasibn_ros.deployment.processes import local_environment, node_process

TICKS = 250
POLICY = {"policy": "turtlebot3", "obstacles": [1.0, -0.05, 0.1]}
NODES = {"simulator": {"scan_beams": 720, "seed": 0}, "controller": {"autostart": True, "require_scan": True}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mission", nargs="?")
    parser.add_argument("--cgroup", type=Path, help="one that you have given a CPU quota, to hold the controller")
    arguments = parser.parse_args()
    subject = {"mission": arguments.mission} if arguments.mission else POLICY
    environment = local_environment()
    os.environ.clear()
    os.environ.update(environment)
    rclpy.init()
    node, stamps, solves = rclpy.create_node("benchmark", namespace="benchmark"), [], []
    node.create_subscription(
        TwistStamped, "cmd_vel", lambda it: stamps.append(it.header.stamp.sec + 1e-9 * it.header.stamp.nanosec), 100
    )
    node.create_subscription(
        DiagnosticArray,
        "/diagnostics",
        lambda it: solves.extend(float(v.value) for v in it.status[0].values if "solve" in v.key),
        10,
    )
    with ExitStack() as stack:
        for name, parameters in NODES.items():
            process = stack.enter_context(node_process(name, "benchmark", subject | parameters, environment))
        if arguments.cgroup:
            (arguments.cgroup / "cgroup.procs").write_text(str(process.pid))
        while len(stamps) < TICKS and len(solves) < TICKS:
            rclpy.spin_once(node, timeout_sec=1)
        status, maps = (Path(f"/proc/{process.pid}/{name}").read_text() for name in ("status", "maps"))
    print(
        f"{1 / np.diff(stamps).mean():.2f} Hz over {len(stamps)} ticks, longest period "
        f"{1e3 * np.diff(stamps).max():.0f} ms"
    )
    print(f"solve time: median {1e3 * np.median(solves):.1f} ms, longest sampled {1e3 * max(solves):.1f} ms")
    print(
        f"peak memory {int(re.findall('VmHWM:.*?([0-9]+)', status)[0]) / 1e3:.0f} MB, torch loaded: "
        f"{'libtorch' in maps}"
    )


if __name__ == "__main__":
    main()
