"""What old estimates cost, and what a step on a site costs. Prints Markdown."""

import sys
import time
from dataclasses import replace

import gymnasium as gym
import numpy as np

import oracle
from oracle.running.output import markdown_table
from ris_cf_env import Paths

QUICK = "--quick" in sys.argv
SITE = "RISCellFreeSite-v0"
METHODS = ["fast", "stale", "predict"]
CASES = {
    "Site, joint control": (SITE, {"control": "joint"}),
    "Site, phase control": (SITE, {}),
    "Site, joint control, blocks of 10 ms": (SITE, {"control": "joint", "block_ms": 10}),
    "Blocked, joint control, fading_correlation=0.9": (
        "RISCellFreeBlocked-v0",
        {"control": "joint", "fading_correlation": 0.9},
    ),
}


def shares(name: str) -> list[str]:
    env_id, arguments = CASES[name]
    size = {"episodes": 2, "steps": 2} if QUICK else {"episodes": 32}
    report = oracle.compare(env_id, methods=METHODS, delay=1, verbose=False, **size, **arguments)
    return [name, *(report.rows[method].share.percent() for method in METHODS[1:])]


def with_more_points(site, times: int):
    def repeated(paths: Paths) -> Paths:
        return Paths(*(part.repeat(times, axis=0) for part in (paths.gain, paths.departure, paths.arrival)))

    points = site.user_positions_m.repeat(times, axis=0)
    return replace(site, user_positions_m=points, direct=repeated(site.direct), ris_user=repeated(site.ris_user))


def episode_seconds(env: gym.Env, seed: int) -> float:
    action = np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape).astype(np.float32)
    began = time.process_time()
    env.reset(seed=seed)
    for _ in range(16):
        env.step(action)
    return time.process_time() - began


def step_times(control: str) -> list[str]:
    """With the step's share of a reset. The envs take turns, so that they meet the same load."""
    on_site = gym.make(SITE, control=control)
    envs = [
        gym.make("RISCellFree-v0", control=control, scenario=on_site.unwrapped.scenario),
        on_site,
        gym.make(SITE, control=control, site=with_more_points(on_site.unwrapped.site, 10)),
    ]
    seconds = [[episode_seconds(env, seed) for env in envs] for seed in range(2 if QUICK else 100)]
    return [control, *(f"{1e3 * each / 16:.2f}" for each in np.median(seconds, axis=0))]


names = list(CASES)[:1] if QUICK else CASES
print(markdown_table(["delay=1, % of fast", "stale", "predict"], [shares(name) for name in names]))
header = ["Control, ms a step", "Synthetic", "Site", "Ten times the points"]
print(markdown_table(header, [step_times(control) for control in ("phases", "joint")]))
