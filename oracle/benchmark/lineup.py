"""Who plays, and playing them all on the same episodes."""

import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ris_cf_env.envs.team import VIEWS
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import brief, one_of, whole

from ..optimisers.methods import check_method
from ..running.episodes import Episode, Recipe
from ..running.executors import run_tasks
from .meter import Played, Rules
from .players import (
    Player,
    best_served,
    design_player,
    hybrid_player,
    optimiser_player,
    play,
    policy_player,
    yardsticks,
)
from .policies import Wrap, is_policy

HYBRID = "+fast"  # ends the name of a policy's hybrid row
_LEAST_TASKS, _MOST_EPISODES = 32, 16  # of a row, and of a task


class Entry(NamedTuple):
    label: str  # in errors
    players: list[Player]  # one per training seed
    here: bool = False  # it plays in this process, not on the workers


class Outcome(NamedTuple):
    """An entry's episodes, seed by seed."""

    played: list[list[Played]]

    def table(self, field: str) -> Array:
        """A field of `Played`, (seeds, episodes, ...)."""
        return np.array([[getattr(episode, field) for episode in seed] for seed in self.played])


def _can_travel(thing: Any) -> bool:
    try:
        cloudpickle.dumps(thing)
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError):
        return False
    return True


def _named(argument: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f'{argument} must be a dict by name, as in {{"mine": ...}}, got {brief(given)}')
    return given or {}


def own_entries(
    policies: Mapping[str, Any] | None,
    optimisers: Mapping[str, Callable[..., Any]] | None,
    wrappers: Mapping[str, Wrap] | None,
    taken: Collection[str],
    view: str | None = None,
    hybrid: bool = False,
) -> dict[str, Entry]:
    """The user's rows, whose names must not be among those `taken`."""
    policies, optimisers = _named("policies", policies), _named("optimisers", optimisers)
    wrappers, entries = _named("wrappers", wrappers), dict[str, Entry]()

    def add(kind: str, name: str, players: list[Player], here: bool) -> None:
        if not isinstance(name, str) or name in taken or name in entries:
            raise ValueError(f"{kind} name {name!r} must be text, and not one of {', '.join([*taken, *entries])}")
        entries[name] = Entry(f"{kind} {name!r}", players, here)

    if view is not None:
        one_of("view", view, VIEWS)
    for name, wrap in wrappers.items():
        if name not in policies or not callable(wrap):
            raise ValueError(f"wrappers must map a policy's name to a function of the env, and {name!r} does not")
    for name, given in policies.items():
        seeds = given if isinstance(given, list | tuple) else [given]
        if not seeds or not all(is_policy(each, view is not None) for each in seeds):
            raise ValueError(
                f"policy {name!r} must be a function or have a predict method, or be a list of such; "
                "a team's dict of them needs view="
            )
        players = [policy_player(each, wrappers.get(name), view) for each in seeds]
        add("policy", name, players, True)
        if hybrid:
            add("policy", name + HYBRID, [hybrid_player(player) for player in players], True)
    for name, design in optimisers.items():
        if not callable(design):
            raise ValueError(f"optimiser {name!r} must be a function from a Problem to (phases, precoder)")
        add("optimiser", name, [design_player(design)], not _can_travel(design))
    return entries


def method_entries(methods: Sequence[str], recipe: Recipe, starts: int | None) -> dict[str, Entry]:
    starts = None if starts is None else whole("starts", starts, 1)
    for method in methods:
        check_method(method, recipe.settings.worst_case, None, recipe.settings.objective)
        if method in ("random_phases", "no_ris"):
            advice = "set num_ris=0" if method == "no_ris" else "a random row is always shown"
            raise ValueError(f"methods cannot hold {method}: {advice}")
    return {method: Entry(method, [optimiser_player(method, starts)]) for method in methods}


def _play_all(label: str, player: Player, episodes: dict[int, Episode], rules: Rules) -> list[Played]:
    return [play(label, player, episode, rules, index) for index, episode in episodes.items()]


@dataclass(frozen=True)
class Arena:
    """The first `count` episodes of a seed, and where they are played."""

    recipe: Recipe
    stream: str
    seed: int
    count: int
    workers: int | None = 1
    scheduler: str | None = None
    verbose: bool = False
    clock: Callable[[], float] = time.perf_counter

    def episode(self, index: int) -> Episode:
        return self.recipe.episode(self.stream, self.seed, index)

    def yardsticks(self) -> tuple[dict[str, Entry], int | None]:
        """The floor and the heuristic; and in link control, how many users an AP serves under the latter."""
        served = best_served(self.recipe, map(self.episode, range(self.count)))
        return {name: Entry(name, [player]) for name, player in yardsticks(self.recipe, served).items()}, served

    def play(self, entries: Mapping[str, Entry], keep_design: bool = False) -> dict[str, Outcome]:
        """Rows take turns: a broken one fails early, and a machine's busy spells fall on all alike."""
        size, rules = min(-(-self.count // _LEAST_TASKS), _MOST_EPISODES), Rules(self.clock, keep_design)
        chunks = [range(first, min(first + size, self.count)) for first in range(0, self.count, size)]
        done = defaultdict[tuple[str, int], dict[int, Played]](dict)
        for here, label, where in (
            (True, "policies", (1, None)),
            (False, "other rows", (self.workers, self.scheduler)),
        ):
            rows = [(name, seed) for name, e in entries.items() if e.here == here for seed in range(len(e.players))]
            jobs = [(name, seed, chunk) for chunk in chunks for name, seed in rows]
            tasks = (
                partial(
                    _play_all,
                    entries[name].label + f"[{seed}]" * (len(entries[name].players) > 1),
                    entries[name].players[seed],
                    {index: self.episode(index) for index in chunk},
                    rules,
                )
                for name, seed, chunk in jobs
            )
            with closing(run_tasks(tasks, len(jobs), *where, label if self.verbose else None)) as results:
                for job, played in results if jobs else ():
                    name, seed, chunk = jobs[job]
                    done[name, seed].update(zip(chunk, played, strict=True))
        return {
            name: Outcome([[done[name, seed][index] for index in range(self.count)] for seed in range(len(e.players))])
            for name, e in entries.items()
        }
