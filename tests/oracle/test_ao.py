import time
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import oracle
from oracle.optimisers.ao import subproblems
from oracle.optimisers.ao.lmi import interference_lmi
from oracle.optimisers.ao.point import peak_interference
from ris_cf_env import Scenario, evaluate
from tests.support import SMALL, assert_feasible, gaussian, random_problem


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ao", "s_procedure"])
@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_falls(method, seed):
    """`sca_gain` is recorded before any safeguard, from the objective worked out afresh at each step."""
    solution = oracle.solve(random_problem(seed), method, max_rounds=3)
    assert not solution.failed
    assert max(solution.history["sca_gain"]) > 0.01
    assert min(solution.history["sca_gain"]) > -1e-4
    assert np.diff(solution.history["ao"]).min() > -1e-4


@pytest.mark.slow
def test_the_default_refinement_beats_the_literal_one():
    problem = Scenario(backhaul_mbps=100).sample(0)
    literal, best = (oracle.solve(problem, refinement=kind, max_rounds=4) for kind in ("paper", "best"))
    assert_feasible(problem, literal)
    assert len(literal.history["refinement"]) == 1
    assert best.sum_rate > literal.sum_rate


@pytest.mark.slow
def test_results_do_not_depend_on_earlier_solves_and_each_shape_compiles_once(monkeypatch):
    first = oracle.solve(random_problem(0))
    monkeypatch.setattr(cp, "Problem", None)
    oracle.solve(random_problem(1))
    assert np.array_equal(oracle.solve(random_problem(0)).precoder, first.precoder)


@pytest.mark.parametrize("working", [0, 15])
def test_a_solver_failure_keeps_a_feasible_design_and_shows(monkeypatch, working):
    real, calls = cp.Problem.solve, iter(range(10**6))

    def solve(self, **options):
        if next(calls) >= working:
            raise cp.SolverError("broken")
        return real(self, **options)

    monkeypatch.setattr(cp.Problem, "solve", solve)
    solution = oracle.solve(problem := random_problem(0))
    assert solution.failed
    assert "numerical failure" in solution.status
    assert solution.sum_rate > 0
    assert_feasible(problem, solution)
    report = oracle.compare("RISCellFree-v0", methods=["ao"], episodes=2, steps=1, workers=1, verbose=False, **SMALL)
    assert report.rows["ao"].failures == 2
    sweep = oracle.sweep("power_dbm", [30], ["ao"], scenario=SMALL, draws=1, workers=1, verbose=False)
    assert sweep.to_dict()["curves"]["ao"][0]["failed"] == [True]


def test_a_cap_on_the_rounds_shows_in_the_status():
    assert (
        oracle.solve(Scenario(direct_blockage_db=20).sample(0), max_rounds=1, tolerance=1e-9).status
        == "iteration_limit"
    )


@pytest.mark.slow
def test_a_large_shape_stays_within_memory():
    """Compiled with parameters, this one takes over 8 GB."""
    problem = Scenario(num_aps=64).sample(0)
    tracemalloc.start()
    solution = oracle.solve(problem, max_rounds=1, max_pccp_steps=1, max_sca_steps=1, refinement="paper")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e8
    assert not solution.failed


def least(limit, constraints):
    return cp.Problem(cp.Minimize(limit), constraints).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("seed", range(2))
def test_the_small_lmis_equal_the_s_procedure_on_the_whole_channel(seed):
    """The S-lemma on x = (direct error, every cascaded error) has order (E + 1) D + 1; two balls lose nothing."""
    rng, elements, width, radii = np.random.default_rng(seed), 2, 2, (0.3, 0.1)
    row, streams, phasors = 3 * gaussian(rng, width), gaussian(rng, 3, width), np.exp(1j * rng.normal(size=elements))
    radius = radii[0] + np.sqrt(elements) * radii[1]
    to_row = np.vstack([np.kron(np.append(1, phasors)[:, None], np.eye(width)), row])  # (x, 1) -> the true row

    def peak(form):
        limit, multipliers = cp.Variable(), cp.Variable(2, nonneg=True)
        balls = [
            np.diag([1] * width + [0] * elements * width + [-(radii[0] ** 2)]),
            np.diag([0] * width + [1] * elements * width + [-(radii[1] ** 2)]),
        ]
        corner = np.diag([0] * (elements + 1) * width + [1])
        quadratic = to_row @ form @ to_row.conj().T
        assert len(quadratic) == (elements + 1) * width + 1
        return least(limit, [limit * corner - quadratic + multipliers[0] * balls[0] + multipliers[1] * balls[1] >> 0])

    heard, leak, limit = streams[1:] @ row, radius * streams[1:], cp.Variable()
    small = interference_lmi(heard.real, heard.imag, leak.real, leak.imag, limit)
    assert small.shape[0] == 2 * (width + 3)  # N*Nt + K, in real form
    whole = peak(streams[1:].T @ streams[1:].conj())
    assert least(limit, [small]) == pytest.approx(whole, rel=1e-5)
    assert peak_interference(heard, leak.T) == pytest.approx(whole, rel=1e-5)
    weakest = max(abs(streams[0] @ row) - radius * np.linalg.norm(streams[0]), 0) ** 2  # C5 needs no LMI
    assert -peak(-np.outer(streams[0], streams[0].conj())) == pytest.approx(weakest, rel=1e-4, abs=1e-6)


def test_the_s_procedures_objective_lies_between_the_bound_and_the_exact_rate():
    problem = random_problem(1, direct_radius=0.6, backhaul=np.inf)
    solution = oracle.solve(problem, "s_procedure", max_rounds=3)
    exact = evaluate(problem, solution.phases, solution.precoder, "exact").sum_rate
    assert solution.sum_rate - 1e-6 < solution.history["refinement"][-1] < exact + 1e-6


@pytest.mark.parametrize(("method", "bits"), [("ao", None), ("ao", 2), ("s_procedure", None)])
def test_a_time_limit_ends_the_convex_steps_with_a_feasible_design(method, bits, monkeypatch):
    """The clock here counts the subproblems solved."""
    solved = []
    real = subproblems._Subproblem.solve

    def solve(self, point, **values):
        solved.append(self)
        real(self, point, **values)

    monkeypatch.setattr(subproblems._Subproblem, "solve", solve)
    monkeypatch.setattr(time, "perf_counter", lambda: len(solved))
    problem = Scenario(**SMALL, phase_bits=bits).sample(0)
    for steps in (0, 3):
        solved.clear()
        solution = oracle.solve(problem, method, time_limit=steps, starts=2)
        assert (solution.status, len(solved)) == ("time_limit", steps)
        assert_feasible(problem, solution)
        assert solution.value > 0.8 * oracle.solve(problem, "fast").value
