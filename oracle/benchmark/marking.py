"""The long search that made the suite's marks."""

import time
from contextlib import closing
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import Problem, evaluate
from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import PathLike, sole_writer

from ..optimisers.lookahead import solve_lookahead
from ..optimisers.methods import solve
from ..optimisers.solution import Design
from ..running.episodes import Episode
from ..running.executors import run_jobs
from .marks import Marks, from_parts, marked_task, real_parts
from .suite import suite_evaluator

_FIRST_SEED = 1000  # clear of the seeds that users try
_PERTURBATIONS = (0.5, 1.0)  # radians of noise, in turn
_SAVE_SECONDS = 20


class LongSearch(NamedTuple):
    """A round searches afresh, then from the best design's phases with noise, then onward from that design."""

    episodes: int
    rounds: int = 2
    starts: int = 16  # of the fresh search
    perturbations: int = 10
    onward: int = 0  # starts
    steps: int = 1  # independent drops give the tightest interval for the work
    stored_as: type = np.float32


LONG_SEARCHES = {
    "phases": LongSearch(episodes=400),
    "blocked": LongSearch(episodes=500),
    "tight": LongSearch(episodes=1000),
    "fair": LongSearch(episodes=800),
    "large": LongSearch(episodes=48, rounds=6, perturbations=0, onward=16),
    "sequential": LongSearch(episodes=320, rounds=1, starts=24, steps=16, stored_as=np.float16),
    "small": LongSearch(episodes=400),
    "positions": LongSearch(episodes=400),
    "feedback": LongSearch(episodes=128, rounds=1, starts=8, perturbations=4, steps=16, stored_as=np.float16),
    "lossy": LongSearch(episodes=400),
    "efficiency": LongSearch(episodes=300, rounds=1, starts=12, perturbations=4),
}
Stored = tuple[Array, Array, float]  # one step's phases, precoder and value
EpisodeMarks = tuple[
    Array, Array, Array, int
]  # an episode's phases, precoders, values and rounds, as `Marks` holds them


def _stored(problem: Problem, design: Design, objective: str, kind: Any) -> Stored:
    """The design as the file holds it, rounded but within the power limits, and that design's value."""
    phases = ((design.phases + np.pi) % (2 * np.pi) - np.pi).astype(kind)
    parts, scale = real_parts(design.precoder), np.ones(len(problem.power))
    while True:
        rounded = (parts * scale[:, None, None]).astype(kind)
        precoder = from_parts(rounded)
        if not (over := squares(precoder).sum(axis=(0, 2)) > problem.power).any():
            return phases, rounded, evaluate(problem, phases.astype(float), precoder, objective=objective).value
        scale[over] *= 1 - float(np.finfo(kind).eps) / 4


def _improve(long_search: LongSearch, seeds: range, core: Any, best: list[Stored]) -> Stored:
    """A round for each seed on the env's current problem. `best` holds the design of earlier rounds, if any."""

    def search(seed: int, starts: int, initial: Any = None) -> Design:
        """The best design so far, as it is stored: so a resumed search goes on from the same bits."""
        found = solve(core.problem, "fast", objective=core.objective, seed=seed, starts=starts, initial=initial)
        stored = _stored(core.problem, Design(found.phases, found.precoder), core.objective, long_search.stored_as)
        best[:] = [max([*best, stored], key=lambda each: each[2])]
        return Design(best[0][0].astype(float), from_parts(best[0][1]))

    for seed in seeds:
        rng, design = np.random.default_rng(seed), search(seed, long_search.starts)
        for size in islice(cycle(_PERTURBATIONS), long_search.perturbations):
            design = search(seed, 0, (design.phases + size * rng.standard_normal(len(design.phases)), None))
        search(int(rng.integers(2**32)), long_search.onward, design)
    return best[0]


def _improve_each_step(
    long_search: LongSearch, rounds: int, episode: Episode, held: EpisodeMarks | None
) -> EpisodeMarks:
    """With no switching cost, each step is a problem of its own."""
    core: Any = episode.start()[0].unwrapped
    seeds, steps = range(_FIRST_SEED + (held[3] if held else 0), _FIRST_SEED + rounds), []
    for step in range(episode.steps):
        steps.append(
            _improve(long_search, seeds, core, [(held[0][step], held[1][step], held[2][step])] if held else [])
        )
        core.step(core.encode(steps[-1][0].astype(float)))
    phases, precoders, values = map(np.array, zip(*steps, strict=True))
    return phases, precoders, values, rounds


def _step_through(long_search: LongSearch, episode: Episode) -> EpisodeMarks:
    """`lookahead`'s episode. There is one round, since the best of several would be chosen with hindsight."""
    env, steps = episode.start()[0], []
    core: Any = env.unwrapped
    for _ in range(episode.steps):
        found = solve_lookahead(env, seed=_FIRST_SEED, starts=long_search.starts)
        steps.append(_stored(core.problem, Design(found.phases, found.precoder), core.objective, long_search.stored_as))
        core.step(core.encode(steps[-1][0].astype(float)))
    phases, precoders, values = map(np.array, zip(*steps, strict=True))
    return phases, precoders, values, 1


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
    long_search = LONG_SEARCHES[task := marked_task(task)]
    count = whole("episodes", long_search.episodes if episodes is None else episodes, 1, 10**6)
    evaluator, path = suite_evaluator(task, count, long_search.steps), Path(out, f"{task}.npz")
    charged = evaluator.recipe.settings.scenario.switching_cost > 0
    rounds = whole("rounds", long_search.rounds if rounds is None else rounds, 1, 1 if charged else 10**6)
    with sole_writer(out):
        held: dict[int, Any] = Marks.load(path).by_seed() if path.exists() else {}
        todo = [
            each
            for each in map(evaluator.episode, range(count))
            if each.seed not in held or held[each.seed][3] < rounds
        ]
        jobs = (
            partial(_step_through, long_search, each)
            if charged
            else partial(_improve_each_step, long_search, rounds, each, held.get(each.seed))
            for each in todo
        )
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
