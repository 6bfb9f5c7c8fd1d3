"""In phase control, the share of `fast`'s rate that its phases earn with the env's own precoder, by backhaul."""

import sys
import warnings

import gymnasium as gym

import oracle

DRAWS, BACKHAULS = (1, (20,)) if "--quick" in sys.argv else (64, (10, 20, 30, 40, 50, 70, 100, 200))
CASES = {
    "default": ("RISCellFree-v0", {}),
    "blocked": ("RISCellFreeBlocked-v0", {}),
    "3 users": ("RISCellFree-v0", {"num_users": 3}),
    "8 users": ("RISCellFree-v0", {"num_users": 8}),
}


def kept_share(env: gym.Env) -> float:
    rewards = values = 0.0
    for seed in range(DRAWS):
        env.reset(seed=seed)
        reference = oracle.reference(env, "fast")
        rewards = rewards + reference.reward
        values = values + reference.solution.value
    return rewards / values


warnings.filterwarnings("ignore", "the backhaul is only")
print(f"{'Mbit/s':8}", *(f"{mbps:6}" for mbps in BACKHAULS))
for name, (env_id, arguments) in CASES.items():
    envs = (gym.make(env_id, backhaul_mbps=mbps, **arguments) for mbps in BACKHAULS)
    print(f"{name:8}", *(f"{kept_share(env):6.1%}" for env in envs), flush=True)
