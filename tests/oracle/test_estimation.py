"""The estimators: their mathematics against literal formulas, and what they may know."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import softmax

import oracle
from oracle.optimisers.estimation import linear, methods, priors, pruning
from oracle.optimisers.estimation.mixture import Conditioner, Mixture
from oracle.optimisers.estimation.pruning import PrunedPrior
from oracle.optimisers.estimation.soundings import REMEMBERED, soundings_of
from ris_cf_env import Scenario, measurements_from_observation

ENV = "RISCellFree-v0"
SITE = {
    "num_users": 2,
    "num_antennas": 2,
    "num_elements": 8,
    "ap_positions_m": ((40, 5), (-40, 20)),
    "ris_positions_m": ((0, 15),),
    "cell_radius_m": 20,
    "direct_blockage_db": 35,
}
SCENARIO = Scenario().replace(**SITE)


@pytest.fixture(autouse=True)
def small_estimators(monkeypatch):
    monkeypatch.setattr(linear, "DRAWS", 512)
    monkeypatch.setattr(methods, "CLASSES", 8)
    monkeypatch.setattr(methods, "COMPONENTS", 32)
    monkeypatch.setattr(priors, "_POSITIONS", 1024)


def made(seed=0, **arguments):
    env = gym.make(ENV, **SITE | arguments)
    env.reset(seed=seed)
    return env


def rows_of(problem):
    return np.concatenate([problem.direct.conj()[:, None], problem.cascaded], axis=1)


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize(("ages", "rho", "antennas"), [([0, 0, 0], 0.5, 2), ([2, 1, 0], 1.0, 2), ([2, 1, 0], 0.0, 1)])
def test_the_posterior_is_that_of_the_literal_gaussian_mixture(ages, rho, antennas):
    rng, elements, aps, noise, ages = np.random.default_rng(0), 5, 2 if antennas == 2 else 1, 30.0, np.array(ages)
    incoming, width = normal(rng, elements, aps, antennas), aps * antennas
    shares, means = rng.dirichlet(np.ones(6)).reshape(2, 3), 0.3 * normal(rng, 2, 3, elements)
    prior = Mixture(incoming, shares, means, rng.random((2, elements)), rng.random((2, elements + 1, aps)))
    reflections, received = normal(rng, 3, elements), 4 * normal(rng, 1, 3, aps, antennas)
    belief = Conditioner(prior, reflections, ages, rho, noise).posterior(received)

    sounding = np.kron(np.c_[np.ones(3), reflections], np.eye(width))
    to_rows = (np.eye(elements + 1)[:, None, 1:] * incoming.reshape(elements, width).T).reshape(-1, elements)
    age, scores, estimates, outgoing, left = ages.repeat(width), [], [], [], []
    for c, j in itertools.product(range(2), range(3)):
        scatter = np.diag(prior.variances[c])
        covariance = to_rows @ scatter @ to_rows.conj().T + np.diag(prior.white[c].repeat(antennas))
        sounded = sounding @ covariance @ sounding.conj().T * rho ** abs(age[:, None] - age) + noise * np.eye(len(age))
        surprise = received.ravel() - sounding @ to_rows @ means[c, j]
        gain = (sounding.conj().T * rho**age) @ np.linalg.inv(sounded)
        quadratic = (surprise.conj() @ np.linalg.solve(sounded, surprise)).real
        scores.append(np.log(shares[c, j]) - np.linalg.slogdet(sounded)[1] - quadratic)
        estimates.append(to_rows @ means[c, j] + covariance @ gain @ surprise)
        gain = scatter @ to_rows.conj().T @ gain
        outgoing.append(means[c, j] + gain @ surprise)
        left.append(scatter - gain * rho**age @ sounding @ to_rows @ scatter)
    weights = softmax(scores)
    assert weights.max() < 0.9
    np.testing.assert_allclose(belief.mean.ravel(), weights @ estimates, atol=1e-6)
    apart = outgoing - weights @ outgoing
    expected = np.tensordot(weights, left, 1) + (apart.T * weights) @ apart.conj()
    np.testing.assert_allclose(belief.covariance[0], expected, atol=0.02)  # its spread is from 48 components


def sounded(seed, steps):
    env = made(seed, knowledge="feedback", fading_correlation=0.9).unwrapped
    env.action_space.seed(seed)
    for _ in range(steps):
        env.step(env.action_space.sample())
    return env, soundings_of(methods.recent_measurements(env.settings, env.observations))


@pytest.mark.parametrize("seed", range(3))
def test_pruning_drops_classes_and_hardly_moves_the_posterior(seed, monkeypatch):
    env, (received, reflections, ages, noise) = sounded(seed, 6)
    prior = priors.position_prior(env.scenario, 0, noise[0], 32, 8)
    whole = Conditioner(prior, reflections, ages, 0.9, noise[0]).posterior(received).mean
    first = Conditioner(prior, reflections[:1], ages[-1:], 0.9, noise[0])
    classes = [len(first.prior.shares)]
    monkeypatch.setattr(
        pruning, "Conditioner", lambda kept, *rest: classes.append(len(kept.shares)) or Conditioner(kept, *rest)
    )

    np.testing.assert_array_equal(PrunedPrior(first, 0.9, noise[0], 0).posterior(reflections, received).mean, whole)
    assert classes == [32] * 7
    pruned = PrunedPrior(first, 0.9, noise[0], 1e-3).posterior(reflections, received).mean
    assert classes[-1] <= 16
    assert np.linalg.norm(pruned - whole) < 0.05 * np.linalg.norm(whole)
    PrunedPrior(first, 0.9, noise[0], 2).posterior(reflections, received)
    assert 1 <= classes[-1] <= len(received)


def test_pruning_gives_the_same_bits_whatever_it_was_asked_before(monkeypatch):
    monkeypatch.setattr(pruning, "_MOST_STORED", 3)
    episodes = [sounded(seed, 5)[1] for seed in range(2)]
    noise = episodes[0].noise[0]
    prior = priors.position_prior(SCENARIO, 0, noise, 32, 8)
    arguments = Conditioner(prior, episodes[0].reflections[:1], np.zeros(1), 0.9, noise), 0.9, noise, 0.05
    used = PrunedPrior(*arguments)
    for count, (received, reflections, *_) in itertools.product(range(1, 7), episodes):
        earlier = reflections[:count], received[:, :count]
        np.testing.assert_array_equal(used.posterior(*earlier).mean, PrunedPrior(*arguments).posterior(*earlier).mean)


@pytest.mark.parametrize(
    "arguments",
    [{"num_ris": 0, "ris_positions_m": None}, {"noise_dbm": (-80, -85)}, {"phase_bits": 1, "switching_cost": 100}],
)
def test_pruning_with_no_elements_unlike_users_or_held_phases_keeps_the_posterior(arguments, monkeypatch):
    env = made(knowledge="feedback", fading_correlation=0.9, **arguments).unwrapped
    for _ in range(3):
        env.step(oracle.reference(env, "bayes", starts=1).action)
    soundings = soundings_of(methods.recent_measurements(env.settings, env.observations))
    pruned = methods.belief_from_soundings(env.settings, soundings).mean
    monkeypatch.setattr(methods, "LEAST_PROBABILITY", 0)
    whole = methods.belief_from_soundings(env.settings, soundings).mean
    assert np.linalg.norm(pruned - whole) < 0.05 * np.linalg.norm(whole)


def test_bayes_still_tracks_an_episode_that_is_longer_than_its_memory():
    env, soundings = sounded(0, REMEMBERED + 2)
    rows = rows_of(env.problem)
    error = methods.belief_from_soundings(env.settings, soundings).mean - rows
    assert np.linalg.norm(error) < 0.7 * np.linalg.norm(rows)


def test_lmmse_is_the_least_squares_regression_of_the_channel_on_its_soundings():
    settings = made(knowledge="pilots", num_pilots=3).unwrapped.settings
    draws = [linear.stacked_rows(each.batch) for each in linear.training_draws(settings, 256, 2)]
    channels = np.concatenate(draws).reshape(1024, -1)
    soundings = soundings_of(
        measurements_from_observation(np.array(made(knowledge="pilots", num_pilots=3).unwrapped.observations))
    )
    sounding = np.kron(np.c_[np.ones(3), np.exp(1j * settings.pilot_phases)], np.eye(4))
    mean, ridge = channels.mean(0), np.sqrt(1024 * soundings.noise[0]) * np.eye(12)
    inputs, targets = np.r_[(channels - mean) @ sounding.T, ridge], np.r_[channels - mean, np.zeros((12, 36))]
    expected = mean + (soundings.received.reshape(2, -1) - sounding @ mean) @ np.linalg.lstsq(inputs, targets)[0]
    np.testing.assert_allclose(linear.LinearEstimator(settings).estimate(soundings).reshape(2, -1), expected, rtol=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        {"knowledge": "positions"},
        {"knowledge": "pilots", "num_pilots": 2, "min_amplitude": 0.2, "ris_rows": 2},
        {"knowledge": "pilots", "num_pilots": 2, "direct_blockage_db": (35, 20), "noise_dbm": (-80, -85)},
        {"knowledge": "feedback", "fading_correlation": 0.9},
    ],
)
def test_bayes_knows_how_wrong_it_is_and_is_less_wrong_than_lmmse(arguments):
    env, errors, stated = made(**arguments).unwrapped, [], []
    env.action_space.seed(0)
    for seed in range(60):
        env.reset(seed=seed)
        for _ in range(3 * (env.knowledge == "feedback")):
            env.step(env.action_space.sample())
        seen, rows = measurements_from_observation(np.array(env.observations)), rows_of(env.problem)
        if env.knowledge == "positions":
            belief = priors.belief_at_positions(env.scenario, seen)
        else:
            belief = methods.belief_from_soundings(env.settings, soundings_of(seen))
        estimates = belief.mean, methods.lmmse_estimate(env.settings, seen).rows
        stated.append(belief.variance.sum((1, 2)))
        errors.append([(abs(estimate - rows) ** 2).sum((1, 2, 3)) / stated[-1] for estimate in estimates])
    bayes, lmmse = np.mean(errors, axis=(0, 2))
    assert bayes == pytest.approx(1, abs=0.15)
    assert lmmse == bayes if env.knowledge == "positions" else lmmse > 1.1 * bayes


@pytest.mark.parametrize("method", ["lmmse", "bayes"])
@pytest.mark.parametrize("control", ["phases", "links", "joint"])
@pytest.mark.parametrize("knowledge", ["positions", "pilots", "feedback"])
def test_the_action_depends_on_the_observations_alone_and_the_env_completes_it(method, control, knowledge):
    env, other = (made(seed, knowledge=knowledge, control=control).unwrapped for seed in (0, 1))
    for _ in range(4 * (knowledge == "feedback")):
        env.step(oracle.reference(env, method, starts=1).action)
    found = oracle.reference(env, method, starts=1)
    assert found.reward == pytest.approx(found.solution.value)
    np.testing.assert_array_equal(found.solution.precoder, env.decode(found.action)[1])
    other._history = env._history  # the same observations, over another hidden channel
    misled = oracle.reference(other, method, starts=1)
    np.testing.assert_array_equal(misled.action, found.action)
    assert misled.reward != found.reward


@pytest.mark.parametrize("method", ["lmmse", "bayes"])
@pytest.mark.parametrize(
    "arguments",
    [
        {"objective": "min_rate", "observation": "dict"},
        {"objective": "energy_efficiency", "control": "joint"},
        {"phase_bits": 2, "control": "links", "worst_case": "exact"},
        {"user_positions_m": ((5, 5), (-8, 0)), "switching_cost": 0.1},
        {"ris_positions_m": (), "direct_blockage_db": 0, "control": "joint"},
    ],
)
def test_with_many_clean_pilots_the_estimators_match_the_hidden_channels_optimiser(method, arguments):
    env = made(knowledge="pilots", num_pilots=9, pilot_length=10**9, **arguments)
    best = oracle.reference(env, "fast").reward
    assert best > 0
    assert oracle.reference(env, method).reward == pytest.approx(best, rel=0.03)


def test_lmmse_learns_own_channels_from_their_function():
    def scaled(factor):
        def draw(rng):
            problem = SCENARIO.sample(rng)
            return replace(problem, direct=factor * problem.direct)

        return gym.make(ENV, channels=draw, knowledge="pilots").unwrapped.settings

    first, again, louder = (linear.linear_estimator(scaled(factor)) for factor in (1, 1, 3))
    assert again is first
    assert louder.moments.covariance[0, 0, 0] == pytest.approx(9 * first.moments.covariance[0, 0, 0])
    np.testing.assert_allclose(first.moments.levels, [[0.02, 0.02], [0.04, 0.04]])


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("bayes", {}, "set knowledge"),
        ("bayes", {"knowledge": "pilots"}, "ris_positions_m"),
        ("bayes", {"knowledge": "pilots", "channels": SCENARIO.sample}, "channels replaces"),
        ("lmmse", {"knowledge": "feedback", "channels": [SCENARIO.sample(0)]}, "function draw"),
        ("lmmse", {"knowledge": "pilots", "num_elements": 64}, "covariance of 4112"),
    ],
)
def test_what_cannot_work_is_refused_by_name(method, arguments, message):
    env = gym.make(ENV, **arguments)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        oracle.reference(env, method)
