import json
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest

import oracle
from oracle.benchmark.results import read_blanks
from oracle.running.origin import cpu_name, without_home
from ris_cf_env.support.files import read_arrays, write_arrays
from tests.support import BRIEF, STORED

QUICK = BRIEF | {"episodes": 2}
FLAGS = "--episodes", 2, "--no-equal-time", "--workers", 1
BLANK = {"format": "ris-cf-env blank", "format_version": 1, "task": "fair", "suite": 3, "rows": {"mine": "why"}}
RESULT = STORED.parent / "v5" / "result"  # of `small`: the policy "seeds", with two, and the optimiser "design"
MINE = """
import numpy as np
TURN = float(np.load("turn.npy"))
def still(observation):
    return np.full(SIZE, TURN)
def design(problem):
    return np.zeros(problem.shape[1]), None
by_task = {"blocked": [still, lambda observation: -still(observation)], "small": still}
misspelt = {"bloked": still}
def broken(observation):
    raise KeyError("weights")
"""


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("oracle.benchmark.report._draw", lambda *_: None)


def test_a_report_names_its_processor_and_only_a_command_of_ours(cli):
    assert cli("bench", "small", *FLAGS, "--out", "my run")[0] == 0
    settings = oracle.Report.load("my run").settings
    assert settings["command"] == "ris-oracle bench small --episodes 2 --no-equal-time --workers 1 --out 'my run'"
    assert settings["cpu"] == cpu_name() != ""
    assert "command" not in oracle.bench("small", **QUICK).settings


def test_a_command_line_does_not_give_away_the_home_folder(monkeypatch):
    monkeypatch.setattr("os.path.expanduser", lambda _: "/home/ann")
    text = "bench /home/ann/a --out=/home/ann /home/anna /old/home/ann"
    assert without_home(text) == "bench ~/a --out=~ /home/anna /old/home/ann"


@pytest.mark.parametrize("change", [{"task": None}, {"suite": True}, {"rows": []}, {"rows": {"mine": 1}}])
def test_damaged_blanks_are_refused(tmp_path, change):
    assert read_blanks(RESULT.parent) == BLANK
    (tmp_path / "blank.json").write_text(json.dumps(BLANK | change))
    with pytest.raises(ValueError, match=f"damaged: .*{next(iter(change))}"):
        read_blanks(tmp_path / "blank.json")


def drawing(task, seed):
    """A policy that never repeats an action, in double precision, and reuses its array."""
    rng = np.random.default_rng(seed)
    action = np.zeros(gym.make(oracle.TASKS[task].env_id, **oracle.TASKS[task].arguments).action_space.shape)

    def policy(_):
        action[:] = rng.uniform(-0.7, 0.7, action.shape)
        return action

    return policy


def still_design(problem):
    return np.zeros(problem.shape[1]), None


def team(views):
    return {agent: np.full(32 if agent.startswith("ris") else 4, 0.5) for agent in views}


def halving(env):
    return gym.wrappers.TransformAction(env, lambda action: action / 2 + 0.1, env.action_space)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "arguments"),
    [
        ("small", {"hybrid": True, "wrappers": {"mine": halving}, "observation": "dict"}),
        ("small", {"optimisers": {"fast": still_design}, "equal_time": True}),
        ("sequential", {"optimisers": {"hold_phases": still_design}, "episodes": 1, "suite": 1}),
        ("sequential", {"episodes": 2}),  # whose marks differ from their replay by the rounding of an action
        ("mobile", {"episodes": 1}),
        ("team", {}),
    ],
)
def test_a_result_verifies_whatever_played(tmp_path, capsys, task, arguments):
    policy = team if task == "team" else [drawing(task, 0), drawing(task, 1)]
    oracle.bench(task, {"mine": policy}, out=tmp_path, **QUICK | arguments)
    assert oracle.verify_report(tmp_path) == []
    assert "replayed ['mine'" in capsys.readouterr().err


@pytest.fixture
def result(tmp_path):
    return shutil.copytree(RESULT, tmp_path / "result")


def edit(result, keys, change):
    content = place = json.loads((result / "report.json").read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = change(place.get(keys[-1]) if isinstance(place, dict) else place[keys[-1]])
    (result / "report.json").write_text(json.dumps(content))


def edit_actions(result, change):
    header, arrays = read_arrays(result / "actions.npz", "ris-cf-env actions", 1)
    change(header, arrays)
    write_arrays(result / "actions.npz", header, arrays)


def test_a_stored_result_verifies_and_its_actions_earn_its_rewards_in_a_plain_env():
    assert oracle.verify_report(RESULT) == []
    env = gym.make(oracle.TASKS["small"].env_id, **oracle.TASKS["small"].arguments)
    env.reset(seed=int(oracle.load_marks("small").seeds[2]))
    action = np.load(RESULT / "actions.npz")["actions_0"][1, 2, 0]
    assert action.dtype == np.float32
    assert env.step(action)[1] == oracle.Report.load(RESULT).seed_rewards["seeds"][1, 2, 0]


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        (("design", "rewards", 2, 0), "'design': rewards at episode 2, step 0"),
        (("seeds", "seed_rewards", 1, 0, 0), "'seeds': seed_rewards at seed 1, episode 0, step 0"),
        (("seeds", "user_rates", 0, 1, 0, 1), "'seeds': user_rates at seed 0, episode 1, step 0, user 1"),
        (("design", "true_sum_rates", 0, 1, 0), "'design': true_sum_rates at seed 0, episode 1"),
        (("best_known", "rewards", 0, 0), "'best_known': rewards at episode 0"),
        (("random_phases", "rewards", 1, 0), "'random_phases': rewards at episode 1"),
        (("seeds", "share", 0), "'seeds': its numbers do not give its share"),
        (("seeds", "lead", "share", 1), "'seeds': its numbers do not give its lead"),
    ],
)
def test_an_edited_number_is_named(result, cli, keys, fault):
    edit(result, ("rows", *keys), lambda number: number + 1e-4)
    code, out, _ = cli("verify", result)
    assert (code, fault in out.splitlines()[0]) == (1, True)


def test_a_result_is_checked_however_deep_it_lies(result):
    edit(shutil.copytree(RESULT, result / "seed" / "small"), ("rows", "design", "rewards", 2, 0), lambda _: 99)
    assert "small: row 'design': rewards at episode 2" in oracle.verify_report(result)[0]


def test_each_reward_of_other_actions_is_named_and_a_row_without_actions_too(result):
    edit_actions(result, lambda _, arrays: arrays.update(actions_0=arrays["actions_0"][::-1]))
    assert sum("seed_rewards at" in fault for fault in oracle.verify_report(result)) == 2 * 3
    edit_actions(result, lambda header, _: header["rows"].pop("seeds"))
    assert oracle.verify_report(result) == [f"{result}: row 'seeds': its actions are missing"]


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        (("settings", "env_arguments", "power_dbm"), 50, "power_dbm is 50 there"),
        (("settings", "env_id"), "mine:Env-v0", "env_id is mine:Env-v0 there"),
        (("settings", "suite_episodes"), 3, "suite_episodes is 3 there and 400 here"),
        (("settings", "floor"), "design", "floor is design there"),
        (("settings", "task"), "mine", "unknown task 'mine'"),
        (("settings", "suite"), 99, "suite must be"),
        (("oracle",), "heuristic", "oracle is heuristic there"),
        (("rows", "seeds", "rewards"), [[10**400]], "damaged report"),
    ],
)
def test_a_result_that_is_not_of_its_task_is_refused(result, keys, value, words):
    edit(result, keys, lambda _: value)
    with pytest.raises(ValueError, match=words):
        oracle.verify_report(result)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda header, _: header.update(format_version=2), "reads up to 1"),
        (lambda header, _: header["rows"].update(other=["actions_0"]), "row 'other' does not fit"),
        (lambda _, arrays: arrays.pop("phases_1"), "does not list its arrays"),
        (lambda _, arrays: arrays.update(actions_0=arrays["actions_0"][:, :2]), "row 'seeds' does not fit"),
        (lambda _, arrays: arrays.update(actions_0=arrays["actions_0"] * np.nan), "'seeds' .* NaN .*episode 0"),
        (lambda _, arrays: arrays.update(precoder_1=arrays["precoder_1"][..., 0]), "precoder must have shape"),
        (lambda _, arrays: arrays.update(more=np.zeros(200_000)), "too large"),
    ],
)
def test_damaged_actions_are_refused(result, change, words):
    edit_actions(result, change)
    with pytest.raises(ValueError, match=words):
        oracle.verify_report(result)


def test_what_is_cut_off_or_too_large_or_has_no_actions_is_refused(result, cli):
    (result / "actions.npz").write_bytes((RESULT / "actions.npz").read_bytes()[:-50])
    assert "actions.npz: damaged, cut off" in cli("verify", result)[2]
    np.savez(result / "actions.npz", header="[" * 100_000)
    assert "actions.npz: not a ris-cf-env actions file" in cli("verify", result)[2]
    with open(result / "report.json", "ab") as file:
        file.truncate(200_000_001)
    assert "report.json: too large" in cli("verify", result)[2]
    assert "has no actions.npz" in cli("verify", STORED.parent / "v2" / "bench")[2]
    with pytest.raises(ValueError, match="no folder of a result"):
        oracle.verify_report(result / "nothing")


@pytest.fixture
def core(cli, tmp_path, monkeypatch):
    """`bench core` with three tasks. Each run imports entry.py afresh, as a new process would."""

    def call(*words):
        sys.modules.pop("entry", None)
        return cli("bench", "core", "--out", "out", "--episodes", 1, "--no-equal-time", "--workers", 1, *words)

    monkeypatch.setattr("oracle.benchmark.core.CORE_TASKS", ("blocked", "fair", "small"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    size = gym.make("RISCellFreeBlocked-v0").action_space.shape[0]
    (tmp_path / "entry.py").write_text(MINE.replace("SIZE", str(size)))
    np.save(tmp_path / "turn.npy", 0.5)
    yield call
    sys.modules.pop("entry", None)


def test_bench_core_plays_what_it_can_and_says_why_not_and_verifies(core, cli):
    assert core("--policy", "entry:still", "--policy", "entry:by_task", "--optimiser", "entry:design")[0] == 0
    blocked, fair, small = (oracle.Report.load(f"out/{task}") for task in ("blocked", "fair", "small"))
    assert blocked.seed_rewards["entry:by_task"][0].tolist() == blocked.rewards["entry:still"].tolist()
    assert [name for name in fair.rewards if "entry" in name] == ["entry:still", "entry:design"]
    assert [name for name in small.rewards if "entry" in name] == ["entry:design"]
    assert read_blanks("out/fair")["rows"] == {"entry:by_task": "none was given for this task"}
    assert "action must have shape (16,)" in read_blanks("out/small")["rows"]["entry:still"]
    code, out, _ = cli("verify", "out")
    assert (code, out.count("replayed [")) == (0, 3)


@pytest.mark.usefixtures("core")
def test_a_dict_by_task_also_serves_one_named_task(cli):
    words = "--policy", "entry:by_task", "--out", "out", "--episodes", 1, "--no-equal-time", "--workers", 1
    assert cli("bench", "blocked", *words)[0] == 0
    assert "entry:by_task" in oracle.Report.load("out").rewards
    assert "entry:by_task has nothing for the task fair, only for blocked" in cli("bench", "fair", *words)[2]


@pytest.mark.slow
def test_bench_core_resumes_but_keeps_no_result_of_anything_else(core, tmp_path, monkeypatch):
    def refused(*words):
        return "holds other results in blocked" in core("--policy", "entry:still", *words)[2]

    monkeypatch.setattr("oracle.benchmark.core.CORE_TASKS", ("blocked", "fair"))
    assert core("--policy", "entry:still")[0] == 0
    before = [(tmp_path / "out" / task / "report.json").read_text() for task in ("blocked", "fair")]
    (tmp_path / "out" / "fair" / ".finished").unlink()  # as if it were stopped there
    reports = json.loads(core("--policy", "entry:still", "--json")[1])
    assert [reports["blocked"] == json.loads(before[0]), reports["fair"] == json.loads(before[1])] == [True, False]

    assert refused("--observation", "dict")
    np.save(tmp_path / "turn.npy", 0.25)
    assert refused()
    np.save(tmp_path / "turn.npy", 0.5)
    for path in (tmp_path / "entry.py", tmp_path / "out" / "blocked" / "report.json"):
        text = path.read_text()
        path.write_text(text + "\n")
        assert refused()
        path.write_text(text)
    assert core("--policy", "entry:still")[1].count("finished already") == 2


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (("--policy", "entry:broken"), "entry:broken can play no core task. On blocked: KeyError: 'weights'"),
        (("--policy", "entry:misspelt"), "'bloked'"),
        (("--methods", "fats"), "fats can play no core task"),
    ],
)
def test_bench_core_refuses_a_method_that_can_play_nothing(core, words, error):
    code, _, err = core(*words)
    assert (code, error in err) == (2, True)


def test_a_rival_that_sees_the_channel_is_one_only_where_the_policies_see_it(core, monkeypatch):
    rivals = {}

    def bench(task, **arguments):
        rivals[task] = arguments["rivals"]
        return oracle.bench(task, **arguments | {"rivals": []})

    monkeypatch.setattr("oracle.benchmark.core.CORE_TASKS", ("blocked", "pilots"))
    monkeypatch.setattr("oracle.benchmark.core.bench", bench)
    assert core("--optimiser", "entry:design", "--rival", "entry:design")[0] == 0
    assert rivals == {"blocked": ["entry:design"], "pilots": []}
