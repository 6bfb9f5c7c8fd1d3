"""Gaussian errors with an outage target."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import linalg, stats

from ris_cf_env import Scenario, evaluate, load_channels, parallel_env, precode
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.envs.single import expected_problem
from ris_cf_env.inputs.channels import save_problems
from ris_cf_env.model.outage import threshold
from ris_cf_env.model.portable import amplitudes
from tests.support import ENV_IDS, SMALL

PAPER, BLOCKED = ENV_IDS
LARGE_ERRORS = {"direct_error": 0.2, "cascaded_error": 0.4}
UNLIMITED = {"backhaul_mbps": np.inf}
FEW = UNLIMITED | {"num_ris": 1, "num_elements": 4, "num_aps": 2, "num_users": 3, "direct_blockage_db": 20}
ACTION = np.ones(12)


def norms(channel):
    return np.linalg.norm(channel.reshape(len(channel), channel[0].size), axis=1)


def radii(problem):
    return np.array([problem.direct_radius, problem.cascaded_radius])


def literal_rates(direct, cascaded, reflections, precoder, noise):
    """For channels (..., K, N, Nt) and (..., K, E, N, Nt)."""
    rows = direct.conj() + np.einsum("m,...kmna->...kna", reflections, cascaded)
    heard = abs(np.einsum("...kna,jna->...kj", rows, precoder, optimize=True)) ** 2
    signal = np.einsum("...kk->...k", heard)
    return np.log2(1 + signal / (heard.sum(-1) - signal + noise))


def rates_on_random_errors(scenario, problem, phases, precoder, count):
    rng = np.random.default_rng(1)

    def with_error(channel, level):
        deviation = level * norms(channel) / np.sqrt(2 * max(channel[0].size, 1))
        normals = rng.standard_normal((count, *channel.shape, 2)).view(complex)[..., 0]
        return channel + deviation.reshape(-1, *[1] * (channel.ndim - 1)) * normals

    direct = with_error(problem.direct, scenario.direct_error)
    cascaded = with_error(problem.cascaded, scenario.cascaded_error)
    reflections = amplitudes(phases, problem.min_amplitude) * np.exp(1j * phases)
    return literal_rates(direct, cascaded, reflections, precoder, problem.noise)


def design(problem):
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, problem.shape[1])
    return phases, precode(problem, phases)


@pytest.mark.parametrize("outage", [1e-12, 0.01, 0.15])
def test_the_threshold_adds_both_tails_up_to_the_target(outage):
    t = threshold(outage)
    assert t > 2
    assert stats.norm.sf(np.sqrt(2 * t)) + stats.expon.sf(t) == pytest.approx(outage, rel=1e-8, abs=0)


def test_no_weighted_sum_of_exponentials_has_a_heavier_tail_than_one_alone():
    """Such a sum is the time to pass through a chain of states, whose tail a matrix exponential gives."""
    rng = np.random.default_rng(0)
    for _ in range(200):
        rates = 1 / rng.dirichlet(np.full(rng.integers(2, 9), 0.5)).clip(1e-6)
        chain = np.diag(rates[:-1], 1) - np.diag(rates)
        for t in (2, 3, 10):
            assert linalg.expm(t * chain)[0].sum() <= np.exp(-t) * (1 + 1e-4)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        LARGE_ERRORS,
        {"num_aps": 1, "num_antennas": 1, "num_users": 1} | LARGE_ERRORS,
        {"num_users": 2, "power_dbm": 70},  # the error's leakage decides, so the bound is nearly met
        {"min_amplitude": 0.2, "num_users": 2, "power_dbm": 70} | LARGE_ERRORS,
        {"num_ris": 0, "num_users": 2, "power_dbm": 70},
    ],
)
def test_no_user_misses_its_rate_more_often_than_the_target(fields):
    for outage in (0.01, 0.05, 0.15):
        scenario = Scenario(**FEW | fields, outage=outage)
        problem = scenario.sample(0)
        phases, precoder = design(problem)
        promised = evaluate(problem, phases, precoder).rates
        missed = (rates_on_random_errors(scenario, problem, phases, precoder, 8000) < promised).mean(axis=0)
        assert 0 < missed.max() <= outage


def test_the_bound_is_within_two_percent_of_the_true_quantile():
    scenario = Scenario(outage=0.05, **UNLIMITED)
    for seed in range(3):
        problem = scenario.sample(seed)
        phases, precoder = design(problem)
        quantiles = np.quantile(rates_on_random_errors(scenario, problem, phases, precoder, 1000), 0.05, axis=0)
        assert 0.98 < evaluate(problem, phases, precoder).sum_rate / quantiles.sum() <= 1


def test_the_radii_are_exact_with_and_without_surfaces():
    ball, problem = Scenario().sample(0), Scenario(outage=0.05).sample(0)
    assert np.array_equal(problem.cascaded, ball.cascaded)
    scale = np.sqrt(3.128 / 16)
    assert problem.direct_radius == pytest.approx(scale * ball.direct_radius, rel=1e-4, abs=0)
    whole = problem.direct_radius + 8 * problem.cascaded_radius
    assert whole == pytest.approx(scale * np.hypot(*radii(ball)), rel=1e-4, abs=0)
    assert not radii(Scenario(outage=0.05, direct_error=0, cascaded_error=0).sample(0)).any()
    assert pickle.loads(pickle.dumps(problem)).outage == 0.05


@pytest.mark.parametrize("given", [False, True])
def test_the_true_channel_has_gaussian_errors_of_the_stated_size(given):
    arguments = {"channels": [Scenario(**LARGE_ERRORS).sample(0)]} if given else LARGE_ERRORS
    env = gym.make(PAPER, outage=0.05, **arguments).unwrapped
    parts = {"direct": [], "cascaded": []}
    for seed in range(40):
        env.reset(seed=seed)
        for name, level in (("direct", 0.2), ("cascaded", 0.4)):
            estimate = getattr(env.problem, name)
            error = (getattr(env.true_channel, name) - estimate).reshape(4, -1).view(float)
            parts[name].append(error / (level * norms(estimate))[:, None] * np.sqrt(error.shape[1]))
    for values in parts.values():
        assert stats.kstest(np.ravel(values), "norm").pvalue > 0.01
    assert np.std([np.mean(each[0] ** 2) for each in parts["direct"]]) > 0.15  # the norm is random too


@pytest.mark.parametrize("outage", [None, 0.15])
def test_info_gives_the_true_rates_and_who_misses_theirs(outage):
    env = gym.make(PAPER, outage=outage, **FEW | {"num_users": 2, "power_dbm": 70}).unwrapped
    _, info = env.reset(seed=0)
    assert (info["true_rates"].tolist(), info["outage"].tolist()) == ([0, 0], [False, False])
    missed = []
    for _ in range(200):
        truth, (phases, precoder) = env.true_channel, env.decode(np.ones(8))
        info = env.step(np.ones(8))[4]
        true_rates = literal_rates(truth.direct, truth.cascaded, np.exp(1j * phases), precoder, truth.noise)
        assert info["true_rates"] == pytest.approx(true_rates)
        assert np.array_equal(info["outage"], true_rates < info["rates"])
        missed.append(info["outage"])
    assert 0.03 < np.mean(missed) < outage if outage else not np.any(missed)


def test_no_error_is_no_outage():
    env = gym.make_vec(PAPER, 32, outage=0.05, direct_error=0, cascaded_error=0, backhaul_mbps=60, num_threads=1)
    env.reset(seed=0)
    assert not env.step(np.ones(env.action_space.shape))[4]["outage"].any()


def test_every_env_and_kind_of_knowledge_agrees():
    arguments = SMALL | LARGE_ERRORS | {"outage": 0.15}
    outcomes = []
    for knowledge in KNOWLEDGE:
        env = gym.make(PAPER, knowledge=knowledge, **arguments)
        env.reset(seed=3)
        outcomes.append(env.step(ACTION)[4])
    vector, team = gym.make_vec(PAPER, 2, **arguments), parallel_env(PAPER, **arguments)
    vector.reset(seed=2)
    team.reset(seed=3)
    outcomes.append({name: values[1] for name, values in vector.step([ACTION] * 2)[4].items() if name[0] != "_"})
    outcomes.append(team.step(team.split(ACTION))[4]["ris_0"])
    for outcome in outcomes[1:]:
        np.testing.assert_equal(outcome, outcomes[0])


def test_a_forecast_has_the_same_kind_of_radii():
    env = gym.make(PAPER, outage=0.05, fading_correlation=1, **SMALL).unwrapped
    env.reset(seed=0)
    assert np.array_equal(radii(expected_problem(env, 1)), radii(env.problem))


@pytest.mark.parametrize("own", [None, 0.01, 0.05])
def test_given_radii_are_converted_once(own, tmp_path):
    given, wanted = (Scenario(**SMALL, outage=outage).sample(0) for outage in (own, 0.05))
    save_problems(tmp_path / "problems.npz", [given])
    assert np.load(tmp_path / "problems.npz")["format_version"] == (3 if own else 1)
    assert load_channels(tmp_path / "problems.npz")[0].outage == own
    (tmp_path / "scenario.toml").write_text("outage = 0.05")
    for channels in ([given], tmp_path / "problems.npz", lambda rng: given):
        env = gym.make(PAPER, channels=channels, scenario=tmp_path / "scenario.toml").unwrapped
        env.reset(seed=0)
        assert env.problem.outage == 0.05
        assert radii(env.problem) == pytest.approx(radii(wanted), rel=1e-12, abs=0)
        assert gym.make(PAPER, channels=channels).unwrapped.scenario.outage == own
    if own != 0.01:
        env.reset(options={"problem": given})
        assert np.array_equal(radii(env.problem), radii(wanted))


@pytest.mark.parametrize("values", [{"direct_blockage_db": 10}, {"direct_error": 0.3}, {"cascaded_error": 0.3}])
def test_values_change_a_given_problem_as_they_change_a_drawn_one(values):
    (problem,) = gym.make(PAPER, channels=[Scenario(**SMALL, outage=0.05).sample(0)], **values).unwrapped.channels
    assert radii(problem) == pytest.approx(radii(Scenario(**SMALL, outage=0.05, **values).sample(0)), rel=1e-9, abs=0)


def test_bare_arrays_take_the_outage(tmp_path):
    wanted = Scenario(num_ris=0, outage=0.05).sample(0)
    np.savez(tmp_path / "bare.npz", h=wanted.direct)
    (problem,) = load_channels(
        tmp_path / "bare.npz", direct="h:user,ap,antenna", convention="vectors", scenario={"outage": 0.05}
    )
    assert radii(problem) == pytest.approx(radii(wanted), rel=1e-12, abs=0)


def test_what_cannot_go_with_an_outage_is_refused():
    problem = Scenario(**SMALL, outage=0.05).sample(0)
    for outage in (0, 0.2, 5, "often", [0.1, 0.1], np.nan):
        with pytest.raises(ValueError, match=r"^outage must"):
            Scenario(outage=outage)
    with pytest.raises(ValueError, match='"exact" cannot go with outage'):
        evaluate(problem, *design(problem), "exact")
    for arguments in ({"outage": 0.05}, {"channels": [problem]}, {"channels": lambda rng: problem}):
        with pytest.raises(ValueError, match='"exact" cannot go with outage'):
            gym.make(PAPER, worst_case="exact", **arguments)
    with pytest.raises(ValueError, match=r"outage None after 0\.05"):
        gym.make(PAPER, channels=[problem, dataclasses.replace(problem, outage=None)])
    with pytest.raises(ValueError, match=r"problem has outage 0\.05, and the env has None"):
        gym.make(PAPER, **SMALL).reset(options={"problem": problem})
