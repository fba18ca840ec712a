"""Where the cases run. Local processes and a Dask cluster are both a standard `Executor`.

Nothing here imports NumPy, so that a new worker can first limit the threads of its libraries.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from trafolab.errors import InputError

_CONNECT_TIMEOUT_S = 10
_QUEUED_ON_CLUSTER = 2000


class Pool(NamedTuple):
    executor: Executor
    room: int
    """How many cases to have under way."""
    death: type[BaseException]
    """What a case ends with when a worker died with it in hand."""


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Its workers end with this process, even if that is killed."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    with lifeline, executor, held:
        yield Pool(executor, workers, BrokenExecutor)
        executor.shutdown()


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    """Dask itself hands the cases of a lost worker to others, a few times over."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install the extra cluster, or distributed."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}. Give the address that `dask "
            "scheduler` prints, such as tcp://HOST:8786."
        ) from error
    try:
        if not client.nthreads():
            print(f"Waiting for workers to join {address}.", file=sys.stderr)
        yield Pool(client.get_executor(pure=False), _QUEUED_ON_CLUSTER, KilledWorker)
    finally:
        with suppress(OSError):
            client.close()


def _start_worker(lifeline: Any) -> None:
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
