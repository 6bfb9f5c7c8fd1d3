"""One method on one scenario, over shared draws: computed in chunks, each kept on disk so that a run resumes."""

import hashlib
import json
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import EPISODE_STEPS, RISCellFreeEnv, Scenario, episode_seed, evaluate
from ris_cf_env.model.parameters import plain_values
from ris_cf_env.model.score import WORST_CASES, switching_charge
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import read_json, write_json

from ..optimisers.baselines import without_surfaces
from ..optimisers.methods import METHODS, OPTIMISERS, check_method, solve
from ..running.episodes import library_versions
from ..running.executors import run_tasks

FORMAT, FORMAT_VERSION = "ris-cf-env sweep chunk", 1
SWEEP_METHODS = (*METHODS, "centralised", "fast_exact")
Samples = dict[str, list[Any]]  # by draw: "bound", "exact", "seconds", "failed", "trace"


class Cell(NamedTuple):
    scenario: Scenario
    method: str
    optimiser: str
    draws: int

    @classmethod
    def parse(cls, scenario: Scenario, name: str, optimiser: str, draws: int) -> "Cell":
        """`name` is a method, or a baseline and its optimiser, as in "no_ris:ao"."""
        method, colon, chosen = name.partition(":")
        if one_of("method", method, SWEEP_METHODS) in (*OPTIMISERS, "fast_exact"):
            return cls(scenario, method, check_method(method.removesuffix("_exact"), "bound", chosen or None), draws)
        optimiser = one_of("optimiser", chosen if colon else optimiser, OPTIMISERS)
        return cls(scenario.centralised() if method == "centralised" else scenario, method, optimiser, draws)


def _one_draw(cell: Cell, seed: int) -> dict[str, Any]:
    """One channel or, where a switching cost ties them together, the mean over an episode."""
    method, cost = cell.method if cell.method in METHODS else cell.optimiser, cell.scenario.switching_cost
    arguments: dict[str, Any] = {
        "optimiser": cell.optimiser,
        "worst_case": "exact" if cell.method == "fast_exact" else "bound",
    }
    env, steps = RISCellFreeEnv(scenario=cell.scenario, control="joint"), []
    env.reset(seed=seed)
    for step in range(EPISODE_STEPS if cost else 1):
        began, problem, previous = time.perf_counter(), env.problem, env.previous_phases
        found = solve(problem, method, seed=seed + step, previous_phases=previous, switching_cost=cost, **arguments)
        seconds, phases = time.perf_counter() - began, previous if method == "no_ris" else found.phases
        scored = without_surfaces(problem) if method == "no_ris" else problem
        charge = switching_charge(phases, previous, cost)
        rates = [evaluate(scored, found.phases, found.precoder, case).sum_rate - charge for case in WORST_CASES]
        steps.append([*rates, seconds, found.failed])
        env.step(env.encode(phases, found.precoder))
    bound, exact, seconds, failed = np.array(steps, float).mean(axis=0).tolist()
    return {
        "bound": bound,
        "exact": exact,
        "seconds": seconds,
        "failed": failed > 0,
        "trace": found.history.get("ao", []),
    }


def _chunk(cell: Cell, seed: int, draws: range) -> Samples:
    results = [_one_draw(cell, episode_seed("evaluation", seed, draw)) for draw in draws]
    return {key: [result[key] for result in results] for key in results[0]}


def measure(
    cells: Iterable[Cell], seed: int, cache: Path | None, workers: int | None, scheduler: str | None, label: str | None
) -> dict[Cell, Samples]:
    """A chunk's file is named after all that determines it, so other settings never pick it up."""
    chunks, done, versions = [], {}, library_versions()
    for cell in dict.fromkeys(cells):
        size = 25 if cell.optimiser == "fast" else 1
        chunks += [(cell, range(first, min(first + size, cell.draws))) for first in range(0, cell.draws, size)]

    def path(cell: Cell, draws: range) -> Path:
        key = [plain_values(vars(cell.scenario)), cell.method, cell.optimiser, seed, draws.start, draws.stop, versions]
        return Path(cache or "", hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32] + ".json")

    for chunk in chunks if cache else []:
        with suppress(FileNotFoundError, ValueError, KeyError):  # a damaged chunk is computed again
            done[chunk] = read_json(path(*chunk), FORMAT, FORMAT_VERSION)["samples"]
    missing = [chunk for chunk in chunks if chunk not in done]
    tasks = (partial(_chunk, cell, seed, draws) for cell, draws in missing)
    with closing(run_tasks(tasks, len(missing), workers, scheduler, label)) as results:
        for index, samples in results:
            done[missing[index]] = samples
            if cache:
                write_json(
                    path(*missing[index]),
                    {"format": FORMAT, "format_version": FORMAT_VERSION, "samples": samples},
                    None,
                )
    joined = defaultdict[Cell, Samples](lambda: defaultdict(list))
    for chunk in chunks:
        for key, values in done[chunk].items():
            joined[chunk[0]][key] += values
    return dict(joined)
