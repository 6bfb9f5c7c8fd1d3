"""A run does what its record says, and belongs to its settings."""

import inspect
import json
import shutil
from dataclasses import fields
from pathlib import Path

import pytest
import torch
from threadpoolctl import threadpool_info
from torch.utils._python_dispatch import TorchDispatchMode

import agents
import oracle
from agents.training import descent, loop, machine, plans, recipes
from agents.training.records import read_checkpoint
from agents.vec_env import Adapter
from ris_cf_env import Scenario, episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.seeds import MAX_INDEX
from ris_cf_env.support.files import write_arrays
from tests.agents.test_tasks import curve, rewards
from tests.oracle.test_dataset_resumes import ON_A_SITE, OTHER_VALUES, SOURCES, TINY
from tests.support import ENV_IDS, QUIET_TRAINING, SMALL

FEW = {"num_envs": 8, "batch_size": 8, "net_arch": [4]}
STOCK = {"algorithm": "ppo", "network": "mlp", "steps": 8, "hyperparameters": FEW | {"n_steps": 1}, **QUIET_TRAINING}
# By argument: what it needs beside it, and a value that is not the default.
OTHER_ARGUMENTS = {name: ({}, value) for name, value in OTHER_VALUES.items()} | {
    "algorithm": ({}, "ppo"),
    "network": ({}, "unrolled"),
    "rounds": ({"network": "unrolled"}, 2),
    "view": ({"control": "links"}, "local"),
    "task": ({}, "links"),
    "init": ({}, "phases"),
    "worst_case": ({"algorithm": "ppo"}, "exact"),
    **{
        name: ({"knowledge": "pilots", "algorithm": "ppo", "network": "mlp"}, 2)
        for name in OTHER_VALUES
        if "pilot" in name
    },
    **{name: ({"preset": "site"}, OTHER_VALUES[name]) for name in ON_A_SITE},
    "knowledge": ({"algorithm": "ppo", "network": "mlp"}, "feedback"),
}
NOT_SETTINGS = {"out", "device", "precision", "threads", "verbose", "env_arguments", "fields"}
TESTED_ELSEWHERE = {"steps", "hyperparameters", "dataset", "phase_bits"}  # no run has phase_bits
ARGUMENTS = {*inspect.signature(Settings.parse).parameters, *inspect.signature(agents.train).parameters}
ARGUMENTS |= {field.name for field in fields(Scenario)}
CASES = [("drawn", name) for name in sorted(ARGUMENTS - NOT_SETTINGS - TESTED_ELSEWHERE)]
CASES += [(source, name) for source in ("listed", "function") for name in ("min_amplitude", "power_dbm", "channels")]


def begin(folder, arguments, monkeypatch):
    """Leave an unfinished run: its first checkpoint, without the time that validation takes."""

    def checkpoint_only(self, verbose):
        self._curve.append({"steps": 0})
        loop.save_checkpoint(self._folder, self._record, self._learner)

    with monkeypatch.context() as patch:
        patch.setattr(loop.TrainingLoop, "finish", checkpoint_only)
        with pytest.raises(FileNotFoundError, match="policy"):
            agents.train(folder, steps=1, **arguments, **QUIET_TRAINING)


def assert_refused(folder, arguments):
    before = contents_of(folder)
    with pytest.raises(ValueError, match="holds a training run with other settings"):
        agents.train(folder, **{"steps": 1} | arguments, **QUIET_TRAINING)
    assert contents_of(folder) == before


def contents_of(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.npz")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    agents.train(folder, steps=1, **TINY, **QUIET_TRAINING)
    return folder


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("source", "name"), CASES)
def test_any_other_setting_is_refused_in_both_directions(tmp_path, monkeypatch, finished, source, name):
    needed, value = OTHER_ARGUMENTS.get(name) or ({}, getattr(Scenario(**TINY), name) + 1)
    usual = SOURCES[source] | needed
    changed = usual | {name: value}
    assert_refused(finished, changed)
    begin(tmp_path / "usual", usual, monkeypatch)
    begin(tmp_path / "changed", changed, monkeypatch)
    assert_refused(tmp_path / "usual", changed)
    assert_refused(tmp_path / "changed", usual | {"steps": 2})


def test_a_finished_run_is_left_as_it_is_and_the_leaderboard_checks_it(tmp_path, monkeypatch, finished):
    before = contents_of(finished)
    agents.train(finished, steps=1, **TINY, threads=2, verbose=False)
    assert contents_of(finished) == before
    shutil.copytree(finished, tmp_path / "phases" / "own")
    monkeypatch.setitem(plans.RUNS, "phases", {"own": TINY})
    assert recipes.trained(tmp_path, "phases", "own") == tmp_path / "phases" / "own"
    monkeypatch.setitem(plans.RUNS, "phases", {"own": TINY | {"min_amplitude": 0.2}})
    with pytest.raises(ValueError, match="min_amplitude"):
        recipes.trained(tmp_path, "phases", "own")


@pytest.fixture
def listed():
    return [Scenario(**TINY).sample(seed) for seed in range(10)]


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [{}, {"algorithm": "ppo"}, {"switching_cost": 1}])
def test_validation_plays_only_listed_channels_that_training_never_does(tmp_path, monkeypatch, listed, arguments):
    numbers = {problem.direct.tobytes(): number for number, problem in enumerate(listed)}
    played = {"training": set(), "validation": set()}
    observe = Simulator.observe

    def spy(simulator, out):
        part = "validation" if simulator.size == 1 else "training"
        played[part].update(numbers[simulator.problem(b).direct.tobytes()] for b in range(simulator.size))
        observe(simulator, out)

    monkeypatch.setattr(Simulator, "observe", spy)
    agents.train(tmp_path, channels=listed, steps=64, **arguments, **QUIET_TRAINING)
    assert played == {"training": set(range(8)), "validation": {8, 9}}


def test_cloning_leaves_out_the_held_out_channels_and_refuses_another_dataset(tmp_path, learners, listed):
    for name, episodes in (("data", 10), ("other", 5)):
        oracle.make_dataset(tmp_path / name, channels=listed, episodes=episodes, workers=1, verbose=False)
    arguments = {"algorithm": "clone", "channels": listed, "steps": 1}
    agents.train(tmp_path / "run", dataset=tmp_path / "data", **arguments, **QUIET_TRAINING)
    assert learners[0].run.dataset.episodes.tolist() == list(range(8))
    assert_refused(tmp_path / "run", arguments | {"dataset": tmp_path / "other"})


def test_too_few_channels_to_hold_out_get_a_warning_and_format_3_holds_none_out(tmp_path, learners, listed):
    with pytest.warns(UserWarning, match="validation plays the training ones"):
        agents.train(tmp_path / "few", channels=listed[:4], steps=1, **QUIET_TRAINING)
    agents.train(tmp_path / "old", channels=listed, steps=1, **QUIET_TRAINING)
    record, arrays = read_checkpoint(tmp_path / "old")
    del record["held_out"], record["multiples"]
    write_arrays(tmp_path / "old" / "checkpoint.npz", record | {"format_version": 3}, arrays)
    agents.train(tmp_path / "old", channels=listed, steps=2, **QUIET_TRAINING)
    assert [len(learner.run.settings.channels) for learner in learners] == [4, 8, 10]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["td3", "sac", "ddpg"])
def test_the_warm_up_is_not_repeated(tmp_path, recwarn, algorithm):
    arguments = {"algorithm": algorithm, "network": "mlp", **TINY, **QUIET_TRAINING}
    arguments["hyperparameters"] = FEW | {"learning_starts": 16, "gradient_steps": 1}
    agents.train(tmp_path, steps=16, **arguments)
    agents.train(tmp_path, steps=32, **arguments)
    critic_updates = read_checkpoint(tmp_path)[1]["optimiser/1/0/step"]
    assert critic_updates == 2  # one for each step of the eight envs
    assert sum("only fill the replay buffer" in str(each.message) for each in recwarn) == 1


def test_stages_play_whole_episodes_where_steps_are_tied(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.training.schedule.LEAST_STAGE_STEPS", 32)
    reached = []
    step = Adapter.step_async
    monkeypatch.setattr(Adapter, "step_async", lambda self, act: reached.append(self.env._steps) or step(self, act))
    arguments = {"algorithm": "ppo", "network": "mlp", "switching_cost": 1, **TINY, **QUIET_TRAINING}
    arguments["hyperparameters"] = FEW | {"n_epochs": 1, "batch_size": 32}
    for _ in range(2):
        agents.train(tmp_path, steps=200, **arguments)
    assert reached == [*range(16), *range(16)]
    assert [point["steps"] for point in curve(tmp_path / "curve.csv")] == [0, 128, 256]


@pytest.mark.parametrize(
    ("variable", "given", "expected"),
    [
        (None, None, (1, 8)),
        ("3", None, (3, 3)),
        ("4,2", None, (4, 4)),
        ("99", None, (8, 8)),
        ("x", None, (1, 8)),
        ("3", 2, (2, 2)),
    ],
)
def test_threads_heed_the_variable(monkeypatch, variable, given, expected):
    monkeypatch.setattr(machine, "usable_cores", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if variable:
        monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert machine.Threads.choose(given) == expected


def test_training_runs_on_one_thread_by_default(tmp_path, monkeypatch):
    counts = set()

    def count(self, stage):
        counts.add(torch.get_num_threads())
        counts.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return {}

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(descent.Descent, "learn", count)
    agents.train(tmp_path, steps=1, verbose=False, **TINY)
    assert counts == {1}


class DtypeSpy(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        self.seen.update(each.dtype for each in arguments if torch.is_tensor(each) and each.dim())
        return function(*arguments, **keywords or {})


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [{"switching_cost": 1}, {"control": "joint", "objective": "energy_efficiency"}, {"task": "team"}]
)
def test_single_precision_has_no_double_in_its_gradient_and_the_same_loss(tmp_path, monkeypatch, arguments):
    backward = torch.Tensor.backward
    first = {}
    for precision in ("double", "single"):

        def spied(loss, precision=precision):
            with DtypeSpy() as spy:
                backward(loss)
            first.setdefault(precision, (loss.item(), bool(spy.seen & {torch.float64, torch.complex128})))

        monkeypatch.setattr(torch.Tensor, "backward", spied)
        agents.train(tmp_path / precision, steps=1, precision=precision, **arguments, **SMALL, **QUIET_TRAINING)
    assert first["double"][1]
    assert first["single"] == (pytest.approx(first["double"][0], rel=1e-4), False)


@pytest.mark.parametrize("arguments", [{}, {"algorithm": "ppo"}, {"task": "dense"}, {"task": "team"}])
def test_our_networks_refuse_mps(tmp_path, arguments):
    with pytest.raises(ValueError, match="device mps cannot solve the complex systems of network"):
        agents.train(tmp_path / "run", device="mps", **arguments)
    assert not (tmp_path / "run").exists()


def test_a_run_on_the_cpu_touches_no_gpu_and_no_global_generator(tmp_path, monkeypatch):
    touched = []
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    for name in ("get_rng_state", "set_rng_state", "manual_seed_all"):
        monkeypatch.setattr(torch.cuda, name, lambda *_, name=name: touched.append(name))
    before = torch.get_rng_state()
    agents.train(tmp_path, **STOCK, **TINY)
    assert touched == []
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.filterwarnings("ignore:policy .* is read from")
@pytest.mark.parametrize("name", [ENV_IDS[1], f"ris_cf_env:{ENV_IDS[1]}", "blocked"])
def test_a_run_that_is_named_like_a_shipped_policy_is_itself(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    policy = agents.train(name, **STOCK, **TINY)
    assert policy.network == agents.load_policy(name).network == agents.load_policy(Path(name)).network == "mlp"
    Path(name, "policy.npz").unlink()  # as before its first stage ends
    for path in (name, Path(ENV_IDS[0])):
        with pytest.raises(FileNotFoundError):
            agents.load_policy(path)


@pytest.mark.slow
def test_the_default_of_compare_is_the_shipped_policy_beside_a_run_of_its_name(cli):
    agents.load_policy("links").save("positions/policy.npz")
    words = "compare --knowledge positions --episodes 2 --steps 1 --starts 1 --no-equal-time --workers 1 --json"
    played = json.loads(cli(*words.split(), package="agents")[1])["settings"]
    assert played["env_id"] == oracle.TASKS["positions"].env_id


@pytest.mark.parametrize(
    ("arguments", "recorded"),
    [
        ({"task": "small"}, "small"),
        ({"task": "small", "num_users": 2, "observation": "dict"}, "small"),
        ({"task": "team"}, "team"),
        ({"task": "small", "power_dbm": 10}, None),
        ({"task": "small", "objective": "min_rate"}, None),
        ({"task": "links", "preset": "blocked"}, None),
        ({"task": "links", "view": "local"}, None),
    ],
)
def test_a_run_records_a_task_only_if_it_plays_that_env(tmp_path, monkeypatch, arguments, recorded):
    begin(tmp_path, arguments, monkeypatch)
    assert read_checkpoint(tmp_path)[0]["settings"]["task"] == recorded


def test_a_tasks_name_is_plain_text_in_the_curve(tmp_path, monkeypatch):
    name = r"$\bad{$"
    monkeypatch.setitem(oracle.TASKS, name, oracle.TASKS["small"])
    assert agents.train(tmp_path, task=name, **STOCK).training["task"] == name
    assert (tmp_path / "curve.png").exists()


def test_a_resumed_run_clears_what_a_killed_one_left(tmp_path, finished):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    (tmp_path / ".checkpoint.npz.0123abcd.partial").touch()
    agents.train(tmp_path, steps=1, **TINY, **QUIET_TRAINING)
    assert list(tmp_path.glob("*.partial")) == []


@pytest.mark.parametrize("network", ["symmetric", "shared"])
def test_a_dataset_with_no_elements_is_not_cloned(tmp_path, network):
    oracle.make_dataset(tmp_path / "data", episodes=2, steps=1, workers=1, verbose=False, **TINY | {"num_ris": 0})
    with pytest.raises(ValueError, match="dataset was made with no elements"):
        agents.train(tmp_path / "run", algorithm="clone", network=network, dataset=tmp_path / "data", steps=1, **TINY)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["direct", "clone", "ppo"])
def test_training_with_an_outage_target(tmp_path, algorithm):
    env = SMALL | {"outage": 0.05, "direct_error": 0.2, "cascaded_error": 0.4}
    data = None
    if algorithm == "clone":
        data = tmp_path / "data"
        oracle.make_dataset(data, ENV_IDS[0], episodes=4, steps=1, workers=1, verbose=False, **env)
    agents.train(tmp_path / "run", algorithm=algorithm, steps=1, dataset=data, **env, **QUIET_TRAINING)
    policy = agents.load_policy(tmp_path / "run")
    assert policy.training["env_arguments"]["outage"] == 0.05
    seeds = [episode_seed("training", 0, MAX_INDEX - i) for i in range(2)]
    validated = curve(tmp_path / "run" / "curve.csv")[-1]["reward"]
    assert validated == pytest.approx(rewards(policy, seeds, 4, **env).mean())
    assert validated > 1.1 * rewards(policy, seeds, 4, **env | {"outage": None}).mean()
