"""A result belongs to the settings that it names, whatever a wrapper or an earlier run did."""

import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import WrapperSpec
from gymnasium.wrappers import ClipAction, RescaleAction, StickyAction, TransformAction

import oracle
from oracle.benchmark.marking import make_marks
from oracle.benchmark.marks import shipped_paths
from oracle.cli.bench import marks_command
from oracle.study.cells import Cell, measure
from ris_cf_env import AsTeam, Scenario
from ris_cf_env.model.parameters import FIELDS
from tests.support import ENV_IDS, QUIET, SMALL

BENCH = QUIET | {"episodes": 2, "equal_time": False}


def still(_):
    return np.tile([1.0, 0.0], 8)


def assigning(name, value):
    def wrap(env):
        env.set_wrapper_attr(name, value)
        return env

    return wrap


class Curriculum(gym.Wrapper):
    def step(self, action):
        self.set_wrapper_attr("power_dbm", 40)
        return super().step(action)


class Redrawing(gym.Wrapper):
    def reset(self, **arguments):
        super().reset(**arguments)
        return self.unwrapped.reset(seed=7)


class Skipping(gym.Wrapper):
    def step(self, action):
        self.unwrapped.step(action)
        return super().step(action)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (assigning("power_dbm", 40), "changed the env's power_dbm"),
        (assigning("cascaded_error", 0), "changed the env's cascaded_error"),
        (assigning("worst_case", "exact"), "changed the env's worst_case"),
        (assigning("scenario", {"noise_dbm": -90}), "changed the env's noise_dbm"),
        (Curriculum, "changed the env's power_dbm"),
        (Redrawing, "reset or stepped the unwrapped env"),
        (Skipping, "reset or stepped the unwrapped env"),
    ],
)
def test_a_row_whose_env_is_no_longer_the_tasks_is_refused(wrap, cause, tmp_path):
    with pytest.raises(ValueError, match=f"policy 'mine': it {cause}"):
        oracle.bench("small", {"mine": still}, wrappers={"mine": wrap}, out=tmp_path, **BENCH)
    assert not list(tmp_path.glob("records*"))


def test_a_wrapper_may_assign_the_value_that_the_task_has():
    report = oracle.bench("small", {"a": still, "b": still}, wrappers={"a": assigning("power_dbm", 30)}, **BENCH)
    assert np.array_equal(report.rewards["a"], report.rewards["b"])


def test_a_change_to_tasks_does_not_reach_the_suite(monkeypatch):
    before = oracle.bench("small", **BENCH)
    monkeypatch.setitem(oracle.TASKS["small"].arguments, "power_dbm", 40)
    assert np.array_equal(oracle.bench("small", **BENCH).rewards["heuristic"], before.rewards["heuristic"])


@pytest.mark.parametrize("control", ["phases", "links", "joint"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: ClipAction(RescaleAction(env, np.float32(-3), np.float32(5))),
        AsTeam,
    ],
)
def test_the_reference_action_is_the_wrapped_envs(control, wrap):
    env = wrap(gym.make(ENV_IDS[1], control=control, **SMALL))
    env.reset(seed=0)
    found = oracle.reference(env, "fast", starts=1)
    assert found.reward == pytest.approx(oracle.reference(env.unwrapped, "fast", starts=1).reward, rel=1e-3)
    assert env.step(found.action)[1] == found.reward


@pytest.mark.parametrize(
    "wrap", [lambda env: TransformAction(env, np.square, None), lambda env: StickyAction(env, 0.5)]
)
def test_a_wrapper_that_cannot_be_undone_is_refused_by_name(wrap):
    env = wrap(gym.make(ENV_IDS[1], **SMALL))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=f"{type(env).__name__} changes actions"):
        oracle.reference(env, "fast")


def test_a_registered_env_that_rescales_actions_is_refused(monkeypatch):
    rescale = WrapperSpec("RescaleAction", "gymnasium.wrappers:RescaleAction", {"min_action": 0, "max_action": 1})
    spec = gym.envs.registration.EnvSpec("Scaled-v0", "ris_cf_env:RISCellFreeEnv", additional_wrappers=(rescale,))
    monkeypatch.setitem(gym.registry, spec.id, spec)
    with pytest.raises(ValueError, match="has a wrapper that changes actions"):
        oracle.compare(spec.id, **QUIET, **SMALL)


@pytest.mark.parametrize(("held", "task"), [("lossy", "blocked"), ("blocked", "fair"), ("small", "blocked")])
def test_marks_do_not_resume_from_another_tasks(held, task, tmp_path):
    shutil.copy(shipped_paths(held)[0], tmp_path / f"{task}.npz")
    with pytest.raises(ValueError, match="designs of another task"):
        make_marks(task, tmp_path, episodes=1, **QUIET)


BASE = {"num_aps": 2, "num_antennas": 1, "num_users": 2, "num_ris": 1, "num_elements": 2}
# A value other than the default, for each field that a multiple of the default does not suit.
OTHER = {
    "ap_positions_m": ((9, 0), (0, 9)),
    "ris_positions_m": ((5, 5),),
    "user_positions_m": ((1, 2), (3, 4)),
    "weights": (1, 2),
    "phase_bits": 1,
    "ris_rows": 2,
    "outage": 0.05,
}


@pytest.mark.parametrize("field", FIELDS)
def test_a_sweep_takes_no_chunk_of_another_value_in_either_direction(field, tmp_path):
    default = BASE.get(field, getattr(Scenario(), field))
    other = OTHER[field] if field in OTHER else default + 1 if field in BASE else 0.9 * default + 0.05
    for values in ((default, other), (other, default)):
        out = tmp_path / str(values[0] is other)
        for value in values:
            cell = Cell.parse(Scenario(**BASE | {field: value}), "non_robust", "fast", 1)
            measure([cell], 0, out, 1, None, None)
        assert len(list(out.iterdir())) == 2


def test_a_row_as_a_dict_has_every_field():
    row = oracle.bench("small", **BENCH).rows["heuristic"]
    assert row._asdict().keys() >= {"reward", "share", "sees", "true_sum_rate", "lead", "unserved", "outage"}
    assert row._replace(failures=3)._asdict() == row._asdict() | {"failures": 3}


def test_the_marks_command_prints_the_tasks_unit(tmp_path, capsys):
    shutil.copy(shipped_paths("efficiency")[0], tmp_path)
    marks_command(task="efficiency", out=tmp_path, episodes=1, rounds=None, workers=1, scheduler=None)
    assert capsys.readouterr().out.strip().endswith("Mbit/J")
