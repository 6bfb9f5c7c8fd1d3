"""Playing the leaderboard's rows. Each row's rewards are kept on disk, so that a run resumes."""

import hashlib
import json
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oracle import Report, compare, load_marks
from oracle.benchmark.intervals import Estimate, ratio_of
from oracle.benchmark.lineup import HYBRID, Arena, Entry, method_entries, own_entries
from oracle.benchmark.marks import SUITE, marked_task
from oracle.benchmark.report import ACTION
from oracle.benchmark.suite import BEST_KNOWN, checked_marks, find_records, replayed_marks, suite_arena
from oracle.benchmark.tasks import TASKS
from oracle.running.episodes import library_versions
from oracle.running.executors import progress_bar
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import atomic, read_npz, write_json

from ..networks.policy import SHIPPED_FILES, Policy, load_policy
from ..training.recipes import RUNS, trained, untrained

TRAINED, UNTRAINED, STOCK = "trained", "untrained", "stock"
_TIMED_CHANNELS, _TRIES = 32, 4
Timer = Callable[[], dict[str, Array]]  # one try: each row's time for each decision
_WITHOUT_AO = ("fair", "large", "sequential")  # it cannot follow min_rate, and is too slow for enough of the others
SHIFTED_TASK, _SHIFTED_EPISODES = "links", 100
SHIFTS: dict[str, dict[str, Any]] = {
    "4 times the elements": {"num_elements": 64},
    "6 users": {"num_users": 6},
    "8 APs and 8 users": {"num_aps": 8, "num_users": 8},
    "no error": {"direct_error": 0, "cascaded_error": 0},
    "twice the errors": {"direct_error": 0.04, "cascaded_error": 0.08},
    "2-bit phases": {"phase_bits": 2},
}


class Subset(NamedTuple):
    """A slow row, on the first episodes alone."""

    share: Estimate
    seconds: float
    channels: int


class Standing(NamedTuple):
    report: Report
    ao: Subset | None
    policies: dict[str, list[Policy]]  # by row, one per seed


@dataclass(frozen=True)
class Board:
    out: Path
    fraction: float = 1.0  # of each task's episodes
    runs: Path | None = None  # of the rows that need training, which is done there if it is missing
    ao_channels: int = 0
    workers: int | None = None
    scheduler: str | None = None

    def _policies(self, task: str) -> dict[str, list[Policy]]:
        """A run is named METHOD or METHOD-SEED."""
        policies = {UNTRAINED: [untrained(task)], TRAINED: [load_policy(SHIPPED_FILES[task])]}
        if self.runs is not None:
            for name in RUNS[task]:
                run = load_policy(trained(self.runs, task, name))
                policies.setdefault(re.sub(r"-\d+$", "", name), []).append(run)
        shipped = _digest(policies[TRAINED])
        return {name: each for name, each in policies.items() if name == TRAINED or _digest(each) != shipped}

    def _rows(self, task: str, arena: Arena, entries: Mapping[str, Entry], keys: Mapping[str, Any]) -> dict[str, Any]:
        """Each entry's arrays, by the fields of `Played`. `keys` say what a row depends on, beside its name."""

        def path(name: str) -> Path:
            key = [SUITE, name, keys.get(name, task), arena.count, library_versions()]
            return self.out / "rows" / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32]}.npz"

        rows = {}
        for name in entries:
            with suppress(FileNotFoundError, ValueError):  # a damaged row is played again
                rows[name] = read_npz(path(name))
        outcomes = arena.play({name: entries[name] for name in entries if name not in rows}, keep_design=True)
        if BEST_KNOWN in outcomes:
            checked_marks(task, arena, outcomes[BEST_KNOWN])
        find_records(task, arena, outcomes, self.out)
        for name, outcome in outcomes.items():
            arrays: dict[str, Any] = {key: outcome.table(key) for key in ("rewards", "env_rewards", "seconds")}
            rows[name] = arrays
            with atomic(path(name)) as file:
                np.savez(file, **arrays)
        return {name: rows[name] for name in entries}

    def _ao(self, task: str, arena: Arena, marks: Array) -> Subset | None:
        if not self.ao_channels or task in _WITHOUT_AO:
            return None
        arena = replace(arena, count=min(self.ao_channels, arena.count))
        row = self._rows(task, arena, method_entries(["ao"], arena.recipe, None), {"ao": marked_task(task)})["ao"]
        share = ratio_of(row["rewards"][0].mean(axis=1), marks[: arena.count].mean(axis=1))
        return Subset(share, float(np.median(row["seconds"])), row["rewards"].size)

    def _standing(self, task: str) -> tuple[Standing, Timer]:
        """Its report has no times yet."""
        episodes, steps = load_marks(task).values.shape
        where: dict[str, Any] = {"workers": self.workers, "scheduler": self.scheduler, "clock": time.thread_time}
        arena = suite_arena(task, max(2, math.ceil(self.fraction * episodes)), steps, **where)
        policies, view = self._policies(task), "local" if TASKS[task].team else None
        entries, served = arena.yardsticks()
        entries |= own_entries(policies, None, None, (), view)
        entries |= own_entries({TRAINED: policies[TRAINED]}, None, None, (), view, hybrid=True)
        entries |= method_entries(["fast"], arena.recipe, None)
        keys: dict[str, Any] = {name: [task, _digest(each)] for name, each in policies.items()}
        keys |= {TRAINED + HYBRID: keys[TRAINED], "fast": marked_task(task)}
        rows = self._rows(task, arena, entries | replayed_marks(task), keys)
        tables = {name: row["rewards"] for name, row in rows.items()}
        tables[BEST_KNOWN + ACTION] = rows[BEST_KNOWN]["env_rewards"]
        timed = replace(arena, count=min(math.ceil(self.fraction * _TIMED_CHANNELS / steps), episodes // 4))
        settings = {"task": task, "suite": SUITE, "suite_episodes": episodes, "episodes": arena.count}
        report = Report(
            arena.recipe.describe() | settings | ({"served": served} if served else {}),
            BEST_KNOWN,
            {name: table.mean(axis=0) for name, table in tables.items()},
            dict.fromkeys(tables, math.nan),
            dict.fromkeys(tables, 0),
            {name: table for name, table in tables.items() if len(table) > 1},
        )
        standing = Standing(report, self._ao(task, arena, report.rewards[BEST_KNOWN]), policies)
        return standing, partial(_time_once, timed, entries)

    def standings(self, tasks: Sequence[str]) -> dict[str, Standing]:
        """Each task's report is also saved, as TASK.json.

        Kept rows were played at other times, so all are timed again. A machine's slow spells last for seconds and can
        only add to a time: so the tries are spread over the run, and each decision counts with its least.
        """
        found, timers, tries = {}, {}, {task: list[dict[str, Array]]() for task in tasks}
        with progress_bar(True) as bar:
            for task in bar.track(tasks, description="playing"):
                found[task], timers[task] = self._standing(task)
            for task in bar.track([*tasks] * _TRIES, description="timing"):
                tries[task].append(timers[task]())
        for task, (report, *_) in found.items():
            for name in tries[task][0]:
                report.seconds[name] = float(np.median(np.min([each[name] for each in tries[task]], axis=0)))
            write_json(self.out / f"{task}.json", report.to_dict(), None)
        return found

    def shifted(self) -> dict[str, Report]:
        """One shipped policy against `fast`, on scenarios that it was not trained for."""
        (env_id, arguments, _), policies = TASKS[SHIFTED_TASK], {TRAINED: load_policy(SHIPPED_FILES[SHIFTED_TASK])}
        shared: dict[str, Any] = arguments | {
            "episodes": max(2, math.ceil(self.fraction * _SHIFTED_EPISODES)),
            "steps": 1,
        }
        shared |= {"workers": self.workers, "scheduler": self.scheduler, "verbose": False}
        return {name: compare(env_id, policies, **shared, **change) for name, change in SHIFTS.items()}


def _time_once(arena: Arena, entries: Mapping[str, Entry]) -> dict[str, Array]:
    """The rows take turns in this process."""
    outcomes = arena.play({name: Entry(each.label, each.players[:1], True) for name, each in entries.items()})
    return {name: outcome.table("seconds") for name, outcome in outcomes.items()}


def _digest(policies: list[Policy]) -> str:
    weights = (array.tobytes() for policy in policies for _, array in sorted(policy.weights.items()))
    return hashlib.sha256(b"".join(weights)).hexdigest()
