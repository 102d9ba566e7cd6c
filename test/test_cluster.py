"""Each command gives the same result on a Dask cluster, though a worker dies under it."""

import numpy as np
import pytest

from feasibn_ros.control.learned.weights import RobotWeights

from support import feasibn

distributed = pytest.importorskip("distributed")


@pytest.fixture
def address(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:

        class Saboteur(distributed.WorkerPlugin):
            def transition(self, key, start, finish, **_):
                if finish == "executing" and self.doomed:
                    __import__("os")._exit(1)

            def setup(self, worker):
                self.doomed = worker.address == victim

        victim = min(client.scheduler_info()["workers"])
        client.register_plugin(Saboteur())
        yield cluster.scheduler_address
        assert victim not in client.scheduler_info()["workers"]


@pytest.mark.parametrize(
    "command",
    [
        ("evaluate", "either_or", "--runs", 6),
        (
            "compare",
            "double_integrator",
            "--methods",
            "feasibn",
            "fcnet",
            "--seeds",
            1,
            "--iterations",
            2,
            "--no-stop-check",
        ),
    ],
    ids=lambda it: it[0],
)
def test_the_same_figures(address, command):
    alone = feasibn(*command, "--json").json
    assert "error" not in alone
    assert feasibn(*command, "--json", "--cluster", address).json == alone


def test_the_same_weights(address, tmp_path):
    command = ("train", "--robot", "turtlebot4", "--iterations", 2, "-o")
    feasibn(*command, tmp_path / "alone.npz", "--jobs", 1)
    feasibn(*command, tmp_path / "spread.npz", "--cluster", address)
    alone, spread = (RobotWeights.load(tmp_path / it) for it in ("alone.npz", "spread.npz"))
    assert spread.verification == alone.verification
    assert all(np.array_equal(spread.values[name], it) for name, it in alone.values.items())
