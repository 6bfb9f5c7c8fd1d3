import errno
import json
import os
import signal
import subprocess
import time
import tracemalloc
from contextlib import contextmanager

import gymnasium as gym
import minari
import numpy as np
import psutil
import pytest
from distributed import LocalCluster

import oracle
from oracle.datasets.manifest import ARRAYS, Manifest, Shard, checksum
from ris_cf_env import evaluate
from tests.support import ENV_IDS, SMALL, SMALL_FLAGS, command, random_problem, run

ENV, EPISODES = ENV_IDS[0], 80  # ten shards


def make(folder, **arguments):
    return oracle.make_dataset(
        folder, ENV, **{"episodes": EPISODES, "workers": 1, "verbose": False, **SMALL} | arguments
    )


def assert_same(dataset, expected):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(dataset, name), getattr(expected, name), strict=True)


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
    process = psutil.Popen(words, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, start_new_session=True)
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


def test_extending_with_two_workers_gives_the_same_arrays(tmp_path, expected):
    make(tmp_path, episodes=11)
    before = shards(tmp_path)
    assert_same(make(tmp_path, workers=2), expected)
    assert before.items() <= shards(tmp_path).items()
    assert len(make(tmp_path, episodes=3)) == len(expected)  # fewer episodes delete nothing


def test_kills_and_ctrl_c_lose_no_shard_and_leave_no_worker(tmp_path, expected):
    kept = {}
    for stop, more in ((signal.SIGKILL, 0), (signal.SIGKILL, 1), (signal.SIGINT, 1), (signal.SIGKILL, 2)):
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


def test_a_full_disk_loses_no_shard(tmp_path, expected, monkeypatch):
    real = os.fsync

    def fsync(descriptor):
        if len(shards(tmp_path)) >= 8:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*(shard|manifest)"):
            make(tmp_path)
    kept = shards(tmp_path)
    with pytest.raises(ValueError, match="unfinished"):
        oracle.load_dataset(tmp_path)
    assert_same(make(tmp_path), expected)
    assert len(kept) == 8
    assert kept.items() <= shards(tmp_path).items()
    assert not list(tmp_path.glob("*.partial"))


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, expected):
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=str(tmp_path), **settings) as cluster:
        with writing(folder := tmp_path / "data", "--scheduler", cluster.scheduler_address) as process:
            wait_for(lambda: shards(folder))
            os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL)
            assert len(shards(folder)) < 10
            assert process.wait(200) == 0
        assert_same(oracle.load_dataset(folder), expected)
        arguments = {"channels": [random_problem(seed) for seed in range(3)], "verbose": False}
        there, here = (
            oracle.compare(ENV, scheduler=cluster.scheduler_address, **arguments),
            oracle.compare(ENV, workers=1, **arguments),
        )
        np.testing.assert_equal(there.rewards, here.rewards)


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


def test_the_replay_catches_wrong_rewards_behind_a_right_checksum(tmp_path):
    make(tmp_path, episodes=1)
    manifest, path = Manifest.read(tmp_path), tmp_path / Shard(0, 1).file
    arrays = dict(np.load(path))
    arrays["rewards"][4] *= 1.01
    np.savez(path, **arrays)
    manifest.checksums[Shard(0, 1)] = checksum(path)
    manifest.write()
    (fault,) = oracle.verify_dataset(tmp_path)
    assert "step 4 replays to another reward" in fault


def test_other_settings_and_other_folders_are_refused(tmp_path):
    make(folder := tmp_path / "data", episodes=1)
    before = (folder / "manifest.json").read_bytes()
    with pytest.raises(ValueError, match=r"seed is 0 there and 1 here; power_dbm is 30\.0 there and 20\.0 here"):
        make(folder, seed=1, power_dbm=20)
    with pytest.raises(ValueError, match="holds other files"):
        make(tmp_path)
    with pytest.raises(ValueError, match="MB are free"):
        make(folder, episodes=10**8)
    assert (folder / "manifest.json").read_bytes() == before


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


@pytest.mark.parametrize("own", [False, True])
def test_minari_opens_the_export_and_replays_it(tmp_path, monkeypatch, own):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    source = {"channels": [random_problem(seed) for seed in range(8)]} if own else SMALL | {"backhaul_mbps": np.inf}
    dataset = oracle.make_dataset(tmp_path / "data", ENV_IDS[1], episodes=2, steps=4, verbose=False, **source)
    assert oracle.verify_dataset(tmp_path / "data") == []
    assert run("export", tmp_path / "data", "ris/small-v0").returncode == 0
    exported = minari.load_dataset("ris/small-v0")
    env, episode, (about,) = exported.recover_environment(), exported[1], exported.storage.get_episode_metadata([1])
    observation, _ = env.reset(seed=int(about["seed"]), options=about.get("options"))
    steps = [env.step(action) for action in episode.actions]
    assert np.array_equal(episode.observations, [observation, *(step[0] for step in steps)])
    assert [step[1] for step in steps] == episode.rewards.tolist() == dataset.rewards[4:].tolist()
    assert [step[3] for step in steps] == episode.truncations.tolist()
    with pytest.raises(ValueError, match="exists already"):
        oracle.export_minari(tmp_path / "data", "ris/small-v0")
