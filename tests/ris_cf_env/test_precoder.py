import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from oracle import AOOptions
from oracle.optimisers.fast.exact import as_scipy_start
from oracle.optimisers.search_space import SearchSpace
from oracle.optimisers.solution import Design, Request
from ris_cf_env import Problem, Scenario, evaluate, precode
from ris_cf_env.kernels.design.for_scipy import bound_objective, exact_objective
from ris_cf_env.kernels.design.records import Stage
from tests.support import CASES, load_case, needs_shared, random_design, random_problem


@needs_shared
@pytest.mark.parametrize("name", CASES)
def test_reaches_97_percent_of_the_best_known(name):
    case, problems = load_case(name)
    rates = [
        evaluate(p, phases, precode(p, phases)).sum_rate
        for p, phases in zip(problems, case["fixed_phases"], strict=True)
    ]
    assert np.mean(rates) >= 0.97 * case["fixed_sum_rate"].mean()


def test_one_user_gets_matched_beams_at_full_power():
    problem = random_problem(1, users=1, elements=0, direct_radius=0, backhaul=np.inf)
    amplitude = np.sqrt(problem.power) @ np.linalg.norm(problem.direct[0], axis=1)
    assert evaluate(problem, [], precode(problem, [])).sinr == pytest.approx(amplitude**2 / problem.noise, rel=1e-3)


def test_orthogonal_users_get_weighted_water_filling():
    gains, weights = np.array([9.0, 4, 1]), np.array([1, 2, 1.5])
    problem = Problem(np.diag(np.sqrt(gains))[:, None], np.empty((3, 0, 1, 3)), 0, 0, 3, 1, np.inf, weights)
    level = brentq(lambda level: np.maximum(weights * level - 1 / gains, 0).sum() - 3, 0, 10)
    best = weights @ np.log2(np.maximum(weights * level * gains, 1))
    assert evaluate(problem, [], precode(problem, [])).sum_rate == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("objective", [bound_objective, exact_objective])
@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.parametrize("stage", [Stage(0, 0.2, norm_width=0.2), Stage(0, 0.3, l0_width=0.1, margin_width=0.5)])
@pytest.mark.parametrize("seed", range(4))
def test_gradients_match_finite_differences(objective, fair, stage, seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, elements=5, backhaul=[1.5, 2.5] if seed else [0.3, 0.5], direct_radius=0.1)
    problem = replace(problem, min_amplitude=(1, 1, 0.2, 0)[seed])
    space = SearchSpace(Request(problem, 0, None, "bound", rng.normal(size=5), 0.7, AOOptions()), double=True)
    phases, precoder = random_design(seed, problem)
    arguments = as_scipy_start(space, Design(phases, 0.8 * precoder)), stage, fair
    evaluated = objective(*arguments)
    steps = 1e-6 * np.eye(len(evaluated.x))
    ups, downs = ([objective(*arguments, evaluated.x + sign * step).value for step in steps] for sign in (1, -1))
    assert np.abs(evaluated.gradient).max() > 0.05
    assert evaluated.gradient == pytest.approx(np.subtract(ups, downs) / 2e-6, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize("seed", range(4))
def test_given_links_are_kept_and_the_precoder_is_as_good_as_scipys(objective, seed):
    problem = random_problem(seed, elements=0, aps=3, backhaul=np.inf)
    links = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
    precoder = precode(problem, [], links=links, objective=objective)
    assert not precoder[~links.T].any()

    def loss(x):
        free = x.view(complex).reshape(precoder.shape) * links.T[..., None]
        free *= np.minimum(1, np.sqrt(problem.power) / np.linalg.norm(free, axis=(0, 2)))[:, None]
        return -evaluate(problem, [], free, objective=objective).value

    start = precoder.ravel().view(float)
    assert loss(start) <= 0.997 * minimize(loss, start, method="BFGS", options={"maxiter": 8}).fun


@pytest.mark.parametrize("backhaul_mbps", [200, 40])
def test_the_link_precoder_is_steady_and_never_collapses_under_too_many_links(backhaul_mbps):
    rng, jumps = np.random.default_rng(0), []
    for seed in range(12):
        problem = Scenario(num_users=6, num_aps=6, num_elements=4, backhaul_mbps=backhaul_mbps).sample(seed)
        phases, links = rng.uniform(0, 6, 16), rng.random((6, 6)) < 0.7
        first, second = (
            evaluate(problem, p, precode(problem, p, links=links)).sum_rate
            for p in (phases, phases + rng.normal(0, 1e-4, 16))
        )
        jumps.append(abs(first / second - 1))
        unlimited = precode(replace(problem, backhaul=np.inf), phases, links=links)
        assert first > 0.97 * evaluate(problem, phases, unlimited).sum_rate
    assert np.mean(jumps) < 2e-3


def test_the_lowest_rate_finds_the_matching_that_little_backhaul_needs():
    shares = []
    for seed in range(6):
        problem = Scenario(num_ris=0, backhaul_mbps=50).sample(seed)
        every = (np.eye(4, dtype=bool)[list(order)] for order in itertools.permutations(range(4)))
        precoders = (precode(problem, [], links=links, objective="min_rate") for links in (None, *every))
        chosen, *try_one_ap_per_user = (evaluate(problem, [], each, objective="min_rate").value for each in precoders)
        shares.append(chosen / max(try_one_ap_per_user))
    assert min(shares) > 0.99


@pytest.mark.parametrize("links", [np.ones((3, 2), bool), np.full((2, 3), 0.5), "all", [[1, 0, 1], [1]]])
def test_bad_links_are_named(links):
    with pytest.raises(ValueError, match=r"links must be .* \(2, 3\)"):
        precode(random_problem(0), np.zeros(4), links=links)
