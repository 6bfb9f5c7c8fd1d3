"""A user's torch module, trained by gradient, from rewards and by imitation."""

from functools import partial
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn
from typer.testing import CliRunner

import agents
import oracle
from agents.cli import app
from agents.gnn import GraphNetwork
from agents.training import loop, policy_gradient, schedule
from agents.training.policy_gradient import _steadied
from oracle.benchmark.intervals import mean_of
from tests.agents.own_modules import Aligner, Answers, Everything
from tests.agents.test_modules import SIZE
from tests.agents.test_tasks import rewards
from tests.support import ENV_IDS, QUIET_TRAINING

ONE_LINK = SIZE | {"num_aps": 1, "num_antennas": 1, "num_users": 1, "num_elements": 16}
ALGORITHMS = ["direct", "ppo", "clone"]


def labels(folder, algorithm, episodes=8, steps=2, **env):
    if algorithm != "clone":
        return None
    oracle.make_dataset(folder / "data", ENV_IDS[0], episodes=episodes, steps=steps, workers=1, verbose=False, **env)
    return folder / "data"


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_module_learns_to_align_its_paths(tmp_path, algorithm):
    given = Aligner()
    arguments = {"dataset": labels(tmp_path, algorithm, **ONE_LINK), "steps": 1024}
    arguments["hyperparameters"] = {"learning_rate": 0.02, "batch_size": 8}
    policy = agents.train(
        tmp_path / "run", algorithm=algorithm, network=given, **arguments, **QUIET_TRAINING, **ONE_LINK
    )
    gain = mean_of(rewards(policy, range(16), **ONE_LINK) - rewards(agents.as_policy(given), range(16), **ONE_LINK))
    assert gain.value > gain.margin
    assert abs(torch.view_as_complex(policy.module.factor).angle()) < 0.5
    assert policy.training["env_steps"] == 1024


class Interrupted(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("remembers", "env"),
    [
        (False, {"control": "joint"}),
        (True, {"control": "links", "switching_cost": 1.0}),
        (True, {"control": "joint", "knowledge": "pilots"}),
    ],
)
def test_a_run_with_dropout_and_batch_norm_resumes_exactly(tmp_path, monkeypatch, algorithm, remembers, env):
    monkeypatch.setattr(schedule, "LEAST_STAGE_STEPS", 32)
    env = SIZE | env
    network = partial(Everything, remembers)
    arguments = {"dataset": labels(tmp_path, algorithm, **env), "steps": 64, "hyperparameters": {"batch_size": 4}}
    train = partial(agents.train, algorithm=algorithm, network=network, **arguments, **QUIET_TRAINING, **env)
    state = torch.get_rng_state()
    train(tmp_path / "whole")
    assert torch.equal(torch.get_rng_state(), state)
    learn = loop.TrainingLoop._learn

    def learn_once(self, stage):
        if stage.done > 32:
            raise Interrupted
        return learn(self, stage)

    with monkeypatch.context() as patch:
        patch.setattr(loop.TrainingLoop, "_learn", learn_once)
        with pytest.raises(Interrupted):
            train(tmp_path / "parts")
    train(tmp_path / "parts")
    whole, parts = (np.load(tmp_path / name / "checkpoint.npz") for name in ("whole", "parts"))
    assert whole["module/layers.1.num_batches_tracked"] > 0
    for name in set(whole) - {"header"}:
        assert (whole[name] == parts[name]).all(), name


def test_a_run_refuses_to_resume_with_another_module(tmp_path):
    train = partial(agents.train, tmp_path, **QUIET_TRAINING, **SIZE)
    train(network=Aligner, steps=32)
    with pytest.raises(ValueError, match="network is module:Aligner there and module:Everything here"):
        train(network=Everything, steps=64)
    wider = Aligner()
    wider.unused = nn.Parameter(torch.zeros(1))
    with pytest.raises(ValueError, match="unused is in the module, and is not stored"):
        train(network=wider, steps=64)


@pytest.mark.slow
def test_a_class_is_built_under_the_runs_seed_and_a_run_can_start_from_another(tmp_path):
    def first_weights(name, **arguments):
        agents.train(tmp_path / name, network=Everything, steps=32, **QUIET_TRAINING, **SIZE, **arguments)
        return agents.load_policy(tmp_path / name / "untrained.npz", Everything).weights["layers.0.weight"]

    assert (first_weights("a", seed=1) == first_weights("b", seed=1)).all()
    assert (first_weights("a", seed=1) != first_weights("c", seed=2)).all()
    trained = agents.load_policy(tmp_path / "a", Everything).weights["layers.0.weight"]
    assert (first_weights("d", init=tmp_path / "a") == trained).all()


class Offsets(nn.Module):
    """Adds its weights to the aligner's phases: their gradient is the phases' own."""

    def __init__(self, elements):
        super().__init__()
        self.offsets = nn.Parameter(torch.zeros(elements))
        self.observations = []

    def forward(self, seen):
        self.observations.append(seen.flat.numpy())
        return Aligner()(seen).detach() + self.offsets


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize("control", ["phases", "links", "joint"])
def test_the_loss_is_near_the_envs_reward_and_its_gradient_follows_finite_differences(objective, control):
    from ris_cf_env import evaluate, precode, problem_from_observation

    module = Offsets(16)
    env = SIZE | {"num_elements": 16, "objective": objective, "control": control}
    loss = agents.TrainingEpisodes(ENV_IDS[0], 8, **env).loss(module)
    loss.backward()
    observations = module.observations[-1]
    phases = module(agents.Inputs(torch.tensor(observations))).detach().numpy()

    def reward(offsets):
        designs = zip(map(problem_from_observation, observations), phases + offsets, strict=True)
        scores = [evaluate(p, at, precode(p, at, objective=objective), objective=objective) for p, at in designs]
        return np.mean([score.value for score in scores])

    slopes = np.array([reward(step) - reward(-step) for step in 0.2 * np.eye(16)]) / 0.4
    gradient = -module.offsets.grad.numpy()
    assert gradient @ slopes > 0.9 * np.linalg.norm(gradient) * np.linalg.norm(slopes)
    assert -loss.item() == pytest.approx(reward(0), rel=0.05, abs=0.12)


class Holder(nn.Module):
    """Moves a learned share of the way from its last phases to the aligned ones."""

    def __init__(self):
        super().__init__()
        self.share = nn.Parameter(torch.tensor(1.0))

    def forward(self, seen):
        aligned = Aligner().phasors(seen).detach().sgn()
        return (self.share.sigmoid() * aligned + (-self.share).sigmoid() * torch.exp(1j * seen.previous_phases)).angle()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["direct", "ppo"])
def test_a_module_learns_to_hold_its_phases_when_turning_costs_much(tmp_path, algorithm):
    arguments = {"steps": 1024 if algorithm == "direct" else 2048, "hyperparameters": {"learning_rate": 0.3}}
    arguments["hyperparameters"]["batch_size"] = 32
    policy = agents.train(
        tmp_path, algorithm=algorithm, network=Holder, switching_cost=100, **arguments, **QUIET_TRAINING, **SIZE
    )
    assert policy.module.share < 0


def test_the_gradient_runs_back_through_memory():
    def first_step_decides(zero, seen):
        kept = zero if seen.memory is None else seen.memory
        return agents.Decision(zero.detach() if seen.memory is None else kept, memory=kept)

    module = Answers(first_step_decides)
    agents.TrainingEpisodes(ENV_IDS[0], **SIZE).loss(module).backward()
    assert module.turn.grad != 0


class Gates(nn.Module):
    def __init__(self):
        super().__init__()
        self.logits = nn.Parameter(torch.full((1, 2, 3), -1.0))

    def forward(self, seen):
        return agents.Decision(seen.previous_phases, self.logits.expand(seen.shape[0], -1, -1))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_module_learns_to_open_links(tmp_path, algorithm):
    env = SIZE | {"control": "links", "direct_blockage_db": 0}
    arguments = {"dataset": labels(tmp_path, algorithm, **env), "steps": 1024}
    arguments["hyperparameters"] = {"learning_rate": 0.2, "batch_size": 8}
    policy = agents.train(tmp_path / "run", algorithm=algorithm, network=Gates, **arguments, **QUIET_TRAINING, **env)
    assert rewards(agents.as_policy(Gates(), "links"), range(2), **env).max() == 0
    assert rewards(policy, range(8), **env).mean() > 5


def test_further_epochs_of_ppo_take_no_further_steps(tmp_path):
    def trained(epochs):
        arguments = {"steps": 256, "hyperparameters": {"n_epochs": epochs, "batch_size": 32}}
        return agents.train(
            tmp_path / str(epochs), algorithm="ppo", network=Aligner, **arguments, **QUIET_TRAINING, **ONE_LINK
        )

    once, thrice = trained(1), trained(3)
    assert once.training["env_steps"] == thrice.training["env_steps"] == 256
    moves = [(policy.module.factor - Aligner().factor).norm() for policy in (once, thrice)]
    assert moves[1] > 1.5 * moves[0] > 0


@pytest.mark.slow
def test_validation_is_the_envs_reward_on_the_episodes_that_train_validates_on(tmp_path):
    episodes = agents.TrainingEpisodes(ENV_IDS[0], seed=4, **ONE_LINK)
    arguments = {"steps": 2**14, "seed": 4, "hyperparameters": {"batch_size": 1024}}
    agents.train(tmp_path, network=Aligner, **arguments, **QUIET_TRAINING, **ONE_LINK)
    curve = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    assert episodes.validate(Aligner()) == pytest.approx(curve["reward"][0])


@pytest.mark.slow
@pytest.mark.parametrize("task", [name for name, task in oracle.TASKS.items() if task.core])
def test_the_graph_network_trains_and_plays_each_core_task_from_its_file(tmp_path, task):
    smaller = {"num_aps": 3, "num_users": 3, "num_elements": 2} if task == "dense" else {}
    arguments = oracle.TASKS[task].arguments | smaller
    env_id = oracle.TASKS[task].env_id
    agents.train(
        tmp_path, env_id, network="gnn", steps=32, hyperparameters={"batch_size": 16}, **QUIET_TRAINING, **arguments
    )
    env = gym.make(env_id, **arguments)
    policy, untrained = agents.load_policy(tmp_path), agents.load_policy(tmp_path / "untrained.npz")
    observation, _ = env.reset(seed=0)
    assert policy(observation) in env.action_space
    assert any((policy.weights[name] != array).any() for name, array in untrained.weights.items())


@pytest.mark.slow
def test_the_commands_take_a_module_by_name(tmp_path):
    network = ["--network", "tests.agents.own_modules:Aligner"]
    trained = CliRunner().invoke(app, ["train", str(tmp_path / "run"), "--task", "small", "--steps", "32", *network])
    assert trained.exit_code == 0, trained.output
    options = ["--episodes", "2", "--workers", "1", "--out", str(tmp_path / "report")]
    benched = CliRunner().invoke(app, ["bench", "small", str(tmp_path / "run"), *options, *network])
    assert benched.exit_code == 0, benched.output
    assert oracle.Report.load(tmp_path / "report").rows[str(tmp_path / "run")].share.value > 0


def test_ppo_gives_a_short_complex_phase_less_gradient_at_any_scale():
    angles = torch.tensor([[0.3, -2.0, 1.0]], requires_grad=True)
    for scale in (1.0, 1e-9):
        steadied = _steadied(scale * torch.tensor([1.0, 1.0, 0.1]) * torch.exp(1j * angles))
        (gradient,) = torch.autograd.grad(steadied.sum(), angles)
        assert steadied.detach() == pytest.approx(angles.detach(), abs=1e-6)
        assert gradient[0].tolist() == pytest.approx([1, 1, 0.01 / 0.67], rel=1e-3)


def test_ppo_explores_a_precoder_that_is_far_over_the_power_limit(tmp_path, monkeypatch):
    def answer(phases, seen):
        return agents.Decision(phases, precoder=torch.full((len(phases), 3, 2, 2), 1e6 + 0j))

    played = Mock(wraps=policy_gradient.actions_for)
    monkeypatch.setattr(policy_gradient, "actions_for", played)
    arguments = {"steps": 32, "hyperparameters": {"batch_size": 4}, "control": "joint"} | SIZE
    agents.train(tmp_path, algorithm="ppo", network=Answers(answer), **arguments, **QUIET_TRAINING)
    precoders = np.array([call.args[0].precoder for call in played.call_args_list])
    assert precoders.mean() == pytest.approx(6**-0.5)  # one watt over each AP's six entries
    assert precoders.std() > 0.1 * 6**-0.5


def test_the_graph_network_survives_a_mix_that_has_drifted_far():
    module = GraphNetwork()
    with torch.no_grad():
        module.rounds[0].layer.write.bias[0] = 100
    agents.TrainingEpisodes("small", batch_size=2).loss(module).backward()
    assert all(each.grad.isfinite().all() for each in module.parameters())
