"""Tests that go through the table of methods, so that a new entry is covered by itself."""

import gymnasium as gym
import numpy as np
import pytest

import oracle
from oracle.optimisers.method import EnvMethod, SweepVariant
from oracle.optimisers.methods import FOR_ENVS, METHODS, check_for_env, method_names
from ris_cf_env import Scenario, episode_seed
from ris_cf_env.envs.settings import Settings
from tests.sites import ON_SITE, random_site
from tests.support import QUIET

ENV = "RISCellFree-v0"
TINY = {"num_aps": 2, "num_users": 2, "num_antennas": 1, "num_ris": 1, "num_elements": 2, "control": "joint"}
TINY |= {"direct_blockage_db": 30, "ris_positions_m": ((0, 15),)}
# A method plays in the first of these that it can.
ENVS = (
    {"switching_cost": 3, "fading_correlation": 0.9},
    {"knowledge": "pilots"},
    {"delay": 1, "fading_correlation": 0.9},
    {"objective": "energy_efficiency"},
)
ON_A_SITE = ON_SITE | {"preset": "site", "site": random_site(), "delay": 1, "control": "joint", "power_dbm": 30}


def env_for(name):
    envs = [TINY] if METHODS[name].slow else [*(TINY | each for each in ENVS), ON_A_SITE]  # tied episodes are long
    for arguments in envs:
        try:
            check_for_env(name, Settings.parse(**arguments))
        except ValueError:
            continue
        return arguments
    pytest.fail(f"{name} plays in none of ENVS: add one in which it does")


@pytest.mark.slow
@pytest.mark.parametrize("name", method_names(*FOR_ENVS))
def test_compare_sweep_and_a_dataset_give_one_reward(name, tmp_path, monkeypatch):
    monkeypatch.setattr("ris_cf_env.model.seeds.STREAMS", _DatasetsShareEvaluation())
    arguments = env_for(name)
    steps = 16 if arguments.keys() & {"switching_cost", "delay"} else 1
    played = {"episodes": 1, "steps": steps, "seed": 5} | QUIET | arguments
    report = oracle.compare(ENV, methods=[name], **played)
    compared = report.rewards[report.oracle]
    swept = oracle.sweep("power_dbm", [30], [name], draws=1, seed=5, **QUIET, **arguments)
    assert swept.rates(name).item() == pytest.approx(compared.mean(), rel=1e-9)
    if not METHODS[name].keeps_surfaces:
        with pytest.raises(ValueError, match="has no action"):
            oracle.make_dataset(tmp_path, ENV, method=name, **played)
        return
    dataset = oracle.make_dataset(tmp_path, ENV, method=name, **played)
    assert dataset.rewards == pytest.approx(compared[0], rel=1e-4, abs=1e-6)  # an action is float32
    assert oracle.verify_dataset(tmp_path) == []


class _DatasetsShareEvaluation(tuple):
    """Streams in which a dataset has the very episodes of `compare`."""

    def __new__(cls):
        return super().__new__(cls, ("dataset", "training", "evaluation", "suite"))

    def index(self, stream):
        return super().index("evaluation" if stream == "dataset" else stream)


def test_random_phases_are_drawn_afresh_at_every_step_and_episode(tmp_path):
    arguments = TINY | {"switching_cost": 30}
    dataset = oracle.make_dataset(tmp_path, method="random_phases", episodes=2, steps=3, **QUIET, **arguments)
    assert len(np.unique(dataset.phases, axis=0)) == 6


@pytest.mark.parametrize("name", method_names(EnvMethod, SweepVariant))
def test_solve_refuses_a_method_that_needs_more_than_a_problem(name):
    with pytest.raises(ValueError, match="method"):
        oracle.solve(Scenario().sample(0), name)


def test_the_heuristics_reference_is_its_row():
    report = oracle.compare(ENV, methods=["heuristic"], episodes=1, steps=1, control="links", **QUIET)
    env = gym.make(ENV, control="links")
    env.reset(seed=episode_seed("evaluation", 0, 0))
    with pytest.raises(ValueError, match="served="):
        oracle.reference(env, "heuristic")
    served = int(report.descriptions["heuristic"].split()[5])
    assert oracle.reference(env, "heuristic", served=served).reward == report.rewards["heuristic"].item()


def test_a_users_optimiser_keeps_the_name_of_a_later_method():
    silent = {"wmmse": lambda problem: (np.zeros(2), np.zeros((2, 2, 1)))}
    report = oracle.compare(ENV, methods=["fast", "wmmse"], optimisers=silent, episodes=1, steps=1, **QUIET, **TINY)
    assert report.rewards["wmmse"].item() == 0
