"""The optimiser that plans ahead."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import oracle
from ris_cf_env.envs.single import expected_problem
from tests.support import ENV_IDS, SMALL, random_problem

SLOW_FADING = {"fading_correlation": 0.99, "switching_cost": 30}


def total(env, seed, decide):
    """The episode's reward for whole designs."""
    env.reset(seed=seed)
    return sum(env.step(decide(env))[1] for _ in range(env.spec.max_episode_steps))


def discounted(share):
    def decide(env):
        core = env.unwrapped
        cost = share * core.scenario.switching_cost
        found = oracle.solve(core.problem, "fast", previous_phases=core.previous_phases, switching_cost=cost)
        return core.encode(found.phases, found.precoder)

    return decide


def planned(env):
    return oracle.reference(env, "lookahead").action


@pytest.mark.slow
def test_it_beats_every_constant_discount():
    env = gym.make(ENV_IDS[1], control="joint", max_episode_steps=6, **SLOW_FADING)
    rivals = [sum(total(env, seed, discounted(share)) for seed in range(3)) for share in (0.15, 0.25, 0.4, 1)]
    assert sum(total(env, seed, planned) for seed in range(3)) > max(rivals)


def test_the_forecast_is_the_mean_of_the_futures():
    env = gym.make(ENV_IDS[1], control="joint", fading_correlation=0.8, los_range_m=1e3, **SMALL).unwrapped
    env.reset(seed=0)
    forecast, futures = expected_problem(env, 2), []
    for seed in range(400):
        future = copy.deepcopy(env._simulator)
        future.drops[0].rng = np.random.default_rng(seed)
        future.advance()
        future.advance()
        futures.append(np.concatenate([future.batch.direct.ravel(), future.batch.cascaded.ravel()]))
    mean = np.concatenate([forecast.direct.ravel(), forecast.cascaded.ravel()])
    assert (abs(np.mean(futures, axis=0) - mean) < 3 * np.std(futures, axis=0) / 20).all()


@pytest.mark.parametrize("arguments", [{}, {"phase_bits": 2}, {"objective": "min_rate", "control": "links"}])
def test_it_neither_reads_nor_changes_the_future(arguments):
    env = gym.make(ENV_IDS[1], max_episode_steps=3, **SLOW_FADING, **SMALL, **arguments)
    env.reset(seed=1)
    untouched, other_future = copy.deepcopy(env), copy.deepcopy(env)
    other_future.unwrapped._simulator.drops[0].rng = np.random.default_rng(5)
    found = oracle.reference(env, "lookahead", starts=2)
    assert np.array_equal(oracle.reference(other_future, "lookahead", starts=2).action, found.action)
    observation, reward, *_ = env.step(found.action)
    assert reward == found.reward
    assert np.array_equal(observation, untouched.step(found.action)[0])


def test_the_last_step_is_the_best_single_step():
    env = gym.make(ENV_IDS[1], max_episode_steps=1, **SLOW_FADING, **SMALL)
    env.reset(seed=0)
    assert oracle.reference(env, "lookahead").reward == oracle.reference(env, "fast").reward


def test_given_channels_are_refused():
    env = gym.make(ENV_IDS[0], channels=[random_problem(0)], switching_cost=1)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="lookahead plans from the fading's statistics"):
        oracle.reference(env, "lookahead")
