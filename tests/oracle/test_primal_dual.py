"""The primal-dual search: its kernels against literal formulas, and its designs against longer searches."""

from dataclasses import replace

import gymnasium as gym
import numba
import numpy as np
import pytest

import oracle
from oracle.optimisers.search_space import SearchSpace, first_network
from oracle.optimisers.solution import Request
from ris_cf_env import Scenario, evaluate
from ris_cf_env.kernels.uplink import tables
from ris_cf_env.kernels.uplink.channel import fill_rows
from ris_cf_env.kernels.uplink.gates import fill_masks
from ris_cf_env.kernels.uplink.phases import fill_phase_gradient, new_elements, set_phasor
from ris_cf_env.kernels.uplink.receivers import fill_grams, receive
from ris_cf_env.kernels.uplink.search import new_tables
from tests.support import assert_feasible, gaussian, literal_amplitudes, random_problem

USER_ROWS = (tables.POWER, tables.PRIORITY, tables.GAP)


@numba.njit(error_model="numpy")
def probe(network, hops, allowed, elements, phasors, users, scales, logits):
    up, channel, scratch, memory = new_tables(network, hops, allowed)
    for m in range(len(phasors)):
        set_phasor(elements, m, phasors[m])
    for k in range(up.users):
        for i in range(len(USER_ROWS)):
            tables.set_entry(up.user, USER_ROWS[i], k, users[i, k])
        for n in range(up.aps):
            up.ap[tables.SCALE, n] = scales[n]
            tables.set_entry(up.links.logits, n, k, logits[n, k])
    for k in range(up.users, 4 * up.groups):
        tables.set_entry(up.user, tables.POWER, k, 1.0)
        tables.set_entry(up.user, tables.GAP, k, 1.0)
    fill_rows(up, channel, elements.reflections, scratch)
    fill_grams(up)
    fill_masks(up, True)
    receive(up, scratch, True)
    fill_phase_gradient(up, channel, scratch, elements)
    rates, worth = np.empty(up.users), np.empty((up.aps, up.users))
    for k in range(up.users):
        rates[k] = tables.entry(up.user, tables.RATE, k)
        for n in range(up.aps):
            worth[n, k] = tables.entry(up.links.worth, n, k)
    return rates, worth, memory


def two_hop_problem(seed, users, elements, aps, antennas, **fields):
    rng = np.random.default_rng([seed, 2])
    cascaded = gaussian(rng, users, elements, 1, 1) * gaussian(rng, elements, aps, antennas)
    return random_problem(seed, users, elements, aps, antennas, cascaded=cascaded, **fields)


def space_of(problem):
    request = Request(problem, 0, None, "bound", np.zeros(problem.shape[1]), 0.0, oracle.AOOptions())
    return SearchSpace(request, double=True)


def literal_uplink_rates(rows, powers, gaps, masks):
    """Of the best linear receiver, where `masks` (D, K) is one over the noise at each antenna."""
    rates = []
    for k, mask in enumerate(masks.T):
        heard = rows * np.sqrt(mask)
        others = np.delete(heard * np.sqrt(powers)[:, None], k, axis=0)
        covariance = np.eye(len(mask)) + others.conj().T @ others
        sinr = powers[k] * (heard[k] @ np.linalg.solve(covariance, heard[k].conj())).real
        rates.append(np.log1p(gaps[k] * sinr))
    return np.array(rates)


@pytest.mark.slow
@pytest.mark.parametrize("make", [two_hop_problem, random_problem])
@pytest.mark.parametrize(("size", "least"), [((3, 5, 2, 2), 1.0), ((9, 7, 5, 3), 0.2), ((1, 1, 1, 1), 1.0)])
def test_rates_worth_and_gradient_equal_the_literal_ones(make, size, least):
    users, elements, aps, antennas = size
    space = space_of(make(0, *size, min_amplitude=least))
    assert bool(space.hops.forward.size) == (make is two_hop_problem or users == 1)
    rng = np.random.default_rng(1)
    phases = rng.uniform(0, 2 * np.pi, elements)
    powers, priorities, gaps = by_user = rng.uniform(0.2, 1, (3, users))
    scales, logits = rng.uniform(0.1, 1, aps), rng.normal(size=(aps, users))
    masks = scales[:, None] / (1 + np.exp(-logits)) ** 2

    def literal(phases, masks):
        reflections = literal_amplitudes(phases, least) * np.exp(1j * phases)
        rows = space.base.rows[0] + np.einsum("e,ked->kd", reflections, space.cascaded)
        return literal_uplink_rates(rows, powers, gaps, masks.repeat(antennas, axis=0))

    state = new_elements.py_func(np.zeros(elements, complex), least)
    network = first_network(space.base)
    rates, worth, _ = probe(network, space.hops, space.allowed, state, np.exp(1j * phases), by_user, scales, logits)
    assert rates == pytest.approx(literal(phases, masks), rel=1e-9)
    for n in range(aps):
        opened, shut = masks.copy(), masks.copy()
        opened[n], shut[n] = scales[n], 0
        assert worth[n] == pytest.approx(literal(phases, opened) - literal(phases, shut), rel=1e-6)
    steps = 1e-6 * np.eye(elements)
    slopes = [priorities @ (literal(phases + step, masks) - literal(phases - step, masks)) / 2e-6 for step in steps]
    assert 2 * (state.gradient * np.exp(-1j * phases)).imag == pytest.approx(slopes, rel=1e-5, abs=1e-8)


def share_of_a_whole_search(problems, **arguments):
    quick = [oracle.solve(problem, "fast", starts=1 / 4, **arguments) for problem in problems]
    for problem, solution in zip(problems, quick, strict=True):
        assert_feasible(problem, solution)
    whole = [oracle.solve(problem, "fast", starts=3, **arguments) for problem in problems]
    return sum(each.value for each in quick) / sum(each.value for each in whole)


@pytest.mark.parametrize("make", [two_hop_problem, random_problem])
@pytest.mark.parametrize("size", [(1, 3, 1, 1), (2, 0, 9, 1), (5, 6, 5, 2), (11, 9, 2, 3), (3, 17, 7, 5)])
def test_a_quick_search_is_good_at_any_size_with_unequal_limits(make, size):
    problems = [make(seed, *size, backhaul=np.linspace(6, 12, size[2])) for seed in range(4)]
    assert share_of_a_whole_search(problems) > 0.94


@pytest.mark.parametrize(
    "fields",
    [
        {"weights": (0, 1e-3, 1, 50)},
        {"power_dbm": (30, 0, 20, 30)},
        {"power_dbm": -40},
        {"power_dbm": 90, "direct_error": 0, "cascaded_error": 0, "backhaul_mbps": np.inf},
        {"backhaul_mbps": (50, 400, 80, 120)},
        {"num_users": 1, "backhaul_mbps": 15},
        {"min_amplitude": 0.2, "direct_blockage_db": 20},
    ],
)
def test_a_quick_search_is_good_with_extreme_numbers(fields):
    assert share_of_a_whole_search([Scenario(num_elements=4, **fields).sample(seed) for seed in range(6)]) > 0.94


def test_many_links_with_very_scarce_backhaul_nearly_fill_it():
    problem = Scenario(num_aps=11, num_users=11, num_ris=0, backhaul_mbps=15).sample(0)
    assert oracle.solve(problem, "fast").value > 0.95 * problem.backhaul.sum()


def test_a_channel_that_is_not_two_hops_loses_nothing_by_it():
    scenario = Scenario(num_aps=8, num_users=8, num_elements=8, backhaul_mbps=100, direct_blockage_db=20, outage=0.05)
    problem = scenario.sample(0)
    rng = np.random.default_rng(0)
    noisy = replace(problem, cascaded=problem.cascaded * (1 + 1e-3 * gaussian(rng, *problem.cascaded.shape)))
    assert space_of(problem).hops.forward.size
    assert not space_of(noisy).hops.forward.size
    found = oracle.solve(noisy, "fast", starts=1 / 2)
    assert (
        evaluate(problem, found.phases, found.precoder).value > 0.98 * oracle.solve(problem, "fast", starts=1 / 2).value
    )


def test_under_a_switching_cost_a_sixteenth_of_a_start_nears_whole_ones():
    env = gym.make("RISCellFreeBlocked-v0", control="joint", fading_correlation=0.99, switching_cost=30)

    def total(starts):
        rewards = []
        for seed in range(4):
            env.reset(seed=seed)
            rewards += [env.step(oracle.reference(env, "discounted", starts=starts).action)[1] for _ in range(8)]
        return sum(rewards)

    assert total(1 / 16) > 0.975 * total(2)
