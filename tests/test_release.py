"""The two promises: programs written against a release still run, and its files still open.

Nothing under data/v1 is ever regenerated: a later format needs a migration, and files of its own.
"""

import json
import re
import shutil

import gymnasium as gym
import minari
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import oracle
import ris_cf_env
from oracle.benchmark.tasks import SUITE
from oracle.study import cells
from tests.agents.own_modules import Aligner
from tests.support import ROOT, STORED
from tests.surface import surface

SCENARIO = ris_cf_env.load_scenario(STORED / "scenario.toml")


def _as_before(parameter, was_required):
    name, kind, _ = parameter.split(maxsplit=2)
    return was_required[name] if was_required.get(name) == f"{name} {kind} required" else parameter


def broken_calls(old, new):
    """The parameters that stop a call which fits `old` from meaning the same under `new`."""
    before, after = ([parameter for parameter in each if " POSITIONAL" in parameter] for each in (old, new))
    # A parameter that was required may gain a default.
    was_required = {each.split()[0]: each for each in old if each.endswith(" required")}
    after, new = ([_as_before(each, was_required) for each in listed] for listed in (after, new))
    moved = [parameter for place, parameter in enumerate(before) if after[place : place + 1] != [parameter]]
    lost = [parameter for parameter in old if parameter not in new]
    required = [p for p in new if p not in old and p.endswith(" required") and " VAR_" not in p]
    return moved + lost + required


def test_a_changed_signature_is_noticed():
    first, second = "a POSITIONAL_OR_KEYWORD 1", "b POSITIONAL_OR_KEYWORD 2"
    assert not broken_calls([first], [first, second])
    for changed in ([], [second, first], ["a POSITIONAL_OR_KEYWORD 2"], [first, "c KEYWORD_ONLY required"]):
        assert broken_calls([first], changed)


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def test_released_names_parameters_and_flags_remain(version):
    text = (ROOT / "tests" / "data" / f"names_{version}.json").read_text()
    # The default suite is the newest, in every release.
    text = re.sub(r'(suite \w+ |"--suite": ")\d', rf"\g<1>{SUITE}", text)
    released = json.loads(text)
    now = surface()
    broken = {name: broken_calls(old, now["callables"][name]) for name, old in released["callables"].items()}
    assert {name: parameters for name, parameters in broken.items() if parameters} == {}
    for name, members in released["classes"].items():
        assert set(members) <= set(now["classes"][name]), name
    assert set(released["envs"]) <= set(now["envs"])
    for program, commands in released["commands"].items():
        for command, flags in commands.items():
            current = now["commands"][program][command]
            assert set(flags) <= set(current), command
            assert {f for f in current if current[f] == "required"} <= {f for f in flags if flags[f] == "required"}
            # None stands for a default that is worked out later.
            assert [f for f, default in flags.items() if current[f] not in (default, "None")] == [], command


def test_a_stored_dataset_verifies_and_extends(tmp_path):
    dataset = oracle.load_dataset(STORED / "dataset")
    assert oracle.verify_dataset(STORED / "dataset") == []
    shutil.copytree(STORED / "dataset", tmp_path / "dataset")
    extended = oracle.make_dataset(tmp_path / "dataset", episodes=3, steps=2, scenario=SCENARIO, verbose=False)
    assert np.array_equal(extended.actions[:4], dataset.actions)


def test_a_stored_policy_repeats_its_stored_report():
    policy, stored = agents.load_policy(STORED / "run"), oracle.Report.load(STORED)
    again = oracle.compare(
        "RISCellFree-v0", {"stored": policy}, episodes=2, steps=2, scenario=SCENARIO, workers=1, verbose=False
    )
    assert again.rewards["stored"] == pytest.approx(stored.rewards["stored"], rel=1e-3)


def test_a_stored_run_resumes(tmp_path):
    shutil.copytree(STORED / "run", tmp_path / "run")
    resumed = agents.train(tmp_path / "run", steps=64, scenario=SCENARIO, verbose=False)
    np.testing.assert_equal(resumed.weights, agents.load_policy(STORED / "run").weights)


def test_stored_problems_open():
    (problem,) = ris_cf_env.load_channels(STORED / "problems.npz")
    assert problem.cascaded == pytest.approx(SCENARIO.sample(0).cascaded, rel=1e-9, abs=0)


def test_a_half_finished_sweep_resumes(tmp_path, monkeypatch, capsys):
    """The folder holds the first value's chunks, which are named after the libraries that computed them."""
    finished = json.loads((STORED / "sweep" / "finished.json").read_text())
    monkeypatch.setattr(cells, "library_versions", lambda: finished["versions"] | {"ris-cf-env": "0.2.0"})
    shutil.copytree(STORED / "sweep", tmp_path, dirs_exist_ok=True)
    oracle.sweep("power_dbm", [10, 30], ["fast", "no_ris"], scenario=SCENARIO, draws=2, out=tmp_path, workers=1)
    assert "Resuming from 2 chunks that release 0.1.0 computed" in capsys.readouterr().err
    content = json.loads((tmp_path / "sweep.json").read_text())
    curves = content["panels"]["sweep"]["curves"]
    chunks = [json.loads(path.read_text())["samples"] for path in (STORED / "sweep" / "chunks").iterdir()]
    assert sorted(curve[0]["seconds"] for curve in curves.values()) == sorted(chunk["seconds"] for chunk in chunks)
    assert content["releases"] == ["0.1.0", "0.2.0"]
    for name, curve in finished["panels"]["sweep"]["curves"].items():
        assert [point["release"] for point in curves[name]] == [["0.1.0"] * 2, ["0.2.0"] * 2]
        assert curves[name][1]["bound"] == pytest.approx(curve[1]["bound"], rel=1e-2)


def test_a_stored_minari_export_replays(tmp_path, monkeypatch):
    shutil.copytree(STORED / "minari", tmp_path / "minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    dataset = minari.load_dataset("ris/stored-v0")
    env, (metadata,), episode = dataset.recover_environment(), dataset.storage.get_episode_metadata([1]), dataset[1]
    assert env.reset(seed=int(metadata["seed"]))[0] == pytest.approx(episode.observations[0], abs=1e-6)
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards, rel=1e-3)
    assert gym.make_vec(dataset.env_spec, 2).reset(seed=0)[0].shape == (2, episode.observations.shape[1])


def test_a_saved_sb3_model_acts_as_it_did():
    stored, model = np.load(STORED / "sb3_actions.npz"), PPO.load(STORED / "sb3_ppo.zip")
    assert isinstance(model.policy, agents.SymmetricPolicy)
    assert model.predict(stored["observation"], deterministic=True)[0] == pytest.approx(stored["action"], abs=1e-4)


WITH_OUTAGE = SCENARIO.replace(outage=0.05)
STORED_4 = STORED.parent / "v4"


def test_a_report_of_format_4_gives_its_stored_figures():
    stored = json.loads((STORED_4 / "report.json").read_text())
    rows = oracle.Report.load(STORED_4).rows
    assert stored["format_version"] == 4
    for name, row in rows.items():
        for key in ("reward", "share", "unserved", "outage"):
            assert getattr(row, key) == pytest.approx(stored["rows"][name][key])
    assert rows["still"].lead.share == pytest.approx(stored["rows"]["still"]["lead"]["share"])


def test_a_report_of_format_5_gives_its_stored_leads():
    folder = STORED.parent / "v5"
    stored = json.loads((folder / "report.json").read_text())
    row = oracle.Report.load(folder).rows["still"]
    assert stored["format_version"] == 5
    for key in ("lead", "lead_2x"):
        assert getattr(row, key).share == pytest.approx(stored["rows"]["still"][key]["share"])


def test_a_checkpoint_of_format_4_resumes(tmp_path):
    shutil.copytree(STORED_4 / "run", tmp_path / "run")
    stored = agents.load_policy(STORED_4 / "run")
    same = agents.train(tmp_path / "run", steps=64, scenario=WITH_OUTAGE, verbose=False)
    np.testing.assert_equal(same.weights, stored.weights)
    with pytest.raises(ValueError, match="outage"):
        agents.train(tmp_path / "run", steps=64, scenario=SCENARIO, verbose=False)


def test_problems_of_format_3_keep_their_outage_target_and_their_dataset_verifies():
    problems = ris_cf_env.load_channels(STORED_4 / "outage_dataset" / "channels.npz")
    assert [problem.outage for problem in problems] == [0.05, 0.05]
    assert problems[1].cascaded_radius == pytest.approx(WITH_OUTAGE.sample(1).cascaded_radius, rel=1e-9, abs=0)
    assert oracle.verify_dataset(STORED_4 / "outage_dataset") == []


def gnn_rewards(task):
    policy = agents.load_policy(STORED.parent / "v5" / f"gnn_{task}.npz")
    env = gym.make(oracle.TASKS[task].env_id, **oracle.TASKS[task].arguments)
    observation, _ = env.reset(seed=0)
    rewards = []
    for _ in range(4):
        observation, reward, *_ = env.step(policy(observation))
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize("task", ["mobile", "pilots"])  # between them they have every part
def test_a_stored_gnn_earns_what_it_did(task):
    stored = json.loads((STORED.parent / "v5" / "gnn_rewards.json").read_text())
    assert gnn_rewards(task) == pytest.approx(stored[task], rel=5e-3)


def test_a_stored_run_of_a_module_goes_on(tmp_path):
    shutil.copytree(STORED.parent / "v5" / "module_run", tmp_path / "run")
    stored = agents.load_policy(tmp_path / "run", network=Aligner)
    further = agents.train(tmp_path / "run", network=Aligner, steps=128, scenario=SCENARIO, verbose=False)
    assert further.training["env_steps"] == 128
    assert 0 < (further.module.factor - stored.module.factor).norm() < 0.01
