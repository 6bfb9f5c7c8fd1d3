"""One method on one scenario, over shared draws: computed in chunks, each kept on disk so that a run resumes."""

import hashlib
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import EPISODE_STEPS, Scenario, episode_seed
from ris_cf_env.model.plain import plain_scenario
from ris_cf_env.support.files import read_json, remove_partials, write_json

from ..benchmark.evaluator import Outcome
from ..benchmark.players import play, play_method
from ..benchmark.recorder import Recorder
from ..benchmark.tasks import DEFAULT
from ..benchmark.timing import charged_seconds
from ..optimisers.method import Baseline, Optimiser, SweepVariant
from ..optimisers.methods import METHODS, MethodName, known_method, optimiser_for, refuse_optimiser
from ..optimisers.playing import MethodSetting
from ..running.episodes import Episode, Recipe, library_versions
from ..running.executors import run_jobs, split

FORMAT, FORMAT_VERSION = "ris-cf-env sweep chunk", 1
_PACKAGE = "ris-cf-env"
_EARLIER_RELEASES = ("0.4.0", "0.3.0", "0.2.0", "0.1.0")  # whose chunks hold the same draws, scored in the same way
_CHUNK_DRAWS = 25  # for a slow optimiser, one
# By draw: "bound", "exact", "seconds", "failed", "trace", whether it was a job's "first", and the "release" that
# computed it. A row of the user's has only the sweep's own worst case, and "seeds" if it has several.
Samples = dict[str, list[Any]]


class Cell(NamedTuple):
    scenario: Scenario
    method: str
    optimiser: str
    draws: int
    objective: str = "sum_rate"  # its name
    recipe: Recipe | None = None  # if the fields above do not say all, as with a site or the user's channels

    @classmethod
    def parse(cls, scenario: Scenario, name: str, optimiser: str, draws: int) -> "Cell":
        """`name` is as `MethodName` reads it. `optimiser` runs a method that neither is one nor names one."""
        name, named = MethodName.parse(name)
        method = known_method("method", name, Optimiser, Baseline, SweepVariant)
        own_optimiser = name if isinstance(method, Optimiser) else None
        if isinstance(method, SweepVariant):
            own_optimiser = method.optimiser
            if method.network is not None:
                scenario = method.network(scenario)
        if own_optimiser is not None:
            refuse_optimiser(METHODS[own_optimiser], named)
        runner = known_method("optimiser", own_optimiser or named or optimiser, Optimiser)
        return cls(scenario, name, runner.name, draws)

    @property
    def setting(self) -> MethodSetting:
        if isinstance(METHODS[self.method], Baseline):
            return MethodSetting(self.method, self.optimiser)
        return MethodSetting(self.optimiser)

    @property
    def _env_arguments(self) -> dict[str, Any]:
        """What the method designs for. In joint control the env spends no time on a precoder of its own."""
        method = METHODS[self.method]
        return {
            "control": "joint",
            "worst_case": method.worst_case if isinstance(method, SweepVariant) else "bound",
            "objective": self.objective if self.recipe is None else self.recipe.settings.objective,
        }

    def check(self) -> None:
        """Refuse an optimiser that cannot design for this cell."""
        arguments = self._env_arguments
        worst_case, objective = arguments["worst_case"], arguments["objective"]
        optimiser_for(self.setting.name, self.optimiser, worst_case, objective, self.scenario.min_amplitude)

    def job(self, seed: int, draws: range) -> Callable[[], Samples]:
        """It also scores the designs under the worst case that they are not for. Gaussian errors have only one."""
        other_case = "bound" if self._env_arguments["worst_case"] == "exact" else "exact"
        episodes = [self._episode(seed, draw) for draw in draws]
        return partial(_chunk, self.method, self.setting, None if self.scenario.outage else other_case, episodes)

    def _episode(self, seed: int, draw: int) -> Episode:
        """One channel, or a whole episode where its steps are tied together."""
        if self.recipe is not None and not self.recipe.settings.synthetic:
            episode = self.recipe.episode("evaluation", seed, draw)
            return episode._replace(arguments=episode.arguments | self._env_arguments)
        steps = EPISODE_STEPS if self.scenario.switching_cost else 1
        arguments = {"scenario": self.scenario} | self._env_arguments
        if self.recipe is not None:
            steps = self.recipe.steps
            arguments["delay"] = self.recipe.settings.delay
        return Episode(DEFAULT, arguments, episode_seed("evaluation", seed, draw), steps)


def samples_of(outcome: Outcome, worst_case: str) -> Samples:
    rewards = outcome.table("rewards").mean(axis=2)
    samples = {
        worst_case: rewards.mean(axis=0).tolist(),
        "seconds": outcome.table("seconds").mean(axis=(0, 2)).tolist(),
        "first": outcome.table("is_first").any(axis=0).tolist(),
        "failed": outcome.table("failures").any(axis=0).tolist(),
    }
    if len(rewards) > 1:
        samples["seeds"] = rewards.T.tolist()
    return samples


def decision_seconds(samples: Samples) -> float:
    """As a report charges it. If each draw was a job's first, any may have loaded code, so this is their median."""
    seconds = np.array(samples["seconds"])
    first = np.array(samples["first"])
    return float(np.median(seconds) if first.all() else charged_seconds(seconds[:, None], first).mean())


def _play_rescored(setting: MethodSetting, worst_case: str | None, recorder: Recorder) -> None:
    recorder.also_scored = worst_case
    play_method(setting, recorder)


def _chunk(label: str, setting: MethodSetting, other_case: str | None, episodes: list[Episode]) -> Samples:
    logs = [play(label, partial(_play_rescored, setting, other_case), episode) for episode in episodes]
    logs[0].is_first = True
    outcome = Outcome([dict(enumerate(logs))], [])
    samples = samples_of(outcome, episodes[0].arguments["worst_case"]) | {"trace": [log.trace for log in logs]}
    if other_case is not None:
        samples[other_case] = outcome.table("rescored")[0].mean(axis=1).tolist()
    return samples


def _chunk_file(cell: Cell, seed: int, draws: range, versions: dict[str, str]) -> str:
    """Named after all that determines it, so other settings never pick it up."""
    key = [plain_scenario(cell.scenario), cell.method, cell.optimiser, seed, draws.start, draws.stop, versions]
    if cell.objective != "sum_rate":
        key.append(cell.objective)
    return hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32] + ".json"


def _stored(cache: Path, cell: Cell, seed: int, draws: range, versions: dict[str, str]) -> Samples | None:
    for release in (versions[_PACKAGE], *_EARLIER_RELEASES):
        path = cache / _chunk_file(cell, seed, draws, versions | {_PACKAGE: release})
        with suppress(FileNotFoundError, ValueError, KeyError):  # a damaged chunk is computed again
            samples = read_json(path, FORMAT, FORMAT_VERSION)["samples"]
            return samples | {"first": [draw == draws.start for draw in draws], "release": [release] * len(draws)}
    return None


def measure(
    cells: Iterable[Cell], seed: int, cache: Path | None, workers: int | None, scheduler: str | None, label: str | None
) -> dict[Cell, Samples]:
    """A cell with a recipe is not kept in `cache`: a file's name cannot vouch for the user's code."""
    if cache:
        remove_partials(cache)
    versions = library_versions()
    chunks = []
    done = {}
    for cell in dict.fromkeys(cells):
        size = 1 if METHODS[cell.optimiser].slow else _CHUNK_DRAWS
        chunks += [(cell, draws) for draws in split(range(cell.draws), size)]
    for cell, draws in chunks:
        if cache and cell.recipe is None and (samples := _stored(cache, cell, seed, draws, versions)):
            done[cell, draws] = samples
    if older := [each["release"][0] for each in done.values() if each["release"][0] != versions[_PACKAGE]]:
        print(
            f"Resuming from {len(older)} chunks that release {', '.join(sorted(set(older)))} computed. The optimisers "
            f"of {versions[_PACKAGE]} differ: to have them compute every draw, delete {cache}",
            file=sys.stderr,
        )
    missing = [chunk for chunk in chunks if chunk not in done]
    jobs = (cell.job(seed, draws) for cell, draws in missing)
    with closing(run_jobs(jobs, len(missing), workers, scheduler, label)) as results:
        for index, samples in results:
            cell, draws = missing[index]
            done[cell, draws] = samples | {"release": [versions[_PACKAGE]] * len(draws)}
            if cache and cell.recipe is None:
                content = {"format": FORMAT, "format_version": FORMAT_VERSION, "samples": samples}
                write_json(cache / _chunk_file(cell, seed, draws, versions), content, None)
    joined = defaultdict[Cell, Samples](lambda: defaultdict(list))
    for chunk in chunks:
        for key, values in done[chunk].items():
            joined[chunk[0]][key] += values
    return {cell: dict(samples) for cell, samples in joined.items()}
