"""The one clock behind every reported time."""

import math
import threading
import time
from typing import NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

try:
    from resource import RUSAGE_THREAD, getrusage
except ImportError:  # only Linux tells whether a thread has waited
    getrusage = None  # type: ignore[assignment]

_EPISODES_PER_OUTLIER = 50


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


def cpu_of_other_threads() -> float:
    """So far. It is 0 off the main thread: there, as on a Dask worker, the other threads may be other jobs."""
    if threading.current_thread() is not threading.main_thread():
        return 0.0
    return time.process_time() - time.thread_time()


def seconds_since(start: Instant, other_threads: float = 0.0) -> float:
    """As on one idle core: the thread's CPU time, to which other programs do not add, and that of `other_threads`.

    Work that waited, as for a GPU or another process, would then look free. Its time asleep counts too.
    Outside Linux it is the wall time: Windows counts CPU time in ticks of 15.6 ms.
    """
    cpu = time.thread_time() - start.cpu + other_threads
    end = now()
    wall = end.wall - start.wall
    if start.waits is None:
        return wall
    return cpu if end.waits == start.waits else max(cpu, wall)


def charged_seconds(seconds: Array, first: Array) -> Array:
    """The time of a decision in each episode (...), from those measured (..., steps).

    It is the mean of the steps, since work that is done at one step can serve the others.
    An episode that was a player's `first` (...) may have loaded code, so it is charged the mean of the rest.
    A pause of the machine must not count either, so the slowest episode in fifty is charged as the next slowest.
    """
    if first.all():  # a lone episode can only spare its first step
        return (seconds[..., 1:] if seconds.shape[-1] > 1 else seconds).mean(axis=-1)
    means = seconds.mean(axis=-1)
    rest = np.sort(means[~first])
    outliers = min(math.ceil(len(rest) / _EPISODES_PER_OUTLIER), len(rest) - 1)
    means = np.minimum(means, rest[-1 - outliers])
    return np.where(first, means[~first].mean(), means)
