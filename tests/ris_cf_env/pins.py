"""What link control, min_rate, channel functions, dict observations and local views are pinned to.

`python -m tests.ris_cf_env.pins` stores the cases that the files lack. It never changes a stored one: rewards that move
need a new env version, and observations a new layout.
"""

import json

import gymnasium as gym
import numpy as np

from ris_cf_env import Scenario, parallel_env
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.support.files import atomic, write_json
from tests.sites import SITE
from tests.support import ENV_IDS, ROOT, SMALL

# A released file never changes, so new cases go to the last.
REWARDS = (ROOT / "tests" / "data" / "rewards_v0_options.json", ROOT / "tests" / "data" / "v4" / "rewards.json")
LATER_OBSERVATIONS = ROOT / "tests" / "data" / "v3" / "observations.npz"
OBSERVATIONS = ROOT / "tests" / "data" / "v2" / "observations.npz"
DEFAULT, BLOCKED = ENV_IDS
LINKS, FAIR = {"control": "links"}, {"objective": "min_rate"}
CASES = {
    "links": (DEFAULT, LINKS),
    "links, blocked": (BLOCKED, LINKS),
    "links, tight, 8 by 8": (DEFAULT, LINKS | {"backhaul_mbps": 100, "num_aps": 8, "num_users": 8}),
    "links, 2 bits, switching": (BLOCKED, LINKS | {"phase_bits": 2, "switching_cost": 3, "fading_correlation": 0.9}),
    "links, a channel function": (DEFAULT, LINKS | {"channels": Scenario(**SMALL).sample}),
    "min_rate": (DEFAULT, FAIR),
    "min_rate, blocked": (BLOCKED, FAIR),
    "min_rate, tight, weighted": (DEFAULT, FAIR | {"backhaul_mbps": 50, "weights": (1, 0, 2, 3)}),
    "min_rate, links": (BLOCKED, FAIR | LINKS),
    "min_rate, links, exact": (DEFAULT, FAIR | LINKS | {"worst_case": "exact"}),
    "min_rate, joint": (DEFAULT, FAIR | {"control": "joint"}),
    "links, outage": (BLOCKED, LINKS | {"outage": 0.05}),
    "site": (SITE, {}),
    "site, joint, delay": (SITE, {"control": "joint", "delay": 1}),
}


def stored_rewards():
    return {case: rewards for path in REWARDS for case, rewards in json.loads(path.read_text()).items()}


def fixed_action(space, step):
    """From whole numbers, so that it is the same everywhere. About two gates in three are open."""
    spread = (np.arange(space.shape[0]) + 7 * step) ** 3 % 101
    if isinstance(space, gym.spaces.Box):
        return (spread - 33) / 68
    return np.where(space.nvec == 2, spread > 33, spread % space.nvec)


def rewards_of(case):
    env_id, arguments = CASES[case]
    env, rewards = gym.make(env_id, max_episode_steps=4, **arguments), []
    env.reset(seed=2023)
    for step in range(12):
        _, reward, _, truncated, _ = env.step(fixed_action(env.action_space, step))
        rewards.append(reward)
        if truncated:
            env.reset()
    return rewards


def observations():
    """By view, agent and key; "flat" is the flat form."""
    arguments, arrays = SMALL | LINKS | {"num_ris": 2, "num_elements": 2, "switching_cost": 1}, {}
    for view, agents in (("full", ["ris_0"]), ("local", ["ris_1", "ap_1"])):
        for form in ("flat", "dict"):
            team = parallel_env(DEFAULT, view, observation=form, **arguments)
            team.reset(seed=2023)
            seen = team.step(team.split(fixed_action(team.single.action_space, 0)))[0]
            for agent in agents:
                parts = seen[agent] if form == "dict" else {"flat": seen[agent]}
                arrays |= {f"{view}.{agent}.{key}": part for key, part in parts.items()}
    return arrays


def later_observations():
    """Flat, of a lossy surface, for each `knowledge`."""
    arguments, arrays = SMALL | {"min_amplitude": 0.2, "switching_cost": 1}, {}
    for knowledge in KNOWLEDGE:
        env = gym.make(DEFAULT, knowledge=knowledge, **arguments)
        env.reset(seed=2023)
        arrays[knowledge] = env.step(fixed_action(env.action_space, 0))[0]
    return arrays


if __name__ == "__main__":
    missing = {case: rewards_of(case) for case in CASES if case not in stored_rewards()}
    write_json(REWARDS[-1], json.loads(REWARDS[-1].read_text()) | missing)
    for path, make in ((OBSERVATIONS, observations), (LATER_OBSERVATIONS, later_observations)):
        if not path.exists():
            with atomic(path) as file:
                np.savez_compressed(file, **make())
