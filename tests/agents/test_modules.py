"""A user's torch module: what it sees, how it acts, and its files."""

import warnings
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

import agents
import oracle
from ris_cf_env import evaluate, measurements_from_observation, precode, problem_from_observation
from ris_cf_env.support.files import read_arrays, write_arrays
from tests.agents.own_modules import Aligner, Answers, Everything
from tests.support import ENV_IDS

SIZE = {"num_aps": 2, "num_antennas": 2, "num_users": 3, "num_ris": 1, "num_elements": 6, "direct_blockage_db": 20}


def started(**arguments):
    env = gym.make(ENV_IDS[0], **SIZE | arguments)
    return env, env.reset(seed=3)[0]


def inputs(observation):
    return agents.Inputs(torch.tensor(observation)[None])


@pytest.mark.parametrize(
    ("knowledge", "forward", "hint"),
    [("channel", nn.Linear(2, 2).forward, "`flat`"), ("pilots", lambda seen: seen.channel.direct, "seen.measurements")],
)
def test_a_natural_mistake_in_forward_gets_a_hint(knowledge, forward, hint):
    module = nn.Module()
    module.forward = forward
    with pytest.raises((TypeError, AttributeError), match=hint):
        agents.as_policy(module)(started(knowledge=knowledge)[1])


def test_a_modules_class_is_no_policy():
    with pytest.raises(ValueError, match="is a module's class"):
        oracle.bench("small", {"mine": Aligner})


def test_a_module_sees_the_envs_problem_in_single_precision():
    env, observation = started(switching_cost=2.0, power_dbm=(20, 26))
    problem = env.unwrapped.problem
    seen = inputs(observation)
    assert seen.shape == (1, 3, 6, 2, 2)
    assert seen.measurements is None
    assert seen.channel.cascaded.dtype == torch.complex64
    for name in ("direct", "cascaded", "direct_radius", "cascaded_radius", "power", "noise", "backhaul", "weights"):
        assert getattr(seen.channel, name)[0].numpy() == pytest.approx(getattr(problem, name), rel=1e-4, abs=0)
    assert seen.switching_cost.item() == pytest.approx(2)
    phases = np.linspace(-3, 3, 6)
    observation = env.step(env.unwrapped.encode(phases))[0]
    assert inputs(observation).previous_phases[0].numpy() == pytest.approx(phases, abs=1e-5)


def test_the_hops_multiply_to_the_cascaded_channel():
    channel = inputs(started()[1]).channel
    to_element, to_user = channel.hops()
    product = to_user[..., None, None] * to_element[:, None]
    assert (product - channel.cascaded).norm() < 1e-5 * channel.cascaded.norm()
    assert to_element.flatten(2).norm(dim=2).numpy() == pytest.approx(1, abs=1e-5)


def test_under_limited_knowledge_a_module_sees_measurements_and_no_channel():
    _, observation = started(knowledge="pilots")
    seen = inputs(observation)
    assert seen.channel is None
    assert not seen.previous_phases.any()
    expected = measurements_from_observation(observation).soundings
    assert seen.measurements.soundings[0].numpy() == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize("bits", [None, 2])
def test_phases_alone_earn_the_envs_precoders_reward_in_joint_control(objective, bits):
    earned = []
    for control in ("phases", "joint"):
        env, observation = started(control=control, objective=objective, phase_bits=bits)
        action = agents.as_policy(Aligner(), control, objective=objective)(observation)
        assert action in env.action_space
        earned.append(env.step(action)[1])
    assert earned[0] > 0
    assert earned[1] == pytest.approx(earned[0], rel=1e-3)


def test_what_is_left_out_comes_from_the_old_channel_that_the_module_saw():
    env, observation = started(control="joint", delay=1, fading_correlation=0.5)
    phases = Aligner()(inputs(observation))[0].detach().numpy()
    stale = precode(problem_from_observation(observation), phases)
    expected = evaluate(env.unwrapped.problem, phases, stale).value
    assert env.step(agents.as_policy(Aligner(), "joint")(observation))[1] == pytest.approx(expected, rel=1e-3)
    env, observation = started(control="links", backhaul_mbps=30)
    gates = agents.as_policy(Aligner(), "links")(observation)[-6:].reshape(2, 3)
    phases = Aligner()(inputs(observation))[0].detach().numpy()
    assert ((gates > 0) == precode(problem_from_observation(observation), phases).any(2).T).all()


def test_a_modules_own_links_and_precoder_are_what_the_env_scores():
    env, observation = started(control="joint")
    precoder = 1e-2 * torch.randn(1, 3, 2, 2, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    logits = torch.tensor([[[1.0, -1, 1], [-1, 1, 1]]])
    policy = agents.as_policy(Answers(lambda zero, seen: agents.Decision(zero + 1, logits, precoder)), "joint")
    expected = evaluate(env.unwrapped.problem, np.ones(6), (precoder * (logits > 0).mT[..., None])[0].numpy())
    info = env.step(policy(observation))[4]
    assert info["sinr"] == pytest.approx(expected.sinr, rel=1e-4)
    assert info["power"] == pytest.approx(expected.power, rel=1e-4)


def test_memory_lasts_until_reset():
    def count(zero, seen):
        steps = (seen.memory or 0) + 1
        return agents.Decision(zero + steps, memory=steps)

    _, observation = started()
    policy = agents.as_policy(Answers(count))
    assert [policy(observation)[0] for _ in range(2)] == pytest.approx(np.cos([1, 2]))
    with pytest.raises(ValueError, match="reset"):
        policy(np.stack([observation] * 2))
    policy.reset()
    assert policy(observation)[0] == pytest.approx(np.cos(1))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda zero, seen: zero[:, 1:], r"phases of shape \(2, 5\), and \(B, E\) is \(2, 6\)"),
        (lambda zero, seen: zero / 0, "phases with NaN"),
        (lambda zero, seen: (zero, None), "must return an agents.Decision"),
        (lambda zero, seen: agents.Decision(zero.detach().numpy()), "phases as a tensor"),
        (lambda zero, seen: agents.Decision(zero, torch.ones(2, 3, 2)), r"links of shape \(2, 3, 2\)"),
        (lambda zero, seen: agents.Decision(zero, torch.ones(2, 2, 3) > 0), "links as real logits"),
        (lambda zero, seen: agents.Decision(zero, None, torch.ones(2, 3, 2, 2)), "complex precoder"),
        (lambda zero, seen: agents.Decision(zero, None, lambda gates: gates + 0j), "precoder of shape"),
    ],
)
def test_a_bad_decision_is_named_before_a_folder_is_made(tmp_path, answer, message):
    with pytest.raises(ValueError, match=message):
        agents.train(tmp_path / "run", network=Answers(answer), control="joint", **SIZE)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"network": 3}, "network must be a name"),
        ({"network": lambda: 3}, "must build a torch module"),
        ({"network": nn.Linear}, "with no arguments"),
        ({"view": "local", "control": "links"}, "cannot play a team"),
        ({"algorithm": "sac"}, "trains by direct or clone or ppo"),
        ({"algorithm": "ppo", "hyperparameters": {"copies": 3}}, "copies must be even"),
        ({"rounds": 3}, "rounds"),
        ({"knowledge": "pilots", "control": "links"}, "must give links"),
        ({"network": Answers(lambda zero, seen: zero.detach())}, "no gradient"),
        ({"network": Answers(lambda zero, seen: zero.abs().sqrt())}, "NaN or infinity in the gradient of turn"),
    ],
)
def test_what_cannot_train_is_refused_by_name(tmp_path, arguments, message):
    usual = {"network": Answers(lambda zero, seen: zero), "steps": 32, "verbose": False}
    with pytest.raises(ValueError, match=message):
        agents.train(tmp_path, **usual | SIZE | arguments)


@pytest.fixture
def stored(tmp_path):
    module = Everything()
    module(agents.Inputs(torch.tensor(np.stack([started()[1]] * 2)) * torch.tensor(1.0)))
    policy = agents.as_policy(module, "joint", objective="min_rate")
    policy.save(tmp_path / "policy.npz")
    return policy, tmp_path / "policy.npz"


def test_a_file_holds_weights_and_buffers_and_acts_as_the_module_did(stored):
    policy, path = stored
    loaded = agents.load_policy(path, network=Everything)
    observation = started(control="joint")[1]
    assert (loaded(observation) == policy(observation)).all()
    assert (loaded.network, loaded.control, loaded.objective) == ("module:Everything", "joint", "min_rate")
    assert loaded.module.layers[1].num_batches_tracked == 1
    assert read_arrays(path, "ris-cf-env policy", 5)[0]["format_version"] == 5


def test_a_module_that_does_not_match_the_file_is_told_why(stored):
    policy, path = stored
    with pytest.raises(ValueError, match="module:Everything, and no code"):
        agents.load_policy(path)
    with pytest.raises(ValueError, match="Aligner does not match the stored weights: header is stored"):
        agents.load_policy(path, network=Aligner)
    narrow = Everything()
    narrow.layers[4] = nn.Linear(8, 300)
    with pytest.raises(ValueError, match=r"layers.4.weight has shape \(400, 8\) there and \(300, 8\) here"):
        agents.load_policy(path, network=narrow)
    with pytest.raises(ValueError, match="leave out `network`"):
        agents.load_policy("small", network=Aligner)
    with pytest.warns(UserWarning, match="loaded into module:Renamed"):
        agents.load_policy(path, network=type("Renamed", (Everything,), {}))
    header, arrays = read_arrays(path, "ris-cf-env policy", 5)
    arrays["state/layers.4.bias"][0] = np.nan
    write_arrays(path, header, arrays)
    with pytest.raises(ValueError, match=r"NaN in layers\.4\.bias"):
        agents.load_policy(path, network=policy.module)


def test_an_edit_that_keeps_the_weights_gets_a_warning_and_a_comment_does_not(tmp_path, monkeypatch):
    source = "from tests.agents.own_modules import Aligner\nclass Net(Aligner):\n    def forward(self, seen):\n"
    bodies = {
        "first": "super().forward(seen)",
        "noted": "super().forward(seen)  # why",
        "edited": "-super().forward(seen)",
    }
    for name, body in bodies.items():
        (tmp_path / f"{name}_net.py").write_text(f"{source}        return {body}\n")
    monkeypatch.syspath_prepend(tmp_path)
    first, noted, edited = (import_module(f"{name}_net").Net for name in bodies)
    arguments = {"task": "small", "verbose": False}
    agents.train(tmp_path / "run", network=first, steps=32, **arguments)
    with warnings.catch_warnings(action="error"):
        agents.load_policy(tmp_path / "run", network=noted)
    for steps in (32, 64):  # a finished run, and one that goes on
        with pytest.warns(UserWarning, match="the code of module:Net has changed"):
            agents.train(tmp_path / "run", network=edited, steps=steps, **arguments)


def test_a_module_that_reads_a_hidden_channel_is_told_what_to_read(tmp_path):
    with pytest.raises(AttributeError, match=r"read `seen\.measurements`"):
        agents.train(tmp_path, task="pilots", network=Aligner)
    with pytest.raises(ValueError, match="import your module's class"):
        agents.train(tmp_path, network="mine:Mine")


def test_a_module_is_benched_on_workers_too():
    policies = {"mine": agents.as_policy(Aligner())}
    arguments = {"episodes": 2, "equal_time": False, "verbose": False}
    alone, together = (oracle.bench("small", policies, workers=workers, **arguments) for workers in (1, 2))
    assert alone.rows["mine"].share == together.rows["mine"].share
