"""Playing every row on the same episodes."""

import math
from collections.abc import Callable, Collection, Mapping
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
    """A row's episodes, seed by seed."""

    logs: list[list[EpisodeLog]]
    turns: list[range]  # the first episodes, which give its time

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

    def _seconds(self, completed: bool) -> Array:
        seconds = self.table("seconds")
        if completed:
            seconds = seconds + self.table("completion_seconds")[..., None]
        return seconds

    def seconds(self, completed: bool = False) -> float:
        """The median time of a decision. `completed` adds the env's time to complete a design's action."""
        timed = self._seconds(completed)[:, : self.turns[-1].stop].ravel()
        if len(timed) > 1:
            timed = timed[1:]  # the first may have loaded code
        return float(np.median(timed))

    def turn_seconds(self, completed: bool = False) -> Array:
        """That median in each turn."""
        seconds = self._seconds(completed)
        return np.array([np.median(seconds[:, turn]) for turn in self.turns])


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
    def _timed(self) -> list[range]:
        """The episodes of each turn that gives a row its time."""
        count = min(math.ceil(_TIMED_DECISIONS / self.recipe.steps), self.count)
        return _split(0, count, math.ceil(_TURN_DECISIONS / self.recipe.steps))

    def _turns(self, rows: Mapping[str, RowSpec], wanted: Mapping[str, range]) -> tuple[list[_Turn], list[_Turn]]:
        """Those played in this process, and those for the workers. `wanted` holds each row's episodes."""
        timed = self._timed
        untimed = _split(timed[-1].stop, self.count, min(math.ceil(self.count / _LEAST_JOBS), _MOST_EPISODES))
        here: list[_Turn] = []
        away: list[_Turn] = []
        for episodes in timed + untimed:
            for name, row in rows.items():
                if episodes.start in wanted[name]:
                    stays = row.here or (episodes in timed and not row.slow)
                    turns = here if stays else away
                    turns.extend(_Turn(name, seed, episodes) for seed in range(len(row.players)))
        return here, away

    def _job(self, turn: _Turn, row: RowSpec, keep_design: bool) -> Callable[[], list[EpisodeLog]]:
        label = row.label if len(row.players) == 1 else f"{row.label}[{turn.seed}]"
        episodes = {index: self.episode(index) for index in turn.episodes}
        return partial(_play_all, label, row.players[turn.seed], episodes, keep_design)

    def _play(self, rows: Mapping[str, RowSpec], wanted: Mapping[str, range], keep_design: bool) -> dict[str, Outcome]:
        logs: dict[_Turn, list[EpisodeLog]] = {}

        def run(turns: list[_Turn], workers: int | None, scheduler: str | None, label: str) -> None:
            jobs = (self._job(turn, rows[turn.row], keep_design) for turn in turns)
            with closing(run_jobs(jobs, len(turns), workers, scheduler, label if self.verbose else None)) as results:
                for index, played in results:
                    logs[turns[index]] = played

        here, away = self._turns(rows, wanted)
        if here:
            run(here, 1, None, "playing")
        if away:
            run(away, self.workers, self.scheduler, "other rows")
        outcomes = {name: Outcome([[] for _ in row.players], self._timed) for name, row in rows.items()}
        for turn in sorted(logs, key=lambda turn: turn.episodes.start):
            outcomes[turn.row].logs[turn.seed].extend(logs[turn])
        return outcomes

    def play(
        self, rows: Mapping[str, RowSpec], keep_design: bool = False, only_timed: Collection[str] = ()
    ) -> dict[str, Outcome]:
        """The rows take turns on the timed episodes, in this process while no worker runs.

        So a machine's slow spells fall on all rows alike, and a broken row fails early. The rows in `only_timed` stop
        there, and `play_on` can finish them.
        """
        wanted = {name: range(self._timed[-1].stop if name in only_timed else self.count) for name in rows}
        return self._play(rows, wanted, keep_design)

    def play_on(self, rows: Mapping[str, RowSpec], outcomes: Mapping[str, Outcome], keep_design: bool) -> None:
        """Add to `outcomes` the episodes that these rows have not played."""
        wanted = {name: range(len(outcomes[name].logs[0]), self.count) for name in rows}
        for name, rest in self._play(rows, wanted, keep_design).items():
            for logs, more in zip(outcomes[name].logs, rest.logs, strict=True):
                logs.extend(more)
