"""One way to run independent tasks: in this process, on local workers, or on a Dask cluster."""

import itertools
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import ThreadpoolController

from ris_cf_env import Scenario, evaluate, precode
from ris_cf_env.support.checks import whole
from ris_cf_env.support.machine import usable_cores

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def progress_bar(visible: bool) -> Progress:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    return Progress(
        *columns, TimeRemainingColumn(elapsed_when_finished=True), console=Console(stderr=True), disable=not visible
    )


def warm_up() -> None:
    """Compile or load the kernels."""
    problem = Scenario(num_aps=1, num_antennas=1, num_ris=0, num_users=1).sample(0)
    evaluate(problem, [], precode(problem, []))


def _serve(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent does, even by kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    # Unlike multiprocessing, loky sends lambdas and needs no `if __name__ == "__main__"` in the user's script.
    from loky import ProcessPoolExecutor

    warm_up()  # once here, not in every worker at the same time
    pool = ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield pool, lambda: workers
    except BrokenExecutor:
        raise RuntimeError("a worker process died, perhaps for lack of memory; try fewer workers") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('scheduler needs Dask: run pip install ".[dask]" in the ris-cf-env folder') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"scheduler {address} cannot be reached: {error}") from None
    with client:
        yield client.get_executor(pure=False), lambda: sum(client.nthreads().values())


def _call(task: Callable[[], T]) -> T:
    return task()


def _in_process(tasks: Iterable[Callable[[], T]]) -> Iterator[tuple[int, T]]:
    blas = ThreadpoolController()
    for index, task in enumerate(tasks):
        with blas.limit(limits=1):  # as in a worker
            result = task()
        yield index, result


def _on(executor: Executor, slots: Callable[[], int], tasks: Iterable[Callable[[], T]]) -> Iterator[tuple[int, T]]:
    """Keeps two tasks per slot in flight, so that memory does not grow with their number."""
    queue = enumerate(tasks)
    running: dict[Future[T], int] = {}
    while True:
        for index, task in itertools.islice(queue, max(2 * max(slots(), 1) - len(running), 0)):
            running[executor.submit(_call, task)] = index
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else whole("workers", workers, 1, 1024)


def run_tasks(
    tasks: Iterable[Callable[[], T]], count: int, workers: int | None, scheduler: str | None, label: str | None
) -> Generator[tuple[int, T], None, None]:
    """Each of `count` tasks' index and result, as it finishes. A `label` shows a progress bar.

    Results travel back through the executor, so workers need no shared disk. Closing the iterator ends the workers.
    """
    workers = min(worker_count(workers), count)
    with progress_bar(label is not None and count > 0) as bar:
        row = bar.add_task(label or "", total=count)

        def counted(results: Iterator[tuple[int, T]]) -> Iterator[tuple[int, T]]:
            for result in results:
                bar.advance(row)
                yield result

        if scheduler is None and workers <= 1:
            yield from counted(_in_process(tasks))
        else:
            with _local(workers) if scheduler is None else _cluster(scheduler) as (executor, slots):
                yield from counted(_on(executor, slots, tasks))
