"""The long search that made the suite's marks."""

import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import Problem, evaluate
from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import PathLike, sole_writer

from ..optimisers.methods import solve
from ..optimisers.solution import Design
from ..running.episodes import Episode
from ..running.executors import run_tasks
from .marks import Marks, marked_task, real_parts
from .suite import suite_arena

_FIRST_SEED = 1000  # clear of the seeds that users try
_SAVE_SECONDS = 20


class Plan(NamedTuple):
    episodes: int
    rounds: int
    starts: int  # in each round
    steps: int = 1  # independent drops give the tightest interval for the work
    stored_as: type = np.float32


PLANS = {
    "phases": Plan(episodes=500, rounds=4, starts=16),
    "blocked": Plan(episodes=800, rounds=2, starts=16),
    "tight": Plan(episodes=800, rounds=3, starts=16),
    "large": Plan(episodes=96, rounds=4, starts=16),
    "fair": Plan(episodes=800, rounds=2, starts=16),
    "sequential": Plan(episodes=320, rounds=1, starts=8, steps=16, stored_as=np.float16),
}
Entries = tuple[Array, Array, Array, int]  # an episode's phases, precoders, values and rounds, as `Marks` holds them


def _stored(problem: Problem, design: Design, objective: str, kind: Any) -> tuple[Array, Array, float]:
    """The design as the file holds it, rounded but within the power limits, and that design's value."""
    phases = ((design.phases + np.pi) % (2 * np.pi) - np.pi).astype(kind)
    parts, scale = real_parts(design.precoder), np.ones(len(problem.power))
    while True:
        rounded = (parts * scale[:, None, None]).astype(kind)
        precoder = rounded.astype(float).view(complex)[..., 0]
        if not (over := squares(precoder).sum(axis=(0, 2)) > problem.power).any():
            return phases, rounded, evaluate(problem, phases.astype(float), precoder, objective=objective).value
        scale[over] *= 1 - float(np.finfo(kind).eps) / 4


def _improve(plan: Plan, rounds: int, episode: Episode, best: Entries | None) -> Entries:
    """Each round searches afresh with a seed of its own, and then climbs on from the best design so far."""
    core: Any = episode.start()[0].unwrapped
    problem, objective = core.problem, core.objective
    search = partial(solve, problem, "fast", objective=objective)
    for number in range(best[3] if best else 0, rounds):
        for afresh in (True, False):
            if afresh or best is None:
                found = search(seed=_FIRST_SEED + number, starts=plan.starts)
            else:
                held = Marks.from_seeds({0: best}).design(0)
                found = search(seed=_FIRST_SEED + number, starts=0, initial=held)
            phases, precoder, value = _stored(problem, Design(found.phases, found.precoder), objective, plan.stored_as)
            if best is None or value > best[2][0]:
                best = phases[None], precoder[None], np.array([value]), 0
    assert best is not None
    return *best[:3], rounds


def _step_through(plan: Plan, episode: Episode) -> Entries:
    """The best single step, cost included, from each step's phases to the next. A later round cannot improve one."""
    core: Any = episode.start()[0].unwrapped
    previous, steps = core.previous_phases, []
    for _ in range(episode.steps):
        cost = {"previous_phases": previous, "switching_cost": core.scenario.switching_cost}
        found = solve(core.problem, "fast", seed=_FIRST_SEED, starts=plan.starts, objective=core.objective, **cost)
        steps.append(_stored(core.problem, Design(found.phases, found.precoder), core.objective, plan.stored_as))
        previous = steps[-1][0].astype(float)
        core.step(core.encode(previous))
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
    plan = PLANS[task := marked_task(task)]
    count = whole("episodes", plan.episodes if episodes is None else episodes, 1, 10**6)
    rounds = whole("rounds", plan.rounds if rounds is None else rounds, 1, 10**6 if plan.steps == 1 else 1)
    arena, path = suite_arena(task, count, plan.steps), Path(out, f"{task}.npz")
    with sole_writer(out):
        held: dict[int, Any] = Marks.load(path).by_seed() if path.exists() else {}
        todo = [
            each for each in map(arena.episode, range(count)) if each.seed not in held or held[each.seed][3] < rounds
        ]
        tasks = (
            partial(_step_through, plan, each)
            if plan.steps > 1
            else partial(_improve, plan, rounds, each, held.get(each.seed))
            for each in todo
        )
        saved = time.monotonic()
        try:
            with closing(run_tasks(tasks, len(todo), workers, scheduler, task if verbose else None)) as results:
                for index, entries in results:
                    held[todo[index].seed] = entries
                    if time.monotonic() > saved + _SAVE_SECONDS:
                        Marks.from_seeds(held).save(path)
                        saved = time.monotonic()
        finally:
            if held:
                Marks.from_seeds(held).save(path)
    return path, Marks.from_seeds(held)
