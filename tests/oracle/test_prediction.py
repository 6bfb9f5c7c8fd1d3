"""`stale` and `predict`."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from oracle.optimisers.estimation.autoregression import (
    Prior,
    covariance,
    fit_weights,
    predict_by_beam,
    predict_together,
)
from oracle.optimisers.estimation.prediction import predicted_problem
from ris_cf_env import problem_from_observation
from tests.sites import ON_SITE, SITE, random_site
from tests.support import ENV_IDS, SMALL, gaussian, random_problem

HERE = {"workers": 1, "verbose": False}
NO_PRIOR = Prior(0.5 ** np.arange(20), 1e-12)
NO_NOISE = np.array(1e-12)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 3))
def test_the_fit_is_least_squares_forwards_and_backwards(seed, order, ahead):
    history = gaussian(np.random.default_rng(seed), 9, 3)
    known = []
    wanted = []
    for series in (*history.T, *history[::-1].conj().T):
        for first in range(9 - order - ahead + 1):
            known.append(series[first : first + order])
            wanted.append(series[first + order - 1 + ahead])
    weights = fit_weights(covariance(history), NO_NOISE, NO_PRIOR, order, ahead)
    assert weights == pytest.approx(np.linalg.lstsq(np.array(known), np.array(wanted))[0], abs=1e-8)


@pytest.mark.parametrize("ahead", [1, 3])
def test_a_few_paths_are_predicted_exactly(ahead):
    tones = np.exp(1j * np.outer(np.arange(10 + ahead), [-2.0, 0.3, 1.7]))
    channel = tones @ gaussian(np.random.default_rng(0), 3, 4)
    assert predict_together(channel[:10], NO_NOISE, NO_PRIOR, 3, ahead) == pytest.approx(channel[-1], abs=1e-6)
    assert predict_by_beam(channel[:10], NO_NOISE, NO_PRIOR, 3, ahead, 0.3) == pytest.approx(channel[-1], abs=1e-6)


def test_under_fading_correlation_it_predicts_the_conditional_mean():
    env = gym.make(ENV_IDS[0], fading_correlation=0.8, rician_factor=0, delay=2, **SMALL).unwrapped
    env.reset(seed=0)
    for _ in range(6):
        shown = problem_from_observation(env.step(np.ones(12))[0])
    predicted = predicted_problem(env.settings, env.observations)
    for name, hops in (("direct", 1), ("cascaded", 2)):
        mean = 0.8 ** (2 * hops) * getattr(shown, name)
        assert np.linalg.norm(getattr(predicted, name) - mean) < 1e-3 * np.linalg.norm(mean)


def turning(rng):
    """Each user's channel turns at a steady rate of its own."""
    first = random_problem(rng)
    turn = np.exp(1j * rng.uniform(-3, 3, (3, 2, 1)))
    return [replace(first, direct=first.direct * turn**block) for block in range(9)]


@pytest.mark.parametrize(
    ("env_id", "arguments"), [(SITE, ON_SITE | {"site": random_site()}), (ENV_IDS[0], {"channels": turning})]
)
def test_predict_wins_back_most_of_what_stale_loses(env_id, arguments):
    report = oracle.compare(env_id, episodes=3, steps=8, control="joint", delay=1, **arguments, **HERE)
    fast, stale, predict = (report.rewards[name][:, 4:].mean() for name in ("fast", "stale", "predict"))
    assert stale < 0.75 * fast
    assert predict > 0.85 * fast


@pytest.mark.parametrize("control", ["phases", "links", "joint"])
@pytest.mark.parametrize("method", ["stale", "predict", "heuristic"])
def test_the_action_does_not_depend_on_the_present_channel(method, control):
    env = gym.make(SITE, site=random_site(), delay=1, control=control, observation="dict", **ON_SITE).unwrapped
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.ones(env.action_space.shape))
    other = copy.deepcopy(env)
    other._simulator.batch.direct[:] = other._simulator.batch.direct[:, ::-1]
    other._simulator.batch.cascaded[:] *= -1
    served = {"served": 2} if (method, control) == ("heuristic", "links") else {}
    one, two = (oracle.reference(each, method, **served) for each in (env, other))
    assert np.array_equal(one.action, two.action)
    assert one.reward != two.reward


def test_with_no_movement_stale_is_fast_and_a_deaf_user_does_no_harm():
    arguments = ON_SITE | {"site": random_site(), "direct_blockage_db": (0, 0, 400), "num_ris": 0, "speed_kmh": 0}
    report = oracle.compare(SITE, episodes=2, steps=3, control="joint", delay=1, **arguments, **HERE)
    for name in ("stale", "predict"):
        assert report.rewards[name] == pytest.approx(report.rewards["fast"], rel=0.03)


def test_predict_is_a_policys_rival_under_delay():
    arguments = ON_SITE | {"site": random_site(), "delay": 1}
    report = oracle.compare(SITE, {"still": lambda _: np.ones(24)}, episodes=2, steps=2, **arguments, **HERE)
    assert {"predict", "predict_1_start", "stale"} <= set(report.curve)
    assert {report.rows[name].sees for name in report.curve} == {"observation"}


def test_they_are_refused_without_delay():
    env = gym.make(ENV_IDS[0])
    env.reset(seed=0)
    with pytest.raises(ValueError, match="set delay"):
        oracle.reference(env, "predict")


def test_mobile_needs_prediction_and_the_surfaces():
    report = oracle.bench("mobile", methods=["stale", "predict", "no_ris"], starts=1, episodes=3, **HERE)
    shares = {name: row.share.value for name, row in report.rows.items()}
    assert shares["stale"] < 0.65 < shares["no_ris"] < 0.85 < shares["predict"]
