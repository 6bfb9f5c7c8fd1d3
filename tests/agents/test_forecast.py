"""The network that predicts an old estimate's present channel, and designs for that."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import oracle
from agents.networks import forecast, spectra
from agents.networks.module import WeightModule
from oracle.benchmark.intervals import mean_of
from ris_cf_env import RISCellFreeEnv
from ris_cf_env.envs.observation import read_observations
from tests.agents.test_tasks import rewards
from tests.sites import SITE
from tests.support import ENV_IDS, QUIET_TRAINING, STORED, gaussian

DELAYED = {"control": "joint", "delay": 1}
FEW_ELEMENTS = DELAYED | {"num_elements": 4}


def episodes(size, steps, seed=0, **arguments):
    """Observations (steps, size, ...), which no action changes."""
    env = gym.make_vec(SITE, size, **DELAYED | arguments)
    first = env.reset(seed=seed)[0]
    action = np.zeros(env.action_space.shape, np.float32)
    return np.stack([first] + [env.step(action)[0] for _ in range(steps - 1)])


def inputs_after(observations):
    past = None
    for observation in observations:
        seen = read_observations(observation)
        past = forecast.extended(past, seen)
    return forecast.prepare(seen, past, forecast.covariances(past))


def propose(xp, weights, inputs):
    return forecast.propose(xp, weights, inputs, spectra.fit_filter(xp, weights, inputs.history))


@pytest.mark.parametrize("trained", [False, True])
def test_the_filter_predicts_a_sum_of_tones(trained):
    rng = np.random.default_rng(0)
    weights = agents.load_policy("mobile").weights if trained else spectra.first_weights(rng)
    links = (1, 4, 4, spectra.KINDS)
    tones = np.exp(1j * np.arange(13)[:, None] * rng.uniform(-2.9, 2.9, (*links, 1, 3)))
    series = (tones @ gaussian(rng, *links, 3, 2)).astype(np.complex64)
    known = series[..., :-1, :]
    sums = known @ known.conj().mT
    ages = np.array([12])
    taps = spectra.fit_filter(np, weights, spectra.prepare(sums, forecast.mean_powers(sums, ages), ages)).taps
    error = (taps[..., None, :] @ known)[..., 0, :] - series[..., -1, :]
    assert np.linalg.norm(error) < 0.15 * np.linalg.norm(series[..., -1, :])


def test_the_predicted_channel_is_the_one_that_is_observed_next():
    weights = agents.load_policy("mobile").weights
    observations = episodes(4, 13)
    inputs = inputs_after(observations[:-1])
    predicted = forecast.predicted_channels(np, weights, inputs, spectra.fit_filter(np, weights, inputs.history))
    present = inputs_after(observations[-1:]).stale
    for name in ("direct", "cascaded"):
        wanted, found, old = (getattr(each, name) for each in (present, predicted, inputs.stale))
        assert np.linalg.norm(found - wanted) < 0.4 * np.linalg.norm(wanted) < 0.4 * np.linalg.norm(old - wanted)


def test_the_output_follows_any_permutation():
    rng = np.random.default_rng(0)
    env = gym.make(SITE, num_elements=4, control="joint")
    env.reset(seed=0)
    problems = []
    for _ in range(4):
        problems.append(env.unwrapped.problem)
        env.step(np.zeros(env.action_space.shape, np.float32))
    users, elements, aps, antennas = (rng.permutation(size) for size in problems[0].shape)

    def moved(problem):
        return replace(
            problem,
            direct=problem.direct[np.ix_(users, aps, antennas)],
            cascaded=problem.cascaded[np.ix_(users, elements, aps, antennas)],
            direct_radius=problem.direct_radius[users],
            cascaded_radius=problem.cascaded_radius[users],
        )

    def proposal(episode):
        observations = [RISCellFreeEnv(channels=problem).reset(seed=0)[0] for problem in episode]
        return propose(np, agents.load_policy("mobile").weights, inputs_after(observations))

    before = proposal(problems)
    after = proposal(map(moved, problems))
    assert after.phasors[0] == pytest.approx(before.phasors[0, elements], abs=2e-2)
    assert after.logits[0] == pytest.approx(before.logits[0][np.ix_(users, aps)], abs=2e-2)


def test_torch_and_numpy_decide_alike():
    module = WeightModule(agents.load_policy("mobile").weights)
    inputs = inputs_after(episodes(2, 4, **FEW_ELEMENTS))
    with torch.no_grad():
        found = propose(torch, module.tensors(), module.as_tensors(inputs))
    wanted = propose(np, module.arrays(), inputs)
    assert found.phasors.numpy() == pytest.approx(wanted.phasors, abs=2e-2)
    assert found.logits.numpy() == pytest.approx(wanted.logits, abs=2e-2)


def test_new_episodes_are_told_from_fading():
    memory = {}
    for seed in (0, 100, 200):
        for step, observations in enumerate(episodes(16, 4, seed)):
            assert (forecast.remember(memory, read_observations(observations)).ages == step + 1).all()


def test_one_env_of_a_batch_may_start_an_episode_alone():
    policy = agents.load_policy("mobile")

    def last_action(observations):
        policy.reset()
        return [policy(observation) for observation in observations][-1]

    batches = episodes(2, 5)
    batches[3:, 1] = episodes(1, 2, seed=7)[:, 0]
    together = last_action(batches)
    for found, alone in zip(together, (batches[:, 0], batches[3:, 1]), strict=True):
        assert abs(found - last_action(alone)).mean() < 2e-3
        assert abs(found - last_action(alone[-1:])).mean() > 0.1


def test_a_long_episode_keeps_its_last_blocks():
    memory = {}
    observations = episodes(1, forecast.REMEMBERED + 3, max_episode_steps=32)
    for observation in observations:
        past = forecast.remember(memory, read_observations(observation))
    wanted = inputs_after(observations[3:]).past
    assert np.array_equal(past.direct, wanted.direct)
    assert past.outgoing == pytest.approx(wanted.outgoing)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SITE, {"num_users": 1, "num_aps": 1, "num_antennas": 1, "num_ris": 1}),
        (SITE, {"num_ris": 0, "observation": "dict"}),
        (SITE, {"speed_kmh": 0, "direct_error": 0, "cascaded_error": 0, "power_dbm": 60}),
        (ENV_IDS[0], {"phase_bits": 2, "min_amplitude": 0.2, "fading_correlation": 0.9, "num_users": 7}),
        (ENV_IDS[0], {"direct_blockage_db": 400, "backhaul_mbps": 0, "fading_correlation": 1}),
    ],
)
def test_one_set_of_weights_serves_every_env(env_id, arguments):
    policy = agents.load_policy("mobile")
    env = gym.make(env_id, **DELAYED, **arguments)
    observation = env.reset(seed=0)[0]
    for _ in range(forecast.REMEMBERED):
        action = policy(observation)
        assert action in env.action_space
        observation = env.step(action)[0]


@pytest.mark.slow
def test_a_short_run_improves_on_its_start(tmp_path):
    after = agents.train(tmp_path, SITE, init="joint", steps=256, **QUIET_TRAINING, **FEW_ELEMENTS)
    before = agents.load_policy(tmp_path / "untrained.npz")
    played = {"seeds": range(16), "steps": 4, "env_id": SITE, **FEW_ELEMENTS}
    gain = mean_of(rewards(after, **played) - rewards(before, **played))
    assert after.network == "forecast"
    assert gain.value > gain.margin


@pytest.mark.parametrize("arguments", [{"delay": 0}, {"delay": 2}, {"delay": 1, "switching_cost": 1}])
def test_other_delays_and_a_switching_cost_are_refused(tmp_path, arguments):
    with pytest.raises(ValueError, match="forecast needs"):
        agents.train(tmp_path, SITE, network="forecast", control="joint", **arguments)


def test_compare_warns_of_another_delay():
    few = {"episodes": 2, "steps": 1, "workers": 1, "verbose": False, "num_elements": 4}
    with pytest.warns(UserWarning, match="'ours' was trained with delay=1, so with delay=0"):
        oracle.compare(SITE, policies={"ours": agents.load_policy("mobile")}, starts=1, control="joint", **few)


@pytest.mark.parametrize(("network", "control"), [("primal_dual", "links"), ("forecast", "joint")])
def test_stored_policies_of_format_4_keep_their_meaning(network, control):
    folder = STORED.parent / "v4" / "policies"
    policy = agents.load_policy(folder / f"{network}.npz")
    actions = [policy(observation) for observation in episodes(1, 3, num_elements=4, control=control)]
    assert actions[-1] == pytest.approx(np.load(folder / "actions.npz")[network], abs=5e-3)
