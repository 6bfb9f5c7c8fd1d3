"""The tools on a site, and under delay."""

import json
import shutil

import numpy as np
import pytest

import oracle
from ris_cf_env import Scenario
from tests.sites import ON_SITE, SITE, random_site
from tests.support import ENV_IDS, QUIET, ROOT, SMALL, random_problem

STORED_DATASET = ROOT / "tests" / "data" / "v4" / "site_dataset"


def own(**arguments):
    return ON_SITE | {"site": random_site()} | arguments


def test_a_dataset_stores_the_site_once_and_replays_without_the_original(tmp_path):
    random_site().save(tmp_path / "mine.npz")
    arguments = own(site=tmp_path / "mine.npz", delay=1, control="joint", steps=3) | QUIET
    oracle.make_dataset(tmp_path / "data", SITE, episodes=1, **arguments)
    data = oracle.make_dataset(tmp_path / "data", SITE, episodes=2, **arguments)
    (tmp_path / "mine.npz").unlink()
    assert len(data) == len(list(data.problems())) == 6
    assert oracle.verify_dataset(tmp_path / "data") == []
    for shard in (tmp_path / "data").glob("shard*.npz"):
        assert not [name for name in np.load(shard) if name.startswith("problem")]
    assert str(tmp_path) not in (tmp_path / "data" / "manifest.json").read_text()
    with pytest.raises(ValueError, match="site"):
        oracle.make_dataset(tmp_path / "data", SITE, episodes=3, **arguments | {"site": random_site(1)})


def test_the_stored_dataset_opens_and_another_site_in_it_is_a_fault(tmp_path):
    data = oracle.load_dataset(STORED_DATASET)
    assert data.manifest["format_version"] == 4
    values = [
        oracle.solve(problem, "fast", initial=(phases, None)).value
        for problem, phases in zip(data.problems(), data.phases, strict=True)
    ]
    assert data.rewards == pytest.approx(values, rel=0.05)
    assert oracle.verify_dataset(STORED_DATASET) == []
    shutil.copytree(STORED_DATASET, tmp_path / "data")
    random_site(1).save(tmp_path / "data" / "site.npz")
    assert "is not the dataset's site" in oracle.verify_dataset(tmp_path / "data")[0]


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SITE, own()),
        (ENV_IDS[0], {"channels": random_problem}),
        (ENV_IDS[0], {"channels": [random_problem(seed) for seed in range(6)]}),
    ],
    ids=["site", "function", "listed"],
)
def test_a_delayed_dataset_verifies_and_replays_from_minari(tmp_path, monkeypatch, env_id, arguments):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    oracle.make_dataset(tmp_path / "data", env_id, episodes=2, steps=2, delay=2, **arguments, **QUIET)
    assert oracle.verify_dataset(tmp_path / "data") == []
    oracle.export_minari(tmp_path / "data", "delayed-v0")
    exported = minari.load_dataset("delayed-v0")
    env = exported.recover_environment()
    (metadata,) = exported.storage.get_episode_metadata([1])
    observation, _ = env.reset(seed=int(metadata["seed"]), options=metadata.get("options"))
    assert np.array_equal(observation, exported[1].observations[0])
    assert [env.step(action)[1] for action in exported[1].actions] == pytest.approx(exported[1].rewards)


@pytest.mark.slow
def test_under_delay_only_the_rows_that_say_so_see_the_present_channel(tmp_path):
    now, late = (
        oracle.compare(SITE, episodes=3, steps=4, out=tmp_path, **own(control="joint", delay=delay), **QUIET)
        for delay in (0, 1)
    )
    assert late.rows["fast"].sees == "channel"
    for name in ("heuristic", "random_phases"):
        assert late.rows[name].sees == "observation"
        assert late.rewards[name].mean() < 0.7 * now.rewards[name].mean()
    stored = json.loads((tmp_path / "report.json").read_text())["settings"]["env_arguments"]
    assert (stored["site"], stored["delay"]) == (random_site().digest, 1)


@pytest.mark.slow
def test_a_sweep_of_speed_lowers_only_what_is_late(tmp_path):
    arguments = own(control="joint", delay=1, draws=2, out=tmp_path) | QUIET
    oracle.sweep("speed_kmh", [0, 5], ["heuristic", "no_ris"], **arguments)
    curves = oracle.Sweep.load(tmp_path / "sweep.json").curves
    means = {name: [np.mean(samples["bound"]) for samples in curve.samples] for name, curve in curves.items()}
    assert means["heuristic"][1] < 0.7 * means["heuristic"][0]
    assert means["no_ris"][1] > 0.7 * means["no_ris"][0]


def test_a_sweep_warns_of_the_values_of_a_scenario_object_that_the_site_replaces():
    scenario = Scenario(num_antennas=2, num_elements=6, power_dbm=30)
    with pytest.warns(UserWarning, match="the site's power_dbm=10.0"):
        oracle.sweep("num_users", [2], ["heuristic"], scenario=scenario, site=None, draws=2, **QUIET)


def test_a_sweep_of_delay_on_the_synthetic_channel():
    arguments = SMALL | {"control": "joint", "fading_correlation": 0.8, "draws": 4} | QUIET
    curve = oracle.sweep("delay", [1, 8], ["heuristic"], **arguments).curves["heuristic"]
    soon, late = (np.mean(samples["bound"]) for samples in curve.samples)
    assert late < 0.8 * soon


def test_lmmse_learns_a_sites_channels():
    arguments = own(knowledge="pilots", num_pilots=13, direct_blockage_db=20, control="joint") | QUIET
    report = oracle.compare(SITE, episodes=2, steps=2, **arguments)
    assert report.rewards["lmmse"].mean() > 0.7 * report.rewards["fast"].mean()


@pytest.mark.parametrize(
    ("method", "arguments"), [("lookahead", {"switching_cost": 1}), ("bayes", {"knowledge": "pilots"})]
)
def test_methods_that_need_the_synthetic_model_are_refused(method, arguments):
    with pytest.raises(ValueError, match=f"{method} .* site"):
        oracle.compare(SITE, methods=[method], **own(**arguments), **QUIET)


@pytest.mark.slow
def test_the_commands_take_a_site(cli, tmp_path):
    random_site().save(tmp_path / "mine.npz")
    flags = "--env", SITE, "--site", "mine.npz", "--delay", 1, "--speed-kmh", 2, "--set", "num_elements=4"
    code, out, err = cli("compare", *flags, "--episodes", 2, "--steps", 2, "--workers", 1, package="agents")
    assert code == 0, err
    assert "2 km/h, blocks of 40 ms, delay 1" in " ".join(out.split())
