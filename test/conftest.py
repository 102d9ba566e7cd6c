import os
import re
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest

from feasibn_ros.deployment.processes import local_environment

from support import ERRAND, HOLONOMIC, untrained_policy

# `colcon test` may have none of these.
_OPTIONAL = ("daqp", "hypothesis", "jsonschema", "playwright", "rclpy", "rosbags", "rtamt", "torch")

if find_spec("hypothesis"):
    from hypothesis import HealthCheck, settings

    quiet = list(HealthCheck)
    settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=quiet)
    settings.load_profile("seeded")


class _Skipped(pytest.Module):
    def collect(self):
        pytest.skip(f"{' and '.join(_missing(self.path))} is not installed", allow_module_level=True)


def _missing(path):
    imported = re.findall(r"^(?:from|import) (\w+)", Path(path).read_text("utf-8"), re.MULTILINE)
    return [it for it in _OPTIONAL if it in imported and not find_spec(it)]


def pytest_pycollect_makemodule(parent, module_path):
    return _Skipped.from_parent(parent, path=module_path) if _missing(module_path) else None


@pytest.fixture(scope="session", autouse=True)
def _ros_stays_on_this_machine():
    environment = local_environment() | {"ROS_PYTHON_CHECK_FIELDS": "1"}
    os.environ.clear()
    os.environ.update(environment)


@pytest.fixture(scope="session")
def errand(tmp_path_factory):
    """The file of a short policy for a small unicycle."""
    untrained_policy(ERRAND).save(path := tmp_path_factory.mktemp("policies") / "errand.npz")
    return path


@pytest.fixture(scope="session")
def holonomic(tmp_path_factory):
    untrained_policy(HOLONOMIC).save(path := tmp_path_factory.mktemp("policies") / "holonomic.npz")
    return path


@pytest.fixture
def bench(tmp_path):
    from bench import Bench

    with ExitStack() as stack:
        yield Bench(stack, tmp_path)
