"""A new network takes a module and an entry in the table, and nothing else."""

import subprocess
import sys

import gymnasium as gym
import pytest

import agents
import oracle
from agents.networks.table import NETWORKS, from_module
from oracle.benchmark.intervals import mean_of
from tests.agents import toy_network
from tests.agents.test_tasks import rewards
from tests.support import ENV_IDS, QUIET_TRAINING

SIZE = {"num_aps": 1, "num_antennas": 1, "num_users": 1, "num_ris": 1, "num_elements": 16, "direct_blockage_db": 20}


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["direct", "clone"])
@pytest.mark.parametrize("controls", [("phases",), ("phases", "links")])
def test_a_toy_network_learns_and_acts_from_its_file(tmp_path, monkeypatch, algorithm, controls):
    monkeypatch.setitem(NETWORKS, "toy", from_module(toy_network, controls, name="toy", summary="a toy", version=3))
    env = SIZE | {"control": controls[-1]}
    data = None
    if algorithm == "clone":
        data = tmp_path / "data"
        oracle.make_dataset(data, ENV_IDS[0], episodes=32, steps=1, workers=1, verbose=False, **env)
    agents.train(
        tmp_path / "run", algorithm=algorithm, network="toy", steps=1024, dataset=data, **QUIET_TRAINING, **env
    )
    after = agents.load_policy(tmp_path / "run")
    before = agents.load_policy(tmp_path / "run" / "untrained.npz")
    gain = mean_of(rewards(after, range(24), **env) - rewards(before, range(24), **env))
    assert after.network == "toy"
    assert gain.value > gain.margin
    stepped = gym.make(ENV_IDS[0], phase_bits=2, **env)
    assert after(stepped.reset(seed=0)[0]) in stepped.action_space
    with pytest.raises(ValueError, match="control must be"):
        agents.train(tmp_path / "joint", network="toy", control="joint")


@pytest.mark.slow
def test_the_table_and_the_commands_need_no_torch():
    code = "import sys, agents.cli, agents.networks.table; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
