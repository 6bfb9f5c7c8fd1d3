"""The policies for a hidden channel: their fitted prior, their network, their memory and their training."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import oracle
from agents.networks import belief
from agents.networks.stored_priors import beliefs
from agents.training import mixtures
from oracle.benchmark.tasks import TASKS
from ris_cf_env import Scenario, measurements_from_observation

SMALL = Scenario().replace(**TASKS["small"].arguments)


def made(task, **changes):
    return gym.make(TASKS[task].env_id, **TASKS[task].arguments | changes)


def inputs_of(policy, observations):
    seen = measurements_from_observation(np.array(observations))
    return belief.prepare(policy.weights, seen, beliefs(policy.weights, seen, {}))


def test_the_fit_finds_a_planted_mixture():
    rng, means, deviations = (
        np.random.default_rng(0),
        np.array([[4, 4j], [-4, 4], [40, 40j], [-40, 40]]),
        [0.5, 0.5, 3, 3],
    )
    labels = rng.choice(4, 4000, p=[0.4, 0.3, 0.2, 0.1])
    scatter = rng.standard_normal((4000, 4)).view(complex) / np.sqrt(2)
    white = np.where(labels < 2, 1.0, 1e4)[:, None, None] * rng.exponential(size=(4000, 3, 1))
    outgoing = means[labels] + np.take(deviations, labels)[:, None] * scatter
    found = mixtures.fit_mixture(np.ones((2, 1, 1)), outgoing, white, 2, 2)
    order = np.argsort(-found.shares.ravel())
    np.testing.assert_allclose(found.shares.ravel()[order], [0.4, 0.3, 0.2, 0.1], atol=0.02)
    np.testing.assert_allclose(found.means.reshape(4, 2)[order], means, atol=0.4)
    np.testing.assert_allclose(np.sort(found.variances, axis=0), [[0.25, 0.25], [9, 9]], rtol=0.1)


def test_with_its_outputs_at_zero_a_round_follows_the_gradient_of_the_expected_rates():
    inputs = inputs_of(agents.load_policy("pilots"), [made("pilots").reset(seed=0)[0]])
    inputs = belief.BeliefInputs(*map(torch.as_tensor, inputs))
    phasors = torch.exp(1j * torch.arange(64.0)).reshape(1, 1, 64).requires_grad_()
    rows = inputs.direct[0] + (phasors[0] @ inputs.cascaded[0]).reshape(4, 16)
    unknown = torch.einsum("m,kmn,n->k", phasors[0, 0], inputs.spread[0], phasors[0, 0].conj()) + inputs.rest[0]
    errors = torch.linalg.inv(rows @ rows.mH + torch.diag(1 + unknown)).diagonal().real
    (gradient,) = torch.autograd.grad(-errors.log().sum(), phasors)
    progress = belief.Progress(phasors.detach(), None, torch.zeros(1, 4, 4, 8), torch.ones(1, 4, 8))
    found = belief._gradient(inputs, progress, belief._zero_force(torch, inputs, progress))
    np.testing.assert_allclose(found, gradient / gradient.abs().square().mean().sqrt(), atol=1e-3)


@pytest.mark.parametrize("task", ["positions", "pilots", "feedback"])
def test_a_shipped_policy_decides_alike_in_numpy_and_torch_and_in_a_batch(task):
    policy, env = agents.load_policy(task), made(task)
    observations = [env.reset(seed=seed)[0] for seed in range(3)]
    inputs = belief.BeliefInputs(*map(torch.as_tensor, inputs_of(policy, observations)))
    weights = {name: torch.tensor(array) for name, array in policy.weights.items()}
    expected = np.exp(1j * belief.decide(torch, weights, inputs).phasors[:, 0].angle().numpy())
    np.testing.assert_allclose(policy(np.array(observations)).view(np.complex64), expected, atol=0.02)
    policy.reset()
    np.testing.assert_allclose(policy(observations[1]).view(np.complex64), expected[1], atol=0.02)


def test_the_feedback_policy_gains_from_its_memory():
    policy, env, totals = agents.load_policy("feedback"), made("feedback"), {True: 0.0, False: 0.0}
    for seed in range(4):
        for remembers in totals:
            observation = env.reset(seed=seed)[0]
            for step in range(8):
                if not (step and remembers):
                    policy.reset()
                observation, reward, *_ = env.step(policy(observation))
                totals[remembers] += reward
    assert totals[True] > 1.01 * totals[False]
    with pytest.raises(ValueError, match="reset"):
        policy(np.array([observation, observation]))


def test_the_pilots_policy_serves_other_pilots_users_and_levels():
    policy, means = agents.load_policy("pilots"), []
    for pilots in (1, 16):
        env = made(
            "pilots", num_pilots=pilots, num_users=3, phase_bits=2, observation="dict", noise_dbm=(-80, -80, -83)
        )
        means.append(np.mean([env.unwrapped.score(policy(env.reset(seed=seed)[0])) for seed in range(8)]))
    assert means[1] > 1.1 * means[0]


@pytest.mark.parametrize(
    ("policy", "task", "changes", "message"),
    [
        ("pilots", "blocked", {}, 'knowledge "channel"'),
        ("pilots", "positions", {}, "trained on soundings"),
        ("positions", "pilots", {}, 'trained on "positions"'),
        ("pilots", "pilots", {"num_elements": 8}, "this policy was trained with"),
        ("positions", "positions", {"num_elements": 8}, "16 each"),
    ],
)
def test_a_policy_refuses_what_it_was_not_trained_to_read(policy, task, changes, message):
    with pytest.raises(ValueError, match=message):
        agents.load_policy(policy)(made(task, **changes).reset(seed=0)[0])


@pytest.mark.slow
def test_training_on_own_channels_in_joint_control_improves_the_policy(tmp_path, monkeypatch):
    monkeypatch.setattr(mixtures, "DRAWS", 512)
    monkeypatch.setattr(mixtures, "SIZE", (2, 8))
    env = {"channels": SMALL.sample, "knowledge": "pilots", "control": "joint"}
    policy = agents.train(tmp_path, steps=768, rounds=2, threads=1, verbose=False, **env)
    policies = {"after": policy, "before": agents.load_policy(tmp_path / "untrained.npz")}
    quick = {"methods": ["random_phases"], "equal_time": False, "workers": 1, "verbose": False}
    rewards = oracle.compare("RISCellFree-v0", policies, episodes=4, **quick, **env).rewards
    assert policy.network == "belief"
    assert np.mean(rewards["after"]) > 1.02 * np.mean(rewards["before"])


@pytest.mark.parametrize("changes", [{"control": "links"}, {"switching_cost": 1}, {"objective": "min_rate"}])
def test_training_refuses_what_the_network_does_not_decide(tmp_path, changes):
    with pytest.raises(ValueError, match=f"network belief needs .*{next(iter(changes))}"):
        agents.train(tmp_path, task="pilots", **changes)


def test_an_env_that_resets_alone_loses_its_memory_and_the_other_keeps_it():
    envs = [made("feedback"), made("feedback")]
    together, *alone = (agents.load_policy("feedback") for _ in range(3))
    observations = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    for step in range(4):
        if step == 2:
            observations[0] = envs[0].reset(seed=5)[0]
            alone[0].reset()
        actions = [policy(observation) for policy, observation in zip(alone, observations, strict=True)]
        np.testing.assert_allclose(together(np.array(observations)), actions, atol=0.02)
        observations = [env.step(action)[0] for env, action in zip(envs, actions, strict=True)]
