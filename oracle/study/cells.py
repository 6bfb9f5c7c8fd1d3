"""One method on one scenario, over shared draws: computed in chunks, each kept on disk so that a run resumes."""

import hashlib
import json
import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import EPISODE_STEPS, Scenario, episode_seed, evaluate
from ris_cf_env.model.objectives import naming_draw
from ris_cf_env.model.plain import plain_scenario
from ris_cf_env.model.score import WORST_CASES, switching_charge
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import read_json, write_json

from ..benchmark.tasks import DEFAULT
from ..benchmark.timing import now, seconds_since
from ..optimisers.baselines import without_surfaces
from ..optimisers.methods import METHODS, OPTIMISERS, check_method, solve
from ..running.episodes import Episode, Recipe, library_versions
from ..running.executors import run_jobs

FORMAT, FORMAT_VERSION = "ris-cf-env sweep chunk", 1
SWEEP_METHODS = (*METHODS, "centralised", "fast_exact")
_PACKAGE = "ris-cf-env"
_EARLIER_RELEASES = ("0.2.0", "0.1.0")  # whose chunks hold the same draws, scored in the same way
# By draw: "bound", "exact", "seconds", "failed", "trace", and the "release" that computed it. A row of the user's has
# only the sweep's own worst case, and "seeds" if it has several.
Samples = dict[str, list[Any]]


class Cell(NamedTuple):
    scenario: Scenario
    method: str
    optimiser: str
    draws: int
    objective: str = "sum_rate"  # its name
    recipe: Recipe | None = (
        None  # if the fields above do not say all: for the user's channels or objective, or feedback
    )

    @classmethod
    def parse(cls, scenario: Scenario, name: str, optimiser: str, draws: int) -> "Cell":
        """`name` is a method, or a baseline and its optimiser, as in "no_ris:ao"."""
        method, colon, chosen = name.partition(":")
        if one_of("method", method, SWEEP_METHODS) in (*OPTIMISERS, "fast_exact"):
            return cls(scenario, method, check_method(method.removesuffix("_exact"), "bound", chosen or None), draws)
        optimiser = one_of("optimiser", chosen if colon else optimiser, OPTIMISERS)
        return cls(scenario.centralised() if method == "centralised" else scenario, method, optimiser, draws)

    @property
    def solver(self) -> dict[str, Any]:
        """The arguments of `check_method`, which `solve` also takes."""
        return {
            "method": self.method if self.method in METHODS else self.optimiser,
            "worst_case": "exact" if self.method == "fast_exact" else "bound",
            "optimiser": self.optimiser,
            "objective": self.objective if self.recipe is None else self.recipe.settings.objective,
        }

    def episode(self, seed: int, draw: int) -> Episode:
        """One channel, or a whole episode where a switching cost ties them together."""
        if self.recipe is not None and self.recipe.settings.given:
            episode = self.recipe.episode("evaluation", seed, draw)
            return episode._replace(arguments=episode.arguments | {"control": "joint"})
        steps = self.recipe.steps if self.recipe else EPISODE_STEPS if self.scenario.switching_cost else 1
        arguments = {"scenario": self.scenario, "control": "joint"}
        return Episode(DEFAULT, arguments, episode_seed("evaluation", seed, draw), steps)


def _one_draw(solver: dict[str, Any], episode: Episode) -> dict[str, Any]:
    """The mean over the episode."""
    env: Any = episode.start()[0].unwrapped
    arguments, cost, steps = dict(solver), env.scenario.switching_cost, []
    method = arguments.pop("method")
    for step in range(episode.steps):
        began, problem, previous = now(), env.problem, env.previous_phases
        found = solve(
            problem, method, seed=episode.seed + step, previous_phases=previous, switching_cost=cost, **arguments
        )
        seconds, phases = seconds_since(began), previous if method == "no_ris" else found.phases
        scored = without_surfaces(problem) if method == "no_ris" else problem
        values = [
            evaluate(scored, found.phases, found.precoder, case, solver["objective"]).value for case in WORST_CASES
        ]
        steps.append([*np.subtract(values, switching_charge(phases, previous, cost)), seconds, found.failed])
        env.step(env.encode(phases, found.precoder))
    bound, exact, seconds, failed = np.array(steps, float).mean(axis=0).tolist()
    return {
        "bound": bound,
        "exact": exact,
        "seconds": seconds,
        "failed": failed > 0,
        "trace": found.history.get("ao", []),
    }


def _chunk(solver: dict[str, Any], episodes: list[Episode]) -> Samples:
    results = []
    for episode in episodes:
        with naming_draw(f"the draw of env seed {episode.seed}"):
            results.append(_one_draw(solver, episode))
    return {key: [result[key] for result in results] for key in results[0]}


def _chunk_file(cell: Cell, seed: int, draws: range, versions: dict[str, str]) -> str:
    """Named after all that determines it, so other settings never pick it up."""
    key = [plain_scenario(cell.scenario), cell.method, cell.optimiser, seed, draws.start, draws.stop, versions]
    key += [cell.objective] * (cell.objective != "sum_rate")
    return hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32] + ".json"


def _stored(cache: Path, cell: Cell, seed: int, draws: range, versions: dict[str, str]) -> Samples | None:
    for release in (versions[_PACKAGE], *_EARLIER_RELEASES):
        path = cache / _chunk_file(cell, seed, draws, versions | {_PACKAGE: release})
        with suppress(FileNotFoundError, ValueError, KeyError):  # a damaged chunk is computed again
            return read_json(path, FORMAT, FORMAT_VERSION)["samples"] | {"release": [release] * len(draws)}
    return None


def measure(
    cells: Iterable[Cell], seed: int, cache: Path | None, workers: int | None, scheduler: str | None, label: str | None
) -> dict[Cell, Samples]:
    """A cell with a recipe is not kept in `cache`: a file's name cannot vouch for the user's code."""
    chunks, done, versions = [], {}, library_versions()
    for cell in dict.fromkeys(cells):
        size = 25 if cell.optimiser == "fast" else 1
        chunks += [(cell, range(first, min(first + size, cell.draws))) for first in range(0, cell.draws, size)]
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
    jobs = (partial(_chunk, cell.solver, [cell.episode(seed, draw) for draw in draws]) for cell, draws in missing)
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
