"""Cloning with the networks that have no model of the radio, its place on the leaderboard, and `task=` in `agents`."""

import json
import re

import numpy as np
import pytest
import torch

import agents
import oracle
from agents.leaderboard import shifts
from agents.training import plans
from agents.training.plans import Demonstrations
from oracle.benchmark.intervals import mean_of
from tests.agents.test_tasks import rewards
from tests.support import ENV_IDS, QUIET, QUIET_TRAINING, ROOT

HOW_TO = (ROOT / "docs" / "how-to" / "imitation.md").read_text(encoding="utf-8")
SMALL = oracle.TASKS["small"].arguments
LINKS = SMALL | {"control": "links", "backhaul_mbps": 200}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    oracle.make_dataset(folder, episodes=64, steps=1, starts=1, observation="dict", **LINKS, **QUIET)
    return folder


@pytest.mark.parametrize("network", ["mlp", "mlp_features", "shared"])
def test_a_stored_clone_acts_as_its_labels_say(tmp_path, data, network):
    policy = agents.train(
        tmp_path, algorithm="clone", network=network, dataset=data, steps=4096, **LINKS, **QUIET_TRAINING
    )
    dataset = oracle.load_dataset(data)
    pairs, gates = np.split(policy(dataset.observations), [16], axis=1)
    label_pairs, label_gates = np.split(dataset.actions, [16], axis=1)
    assert 2 * np.mean(pairs * label_pairs) > 0.5  # the mean cosine of the phases' errors
    assert np.mean(gates * label_gates > 0) > max(np.mean(label_gates > 0), np.mean(label_gates < 0))
    if network != "mlp":  # which needs far more samples to serve new channels
        untrained = agents.load_policy(tmp_path / "untrained.npz")
        gain = mean_of(rewards(policy, range(24), **LINKS) - rewards(untrained, range(24), **LINKS))
        assert gain.value > gain.margin


def test_labels_of_another_scenario_are_remarked_on(tmp_path, data):
    other = LINKS | {"direct_blockage_db": 0}
    with pytest.warns(UserWarning, match="dataset was made with another direct_blockage_db than this env"):
        agents.train(tmp_path, algorithm="clone", network="shared", dataset=data, steps=64, **other, **QUIET_TRAINING)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"network": "mlp", "task": "blocked"}, "dataset has another observation"),
        ({"network": "mlp_features", "task": "small", "switching_cost": 1}, "dataset has another observation"),
        ({"network": "mlp", "task": "joint"}, "control joint trains by ppo"),
        ({"network": "mlp", "task": "team"}, "a team trains by ppo only"),
        ({"network": "shared", "task": "pilots"}, "network shared"),
    ],
)
def test_what_cannot_be_cloned_is_named(tmp_path, data, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        agents.train(tmp_path / "run", algorithm="clone", dataset=data, **arguments)
    assert not (tmp_path / "run").exists()


def test_only_an_mlp_clones_a_dataset_that_hides_the_channel(tmp_path):
    hidden = {"task": "small", "knowledge": "pilots"}
    oracle.make_dataset(tmp_path / "data", episodes=2, steps=1, **hidden, **QUIET)
    cloning = {"algorithm": "clone", "dataset": tmp_path / "data", "steps": 1, **QUIET_TRAINING}
    assert agents.train(tmp_path / "mlp", network="mlp", **hidden, **cloning).training["samples"] == 2
    with pytest.raises(ValueError, match="dataset was made under limited knowledge"):
        agents.train(tmp_path / "shared", network="shared", task="small", **cloning)


@pytest.mark.slow
def test_the_leaderboard_labels_clones_and_reports_benchs_share(cli, tmp_path, monkeypatch):
    clone = {"algorithm": "clone", "network": "symmetric", "steps": 64}
    runs = {f"clone_ours_{size}": clone | {"dataset": Demonstrations(size)} for size in (4, 2)}
    monkeypatch.setitem(plans.CLONING, "small", runs)
    ppo = {"algorithm": "ppo", "network": "mlp", "steps": 8, "hyperparameters": {"num_envs": 4, "batch_size": 16}}
    monkeypatch.setitem(plans.RUNS, "small", {"stock": ppo})
    monkeypatch.setattr(shifts, "SHIFTS", {"2-bit phases": {"phase_bits": 2}})
    monkeypatch.setattr("oracle.leaderboard.pages.share_against_time", lambda *_: None)
    words = "leaderboard --tasks small --fraction 0.001 --workers 1 --runs runs --page results.md"
    assert cli(*words.split(), package="agents")[0] == 0
    policy = agents.load_policy(tmp_path / "runs" / "small" / "clone_ours_4")
    share = oracle.bench("small", {"own": policy}, episodes=2, equal_time=False, **QUIET).rows["own"].share
    line = f"| small | fast | 4 | {share.percent().replace(' ', '')} |"
    assert line in (tmp_path / "results.md").read_text(encoding="utf-8")
    assert (tmp_path / "figures" / "imitation.png").exists()


@pytest.mark.slow
def test_the_how_tos_commands_clone_and_score(cli):
    commands = re.findall(r"^ris-(oracle|agents) (.*)", HOW_TO, re.M)
    smaller = ["--episodes 16 --workers 1", "--steps 256", "--episodes 2 --workers 1 --no-equal-time"]
    for (package, words), flags in zip(commands, smaller, strict=True):
        assert cli(*words.split(), *flags.split(), package=package)[0] == 0
    assert oracle.Report.load("out/bench/blocked").rows["run"].score.value > 0.5


@pytest.mark.slow
def test_the_how_tos_code_runs_and_its_clones_learn(tmp_path, monkeypatch):
    script = "".join(re.findall(r"```python\n(.*?)```", HOW_TO, re.S))
    smaller = {
        "episodes=64": "episodes=2, starts=1, workers=1",
        "updates=1000": "updates=150",
        "equal_time=False": "equal_time=False, episodes=2, workers=1",
    }
    for old, new in smaller.items():
        assert old in script
        script = script.replace(old, new)
    monkeypatch.chdir(tmp_path)
    names = {}
    with torch.random.fork_rng():
        exec(script, names)
    assert len(names["half"] + names["visited"]) == len(names["samples"])
    assert min(names["report"].rows[name].share.value for name in ("half", "all", "dagger")) > 0.3  # random is below 0


def test_a_vector_env_takes_a_task():
    named = agents.make_vec_env(task="small", num_envs=2)
    assert np.array_equal(named.reset(), agents.make_vec_env(ENV_IDS[0], 2, **SMALL).reset())
    with pytest.raises(ValueError, match="num_users is 3, and the task small has 2"):
        agents.make_vec_env(task="small", num_users=3)


@pytest.mark.slow
@pytest.mark.parametrize(("task", "given"), [("small", None), ("small", "blocked"), ("team", None)])
def test_compare_plays_a_policy_on_a_tasks_env(cli, task, given):
    words = f"compare {given or ''} --task {task} --episodes 2 --steps 1 --no-equal-time --workers 1 --json"
    played = json.loads(cli(*words.split(), package="agents")[1])["rows"][given or "learned"]
    policies = {"own": agents.load_policy(given or task)}
    expected = oracle.compare(task=task, policies=policies, episodes=2, steps=1, equal_time=False, **QUIET)
    assert played["rewards"] == expected.rewards["own"].tolist()


def test_training_on_a_task_still_takes_a_preset(tmp_path):
    policy = agents.train(tmp_path, task="links", preset="blocked", steps=1, rounds=1, **QUIET_TRAINING)
    assert policy.control == "links"
    assert policy.training["env_arguments"]["direct_blockage_db"] == 20
