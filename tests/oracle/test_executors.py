"""Workers: who compiles, and how their failures read."""

import logging
import os
import subprocess
import sys
import threading
import time
from functools import partial

import psutil
import pytest
from distributed import LocalCluster

from oracle.running import pools
from oracle.running.executors import progress_bar, run_jobs
from tests.support import ROOT

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
KERNELS = """
import os
from ris_cf_env.kernels.compiler.jit import kernel

@kernel
def one(): return 1

@kernel
def two(): return 2

def use(name):
    function = globals()[name]
    return function(), os.getpid(), not sum(function.stats.cache_hits.values())
"""
UNCOMPILED = """
import importlib, pkgutil, ris_cf_env.kernels as package
from oracle.cli.compile import compile_command

compile_command(workers=1)
found = pkgutil.walk_packages(package.__path__, "ris_cf_env.kernels.")
values = [value for each in found for value in vars(importlib.import_module(each.name)).values()]
kernels = {each for each in values if "nogil" in getattr(each, "targetoptions", ())}
print(len(kernels), *(each.__name__ for each in kernels if not each.signatures))
"""


@pytest.mark.slow
def test_workers_compile_each_kernel_once_between_them(tmp_path, monkeypatch, capfd):
    """Stand-ins for kernels, in a new file, with an empty cache."""
    (tmp_path / "new_kernels.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    tasks = [partial(__import__("new_kernels").use, name) for name in ["one"] * 4 + ["two"] * 4]
    results = dict(run_jobs(tasks, 8, 2, None, None))
    assert [results[index][0] for index in range(8)] == [1] * 4 + [2] * 4
    compilers = {(value, process) for value, process, compiled in results.values() if compiled}
    assert sorted(value for value, _ in compilers) == [1, 2]
    assert capfd.readouterr().err.count("compiling kernels") == 1


@pytest.mark.slow
def test_the_compile_command_leaves_no_kernel_out():
    """In a new process, since other tests have called kernels in this one."""
    done = subprocess.run([sys.executable, "-c", UNCOMPILED], cwd=ROOT, capture_output=True, text=True, check=True)
    count, *missing = done.stdout.splitlines()[-1].split()
    assert int(count) > 20
    assert missing == []


@pytest.mark.slow
def test_kept_workers_serve_several_batches_and_end_with_the_block():
    with pools.keeping_workers():
        processes = {process for _ in range(3) for _, process in run_jobs([os.getpid] * 4, 4, 2, None, None)}
        assert len(processes) <= 2
        assert all(map(psutil.pid_exists, processes))
    assert not any(map(psutil.pid_exists, processes))


def test_a_task_that_cannot_be_sent_is_one_line():
    with pytest.raises(ValueError, match="use workers=1"):
        list(run_jobs([partial(print, threading.Lock())] * 2, 2, 2, None, None))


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
        list(run_jobs([partial(time.sleep, 1)], 1, None, cluster.scheduler_address, None))


@pytest.mark.slow
def test_a_lost_scheduler_is_one_line_and_a_tasks_own_error_is_kept(cluster, tmp_path):
    with pytest.raises(FileNotFoundError):
        list(run_jobs([partial(os.stat, tmp_path / "absent")], 1, None, cluster.scheduler_address, None))
    results = run_jobs([partial(time.sleep, 0.05)] * 50, 50, None, cluster.scheduler_address, None)
    next(results)
    cluster.close()
    with pytest.raises(OSError, match="was lost"):
        list(results)


@pytest.mark.filterwarnings("error")
def test_a_notebook_without_ipywidgets_gets_a_plain_bar(monkeypatch, capsys):
    shell = type("ZMQInteractiveShell", (), {})  # rich knows a notebook by this name
    monkeypatch.setattr("builtins.get_ipython", shell, raising=False)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setenv("FORCE_COLOR", "1")  # as a notebook's kernel does
    with progress_bar(True) as bar:
        bar.advance(bar.add_task("episodes", total=2), 2)
    shown = capsys.readouterr().err
    assert "2/2" in shown
    assert "\x1b" not in shown
    assert list(run_jobs([int, int], 2, 1, None, "episodes")) == [(0, 0), (1, 0)]
    assert capsys.readouterr().err.count("2/2") == 1
