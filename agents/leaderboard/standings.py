"""Playing the published rows, by `bench`. Each part of a task keeps its report on disk, so that a run resumes."""

import hashlib
import json
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oracle import Report, bench, load_marks
from oracle.benchmark.plots import BLIND_ROWS
from oracle.benchmark.report import FORMAT_VERSION
from oracle.benchmark.row_specs import HYBRID
from oracle.benchmark.tasks import SUITE, TASKS
from oracle.leaderboard.entry import AGENT, CLONE, ENTRANT, METHOD, PUBLISHED_NETWORK
from oracle.leaderboard.learning import UNTRAINED
from oracle.leaderboard.pages import FIRST_PAGE_TASKS
from oracle.leaderboard.tables import SHIPPED
from oracle.optimisers.methods import METHODS, NO_RIS, check_for_env, default_methods
from oracle.running.episodes import Recipe, library_versions
from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.files import write_json

from ..networks.policy import SHIPPED_FILES, UNTRAINED_FILE, Policy, load_policy
from ..networks.table import NETWORKS
from ..training.plans import AGENTS, CLONES, CLONING, LABELS, PAPERS, RUNS
from ..training.recipes import trained, untrained

TRAINED = "trained"
_AT_FIRST = " untrained"  # ends the name of a row that plays another's first weights
# The most that each published optimiser makes on a core task. The other tasks get fewer.
DECISIONS = {"wmmse": 500, "manifold": 500, "sdr": 48}
_FEWER_ON_OTHER_TASKS = 10  # times
_FEWER_ON_LARGE_TASKS = 40  # times, in place of that
_FEWEST_EPISODES = 4
_USUAL_ELEMENTS = 64
_KINDS = dict.fromkeys(LABELS, ENTRANT) | dict.fromkeys(AGENTS, AGENT) | dict.fromkeys(PAPERS, PUBLISHED_NETWORK)
_LEAST_GAIN = 0.02  # of share, below which a stock agent does not learn


class Part(NamedTuple):
    """Rows of a task that are played together."""

    policies: dict[str, list[Policy]]  # by row, one for each training seed
    entries: dict[str, dict[str, Any]]  # by row: its name, kind and training on the leaderboard
    arguments: dict[str, Any]  # of `bench`


def _settings(task: str) -> Settings:
    return Recipe.parse(TASKS[task].env_id, None, TASKS[task].arguments).settings


def _cost(seeds: list[Policy]) -> dict[str, Any]:
    """Of one seed's training, if its release recorded it."""
    if "cpu_seconds" not in seeds[0].training:
        return {}
    minutes = np.mean([policy.training["cpu_seconds"] for policy in seeds]) / 60
    return {"steps": seeds[0].training["env_steps"], "minutes": round(float(minutes), 3)}


def read_curves(runs: list[Path]) -> dict[str, Any]:
    """The true "steps"; and in % of `fast` on each run's own validation episodes, the "seeds" and some "levels"."""
    tables = [np.genfromtxt(run / "curve.csv", delimiter=",", names=True) for run in runs]
    columns = tables[0].dtype.names or ()
    floor = "random_phases" if "random_phases" in columns else "random_action"  # joint control has both
    levels = {}
    for name in (name for name in ("fast", "heuristic", floor) if name in columns):
        levels[name] = round(float(np.mean([100 * table[name][0] / table["fast"][0] for table in tables])), 2)
    seeds = [(100 * table["reward"] / table["fast"]).round(2).tolist() for table in tables]
    return {"steps": tables[0]["env_steps"].tolist(), "seeds": seeds, "levels": levels}


def _add_gains(report: Report, part: Part) -> None:
    """Tell each entry what its first weights earn, and a stock agent whether it clearly passes them and chance."""
    shares = {name: row.share.value for name, row in report.rows.items()}
    for name in (name for name in part.entries if name + _AT_FIRST in shares):
        training = part.entries[name]["training"]
        training["untrained"] = round(shares[name + _AT_FIRST], 4)
        if NETWORKS[part.policies[name][0].network].is_stock:
            floor = max(shares.get(each, 0) for each in (name + _AT_FIRST, *BLIND_ROWS))
            training["learns"] = shares[name] >= floor + _LEAST_GAIN


@dataclass(frozen=True)
class Standings:
    out: Path
    fraction: float = 1.0  # of each task's episodes
    runs: Path | None = None  # of the rows that need training, which is done there if it is missing
    ao_channels: int = 0
    seeds: int | None = None  # of each ordinary agent, at most
    workers: int | None = None
    scheduler: str | None = None

    def count(self, episodes: int) -> int:
        return max(2, math.ceil(self.fraction * episodes))

    def policy(self, task: str) -> Part:
        """The shipped policy, timed among its rivals."""
        settings = _settings(task)
        policies = {TRAINED: [load_policy(SHIPPED_FILES[task])]}
        if "knowledge" not in TASKS[task].arguments:
            policies["untrained"] = [untrained(task)]
        entries: dict[str, dict[str, Any]] = {
            TRAINED: {"name": SHIPPED, "kind": ENTRANT, "training": _cost(policies[TRAINED])},
            TRAINED + HYBRID: {"name": "hybrid", "kind": METHOD},
            "untrained": {"name": UNTRAINED, "kind": METHOD},
        }
        hybrid = [] if settings.knowledge.hides_channel else [TRAINED]
        return Part(policies, entries, {"methods": [*default_methods(settings), NO_RIS], "hybrid": hybrid})

    def published(self, task: str, method: str) -> Part | None:
        """An optimiser from a paper, wherever it can play and knows no more than a policy."""
        settings = _settings(task)
        try:
            check_for_env(method, settings)
        except ValueError:
            return None
        is_large = settings.scenario.shape[1] > _USUAL_ELEMENTS
        if settings.hides_present or (is_large and METHODS[method].slow):
            return None
        if method == "ao":
            return Part({}, {}, {"methods": [method], "episodes": self.ao_channels})
        decisions = DECISIONS[method]
        if task not in FIRST_PAGE_TASKS:
            decisions //= _FEWER_ON_LARGE_TASKS if is_large else _FEWER_ON_OTHER_TASKS
        episodes = max(decisions // load_marks(task).values.shape[1], _FEWEST_EPISODES)
        return Part({}, {}, {"methods": [method], "episodes": episodes})

    def agents(self, task: str) -> Part | None:
        """A run is named METHOD or METHOD-SEED."""
        assert self.runs is not None
        part = Part({}, {}, {"equal_time": False})
        for method in LABELS if task in FIRST_PAGE_TASKS else ():
            names = [name for name in RUNS[task] if name.partition("-")[0] == method]
            if runs := [trained(self.runs, task, name) for name in names[: self.seeds]]:
                part.policies[method] = [load_policy(run) for run in runs]
                training = _cost(part.policies[method]) | {"curve": read_curves(runs)}
                part.entries[method] = {"name": LABELS[method], "kind": _KINDS[method], "training": training}
                part.policies[method + _AT_FIRST] = [load_policy(run / UNTRAINED_FILE) for run in runs]
                part.entries[method + _AT_FIRST] = {}  # its share goes into the other's entry
        return part if part.policies else None

    def clones(self, task: str) -> Part | None:
        """A run is named METHOD_SAMPLES."""
        assert self.runs is not None
        part = Part({}, {}, {"equal_time": False})
        for name, run in CLONING.get(task, {}).items():
            part.policies[name] = [load_policy(trained(self.runs, task, name))]
            network = CLONES[name.rpartition("_")[0]].label
            samples = run["dataset"].samples
            training = {"network": network, "teacher": run["dataset"].method, "samples": samples}
            training |= _cost(part.policies[name])
            part.entries[name] = {"name": f"cloned {network}, {samples} samples", "kind": CLONE, "training": training}
        return part if part.policies else None

    def report(self, task: str, part_name: str) -> Report | None:
        """That in the part's folder, unless it was played with anything else, or is damaged."""
        part = self.published(task, part_name) if part_name in METHODS else getattr(self, part_name)(task)
        if part is None:
            return None
        episodes = self.count(len(load_marks(task).seeds))
        arguments = part.arguments | {"episodes": min(episodes, part.arguments.get("episodes", episodes))}
        digest = hashlib.sha256()
        digest.update(json.dumps([SUITE, FORMAT_VERSION, part.entries, arguments, library_versions()]).encode())
        for policy in (policy for seeds in part.policies.values() for policy in seeds):
            digest.update(b"".join(array.tobytes() for _, array in sorted(policy.weights.items())))
        folder = self.out / (task if part_name == "policy" else f"{task}-{part_name}")
        with suppress(FileNotFoundError, ValueError):
            if (kept := Report.load(folder)).settings.get("sha256") == digest.hexdigest():
                return kept
        where: dict[str, Any] = {"workers": self.workers, "scheduler": self.scheduler}
        report = bench(task, part.policies, out=folder, verbose=False, **arguments, **where)
        _add_gains(report, part)
        report.settings.update(sha256=digest.hexdigest(), entries=part.entries)
        write_json(folder / "report.json", report.to_dict(), None)
        return report
