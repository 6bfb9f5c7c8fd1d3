"""The primal-dual network, and the virtual uplink inside it."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
from agents.networks import primal_dual, uplink
from agents.networks.module import ProposingModule
from agents.networks.table import NETWORKS
from oracle.benchmark.intervals import mean_of
from ris_cf_env import RISCellFreeEnv, Scenario
from ris_cf_env.envs.observation import read_observations
from tests.agents.test_tasks import rewards
from tests.support import ENV_IDS, EXTREME_ENVS, QUIET_TRAINING

MEDIUM = {"num_aps": 4, "num_users": 3, "num_ris": 2, "num_elements": 8, "direct_blockage_db": 20, "outage": 0.05}
UNEQUAL = Scenario(
    **MEDIUM, num_antennas=2, power_dbm=(30, 27, 33, 30), backhaul_mbps=(60, 100, 80, 120), weights=(1, 2, 1.5)
)


def observed(problem):
    return read_observations(RISCellFreeEnv(channels=problem).reset(seed=0)[0])


def first_rounds(count):
    """The shipped weights, cut short: over all the rounds, rounding grows until two right answers differ."""
    weights = agents.load_policy("dense").weights
    return {name: array[:count] if name.endswith("bias") else array for name, array in weights.items()}


def random_point(rng):
    """With gates, some of them shut."""
    phasors = np.exp(1j * rng.uniform(0, 6, (1, 1, 16))).astype(np.complex64)
    positive = (rng.lognormal(size=shape).astype(np.float32) for shape in ((1, 3, 1), (1, 1, 4), (1, 3, 1)))
    gates = rng.uniform(0.3, 1, (1, 3, 4)).astype(np.float32)
    gates[0, [0, 1, 2], [0, 1, 1]] = 0
    return uplink.UplinkPoint(phasors, *positive), gates


def literal_rates(seen, point, gates):
    """The virtual uplink's, in double precision, from each user's covariance of interference at the antennas."""
    rows = seen.direct[0] + point.phasors[0, 0].astype(complex) @ seen.cascaded[0]
    rows = rows * np.sqrt(seen.power[0].repeat(2) / seen.power.max() / seen.floor[0, :, None])
    rows = rows * np.sqrt(point.powers[0])
    rates = []
    for user in range(len(rows)):
        heard = rows * (gates[0, user] * np.sqrt(point.scales[0, 0])).repeat(2)
        others = np.delete(heard, user, axis=0)
        covariance = others.conj().T @ others + np.eye(8)
        rates.append(np.log1p((heard[user] @ np.linalg.solve(covariance, heard[user].conj())).real))
    return np.array(rates)


@pytest.mark.parametrize("seed", range(3))
def test_the_uplinks_rates_and_gradients_are_those_of_a_literal_calculation(seed):
    rng = np.random.default_rng(seed)
    seen = observed(UNEQUAL.sample(seed))
    hops = uplink.prepare(seen)
    point, gates = random_point(rng)
    received = uplink.receive(np, hops, point, gates)
    assert received.rates.ravel() == pytest.approx(literal_rates(seen, point, gates), rel=5e-3)

    step = 1e-5
    change = step * (rng.normal(size=16) + 1j * rng.normal(size=16))
    ahead, behind = (literal_rates(seen, point._replace(phasors=point.phasors + by), gates) for by in (change, -change))
    gradient = uplink.phase_gradient(hops, received, np.ones_like(gates)).ravel()
    assert 4 * np.vdot(gradient, change).real == pytest.approx(point.priorities.ravel() @ (ahead - behind), rel=2e-2)

    change = step * rng.normal(size=gates.shape)
    ahead, behind = (literal_rates(seen, point, gates * np.exp(by / 2)) for by in (change, -change))
    assert 2 * (received.slopes * change).sum(2)[0] == pytest.approx(ahead - behind, rel=2e-2)


@pytest.mark.parametrize("seed", range(3))
def test_the_output_follows_any_permutation(seed):
    rng = np.random.default_rng(seed)
    problem = UNEQUAL.sample(seed)
    users, elements, aps, antennas = (rng.permutation(size) for size in problem.shape)
    turns = np.exp(1j * rng.uniform(0, 6, len(elements)))
    moved = replace(
        problem,
        direct=problem.direct[np.ix_(users, aps, antennas)],
        cascaded=problem.cascaded[np.ix_(users, elements, aps, antennas)] * turns[:, None, None],
        power=problem.power[aps],
        backhaul=problem.backhaul[aps],
        **{name: getattr(problem, name)[users] for name in ("direct_radius", "cascaded_radius", "noise", "weights")},
    )
    weights = first_rounds(6)
    before, after = (primal_dual.propose(np, weights, uplink.prepare(observed(each))) for each in (problem, moved))
    assert after.phasors[0] == pytest.approx(before.phasors[0, elements] / turns, abs=5e-3)
    assert after.logits[0] == pytest.approx(before.logits[0][np.ix_(users, aps)], abs=5e-3)


def test_torch_and_numpy_decide_alike_and_a_batch_as_its_rows():
    weights = first_rounds(6)
    network = NETWORKS["primal_dual"].differentiable
    observations = gym.make_vec(ENV_IDS[0], 3, **MEDIUM).reset(seed=0)[0]
    with torch.no_grad():
        together = ProposingModule(weights, network)(agents.Inputs(torch.tensor(observations)))
    for row, observation in enumerate(observations):
        alone = network.propose(np, weights, network.prepare(read_observations(observation)))
        assert together.phases[row].numpy() == pytest.approx(alone.phasors[0], abs=5e-3)
        assert together.links[row].T.numpy() == pytest.approx(alone.logits[0], abs=5e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("arguments", EXTREME_ENVS)
def test_one_set_of_weights_serves_every_env(arguments):
    env = gym.make(ENV_IDS[0], control="links", **arguments)
    action = agents.load_policy("dense")(env.reset(seed=0)[0])
    assert action in env.action_space
    assert np.isfinite(env.step(action)[1])


@pytest.mark.slow
def test_a_short_run_improves_on_its_start(tmp_path):
    env = MEDIUM | {"control": "links", "num_users": 4, "backhaul_mbps": 1000}
    after = agents.train(tmp_path, network="primal_dual", rounds=4, steps=384, **QUIET_TRAINING, **env)
    before = agents.load_policy(tmp_path / "untrained.npz")
    gain = mean_of(rewards(after, range(24), **env) - rewards(before, range(24), **env))
    assert gain.value > gain.margin


@pytest.mark.parametrize("arguments", [{"objective": "min_rate"}, {"switching_cost": 1}])
def test_other_objectives_are_refused(tmp_path, arguments):
    with pytest.raises(ValueError, match="primal_dual needs"):
        agents.train(tmp_path, network="primal_dual", control="links", **arguments)
