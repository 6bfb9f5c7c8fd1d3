"""Policies against random phases, the heuristic and the oracle, on the same draws."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ris_cf_env import AlignmentFeatures, episode_seed
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import PathLike, check_writable

from ..optimisers.baselines import draw_phases
from ..optimisers.methods import check_method
from ..optimisers.references import oracle_action
from ..running.episodes import Episode, Recipe, library_versions
from ..running.executors import run_tasks
from .report import RANDOM, Report
from .yardsticks import aligned_phases

DEFAULT_EPISODES = 20
# Given the env, a player returns its rule: observation -> (action, whether a solver failed).
Player = Callable[[gym.Env], Callable[[Array], tuple[Any, bool]]]


class Played(NamedTuple):
    rewards: list[float]
    seconds: list[float]
    failures: int


def _random(env: gym.Env) -> Callable[[Array], tuple[Any, bool]]:
    core: Any = env.unwrapped
    rng = np.random.default_rng([core.np_random_seed, 1])  # apart from the channels' generator
    return lambda _: (core.encode(draw_phases(rng, core.scenario.shape[1], core.scenario.phase_bits)), False)


def _heuristic(env: gym.Env) -> Callable[[Array], tuple[Any, bool]]:
    return lambda observation: (env.get_wrapper_attr("encode")(aligned_phases(observation)[0]), False)


def _optimiser(method: str, env: gym.Env) -> Callable[[Array], tuple[Any, bool]]:
    def rule(_: Array) -> tuple[Any, bool]:
        action, solution = oracle_action(env, method)
        return action, solution.failed

    return rule


def _follow(policy: Any, env: gym.Env) -> Callable[[Array], tuple[Any, bool]]:
    if not hasattr(policy, "predict"):
        return lambda observation: (policy(observation), False)
    features = AlignmentFeatures(env)
    see: Any = (
        features.observation if getattr(policy, "observation_space", None) == features.observation_space else np.asarray
    )
    return lambda observation: (policy.predict(see(observation), deterministic=True)[0], False)


def policy_player(policy: Any) -> Player:
    return partial(_follow, policy)


def play(name: str, player: Player, episode: Episode) -> Played:
    env, observation = episode.start()
    rule, rewards, seconds, failures = player(env), [], [], 0
    for _ in range(episode.steps):
        began = time.perf_counter()
        action, failed = rule(observation)
        seconds.append(time.perf_counter() - began)
        try:
            observation, reward, *_ = env.step(action)
        except ValueError as error:
            raise ValueError(f"policy {name!r}: {error}") from None
        rewards.append(float(reward))
        failures += failed
    return Played(rewards, seconds, failures)


def built_in_players(methods: Sequence[str], worst_case: str) -> dict[str, Player]:
    if not methods:
        raise ValueError("methods must name at least one optimiser: the first is the oracle")
    for method in methods:
        check_method(method, worst_case)
        if method in (RANDOM, "no_ris"):
            raise ValueError(
                f"methods cannot hold {method}: " + ("it is always shown" if method == RANDOM else "set num_ris=0")
            )
    return {RANDOM: _random, "heuristic": _heuristic} | {method: partial(_optimiser, method) for method in methods}


def compare(
    env_id: str,
    policies: Mapping[str, Any] | None = None,
    *,
    methods: Sequence[str] = ("fast",),
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Report:
    """Play every policy, random phases, the alignment heuristic and the oracle's `methods` on the same episodes.

    policies: by name, each a function from observation to action, or a Stable-Baselines3 model (trained on the raw
        observation or on `AlignmentFeatures`). They run in this process; the other rows run on the workers.
    methods: the first is the oracle, which scores 1.
    episodes, steps: 20 episodes of 16 steps by default; with `channels=`, every draw once.
    out: a folder for report.json, report.csv and report.png.
    verbose: show progress and print the table.
    """
    recipe = Recipe.parse(env_id, steps, env_arguments)
    count, methods = recipe.count(episodes, DEFAULT_EPISODES), [methods] if isinstance(methods, str) else list(methods)
    episode_seed("evaluation", seed, count)
    built_in, own = built_in_players(methods, recipe.settings.worst_case), dict[str, Player]()
    for name, policy in (policies or {}).items():
        if not isinstance(name, str) or name in built_in:
            raise ValueError(f"policy name {name!r} must be text, and not one of {', '.join(built_in)}")
        if not callable(policy) and not hasattr(policy, "predict"):
            raise ValueError(f"policy {name!r} must be a function or have a predict method")
        own[name] = policy_player(policy)
    if out is not None:
        check_writable(out)

    played: dict[tuple[str, int], Played] = {}
    # The user's policies go first, so that a broken one fails before the oracle has spent its time.
    for label, players, where in (
        ("policies", own, (1, None)),
        ("oracle and yardsticks", built_in, (workers, scheduler)),
    ):
        jobs = [(name, index) for name in reversed(players) for index in range(count)]
        tasks = (partial(play, name, players[name], recipe.episode("evaluation", seed, index)) for name, index in jobs)
        played |= {jobs[job]: result for job, result in run_tasks(tasks, len(jobs), *where, label if verbose else None)}

    runs = {
        name: [played[name, index] for index in range(count)]
        for name in dict.fromkeys([RANDOM, "heuristic", *own, *methods])
    }
    report = Report(
        recipe.describe() | {"episodes": count, "seed": int(seed), "versions": library_versions()},
        methods[0],
        {name: np.array([run.rewards for run in row]) for name, row in runs.items()},
        {name: float(np.median([run.seconds for run in row])) for name, row in runs.items()},
        {name: sum(run.failures for run in row) for name, row in runs.items()},
    )
    if out is not None:
        report.save(out)
    if verbose:
        report.print()
    return report
