"""`wmmse`, `manifold` and `sdr`, against closed forms, brute force and finite differences."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import oracle
from oracle.optimisers import solving
from oracle.optimisers.published import alternation, wmmse
from oracle.optimisers.published.downlink import Downlink
from oracle.optimisers.solution import Request
from ris_cf_env import Problem, Scenario, evaluate
from tests.support import ENV_IDS, QUIET, SMALL, assert_feasible, gaussian, random_design, random_problem

METHODS = ("wmmse", "manifold", "sdr")
IDEAL = {"direct_radius": 0, "cascaded_radius": 0, "backhaul": np.inf}


def downlink_and_point(seed, cost=0.0, **fields):
    problem = random_problem(seed, **IDEAL, **fields)
    phases, precoder = random_design(seed, problem)
    request = Request(problem, 0, None, "bound", phases[::-1], cost, solving.DEFAULT_OPTIONS)
    downlink = Downlink(request)
    return downlink, downlink.start(phases, np.ones((downlink.aps, downlink.users), bool), precoder)


def one_user(seed, noise):
    """A Problem, and the SNR of the textbook's alternation of a matched beam with aligned phases."""
    rng = np.random.default_rng(seed)
    direct, cascaded = 2 * gaussian(rng, 4), gaussian(rng, 16, 1) * gaussian(rng, 16, 4)
    row = direct
    for _ in range(50):
        row = direct + np.exp(1j * (np.angle(direct @ row.conj()) - np.angle(cascaded @ row.conj()))) @ cascaded
    problem = Problem(direct.conj()[None, None], cascaded[None, :, None], 0, 0, 1, noise, np.inf)
    return problem, np.vdot(row, row).real / noise


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_is_the_scorers_and_its_gradient_is_that_of_finite_differences(seed):
    downlink, point = downlink_and_point(seed, cost=3.0)

    def nats(turns):
        turned = point._replace(phasors=point.phasors * np.exp(1j * turns))
        return np.log(2) * downlink.request.value(downlink.design(turned))

    reception = downlink.reception(point)
    assert downlink.objective(reception, point.phasors) == pytest.approx(nats(0))
    gradient = downlink.gradient(reception, downlink.through(point.beams))
    differences = [(nats(step) - nats(-step)) / 2e-6 for step in 1e-6 * np.eye(downlink.elements)]
    assert (gradient * point.phasors.conj()).imag == pytest.approx(differences, abs=1e-6)


def test_wmmses_precoder_settles_where_cvxpy_cannot_lower_its_weighted_error():
    downlink, point = downlink_and_point(0)
    for _ in range(2000):
        point = wmmse.best_beams(downlink, point)
    a, b = wmmse._coefficients(downlink, point)
    beams = cp.Variable(point.beams.shape, complex=True)
    received = downlink.rows(point.phasors) @ beams
    error = cp.sum_squares(np.diag(np.sqrt(a)) @ received) - 2 * cp.real(b @ cp.diag(received))
    limits = [cp.sum_squares(beams[2 * ap : 2 * ap + 2]) <= power for ap, power in enumerate(downlink.power)]
    least = cp.Problem(cp.Minimize(error), limits).solve(cp.CLARABEL)
    beams.value = point.beams
    assert error.value == pytest.approx(least, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [100, 1, 0.01])
def test_one_user_gets_the_textbooks_snr_or_is_told_that_it_stopped_early(method, noise):
    problems, textbook = zip(*(one_user(seed, noise) for seed in range(4)), strict=True)
    solutions = [oracle.solve(problem, method) for problem in problems]
    shortfalls_db = 10 * np.log10(np.divide(textbook, [2**each.value - 1 for each in solutions]))
    shortfall_db = np.median(shortfalls_db)  # any local method may end at another optimum, now and then
    stopped_early = any(each.status == "iteration_limit" for each in solutions)
    assert shortfall_db < 0.2 or (method == "wmmse" and noise < 1 and stopped_early)


def test_a_crawl_at_a_very_high_snr_is_not_taken_for_convergence():
    problem, textbook = one_user(0, 1e-7)
    solution = oracle.solve(problem, "wmmse")
    assert 2**solution.value < textbook / 2
    assert solution.status == "iteration_limit"


@pytest.mark.slow
@pytest.mark.parametrize(("method", "draws"), [("wmmse", 70), ("manifold", 25)])
def test_rounding_at_an_optimum_does_not_keep_an_ascent_going(method, draws):
    scenario = Scenario(direct_blockage_db=20, direct_error=0, cascaded_error=0, backhaul_mbps=np.inf)
    assert {oracle.solve(scenario.sample(seed), method).status for seed in range(draws)} == {"ok"}


def test_a_report_says_how_often_a_method_stopped_at_its_limit(monkeypatch):
    monkeypatch.setattr(alternation, "ITERATIONS", 2)
    report = oracle.compare(methods=["wmmse"], episodes=3, steps=1, **SMALL, **QUIET)
    assert "stopped at its iteration limit in 3 of 3 decisions" in " ".join(report.notes)


@pytest.mark.parametrize("method", METHODS)
def test_one_antenna_and_one_user_get_their_capacity(method):
    direct, *cascaded = gaussian(np.random.default_rng(0), 7)
    problem = Problem(np.full((1, 1, 1), direct), np.reshape(cascaded, (1, 6, 1, 1)), 0, 0, 2.0, 5.0, np.inf)
    aligned = abs(direct) + np.abs(cascaded).sum()
    assert oracle.solve(problem, method).sum_rate == pytest.approx(np.log2(1 + 2 * aligned**2 / 5), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_with_perfect_csi_and_no_backhaul_limit_they_come_near_fast(method):
    ideal = {"direct_error": 0, "cascaded_error": 0, "backhaul_mbps": np.inf, "weights": [1, 2, 1], **SMALL}
    report = oracle.compare(ENV_IDS[1], methods=["fast", method], episodes=6, steps=1, **ideal, **QUIET)
    assert report.rows[method].share.value > 0.97


def test_sdr_comes_near_the_best_lowest_rate_on_a_grid_of_phases():
    problem = random_problem(1, users=2, elements=2, **IDEAL)
    grid = itertools.product(np.arange(8) * np.pi / 4, repeat=2)
    values = [oracle.solve(problem, "fast", phases=phases, objective="min_rate", starts=1).value for phases in grid]
    assert oracle.solve(problem, "sdr", objective="min_rate").value > np.quantile(values, 0.9)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_links_are_chosen_under_a_tight_backhaul(method):
    scenario = Scenario(backhaul_mbps=100, direct_error=0, cascaded_error=0, num_elements=2)
    problems = [scenario.sample(seed) for seed in range(4)]
    own, fast = (np.mean([oracle.solve(each, name).sum_rate for each in problems]) for name in (method, "fast"))
    with_every_link = problems[0].backhaul.min()  # each AP would then carry every user's rate
    assert own > 2 * with_every_link
    assert own > 0.8 * fast


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_given_phases_links_levels_and_a_first_design_are_kept(method):
    problem = Scenario(phase_bits=2, num_elements=2).sample(1)
    links = np.eye(4, dtype=bool)
    free = oracle.solve(problem, method, links=links)
    assert not (free.evaluation.links & ~links).any()
    assert np.allclose(np.sin(2 * free.phases), 0, atol=1e-9)
    assert np.array_equal(oracle.solve(problem, method, phases=free.phases[::-1]).phases, free.phases[::-1])
    assert oracle.solve(problem, method, starts=2, links=links).value >= free.value
    best = oracle.solve(problem, "fast")
    assert oracle.solve(problem, method, initial=(best.phases, best.precoder), starts=0).value >= best.value


@pytest.mark.parametrize("method", METHODS)
def test_a_large_switching_cost_holds_the_phases_and_a_small_one_does_not(method):
    problem = random_problem(0, **IDEAL)
    previous = np.array([1.0, -2.0, 3.0, 0.5])
    held, moved = (oracle.solve(problem, method, previous_phases=previous, switching_cost=cost) for cost in (1e3, 0.1))
    assert np.cos(held.phases - previous).min() > 0.999 > np.cos(moved.phases - previous).min()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "odd",
    [
        {"elements": 0},
        {"users": 5, "aps": 1, "antennas": 1},
        {"weights": [0, 1, 2]},
        {"backhaul": 0},
        {"direct": np.zeros((3, 2, 2)), "cascaded": np.zeros((3, 4, 2, 2))},
        {"power": [1e-6, 1e3]},
    ],
    ids=lambda odd: next(iter(odd)),
)
def test_odd_problems_get_feasible_designs(method, odd):
    problem = random_problem(2, **odd)
    solution = oracle.solve(problem, method)
    assert_feasible(problem, solution)
    assert solution.value == evaluate(problem, solution.phases, solution.precoder).value


@pytest.mark.parametrize("method", METHODS)
def test_no_start_begins_after_the_time_limit(method):
    solution = oracle.solve(random_problem(0), method, starts=100, time_limit=0)
    (values,) = solution.history.values()
    assert (solution.status, len(values) <= 2) == ("time_limit", True)


def test_sdr_survives_a_failing_solver(monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", lambda *_, **__: None)
    solution = oracle.solve(random_problem(0), "sdr")
    assert (solution.failed, solution.value > 0) == (True, True)


def test_what_a_method_cannot_do_is_refused_before_any_work():
    with pytest.raises(ValueError, match="sdr takes at most 200 elements, and there are 256"):
        oracle.bench("dense", methods=["sdr"])
    with pytest.raises(ValueError, match="sdr takes at most"):
        oracle.solve(Scenario(num_elements=64).sample(0), "random_phases", optimiser="sdr")
    with pytest.raises(ValueError, match="manifold cannot optimise objective='min_rate'"):
        oracle.bench("fair", methods=["manifold"])
    with pytest.raises(ValueError, match="sdr cannot optimise objective='energy_efficiency'"):
        oracle.bench("efficiency", methods=["sdr"])
