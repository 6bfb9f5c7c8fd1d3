"""`stale` and `predict`."""

import copy
from dataclasses import replace

import gymnasium as gym
import numba
import numpy as np
import pytest

import oracle
from oracle.optimisers.estimation.doppler import Fit, predict_line, predict_together
from oracle.optimisers.estimation.forecast import forecast
from oracle.optimisers.estimation.prediction import predicted_problem
from oracle.optimisers.estimation.sampled import SampledProblem
from oracle.optimisers.method import EnvMethod
from oracle.optimisers.methods import method_names
from ris_cf_env import evaluate, problem_from_observation
from ris_cf_env.kernels.design.workspace import allocate
from ris_cf_env.kernels.prediction import ascent
from ris_cf_env.kernels.prediction.preconditioner import new_scaling
from ris_cf_env.kernels.prediction.records import LinkStage, SampledDesign, new_work
from ris_cf_env.kernels.prediction.spectra import Waves, fit_predictors
from ris_cf_env.model.drop import error_levels
from tests.sites import ON_SITE, SITE, random_site, walked
from tests.support import ENV_IDS, QUIET, SMALL, gaussian, random_problem


@pytest.mark.parametrize(("width", "snapshots", "delay"), [(1, 3, 1), (3, 1, 2)])
def test_the_spectrum_is_that_of_sparse_bayesian_learning(width, snapshots, delay):
    rng = np.random.default_rng(0)
    links, blocks, rounds, floor = 19, 4, 3, 0.01
    seen = gaussian(rng, links, snapshots, blocks * width).astype(np.complex64)
    noise = rng.uniform(0.02, 0.2, links)
    tones = np.exp(1j * np.outer(rng.uniform(-2, 2, 7), np.arange(blocks + delay)))
    beams = np.exp(1j * np.outer(rng.uniform(-3, 3, 5), np.arange(width)))
    prior = rng.dirichlet(np.ones(7)) / 5
    grid = Waves(tones.astype(np.complex64), beams.astype(np.complex64), prior.astype(np.float32))
    taps, errors, _ = fit_predictors(seen, noise, grid, rounds, floor)

    past, wanted = np.kron(tones[:, :blocks], beams).T, np.kron(tones[:, -1:], beams).T
    for link in range(links):
        power = prior.repeat(5)
        for done in range(rounds + 1):
            inverse = np.linalg.inv(past * power @ past.conj().T + noise[link] * np.eye(len(past)))
            if done < rounds:
                measured = (np.abs(past.conj().T @ inverse @ seen[link].T) ** 2).mean(1)
                power = power * measured / np.diag(past.conj().T @ inverse @ past).real
                power = power / power.sum() + floor * prior.repeat(5)
        onward = wanted * power @ past.conj().T
        assert taps[link] == pytest.approx(onward @ inverse, abs=1e-3)
        error = wanted * power @ wanted.conj().T - onward @ inverse @ onward.conj().T
        assert errors[link] == pytest.approx(error, abs=1e-3)


@pytest.mark.parametrize("predict", [predict_line, predict_together])
@pytest.mark.parametrize("delay", [1, 3])
def test_a_few_paths_are_predicted_closely(predict, delay):
    tones = np.exp(1j * np.outer(np.arange(12 + delay), [-2.0, 0.3, 1.7]))
    channel = (tones * [1, 0.7j, -0.5]) @ np.exp(1j * np.outer([0.4, -1.1, 2.5], np.arange(4)))
    predicted = predict(channel[None, :12], np.zeros(1), Fit(0.4, delay, 12))
    assert np.linalg.norm(predicted.mean[0] - channel[-1]) < 0.1 * np.linalg.norm(channel[-1])


@numba.njit(error_model="numpy")
def mean_rate_and_gradient(draws, point, stage):
    """By the beams, and by the phases of the first cell of each surface."""
    cursor = np.zeros(1, np.int64)
    for _ in range(2):
        block = allocate(cursor)
        work = new_work(draws, cursor, point.beams.shape[1])
        scaling = new_scaling(draws, cursor, point.beams.shape[1])
    ascent._load_phases(point.phases, 1, scaling)
    value = ascent._evaluate((draws, work, scaling, point, stage), point.beams)
    by_phases = np.empty(point.phases.shape)
    for surface in range(len(by_phases)):
        for element in range(by_phases.shape[1]):
            by_phases[surface, element] = -work.by_turn[surface, 0, element].imag
    return value, work.by_precoder, by_phases, block


def sampled_problem(env, anchor):
    predicted = forecast(env.settings, env.observations, 8)
    return predicted, SampledProblem(predicted, error_levels(env.scenario), anchor)


@pytest.mark.slow
@pytest.mark.parametrize("l0_width", [0.0, 0.1])
def test_the_gradient_of_the_mean_rate_matches_finite_differences(l0_width):
    rng = np.random.default_rng(0)
    _, problem = sampled_problem(walked(weights=(1, 2, 0.5), power_dbm=(-5, -2)), 0.02 * gaussian(rng, 12))
    links = np.array([[True, True, False], [True, True, True]])
    point = SampledDesign(0.3 * gaussian(rng, 3, 4), rng.uniform(-3, 3, (2, 6)), links)
    stage = LinkStage(0, l0_width)
    free = mean_rate_and_gradient(problem.draws, point, stage)[0]
    draws = problem.draws._replace(backhaul=free * np.array([0.4, 0.6]))
    value, by_beams, by_phases, _ = mean_rate_and_gradient(draws, point, stage)
    assert value < 0.9 * free
    for name, gradient in (("beams", by_beams), ("phases", by_phases)):
        for _ in range(4):
            step = 2e-3 * gaussian(rng, 3, 4) if name == "beams" else 2e-2 * rng.normal(size=(2, 6))
            moved = (point._replace(**{name: getattr(point, name) + sign * step}) for sign in (1, -1))
            above, below = (mean_rate_and_gradient(draws, each, stage)[0] for each in moved)
            assert (above - below) / 2 == pytest.approx(np.vdot(gradient, step).real, rel=0.02, abs=3e-6)


def test_the_designs_value_is_the_scorers_mean_over_the_draws():
    env = walked(backhaul_mbps=1e5, weights=(1, 2, 3))
    predicted, problem = sampled_problem(env, np.zeros(12, complex))
    value, design = problem.search(np.zeros(12), 1.0)
    shown = problem_from_observation(env.observations[-1])
    unit = np.sqrt(shown.noise / shown.power.max())[:, None, None]
    rates = []
    for drawn in np.moveaxis(problem.coefficients, 2, 0):
        cascaded = unit * drawn[:, 4:].repeat(6, axis=1)[..., None] * predicted.cascaded
        direct = unit * drawn[:, :4].reshape(3, 2, 2).conj()
        rates.append(evaluate(replace(shown, direct=direct, cascaded=cascaded.reshape(3, 12, 2, 2)), *design).value)
    assert value * shown.weights.mean() / np.log(2) == pytest.approx(np.mean(rates), rel=1e-3)


def test_under_fading_correlation_it_predicts_the_conditional_mean():
    env = gym.make(ENV_IDS[0], fading_correlation=0.8, rician_factor=0, delay=2, **SMALL).unwrapped
    env.reset(seed=0)
    for _ in range(6):
        shown = problem_from_observation(env.step(np.ones(12))[0])
    predicted = predicted_problem(forecast(env.settings, env.observations, 8), env.observations[-1])
    for name, hops in (("direct", 1), ("cascaded", 2)):
        mean = 0.8 ** (2 * hops) * getattr(shown, name)
        assert np.linalg.norm(getattr(predicted, name) - mean) < 1e-3 * np.linalg.norm(mean)


def turning(rng):
    """Each user's channel turns at a steady rate of its own."""
    first = random_problem(rng)
    turn = np.exp(1j * rng.uniform(-3, 3, (3, 2, 1)))
    return [replace(first, direct=first.direct * turn**block) for block in range(9)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"), [(SITE, ON_SITE | {"site": random_site()}), (ENV_IDS[0], {"channels": turning})]
)
def test_predict_wins_back_most_of_what_stale_loses(env_id, arguments):
    report = oracle.compare(env_id, episodes=3, steps=8, control="joint", delay=1, **arguments, **QUIET)
    fast, stale, predict = (report.rewards[name][:, 4:].mean() for name in ("fast", "stale", "predict"))
    assert stale < 0.75 * fast
    assert predict > 0.85 * fast


@pytest.mark.parametrize("control", ["phases", "links", "joint"])
@pytest.mark.parametrize("method", ["stale", "predict", "fingerprinting", "heuristic"])
def test_the_action_does_not_depend_on_the_present_channel(method, control):
    env = walked(control=control, observation="dict")
    other = copy.deepcopy(env)
    other._simulator.batch.direct[:] = other._simulator.batch.direct[:, ::-1]
    other._simulator.batch.cascaded[:] *= -1
    served = {"served": 2} if (method, control) == ("heuristic", "links") else {}
    one, two = (oracle.reference(each, method, **served) for each in (env, other))
    assert np.array_equal(one.action, two.action)
    assert one.reward != two.reward


@pytest.mark.parametrize(
    "arguments",
    [{}, {"phase_bits": 1}, {"min_amplitude": 0.3}, {"switching_cost": 2}, {"objective": "min_rate"}, {"delay": 2}],
)
@pytest.mark.parametrize("method", ["predict", "fingerprinting"])
def test_a_forecast_gains_over_stale_and_repeats(arguments, method):
    env = walked(6, **arguments)
    stale = predict = 0
    for _ in range(4):
        first, again = (oracle.reference(env, method, starts=1 / 2) for _ in range(2))
        assert np.array_equal(first.action, again.action)
        stale += oracle.reference(env, "stale", starts=1).reward
        predict += env.step(first.action)[1]
    assert predict > 1.2 * stale > 0


@pytest.mark.parametrize("method", method_names(EnvMethod))
def test_a_method_that_needs_an_env_refuses_a_time_limit_by_name(method):
    needs = {"lmmse": {"knowledge": "pilots"}, "stale": {"delay": 1, "fading_correlation": 0.9}}
    needs |= {"bayes": needs["lmmse"] | {"num_ris": 0}, "predict": needs["stale"]}
    needs["single_ap"] = {"objective": "energy_efficiency"}
    env = gym.make(ENV_IDS[0], **SMALL | needs.get(method, {"switching_cost": 1}))
    env = walked() if method == "fingerprinting" else env
    env.reset(seed=0)
    with pytest.raises(ValueError, match=f"{method} takes no time_limit, only seed, starts"):
        oracle.reference(env, method, time_limit=0.01)


def test_with_no_movement_stale_is_fast_and_a_deaf_user_does_no_harm():
    arguments = ON_SITE | {"site": random_site(), "direct_blockage_db": (0, 0, 400), "num_ris": 0, "speed_kmh": 0}
    report = oracle.compare(SITE, episodes=2, steps=3, control="joint", delay=1, **arguments, **QUIET)
    for name in ("stale", "predict", "fingerprinting"):
        assert report.rewards[name] == pytest.approx(report.rewards["fast"], rel=0.03)


def test_predict_is_a_policys_rival_under_delay():
    arguments = ON_SITE | {"site": random_site(), "delay": 1}
    report = oracle.compare(SITE, {"still": lambda _: np.ones(24)}, episodes=2, steps=2, **arguments, **QUIET)
    assert {"fingerprinting", "predict", "predict_1_start", "stale"} <= set(report.curve)
    assert {report.rows[name].sees for name in report.curve} == {"observation"}


def test_they_are_refused_without_delay():
    env = gym.make(ENV_IDS[0])
    env.reset(seed=0)
    with pytest.raises(ValueError, match="set delay"):
        oracle.reference(env, "predict")


@pytest.mark.slow
def test_mobile_needs_prediction_and_the_surfaces():
    report = oracle.bench("mobile", methods=["stale", "predict", "no_ris"], starts=1, episodes=3, **QUIET)
    shares = {name: row.share.value for name, row in report.rows.items()}
    assert shares["stale"] < 0.65 < shares["no_ris"] < 0.85 < shares["predict"]
