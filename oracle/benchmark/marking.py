"""The long search that finds a task's best-known designs."""

import time
from contextlib import closing
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ris_cf_env import evaluate
from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import PathLike, sole_writer

from ..optimisers.methods import FAST, default_methods
from ..optimisers.playing import decide
from ..optimisers.solution import Design, Solution
from ..running.episodes import Episode
from ..running.executors import run_jobs
from .marks import Marks, from_parts, marked_task, real_parts
from .suite import stored_marks, suite_evaluator
from .tasks import LongSearch, known_task

_FIRST_SEED = 1000  # clear of the seeds that users try
_PERTURBATIONS = (0.5, 1.0)  # radians of noise, in turn
_SAVE_SECONDS = 20


class _StoredDesign(NamedTuple):
    """One step's design as the file holds it, and that design's value."""

    phases: Array
    precoder: Array  # its real parts
    value: float

    @property
    def design(self) -> Design:
        return Design(self.phases.astype(float), from_parts(self.precoder))


EpisodeMarks = tuple[Array, Array, Array, int]  # an episode's phases, precoders, values and rounds, as in `Marks`


def _stored(core: Any, found: Solution, kind: Any) -> _StoredDesign:
    """The design rounded to `kind`, but within the power limits."""
    problem = core.problem
    phases = ((found.phases + np.pi) % (2 * np.pi) - np.pi).astype(kind)
    parts = real_parts(found.precoder)
    scale = np.ones(len(problem.power))
    while True:
        rounded = (parts * scale[:, None, None]).astype(kind)
        precoder = from_parts(rounded)
        over = squares(precoder).sum(axis=(0, 2)) > problem.power
        if not over.any():
            value = evaluate(problem, phases.astype(float), precoder, objective=core.objective).value
            return _StoredDesign(phases, rounded, value)
        scale[over] *= 1 - float(np.finfo(kind).eps) / 4


def _search(
    search: LongSearch, env: gym.Env, best: _StoredDesign | None, method: str, **arguments: Any
) -> _StoredDesign:
    """The better of `best` and a new design. It is rounded at once, so a resumed search goes on from the same bits."""
    found: Any = decide(env, method, **arguments)
    stored = _stored(env.unwrapped, found, search.stored_as)
    return stored if best is None or stored.value > best.value else best


def _round(search: LongSearch, env: gym.Env, best: _StoredDesign | None, seed: int) -> _StoredDesign:
    rng = np.random.default_rng(seed)
    best = _search(search, env, best, FAST, seed=seed, starts=search.starts)
    for size in islice(cycle(_PERTURBATIONS), search.perturbations):
        phases = best.design.phases + size * rng.standard_normal(len(best.phases))
        best = _search(search, env, best, FAST, seed=seed, starts=0, initial=(phases, None))
    return _search(search, env, best, FAST, seed=int(rng.integers(2**32)), starts=search.onward, initial=best.design)


def _mark_episode(search: LongSearch, rounds: int, episode: Episode, held: EpisodeMarks | None) -> EpisodeMarks:
    """Go on from the rounds that are `held`. With no switching cost, each step is a problem of its own.

    With one, the env's oracle plays once, since the best of several episodes would be chosen with hindsight.
    """
    env = episode.start()[0]
    core: Any = env.unwrapped
    rounds_held = held[3] if held else 0
    steps = []
    for step in range(episode.steps):
        best: Any = _StoredDesign(held[0][step], held[1][step], held[2][step]) if held else None
        if core.scenario.switching_cost:
            best = _search(search, env, None, default_methods(core.settings)[0], seed=_FIRST_SEED, starts=search.starts)
        else:
            for seed in range(_FIRST_SEED + rounds_held, _FIRST_SEED + rounds):
                best = _round(search, env, best, seed)
        steps.append(best)
        env.step(core.encode(best.design.phases))
    phases, precoders, values = map(np.array, zip(*steps, strict=True))
    return phases, precoders, values, rounds


def make_marks(
    task: str,
    out: PathLike,
    *,
    episodes: int | None = None,
    rounds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
) -> tuple[Path, Marks]:
    """Search into the folder `out`. The same call resumes, and more `episodes` or `rounds` go on from there."""
    task = marked_task(task)
    search = known_task(task).search
    count = whole("episodes", search.episodes if episodes is None else episodes, 1, 10**6)
    evaluator = suite_evaluator(task, count, search.steps)
    most_rounds = 1 if evaluator.recipe.settings.scenario.switching_cost else 10**6
    rounds = whole("rounds", search.rounds if rounds is None else rounds, 1, most_rounds)
    path = Path(out, f"{task}.npz")
    with sole_writer(out):
        held = stored_marks(path, evaluator)
        wanted = map(evaluator.episode, range(count))
        todo = [each for each in wanted if each.seed not in held or held[each.seed][3] < rounds]
        jobs = (partial(_mark_episode, search, rounds, each, held.get(each.seed)) for each in todo)
        saved = time.monotonic()
        try:
            with closing(run_jobs(jobs, len(todo), workers, scheduler, task if verbose else None)) as results:
                for index, found in results:
                    held[todo[index].seed] = found
                    if time.monotonic() > saved + _SAVE_SECONDS:
                        Marks.from_seeds(held).save(path)
                        saved = time.monotonic()
        finally:
            if held:
                Marks.from_seeds(held).save(path)
    return path, Marks.from_seeds(held)
