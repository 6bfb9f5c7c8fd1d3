import hashlib
import json
import re
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import oracle
from oracle.benchmark import marking, marks, tasks
from oracle.benchmark.marks import Marks
from oracle.benchmark.tasks import SUITES, TASKS
from ris_cf_env import episode_seed, evaluate
from tests.support import ENV_IDS, QUIET, ROOT, SMALL

DIGESTS = {
    ("phases", 1): "42b2ef0ad6a0231b",
    ("blocked", 1): "fec17682091527b9",
    ("tight", 1): "f88b89d947039f6b",
    ("fair", 1): "e68de30449b6afb1",
    ("large", 1): "a93e605e720f347d",
    ("sequential", 1): "766ff49878f870f4",
    ("efficiency", 2): "e8e9848d7b47527a",
    ("feedback", 2): "3049fde8cc90b0d4",
    ("lossy", 2): "b847b4b014f9e05c",
    ("positions", 2): "b19faa5267d9b80e",
    ("sequential", 2): "bfb1519b807ac801",
    ("small", 2): "b67a1359a701e717",
    ("dense", 3): "173ba0283f9f5e64",
    ("mobile", 3): "54c69c0a2aef3685",
    ("blocked", 4): "111aa29a3ad94834",
    ("fair", 4): "c8ca484471f56bfb",
    ("positions", 4): "66957937e7dac9af",
    ("dense", 4): "d8a6369092ced09a",
    ("mobile", 4): "b9afe15cafa41e2a",
    ("sequential", 4): "c461433a4979b231",
    ("classic", 4): "d7a8ca222781bdf1",
}


def joint_env(task):
    """With the channel in view, which must change no draw."""
    return gym.make(
        TASKS[task].env_id, **TASKS[task].arguments | {"control": "joint", "knowledge": "channel"}
    ).unwrapped


def rescored(task, found):
    env, values = joint_env(task), np.zeros_like(found.values)
    for episode, step in np.ndindex(values.shape):
        if step:
            env.step(np.zeros(env.action_space.shape))
        else:
            env.reset(seed=int(found.seeds[episode]))
        values[episode, step] = evaluate(env.problem, *found.design(episode, step), objective=env.objective).value
    return values


@pytest.mark.slow
@pytest.mark.parametrize(("task", "suite"), DIGESTS)
def test_every_stored_design_earns_its_mark(task, suite):
    found = oracle.load_marks(task, suite)
    assert found.seeds.tolist() == [episode_seed("suite", 1, index) for index in range(len(found.seeds))]
    assert rescored(task, found) == pytest.approx(found.values, rel=1e-12)


@pytest.mark.parametrize(("task", "suite"), DIGESTS)
def test_the_marks_never_move(task, suite):
    values, plan = oracle.load_marks(task, suite).values, TASKS[task].search
    assert values.shape == (plan.episodes, plan.steps)
    assert hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:16] == DIGESTS[task, suite]


@pytest.mark.parametrize("task", oracle.CORE_TASKS[:6])
def test_suite_4_has_the_episodes_of_suite_3_and_better_designs(task):
    old, new = (oracle.load_marks(task, suite) for suite in (3, 4))
    cost = TASKS[task].arguments.get("switching_cost", 0)
    assert np.array_equal(old.seeds, new.seeds)
    assert new.rewards(cost).mean() > old.rewards(cost).mean()


def test_a_stored_report_and_its_records_open():
    folder = ROOT / "tests" / "data" / "v2" / "bench"
    report, stored = oracle.Report.load(folder), json.loads((folder / "report.json").read_text())
    assert (report.settings, report.seed_rewards["seeds"].shape) == (stored["settings"], (2, 8, 1))
    for name, row in report.rows.items():
        for key in ("reward", "share", "score", "versus_oracle"):
            assert getattr(row, key) == pytest.approx(stored["rows"][name][key])
    records, episodes = Marks.load(folder / "records-tight.npz"), report.records["fast"]
    assert rescored("tight", records) == pytest.approx(report.rewards["fast"][episodes], rel=1e-9)


def test_tasks_share_marks_only_on_the_same_channels_and_objective():
    for name in TASKS:
        own, shared = joint_env(name), joint_env(marks.marked_task(name))
        assert (own.scenario, own.objective) == (shared.scenario, shared.objective)
    files = {marks.shipped_paths(name, suite)[-1] for suite, names in SUITES.items() for name in names}
    assert files == {marks.shipped_paths(*key)[-1] for key in DIGESTS}
    assert sum(path.stat().st_size for path in files if path.parent.name == "suite2") <= 3_000_000


def test_a_tasks_record_unpacks_into_three_and_the_suites_keep_their_tasks():
    assert TASKS["fair"] == (ENV_IDS[1], {"objective": "min_rate"}, False)
    assert oracle.CORE_TASKS[:6] == ("blocked", "fair", "dense", "sequential", "pilots", "mobile")
    assert " ".join(SUITES[1]) == "phases blocked links tight large joint fair team sequential"
    assert " ".join(SUITES[2][9:]) == "small positions pilots feedback lossy efficiency"
    assert SUITES[3][15:] == ["dense", "mobile"]
    assert SUITES[4][17:] == ["classic"] == list(oracle.CORE_TASKS[6:])
    for task in TASKS.values():
        assert vars(task).keys() <= tasks.Task.__annotations__.keys()  # no fact is misspelt


@pytest.mark.parametrize("own", [TASKS["links"], (ENV_IDS[1], SMALL)])
def test_a_users_own_task_is_refused_by_marks_and_bench_and_sent_to_compare(own, monkeypatch, tmp_path):
    monkeypatch.setitem(TASKS, "mine", own)
    for call in (oracle.bench, oracle.load_marks, lambda task: marking.make_marks(task, tmp_path)):
        with pytest.raises(ValueError, match=r"task 'mine' is your own.*compare"):
            call("mine")
    report = oracle.compare(task="mine", methods="heuristic", episodes=1, steps=1, **QUIET)
    assert report.settings["env_id"] == own[0]


def test_suite_1_keeps_its_tasks_its_marks_and_its_scale():
    report = oracle.bench("sequential", episodes=1, suite=1, **QUIET)
    assert (report.settings["suite"], report.floor) == (1, "random_phases")
    assert report.rewards["best_known"].tolist() == oracle.load_marks("sequential", 1).rewards(30)[:1].tolist()
    assert oracle.load_marks("links", 1) is oracle.load_marks("links")
    with pytest.raises(ValueError, match="task small is not in suite 1"):
        oracle.bench("small", suite=1)
    with pytest.raises(ValueError, match="suite"):
        oracle.load_marks("links", 5)


@pytest.mark.slow
def test_a_baseline_that_passes_the_marks_without_surfaces_sets_no_record(tmp_path):
    report = oracle.bench("phases", methods="no_ris", starts=1, episodes=4, out=tmp_path, **QUIET)
    assert (report.rows["no_ris"].share.value > 1, report.records) == (True, {})


@pytest.mark.parametrize("task", ["links", "team", "fair", "sequential", "pilots"])
def test_bench_scores_against_the_marks_and_runs_no_optimiser(task, monkeypatch):
    monkeypatch.setattr("oracle.optimisers.playing.solve", pytest.fail)
    env, found = gym.make(TASKS[task].env_id, **TASKS[task].arguments), oracle.load_marks(task)
    action = np.ones(env.action_space.shape)
    given = {**{f"ris_{i}": action[:32] for i in range(4)}, **{f"ap_{i}": action[:4] for i in range(4)}}
    report = oracle.bench(
        task, {"ones": lambda _: given if task == "team" else action}, episodes=2, equal_time=False, **QUIET
    )
    env.reset(seed=int(found.seeds[1]))
    assert report.rewards["ones"][1].tolist() == [env.step(action)[1] for _ in found.values[1]]
    turns = np.diff(found.phases[:2].astype(float), axis=1, prepend=0)
    best = found.values[:2] - env.unwrapped.scenario.switching_cost * (np.sin(turns / 2) ** 2).mean(axis=2)
    assert report.rows["ones"].share.value == pytest.approx(report.rewards["ones"].mean() / best.mean(), rel=1e-9)
    assert (report.oracle, report.records) == ("best_known", {})


@pytest.fixture
def weak_marks(tmp_path, monkeypatch):
    """The first marks of `phases`, but that of episode 1 at a tenth of its amplitude."""
    weak = Marks(*(array[:3].copy() for array in vars(oracle.load_marks("phases")).values()))
    weak.precoder[1] /= 10
    weak = replace(weak, values=rescored("phases", weak))
    weak.save(tmp_path / "weak.npz")
    monkeypatch.setattr(marks, "shipped_paths", lambda *_: (tmp_path / "weak.npz",))
    monkeypatch.chdir(tmp_path)
    return weak


@pytest.mark.slow
def test_a_design_that_beats_a_mark_is_reported_and_never_lost(weak_marks, tmp_path, cli):
    code, out, err = cli("bench", "links", "--methods", "fast", "--starts", 1, "--workers", 1, "--out", "out/records")
    assert (code, "fast beats the best known on 1 channel" in out, "records-phases.npz" in err) == (0, True, True)
    best = oracle.Report.load("out/records")
    assert best.records["fast"] == best.records["heuristic"] == [1]
    assert oracle.bench("joint", **QUIET).records["heuristic"] == [1]  # a lesser record, in the same file
    saved = Marks.load(tmp_path / "out" / "records" / "records-phases.npz")
    assert saved.seeds.tolist() == [int(weak_marks.seeds[1])]
    assert rescored("phases", saved) == pytest.approx(best.rewards["fast"][1:2], rel=1e-9)
    assert saved.values == pytest.approx(best.rewards["fast"][1:2], rel=1e-9)


@pytest.mark.slow
def test_a_slight_gain_on_a_mark_is_kept_but_not_announced(tmp_path, monkeypatch, capsys):
    slight = Marks(*(array[:3].copy() for array in vars(oracle.load_marks("phases")).values()))
    slight.precoder[:] *= 0.98
    slight = replace(slight, values=rescored("phases", slight))
    slight.save(tmp_path / "slight.npz")
    monkeypatch.setattr(marks, "shipped_paths", lambda *_: (tmp_path / "slight.npz",))
    report = oracle.bench("phases", methods=["fast"], out=tmp_path, **QUIET)
    assert 0 < (report.rewards["fast"] - slight.values).max() < 0.01 * slight.values.mean()
    assert report.records["fast"]
    assert (tmp_path / "records-phases.npz").exists()
    assert "the mark" not in "".join([*report.notes, *capsys.readouterr()])


def test_marks_that_this_installation_cannot_repeat_are_refused(weak_marks, tmp_path):
    replace(weak_marks, values=weak_marks.values + 1e-3).save(tmp_path / "weak.npz")
    with pytest.raises(RuntimeError, match="do not earn their stored values"):
        oracle.bench("phases", **QUIET)


def test_the_search_resumes_to_the_same_marks(tmp_path, monkeypatch):
    monkeypatch.setattr(tasks._TABLE["phases"], "search", tasks.LongSearch(1, starts=1, perturbations=2))
    monkeypatch.setattr(tasks._TABLE["sequential"], "search", TASKS["sequential"].search._replace(starts=1, steps=3))
    _, first = marking.make_marks("links", tmp_path / "resumed", episodes=1, rounds=1, **QUIET)
    resumed, whole = (
        Marks.load(marking.make_marks("links", tmp_path / name, episodes=2, rounds=2, **QUIET)[0])
        for name in ("resumed", "whole")
    )
    np.testing.assert_equal(vars(resumed), vars(whole))
    assert resumed.values[0] >= first.values[0]
    assert np.array_equal(rescored("phases", whole), whole.values)
    _, steps = marking.make_marks("sequential", tmp_path, episodes=1, **QUIET)
    assert np.array_equal(rescored("sequential", steps), steps.values)


@pytest.mark.parametrize("page", ["benchmark.md", "how-to/own-optimiser.md"])
def test_the_pages_scripts_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S))
    exec(re.sub(r"(episodes|draws)=\d+", r"\1=2, workers=1", script), {})
    assert "±" in capsys.readouterr().out


def test_the_how_tos_optimiser_earns_what_it_believes():
    page = (ROOT / "docs" / "how-to" / "own-optimiser.md").read_text()
    (script,) = re.findall(r"```python\n(.*?)```", page, re.S)
    believed = []

    def noted(*arguments, **named):
        believed.append(evaluate(*arguments, **named))
        return believed[-1]

    names = {"noted": noted, "QUIET": QUIET}
    script = script.replace("evaluate(", "noted(").replace("verbose=False", "equal_time=False, **QUIET")
    exec(script, names)
    best = np.reshape([each.value for each in believed], (8, 10)).max(axis=1)
    assert names["report"].rewards["mine"][:, 0] == pytest.approx(best)
