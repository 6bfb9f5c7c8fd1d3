"""The Stable-Baselines3 adapter on every kind of env."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import oracle
from ris_cf_env import AlignmentFeatures, RISCellFreeEnv, episode_seed
from tests.support import ENV_IDS, SMALL, random_problem

ENV, PROBLEMS = ENV_IDS[1], [random_problem(seed) for seed in range(4)]


def row(observations, index):
    if isinstance(observations, dict):
        return {name: part[index] for name, part in observations.items()}
    return observations[index]


def blocks(rng):
    """Episodes of two to four blocks."""
    return [random_problem(rng.integers(2**31)) for _ in range(rng.integers(2, 5))]


@pytest.mark.parametrize(
    "arguments",
    [
        SMALL | {"control": "links", "phase_bits": 1, "observation": "dict"},
        {"channels": lambda rng: random_problem(rng.integers(2**31)), "objective": "min_rate"},
    ],
)
def test_it_equals_single_envs(arguments):
    vector = agents.make_vec_env(ENV, 2, max_episode_steps=2, **arguments)
    singles = [gym.make(ENV, max_episode_steps=2, **arguments) for _ in range(2)]
    seen = vector.reset()
    for i, env in enumerate(singles):
        np.testing.assert_equal(row(seen, i), env.reset(seed=episode_seed("training", 0, i))[0])
        env.action_space.seed(i)
    assert vector.get_attr("np_random_seed") == [env.np_random_seed for env in singles]
    for _ in range(3):
        actions = np.array([env.action_space.sample() for env in singles])
        seen, rewards, dones, infos = vector.step(actions)
        for i, env in enumerate(singles):
            observation, reward, _, truncated, _ = env.step(actions[i])
            assert (rewards[i], dones[i]) == (np.float32(reward), truncated)
            np.testing.assert_equal(infos[i].get("terminal_observation", row(seen, i)), observation)
            np.testing.assert_equal(row(seen, i), env.reset()[0] if truncated else observation)


def test_each_env_gets_its_own_options():
    vector, single = agents.make_vec_env(ENV, 3, channels=PROBLEMS), gym.make(ENV, channels=PROBLEMS)
    options = [{"draw": 2}, {"draw": 0}, {"problem": random_problem(9)}]
    vector.set_options(options)
    assert np.array_equal(vector.reset(), [single.reset(options=each)[0] for each in options])
    with pytest.raises(ValueError, match="options must be the same for the 3 copies"):
        agents.make_vec_env(ENV, 3, copies=3, channels=PROBLEMS).set_options(options)


def test_an_argument_that_is_set_holds_for_all_envs_from_the_next_reset():
    vector = agents.make_vec_env(ENV, 2, **SMALL)
    vector.set_attr("power_dbm", 10)
    assert np.array_equal(vector.reset(), agents.make_vec_env(ENV, 2, power_dbm=10, **SMALL).reset())
    with pytest.raises(NotImplementedError, match="indices"):
        vector.set_attr("power_dbm", 20, indices=0)


def test_a_stock_policy_learns_on_dict_observations_with_copies():
    env = agents.make_vec_env(ENV, 2, copies=2, max_episode_steps=2, observation="dict", control="links", **SMALL)
    model = PPO("MultiInputPolicy", env, n_steps=2, batch_size=4, n_epochs=1, seed=0).learn(4)
    assert min(episode["r"] for episode in model.ep_info_buffer) > 0


def test_assignment_works_or_is_refused():
    vector = agents.make_vec_env(ENV, 2, **SMALL)
    vector.power_dbm = 10
    assert np.array_equal(vector.reset(), agents.make_vec_env(ENV, 2, power_dbm=10, **SMALL).reset())
    assert vector.power_dbm == vector.get_attr("power_dbm")[1] == 10
    assert [problem.power[0] for problem in vector.get_attr("problem")] == pytest.approx([0.01, 0.01])
    for name, named in (("power_dmb", "power_dbm"), ("max_episode_steps", "new env"), ("num_users", "spaces")):
        with pytest.raises(ValueError, match=named):
            setattr(vector, name, 4)
        with pytest.raises(ValueError, match=named):
            vector.set_attr(name, 4)
    with pytest.raises(NotImplementedError, match="indices"):
        vector.env_method("set_wrapper_attr", "power_dbm", 20, indices=0)


def test_a_model_trained_under_a_normaliser_is_played_with_it_beside_a_wrapper():
    arguments = {"episodes": 2, "steps": 2, "workers": 1, "verbose": False, "equal_time": False, **SMALL}
    env = VecNormalize(agents.make_vec_env(ENV, 2, features=True, **SMALL))
    model = PPO("MlpPolicy", env, n_steps=2, batch_size=4, n_epochs=1, seed=0).learn(4)

    def by_hand(features):
        return model.predict(env.normalize_obs(features), deterministic=True)[0]

    report = oracle.compare(
        ENV,
        {"model": model, "by hand": by_hand},
        wrappers=dict.fromkeys(["model", "by hand"], AlignmentFeatures),
        **arguments,
    )
    assert report.difference("model", "by hand").value == 0


def test_a_registered_subclass_is_told_the_way_out(monkeypatch):
    spec = gym.envs.registration.EnvSpec("Own-v0", type("Own", (RISCellFreeEnv,), {}))
    monkeypatch.setitem(gym.registry, "Own-v0", spec)
    with pytest.raises(ValueError, match=r"env_util\.make_vec_env"):
        agents.make_vec_env("Own-v0")


def test_infos_show_the_outages_of_single_envs():
    arguments = SMALL | {"outage": 0.15, "direct_error": 0.2}
    vector = agents.make_vec_env(ENV, 2, copies=2, **arguments)
    single = gym.make(ENV, **arguments)
    vector.reset()
    single.reset(seed=episode_seed("training", 0, 0))
    actions = np.random.default_rng(0).uniform(-1, 1, (2, 12)).astype(np.float32)
    info = vector.step(actions)[3][1]
    expected = single.step(actions[1])[4]
    for name in ("true_rates", "outage", "rates"):
        assert np.array_equal(info[name], expected[name])
