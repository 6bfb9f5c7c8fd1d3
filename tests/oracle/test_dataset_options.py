"""Datasets of every kind of env and of both format versions: reading, verifying and exporting them."""

import json
import shutil
import warnings
from dataclasses import replace

import gymnasium as gym
import minari
import numpy as np
import pytest

import oracle
from oracle.datasets.manifest import Manifest, checksum
from oracle.datasets.shards import ARRAYS
from ris_cf_env import Scenario, evaluate, load_scenario
from ris_cf_env.model.problem import as_batch
from tests.support import ENV_IDS, ROOT, SMALL, STORED, random_problem

ENV = ENV_IDS[1]


def draw(rng):
    return random_problem(rng.integers(2**31))


def lossy_draw(rng):
    return replace(draw(rng), min_amplitude=0.3)


def gaussian_draw(rng):
    return Scenario(**SMALL, outage=0.1).sample(rng)


def walk(rng):
    """An episode of three blocks."""
    start = draw(rng)
    return (replace(start, direct=start.direct * gain) for gain in (1, 0.8, 0.6))


KINDS = {
    "plain": SMALL | {"backhaul_mbps": np.inf},
    "list": {"channels": [random_problem(seed) for seed in range(6)], "control": "joint"},
    "links": SMALL | {"control": "links", "phase_bits": 2, "observation": "dict", "switching_cost": 1},
    "fair": SMALL | {"objective": "min_rate", "worst_case": "exact"},
    "function": {"channels": draw, "power_dbm": 27, "phase_bits": 1, "control": "links", "objective": "min_rate"},
    "iterator": {"channels": walk, "direct_blockage_db": 3, "observation": "dict", "num_ris": 2},
    "positions": SMALL | {"knowledge": "positions", "observation": "dict", "min_amplitude": 0.2},
    "pilots": {"channels": lossy_draw, "knowledge": "pilots", "num_pilots": 2, "pilot_length": 1, "control": "joint"},
    "outage": SMALL | {"outage": 0.05, "knowledge": "pilots"},
    "outage of a list": {
        "channels": [random_problem(seed) for seed in range(6)],
        "outage": 0.05,
        "knowledge": "pilots",
    },
    "outage of a function": {"channels": draw, "outage": 0.05, "knowledge": "pilots"},
    "a function's own outage": {"channels": gaussian_draw, "knowledge": "pilots"},
    "efficiency": {"channels": draw, "knowledge": "feedback", "objective": "energy_efficiency", "bandwidth_mhz": 40},
}


def make(folder, **arguments):
    return oracle.make_dataset(folder, ENV, **{"episodes": 2, "steps": 3, "workers": 1, "verbose": False} | arguments)


def row(observations, index):
    if isinstance(observations, dict):
        return {name: part[index] for name, part in observations.items()}
    return observations[index]


def tamper(folder, name, factor):
    """Change an array's second row behind a right checksum."""
    manifest = Manifest.read(folder)
    shard, entry = min(manifest.entries.items())
    arrays = dict(np.load(folder / shard.file))
    arrays[name][1] *= factor
    np.savez(folder / shard.file, **arrays)
    manifest.entries[shard] = entry._replace(sha256=checksum(folder / shard.file))
    manifest.write()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_it_holds_what_the_env_gave_and_minari_replays_it(cli, tmp_path, monkeypatch, kind):
    dataset, env = make("data", starts=2, **KINDS[kind]), gym.make(ENV, **KINDS[kind])
    observation, _ = env.reset(seed=int(dataset.episode_seeds[1]), options={"draw": 3} if "list" in kind else None)
    for sample, problem in zip(range(3, 6), list(dataset.problems())[3:], strict=True):
        np.testing.assert_equal(as_batch(problem), as_batch(env.unwrapped.problem))
        assert problem.outage == env.unwrapped.problem.outage
        assert (problem.outage is not None) == ("outage" in kind)
        reference = oracle.reference(env, "fast", starts=2)
        np.testing.assert_equal(row(dataset.observations, sample), observation)
        np.testing.assert_equal(dataset[sample]["observations"], observation)
        np.testing.assert_array_equal(dataset.actions[sample], reference.action, strict=True)
        observation, reward, *_ = env.step(reference.action)
        assert dataset.rewards[sample] == reward
    (batch,) = dataset.batches(6, names=("observations", "rewards"))
    np.testing.assert_equal(
        row(batch["observations"], batch["rewards"].argmax()), dataset[dataset.rewards.argmax()]["observations"]
    )
    assert oracle.verify_dataset("data") == []

    monkeypatch.setenv("MINARI_DATASETS_PATH", "relative/store")
    assert cli("export", "data", "ris/small-v0")[0] == 0
    assert "exists already" in cli("export", "data", "ris/small-v0")[2]
    shutil.rmtree("data")
    exported = minari.load_dataset("ris/small-v0")
    env, episode, (about,) = exported.recover_environment(), exported[1], exported.storage.get_episode_metadata([1])
    assert (env.observation_space, env.action_space) == (exported.observation_space, exported.action_space)
    first, _ = env.reset(seed=int(about["seed"]), options=about.get("options"))
    seen, rewards, _, truncations, _ = zip(*(env.step(action) for action in episode.actions), strict=True)
    np.testing.assert_equal([row(episode.observations, i) for i in range(4)], [first, *seen])
    np.testing.assert_equal(seen[-1], observation)
    assert list(rewards) == episode.rewards.tolist() == dataset.rewards[3:].tolist()
    assert list(truncations) == episode.truncations.tolist()
    assert minari.get_normalized_score(exported, dataset.rewards.sum() / 2) == pytest.approx(1)
    assert exported.storage.metadata["ref_min_score"] < dataset.rewards.sum() / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("lookahead", {"fading_correlation": 0.99, "switching_cost": 5}),
        ("lmmse", {"knowledge": "feedback", "fading_correlation": 0.99}),
        ("bayes", {"knowledge": "pilots", "control": "joint"}),
    ],
)
def test_methods_that_need_an_env_are_recorded_and_scored_on_the_real_channel(tmp_path, method, arguments):
    arguments = SMALL | arguments | {"ris_positions_m": [(0, 30)]}
    dataset, env = make(tmp_path, method=method, episodes=1, **arguments), gym.make(ENV, 3, **arguments)
    env.reset(seed=int(dataset.episode_seeds[0]))
    for sample in dataset:
        assert np.array_equal(sample["actions"], oracle.reference(env, method).action)
        assert sample["sum_rate"] == evaluate(env.unwrapped.problem, sample["phases"], sample["precoder"]).sum_rate
        env.step(sample["actions"])
    assert oracle.verify_dataset(tmp_path) == []


def test_labels_that_the_envs_precoder_cannot_follow_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match=r"earn only [\d.]+% of its own value") as caught:
        dataset = oracle.make_dataset(
            tmp_path / "tight", episodes=4, steps=1, backhaul_mbps=20, workers=1, verbose=False
        )
    assert f"{dataset.rewards.sum() / dataset.sum_rate.sum():.1%}" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        oracle.make_dataset(tmp_path / "roomy", episodes=4, steps=1, workers=1, verbose=False)


@pytest.mark.slow
def test_a_channel_model_runs_on_workers_and_is_never_needed_again(cli, tmp_path, monkeypatch):
    source = "from ris_cf_env import Scenario\ndraw = lambda rng: Scenario(**{}).sample(int(rng.integers(2**31)))\n"
    (tmp_path / "my_channels.py").write_text(source.format(SMALL))
    monkeypatch.setattr(oracle.datasets.writer, "_SHARD_BYTES", 1)
    flags = "--episodes", 3, "--steps", 2, "--starts", 1, "--seed", 4, "--workers", 2
    assert cli("dataset", "there", "--channel-model", "my_channels:draw", *flags)[0] == 0
    (tmp_path / "my_channels.py").unlink()
    calls = []

    def counted(rng):
        calls.append(rng)
        return Scenario(**SMALL).sample(int(rng.integers(2**31)))

    here, there = make("here", episodes=3, steps=2, starts=1, seed=4, channels=counted), oracle.load_dataset("there")
    for name in there.manifest["arrays"]:
        assert getattr(here, name).tobytes() == getattr(there, name).tobytes(), name
    assert len({each.tobytes() for each in there.problem_direct.reshape(9, -1)}) == 9
    calls.clear()
    assert (cli("verify", "there")[0], oracle.verify_dataset("here"), calls) == (0, [], [])
    tamper(tmp_path / "here", "rewards", 1.01)
    assert cli("verify", "here")[0] == 1


def test_what_cannot_be_recorded_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="min_rate"):
        make(tmp_path, method="ao", objective="min_rate")
    with pytest.raises(ValueError, match="starts"):
        make(tmp_path, starts=0)
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match=r"steps is 4, but channels gave episode 0 only 3"):
        make(tmp_path / "short", channels=walk, steps=4)
    make(tmp_path / "drawn", channels=draw, power_dbm=27, episodes=1)
    for other, named in (({}, "power_dbm"), ({"power_dbm": 27, "weights": 2}, "weights"), ({"channels": walk}, "walk")):
        with pytest.raises(ValueError, match=f"other settings.*{named}"):
            make(tmp_path / "drawn", **{"channels": draw} | other)


@pytest.mark.parametrize(
    ("name", "factor", "words"),
    [
        ("rewards", 1 + 1e-7, "step 1 replays to another reward"),
        ("observations", 0.99, "step 1 replays to another observation"),
        ("final_observations", 0.99, "end replays to another observation"),
        ("sum_rate", 1 + 1e-7, "step 1 holds a design with another sum rate"),
        ("precoder", 2, "step 1 holds an impossible design"),
        ("actions", -1, "step 1 holds an action with other phases"),
    ],
)
def test_the_replay_catches_a_change_behind_a_right_checksum(tmp_path, name, factor, words):
    make(tmp_path, **SMALL)
    tamper(tmp_path, name, factor)
    (fault,) = oracle.verify_dataset(tmp_path)
    assert words in fault
    if name == "observations":
        with pytest.raises(ValueError, match="episode 0 replays to other observations"):
            list(oracle.load_dataset(tmp_path).problems())


def test_an_old_reward_that_does_not_replay_is_checked_by_its_design(cli, tmp_path):
    folder = shutil.copytree(STORED / "dataset", tmp_path / "old")
    assert "stored designs" not in cli("verify", folder)[1]
    tamper(folder, "rewards", 0.99)
    code, out, _ = cli("verify", folder)
    assert (code, "1 of 4 rewards" in out, "checked by their stored designs" in out) == (0, True, True)
    for name, factor in (("precoder", 0.99), ("rewards", 0.5)):
        tamper(damaged := shutil.copytree(folder, tmp_path / name), name, factor)
        assert cli("verify", damaged)[0] == 1


def test_extending_an_old_dataset_shows_both_oracles(cli, tmp_path):
    folder, scenario = shutil.copytree(STORED / "dataset", tmp_path / "old"), load_scenario(STORED / "scenario.toml")
    oracle.make_dataset(folder, episodes=2, steps=2, scenario=scenario, verbose=False)
    assert (folder / "manifest.json").read_bytes() == (STORED / "dataset" / "manifest.json").read_bytes()
    code, _, err = cli("dataset", folder, "--episodes", 3, "--steps", 2, "--scenario", STORED / "scenario.toml")
    manifest, now = json.loads((folder / "manifest.json").read_text()), cli("--version")[1].split()[1]
    assert (code, f"mix the oracles of releases 0.1.0 and {now}" in err) == (0, True)
    assert (manifest["format_version"], [shard["release"] for shard in manifest["shards"]]) == (3, ["0.1.0", now])
    code, out, _ = cli("verify", folder)
    assert (code, f"releases 0.1.0 and {now}" in out) == (0, True)
    assert all(len(getattr(oracle.load_dataset(folder), name)) in (3, 6) for name in ARRAYS)


def test_listed_channels_that_another_release_rounded_otherwise_still_extend(tmp_path):
    problems = [random_problem(seed) for seed in range(6)]
    make(tmp_path, channels=problems, episodes=1)
    with pytest.raises(ValueError, match="other settings: channels"):
        make(tmp_path, channels=[replace(each, noise=each.noise * (1 + 1e-9)) for each in problems])
    assert len(make(tmp_path, channels=[replace(each, noise=np.nextafter(each.noise, 9)) for each in problems])) == 6
    assert oracle.verify_dataset(tmp_path) == []


def test_listed_channels_with_useless_rates_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="every rate is zero"):
        make(tmp_path, channels=[random_problem(0, direct_radius=100)], episodes=1, steps=1)


def test_a_stored_dataset_of_version_2_opens_verifies_and_extends(tmp_path):
    def tiny(rng):
        return random_problem(rng.integers(2**31), 2, 2, 2, 1, weights=1)

    folder = shutil.copytree(ROOT / "tests" / "data" / "v2" / "dataset", tmp_path / "old")
    dataset = oracle.load_dataset(folder)
    assert oracle.verify_dataset(folder) == []
    assert dataset.rewards == pytest.approx(dataset.rates.min(axis=1), rel=1e-4)
    assert (dataset.observations["direct"].shape, dataset.problem_direct.shape) == ((4, 2, 2, 1, 2), (2, 3, 2, 2, 1))
    arguments = {"control": "joint", "observation": "dict", "objective": "min_rate", "power_dbm": 33, "channels": tiny}
    extended = oracle.make_dataset(folder, episodes=3, steps=2, starts=2, workers=1, verbose=False, **arguments)
    assert np.array_equal(extended.actions[:4], dataset.actions)
    assert np.array_equal([each.direct for each in extended.problems()], np.concatenate(extended.problem_direct[:, :2]))
    assert oracle.verify_dataset(folder) == []


def test_a_stored_dataset_of_version_3_opens_and_verifies():
    """It has pilots, lossy elements and energy efficiency."""
    dataset = oracle.load_dataset(folder := ROOT / "tests" / "data" / "v3" / "dataset")
    assert oracle.verify_dataset(folder) == []
    assert [problem.min_amplitude for problem in dataset.problems()] == [0.3] * 4
    assert dataset.observations["soundings"].shape == (4, 2, 2, 2, 1, 2)


@pytest.mark.parametrize("case", ["equal", "reversed"])
def test_reference_scores_that_cannot_normalise_are_left_out(tmp_path, monkeypatch, case):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    if case == "equal":
        make(tmp_path / "data", **SMALL | {"num_ris": 0})
    else:
        make(tmp_path / "data", **SMALL)
        tamper(tmp_path / "data", "rewards", -100)
    with pytest.warns(UserWarning, match="no reference scores"):
        oracle.export_minari(tmp_path / "data", "flat-v0")
    with pytest.raises(ValueError, match="not provided for dataset"):
        minari.get_normalized_score(minari.load_dataset("flat-v0"), 1.0)
