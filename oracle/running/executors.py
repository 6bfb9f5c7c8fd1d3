"""One way to run independent tasks: in this process, on local workers, or on a Dask cluster."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import ThreadpoolController

from ris_cf_env.support.checks import whole
from ris_cf_env.support.machine import usable_cores

from .pools import Pool, cluster_pool, local_pool

T = TypeVar("T")
_COMPILING = "numba:compile"


def progress_bar(visible: bool) -> Progress:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    return Progress(
        *columns, TimeRemainingColumn(elapsed_when_finished=True), console=Console(stderr=True), disable=not visible
    )


class _Uncompiled(BaseException):
    """A worker needs a kernel that is not in the cache. It is no Exception, so that no task can swallow it."""


class _Refusal(event.Listener):
    """Stops a worker before it compiles a kernel of ours."""

    def __init__(self, built: frozenset[str]) -> None:
        self.built, self.uncached = built, False

    def on_start(self, compiling: Any) -> None:
        function = compiling.data["dispatcher"].py_func
        if str(function.__module__).startswith("ris_cf_env.") and not self.uncached:
            name = f"{function.__module__}.{function.__name__}{compiling.data['args']}"
            if name not in self.built:
                raise _Uncompiled(name)
            self.uncached = True  # the parent compiled it and could not keep it, so each process needs its own

    def on_end(self, compiling: Any) -> None:
        pass


def _call(task: Callable[[], T], built: frozenset[str] | None) -> T:
    """Run a task on a worker. Unless `built` is None, it leaves compiling to its parent, which has built those."""
    if built is None:
        return task()
    refusal = _Refusal(built)
    event._registered[_COMPILING].insert(0, refusal)  # ahead of the listener that announces a compilation
    try:
        return task()
    finally:
        event.unregister(_COMPILING, refusal)


def _in_process(tasks: Iterable[tuple[int, Callable[[], T]]]) -> Iterator[tuple[int, T]]:
    blas = ThreadpoolController()
    for index, task in tasks:
        with blas.limit(limits=1):  # as in a worker
            result = task()
        yield index, result


def _on(pool: Pool, tasks: Iterator[tuple[int, Callable[[], T]]]) -> Iterator[tuple[int, T]]:
    """Keeps two tasks per slot in flight, so that memory does not grow with their number.

    The first task to need a new kernel runs here instead, so that one process compiles, once, just what is needed.
    """
    running: dict[Future[T], tuple[int, Callable[[], T]]] = {}
    built: set[str] = set()

    def submit(index: int, task: Callable[[], T]) -> None:
        running[pool.executor.submit(_call, task, frozenset(built) if pool.shares_cache else None)] = index, task

    while True:
        for index, task in itertools.islice(tasks, max(2 * max(pool.slots(), 1) - len(running), 0)):
            submit(index, task)
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            (index, task), error = running.pop(future), future.exception()
            if not isinstance(error, _Uncompiled):
                yield index, future.result()
            elif str(error) in built:
                submit(index, task)
            else:
                built.add(str(error))
                yield from _in_process([(index, task)])


def worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else whole("workers", workers, 1, 1024)


def run_tasks(
    tasks: Iterable[Callable[[], T]], count: int, workers: int | None, scheduler: str | None, label: str | None
) -> Generator[tuple[int, T], None, None]:
    """Each of `count` tasks' index and result, as it finishes. A `label` shows a progress bar.

    Results travel back through the executor, so workers need no shared disk. Closing the iterator ends the workers.
    A task may be started twice, so it must be safe to repeat.
    """
    workers = min(worker_count(workers), count)
    with progress_bar(label is not None and count > 0) as bar:
        row = bar.add_task(label or "", total=count)

        def counted(results: Iterator[tuple[int, T]]) -> Iterator[tuple[int, T]]:
            for result in results:
                bar.advance(row)
                yield result

        if scheduler is None and workers <= 1:
            yield from counted(_in_process(enumerate(tasks)))
        else:
            with local_pool(workers) if scheduler is None else cluster_pool(scheduler) as pool:
                yield from counted(_on(pool, enumerate(tasks)))
