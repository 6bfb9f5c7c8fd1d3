"""Steps per CPU second under each `knowledge`, as a share of the default env's. The envs take turns."""

import sys
import time

import gymnasium as gym
import numpy as np

from ris_cf_env.envs.knowledge import KNOWLEDGE

ROUNDS, STEPS = (1, 16) if "--quick" in sys.argv else (9, 256)


def seconds(env: gym.Env | gym.vector.VectorEnv, actions: list[np.ndarray]) -> float:
    """With the resets."""
    began = time.process_time()
    for seed in range(max(STEPS // (16 * getattr(env, "num_envs", 1)), 1)):
        env.reset(seed=seed)
        for action in actions:
            env.step(action)
    return time.process_time() - began


for kind, make in (("single", gym.make), ("vector", lambda *a, **k: gym.make_vec(*a, 16, num_threads=1, **k))):
    for control in ("phases", "links", "joint"):
        envs = [make("RISCellFreeBlocked-v0", control=control, knowledge=knowledge) for knowledge in KNOWLEDGE]
        envs[0].action_space.seed(0)
        actions = [envs[0].action_space.sample() for _ in range(16)]
        least = np.min([[seconds(env, actions) for env in envs] for _ in range(ROUNDS)], axis=0)
        shares = (f"{name} {least[0] / each:.2f}" for name, each in zip(list(KNOWLEDGE)[1:], least[1:], strict=True))
        print(f"{kind} {control:6} {STEPS / least[0]:7,.0f} steps/s;", *shares, flush=True)
