"""Workers: who compiles, and how their failures read."""

import logging
import os
import threading
import time
from functools import partial

import psutil
import pytest
from distributed import LocalCluster

from oracle.running import pools
from oracle.running.executors import run_tasks

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
KERNELS = """
import os, numba

def one(): return 1
def two(): return 2
def uncached(): return 3

for function in (one, two, uncached):
    function.__module__ = "ris_cf_env.kernels"
KERNELS = {f.__name__: numba.njit(cache=f is not uncached)(f) for f in (one, two, uncached)}

def use(name):
    kernel = KERNELS[name]
    return kernel(), os.getpid(), not sum(kernel.stats.cache_hits.values())
"""


def test_the_parent_compiles_whatever_the_workers_need(tmp_path, monkeypatch):
    """Stand-ins for kernels, in a new file, so that none is in the cache."""
    (tmp_path / "new_kernels.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    names = ["one", "two", "uncached"] * 6
    results = dict(run_tasks([partial(__import__("new_kernels").use, name) for name in names], 18, 2, None, None))
    assert [results[index][0] for index in range(18)] == [1, 2, 3] * 6
    here = sorted(value for value, process, _ in results.values() if process == os.getpid())
    assert here == [1, 2, 3]
    assert {value for value, process, compiled in results.values() if compiled and process != os.getpid()} == {3}


def test_kept_workers_serve_several_batches_and_end_with_the_block():
    with pools.keeping_workers():
        processes = {process for _ in range(3) for _, process in run_tasks([os.getpid] * 4, 4, 2, None, None)}
        assert len(processes) <= 2
        assert all(map(psutil.pid_exists, processes))
    assert not any(map(psutil.pid_exists, processes))


def test_a_task_that_cannot_be_sent_is_one_line():
    with pytest.raises(ValueError, match="use workers=1"):
        list(run_tasks([partial(print, threading.Lock())] * 2, 2, 2, None, None))


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 2)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        silence_logs=logging.CRITICAL,
        local_directory=str(tmp_path),
        **LOOPBACK,
    ) as started:
        yield started


def test_a_task_that_kills_dasks_workers_is_one_line(cluster):
    cluster.scheduler.allowed_failures = 0

    def lose_the_worker():
        (worker,) = cluster.scheduler.workers.values()
        while not worker.processing:
            time.sleep(0.01)
        cluster.sync(cluster.scheduler.remove_worker, worker.address, stimulus_id="killed")

    threading.Thread(target=lose_the_worker, daemon=True).start()
    with pytest.raises(RuntimeError, match="killed its workers"):
        list(run_tasks([partial(time.sleep, 1)], 1, None, cluster.scheduler_address, None))


def test_a_lost_scheduler_is_one_line_and_a_tasks_own_error_is_kept(cluster, tmp_path):
    with pytest.raises(FileNotFoundError):
        list(run_tasks([partial(os.stat, tmp_path / "absent")], 1, None, cluster.scheduler_address, None))
    results = run_tasks([partial(time.sleep, 0.05)] * 50, 50, None, cluster.scheduler_address, None)
    next(results)
    cluster.close()
    with pytest.raises(OSError, match="was lost"):
        list(results)
