"""Observations that are some blocks old."""

import gymnasium as gym
import numpy as np
import pytest

from ris_cf_env import parallel_env, precode, problem_from_observation
from tests.sites import ON_SITE, SITE, random_site
from tests.support import ENV_IDS, SMALL, random_problem

ENV = ENV_IDS[0]
SOURCES = {
    "synthetic": (ENV, SMALL | {"fading_correlation": 0.9}),
    "site": (SITE, ON_SITE | {"site": random_site()}),
    "listed": (ENV, {"channels": [random_problem(seed) for seed in range(9)]}),
    "function": (ENV, {"channels": random_problem}),
}


def episode(env, steps):
    observations = [env.reset(seed=4)[0]]
    rewards = []
    for _ in range(steps):
        observation, reward, *_ = env.step(np.ones(env.action_space.shape, np.float32))
        observations.append(observation)
        rewards.append(reward)
    return observations, rewards


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("source", SOURCES)
def test_an_episode_shows_the_undelayed_observations_and_earns_the_later_rewards(source, delay):
    """The env with no delay has drawn no later block when it shows one. So no observation depends on one."""
    env_id, arguments = SOURCES[source]
    observations, rewards = episode(gym.make(env_id, **arguments), 4 + delay)
    env = gym.make(env_id, delay=delay, **arguments)
    delayed_observations, delayed_rewards = episode(env, 4)
    np.testing.assert_equal(delayed_observations, observations[:5])
    np.testing.assert_equal(list(env.unwrapped.observations), observations[:5])
    assert delayed_rewards == rewards[delay:]
    assert len(set(rewards)) == len(rewards)


def test_a_teams_views_are_as_old():
    env_id, arguments = SOURCES["site"]
    now, late = (parallel_env(env_id, control="links", delay=delay, **arguments) for delay in (0, 2))
    np.testing.assert_equal(late.reset(seed=0)[0], now.reset(seed=0)[0])
    np.testing.assert_equal(late.state(), now.state())


def test_encode_completes_a_design_from_the_old_estimate():
    env_id, arguments = SOURCES["site"]
    env = gym.make(env_id, control="joint", delay=1, **arguments).unwrapped
    shown = problem_from_observation(env.reset(seed=0)[0])
    phases = np.zeros(12)
    action = env.encode(phases)
    assert env.score(action) == pytest.approx(env.score(env.encode(phases, precode(shown, phases))), rel=0.02)
    assert env.score(action) < 0.8 * env.score(env.encode(phases, precode(env.problem, phases)))
    envs = gym.make_vec(env_id, 2, control="joint", delay=1, **arguments)
    envs.reset(seed=[7, 0])
    np.testing.assert_equal(envs.call("encode", phases)[1], action)


def test_an_iterator_gives_its_first_problems_to_the_delay():
    def three(rng):
        return [random_problem(rng) for _ in range(3)]

    env = gym.make(ENV, channels=three, delay=1)
    env.reset(seed=0)
    assert [env.step(np.ones(8))[3] for _ in range(2)] == [False, True]
    with pytest.raises(ValueError, match="delay is 3, and channels gave only 3"):
        gym.make(ENV, channels=three, delay=3).reset(seed=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delay": -1}, "delay"),
        ({"delay": 0.5}, "delay"),
        ({"delay": 1, "knowledge": "pilots"}, 'knowledge "pilots" hides'),
        ({"delay": 1, "channels": [random_problem(0)]}, "needs more than its 1"),
        ({"delay": 1000, "num_elements": 4096}, "that memory sets"),
    ],
)
def test_a_bad_delay_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV, **arguments)


def test_delay_on_fading_with_no_memory_gets_a_warning():
    with pytest.warns(UserWarning, match="set fading_correlation"):
        gym.make(ENV, delay=1)
