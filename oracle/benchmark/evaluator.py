"""Playing every row on the same episodes."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from ..running.episodes import Episode, Recipe
from ..running.executors import run_jobs
from .entries import Entry
from .players import Player, best_served, play
from .recorder import Earned, EpisodeLog

_LEAST_TASKS, _MOST_EPISODES = 32, 16  # of a row, and of a task
_TIMED_DECISIONS, _TURN_DECISIONS = 64, 8


class Outcome(NamedTuple):
    """An entry's episodes, seed by seed. The first `timed` of them give its time."""

    logs: list[list[EpisodeLog]]
    timed: int

    def table(self, field: str) -> Array:
        """A field of `EpisodeLog`, (seeds, episodes, ...)."""
        return np.array([[getattr(log, field) for log in seed] for seed in self.logs])

    def earned(self, field: str = "earned") -> list[Array]:
        """Each part of `Earned`, (seeds, episodes, steps, ...)."""
        steps = [[getattr(log, field) for log in seed] for seed in self.logs]
        return [
            np.array([[[step[part] for step in episode] for episode in seed] for seed in steps])
            for part in range(len(Earned._fields))
        ]

    def seconds(self, completed: bool = False) -> float:
        """The median time of a decision. `completed` adds the env's time to complete a design's action."""
        extra = self.table("completion_seconds")[..., None] * completed
        seconds = (self.table("seconds") + extra)[:, : self.timed].ravel()
        return float(np.median(seconds[len(seconds) > 1 :]))  # the first may have loaded code


def _play_all(label: str, player: Player, episodes: dict[int, Episode], keep_design: bool) -> list[EpisodeLog]:
    return [play(label, player, episode, keep_design, index) for index, episode in episodes.items()]


def _split(start: int, stop: int, size: int) -> list[range]:
    return [range(first, min(first + size, stop)) for first in range(start, stop, size)]


@dataclass(frozen=True)
class Evaluator:
    """The first `count` episodes of a seed, and where they are played."""

    recipe: Recipe
    stream: str
    seed: int
    count: int
    workers: int | None = 1
    scheduler: str | None = None
    verbose: bool = False

    def episode(self, index: int) -> Episode:
        return self.recipe.episode(self.stream, self.seed, index)

    def best_served(self) -> int | None:
        return best_served(self.recipe, map(self.episode, range(self.count)))

    def play(self, entries: Mapping[str, Entry], keep_design: bool = False) -> dict[str, Outcome]:
        """The rows take turns on the timed episodes, in this process while no worker runs.

        So a machine's slow spells fall on all rows alike, and a broken row fails early.
        """
        timed = min(math.ceil(_TIMED_DECISIONS / self.recipe.steps), self.count)
        chunks = _split(0, timed, math.ceil(_TURN_DECISIONS / self.recipe.steps))
        chunks += _split(timed, self.count, min(math.ceil(self.count / _LEAST_TASKS), _MOST_EPISODES))
        here, away = list[tuple[str, int, range]](), list[tuple[str, int, range]]()
        for chunk in chunks:
            for name, entry in entries.items():
                stays = entry.here or (chunk.start < timed and not entry.slow)
                (here if stays else away).extend((name, seed, chunk) for seed in range(len(entry.players)))
        done = defaultdict[tuple[str, int], dict[int, EpisodeLog]](dict)
        for jobs, label, where in ((here, "playing", (1, None)), (away, "other rows", (self.workers, self.scheduler))):
            tasks = (
                partial(
                    _play_all,
                    entries[name].label + f"[{seed}]" * (len(entries[name].players) > 1),
                    entries[name].players[seed],
                    {index: self.episode(index) for index in chunk},
                    keep_design,
                )
                for name, seed, chunk in jobs
            )
            with closing(run_jobs(tasks, len(jobs), *where, label if self.verbose else None)) as results:
                for job, logs in results if jobs else ():
                    name, seed, chunk = jobs[job]
                    done[name, seed].update(zip(chunk, logs, strict=True))
        return {
            name: Outcome([[done[name, seed][i] for i in range(self.count)] for seed in range(len(e.players))], timed)
            for name, e in entries.items()
        }
