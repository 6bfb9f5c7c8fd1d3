"""Playing every row on the same episodes."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from ..running.episodes import Episode, Recipe
from ..running.executors import run_jobs, split
from .players import Player, play
from .recorder import Earned, EpisodeLog
from .row_specs import RowSpec, RowSpecs
from .timing import charged_seconds

_LEAST_JOBS = 32  # of a row
_MOST_EPISODES = 16  # of a job
_MOST_TURNS = 8
_TURN_DECISIONS = 8  # that a row makes before the next row's turn


class Outcome(NamedTuple):
    """A row's episodes, seed by seed."""

    logs: list[dict[int, EpisodeLog]]  # by the episode's index
    turns: list[range]  # the episodes that give its time

    def _in_order(self) -> list[list[EpisodeLog]]:
        return [[seed[index] for index in sorted(seed)] for seed in self.logs]

    def table(self, field: str) -> Array:
        """A field of `EpisodeLog`, (seeds, episodes, ...)."""
        return np.array([[getattr(log, field) for log in seed] for seed in self._in_order()])

    def earned(self, by_action: bool = False) -> Any:
        """An `Earned` of arrays (seeds, episodes, steps, ...)."""
        logs = [log for seed in self._in_order() for log in seed]
        steps = [step for log in logs for step in (log.earned_by_action if by_action else log.earned)]
        axes = (len(self.logs), len(self.logs[0]), len(logs[0].earned))
        parts = [np.array(part) for part in zip(*steps, strict=True)]
        return Earned._make(part.reshape(axes + part.shape[1:]) for part in parts)

    def decisions(self) -> tuple[Array, ...]:
        """A user's actions, or its phases and its precoders, each (seeds, episodes, steps, ...)."""
        logs = self._in_order()
        parts = range(len(logs[0][0].decisions[0]))
        return tuple(
            np.array([[[step[part] for step in log.decisions] for log in seed] for seed in logs]) for part in parts
        )

    def _charged(self, completed: bool) -> Array:
        """(seeds, timed episodes)."""
        indices = [index for turn in self.turns for index in turn]
        timed = self._replace(logs=[{index: seed[index] for index in indices} for seed in self.logs])
        seconds = timed.table("seconds")
        if completed:
            seconds = seconds + timed.table("completion_seconds")
        return charged_seconds(seconds, timed.table("is_first"))

    def seconds(self, completed: bool = False) -> float:
        """The mean time of a decision. `completed` adds the env's time to complete a design's action."""
        return float(self._charged(completed).mean())

    def turn_seconds(self, completed: bool = False) -> Array:
        """That mean in each turn."""
        ends = np.cumsum([len(turn) for turn in self.turns])
        return np.array([turn.mean() for turn in np.split(self._charged(completed), ends[:-1], axis=1)])


class _Job(NamedTuple):
    """Some episodes of one row and training seed."""

    row: str
    seed: int
    episodes: range


@dataclass
class _Entrant:
    """A player, which knows if it has played. A worker gets a new copy with each job, and may load its code again."""

    label: str
    player: Player
    has_played: bool = False

    def play(self, episodes: dict[int, Episode], keep_design: bool, timed: bool) -> dict[int, EpisodeLog]:
        logs = {}
        for index, episode in episodes.items():
            logs[index] = play(self.label, self.player, episode, keep_design, index, timed)
            logs[index].is_first = not self.has_played
            self.has_played = True
        return logs


def _entrants(row: RowSpec) -> list[_Entrant]:
    if len(row.players) == 1:
        return [_Entrant(row.label, row.players[0])]
    return [_Entrant(f"{row.label}[{seed}]", player) for seed, player in enumerate(row.players)]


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
    timed: bool = True  # False leaves the env's precoder out of the times, and so runs it once in place of twice
    keep_design: bool = False  # as in Recorder

    def episode(self, index: int) -> Episode:
        return self.recipe.episode(self.stream, self.seed, index)

    @property
    def _turn_episodes(self) -> int:
        return math.ceil(_TURN_DECISIONS / self.recipe.steps)

    @property
    def _parts(self) -> list[range]:
        """The episodes in equal parts. At the start of each, every row takes a turn in this process."""
        count = min(_MOST_TURNS, math.ceil(self.count / self._turn_episodes))
        return [range(*ends) for ends in pairwise(self.count * part // count for part in range(count + 1))]

    def _timed(self, row: RowSpec) -> list[range]:
        """A row that never moves between this process and the workers, as a user's, is timed on every episode."""
        return self._parts if row.here or row.slow else [part[: self._turn_episodes] for part in self._parts]

    def _jobs(self, rows: RowSpecs) -> tuple[list[_Job], list[_Job], list[_Job]]:
        """Those played in this process, those timed on the workers, and those that are not timed."""
        here: list[_Job] = []
        away: list[_Job] = []
        untimed: list[_Job] = []

        def add(jobs: list[_Job], name: str, episodes: range) -> None:
            jobs.extend(_Job(name, seed, episodes) for seed in range(len(rows[name].players)))

        size = min(math.ceil(self.count / _LEAST_JOBS), _MOST_EPISODES)
        slow = [name for name, row in rows.items() if row.slow and not row.here]
        for episodes in split(range(self.count), max(size, self._turn_episodes, 2)):  # a job's first gives no time
            for name in slow:
                add(away, name, episodes)
        others = [name for name in rows if name not in slow]
        for part in self._parts:
            for name in others:
                add(here, name, part[: self._turn_episodes])
            for episodes in split(part[self._turn_episodes :], size):
                for name in others:
                    add(here if rows[name].here else untimed, name, episodes)
        return here, away, untimed

    def _run(self, jobs: list[_Job], rows: RowSpecs, outcomes: Mapping[str, Outcome], here: bool) -> None:
        """Add the jobs' episodes to `outcomes`."""
        if not jobs:
            return
        entrants = {name: _entrants(row) for name, row in rows.items()}

        def call(job: _Job) -> Callable[[], dict[int, EpisodeLog]]:
            episodes = {index: self.episode(index) for index in job.episodes}
            return partial(entrants[job.row][job.seed].play, episodes, self.keep_design, self.timed)

        where = (1, None) if here else (self.workers, self.scheduler)
        label = "playing" if here else "other rows"
        with closing(run_jobs(map(call, jobs), len(jobs), *where, label if self.verbose else None)) as results:
            for index, logs in results:
                job = jobs[index]
                outcomes[job.row].logs[job.seed].update(logs)

    def play(self, rows: RowSpecs, only_timed: Collection[str] = ()) -> dict[str, Outcome]:
        """The rows take turns in this process, while no worker runs.

        So a machine's slow spells fall on all rows alike, and a broken row fails early. The rows in `only_timed` play
        only their turns, and `play_on` can finish them.
        """
        outcomes = {name: Outcome([{} for _ in row.players], self._timed(row)) for name, row in rows.items()}
        here, away, untimed = self._jobs(rows)
        away += [job for job in untimed if job.row not in only_timed]
        self._run(here, rows, outcomes, here=True)
        self._run(away, rows, outcomes, here=False)
        return outcomes

    def play_on(self, rows: RowSpecs, outcomes: Mapping[str, Outcome]) -> None:
        """Add to `outcomes` the episodes that these rows have not played."""
        *_, untimed = self._jobs(rows)
        self._run(untimed, rows, outcomes, here=False)
