"""Nodes as child processes that stay on this machine and never outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

_REACH_OTHER_MACHINES = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
_PR_SET_PDEATHSIG = 1


def local_environment() -> dict[str, str]:
    """Discovery on localhost alone, in a domain that is neither the user's nor likely another process's."""
    environment = {key: value for key, value in os.environ.items() if key not in _REACH_OTHER_MACHINES}
    domains = [str(domain) for domain in range(40, 102) if str(domain) != environment.get("ROS_DOMAIN_ID")]
    environment |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": domains[os.getpid() % len(domains)]}
    if environment.get("ROS_DISTRO") == "humble":  # which knows only the older variable
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment | {"OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def node_process(
    name: str, namespace: str, parameters: Mapping[str, Any], environment: Mapping[str, str], log: IO[Any] | None = None
) -> Iterator["subprocess.Popen[str]"]:
    arguments = [sys.executable, "-m", f"feasibn_ros.nodes.{name}", "--ros-args", "-r", f"__ns:=/{namespace}"]
    for key, value in parameters.items():
        # Values are read as YAML. Text is quoted to stay text, and so is a list, which may then mix 1 and 1.5.
        text = "'" + str(value).replace("'", "''") + "'" if isinstance(value, (str, list)) else str(value)
        arguments += ["-p", f"{key}:={text}"]
    prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: 0)
    process = subprocess.Popen(
        arguments,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=log,
        text=True,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM)),
    )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
