import json
import pickle
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from ris_cf_env import AlignmentFeatures, Scenario, episode_seed, evaluate, precode, problem_from_observation
from ris_cf_env.envs import drawing
from ris_cf_env.envs.alignment import alignment
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.envs.observation import read_observations
from ris_cf_env.model.problem import Batch
from tests.support import ENV_IDS, SMALL, literal_lp, literal_sinr, random_design, random_problem

ENV = ENV_IDS[0]
VARIANTS = [
    {},
    {"control": "joint"},
    {"worst_case": "exact", **SMALL},
    {"phase_bits": 2, **SMALL},
    {"phase_bits": 1, "control": "joint", **SMALL},
    {"switching_cost": 2, "fading_correlation": 0.9, **SMALL},
    {"control": "links", "observation": "dict", "switching_cost": 1, **SMALL},
    {"control": "links", "objective": "min_rate", "phase_bits": 2, "weights": (1, 0, 2), **SMALL},
    {"objective": "min_rate", "observation": "dict", "worst_case": "exact", "channels": random_problem},
    {"objective": "min_rate", "control": "joint", "observation": "dict", **SMALL, "num_elements": 0},
    {"num_users": 1, "num_ris": 0, "control": "joint", "backhaul_mbps": np.inf, "direct_error": 0},
    {"channels": [random_problem(seed) for seed in range(5)]},
]


def rollout(env, seed, steps, action_seed=0):
    env.action_space.seed(action_seed)
    observations, rewards = [env.reset(seed=seed)[0]], []
    for _ in range(steps):
        observation, reward, _, truncated, _ = env.step(env.action_space.sample())
        observations.append(env.reset()[0] if truncated else observation)
        rewards.append(reward)
    return np.array(observations), rewards


@pytest.mark.slow
@pytest.mark.parametrize("arguments", VARIANTS)
def test_checkers_pass_with_no_warning(arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ENV, **arguments).unwrapped)
        if arguments.get("observation") == "dict":  # SB3 remarks on any array that is neither a vector nor an image
            warnings.filterwarnings("ignore", "Your observation (direct|cascaded|previous) has an unconventional shape")
        check_env_for_sb3(gym.make(ENV, **arguments))
        check_env_for_sb3(AlignmentFeatures(gym.make(ENV, **arguments)))


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("control", ["phases", "joint"])
def test_rewards_are_pinned(env_id, control):
    """A change that moves these needs a new env version. The tolerance is for other processors' rounding."""
    pinned = json.loads((Path(__file__).parents[1] / "data" / "rewards_v0.json").read_text())[env_id][control]
    assert pinned_rewards(env_id, control) == pytest.approx(pinned, rel=1e-4 if control == "phases" else 1e-9)


def pinned_rewards(env_id, control):
    env, rewards = gym.make(env_id, control=control), []
    env.reset(seed=2023)
    for step in range(20):
        _, reward, _, truncated, _ = env.step(np.sin(np.arange(env.action_space.shape[0]) ** 2 + step))
        rewards.append(reward)
        if truncated:
            env.reset()
    return rewards


def test_a_seed_repeats_episodes_whatever_the_actions():
    env = gym.make(ENV)
    (observations, rewards), (again, same), (other_actions, others) = (rollout(env, 5, 40, seed) for seed in (0, 0, 1))
    assert np.array_equal(observations, again)
    assert rewards == same != others
    assert np.array_equal(observations, other_actions)
    assert len(np.unique(observations, axis=0)) == 41
    env.reset(seed=5)
    assert np.array_equal(env.unwrapped.problem.cascaded, Scenario().sample(5).cascaded)
    assert np.array_equal(env.reset()[0], observations[16])  # however early the episode ended


@pytest.mark.parametrize("arguments", VARIANTS)
def test_reward_is_evaluate_on_the_channel_just_observed(arguments):
    env = gym.make(ENV, **arguments)
    core, (observation, first_info), previous = env.unwrapped, env.reset(seed=1), 0
    env.action_space.seed(0)
    for _ in range(3):
        action, problem, truth, shown = (
            env.action_space.sample(),
            core.problem,
            core.true_channel,
            problem_from_observation(observation),
        )
        for name in Batch._fields:
            assert getattr(shown, name) == pytest.approx(getattr(problem, name), rel=2e-5, abs=0)
        assert shown.phase_bits == problem.phase_bits
        phases, precoder = core.decode(action)
        if core.control == "phases":
            assert np.array_equal(precoder, precode(problem, phases, objective=core.objective))
        if core.control == "links":
            gates = action[-precoder[..., 0].size :].reshape(problem.shape[2], -1) > 0
            assert np.array_equal(precoder, precode(problem, phases, links=gates, objective=core.objective))
            assert not precoder[~gates.T].any()
        score = evaluate(problem, phases, precoder, core.worst_case, core.objective)
        observation, reward, terminated, _, info = env.step(action)
        charge = core.scenario.switching_cost * np.mean(np.sin((phases - previous) / 2) ** 2) if len(phases) else 0
        assert (type(reward), terminated, info.keys()) == (float, False, first_info.keys())
        assert (info["sum_rate"], info["switching_charge"]) == (score.sum_rate, pytest.approx(charge))
        assert reward == info[core.objective] - info["switching_charge"]
        assert np.array_equal(info["rates"], score.rates)
        assert info["min_rate"] == score.rates[problem.weights > 0].min()
        assert info["power"] == pytest.approx((np.abs(precoder) ** 2).sum(axis=(0, 2)))
        true_capacity = np.log2(1 + literal_sinr(truth, phases, precoder))
        if core.objective == "sum_rate":
            true = literal_lp(true_capacity, score.links, problem.backhaul, problem.weights)
        else:  # everyone who counts gets the same, until a user or an AP is full
            counts = problem.weights > 0
            served = score.links[:, counts].sum(axis=1)
            true = min([*true_capacity[counts], *(problem.backhaul[served > 0] / served[served > 0])])
        assert info[f"true_{core.objective}"] == pytest.approx(true)
        assert info[f"true_{core.objective}"] >= score.value - 1e-9
        if core.scenario.switching_cost:
            assert as_flat(observation)[-12:].view(np.complex64) == pytest.approx(np.exp(1j * phases), abs=1e-6)
        previous = phases


def test_the_truth_lies_inside_the_error_balls():
    env = gym.make(ENV)
    env.reset(seed=0)
    problem, truth = env.unwrapped.problem, env.unwrapped.true_channel
    for name in ("direct", "cascaded"):
        share = np.linalg.norm((getattr(truth, name) - getattr(problem, name)).reshape(4, -1), axis=1) / getattr(
            problem, f"{name}_radius"
        )
        assert ((share > 0.8) & (share <= 1)).all()


def test_bad_actions_leave_the_env_usable_and_wild_ones_are_clipped():
    env, twin = gym.make(ENV, control="joint"), gym.make(ENV, control="joint")
    env.reset(seed=0), twin.reset(seed=0)
    action = 3 * np.random.default_rng(0).normal(size=env.action_space.shape)
    for bad in (action[:-1], action[None], np.where(action > 2, np.nan, action), "left", None, action + 1j):
        with pytest.raises(ValueError, match=r"^action must"):
            env.step(bad)
    (observation, reward, *_), (expected, clipped, *_) = env.step(action), twin.step(action.clip(-1, 1))
    assert reward == clipped
    assert np.array_equal(observation, expected)


def test_clipping_turns_a_long_pair_and_a_short_one_keeps_its_angle():
    env = gym.make(ENV, **SMALL).unwrapped
    env.reset(seed=0)
    phases, _ = env.decode([4, 1, 0.4, 0.1] * 3)
    assert np.degrees(phases[:2]) == pytest.approx([45, 14], abs=0.1)


@pytest.mark.parametrize("stream", ["validation", "validate", "valid"])
def test_the_hint_for_a_validation_stream_keeps_clear_of_the_test_episodes(stream):
    with pytest.raises(ValueError, match="To validate, use 'training' with a seed that you do not train on"):
        episode_seed(stream, 0, 0)


def test_encode_and_decode_undo_each_other_on_a_given_problem():
    env, problem = (
        gym.make(ENV, control="joint", num_users=3, num_ris=1, num_elements=4, num_aps=2, num_antennas=2),
        random_problem(0),
    )
    fresh, _ = env.reset(seed=0)
    env.reset(options={"problem": problem})
    phases, precoder = random_design(0, problem)
    action = env.unwrapped.encode(phases, precoder)
    assert action in env.action_space
    assert env.unwrapped.decode(action)[1] == pytest.approx(precoder, abs=1e-6)
    assert env.step(action)[1] == pytest.approx(evaluate(problem, phases, precoder).sum_rate, rel=1e-5)
    assert env.unwrapped.problem is problem
    with pytest.raises(ValueError, match="problem must be a Problem of shape"):
        env.reset(options={"problem": random_problem(0, users=2)})
    assert np.array_equal(env.reset(seed=0)[0], fresh)


@pytest.mark.parametrize("vector", [False, True])
def test_envs_pickle_mid_episode(vector):
    env = (
        gym.make_vec(ENV, 3, fading_correlation=0.5, **SMALL)
        if vector
        else gym.make(ENV, fading_correlation=0.5, **SMALL)
    )
    env.reset(seed=0)
    env.step(action := env.action_space.sample())
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(3):
        np.testing.assert_equal(env.step(action), copy.step(action))


def test_a_pickled_env_still_plays_a_given_problem():
    env = pickle.loads(pickle.dumps(gym.make(ENV, num_users=3, num_ris=1, num_elements=4, num_aps=2, num_antennas=2)))
    env.reset(options={"problem": (problem := random_problem(0))})
    assert np.array_equal(env.unwrapped.true_channel.noise, problem.noise)


@pytest.mark.parametrize("arguments", VARIANTS)
def test_the_vector_env_equals_single_envs(arguments):
    native = gym.make_vec(ENV_IDS[1], 3, num_threads=2, **arguments)
    singles = gym.make_vec(ENV_IDS[1], 3, vectorization_mode="sync", **arguments)
    assert type(native).__name__ == "RISCellFreeVectorEnv"
    np.testing.assert_equal(native.reset(seed=7), singles.reset(seed=7))
    for _ in range(20):
        actions = singles.action_space.sample()
        np.testing.assert_equal(native.step(actions), singles.step(actions))
    native.close()


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [{"num_aps": 16, "num_users": 16, "control": "links"}, VARIANTS[-2]])
def test_rendering_shows_the_step(arguments):
    env = gym.make(ENV, render_mode="rgb_array", **arguments)
    env.reset(seed=0)
    before = env.render()
    env.step(np.ones(env.action_space.shape, np.float32))
    assert (before.shape, before.dtype) == ((480, 960, 3), np.uint8)
    assert not np.array_equal(before, env.render())


def test_rendering_shows_the_phases_the_step_and_the_limits_just_played(monkeypatch):
    frames, draw = [], drawing.draw_frame
    monkeypatch.setattr(drawing, "draw_frame", frames.append)
    problems = [random_problem(seed) for seed in range(3)]
    env = gym.make(ENV, render_mode="rgb_array", channels=problems, num_ris=2).unwrapped
    env.reset(options={"draw": 0})
    for _ in range(2):
        env.step(env.encode([0, 1, 2, 3]))
    env.render()
    (frame,) = frames
    assert (frame.step, frame.backhaul.tolist()) == (2, problems[1].backhaul.tolist())
    assert frame.phases == pytest.approx(np.array([[0, 1], [2, 3]]), abs=1e-6)
    changed = (draw(frame) != draw(frame._replace(step=3, phases=frame.phases + 1))).any(axis=2)
    assert changed[:30, :480].any()  # the title
    assert changed[340:, 520:].mean() > 0.4  # the panel of phases


def test_arguments_override_the_scenario_which_overrides_the_env_id():
    scenario = gym.make(ENV_IDS[1], scenario=Scenario(num_users=2, num_aps=3), num_aps=2).unwrapped.scenario
    assert scenario == Scenario(num_users=2, num_aps=2, direct_blockage_db=20)
    assert gym.make(ENV_IDS[1], scenario={"direct_blockage_db": 5}).unwrapped.scenario.direct_blockage_db == 5
    with pytest.raises(ValueError, match="did you mean 'num_users'"):
        gym.make(ENV, num_user=2)


def test_features_point_where_a_lone_user_wants_each_phase():
    env = AlignmentFeatures(gym.make(ENV, num_users=1))
    features, problem = env.reset(seed=0)[0].view(np.complex64), env.unwrapped.problem
    wanted = np.einsum("mna,na->m", problem.cascaded[0], problem.direct[0]).conj()
    assert features == pytest.approx(wanted / np.sqrt(np.mean(np.abs(wanted) ** 2)), abs=1e-4)
    with pytest.raises(ValueError, match="not a raw one"):
        problem_from_observation(features.view(np.float32))


@pytest.mark.parametrize("users", [2, 6])
def test_alignment_is_its_formula(users):
    problem = random_problem(0, users=users)
    seen = read_observations(gym.make(ENV, channels=problem).reset()[0])
    phasors = np.exp(1j * np.arange(4.0))
    rows = seen.direct[0] + np.einsum("m,kmd->kd", phasors, seen.cascaded[0])
    scaled = rows / np.sqrt(seen.floor[0])[:, None]
    beams = scaled.conj().T @ np.linalg.inv(scaled @ scaled.conj().T + 0.1 * np.eye(users))
    wanted = np.einsum("kmd,dk->mk", seen.cascaded[0], beams) / np.einsum("kd,dk->k", rows, beams)
    assert alignment(seen, phasors[None])[0] == pytest.approx(problem.weights * wanted.conj(), rel=1e-5)


@pytest.mark.parametrize("size", [{"num_aps": 64}, {"num_users": 64}, {"num_elements": 1024}, {"num_ris": 0}])
def test_sizes_at_the_edge_of_real_use_step(size):
    env = gym.make(ENV, **size)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert env.step(np.ones(env.action_space.shape, np.float32))[1] > 5
