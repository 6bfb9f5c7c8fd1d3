"""What `fast` promises beyond a good rate: starts, initial designs and the lowest rate."""

import itertools
import json
import math
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from examples.benchmarks.quality import certified_min_rate, scattered_problem
from oracle.optimisers import search_space
from oracle.optimisers.fast import primal_dual
from ris_cf_env import Problem, Scenario, evaluate, precode
from tests.support import (
    SHARED,
    SMALL,
    assert_feasible,
    literal_amplitudes,
    literal_rows,
    load_case,
    needs_shared,
    random_design,
    random_problem,
)

OPTIONS = [{}, {"objective": "min_rate"}, {"worst_case": "exact"}, {"switching_cost": 2.0}]


def reached(solution, options):
    return solution.value - options.get("switching_cost", 0) * np.mean(1 - np.cos(solution.phases)) / 2


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("bits", [None, 1])
def test_more_starts_never_give_less(options, bits):
    gains = []
    for seed in range(1 if "worst_case" in options or bits else 2):
        problem = Scenario(num_users=6, num_aps=5, num_elements=2, backhaul_mbps=150, phase_bits=bits).sample(seed)
        rates = [reached(oracle.solve(problem, "fast", starts=n, **options), options) for n in (1, 2, 4, 5)]
        gains += np.diff(rates).tolist()
    assert min(gains) >= -1e-12
    assert max(gains) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS)
@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([None, 2]), st.booleans())
def test_a_search_never_ends_below_its_initial_design(options, seed, bits, good):
    problem = random_problem(seed, phase_bits=bits)
    phases, precoder = random_design(seed, problem)
    initial = (np.pi / 2 * np.rint(phases), precoder)
    if good:
        long = oracle.solve(problem, "fast", starts=8, seed=1, **options)
        initial = long.phases, long.precoder
    scoring = {name: value for name, value in options.items() if name != "switching_cost"}
    given_value = evaluate(problem, *initial, **scoring).value
    floor = given_value - options.get("switching_cost", 0) * np.mean(1 - np.cos(initial[0])) / 2
    solution = oracle.solve(problem, "fast", initial=initial, starts=0, **options)
    assert_feasible(problem, solution)
    assert reached(solution, options) >= floor - 1e-12


@pytest.mark.parametrize("method", ["fast", "ao"])
def test_a_short_run_recovers_a_shaken_design_from_its_phases_alone(method):
    problem = Scenario(**SMALL | {"num_elements": 24}, direct_blockage_db=20).sample(3)
    best = oracle.solve(problem, "fast")
    shaken = best.phases + np.random.default_rng(0).normal(0, 0.7, 24)
    assert evaluate(problem, shaken, precode(problem, shaken)).sum_rate < 0.95 * best.sum_rate
    found = oracle.solve(problem, method, initial=(shaken, None), starts=0)
    assert found.sum_rate > 0.99 * best.sum_rate
    assert np.cos(found.phases - best.phases).mean() > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial": np.zeros(4)}, "initial must be a pair"),
        ({"initial": (np.zeros(5), None)}, "initial: phases must have shape"),
        ({"initial": (np.zeros(4), np.full((3, 2, 2), 9.0))}, "initial: precoder sends"),
        ({"initial": (np.zeros(4), None), "method": "small_cell"}, "initial is for"),
        ({"objective": "min_rate", "method": "ao"}, "ao cannot optimise objective='min_rate'"),
        ({"objective": "min_rate", "method": "no_ris", "optimiser": "ao"}, "ao cannot optimise"),
        ({"objective": "minrate"}, "did you mean 'min_rate'"),
    ],
)
def test_what_cannot_be_done_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        oracle.solve(random_problem(0), **{"method": "fast"} | arguments)


@needs_shared
@pytest.mark.parametrize("name", ["paper", "blocked"])
def test_the_lowest_rate_reaches_the_best_known(name):
    known = json.loads((SHARED / "cases" / "min_rate.json").read_text())[name]
    rates = [oracle.solve(problem, "fast", objective="min_rate").value for problem in load_case(name)[1]]
    assert np.mean(rates) >= 0.99 * np.mean(known)


@pytest.mark.parametrize("seed", range(5))
def test_the_lowest_rate_matches_brute_force(seed):
    """Two users on one antenna: a design is two phases and a share of the power."""
    problem, best = random_problem(seed, users=2, elements=2, aps=1, antennas=1, backhaul=np.inf), 0
    shares = np.linspace(0, problem.power[0], 4001)
    powers, radius = np.stack([shares, shares[::-1]]), problem.direct_radius + np.sqrt(2) * problem.cascaded_radius
    for phases in itertools.product(np.linspace(0, 2 * np.pi, 36, endpoint=False), repeat=2):
        gain = np.abs(literal_rows(problem.direct, problem.cascaded, np.array(phases))).reshape(2, 1)
        signal, leak = (gain - radius[:, None]).clip(0) ** 2 * powers, (gain + radius[:, None]) ** 2 * powers[::-1]
        best = max(best, np.log2(1 + (signal / (leak + problem.noise[:, None])).min(axis=0).max()))
    assert oracle.solve(problem, "fast", objective="min_rate").value == pytest.approx(best, rel=3e-3)
    capped = oracle.solve(replace(problem, backhaul=best), "fast", objective="min_rate")
    assert capped.value == pytest.approx(best / 2, rel=1e-9)


@pytest.mark.parametrize("method", ["non_robust", "random_phases", "no_ris", "small_cell"])
def test_baselines_follow_the_lowest_rate(method):
    leads = []
    for seed in range(4):
        problem = Scenario(num_elements=4, direct_blockage_db=10, weights=(1, 1, 3, 0)).sample(seed)
        max_min, greedy = (oracle.solve(problem, method, objective=each) for each in ("min_rate", "sum_rate"))
        assert max_min.value == max_min.evaluation.rates[:3].min()
        leads.append(max_min.value - greedy.evaluation.min_rate)
    assert np.mean(leads) > 0.1


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize(("bits", "elements"), [(1, 7), (2, 4), (3, 2)])
def test_lossy_discrete_phases_match_brute_force(objective, bits, elements):
    """Two users on one antenna: a design is the levels and a share of the power."""
    choices = np.array(list(itertools.product(np.arange(2**bits) * 2 * np.pi / 2**bits, repeat=elements)))
    moduli, shares = literal_amplitudes(choices, 0.2), np.linspace(0, 1, 4001)
    for seed in range(2):
        problem = random_problem(seed, 2, elements, 1, 1, backhaul=np.inf, phase_bits=bits, min_amplitude=0.2)
        gain = np.abs(problem.direct.conj().ravel() + moduli * np.exp(1j * choices) @ problem.cascaded[:, :, 0, 0].T)
        radius = problem.direct_radius + np.linalg.norm(moduli, axis=1)[:, None] * problem.cascaded_radius
        powers = problem.power * np.stack([shares, 1 - shares], axis=1)[:, None]
        rates = np.log2(
            1 + (gain - radius).clip(0) ** 2 * powers / ((gain + radius) ** 2 * powers[..., ::-1] + problem.noise)
        )
        best = (rates @ problem.weights if objective == "sum_rate" else rates.min(axis=2)).max()
        assert oracle.solve(problem, "fast", objective=objective).value == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("worst_case", ["bound", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_lossy_phases_match_a_grid(worst_case, seed):
    """One user: the beam is the matched one. A large cascaded error makes the amplitudes' norm count."""
    problem = random_problem(seed, 1, 2, 1, backhaul=np.inf, min_amplitude=0.2, cascaded_radius=0.8)
    grid = np.array(list(itertools.product(np.linspace(0, 2 * np.pi, 200), repeat=2)))
    moduli = literal_amplitudes(grid, 0.2)
    rows = problem.direct.conj().ravel() + moduli * np.exp(1j * grid) @ problem.cascaded[0, :, 0]
    margin = (np.linalg.norm(rows, axis=1) - problem.direct_radius[0] - 0.8 * np.linalg.norm(moduli, axis=1)).max()
    best = problem.weights[0] * np.log2(1 + margin**2 * problem.power[0] / problem.noise[0])
    assert oracle.solve(problem, "fast", worst_case=worst_case).value == pytest.approx(best, rel=3e-4)


def test_ignoring_the_loss_costs_rate():
    problems = [Scenario(direct_blockage_db=20, min_amplitude=0.2).sample(seed) for seed in range(16)]
    aware, ideal = ([oracle.solve(p, method) for p in problems] for method in ("fast", "ideal_surface"))
    assert np.array_equal(ideal[0].phases, oracle.solve(replace(problems[0], min_amplitude=1), "fast").phases)
    assert ideal[0].value == evaluate(problems[0], ideal[0].phases, ideal[0].precoder).value
    assert sum(each.value for each in aware) > 1.14 * sum(each.value for each in ideal)


@pytest.mark.parametrize("method", ["ao", "s_procedure"])
def test_the_convex_optimisers_refuse_lossy_elements(method):
    with pytest.raises(ValueError, match=f"{method} cannot optimise lossy elements, min_amplitude=0.2"):
        oracle.solve(random_problem(0, min_amplitude=0.2), method)


def interference_channel(gains):
    return Problem(np.sqrt(gains)[:, :, None], np.empty((len(gains), 0, len(gains), 1)), 0, 0, 1, 0.01, np.inf)


@needs_shared
@pytest.mark.parametrize(("pairs", "draws"), [(2, range(12)), (8, range(8)), (12, [0, 28]), (20, [0, 28])])
def test_given_links_reach_the_certified_optima(pairs, draws):
    known = np.load(SHARED / "outside" / "matthiesen2020" / "optima.npz")
    for draw in draws:
        rate = oracle.solve(interference_channel(known["gains"][draw, :pairs, :pairs]), "fast", links=np.eye(pairs))
        assert rate.value == pytest.approx(known[f"sum_rate_{pairs}"][draw], abs=0.02)


def test_on_given_links_it_silences_the_users_that_brute_force_does():
    switches = np.array(list(itertools.product([0, 1], repeat=7)))
    for gains in np.random.default_rng(0).exponential(size=(5, 7, 7)):
        signal = switches * gains.diagonal()
        best = np.log2(1 + signal / (switches @ gains.T - signal + 0.01)).sum(axis=1).max()
        assert oracle.solve(interference_channel(gains), "fast", links=np.eye(7)).value > 0.999 * best


@pytest.mark.filterwarnings("ignore:.*as large as the channel")
def test_a_large_error_and_a_weak_ap_leave_no_user_without_a_rate():
    scenario = Scenario(power_dbm=(30, 0, 20, 30), direct_error=(0, 0.1, 0.02, 0.5))
    problem = scenario.sample(122)
    weaker = oracle.solve(replace(problem, power=problem.power * [0.1, 1, 1, 1]), "fast", objective="min_rate")
    assert oracle.solve(problem, "fast", objective="min_rate").value > max(0.18, 0.98 * weaker.value)
    assert all(oracle.solve(scenario.sample(i), "fast", objective="min_rate", starts=1).value for i in range(100, 130))


def test_with_more_users_than_antennas_no_set_of_users_is_better():
    """Given a pair of users, `precode` is independent of the search for them. A third user would get no null."""
    each = np.eye(6, dtype=bool)
    for seed in range(8):
        problem = Scenario(num_users=6, num_aps=2, num_antennas=1, num_ris=0).sample(seed)
        pairs = ([each[i] | each[j]] * 2 for i in range(6) for j in range(i + 1))
        best = max(evaluate(problem, [], precode(problem, [], links=links)).value for links in pairs)
        assert oracle.solve(problem, "fast").value > 0.999 * best


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
def test_scarce_backhaul_gets_the_best_of_all_link_sets(objective):
    sets = np.array(list(itertools.product([False, True], repeat=8))).reshape(-1, 2, 4)
    for seed in range(2):
        problem = Scenario(num_aps=2, num_antennas=1, num_ris=0, backhaul_mbps=15, weights=(1, 2, 3, 1)).sample(seed)
        precoders = (precode(problem, [], links=links, objective=objective) for links in sets)
        best = max(evaluate(problem, [], each, objective=objective).value for each in precoders)
        assert oracle.solve(problem, "fast", objective=objective).value > 0.997 * best


def test_the_lowest_rate_rises_above_what_several_full_aps_allow():
    """Two users on any AP cap the rate at half its backhaul, so the best design here has one user on each."""
    scenario = Scenario(num_users=3, num_aps=6, num_antennas=1, num_ris=0, backhaul_mbps=50)
    sets = np.eye(3, dtype=bool)[np.array(list(itertools.product(range(3), repeat=6)))]
    for problem in map(scenario.sample, (47, 55)):
        precoders = (precode(problem, [], links=links, objective="min_rate") for links in sets)
        best = max(evaluate(problem, [], each, objective="min_rate").value for each in precoders)
        assert best > problem.backhaul[0] / 2
        assert oracle.solve(problem, "fast", objective="min_rate").value > 0.995 * best


def test_with_few_phase_bits_in_all_the_best_levels_are_found():
    problem = Scenario(
        num_aps=1, num_antennas=1, num_elements=2, num_users=2, direct_error=0.0, direct_blockage_db=20.0, phase_bits=1
    ).sample(457)
    choices = itertools.product([0, np.pi], repeat=8)
    best = max(evaluate(problem, p, precode(problem, p, objective="min_rate")).min_rate for p in choices)
    assert oracle.solve(problem, "fast", objective="min_rate").value > 0.999 * best


@pytest.mark.slow
def test_max_min_with_many_unequal_users_nears_the_certified_optima():
    problems = [scattered_problem(12, 10, 0), scattered_problem(16, 12, 1), scattered_problem(24, 14, 2)]
    shares = [oracle.solve(each, "fast", objective="min_rate").value / certified_min_rate(each) for each in problems]
    assert np.mean(shares) > 0.99
    assert 0.97 < min(shares) <= max(shares) < 1.002


def test_on_a_dense_network_it_beats_ignoring_the_errors_and_nears_a_long_search():
    scenario = Scenario(num_aps=8, num_users=8, num_elements=8, backhaul_mbps=100, direct_blockage_db=20, outage=0.05)
    problems = [scenario.sample(seed) for seed in range(2)]

    def total(method, starts=None):
        return sum(oracle.solve(problem, method, starts=starts).value for problem in problems)

    assert total("fast") > max(total("non_robust"), 0.985 * total("fast", 16))


KINDS = {
    "sum rate": ({}, {}),
    "max-min": ({}, {"objective": "min_rate"}),
    "many links": ({"num_aps": 6, "num_users": 6, "backhaul_mbps": 100}, {}),
    "discrete": ({"phase_bits": 2}, {}),
    "exact": ({}, {"worst_case": "exact"}),
    "lossy": ({"min_amplitude": 0.2}, {}),
    "given links": ({}, {"links": ~np.eye(4, dtype=bool)}),
    "function": ({}, {"objective": "energy_efficiency"}),
    "discrete function": ({"phase_bits": 2}, {"objective": "energy_efficiency", "switching_cost": 1.0}),
}


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the kernels move: a tick for a batch of designs' evaluation, a quarter for an iteration."""
    clock = SimpleNamespace(ticks=0)
    real = search_space.ascend

    def ascend(networks, surfaces, designs, stages, max_min):
        batches = math.ceil(len(designs.links) / search_space.LANES)
        clock.ticks += batches * sum(stage.evaluations for stage in stages)
        return real(networks, surfaces, designs, stages, max_min)

    def search_primal_dual(*arguments, real=primal_dual.search_primal_dual):
        runs, iterations = arguments[-2:]
        clock.ticks += len(runs.links) * iterations / 4
        return real(*arguments)

    monkeypatch.setattr(search_space, "ascend", ascend)
    monkeypatch.setattr(primal_dual, "search_primal_dual", search_primal_dual)
    monkeypatch.setattr(time, "perf_counter", lambda: clock.ticks)
    return clock


def solve_kind(kind, clock, **arguments):
    """The solution, and the ticks that it took."""
    fields, options = KINDS[kind]
    problem = Scenario(num_elements=4, direct_blockage_db=10, **fields).sample(5)
    began = clock.ticks
    solution = oracle.solve(problem, "fast", **options, **arguments)
    assert_feasible(problem, solution)
    assert not (solution.evaluation.links & ~options.get("links", np.True_)).any()
    return solution, clock.ticks - began


@pytest.mark.parametrize("kind", KINDS)
def test_smaller_fractions_of_a_start_do_less_work_and_repeat(kind, clock):
    solutions, work = zip(*(solve_kind(kind, clock, starts=n) for n in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 32)), strict=True)
    assert work[0] > work[1]
    assert work[2] > work[3] > work[4]  # the primal-dual search, which spends more of its time in these kernels
    assert work[-1] < work[0] / 5
    assert solutions[1].value > 0.9 * solutions[0].value
    assert solutions[-1].value > 0.4 * solutions[0].value
    again, _ = solve_kind(kind, clock, starts=1 / 4)
    assert np.array_equal(again.precoder, solutions[2].precoder)
    assert again.status == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_time_limit_is_kept_and_reported(kind, clock):
    full, work = solve_kind(kind, clock)
    for share, least in ((0, 0.3), (0.2, 0.85), (0.5, 0.92)):
        solution, ticks = solve_kind(kind, clock, time_limit=share * work)
        assert solution.status == "time_limit"
        assert solution.value > least * full.value
        assert ticks < (1.1 * share + 0.05) * work
    ample, ticks = solve_kind(kind, clock, time_limit=10 * work)
    assert ample.status == "ok"
    assert ample.value >= full.value
    assert ticks < 1.05 * work


@pytest.mark.parametrize("objective", ["sum_rate", "energy_efficiency"])
@pytest.mark.parametrize("cut", [{"time_limit": 0}, {"time_limit": 0, "starts": 0}, {"starts": 1 / 32}])
def test_a_short_search_never_ends_below_its_initial_design(objective, cut):
    problem = Scenario(num_elements=4).sample(0)
    best = oracle.solve(problem, "fast", objective=objective, starts=1)
    short = oracle.solve(problem, "fast", objective=objective, initial=(best.phases, best.precoder), **cut)
    assert short.value >= best.value


@pytest.mark.slow
def test_with_large_direct_errors_the_default_nears_a_long_search():
    problems = [Scenario(direct_error=0.2, num_ris=0).sample(seed) for seed in range(8)]
    default, long = (sum(oracle.solve(each, "fast", starts=n).value for each in problems) for n in (None, 16))
    assert default > 0.995 * long
