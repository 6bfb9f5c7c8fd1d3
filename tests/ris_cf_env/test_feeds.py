"""Users' own Problems in the envs: as functions, and untouched by the env id."""

import itertools
import time
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

from ris_cf_env import Scenario, parallel_env
from ris_cf_env.inputs.channels import save_problems
from tests.ris_cf_env.test_options import from_manual
from tests.support import ENV_IDS, SMALL, random_problem

ENV, BLOCKED = ENV_IDS
ACTION = np.ones(8, np.float32)


def walk(rng):
    """Endless, and with a memory: every Problem of an episode has the same weights."""
    weights = rng.uniform(1, 2, 3)
    while True:
        yield random_problem(rng, weights=weights)


def three(rng):
    return [random_problem(rng) for _ in range(3)]


def played(env, seed, steps):
    env.reset(seed=seed)
    problems = []
    for _ in range(steps):
        problems.append(env.unwrapped.problem)
        env.step(ACTION)
    return problems


@pytest.mark.parametrize(("draw", "weights"), [(random_problem, 4), (walk, 1)])
def test_a_function_is_seeded_and_gives_each_step_its_problem(draw, weights):
    env = gym.make(ENV, channels=draw)
    first, again, other = (played(env, seed, 4) for seed in (1, 1, 2))
    assert all(np.array_equal(a.direct, b.direct) for a, b in zip(first, again, strict=True))
    assert len({problem.direct.tobytes() for problem in first + other}) == 8
    assert len({problem.weights.tobytes() for problem in first}) == weights
    second_episodes = [played(env, 1, steps) and env.reset()[0] for steps in (1, 4)]
    assert np.array_equal(*second_episodes)  # however much the first one drew


def test_the_manuals_channel_model_plays_an_episode():
    env = gym.make(BLOCKED, channels=from_manual("cells"))
    env.reset(seed=0)
    assert min(env.step(np.ones(128))[1] for _ in range(16)) > 1


def test_scenario_values_apply_to_every_problem_of_a_function():
    plain, changed = (
        played(gym.make(ENV, channels=walk, **values), 0, 2) for values in ({}, {"power_dbm": 40, "switching_cost": 1})
    )
    assert np.array_equal(changed[1].direct, plain[1].direct)
    assert changed[1].power == pytest.approx([10, 10])
    with pytest.raises(ValueError, match="cell_radius_m has no effect"):
        gym.make(ENV, channels=walk, cell_radius_m=5)


def test_an_iterator_that_runs_out_ends_the_episode():
    env, team = gym.make(ENV, channels=three), parallel_env(ENV, channels=three)
    env.reset(seed=0), team.reset(seed=0)
    assert [env.step(ACTION)[3] for _ in range(3)] == [False, False, True]
    assert [team.step({"ris_0": ACTION})[3]["ris_0"] for _ in range(3)] == [False, False, True]
    with pytest.raises(ValueError, match=r"channels gave only 3 Problems.*steps=3"):
        env.step(ACTION)
    native, singles = (gym.make_vec(ENV, 3, mode, channels=three) for mode in (None, "sync"))
    np.testing.assert_equal(native.reset(seed=0), singles.reset(seed=0))
    for _ in range(9):
        np.testing.assert_equal(native.step([ACTION] * 3), singles.step([ACTION] * 3))


def test_the_vector_env_refuses_episodes_of_unequal_length():
    lengths = itertools.cycle([1, 2])
    env = gym.make_vec(ENV, 2, channels=lambda rng: itertools.islice(walk(rng), next(lengths)))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="in only 1 of 2 envs"):
        env.step([ACTION] * 2)


def test_threads_never_call_the_function_together():
    inside, crowds = [], []

    def draw(rng):
        inside.append(1)
        time.sleep(0.005)
        crowds.append(len(inside))
        inside.pop()
        return random_problem(rng)

    env = gym.make_vec(ENV, 4, num_threads=4, channels=draw)
    env.reset(seed=0), env.step([ACTION] * 4), env.close()
    assert crowds == [1] * 9


@pytest.mark.parametrize(
    ("channels", "complaint"),
    [
        (lambda rng: None, "must return a Problem or an iterator of Problems, got None"),
        (lambda rng: np.ones(3), "must return a Problem .* got array"),
        (lambda rng: iter([]), "returned no Problem"),
        (walk(np.random.default_rng(0)), "is an iterator"),
        (lambda: random_problem(0), "function of one argument"),
        (lambda rng: [random_problem(0), 5], "must return a Problem .* got 5"),
        (lambda rng: [random_problem(0), random_problem(0, users=2)], r"shape .* \(2, 4, 2, 2\) after \(3, 4, 2, 2\)"),
        (lambda rng: [random_problem(0), random_problem(0, phase_bits=1)], "phase_bits 1 after None"),
    ],
)
def test_a_bad_function_is_named(channels, complaint):
    with pytest.raises(ValueError, match=f"^channels .*{complaint}"):
        played(gym.make(ENV, channels=channels), 0, 1)


@pytest.mark.parametrize("vector", [False, True])
def test_a_function_that_fails_keeps_its_own_error_and_the_env_needs_a_reset(vector):
    def draw(rng):
        yield random_problem(rng)
        raise KeyError("mine")

    env, action = (
        (gym.make_vec(ENV, 2, channels=draw), [ACTION] * 2) if vector else (gym.make(ENV, channels=draw), ACTION)
    )
    first, _ = env.reset(seed=0)
    for error in (KeyError, gym.error.ResetNeeded):
        with pytest.raises(error):
            env.step(action)
    assert np.array_equal(env.reset(seed=0)[0], first)


def test_the_ids_preset_leaves_problems_alone(tmp_path):
    source = gym.make(BLOCKED, **SMALL | {"num_elements": 4})
    source.reset(seed=0)
    problem, reward = source.unwrapped.problem, source.step(ACTION)[1]
    save_problems(path := tmp_path / "problems.npz", [problem])
    for channels in (problem, [problem], path, {"files": path}, lambda rng: problem):
        env = gym.make(BLOCKED, channels=channels)
        env.reset(seed=0)
        assert env.step(ACTION)[1] == reward
    asked = played(gym.make(BLOCKED, channels=problem, direct_blockage_db=20), 0, 1)[0]
    assert asked.direct == pytest.approx(problem.direct / 10, abs=0)


def test_bare_arrays_still_take_the_ids_blockage(tmp_path):
    np.save(path := tmp_path / "h.npy", direct := np.full((3, 2, 2), 1e-4 + 0j))
    env = gym.make(BLOCKED, channels={"files": path, "direct": "h:user,ap,antenna", "conjugated": False})
    env.reset(seed=0)
    assert env.unwrapped.problem.direct == pytest.approx(direct / 10, abs=0)


def test_a_subclass_with_its_own_sample_is_refused_with_a_cure_that_works():
    class Mine(Scenario):
        def sample(self, seed=None):
            return random_problem(seed, noise=0.5)

    @dataclass(frozen=True, kw_only=True)
    class Labelled(Scenario):
        label: str = "x"

    for make in (gym.make, gym.make_vec, parallel_env):
        with pytest.raises(ValueError, match=r"Mine with its own sample.*channels=scenario\.sample"):
            make(ENV, scenario=Mine())
    assert played(gym.make(ENV, channels=Mine().sample), 0, 2)[1].noise.tolist() == [0.5] * 3
    assert gym.make(ENV, scenario=Labelled(num_users=2)).unwrapped.scenario == Scenario(num_users=2)
