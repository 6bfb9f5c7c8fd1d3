"""The contracts of Stable-Baselines3, for the adapter and the two policies."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

import agents
from ris_cf_env import episode_seed
from tests.support import ENV_IDS, SMALL, random_problem

ENV, SHORT = ENV_IDS[1], SMALL | {"max_episode_steps": 3, "num_threads": 1}
PROBLEMS = [random_problem(seed) for seed in range(4)]


def model_of(kind, env, **settings):
    if kind is SAC:
        return SAC(agents.SymmetricSACPolicy, env, gamma=0, seed=0, buffer_size=10, **settings)
    return PPO(agents.SymmetricPolicy, env, gamma=0, seed=0, n_steps=3, batch_size=3, n_epochs=1, **settings)


def test_reset_infos_and_attributes_are_those_of_single_envs():
    vector, single = agents.make_vec_env(ENV, 3, **SHORT), gym.make(ENV, **SMALL)
    vector.reset()
    np.testing.assert_equal(vector.unwrapped.reset_infos, [single.reset()[1]] * 3)
    np.testing.assert_equal(vector.reset_infos, vector.unwrapped.reset_infos)
    assert vector.get_attr("action_space") == [single.action_space] * 3
    assert vector.get_attr("observation_space", 1) == [single.observation_space]
    for twin in (copy.deepcopy(vector), pickle.loads(pickle.dumps(vector))):
        assert twin.env.scenario == vector.env.scenario


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("monitor", [False, True])
def test_with_copies_logs_monitors_and_evaluation_show_the_real_reward(tmp_path, monitor):
    env = agents.make_vec_env(ENV, 4, copies=4, **SHORT)
    env = VecMonitor(env, str(tmp_path / "a")) if monitor else env
    model, single = model_of(PPO, env), gym.make(ENV, **SMALL)
    observation, expected = single.reset(seed=episode_seed("training", 0, 0))[0], 0
    for _ in range(3):
        observation, reward, *_ = single.step(model.predict(observation, deterministic=True)[0])
        expected += reward
    assert expected > 1
    assert evaluate_policy(model, env, 4)[0] == pytest.approx(expected, rel=1e-2)
    if monitor:
        assert float((tmp_path / "a.monitor.csv").read_text().splitlines()[2].split(",")[0]) == pytest.approx(
            expected, rel=1e-2
        )
    rates = []
    model.learn(12, lambda seen, _: rates.append([info["sum_rate"] for info in seen["infos"]]) or True)
    assert [episode["r"] for episode in model.ep_info_buffer] == pytest.approx(np.sum(rates, axis=0), rel=1e-5)
    assert model.rollout_buffer.rewards.sum(axis=1) == pytest.approx(0, abs=1e-5)  # it still learns from leads


@pytest.mark.parametrize("kind", [PPO, SAC])
def test_a_model_rounds_in_an_env_with_phase_bits(kind):
    smooth, stepped = gym.make(ENV, **SMALL), gym.make(ENV, phase_bits=2, **SMALL)
    model = model_of(kind, smooth)
    pairs, levels = (model.predict(env.reset(seed=0)[0], deterministic=True)[0] for env in (smooth, stepped))
    assert levels in stepped.action_space
    assert levels.tolist() == (np.rint(np.angle(pairs[::2] + 1j * pairs[1::2]) / (np.pi / 2)) % 4).tolist()


def test_ppo_trains_on_phase_levels():
    smooth, stepped = gym.make(ENV, **SMALL), gym.make(ENV, phase_bits=2, **SMALL)
    model, (observation, _) = model_of(PPO, stepped), stepped.reset(seed=0)
    levels = model.predict(observation, deterministic=True)[0]
    assert np.array_equal(levels, model_of(PPO, smooth).predict(observation, deterministic=True)[0])
    assert model.predict(smooth.reset(seed=0)[0])[0] in smooth.action_space
    before = model.policy.parameters_to_vector()
    assert not np.array_equal(model.learn(3).policy.parameters_to_vector(), before)


@pytest.mark.parametrize("kind", [PPO, SAC])
def test_settings_work_or_are_named(kind):
    env = gym.make(ENV, **SMALL)
    with pytest.raises(ValueError, match="use_sde"):
        model_of(kind, env, use_sde=True)
    with pytest.warns(UserWarning, match="ignores net_arch"):
        model_of(kind, env, policy_kwargs={"net_arch": [8]})
    observations, spreads = np.tile(env.reset(seed=0)[0], (200, 1)), []
    for start in (-3, -5):
        model = model_of(kind, env, policy_kwargs={"log_std_init": start})
        spreads.append(model.predict(observations)[0].std(axis=0).mean())
    assert spreads[0] / spreads[1] == pytest.approx(np.e**2, rel=0.05)
