"""The Stable-Baselines3 adapter on every kind of env."""

from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import agents
import oracle
from ris_cf_env import AlignmentFeatures, Problem, RISCellFreeEnv, episode_seed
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


def comparable(value):
    if isinstance(value, list):
        return [comparable(each) for each in value]
    if isinstance(value, Problem):
        return asdict(value)
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, gym.envs.registration.EnvSpec):
        wrappers = tuple(each for each in value.additional_wrappers if each.name != "Monitor")
        env = gym.make(replace(value, additional_wrappers=wrappers))
        return env.reset(seed=0), env.spec.max_episode_steps
    return "a method" if callable(value) else value


def outcome(call, *args, **kwargs):
    try:
        return comparable(call(*args, **kwargs))
    except (AttributeError, IndexError, TypeError) as error:
        return type(error)


@pytest.mark.parametrize("features", [False, True])
def test_it_answers_as_a_dummy_vec_env_does(features):
    arguments = SMALL | {"switching_cost": 1, "delay": 1, "fading_correlation": 0.5}
    ours = agents.make_vec_env(ENV, 3, features=features, num_threads=2, **arguments)
    theirs = make_vec_env(lambda: gym.make(ENV, **arguments), 3, wrapper_class=AlignmentFeatures if features else None)
    theirs._seeds = [episode_seed("training", 0, i) for i in range(3)]
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 12)).astype(np.float32)
    # The envs share one simulator, which neither renders nor keeps observations.
    unlike = {"metadata", "unwrapped", "observations"}
    if features:
        unlike.add("observation")  # that wrapper's method hides the env's argument
    names = {name for name in dir(theirs.envs[0].unwrapped) if not name.startswith("_")} - unlike | {"absent"}
    assert {"problem", "spec", "score", "action_space", "np_random", "power_dbm"} < names
    answers = []
    for env in (ours, theirs):
        env.reset()
        scores = env.get_attr("score")
        env.step(actions)
        answer = {"kept methods": [score(actions[0]) for score in scores]}
        for name in names:
            answer[name] = [
                outcome(env.get_attr, name),
                outcome(env.env_method, "get_wrapper_attr", name, indices=[2, 0]),
                outcome(env.env_method, "has_wrapper_attr", name),
                env.has_attr(name),
            ]
        for indices in (None, 1, -1, [2, 0], [], 3):
            answer[str(indices)] = outcome(env.env_method, "score", actions[0], indices=indices)
        answer["calls"] = [
            outcome(env.env_method, "decode", action=actions[0]),
            outcome(env.env_method, "encode", np.ones(6)),
            outcome(env.env_method, "problem"),
            outcome(env.env_method, "set_wrapper_attr", "power_dbm", 20, indices=[0, 1, -1]),
            env.get_attr("power_dbm"),
            env.reset(),
            env.step(actions)[:3],
        ]
        answers.append(answer)
    np.testing.assert_equal(*answers)
    with pytest.raises(ValueError, match="the envs reset together"):
        ours.env_method("reset")


def test_on_a_dummy_vec_env_only_the_call_that_the_docs_give_reaches_the_env():
    ignored, changed = (make_vec_env(lambda: gym.make(ENV, **SMALL)) for _ in range(2))
    ignored.set_attr("power_dbm", 20)
    changed.env_method("set_wrapper_attr", "power_dbm", 20)
    for env, watts in ((ignored, 1), (changed, 0.1)):
        env.reset()
        assert env.get_attr("problem")[0].power == pytest.approx(watts)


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
    with pytest.raises(ValueError, match=r'env_util\.make_vec_env.*env_method\("set_wrapper_attr"'):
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
