"""One way to run independent jobs: in this process, on local workers, or on a Dask cluster."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from importlib.util import find_spec
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import ThreadpoolController

from ris_cf_env.support.checks import whole
from ris_cf_env.support.machine import usable_cores

from .pools import Pool, cluster_pool, local_pool

T = TypeVar("T")


def _console() -> Console:
    """In a notebook rich needs ipywidgets to move a bar. Without it, the bar is printed once, when it ends."""
    console = Console(stderr=True)
    if console.is_jupyter and find_spec("ipywidgets") is None:
        return Console(stderr=True, force_jupyter=False, force_terminal=False)
    return console


def progress_bar(visible: bool) -> Progress:
    label = TextColumn("{task.description}", markup=False)
    time_left = TimeRemainingColumn(elapsed_when_finished=True)
    return Progress(label, BarColumn(), MofNCompleteColumn(), time_left, console=_console(), disable=not visible)


def _in_process(jobs: Iterable[tuple[int, Callable[[], T]]]) -> Iterator[tuple[int, T]]:
    blas = ThreadpoolController()
    for index, job in jobs:
        with blas.limit(limits=1):  # as in a worker
            result = job()
        yield index, result


def _on(pool: Pool, jobs: Iterator[tuple[int, Callable[[], T]]]) -> Iterator[tuple[int, T]]:
    """Keeps two jobs per slot in flight, so that memory does not grow with their number."""
    running: dict[Future[T], int] = {}
    while True:
        slots = max(pool.slots(), 1)  # a cluster may have no worker yet
        free = max(2 * slots - len(running), 0)
        for index, job in itertools.islice(jobs, free):
            running[pool.executor.submit(job)] = index
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def split(numbers: range, size: int) -> list[range]:
    """In parts of `size`. The last may be shorter."""
    return [numbers[first : first + size] for first in range(0, len(numbers), size)]


def worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else whole("workers", workers, 1, 1024)


def run_jobs(
    jobs: Iterable[Callable[[], T]], count: int, workers: int | None, scheduler: str | None, label: str | None
) -> Generator[tuple[int, T], None, None]:
    """Each of `count` jobs' index and result, as it finishes. A `label` shows a progress bar.

    Results travel back through the executor, so workers need no shared disk. Closing the iterator ends the workers.
    Dask may start a job twice, so it must be safe to repeat.
    """
    workers = min(worker_count(workers), count)
    with progress_bar(label is not None and count > 0) as bar:
        row = bar.add_task(label or "", total=count)

        def counted(results: Iterator[tuple[int, T]]) -> Iterator[tuple[int, T]]:
            for result in results:
                bar.advance(row)
                yield result

        if scheduler is None and workers <= 1:
            yield from counted(_in_process(enumerate(jobs)))
        else:
            with local_pool(workers) if scheduler is None else cluster_pool(scheduler) as pool:
                yield from counted(_on(pool, enumerate(jobs)))
