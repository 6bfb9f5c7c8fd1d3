from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import oracle
from agents import Policy, load_policy, worst_case_rate
from agents.networks.losses import phase_loss
from agents.networks.module import PhaseNetwork
from ris_cf_env import RISCellFreeEnv, evaluate
from ris_cf_env.support.files import write_arrays
from tests.support import ENV_IDS, ROOT, SMALL, random_design, random_problem


def observe(problem):
    return RISCellFreeEnv(channels=problem).reset(seed=0)[0]


@pytest.mark.parametrize("trained", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_symmetries(trained, seed):
    policy = load_policy(ENV_IDS[1]) if trained else Policy("symmetric", PhaseNetwork(seed=seed).arrays())
    problem, rng = random_problem(seed, users=4, elements=9, aps=3), np.random.default_rng(seed)

    def phasors(**changes):
        return policy(observe(replace(problem, **changes))).view(np.complex64)

    base, (users, elements, aps) = phasors(), (rng.permutation(size) for size in (4, 9, 3))
    turns = np.exp(1j * rng.uniform(0, 6, 9))
    assert np.abs(base - base[0]).max() > 0.5
    assert phasors(cascaded=problem.cascaded[:, elements]) == pytest.approx(base[elements], abs=5e-3)
    assert phasors(cascaded=problem.cascaded * turns[:, None, None]) == pytest.approx(base / turns, abs=5e-3)
    per_user = ("direct", "cascaded", "direct_radius", "cascaded_radius", "noise", "weights")
    assert phasors(**{name: getattr(problem, name)[users] for name in per_user}) == pytest.approx(base, abs=5e-3)
    per_ap = {"direct": problem.direct[:, aps], "cascaded": problem.cascaded[:, :, aps], "power": problem.power[aps]}
    assert phasors(**per_ap, backhaul=problem.backhaul[aps]) == pytest.approx(base, abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"num_users": 1, "num_aps": 1, "num_antennas": 1},
        {"num_users": 20, "num_elements": 3},
        {"num_ris": 0, "min_amplitude": 0.5},
        {"phase_bits": 3},
        {"switching_cost": 2, "min_amplitude": 0},
        {"power_dbm": -30},
        {"power_dbm": 60, "direct_error": 0, "cascaded_error": 0, "cell_radius_m": 0, "backhaul_mbps": np.inf},
        {"direct_blockage_db": 400, "backhaul_mbps": 0},
    ],
)
def test_one_set_of_weights_serves_every_env(arguments):
    report = oracle.compare(
        ENV_IDS[0], {"learned": load_policy(ENV_IDS[0])}, episodes=1, steps=2, workers=1, verbose=False, **arguments
    )
    assert np.isfinite(list(report.rewards.values())).all()


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_shipped_policy_beats_the_heuristic(env_id):
    played = {"episodes": 100, "steps": 1, "seed": 7, "equal_time": False, "workers": 1, "verbose": False}
    report = oracle.compare(env_id, {"learned": load_policy(env_id)}, **played)
    lead = report.difference("learned", "heuristic")
    assert lead.value > lead.margin
    assert report.rows["learned"].share.value > 0.96
    assert (ROOT / "agents" / "shipped" / f"{env_id}.npz").stat().st_size < 10**6


def test_a_saved_policy_acts_as_the_torch_network(tmp_path):
    network = PhaseNetwork(seed=1)
    observations = gym.make_vec(ENV_IDS[0], 3, switching_cost=1, **SMALL).reset(seed=0)[0]
    (policy := Policy("symmetric", network.arrays(), {"note": "x"})).save(tmp_path / "p.npz")
    loaded = load_policy(tmp_path / "p.npz")
    assert np.array_equal(loaded(observations), policy(observations))
    assert loaded.training == {"note": "x"}
    assert loaded(observations[1]).view(np.complex64) == pytest.approx(
        network(observations).sgn()[1].detach().numpy(), abs=1e-3
    )


def test_bad_policy_files(tmp_path):
    path, weights = tmp_path / "p.npz", PhaseNetwork().arrays()
    header = {"format": "ris-cf-env policy", "format_version": 1, "network": "symmetric"}
    for changed, arrays, message in [
        ({"format_version": 99}, weights, "format_version is 99"),
        ({"format_version": 2, "control": "links"}, weights, "phases only"),
        ({"format_version": 2, "view": "local"}, weights, "view must be"),
        ({"format": "other"}, weights, "not a ris-cf-env policy"),
        ({}, weights | {"bias": np.zeros(3, np.float32)}, "weights must be"),
        ({}, weights | {"bias": weights["bias"] * np.nan}, "weights must be"),
    ]:
        write_arrays(path, header | changed, arrays)
        with pytest.raises(ValueError, match=message):
            load_policy(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="cut off"):
        load_policy(path)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4))
def test_the_torch_rate_equals_evaluate(seed, users, elements):
    problem = random_problem(seed, users, elements, backhaul=[1.5, np.inf])
    design = random_design(seed, problem)
    assert worst_case_rate(problem, *map(torch.tensor, design)).item() == pytest.approx(
        evaluate(problem, *design).sum_rate, abs=1e-9
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_torch_gradient_matches_finite_differences_of_evaluate(seed):
    problem = random_problem(seed, backhaul=[1.5, np.inf])
    phases, precoder = random_design(seed, problem)
    tensor = torch.tensor(phases, requires_grad=True)
    worst_case_rate(problem, tensor, torch.tensor(precoder)).backward()
    slopes = [
        (evaluate(problem, phases + h, precoder).sum_rate - evaluate(problem, phases - h, precoder).sum_rate) / 2e-6
        for h in 1e-6 * np.eye(4)
    ]
    assert tensor.grad.numpy() == pytest.approx(slopes, abs=1e-6)


def test_cloning_picks_one_of_two_answers_where_a_squared_error_averages_them():
    labels = torch.tensor([[0.0] * 8, [2.0] * 8])

    def fit(loss):
        phases = torch.linspace(0.7, 1.2, 8, requires_grad=True)
        optimiser = torch.optim.Adam([phases], 0.02)
        for _ in range(300):
            optimiser.zero_grad()
            loss(torch.exp(1j * phases), labels).backward()
            optimiser.step()
        return (phases - labels).abs().amax(dim=1).min().item()

    assert fit(phase_loss) < 0.05
    assert fit(lambda phasors, phases: (phasors - torch.exp(1j * phases)).abs().square().mean()) > 0.9
