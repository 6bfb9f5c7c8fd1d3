"""Limited knowledge changes the observation and nothing else, and that observation holds just what it says."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ris_cf_env import AlignmentFeatures, AsTeam, Scenario, problem_from_observation
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.envs.layout import as_dict, as_flat
from ris_cf_env.envs.limited import PositionsObserver
from ris_cf_env.envs.observation import measurements_from_observation
from ris_cf_env.envs.observer import Knowledge
from tests.support import ENV_IDS, SMALL, gaussian, literal_rows, random_problem

ENV = ENV_IDS[1]
LIMITED = ("positions", "pilots", "feedback")
ODD = SMALL | {"power_dbm": (30, 21), "noise_dbm": (-80, -85, -77), "weights": (1, 0, 2), "backhaul_mbps": (90, np.inf)}
VARIANTS = [
    {},
    {"control": "joint", "objective": "min_rate", "observation": "dict", "switching_cost": 0.5},
    {"control": "links", "phase_bits": 2, "fading_correlation": 0.9},
    {"control": "links", "num_ris": 0, "observation": "dict"},
]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("knowledge", LIMITED)
def test_channels_and_rewards_are_the_default_envs_in_single_and_vector_envs(knowledge, variant):
    arguments = ODD | variant | {"max_episode_steps": 2}
    plain, env = gym.make(ENV, **arguments), gym.make(ENV, knowledge=knowledge, **arguments)
    vector = gym.make_vec(ENV, 3, knowledge=knowledge, num_threads=2, **arguments)
    env.action_space.seed(0)
    for seed in (5, None):  # the second episode shows that no random number was taken from the first
        plain.reset(seed=seed)
        seen, batch = [env.reset(seed=seed)[0]], vector.reset(seed=seed and seed - 2)[0]
        for _ in range(2):
            assert np.array_equal(as_flat(batch)[2], as_flat(seen[-1]))
            assert np.array_equal(env.unwrapped.true_channel.cascaded, plain.unwrapped.true_channel.cascaded)
            action = env.action_space.sample()
            observation, *outcome = env.step(action)
            np.testing.assert_equal(outcome, list(plain.step(action)[1:]))
            batch = vector.step(np.stack([action] * 3))[0]
            seen.append(observation)
            assert observation in env.observation_space
        np.testing.assert_equal(env.unwrapped.observations, tuple(seen))
    assert plain.unwrapped.observations == ()


@pytest.mark.parametrize("knowledge", LIMITED)
@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_the_limits_are_read_back_and_the_checker_passes(knowledge, observation):
    env = gym.make(ENV, knowledge=knowledge, observation=observation, switching_cost=2, phase_bits=3, **ODD).unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    shown = env.step(np.arange(6))[0]
    seen = measurements_from_observation(shown)
    for name in ("power", "noise", "backhaul", "weights"):
        assert getattr(seen, name) == pytest.approx(getattr(env.problem, name), rel=1e-5, abs=0)
    assert (seen.knowledge, seen.shape, seen.phase_bits) == (knowledge, env.problem.shape, 3)
    assert seen.switching_cost == pytest.approx(2)
    assert np.array_equal(seen.previous_phases, env.previous_phases)
    batch = np.broadcast_to(as_flat(shown), (2, 3, len(as_flat(shown))))
    for name, value in vars(measurements_from_observation(as_dict(batch))).items():
        np.testing.assert_equal(value[1, 2] if isinstance(value, np.ndarray) else value, getattr(seen, name))


def test_positions_are_those_of_the_channel():
    env = gym.make(ENV, knowledge="positions", ris_positions_m=[(35, -250, 7), (0, 1)])
    observation = env.reset(seed=3)[0]
    seen = measurements_from_observation(observation)
    assert observation in env.observation_space
    assert seen.ris_positions_m == pytest.approx(np.array([(35, -250, 7), (0, 1, 5)]), rel=1e-5)
    places = {name: value for name, value in vars(seen).items() if name.endswith("_m")}
    again = Scenario(direct_blockage_db=20).replace(**places).sample(3)
    assert again.cascaded == pytest.approx(env.unwrapped.problem.cascaded, rel=1e-3, abs=0)
    assert np.array_equal(env.step(env.action_space.sample())[0], observation)  # the fading is hidden


@pytest.mark.parametrize("knowledge", ["pilots", "feedback"])
def test_a_sounding_is_the_current_row_plus_white_noise_of_the_stated_variance(knowledge):
    env = gym.make(ENV, knowledge=knowledge, pilot_length=7, pilot_power_dbm=20, max_episode_steps=-1, **ODD).unwrapped
    variance = 10 ** (np.array(ODD["noise_dbm"]) / 10) / (7 * 100)  # milliwatts over milliwatts
    env.action_space.seed(0)
    observation, phases, errors = env.reset(seed=0)[0], np.zeros(6), []
    for _ in range(400):
        seen, problem = measurements_from_observation(observation), env.problem
        patterns = env.pilot_phases if knowledge == "pilots" else phases[None]
        assert seen.sounding_phases == pytest.approx(patterns, abs=1e-6)
        rows = np.stack([literal_rows(problem.direct, problem.cascaded, each) for each in patterns], axis=1)
        errors.append(((seen.soundings - rows) / np.sqrt(variance)[:, None, None, None]).reshape(3, -1))
        action = env.action_space.sample()
        phases, observation = env.decode(action)[0], env.step(action)[0]
    assert seen.sounding_noise == pytest.approx(variance, rel=1e-5, abs=0)
    assert np.mean(np.abs(errors) ** 2, axis=(0, 2)) == pytest.approx(1, abs=0.08)
    parts = np.array(errors).view(float).reshape(200, -1)  # two blocks to a row: their noise is independent too
    correlations = 2 * parts.T @ parts / len(parts) - np.eye(parts.shape[1])
    assert np.sqrt(np.mean(correlations**2)) < 1.1 / np.sqrt(len(parts))
    assert np.abs(correlations).max() < 0.45


@pytest.mark.parametrize("knowledge", ["pilots", "feedback"])
def test_the_observation_does_not_change_with_what_is_hidden(knowledge):
    problem = random_problem(0, elements=9)
    env = gym.make(ENV, knowledge=knowledge, channels=[problem])
    patterns = env.unwrapped.pilot_phases if knowledge == "pilots" else np.zeros((1, 9))
    unseen = np.linalg.svd(np.exp(1j * patterns))[2][-1].conj()  # no pattern reflects any of it
    change = np.einsum("m,kna->kmna", unseen, 50 * gaussian(np.random.default_rng(0), 3, 2, 2))

    def shown(**fields):
        return env.reset(seed=1, options={"problem": replace(problem, **fields)})[0]

    assert np.array_equal(shown(direct_radius=2, cascaded_radius=0), shown())
    assert shown(cascaded=problem.cascaded + change) == pytest.approx(shown(), abs=1e-6)
    assert np.abs(shown(cascaded=problem.cascaded + change.conj() + 1) - shown()).max() > 0.1


def test_the_patterns_are_fixed_nested_and_orthogonal():
    few, full = (gym.make(ENV, knowledge="pilots", num_pilots=p, **SMALL).unwrapped.pilot_phases for p in (2, 7))
    assert np.array_equal(few, full[:2])
    matrix = np.column_stack([np.ones(7), np.exp(1j * full)])
    assert matrix @ matrix.conj().T == pytest.approx(7 * np.eye(7))
    rounded = gym.make(ENV, knowledge="pilots", phase_bits=1, **SMALL).unwrapped.pilot_phases
    assert set(rounded.flat) == {0, np.pi}


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("unknown knowledge 'pilot'", {"knowledge": "pilot"}),
        ("num_pilots has no effect", {"num_pilots": 4}),
        ("num_pilots has no effect", {"knowledge": "feedback", "num_pilots": 2}),
        ("pilot_length has no effect", {"knowledge": "positions", "pilot_length": 2}),
        ("num_pilots must be", {"knowledge": "pilots", "num_pilots": 0}),
        ("num_pilots must be", {"knowledge": "pilots", "num_pilots": 4096, "num_elements": 16384}),
        ("pilot_length must be", {"knowledge": "pilots", "pilot_length": 0}),
        ("pilot_power_dbm must", {"knowledge": "feedback", "pilot_power_dbm": np.nan}),
        ('"positions" cannot go with channels', {"knowledge": "positions", "channels": Scenario().sample}),
    ],
)
def test_senseless_arguments_are_refused_by_name(message, arguments):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV, **arguments)


def test_whatever_needs_the_channel_refuses_a_limited_observation():
    env = gym.make(ENV, knowledge="positions", **SMALL)
    observation = env.reset(seed=0)[0]
    for refused in (
        lambda: AsTeam(env),
        lambda: AlignmentFeatures(env),
        lambda: AlignmentFeatures(gym.make_vec(ENV, 2, knowledge="positions")),
        lambda: problem_from_observation(observation),
        lambda: env.reset(options={"problem": env.unwrapped.problem}),
    ):
        with pytest.raises(ValueError, match='knowledge "positions"'):
            refused()
    with pytest.raises(ValueError, match="use problem_from_observation"):
        measurements_from_observation(gym.make(ENV, **SMALL).reset(seed=0)[0])
    for broken in (observation[:-1], observation * 2, np.append(observation[:-1], np.nan), observation * np.nan):
        with pytest.raises(ValueError, match=r"^observation"):
            measurements_from_observation(broken)


def test_a_new_kind_of_knowledge_needs_only_an_observer_and_a_table_entry(monkeypatch):
    class UsersObserver(PositionsObserver):
        @staticmethod
        def plain_shapes(layout):
            return {"user_positions": (layout.users, 3)}

        def start(self, drops):
            self._layout.part(self._steady, "user_positions")[:] = [drop.users / self._scale for drop in drops]

    monkeypatch.setitem(KNOWLEDGE, "users", Knowledge("users", 4, UsersObserver, "", shows_positions=True))
    env = gym.make_vec("RISCellFree-v0", 2, knowledge="users", observation="dict")
    observations, _ = env.reset(seed=0)
    seen = measurements_from_observation(observations)
    assert observations in env.observation_space
    assert (seen.knowledge, seen.ap_positions_m) == ("users", None)
    assert seen.user_positions_m[1] == pytest.approx(env.scenario.geometry(1).user_positions_m, abs=1e-3)
