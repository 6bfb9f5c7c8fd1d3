"""Compiles the kernels, so that the tests' processes do not each do it."""

import gymnasium as gym

import oracle
from tests.support import ENV_IDS, SMALL

for arguments in (
    {},
    {"control": "joint", "worst_case": "exact"},
    {"control": "links", "phase_bits": 1, "switching_cost": 1},
    {"objective": "min_rate"},
):
    env = gym.make(ENV_IDS[0], **SMALL, **arguments)
    env.reset(seed=0)
    env.step(oracle.reference(env, "fast").action)
