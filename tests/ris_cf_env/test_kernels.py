"""The kernels' mathematics against NumPy, SciPy and literal formulas."""

import numba
import numpy as np
import pytest
from scipy.special import expit, logsumexp

from oracle import AOOptions
from oracle.optimisers.search_space import SearchSpace, _parameter_scales
from oracle.optimisers.solution import Request
from ris_cf_env import evaluate
from ris_cf_env.kernels.compiler.grids import complex_grid, lane_count, real_grid
from ris_cf_env.kernels.compiler.lane_functions import decay, log1p, phasor
from ris_cf_env.kernels.design.records import Stage
from ris_cf_env.kernels.scoring.overload import least_cut
from ris_cf_env.model import portable
from tests.support import gaussian, literal_amplitudes, literal_lp, random_problem


@numba.njit(error_model="numpy")
def elementary(values, memory):
    cursor, out = np.array([(memory.ctypes.data + 63) // 64 * 64]), np.empty((len(values), 3), np.complex128)
    x, results = real_grid(values, cursor, 1, 1), complex_grid(values, cursor, 1, 3)
    for i in range(len(values)):
        x[0] = 1.0
        x[0, 0, i % lane_count(x)] = values[i]
        results[0], results[1], results[2] = decay(x[0]), log1p(x[0]), phasor(x[0])
        for j in range(3):
            out[i, j] = results[0, j, i % lane_count(x)]
    return out


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_elementary_functions_are_right_to_the_last_few_bits(dtype):
    values = np.geomspace(1e-12, 39, 2000).astype(dtype)
    (decays, logs, phasors), x = elementary(values, np.empty(100)).T, values.astype(float)
    error = 8 * float(np.finfo(dtype).eps)
    assert decays == pytest.approx(np.exp(-x), rel=error, abs=0)
    assert logs == pytest.approx(np.log1p(x), rel=error, abs=0)
    assert phasors == pytest.approx(np.exp(1j * x), rel=0, abs=error)


def test_portable_functions_equal_numpys():
    rng = np.random.default_rng(0)
    z, x = gaussian(rng, 3, 1, 5), rng.normal(size=(4, 5))
    for ours, theirs in (
        (portable.phasors(x.T), np.exp(1j * x.T)),
        (portable.angles(z), np.angle(z)),
        (portable.from_decibels([-np.inf, -30, 3, np.inf]), np.array([0, 1e-3, 10**0.3, np.inf])),
        (portable.squares(z), np.abs(z) ** 2),
        (portable.times(z, x + 2j), z * (x + 2j)),
    ):
        assert ours == pytest.approx(theirs, rel=1e-14, abs=0)


@numba.njit
def cut(capacity, links, backhaul, weights, cells, enough):
    return least_cut(capacity, links, backhaul, weights, cells, enough)


@pytest.mark.slow
def test_the_searches_lp_agrees_with_scipy():
    rng, binding = np.random.default_rng(0), 0
    for ties in [True, False] * 100:
        users, aps = rng.integers(1, 13, 2)
        capacity, weights = (rng.integers(0, 6, users) * 1.0, np.ones(users)) if ties else rng.uniform(0, 6, (2, users))
        links, backhaul = rng.random((aps, users)) < 0.6, rng.choice([0, 2, 4, 7.5, 12, np.inf], aps)
        arguments = capacity, links, backhaul, weights, np.empty((aps + 2, users + 2))
        lost = weights @ capacity - literal_lp(capacity, links, backhaul, weights)
        assert cut(*arguments, np.inf) == pytest.approx(lost, abs=1e-8)
        assert lost / 2 - 1e-8 <= cut(*arguments, lost / 2) <= lost + 1e-8
        binding += lost > 0.1
    assert binding > 100


def literal_objective(space, links, stage, point):
    """The formulas at the top of `zero_forcing`, `objectives` and `rates`, with dense matrices."""
    (_, typical, amplitude, backhaul, weights), users, aps = (each[0] for each in space.base), *links.T.shape
    amplitudes, regularisers, by_ap, by_link, (power_angle,), phases = np.split(point, space.layout[1:])
    problem, moduli = space.request.problem, literal_amplitudes(phases, space.min_amplitude)
    rows = space.base.rows[0] + np.einsum("m,kmd->kd", moduli * np.exp(1j * phases), space.cascaded)
    radius = (
        (problem.direct_radius + np.linalg.norm(moduli) * problem.cascaded_radius) * space.unit / problem.noise**0.5
    )
    ridge = np.diag(0.1 * users * (1 / (amplitude**2).sum() + typical**2) * np.exp(regularisers))
    gates = np.exp(by_ap[:, None] + by_link.reshape(aps, users)) * links * amplitude[:, None] ** 2
    beams = []
    for j, gate in enumerate(gates.T.repeat(space.antennas, axis=1)):
        beam = gate * (rows.conj().T @ np.linalg.inv(rows * gate @ rows.conj().T + ridge)[:, j])
        beams.append(np.exp(amplitudes[j]) * beam / np.linalg.norm(beam))
    sent = (np.abs(np.reshape(beams, (users, aps, -1))) ** 2).sum(axis=2).T
    busiest = np.mean((sent.sum(axis=1) / amplitude**2) ** (1 / stage.smoothing)) ** stage.smoothing
    scale = np.sin(power_angle) ** 2 / busiest
    heard, power, apart = scale * np.abs(rows @ np.transpose(beams)) ** 2, scale * sent.sum(axis=0), 1 - np.eye(users)
    gap = np.sqrt(heard.diagonal()) - radius * np.sqrt(power)
    margin = (gap + np.hypot(gap, stage.margin_width * radius * np.sqrt(power))) / 2
    rates = np.log2(1 + margin**2 / (1 + (np.sqrt((heard * apart).sum(axis=1)) + radius * np.sqrt(apart @ power)) ** 2))
    usage = sent / (sent + stage.l0_width * sent.sum(axis=0)) if stage.l0_width else links
    charge = space.request.charge(phases)
    if space.max_min:
        levels = np.append(rates, backhaul / usage.sum(axis=1))
        return np.exp(-stage.smoothing * logsumexp(-np.log(levels) / stage.smoothing)) - charge
    width = 0.2 * stage.smoothing * backhaul
    overload = -width * np.log(expit((backhaul - usage @ rates) / width))
    return weights @ rates - (links * weights).max(axis=1) @ overload - charge


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize("stage", [Stage(2, 0.5), Stage(2, 0.8, l0_width=0.1, margin_width=0.5)])
@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize("least", [1, 0.2])
def test_the_first_step_follows_the_literal_objectives_gradient(objective, stage, double, least, monkeypatch):
    monkeypatch.setattr("oracle.optimisers.search_space._FEWEST_EVALUATIONS", 2)
    rng, problem = (
        np.random.default_rng(1),
        random_problem(1, elements=5, aps=3, backhaul=[3, 5, 8], min_amplitude=least),
    )
    task = Request(problem, 0, None, "bound", rng.normal(size=5), 0.7, AOOptions(), objective)
    space, links = SearchSpace(task, double), np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]], bool)
    start = space.new_candidates(rng.uniform(0, 6, (1, 5)), links[None])
    start.parameters[:] += rng.uniform(-0.3, 0.3, start.parameters.shape)
    end = space.optimise_jointly(start, (stage,))
    x, reached = (np.append(pool.parameters, pool.phases) for pool in (start, end))
    ups, downs = ([literal_objective(space, links, stage, x + h) for h in s * np.eye(len(x))] for s in (1e-6, -1e-6))
    scales = np.append(_parameter_scales(space.users, space.aps), space.phase_scales)
    gradient, step = scales * np.subtract(ups, downs), (reached - x) / scales
    assert step / np.linalg.norm(step) == pytest.approx(
        gradient / np.linalg.norm(gradient), abs=1e-6 if double else 1e-4
    )
    design = space.to_design(end.phases[0], end.precoders[0])
    scored = evaluate(problem, *design, objective=objective).value - task.charge(design.phases)
    assert end.scores[0] == pytest.approx(scored, rel=1e-12 if double else 1e-5)
