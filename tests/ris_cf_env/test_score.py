from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

from ris_cf_env import Problem, Scenario, evaluate, precode
from ris_cf_env.kernels.scoring.score import schedule
from tests.support import (
    CASES,
    gaussian,
    literal_amplitudes,
    literal_lp,
    literal_rows,
    literal_sinr,
    load_case,
    needs_shared,
    random_design,
    random_problem,
)

seeds = st.integers(0, 10**6)
shapes = st.tuples(st.integers(1, 5), st.integers(0, 5), st.integers(1, 3), st.integers(1, 3))
losses = st.sampled_from([1, 0.2, 0])


@needs_shared
@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    case, problems = load_case(name)
    for i, problem in enumerate(problems):
        for kind, total in (("bound", "best_sum_rate"), ("exact", "best_sum_rate_exact")):
            score = evaluate(problem, case["best_phases"][i], case["best_precoder"][i], kind)
            assert score.sinr == pytest.approx(case[f"best_sinr_{kind}"][i], rel=1e-6, abs=1e-9)
            assert score.sum_rate == pytest.approx(case[total][i], abs=1e-6)


@given(seeds, shapes, losses)
def test_bound_is_lemma_1(seed, shape, least):
    problem = random_problem(seed, *shape, min_amplitude=least)
    phases, precoder = random_design(seed, problem)
    rows, expected = literal_rows(problem.direct, problem.cascaded, phases, least), []
    for k in range(shape[0]):
        radius, others = (
            problem.direct_radius[k] + np.linalg.norm(literal_amplitudes(phases, least)) * problem.cascaded_radius[k],
            np.delete(precoder, k, 0),
        )
        signal = max(abs((rows[k] * precoder[k]).sum()) - radius * np.linalg.norm(precoder[k]), 0)
        interference = np.linalg.norm((rows[k] * others).sum(axis=(1, 2))) + radius * np.linalg.norm(others)
        expected.append(signal**2 / (interference**2 + problem.noise[k]))
    assert evaluate(problem, phases, precoder).sinr == pytest.approx(expected)


def on_sphere(rng, like, radii):
    error = gaussian(rng, *like.shape)
    return np.array([e * r / (np.linalg.norm(e) or 1) for e, r in zip(error, radii, strict=True)])


@given(seeds, shapes, st.booleans(), losses)
def test_exact_lies_between_the_bound_and_every_error_and_is_attained(seed, shape, optimised, least):
    problem, rng = random_problem(seed, *shape, min_amplitude=least), np.random.default_rng(seed)
    phases, precoder = random_design(seed, problem)
    precoder = precode(problem, phases) if optimised else precoder
    bound, exact = (evaluate(problem, phases, precoder, kind) for kind in ("bound", "exact"))
    assert (bound.sinr <= exact.sinr * (1 + 1e-9) + 1e-15).all()
    assert literal_sinr(problem, phases, precoder, exact.direct_error, exact.cascaded_error) == pytest.approx(
        exact.sinr
    )
    for errors, radii in ((exact.direct_error, problem.direct_radius), (exact.cascaded_error, problem.cascaded_radius)):
        assert all(np.linalg.norm(e) <= r * (1 + 1e-9) for e, r in zip(errors, radii, strict=True))
    for _ in range(20):
        errors = (
            on_sphere(rng, problem.direct, problem.direct_radius),
            on_sphere(rng, problem.cascaded, problem.cascaded_radius),
        )
        assert (exact.sinr <= literal_sinr(problem, phases, precoder, *errors) * (1 + 1e-9)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_exact_agrees_with_a_general_minimiser(seed):
    problem = random_problem(seed, elements=0, direct_radius=0.5, backhaul=np.inf)
    precoder, rng = precode(problem, []), np.random.default_rng(seed)

    def sinr(x, k):
        error = 0.5 * x.view(complex).reshape(2, 2) / np.linalg.norm(x)
        return literal_sinr(problem, np.empty(0), precoder, error)[k]

    found = [min(minimize(sinr, rng.normal(size=8), (k,), tol=1e-10).fun for _ in range(3)) for k in range(3)]
    assert evaluate(problem, [], precoder, "exact").sinr == pytest.approx(found, rel=1e-4, abs=1e-9)


def test_the_hard_case_of_orthogonal_users():
    """The error splits between weakening the signal and letting the other stream in."""
    problem = Problem(10 * np.eye(2).reshape(2, 1, 2), np.empty((2, 0, 1, 2)), 2, 0, 2, 1, np.inf)
    weaken = np.linspace(0, 2, 200_001)
    least = ((10 - weaken) ** 2 / (1 + 4 - weaken**2)).min()
    assert evaluate(problem, [], np.eye(2).reshape(2, 1, 2), "exact").sinr == pytest.approx([least, least], rel=1e-8)


def scheduled(capacity, links, backhaul, weights, fair=False):
    precoder = links.T[None].astype(complex, order="C")
    total, least, rates, _, load, _ = schedule(2.0 ** capacity[None] - 1, precoder, backhaul[None], weights[None], fair)
    return (least if fair else total)[0], rates[0], load[0]


@given(seeds, st.integers(1, 9), st.integers(1, 7))
def test_the_lowest_rate_agrees_with_scipy_and_nobody_can_rise_for_free(seed, users, aps):
    rng = np.random.default_rng(seed)
    capacity, weights = rng.uniform(0, 6, users), np.append(0.5, rng.choice([0, 1, 3], users - 1))
    links, backhaul = rng.random((aps, users)) < 0.6, rng.choice([0.5, 2, 4, 7.5, np.inf], aps)
    least, rates, load = scheduled(capacity, links, backhaul, weights, fair=True)
    counted = weights > 0
    # The variables are the rates, then their floor.
    rows = np.block([[links, np.zeros((aps, 1))], [-np.eye(users)[counted], np.ones((counted.sum(), 1))]])
    limits, bounds = np.append(backhaul.clip(max=1e3), np.zeros(counted.sum())), [*((0, c) for c in capacity), (0, 9)]
    assert least == pytest.approx(-linprog(-np.eye(users + 1)[-1], rows, limits, bounds=bounds).fun, abs=1e-9)
    assert (load <= backhaul + 1e-9).all()
    for k in np.flatnonzero(rates < capacity - 1e-9):  # max-min fair: on some full AP no equal has more
        highest = (links * np.where(counted == counted[k], rates, 0)).max(axis=1)
        assert (links[:, k] & (load > backhaul - 1e-9) & (rates[k] > highest - 1e-9)).any()


@given(seeds, st.integers(1, 9), st.integers(1, 7), st.booleans())
def test_lp_agrees_with_scipy_and_starves_nobody_needlessly(seed, users, aps, ties):
    rng = np.random.default_rng(seed)
    capacity, weights = (rng.integers(0, 6, users) * 1.0, np.ones(users)) if ties else rng.uniform(0, 6, (2, users))
    links, backhaul = rng.random((aps, users)) < 0.6, rng.choice([0, 2, 4, 7.5, np.inf], aps)
    total, rates, load = scheduled(capacity, links, backhaul, weights)
    assert total == pytest.approx(literal_lp(capacity, links, backhaul, weights), abs=1e-8)
    assert load == pytest.approx(links @ rates)
    assert (load <= backhaul + 1e-9).all()
    assert (rates <= capacity + 1e-9).all()
    for k in range(users):  # max-min fair: no optimum gives k more without taking from someone no richer
        bounds = [
            (max(r - 1e-9, 0) if r <= rates[k] + 1e-7 else 0, c + 1e-9) for r, c in zip(rates, capacity, strict=True)
        ]
        best = linprog(-np.eye(users)[k], [*links, -weights], [*np.minimum(backhaul, 1e3), 1e-9 - total], bounds=bounds)
        assert -best.fun <= rates[k] + 1e-4


def test_a_full_backhaul_is_shared_evenly():
    _, rates, _ = scheduled(np.array([9.0, 1, 9]), np.ones((1, 3), bool), np.array([7.0]), np.ones(3))
    assert rates == pytest.approx([3, 1, 3])


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_scaling_channels_and_noise_together_changes_nothing(scale):
    problem = Scenario().sample(1)
    amplitudes = {
        name: scale * getattr(problem, name) for name in ("direct", "cascaded", "direct_radius", "cascaded_radius")
    }
    scaled, phases = replace(problem, noise=scale**2 * problem.noise, **amplitudes), np.zeros(64)
    precoder = precode(problem, phases)
    for kind in ("bound", "exact"):
        assert evaluate(scaled, phases, precoder, kind).sinr == pytest.approx(
            evaluate(problem, phases, precoder, kind).sinr
        )
    assert evaluate(scaled, phases, precode(scaled, phases)).sum_rate == pytest.approx(
        evaluate(problem, phases, precoder).sum_rate, rel=1e-4
    )


def test_bad_designs_are_refused():
    problem = random_problem(0, power=1)
    phases, precoder = np.zeros(4), np.full((3, 2, 2), 6**-0.5)
    assert evaluate(problem, phases, precoder * (1 + 4e-7)).links.all()
    for arguments, message in [
        ((phases, precoder * (1 + 1e-6)), "power limit"),
        ((phases[:3], precoder), "phases must have shape"),
        ((phases + 0j, precoder), "phases must hold real"),
        ((phases, precoder * np.nan), "precoder must not hold NaN"),
        ((phases, precoder, "exakt"), "did you mean 'exact'"),
    ]:
        with pytest.raises(ValueError, match=message):
            evaluate(problem, *arguments)
    with pytest.raises(ValueError, match="phase_bits"):
        evaluate(replace(problem, phase_bits=2), phases + 0.1, precoder)
