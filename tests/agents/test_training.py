import csv
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import oracle
from agents.training import loop, schedule
from ris_cf_env import episode_seed
from ris_cf_env.envs.alignment import alignment_features
from tests.support import ENV_IDS, QUIET_TRAINING, SMALL, SMALL_FLAGS

ENV, SIZE = ENV_IDS[1], SMALL | {"num_elements": 24, "num_users": 2}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    oracle.make_dataset(folder, ENV, episodes=64, steps=4, workers=1, verbose=False, **SIZE)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "steps"), [("direct", 2048), ("clone", 2048), ("ppo", 4096), ("sac", 3072)])
def test_a_short_run_improves_on_its_start(tmp_path, data, algorithm, steps):
    """The seed is one whose untrained network leaves room to improve."""
    policy = agents.train(
        tmp_path,
        ENV,
        algorithm,
        steps=steps,
        seed=2,
        dataset=data if algorithm == "clone" else None,
        **QUIET_TRAINING,
        **SIZE,
    )
    policies = {"after": policy, "before": agents.load_policy(tmp_path / "untrained.npz")}
    report = oracle.compare(ENV, policies, episodes=60, steps=1, equal_time=False, workers=1, verbose=False, **SIZE)
    gain = report.difference("after", "before")
    assert gain.value > gain.margin
    assert report.rows["before"].score.value < 0.7 < report.rows["after"].score.value
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/policy")
    curve = [float(row["reward"]) for row in csv.DictReader((tmp_path / "curve.csv").open())]
    assert [point.value for point in logged] == pytest.approx(curve[1:])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["direct", "clone", "ppo", "sac"])
def test_an_interrupted_run_resumes(tmp_path, data, algorithm, monkeypatch):
    monkeypatch.setattr(schedule, "LEAST_STAGE_STEPS", 256)
    arguments = {"steps": 768, "dataset": data if algorithm == "clone" else None, **QUIET_TRAINING, **SIZE}
    states = random.getstate(), torch.get_rng_state()
    agents.train(tmp_path / "whole", ENV, algorithm, **arguments)
    assert random.getstate() == states[0]
    assert torch.equal(torch.get_rng_state(), states[1])
    real, stages = loop.save_checkpoint, []

    def interrupt(folder, record, learner):
        real(folder, record, learner)
        stages.append(len(record["curve"]) - 1)
        if stages == [0, 1, 2]:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "save_checkpoint", interrupt)
    with pytest.raises(KeyboardInterrupt):
        agents.train(tmp_path / "cut", ENV, algorithm, **arguments)
    agents.train(tmp_path / "cut", ENV, algorithm, **arguments)
    assert stages == [0, 1, 2, 3]
    whole, cut = (np.load(tmp_path / name / "checkpoint.npz") for name in ("whole", "cut"))
    if algorithm != "sac":  # whose replay buffer starts afresh
        assert all(np.array_equal(whole[name], cut[name]) for name in whole if name != "header")
    with pytest.raises(ValueError, match="seed is 0 there and 1 here"):
        agents.train(tmp_path / "cut", ENV, algorithm, seed=1, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "network", "options"),
    [
        ("ppo", "mlp", {"knowledge": "pilots"}),
        ("ppo", "mlp_features", {}),
        ("ppo", "symmetric", {}),
        ("ppo", "shared", {"control": "links", "switching_cost": 1}),
        ("ppo", "lstm", {"knowledge": "feedback"}),
        ("sac", "mlp", {"control": "joint"}),
        ("td3", "mlp_features", {}),
        ("ddpg", "mlp", {"control": "links"}),
    ],
)
def test_the_saved_policy_acts_as_the_sb3_model(tmp_path, learners, algorithm, network, options):
    few = {"num_envs": 8} | ({"batch_size": 32} if algorithm == "ppo" else {"learning_starts": 0, "gradient_steps": 1})
    agents.train(
        tmp_path, ENV, algorithm, steps=1, network=network, hyperparameters=few, **QUIET_TRAINING, **SMALL, **options
    )
    policy, env, state = agents.load_policy(tmp_path), gym.make(ENV, **SMALL, **options), None
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        seen = alignment_features(observation)[0] if network == "mlp_features" else observation
        raw, state = learners[0].model.predict(seen, state, deterministic=True)
        action, phasors = policy(observation), raw[:12].view(np.complex64)
        assert action[:12].view(np.complex64) == pytest.approx(phasors / abs(phasors), abs=1e-3)
        assert action[12:] == pytest.approx(raw[12:], abs=1e-5)
        observation = env.step(action)[0]


@pytest.mark.parametrize(
    ("kind", "name", "settings"), [(PPO, "SymmetricPolicy", {}), (SAC, "SymmetricSACPolicy", {"buffer_size": 10})]
)
def test_the_policies_work_in_plain_sb3(tmp_path, kind, name, settings):
    env = gym.make(ENV, **SMALL)
    model, (observation, _) = kind(getattr(agents, name), env, gamma=0, seed=0, **settings), env.reset(seed=0)
    model.save(tmp_path / "model")
    action = kind.load(tmp_path / "model").predict(observation, deterministic=True)[0]
    assert np.array_equal(action, model.predict(observation, deterministic=True)[0])
    assert action in env.action_space


def test_the_adapter_equals_single_envs():
    vector, singles = agents.make_vec_env(ENV, 3, seed=5, **SMALL), [gym.make(ENV, **SMALL) for _ in range(3)]
    assert np.array_equal(
        vector.reset(), [env.reset(seed=episode_seed("training", 5, i))[0] for i, env in enumerate(singles)]
    )
    for _ in range(18):
        actions = np.array([env.action_space.sample() for env in singles])
        for env, action, seen, reward, done, info in zip(singles, actions, *vector.step(actions), strict=True):
            observation, expected, _, truncated, _ = env.step(action)
            assert (reward, done, info["TimeLimit.truncated"]) == (np.float32(expected), truncated, truncated)
            assert np.array_equal(info.get("terminal_observation", seen), observation)
            assert not truncated or np.array_equal(seen, env.reset()[0])


def test_copies_share_channels_and_are_rewarded_with_their_advantage():
    vector = agents.make_vec_env(ENV, 4, copies=2, **SMALL)
    observations = vector.reset()
    assert [np.array_equal(observations[0], each) for each in observations] == [True, True, False, False]
    _, rewards, _, infos = vector.step(np.random.default_rng(0).uniform(-1, 1, (4, 12)))
    assert rewards[2] == -rewards[3] == pytest.approx(infos[2]["sum_rate"] - infos[3]["sum_rate"])


@pytest.mark.slow
def test_the_commands_train_from_given_weights_with_a_switching_cost_and_compare(cli):
    flags = ["--env", ENV, *SMALL_FLAGS, "--set", "switching_cost=2"]
    assert cli("train", "run", "--init", ENV, "--steps", 100, "--threads", 1, *flags, package="agents")[0] == 0
    np.testing.assert_equal(agents.load_policy("run/untrained.npz").weights, agents.load_policy(ENV).weights)
    code, out, _ = cli("compare", "run", "--episodes", 2, "--steps", 2, "--workers", 1, *flags, package="agents")
    assert (code, "report.png" in out) == (0, True)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("train run --algorithm clone", "dataset"),
        ("train run --device abacus", "device"),
        ("train run --network mlp", "ppo or sac or td3 or ddpg only"),
        ("train run --steps 0", "steps"),
        ("train run --set phase_bits=2", "phase_bits"),
        ("compare nowhere.npz", "nowhere.npz"),
    ],
)
def test_mistakes_give_one_line(cli, tmp_path, words, named):
    code, _, err = cli(*words.split(), package="agents")
    assert (code, err.count("\n"), named in err) == (2, 1, True)
    assert not (tmp_path / "run").exists()
