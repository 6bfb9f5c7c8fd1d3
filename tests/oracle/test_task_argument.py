"""`task=` and `--task` stand for a standard task's env wherever an env's arguments are taken."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import oracle
from oracle.cli import app
from tests.support import QUIET

SMALL = oracle.TASKS["small"]


def test_a_tasks_dataset_is_its_envs_and_either_call_resumes_it(tmp_path):
    named = oracle.make_dataset(tmp_path, task="small", episodes=1, steps=2, **QUIET)
    spelt = oracle.make_dataset(tmp_path, SMALL.env_id, episodes=2, steps=2, **SMALL.arguments, **QUIET)
    assert np.array_equal(spelt.rewards[:2], named.rewards)


@pytest.mark.parametrize("task", ["small", "fair"])
def test_compare_sweep_and_solve_play_a_tasks_env(task, tmp_path):
    env_id, arguments, _ = oracle.TASKS[task]
    expected = oracle.compare(env_id, episodes=2, steps=1, **arguments, **QUIET).rewards["fast"][:, 0]
    assert np.array_equal(oracle.compare(task=task, episodes=2, steps=1, **QUIET).rewards["fast"][:, 0], expected)
    swept = oracle.sweep("power_dbm", [30], ["fast"], task=task, draws=2, **QUIET)
    assert np.array_equal(swept.rates("fast")[0], expected)
    words = f"solve --task {task} --method fast --starts 4 --draws 2 --workers 1 --json --out {tmp_path / 'd.npz'}"
    assert json.loads(CliRunner().invoke(app, words.split()).stdout)["value"] == expected.tolist()


def test_a_sweep_may_vary_a_field_that_its_task_sets():
    swept = oracle.sweep("num_users", [1, 2], ["fast"], task="small", draws=1, **QUIET)
    assert [cell.scenario.num_users for cell in swept.curves["fast"].cells] == [1, 2]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"num_users": 3}, "num_users is 3, and the task small has 2"),
        ({"scenario": {"num_users": 3}}, "num_users is 3, and the task small has 2"),
        ({"env_id": "RISCellFreeBlocked-v0"}, "give one or the other"),
        ({"preset": "blocked"}, "preset cannot go with"),
    ],
)
def test_a_tasks_own_arguments_cannot_change(given, cause):
    with pytest.raises(ValueError, match=cause):
        oracle.compare(task="small", **given, **QUIET)


@pytest.mark.parametrize(
    ("task", "given"),
    [
        ("blocked", {"direct_blockage_db": 0}),
        ("fair", {"scenario": {"direct_blockage_db": 10}}),
        ("mobile", {"outage": None}),
    ],
)
def test_what_a_tasks_env_id_sets_cannot_change(task, given):
    with pytest.raises(ValueError, match=f"and the task {task} has"):
        oracle.compare(task=task, episodes=1, steps=1, methods="heuristic", **given, **QUIET)


def test_a_task_takes_its_own_value_again_and_further_ones():
    given = {"direct_blockage_db": 20, "power_dbm": 10}
    report = oracle.compare(task="blocked", episodes=1, steps=1, methods="heuristic", **given, **QUIET)
    assert given.items() <= report.settings["env_arguments"].items()
