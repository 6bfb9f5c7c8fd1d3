"""Playing the leaderboard's rows, by `bench`. Each task's report is kept on disk, so that a run resumes."""

import hashlib
import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from oracle import Report, bench, compare, load_marks
from oracle.benchmark.marks import marked_task
from oracle.benchmark.report import FORMAT_VERSION
from oracle.benchmark.tasks import CORE_TASKS, SUITE, TASKS
from oracle.optimisers.methods import NO_RIS, default_methods
from oracle.running.episodes import Recipe, library_versions
from oracle.running.executors import progress_bar
from ris_cf_env.support.files import write_json

from ..networks.policy import SHIPPED_FILES, Policy, load_policy
from ..training.plans import CLONING, RUNS
from ..training.recipes import trained, untrained

TRAINED = "trained"
UNTRAINED = "untrained"
FIRST_PAGE_TASKS = (*CORE_TASKS, "small")  # only these get rows that need training
WMMSE_TASKS = ("blocked", "small", "dense")  # it is slow, so only the whole leaderboard plays it
AO_TASKS = ("phases", "blocked", "links", "tight", "joint", "team", "small")  # it refuses the others, or is too slow
SHIFTED_TASK = "links"
_SHIFTED_EPISODES = 100
SHIFTS: dict[str, dict[str, Any]] = {
    "4 times the elements": {"num_elements": 64},
    "6 users": {"num_users": 6},
    "8 APs and 8 users": {"num_aps": 8, "num_users": 8},
    "no error": {"direct_error": 0, "cascaded_error": 0},
    "twice the errors": {"direct_error": 0.04, "cascaded_error": 0.08},
    "2-bit phases": {"phase_bits": 2},
    "the ray-traced site": {"env_id": TASKS["mobile"].env_id},
}
Policies = dict[str, list[Policy]]  # by row, one for each training seed


class Standing(NamedTuple):
    report: Report
    ao: Report | None  # on the first episodes alone
    policies: Policies
    clones: Report | None
    cloned: Policies


@dataclass(frozen=True)
class Leaderboard:
    out: Path
    fraction: float = 1.0  # of each task's episodes
    runs: Path | None = None  # of the rows that need training, which is done there if it is missing
    ao_channels: int = 0
    workers: int | None = None
    scheduler: str | None = None

    def count(self, episodes: int) -> int:
        return max(2, math.ceil(self.fraction * episodes))

    @property
    def where(self) -> dict[str, Any]:
        return {"workers": self.workers, "scheduler": self.scheduler}

    def _policies(self, task: str) -> Policies:
        """A run is named METHOD or METHOD-SEED. A lone run "direct" is the shipped policy."""
        policies = {TRAINED: [load_policy(SHIPPED_FILES[task])]}
        if "knowledge" not in TASKS[task].arguments:
            policies[UNTRAINED] = [untrained(task)]
        if self.runs is None or task not in FIRST_PAGE_TASKS:
            return policies
        for name in RUNS.get(task, {}):
            if name != "direct" or "direct-1" in RUNS[task]:
                policies.setdefault(name.partition("-")[0], []).append(load_policy(trained(self.runs, task, name)))
        return policies

    def _cloned(self, task: str) -> Policies:
        if self.runs is None:
            return {}
        return {name: [load_policy(trained(self.runs, task, name))] for name in CLONING.get(task, {})}

    def _bench(self, name: str, task: str, policies: Policies, **arguments: Any) -> Report:
        """The report in NAME.json, unless that was played with anything else, or is damaged."""
        path = self.out / f"{name}.json"
        digest = hashlib.sha256()
        digest.update(json.dumps([SUITE, FORMAT_VERSION, list(policies), arguments, library_versions()]).encode())
        for policy in (policy for seeds in policies.values() for policy in seeds):
            digest.update(b"".join(array.tobytes() for _, array in sorted(policy.weights.items())))
        with suppress(FileNotFoundError, ValueError):
            if (kept := Report.load(path)).settings.get("sha256") == digest.hexdigest():
                return kept
        report = bench(task, policies, out=self.out / name, verbose=False, **arguments, **self.where)
        report.settings["sha256"] = digest.hexdigest()
        write_json(path, report.to_dict(), None)
        return report

    def _standing(self, task: str) -> Standing:
        env_id, arguments, _ = TASKS[task]
        settings = Recipe.parse(env_id, None, arguments).settings
        policies = self._policies(task)
        episodes = self.count(len(load_marks(task).seeds))
        methods = [*default_methods(settings), NO_RIS]
        if task in WMMSE_TASKS and self.runs is not None:
            methods.append("wmmse")
        hybrid = [] if settings.knowledge.hides_channel else [TRAINED]
        report = self._bench(task, task, policies, methods=methods, hybrid=hybrid, episodes=episodes)
        ao = None
        if self.ao_channels and task in AO_TASKS:
            marked = marked_task(task)
            ao = self._bench(f"{marked}-ao", marked, {}, methods=["ao"], episodes=min(self.ao_channels, episodes))
        cloned = self._cloned(task)
        clones = self._bench(f"{task}-clones", task, cloned, equal_time=False, episodes=episodes) if cloned else None
        return Standing(report, ao, policies, clones, cloned)

    def standings(self, tasks: Sequence[str]) -> dict[str, Standing]:
        with progress_bar(True) as bar:
            return {task: self._standing(task) for task in bar.track(tasks, description="playing")}

    def shifted(self) -> dict[str, Report]:
        """One shipped policy against `fast`, on scenarios that it was not trained for."""
        env_id, arguments, _ = TASKS[SHIFTED_TASK]
        policies = {TRAINED: load_policy(SHIPPED_FILES[SHIFTED_TASK])}
        shared: dict[str, Any] = {"env_id": env_id, "policies": policies} | arguments | self.where
        shared |= {"episodes": self.count(_SHIFTED_EPISODES), "steps": 1, "equal_time": False, "verbose": False}
        return {name: compare(**shared | change) for name, change in SHIFTS.items()}
