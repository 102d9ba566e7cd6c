"""Spreads independent calls over processes: this one, more on this machine, or a Dask cluster's."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

from feasibn_ros.errors import InputError
from feasibn_ros.plugins import import_file

_CONNECTING = 10  # s


class Workers:
    def __init__(self, jobs: int | None = None, cluster: str | None = None, imports: Sequence[str] = ()) -> None:
        """`jobs` below 0 is one a core. Each worker loads the `imports`, which define the user's models."""
        self.jobs = (os.cpu_count() or 1) if jobs and jobs < 0 else jobs or 1
        self.cluster = cluster
        self.imports = [os.path.abspath(it) for it in imports]

    def __call__(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The results, in order. Each depends on its arguments alone, so it is the same wherever it is worked out."""
        if self.cluster:
            return self._on_cluster(self.cluster, function, calls)
        if self.jobs == 1:
            return [function(*it) for it in calls]
        with ProcessPoolExecutor(self.jobs, get_context("spawn"), _load, (self.imports,)) as pool:
            return list(pool.map(function, *zip(*calls, strict=True)))

    def _on_cluster(self, address: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        from distributed import Client

        try:
            client = Client(address, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--cluster {address}: no Dask scheduler answers there ({error})") from None
        with client:
            if self.imports:
                client.register_worker_callbacks(partial(_load, self.imports))
            return list(client.gather([client.submit(function, *it, pure=False) for it in calls]))


def _load(imports: Sequence[str]) -> None:
    for path in imports:
        import_file(path)
