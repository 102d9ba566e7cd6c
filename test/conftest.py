import os
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from feasibn_ros.deployment.processes import local_environment

from support import ERRAND, HOLONOMIC, trained

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _ros_stays_on_this_machine():
    environment = local_environment() | {"ROS_PYTHON_CHECK_FIELDS": "1"}
    os.environ.clear()
    os.environ.update(environment)


@pytest.fixture(scope="session")
def errand(tmp_path_factory):
    """The file of a short policy for a small unicycle."""
    trained(ERRAND).save(path := tmp_path_factory.mktemp("policies") / "errand.npz")
    return path


@pytest.fixture(scope="session")
def holonomic(tmp_path_factory):
    trained(HOLONOMIC).save(path := tmp_path_factory.mktemp("policies") / "holonomic.npz")
    return path


@pytest.fixture
def bench(tmp_path):
    from bench import Bench

    with ExitStack() as stack:
        yield Bench(stack, tmp_path)
