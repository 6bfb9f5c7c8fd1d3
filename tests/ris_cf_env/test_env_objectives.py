"""A user's objective, energy efficiency and lossy elements, in the single, vector and team envs."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ris_cf_env import AsTeam, EnergyEfficiency, evaluate, measurements_from_observation, problem_from_observation
from ris_cf_env.envs.layout import as_dict, as_flat
from ris_cf_env.envs.observation import read_local
from tests.support import ENV_IDS, SMALL, random_problem

ENV = ENV_IDS[1]


def fairness(problem, evaluation):
    return problem.weights @ np.log(evaluation.rates + 0.1) + problem.cascaded[0, 0, 0, 0].real * 1e5


def efficiency(info, mhz):
    """For SMALL, whose APs have two antennas, with six elements."""
    aps = info["power"] / 0.4 + info["links"].any(axis=1) * (2 * 0.2 + 0.825) + info["backhaul_load"] * mhz * 0.25e-3
    return info["sum_rate"] * mhz / (aps.sum() + 6 * 0.005)


@pytest.mark.parametrize("control", ["phases", "links", "joint"])
@pytest.mark.parametrize("objective", [fairness, "energy_efficiency", EnergyEfficiency()])
def test_the_reward_is_the_objective_of_the_sum_rates_design(objective, control):
    arguments = SMALL | {"control": control, "bandwidth_mhz": 20, "switching_cost": 0.5, "min_amplitude": 0.3}
    plain, (env, team) = gym.make(ENV, **arguments), (gym.make(ENV, objective=objective, **arguments) for _ in "ab")
    team, vector = AsTeam(team), gym.make_vec(ENV, 3, num_threads=2, objective=objective, **arguments)
    plain.reset(seed=2), env.reset(seed=2), team.reset(seed=2), vector.reset(seed=0), env.action_space.seed(0)
    for _ in range(2):
        problem, action = env.unwrapped.problem, env.action_space.sample()
        evaluation = evaluate(problem, *env.unwrapped.decode(action))
        _, reward, _, _, info = env.step(action)
        np.testing.assert_equal(info, plain.step(action)[-1])
        value = fairness(problem, evaluation) if objective is fairness else efficiency(info, 20)
        assert reward == pytest.approx(value - info["switching_charge"], rel=1e-12)
        assert team.step(team.team.split(action))[1] == vector.step(np.stack([action] * 3))[1][2] == reward


def test_an_objectives_fault_names_it_and_the_draw():
    env = gym.make(ENV, objective=lambda problem, evaluation: np.nan, **SMALL)
    env.reset(seed=7), env.reset()
    with pytest.raises(ValueError, match=r"objective '<lambda>' .*nan.* step 0 of episode 1 from env seed 7"):
        env.step(np.ones(12))
    good = random_problem(0, elements=6)

    def picky(problem, evaluation):
        return 1 / (problem is good)

    vector = gym.make_vec(ENV, 4, num_threads=2, objective=picky, **SMALL)
    vector.reset(seed=10, options=[{"problem": good}] * 3 + [None])
    with pytest.raises(ValueError, match=r"'picky' raised ZeroDivisionError.* env 3, whose seed was 13"):
        vector.step(np.ones((4, 12)))


@pytest.mark.parametrize("cost", [0, 1])
def test_a_lossy_envs_observation_is_the_ideal_ones_and_min_amplitude(cost):
    ideal, lossy = (gym.make(ENV, min_amplitude=b, switching_cost=cost, control="links", **SMALL) for b in (1, 0.25))
    observation, plain = lossy.reset(seed=0)[0], ideal.reset(seed=0)[0]
    assert np.array_equal(observation[3:], [*plain[3:], 0.25])
    assert observation in lossy.observation_space
    assert np.array_equal(as_flat(as_dict(observation)), observation)
    assert problem_from_observation(as_dict(observation)).min_amplitude == 0.25
    assert problem_from_observation(plain).min_amplitude == 1
    with pytest.raises(ValueError, match="not a raw one"):  # such as a wrapper's clock
        problem_from_observation([*plain, 0.25])
    views, ideal_views = (AsTeam(env).reset(seed=0)[0] for env in (lossy, ideal))
    for agent, view in views.items():
        assert np.array_equal(view[3:], [*ideal_views[agent][3:], 0.25])
        assert read_local(as_dict(view)).min_amplitude == [0.25]


@pytest.mark.parametrize("knowledge", ["pilots", "feedback"])
def test_soundings_suffer_the_elements_loss(knowledge):
    problem = replace(random_problem(0), min_amplitude=0.25)
    env = gym.make(ENV, channels=lambda rng: problem, knowledge=knowledge, pilot_length=10**12)
    env.reset(seed=0), env.action_space.seed(0)
    seen = measurements_from_observation(env.step(env.action_space.sample())[0])
    phases = seen.sounding_phases
    reflections = (0.75 * ((np.sin(phases - 0.43 * np.pi) + 1) / 2) ** 1.6 + 0.25) * np.exp(1j * phases)
    rows = problem.direct.conj()[:, None] + np.einsum("pm,kmna->kpna", reflections, problem.cascaded)
    assert (seen.min_amplitude, seen.soundings) == (0.25, pytest.approx(rows, abs=1e-4))


def test_an_envs_problems_share_one_min_amplitude():
    ideal = random_problem(0)
    lossy = replace(ideal, min_amplitude=0.5)
    for channels in ([ideal, lossy], lambda rng: [ideal, lossy]):
        with pytest.raises(ValueError, match=r"min_amplitude 0\.5 after 1"):
            (env := gym.make(ENV, channels=channels)).reset(), env.step(np.ones(8))
    with pytest.raises(ValueError, match=r"problem has min_amplitude 0\.5, and the env has 1"):
        gym.make(ENV, channels=[ideal]).reset(options={"problem": lossy})
    observation = gym.make(ENV, channels=[lossy]).reset(options={"problem": ideal})[0]
    assert problem_from_observation(observation).min_amplitude == 0.5
