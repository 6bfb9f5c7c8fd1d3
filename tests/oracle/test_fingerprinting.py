"""`fingerprinting`."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

import oracle
from oracle.optimisers.estimation.fingerprinting import located_forecast
from oracle.optimisers.estimation.prediction import predicted_problem
from ris_cf_env import Site
from ris_cf_env.envs.single import current_observation
from ris_cf_env.support.notices import quietly
from tests.sites import EXACT, ON_SITE, SITE, random_site, site_fields, walked
from tests.support import ENV_IDS, QUIET


def forecast_problem(env):
    return predicted_problem(located_forecast(env), current_observation(env))


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"delay": 3},
        {"speed_kmh": 0},
        {"num_ris": 0, "num_antennas": 8},
        {"num_aps": 1, "num_ris": 1, "num_antennas": 8},
        {"direct_blockage_db": (0, 6, 12), "noise_dbm": (-100, -110, -120), "power_dbm": (0, 5)},
    ],
)
@pytest.mark.parametrize("steps", [1, 7])
def test_two_exact_estimates_give_the_present_channel(arguments, steps):
    env = walked(steps, **{"power_dbm": 10} | EXACT | arguments)
    predicted = forecast_problem(env)
    for part in ("direct", "cascaded"):
        true = getattr(env.true_channel, part)
        assert np.linalg.norm(getattr(predicted, part) - true) <= 0.01 * np.linalg.norm(true)


def test_one_estimate_gives_the_mean_over_all_headings():
    site = random_site(paths=1)
    env = gym.make(SITE, site=site, delay=1, **ON_SITE | EXACT | {"power_dbm": 10}).unwrapped
    env.reset(seed=0)
    arrival = site.direct.arrival[env._simulator.drops[0].points, :, 0, :2]
    stride = 3.6 * 40 / 3600 / (0.2998 / 3.5)
    old = env._simulator.blocks[0].direct[0].reshape(3, 2, 2)
    expected = old * j0(2 * np.pi * stride * np.linalg.norm(arrival, axis=-1))[..., None]
    assert np.linalg.norm(forecast_problem(env).direct - expected) < 0.01 * np.linalg.norm(old)


def test_what_it_remembers_changes_no_action():
    env = walked(0)
    for seed in (0, 1):
        env.reset(seed=seed)
        for _ in range(3):
            action = oracle.reference(env, "fingerprinting", starts=1 / 4).action
            assert np.array_equal(action, oracle.reference(copy.deepcopy(env), "fingerprinting", starts=1 / 4).action)
            env.step(action)


def test_it_is_predict_once_the_first_observation_is_forgotten():
    for steps, is_same in ((63, False), (64, True)):
        env = walked(steps)
        actions = (oracle.reference(env, method, starts=1 / 4).action for method in ("fingerprinting", "predict"))
        assert np.array_equal(*actions) == is_same


def test_it_is_refused_with_no_site_or_too_large_a_map():
    for env_id, arguments, fault in (
        (ENV_IDS[0], {"fading_correlation": 0.9}, "needs a site's paths"),
        (SITE, {"num_elements": 512}, "would need a map of 24,"),
    ):
        env = gym.make(env_id, delay=1, **arguments)
        env.reset(seed=0)
        with pytest.raises(ValueError, match=fault):
            oracle.reference(env, "fingerprinting")


@pytest.mark.slow
def test_on_mobile_it_is_near_fast_from_the_second_step():
    report = oracle.compare(task="mobile", starts=1, episodes=3, steps=3, **QUIET)
    fast, predict, located = (report.rewards[name][:, 1:].mean() for name in ("fast", "predict", "fingerprinting"))
    assert predict < 0.9 * fast
    assert located > 0.97 * fast


@pytest.mark.parametrize(
    "arguments",
    [
        {"num_elements": 0},
        {"num_users": 1, "num_antennas": 1, "num_elements": 1},
        {"power_dbm": 60, "noise_dbm": -150, "direct_error": 0.5},
        {"power_dbm": -60, "direct_blockage_db": 400},
        {"speed_kmh": 80, "control": "links", "weights": (0, 1, 2)},
    ],
)
def test_it_plays_odd_networks_whose_links_have_unequal_numbers_of_paths(arguments):
    with quietly():
        site = Site(**site_fields() | {"direct": site_fields(paths=1)["direct"]})
    env = gym.make(SITE, site=site, delay=1, **ON_SITE | {"control": "joint"} | arguments)
    env.reset(seed=0)
    for _ in range(3):
        action = oracle.reference(env, "fingerprinting", starts=1 / 4).action
        assert env.action_space.contains(action)
        env.step(action)
