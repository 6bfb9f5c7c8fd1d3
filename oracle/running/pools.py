"""Local workers and Dask clusters, as executors whose failures are one line."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pickle import PicklingError
from typing import Any, NamedTuple

from ris_cf_env.support.extras import needs_extra

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MOST_ON_WINDOWS = 60  # processes that it can wait for at once
_CONNECT_SECONDS = 10


class Pool(NamedTuple):
    executor: Executor
    slots: Callable[[], int]  # how many jobs can run now


def _serve(lifeline: Any) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent does, even by kill -9.

    The system closes a dead parent's end of the pipe. Its id tells nothing: on Windows `os.getppid` never changes.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _Workers:
    def __init__(self, count: int) -> None:
        # Unlike multiprocessing, loky sends lambdas and needs no `if __name__ == "__main__"` in the user's script.
        from loky import ProcessPoolExecutor

        # An estimator keeps its prior, which loky takes for a leak. The worker that it starts instead loses no job.
        warnings.filterwarnings("ignore", "A worker was restarted .* more memory")
        self.count = count
        self._pipe = multiprocessing.Pipe(duplex=False)
        self.executor = ProcessPoolExecutor(count, initializer=_serve, initargs=self._pipe[:1], env=_ONE_THREAD)

    def stop(self) -> None:
        self.executor.shutdown(kill_workers=True)
        for end in self._pipe:
            end.close()


_idle: ContextVar[list[_Workers] | None] = ContextVar("idle workers", default=None)


@contextmanager
def keeping_workers() -> Iterator[None]:
    """In this block, local workers that finish one batch of jobs wait for the next. Starting one takes seconds."""
    idle: list[_Workers] = []
    token = _idle.set(idle)
    try:
        yield
    finally:
        _idle.reset(token)
        for workers in idle:
            workers.stop()


@contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    idle = _idle.get()
    if idle and idle[-1].count != count:
        idle.pop().stop()
    workers = idle.pop() if idle else _Workers(count)
    try:
        yield Pool(workers.executor, lambda: count)
        if idle is not None:
            idle.append(workers)
    except BrokenExecutor:
        raise RuntimeError("a worker process died, perhaps for lack of memory; try fewer workers") from None
    except PicklingError:
        raise ValueError("workers: a function that you gave cannot be pickled for them; use workers=1") from None
    finally:
        if workers not in (idle or ()):
            workers.stop()


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Silence loggers, which would print a traceback for each failure that we report in a line."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    if not os.environ.get("RIS_DEBUG"):
        for logger in levels:
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    with needs_extra("dask", "scheduler"):
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError

    with _quiet("distributed.client", "distributed.batched", "distributed.core"):
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OSError(f"scheduler {address} cannot be reached: {error}") from None
        try:
            yield Pool(client.get_executor(pure=False), lambda: sum(client.nthreads().values()))
        except KilledWorker:
            raise RuntimeError(f"a job killed its workers on {address}, perhaps for lack of memory") from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                raise  # the job's own
            raise OSError(f"scheduler {address} was lost; finished shards and chunks are kept") from None
        finally:
            with suppress(OSError):
                client.close()
