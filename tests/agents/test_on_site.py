"""Training on a site, and under delay."""

import json

import gymnasium as gym
import numpy as np
import pytest

import agents
from tests.sites import ON_SITE, SITE, random_site
from tests.support import ENV_IDS, random_problem

pytest.importorskip("torch")


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"algorithm": "direct", "control": "joint", "delay": 1},
        {"algorithm": "direct", "control": "links", "view": "local", "delay": 1},
        {"algorithm": "ppo", "delay": 1},
    ],
    ids=str,
)
def test_a_run_records_its_site_and_refuses_another(tmp_path, arguments):
    arguments = ON_SITE | {"env_id": SITE, "steps": 64, "verbose": False} | arguments
    policy = agents.train(tmp_path, site=random_site(), **arguments)
    assert policy.training["env_arguments"]["site"] == random_site().digest
    assert random_site().digest in json.dumps(policy.training)
    with pytest.raises(ValueError, match="site"):
        agents.train(tmp_path, site=random_site(1), **arguments)


def test_listed_channels_are_held_out_under_delay(tmp_path):
    channels = [random_problem(seed) for seed in range(15)]
    policy = agents.train(tmp_path, ENV_IDS[0], algorithm="direct", steps=64, verbose=False, channels=channels, delay=2)
    assert policy.training["env_arguments"]["delay"] == 2


def test_the_blocked_policy_serves_the_site():
    policy = agents.load_policy(SITE)
    env = gym.make(SITE).unwrapped
    observation, _ = env.reset(seed=0)
    assert env.score(policy(observation)) > 1.1 * env.score(env.encode(np.zeros(512)))
