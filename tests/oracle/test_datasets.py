"""Making datasets: on any workers, through any interruption."""

import errno
import json
import os
import signal
import subprocess
import threading
import time
import tracemalloc
from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import psutil
import pytest
import torch
from distributed import LocalCluster
from torch.utils.data import DataLoader

import oracle
from oracle.datasets.shards import ARRAYS, Shard
from ris_cf_env import evaluate
from tests.oracle.test_executors import LOOPBACK
from tests.support import ENV_IDS, command, random_problem

ENV, EPISODES = ENV_IDS[0], 80  # ten shards
# Enough antennas for the users, so that `fast` makes its short search.
SMALL = {"num_aps": 2, "num_antennas": 4, "num_ris": 1, "num_elements": 6, "num_users": 2}
SMALL_FLAGS = [f"--set={name}={value}" for name, value in SMALL.items()]


def make(folder, **arguments):
    return oracle.make_dataset(
        folder, ENV, **{"episodes": EPISODES, "workers": 1, "verbose": False, **SMALL} | arguments
    )


def assert_same(dataset, expected, episodes=EPISODES):
    """Bit for bit, as far as `dataset` goes."""
    assert len(dataset.episodes) == episodes
    for name in ARRAYS:
        found = getattr(dataset, name)
        assert found.tobytes() == getattr(expected, name)[: len(found)].tobytes(), name


def shards(folder):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("shard-*")}


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def writing(folder, *flags):
    words = command("dataset", folder, "--episodes", EPISODES, *SMALL_FLAGS, *flags)
    process = psutil.Popen(
        words,
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            process.kill()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return make(tmp_path_factory.mktemp("expected"))


@pytest.mark.parametrize(("control", "method"), [("phases", "fast"), ("joint", "ao")])
def test_it_records_the_reference_and_plain_numpy_reads_it(tmp_path, control, method):
    dataset, env = (
        make(tmp_path, episodes=2, steps=3, control=control, method=method),
        gym.make(ENV, control=control, **SMALL),
    )
    observation, _ = env.reset(seed=int(dataset.episode_seeds[1]))
    for sample in range(3, 6):
        reference = oracle.reference(env, method)
        assert np.array_equal(dataset.observations[sample], observation)
        assert np.array_equal(dataset.actions[sample], reference.action)
        assert np.array_equal(
            dataset.rates[sample],
            evaluate(env.unwrapped.problem, dataset.phases[sample], dataset.precoder[sample]).rates,
        )
        observation, reward, *_ = env.step(reference.action)
        assert (dataset.rewards[sample], dataset.status[sample]) == (reward, reference.solution.status)
    assert np.array_equal(dataset.final_observations[1], observation)
    assert dataset.truncations.tolist() == [False, False, True] * 2
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    shard = np.load(tmp_path / manifest["shards"][0]["file"])
    assert {name: shard[name].ndim for name in ARRAYS} == {
        name: len(entry["axes"]) for name, entry in manifest["arrays"].items()
    }


@pytest.mark.slow
def test_extending_gives_the_same_arrays(tmp_path, expected):
    make(tmp_path, episodes=11)
    before = shards(tmp_path)
    assert_same(make(tmp_path, episodes=20), expected, 20)
    assert before.items() <= shards(tmp_path).items()
    assert len(make(tmp_path, episodes=3).episodes) == 20  # fewer episodes delete nothing


@pytest.mark.slow
def test_two_workers_killed_and_resumed_equal_one_and_none_is_left(tmp_path, tmp_path_factory, expected, monkeypatch):
    site, kept = tmp_path_factory.mktemp("site"), {}
    (site / "sitecustomize.py").write_text("import os; os.getppid = os.getppid().__int__  # as on Windows")
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    for stop, more in ((signal.SIGKILL, 0), (signal.SIGKILL, 2), (signal.SIGINT, 1)):
        with writing(tmp_path, "--workers", 2) as process:
            wait_for(lambda: (tmp_path / "manifest.json").exists() and len(shards(tmp_path)) >= len(kept) + more)  # noqa: B023
            workers = process.children(recursive=True)
            if stop == signal.SIGINT:
                with pytest.raises(RuntimeError, match="another process is writing"):
                    make(tmp_path)
                os.killpg(process.pid, stop)  # as a terminal does
                assert "Traceback" not in process.communicate()[1]
                assert process.returncode == 130
            else:
                process.kill()
                process.wait()
        assert workers or not more
        wait_for(lambda: not any(map(alive, workers)))  # noqa: B023
        assert kept.items() <= shards(tmp_path).items()
        kept = shards(tmp_path)
    assert_same(make(tmp_path), expected)
    assert kept.items() <= shards(tmp_path).items()


@pytest.mark.slow
def test_a_full_disk_loses_no_shard(tmp_path, expected, monkeypatch):
    real = os.fsync

    def fsync(descriptor):
        if len(shards(tmp_path)) >= 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*(shard|manifest)"):
            make(tmp_path, episodes=20)
    kept = shards(tmp_path)
    with pytest.raises(ValueError, match="unfinished"):
        oracle.load_dataset(tmp_path)
    assert_same(make(tmp_path, episodes=20), expected, 20)
    assert len(kept) == 2
    assert kept.items() <= shards(tmp_path).items()
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, expected):
    folder, made = tmp_path / "data", []
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=str(tmp_path), **LOOPBACK) as cluster:

        def kill():
            wait_for(lambda: shards(folder))
            os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL)
            made.append(len(shards(folder)))

        threading.Thread(target=kill, daemon=True).start()
        assert_same(make(folder, episodes=48, scheduler=cluster.scheduler_address), expected, 48)
        assert made[0] < 6
        arguments = {"channels": [random_problem(seed) for seed in range(3)], "verbose": False}
        there, here = (
            oracle.compare(ENV, scheduler=cluster.scheduler_address, **arguments),
            oracle.compare(ENV, workers=1, **arguments),
        )
        np.testing.assert_equal(there.rewards, here.rewards)


@pytest.mark.slow
def test_a_damaged_shard_is_named_and_rebuilt(tmp_path, cli):
    whole = make(folder := tmp_path / "data", episodes=10).observations
    assert cli("verify", folder)[0] == 0
    victim = folder / Shard(8, 10).file
    victim.write_bytes(victim.read_bytes()[:-100])
    code, out, _ = cli("verify", folder)
    assert (code, victim.name in out) == (1, True)
    with pytest.raises(ValueError, match=victim.name):
        _ = oracle.load_dataset(folder).rewards
    code, _, err = cli("dataset", folder, "--episodes", 10, *SMALL_FLAGS)
    assert (code, victim.name in err, "MB on disk" in err) == (0, True, True)
    assert np.array_equal(oracle.load_dataset(folder).observations, whole)


def test_other_settings_and_other_folders_are_refused(tmp_path):
    make(folder := tmp_path / "data", episodes=1)
    before = (folder / "manifest.json").read_bytes()
    with pytest.raises(ValueError, match=r"seed is 0 there and 1 here; power_dbm is 30\.0 there and 20\.0 here"):
        make(folder, seed=1, power_dbm=20)
    with pytest.raises(ValueError, match="starts is None there and 2 here"):
        make(folder, starts=2)
    with pytest.raises(ValueError, match="holds other files"):
        make(tmp_path)
    with pytest.raises(ValueError, match="MB are free"):
        make(folder, episodes=10**8)
    assert (folder / "manifest.json").read_bytes() == before


def test_a_file_managers_litter_is_no_other_file(tmp_path):
    for name in (".DS_Store", "._manifest.json", "Thumbs.db", "desktop.ini"):
        (tmp_path / name).write_bytes(b"\0")
    assert len(make(tmp_path, episodes=1, steps=1)) == 1


def test_batches_are_shuffled_complete_and_split_by_episode(expected):
    training, validation = expected.split(0.25, seed=1)
    assert sorted([*training.episodes, *validation.episodes]) == list(range(EPISODES))
    assert set(validation.episode) == set(validation.episodes)
    batches = list(training.batches(50, names=("episode", "step", "rewards"), buffer_mb=0.005))
    assert [len(batch["step"]) for batch in batches] == [50] * 19 + [10]
    samples = np.concatenate([16 * batch["episode"] + batch["step"] for batch in batches])
    assert np.array_equal(np.sort(samples), 16 * training.episode + training.step)
    assert np.array_equal(np.concatenate([batch["rewards"] for batch in batches]), expected.rewards[samples])
    assert len(set(batches[0]["episode"])) > 8


def test_streaming_holds_less_than_whole_arrays(expected):
    def peak(buffer_mb):
        tracemalloc.start()
        assert sum(len(batch["rewards"]) for batch in expected.batches(16, buffer_mb=buffer_mb)) == len(expected)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(0.05) < peak(100) / 2


def test_a_data_loader_shuffles_it_and_reads_each_byte_about_twice(expected):
    """Once for the checksum and once for use, however many samples and attributes are asked for."""

    def bytes_read(work):
        before = psutil.Process().io_counters().read_chars
        return work(), psutil.Process().io_counters().read_chars - before

    folder = expected._manifest.folder
    size, fresh = sum(path.stat().st_size for path in folder.glob("shard-*")), oracle.load_dataset(folder)
    assert bytes_read(lambda: [getattr(fresh, name) for name in ARRAYS])[1] < 3 * size
    _, part = oracle.load_dataset(folder).split(0.25)
    loader = DataLoader(part, 50, shuffle=True, generator=torch.Generator().manual_seed(0))
    next(iter(loader))
    batches, used = bytes_read(lambda: list(loader))
    assert used < size
    samples = np.concatenate([16 * batch["episode"] + batch["step"] for batch in batches])
    assert sorted(samples) == (16 * part.episode + part.step).tolist() != samples.tolist()
    for name in batches[0]:
        assert np.array_equal(np.concatenate([batch[name] for batch in batches]), getattr(expected, name)[samples])
    assert part[-1]["rewards"] == part.rewards[-1]
    with pytest.raises(IndexError):
        part[len(part)]
