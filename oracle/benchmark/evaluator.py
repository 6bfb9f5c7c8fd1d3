"""Playing every row on the same episodes."""

import math
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from ..running.episodes import Episode, Recipe
from ..running.executors import run_jobs
from .players import Player, play
from .recorder import Earned, EpisodeLog
from .row_specs import RowSpec

_LEAST_JOBS = 32  # of a row
_MOST_EPISODES = 16  # of a job
_TIMED_DECISIONS = 64  # of a row
_TURN_DECISIONS = 8  # that a row makes before the next row's turn


class Outcome(NamedTuple):
    """A row's episodes, seed by seed. The first `timed` of them give its time."""

    logs: list[list[EpisodeLog]]
    timed: int

    def table(self, field: str) -> Array:
        """A field of `EpisodeLog`, (seeds, episodes, ...)."""
        return np.array([[getattr(log, field) for log in seed] for seed in self.logs])

    def earned(self, by_action: bool = False) -> Any:
        """An `Earned` of arrays (seeds, episodes, steps, ...)."""
        logs = [log for seed in self.logs for log in seed]
        steps = [step for log in logs for step in (log.earned_by_action if by_action else log.earned)]
        axes = (len(self.logs), len(self.logs[0]), len(logs[0].earned))
        parts = [np.array(part) for part in zip(*steps, strict=True)]
        return Earned._make(part.reshape(axes + part.shape[1:]) for part in parts)

    def seconds(self, completed: bool = False) -> float:
        """The median time of a decision. `completed` adds the env's time to complete a design's action."""
        seconds = self.table("seconds")
        if completed:
            seconds = seconds + self.table("completion_seconds")[..., None]
        timed = seconds[:, : self.timed].ravel()
        if len(timed) > 1:
            timed = timed[1:]  # the first may have loaded code
        return float(np.median(timed))


class _Turn(NamedTuple):
    """Some episodes of one row and training seed."""

    row: str
    seed: int
    episodes: range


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

    @property
    def _timed(self) -> int:
        """How many episodes give a row its time."""
        return min(math.ceil(_TIMED_DECISIONS / self.recipe.steps), self.count)

    def _turns(self, rows: Mapping[str, RowSpec]) -> tuple[list[_Turn], list[_Turn]]:
        """Those played in this process, and those for the workers."""
        timed = _split(0, self._timed, math.ceil(_TURN_DECISIONS / self.recipe.steps))
        untimed = _split(self._timed, self.count, min(math.ceil(self.count / _LEAST_JOBS), _MOST_EPISODES))
        here: list[_Turn] = []
        away: list[_Turn] = []
        for episodes in timed + untimed:
            for name, row in rows.items():
                stays = row.here or (episodes.start < self._timed and not row.slow)
                turns = here if stays else away
                turns.extend(_Turn(name, seed, episodes) for seed in range(len(row.players)))
        return here, away

    def _job(self, turn: _Turn, row: RowSpec, keep_design: bool) -> Callable[[], list[EpisodeLog]]:
        label = row.label if len(row.players) == 1 else f"{row.label}[{turn.seed}]"
        episodes = {index: self.episode(index) for index in turn.episodes}
        return partial(_play_all, label, row.players[turn.seed], episodes, keep_design)

    def play(self, rows: Mapping[str, RowSpec], keep_design: bool = False) -> dict[str, Outcome]:
        """The rows take turns on the timed episodes, in this process while no worker runs.

        So a machine's slow spells fall on all rows alike, and a broken row fails early.
        """
        logs: dict[str, list[Any]] = {name: [[None] * self.count for _ in row.players] for name, row in rows.items()}

        def run(turns: list[_Turn], workers: int | None, scheduler: str | None, label: str) -> None:
            jobs = (self._job(turn, rows[turn.row], keep_design) for turn in turns)
            with closing(run_jobs(jobs, len(turns), workers, scheduler, label if self.verbose else None)) as results:
                for index, played in results:
                    name, seed, episodes = turns[index]
                    logs[name][seed][episodes.start : episodes.stop] = played

        here, away = self._turns(rows)
        if here:
            run(here, 1, None, "playing")
        if away:
            run(away, self.workers, self.scheduler, "other rows")
        return {name: Outcome(logs[name], self._timed) for name in rows}
