import os
import re
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest

from feasibn_ros.deployment.processes import local_environment

from support import ERRAND, HOLONOMIC, OPTIONAL, ROOT, untrained_policy

# In CI a test may skip only for what .ci/run cannot install: the public data, Gazebo beside it, and ros2.
_NOT_INSTALLABLE = ("beside this checkout", "launch_ros and ros2")
_DOMAINS = range(215, 232)  # None that `feasibn run` takes, and above Linux's ephemeral ports.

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
    return [it for it in OPTIONAL if it in imported and not find_spec(it)]


def pytest_pycollect_makemodule(parent, module_path):
    return _Skipped.from_parent(parent, path=module_path) if _missing(module_path) else None


def _no_skip_in_ci(report):
    if os.environ.get("CI") and report.skipped and not any(it in report.longrepr[2] for it in _NOT_INSTALLABLE):
        report.outcome, report.longrepr = "failed", f"this may not be skipped in CI: {report.longrepr[2]}"


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    _no_skip_in_ci((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    _no_skip_in_ci((yield).get_result())


def _domain_of_this_worker():
    """Each worker has a /clock of its own, so no two may share a domain."""
    domains = [str(it) for it in _DOMAINS if str(it) != os.environ.get("ROS_DOMAIN_ID")]
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    return domains[worker % len(domains)]


@pytest.fixture(scope="session", autouse=True)
def _ros_stays_on_this_machine():
    environment = local_environment() | {
        "ROS_DOMAIN_ID": _domain_of_this_worker(),
        "ROS_PYTHON_CHECK_FIELDS": "1",
        # A node that is killed can leave Fast DDS's shared memory broken for its peers.
        "FASTRTPS_DEFAULT_PROFILES_FILE": str(ROOT / "config/fastdds_udp.xml"),
    }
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


@pytest.fixture
def page():
    from browser import chromium_page

    with chromium_page() as opened:
        yield opened
