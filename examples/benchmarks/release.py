"""`fast`, the envs and training against an earlier release, side by side. Prints Markdown.

python examples/benchmarks/release.py FOLDER [--quick] [SECTION ...], where FOLDER holds 0.4.0 or later, as from
`git worktree add FOLDER b7096ce`. Each version runs in a process of its own, and the two take turns draw by draw, so a
busy machine slows both alike. Times are CPU times on one thread.
Only `first_run` is by the clock, and needs an idle machine.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import oracle
from agents import load_policy, train
from oracle.benchmark.tasks import TASKS
from oracle.optimisers.playing import action_and_design, decide
from oracle.running.output import markdown_table
from ris_cf_env import EPISODE_STEPS, Paths, Scenario, episode_seed

# name: scenario, draws, and the starts of the long searches now and then
SIZES: dict[str, tuple[dict[str, Any], int, int, int]] = {
    "default": ({}, 200, 64, 96),
    "blocked": ({"direct_blockage_db": 20}, 200, 64, 96),
    "8 APs, 8 users, 128 elements": ({"num_aps": 8, "num_users": 8, "num_elements": 32}, 32, 128, 96),
    "large": ({"num_aps": 16, "num_users": 16, "num_ris": 8, "num_elements": 32, "backhaul_mbps": 100}, 10, 128, 96),
}
# name: the task, its changes, the method and the episodes
AWAY: dict[str, tuple[str, dict[str, Any], str, int]] = {
    "dense, 8 APs and users": ("dense", {"num_aps": 8, "num_users": 8}, "fast", 16),
    "dense, 24 APs and 12 users": ("dense", {"num_aps": 24, "num_users": 12}, "fast", 6),
    "dense, 32 APs and users": ("dense", {"num_aps": 32, "num_users": 32}, "fast", 2),
    "sequential, a cost of 10": ("sequential", {"switching_cost": 10}, "discounted", 12),
    "sequential, a cost of 100": ("sequential", {"switching_cost": 100}, "discounted", 12),
    "mobile, 1.8 km/h": ("mobile", {"speed_kmh": 1.8}, "predict", 12),
    "mobile, 5.4 km/h": ("mobile", {"speed_kmh": 5.4}, "predict", 12),
    "mobile, a tenth of the power diffuse": ("mobile", {"diffuse": 0.1}, "predict", 12),
}
# the task, the algorithm, the network and the steps
TRAININGS = (
    ("blocked", "direct", "symmetric", 4096),
    ("sequential", "direct", "symmetric", 4096),
    ("links", "direct", "unrolled", 3072),
    ("fair", "direct", "unrolled", 2048),
    ("pilots", "direct", "belief", 1024),
    ("mobile", "direct", "forecast", 1024),
    ("blocked", "ppo", "shared", 4096),
    ("blocked", "clone", "symmetric", 4096),
)
DIFFUSE_PATHS = 20  # of each link, evenly spread round the user
DRAW_SEED = 2026  # no setting of the search was chosen on these draws
OLD_TASKS = ("phases", "blocked", "links", "tight", "large", "joint", "fair", "sequential")
FIRST_RESULT = """
import gymnasium as gym, oracle, agents
env = gym.make("RISCellFree-v0", control="links")
observation, _ = env.reset(seed=0)
oracle.reference(env, "fast")
env.step(agents.load_policy("links")(observation))
"""  # 0.2.0's first example, up to its printed line


def solve(size: str, draw: int, starts: int | None = None, seed: int = 0) -> tuple[float, float]:
    problem = Scenario(**SIZES[size][0]).sample(episode_seed("evaluation", DRAW_SEED, draw))
    began = time.process_time()
    return oracle.solve(problem, "fast", starts=starts, seed=seed).sum_rate, time.process_time() - began


def solve_task(task: str, draw: int) -> tuple[float, float]:
    env: Any = gym.make(TASKS[task].env_id, **TASKS[task].arguments).unwrapped
    env.reset(seed=episode_seed("evaluation", DRAW_SEED, draw))
    began = time.process_time()
    return oracle.solve(env.problem, "fast", objective=env.objective).value, time.process_time() - began


def _with_diffuse_paths(paths: Paths, share: float, rng: np.random.Generator) -> Paths:
    """`share` of each link's power leaves along the link's own paths, and is scattered near the user."""
    shape = (*paths.gain.shape[:-1], DIFFUSE_PATHS)
    power = share * (np.abs(paths.gain) ** 2).sum(axis=-1, keepdims=True) / DIFFUSE_PATHS
    gain = np.sqrt(power) * np.exp(2j * np.pi * rng.random(shape))
    departure = paths.departure[..., np.arange(DIFFUSE_PATHS) % paths.gain.shape[-1], :]
    azimuth = 2 * np.pi * (np.arange(DIFFUSE_PATHS) + rng.random(shape)) / DIFFUSE_PATHS
    arrival = np.stack([np.cos(azimuth), np.sin(azimuth), np.zeros(shape)], axis=-1)
    is_real = np.linalg.norm(departure, axis=-1, keepdims=True) > 0.5  # padding may have no direction
    return Paths(
        np.concatenate([np.sqrt(1 - share) * paths.gain, gain], axis=-1),
        np.concatenate([paths.departure, np.where(is_real, departure, arrival)], axis=-2),
        np.concatenate([paths.arrival, arrival], axis=-2),
    )


@cache
def _changed_env(task: str, diffuse: float = 0, **changes: Any) -> Any:
    arguments = TASKS[task].arguments | changes | {"control": "joint"}
    if diffuse:
        site = _changed_env(task).unwrapped.site
        rng = np.random.default_rng(DRAW_SEED)
        hops = {name: _with_diffuse_paths(getattr(site, name), diffuse, rng) for name in ("direct", "ris_user")}
        arguments["site"] = replace(site, **hops)
    return gym.make(TASKS[task].env_id, **arguments)


def play(task: str, changes: dict[str, Any], method: str, starts: float | None, seed: int) -> tuple[float, float]:
    """The mean reward and time of a step. Where steps are independent, of the first."""
    env = _changed_env(task, **changes)
    env.reset(seed=seed)
    steps = []
    for _ in range(EPISODE_STEPS if task in ("sequential", "mobile") else 1):
        began = time.process_time()
        found = decide(env, method, starts=starts)
        seconds = time.process_time() - began
        action, _ = action_and_design(env.unwrapped, found)
        steps.append((env.step(action)[1], seconds))
    return tuple(np.mean(steps, axis=0))


@cache
def _env(control: str, count: int) -> tuple[Any, list[Any]]:
    env: Any = gym.make("RISCellFree-v0", control=control)
    env = gym.make_vec("RISCellFree-v0", count, control=control, num_threads=1) if count > 1 else env
    env.action_space.seed(0)
    env.reset(seed=0)
    return env, [env.action_space.sample() for _ in range(16)]


def steps(control: str, count: int) -> float:
    """Steps a second, resets included."""
    (env, actions), episodes, began = _env(control, count), max(32 // count, 1), time.process_time()
    for _ in range(episodes):
        env.reset()
        for action in actions:
            env.step(action)
    return 16 * episodes * count / (time.process_time() - began)


def digests(task: str, episodes: int) -> list[str]:
    """Of random actions' observations and rewards, of the shipped policy's actions, and of `fast`'s designs."""
    env, policy = gym.make(TASKS[task].env_id, **TASKS[task].arguments), load_policy(task)
    rewards, actions, designs = (hashlib.sha256() for _ in range(3))
    env.action_space.seed(0)
    for seed in range(episodes):
        observation, _ = env.reset(seed=seed)
        solution = oracle.reference(env, "fast").solution
        designs.update(solution.phases.tobytes() + solution.precoder.tobytes())
        for _ in range(4):
            actions.update(policy(observation).tobytes())
            observation, reward, *_ = env.step(env.action_space.sample())
            rewards.update(observation.tobytes() + np.float64(reward).tobytes())
    return [each.hexdigest() for each in (rewards, actions, designs)]


def trained(task: str, algorithm: str, network: str, count: int, seed: int) -> tuple[float, float]:
    """The last validation reward, and the CPU seconds of training."""
    with tempfile.TemporaryDirectory() as folder:
        arguments: dict[str, Any] = {"task": task, "verbose": False}
        if algorithm == "clone":
            oracle.make_dataset(f"{folder}/labels", episodes=128, steps=1, workers=1, **arguments)
            arguments["dataset"] = f"{folder}/labels"
        policy = train(f"{folder}/run", algorithm=algorithm, network=network, steps=count, seed=seed, **arguments)
        curve = np.genfromtxt(f"{folder}/run/curve.csv", delimiter=",", names=True)
    return curve["reward"][-1], policy.training["cpu_seconds"]


class Version:
    """A process that runs this file's measurements on the packages in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.variables = os.environ | {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        self.process = subprocess.Popen(
            [sys.executable, __file__, "--serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.variables,
            text=True,
        )

    def __call__(self, *call: Any) -> Any:
        assert self.process.stdin
        assert self.process.stdout
        print(json.dumps(call), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def first_run(self, code: str) -> float:
        """Seconds for a new process with an empty cache."""
        with tempfile.TemporaryDirectory() as cache:
            began, variables = time.perf_counter(), self.variables | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], env=variables, cwd=cache, check=True, capture_output=True)
            return time.perf_counter() - began


def search(now: Version, then: Version, quick: bool) -> list[list[str]]:
    """Shares are of the best that any of the four searches finds on each draw."""
    rows = [["Scenario", "Draws", "Share", "Worst draw", "ms", "Release: share", "Worst draw", "ms", "Ratio of times"]]
    for size, (_, draws, *starts) in list(SIZES.items())[: 1 if quick else None]:
        draws, starts = (2, [2, 2]) if quick else (draws, starts)
        for version in (now, then):
            version("solve", size, 0)  # compiles
        rates, seconds = np.array([[each("solve", size, draw) for each in (now, then)] for draw in range(draws)]).T
        best, row = rates.max(axis=0), [size, str(draws)]
        for version, count in zip((now, then), starts, strict=True):
            best = np.maximum(best, [version("solve", size, draw, count, 1)[0] for draw in range(draws)])
        for found, took in zip(rates, seconds, strict=True):
            row += [f"{found.sum() / best.sum():.2%}", f"{(found / best).min():.1%}", f"{1e3 * took.mean():.1f}"]
        rows.append([*row, f"{seconds[0].sum() / seconds[1].sum():.2f}"])
    return rows


def times(now: Version, then: Version, quick: bool) -> list[list[str]]:
    """`fast` on the suite's tasks of the paper's size, and on `large`."""
    counts = dict.fromkeys(("phases", "blocked", "tight", "fair", "small", "lossy"), 200) | {
        "efficiency": 40,
        "large": 8,
    }
    rows = [["Task", "Draws", "Value over the release's", "ms", "Ratio of times"]]
    for task, draws in ({"phases": 2} if quick else counts).items():
        for version in (now, then):
            version("solve_task", task, 0)  # compiles
        pairs = [[each("solve_task", task, draw) for each in (now, then)] for draw in range(draws)]
        values, seconds = np.mean(pairs, axis=0).T
        cells = f"{values[0] / values[1]:.2%}", f"{1e3 * seconds[0]:.1f}", f"{seconds[0] / seconds[1]:.2f}"
        rows.append([task, str(draws), *cells])
    return rows


def _side_by_side(versions: Sequence[Version], seeds: Sequence[int], *call: Any) -> Any:
    """By version: the mean reward and seconds."""
    for version in versions:
        version("play", *call, seeds[0])  # compiles
    return np.mean([[version("play", *call, seed) for version in versions] for seed in seeds], axis=0)


def targets(now: Version, then: Version, quick: bool) -> list[list[str]]:
    """The default and the cheapest `fast`, on the test episodes."""
    rows = [["Task", "Starts", "Value over the release's", "ms", "Ratio of times"]]
    for task, starts in [("blocked", 1 / 32), ("dense", None), ("large", None)][: 1 if quick else None]:
        seeds = oracle.load_marks(task).seeds[: 2 if quick else 200].tolist()
        new, old = _side_by_side((now, then), seeds, task, {}, "fast", starts)
        cells = f"{new[0] / old[0]:.2%}", f"{1e3 * new[1]:.2f}", f"{new[1] / old[1]:.2f}"
        rows.append([task, f"{starts or 'default'}", *cells])
    return rows


def away(now: Version, then: Version, quick: bool) -> list[list[str]]:
    """On networks, costs and walks that no task has. Shares are of the release's default setting."""
    rows = [["Scenario", "Default", "Ratio of times", "1/8 start", "Release: 1/8 start", "Ratio of times"]]
    for name, (*call, episodes) in list(AWAY.items())[: 1 if quick else None]:
        seeds = [episode_seed("evaluation", DRAW_SEED, draw) for draw in range(1 if quick else episodes)]
        new, old = _side_by_side((now, then), seeds, *call, None)
        cheap, old_cheap = _side_by_side((now, then), seeds, *call, 1 / 8)
        shares = [f"{each[0] / old[0]:.1%}" for each in (new, cheap, old_cheap)]
        rows.append([name, shares[0], f"{new[1] / old[1]:.2f}", *shares[1:], f"{cheap[1] / old_cheap[1]:.2f}"])
    return rows


def envs(now: Version, then: Version, quick: bool) -> list[list[str]]:
    rows = [["Control", "Envs", "Steps/s", "Release: steps/s", "Ratio"]]
    for control, count in [("phases", 1), ("phases", 64), ("joint", 1), ("joint", 64)][: 1 if quick else None]:
        pairs = [[each("steps", control, count) for each in (now, then)] for _ in range(2 if quick else 16)]
        speeds = np.array(pairs[1:])  # the first compiles
        ratio = np.median(speeds[:, 0] / speeds[:, 1])
        rows.append([control, str(count), *(f"{speed:,.0f}" for speed in np.median(speeds, axis=0)), f"{ratio:.2f}"])
    return rows


def training(now: Version, then: Version, quick: bool) -> list[list[str]]:
    """Short runs of our own networks, with two seeds each."""
    rows = [["Task", "Algorithm", "Network", "Reward over the release's", "Ratio of times"]]
    for *names, count in TRAININGS[: 1 if quick else None]:
        for version in (now, then):
            version("trained", *names, 64, 0)  # compiles
        pairs = [[each("trained", *names, 64 if quick else count, seed) for each in (now, then)] for seed in (0, 1)]
        new, old = np.mean(pairs, axis=0)
        rows.append([*names, f"{new[0] / old[0]:.1%}", f"{new[1] / old[1]:.2f}"])
    return rows


def bits(now: Version, then: Version, quick: bool) -> list[list[str]]:
    rows = [["Task", "Rewards and observations", "Shipped policy's actions", "fast's designs"]]
    for task in OLD_TASKS[: 1 if quick else None]:
        both = (each("digests", task, 1 if quick or task == "large" else 8) for each in (now, then))
        rows.append([task, *("same" if new == old else "DIFFERENT" for new, old in zip(*both, strict=True))])
    return rows


def first_run(now: Version, then: Version, quick: bool) -> list[list[str]]:
    new, old = (each.first_run("import oracle" if quick else FIRST_RESULT) for each in (now, then))
    return [["First result, s", "Release: s", "Ratio"], [f"{new:.1f}", f"{old:.1f}", f"{new / old:.2f}"]]


if __name__ == "__main__" and sys.argv[1:] == ["--serve"]:
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        served = (solve, solve_task, play, steps, digests, trained)
        measurements: dict[str, Any] = {each.__name__: each for each in served}
        print(json.dumps(measurements[name](*arguments)), flush=True)
elif __name__ == "__main__":
    sections = {
        section.__name__: section for section in (search, times, targets, away, envs, training, bits, first_run)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("sections", nargs="*", help=f"from {', '.join(sections)}; default: search and envs")
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    options = parser.parse_intermixed_args()
    if not (options.release / "oracle").is_dir():
        parser.error(f"{options.release} does not hold a release")
    versions = Version(Path(oracle.__file__).parents[1]), Version(options.release.resolve())
    for section in options.sections or ("search", "envs"):
        header, *table = sections[section](*versions, options.quick)
        print(markdown_table(header, table), flush=True)
    for each in versions:
        each.process.communicate()
