"""The one clock behind every reported time."""

import time
from typing import NamedTuple

try:
    from resource import RUSAGE_THREAD, getrusage
except ImportError:  # only Linux tells whether a thread has waited
    getrusage = None  # type: ignore[assignment]


class Instant(NamedTuple):
    wall: float  # less the time that this thread has queued for a core
    cpu: float  # of this thread
    waits: int | None  # how often it has given up its core, if the system says


def _seconds_queued() -> float:
    try:
        with open("/proc/thread-self/schedstat", "rb", buffering=0) as file:
            return int(file.read(128).split()[1]) / 1e9
    except OSError:
        return 0.0


def now() -> Instant:
    waits = None if getrusage is None else getrusage(RUSAGE_THREAD).ru_nvcsw
    queued = _seconds_queued()
    return Instant(time.perf_counter() - queued, time.thread_time(), waits)


def seconds_since(start: Instant) -> float:
    """As on an idle machine: the thread's CPU time, to which other programs do not add.

    Work that waited, as for a GPU or another process, would then look free. Its time asleep counts too.
    """
    cpu = time.thread_time() - start.cpu
    end = now()
    return cpu if start.waits is not None and end.waits == start.waits else max(cpu, end.wall - start.wall)
