from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import oracle
from examples.benchmarks.objectives import CASES, against_optima, grid
from examples.own_objective import proportional_fairness, rate_floor
from ris_cf_env import EnergyEfficiency, Problem, Scenario, evaluate
from ris_cf_env.model.score import switching_charge
from tests.support import SHARED, assert_feasible, needs_shared, random_design, random_problem

EFFICIENCY = EnergyEfficiency(antenna_w=2)


def solve(problem, objective=EFFICIENCY, method="fast", **arguments):
    solution = oracle.solve(problem, method, objective=objective, **{"starts": 1} | arguments)
    assert_feasible(problem, solution)
    return solution


@pytest.mark.slow
@pytest.mark.parametrize("scenario", CASES, ids=["default", "blocked"])
def test_it_is_at_least_as_good_as_a_grid_around_the_sum_rate(scenario):
    gains = []
    for problem in map(scenario.sample, range(3)):
        designs = [*grid(problem, (1, 0.5, 0.2), (1,), False), *grid(problem, (1,), (1, 3, 10), True)]
        best = {objective: max(objective(problem, each) for each in designs) for objective in CASES[scenario].values()}
        gains.append([solve(problem, objective, starts=None).value - best[objective] for objective in best])
    assert (np.mean(gains, axis=0) >= 0).all()


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("pairs", [2, 10])
def test_the_certified_efficiency_is_reached_and_its_bound_kept(pairs):
    ours, optima = against_optima(SHARED / "outside" / "matthiesen2020" / "optima.npz", pairs, draws=10)
    assert ours.mean() >= optima.mean()
    assert (ours <= optima + 0.01).all()


def test_one_link_gets_the_power_of_a_line_search():
    problem = Problem([[[3, 4j]]], np.empty((1, 0, 1, 2)), 0, 0, 100, 1, np.inf)

    def per_watt(problem, evaluation):
        return evaluation.sum_rate / (evaluation.power.sum() + 0.3)

    best = minimize_scalar(lambda watts: -np.log2(1 + 25 * watts) / (watts + 0.3), bounds=(0, 100))
    assert solve(problem, per_watt, starts=4).value == pytest.approx(-best.fun, rel=1e-6)


def test_the_lowest_rate_as_a_function_nears_its_own_search():
    problems = [Scenario(direct_blockage_db=20).sample(seed) for seed in range(4)]
    own = sum(oracle.solve(problem, "fast", objective="min_rate").value for problem in problems)
    as_function = sum(solve(problem, lambda _, scored: scored.min_rate, starts=4).value for problem in problems)
    assert as_function >= 0.98 * own


def test_a_price_on_links_and_a_user_of_no_weight_are_heeded():
    problem = random_problem(0, aps=3, weights=(1, 1, 0), backhaul=np.inf)
    solution = solve(problem, lambda _, evaluation: 5 * min(evaluation.rates[2], 1) - evaluation.links.sum())
    assert (solution.value, solution.evaluation.links[:, 2].sum()) == (4, 1)


@pytest.mark.parametrize("objective", [EFFICIENCY, rate_floor])
@pytest.mark.parametrize(
    ("fields", "arguments"),
    [
        ({"phase_bits": 1}, {}),
        ({"min_amplitude": 0.2, "phase_bits": 2}, {"worst_case": "exact"}),
        ({"min_amplitude": 0.2}, {"links": [[1, 1, 0], [0, 1, 1]]}),
        ({}, {"phases": np.arange(4.0)}),
        *(({}, {"method": name}) for name in ("random_phases", "small_cell")),
        ({"backhaul": 0}, {}),
        ({"direct_radius": 100}, {"starts": 4}),
    ],
)
def test_it_keeps_each_restriction_and_never_ends_below_the_sum_rates_design(objective, fields, arguments):
    problem = random_problem(1, **fields)
    plain, solution = (
        solve(problem, each, **{"starts": 4 if each == "sum_rate" else 1} | arguments)
        for each in ("sum_rate", objective)
    )
    assert solution.value >= objective(problem, plain.evaluation)
    assert not (solution.evaluation.links & ~np.array(arguments.get("links", 1), bool)).any()
    if "phases" in arguments or arguments.get("method") == "random_phases":
        assert np.array_equal(solution.phases, plain.phases)
    if arguments.get("method") == "small_cell":
        assert solution.evaluation.links.sum(axis=0).max() == solution.evaluation.links.sum(axis=1).max() == 1


def test_more_starts_and_an_initial_design_never_give_less():
    problem = random_problem(2)
    few, many = (solve(problem, proportional_fairness, starts=starts) for starts in (2, 5))
    assert many.history["starts"][:2] == few.history["starts"]
    assert many.value == many.history["starts"][-1] >= few.value
    for design in (random_design(0, problem), (many.phases, many.precoder)):
        before = evaluate(problem, *design, objective=proportional_fairness).value
        assert solve(problem, proportional_fairness, initial=design, starts=0).value >= max(before, 0.5 * many.value)


@pytest.mark.parametrize("bits", [None, 2])
def test_a_switching_cost_is_traded_against_the_function(bits):
    problem, previous = random_problem(3, direct=np.zeros((3, 2, 2)), phase_bits=bits), np.zeros(4)
    staying, free = solve(problem, phases=previous), solve(problem)
    for cost in (0.3, 1e4):
        moved = solve(problem, previous_phases=previous, switching_cost=cost)
        net = [each.value - switching_charge(each.phases, previous, cost) for each in (moved, staying, free)]
        assert net[0] >= 0.99 * max(net[1:])


def test_the_search_passes_over_log_0_and_silence_and_names_any_other_fault():
    problems = [problem := random_problem(0), replace(problem, power=7)]
    assert solve(problem, lambda _, evaluation: np.log(evaluation.rates).sum()).evaluation.rates.all()
    assert solve(problem, lambda _, evaluation: evaluation.sum_rate / float(evaluation.power.sum())).value > 0

    def mine(problem, evaluation):
        return np.nan if problem.power[0] == 7 else 0

    with pytest.raises(ValueError, match=r"objective 'mine' must return .* nan, .* on problem 1"):
        oracle.solve_many(problems, "fast", objective=mine, starts=1, workers=1)
    with pytest.raises(ValueError, match="ao cannot optimise objective='mine'"):
        oracle.solve(problem, objective=mine)
