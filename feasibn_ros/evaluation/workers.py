"""Spreads independent calls over processes: this one, more on this machine, or a Dask cluster's."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context, parent_process
from typing import Any

from feasibn_ros.errors import InputError
from feasibn_ros.interrupts import interrupts_held
from feasibn_ros.plugins import import_file

Calls = Sequence[tuple[Any, ...]]
Spread = Callable[[Callable[..., Any], Calls], list[Any]]
_CONNECTING = 10  # s
_TELLING = 10.0  # s between words of progress
_ROUNDS = 5  # in which a cluster is given its calls
_A_WORKER = 4  # calls in a round, on this machine
_GLANCE = 0.1  # s between looks for Ctrl-C


class Workers:
    def __init__(self, jobs: int | None = None, cluster: str | None = None, imports: Sequence[str] = ()) -> None:
        """`jobs` below 0 is one a core. Each worker loads the `imports`, which define the user's models."""
        self.jobs = (os.cpu_count() or 1) if jobs and jobs < 0 else jobs or 1
        self.cluster = cluster
        self.imports = [os.path.abspath(it) for it in imports]

    def __call__(self, function: Callable[..., Any], calls: Calls) -> list[Any]:
        """The results, in order. Each depends on its arguments alone, so it is the same wherever it is worked out."""
        with self.hired() as spread:
            return spread(function, calls)

    def until_interrupted(self, function: Callable[..., Any], calls: Calls, noun: str) -> list[Any]:
        """The same, with word of its progress. Ctrl-C ends it with the results so far, if there are any."""
        size = math.ceil(len(calls) / _ROUNDS) if self.cluster else 1 if self.jobs == 1 else _A_WORKER * self.jobs
        results, told = list[Any](), time.monotonic()
        try:
            with self.hired() as spread:
                for first in range(0, len(calls), size):
                    results += spread(function, calls[first : first + size])
                    if time.monotonic() > told + _TELLING:
                        told = time.monotonic()
                        print(f"{len(results)} of {len(calls)} {noun} done", file=sys.stderr, flush=True)
        except KeyboardInterrupt:
            if not results:
                raise
        return results

    @contextmanager
    def hired(self) -> Iterator[Spread]:
        """The same, for many rounds of calls to the same processes."""
        if self.cluster:
            with self._client(self.cluster) as client:
                if self.imports:
                    client.register_worker_callbacks(partial(_load, self.imports))
                yield lambda function, calls: client.gather([client.submit(function, *it, pure=False) for it in calls])
        elif self.jobs == 1:
            yield lambda function, calls: [function(*it) for it in calls]
        else:
            pool = ProcessPoolExecutor(self.jobs, get_context("spawn"), _begin, (self.imports,))
            try:
                yield partial(_in_pool, pool)
            finally:
                pool.shutdown(cancel_futures=True)

    @staticmethod
    def _client(address: str) -> Any:
        from distributed import Client

        try:
            return Client(address, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--cluster {address}: no Dask scheduler answers there ({error})") from None


def _in_pool(pool: ProcessPoolExecutor, function: Callable[..., Any], calls: Calls) -> list[Any]:
    results = []
    with interrupts_held() as interrupts:
        for future in [pool.submit(function, *it) for it in calls]:
            while not (interrupts or future.done()):
                wait([future], _GLANCE)
            if interrupts:
                break
            results.append(future.result())
    return results


def _begin(imports: Sequence[str]) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _load(imports)


def _end_with_parent() -> None:
    if parent := parent_process():
        parent.join()
        os._exit(1)


def _load(imports: Sequence[str]) -> None:
    for path in imports:
        import_file(path)
