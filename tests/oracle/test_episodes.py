"""Recipes of envs that hold a user's code: a registered subclass, or an objective."""

import json

import gymnasium as gym
import numpy as np
import pytest

import oracle
from oracle.running.episodes import Recipe
from ris_cf_env import RISCellFreeEnv
from tests.support import ENV_IDS, SMALL, random_problem

ENV = ENV_IDS[0]


@pytest.fixture
def register(monkeypatch):
    """The classes are local, as a notebook's are, so a worker can neither import them nor find their ids."""

    class Quiet(RISCellFreeEnv):
        def __init__(self, quieter_db=0, **arguments):
            super().__init__(control="joint", power_dbm=30 - quieter_db, **arguments)

    class Doubled(Quiet):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, 2 * reward, *rest

    for env in (Quiet, Doubled):
        spec = gym.envs.registration.EnvSpec(f"{env.__name__}-v0", env, max_episode_steps=2, kwargs={"quieter_db": 5})
        monkeypatch.setitem(gym.registry, spec.id, spec)


def test_compare_plays_a_registered_subclass_on_workers(register):
    shared = SMALL | {"episodes": 3, "verbose": False}
    theirs = oracle.compare("Quiet-v0", quieter_db=10, workers=2, **shared)
    ours = oracle.compare(ENV, control="joint", power_dbm=20, steps=2, workers=1, **shared)
    np.testing.assert_equal(theirs.rewards, ours.rewards)


def test_a_subclass_plays_listed_channels_in_order_with_its_values_applied_once(register):
    problems = [random_problem(seed) for seed in range(4)]
    recipe = Recipe.parse("Quiet-v0", 2, {"channels": problems, "direct_blockage_db": 20})
    assert recipe.episode("evaluation", 0, 1).start()[0].unwrapped.problem.direct == pytest.approx(
        problems[2].direct / 10
    )


def test_a_subclass_with_its_own_step_is_warned_of(register):
    with pytest.warns(UserWarning, match="own step.*objective=function"):
        assert Recipe.parse("Doubled-v0", None, SMALL).episode("evaluation", 0, 0).own_step


def test_code_is_refused_where_it_would_be_stored_and_named_elsewhere(register, tmp_path):
    def lowest(problem, evaluation):
        return evaluation.rates.min()

    with pytest.raises(ValueError, match="'Quiet-v0' is your own, which a dataset cannot store"):
        oracle.make_dataset(tmp_path, "Quiet-v0", episodes=1)
    with pytest.raises(ValueError, match="'lowest' is given as a function, which a dataset cannot store"):
        oracle.make_dataset(tmp_path, episodes=1, objective=lowest)
    with pytest.raises(ValueError, match="no subclass of RISCellFreeEnv"):
        Recipe.parse("CartPole-v1", None, {})
    described = json.loads(json.dumps(Recipe.parse(ENV, None, {"objective": lowest}).stored.record()))
    assert described["env_arguments"]["objective"] == {"function": "lowest"}


def test_an_episode_of_listed_channels_keeps_the_bandwidth_of_energy_efficiency():
    arguments = {"channels": [random_problem(0)], "objective": "energy_efficiency", "bandwidth_mhz": 40}
    env, again = gym.make(ENV, **arguments), Recipe.parse(ENV, None, arguments).episode("evaluation", 0, 0).start()[0]
    env.reset()
    assert again.step(np.ones(8))[1] == env.step(np.ones(8))[1] > 0
