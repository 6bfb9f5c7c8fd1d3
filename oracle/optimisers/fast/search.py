"""The search: several starts, two rounds that choose links again at the improved phases, and a final polish."""

from dataclasses import replace

import numpy as np

from ris_cf_env import precode
from ris_cf_env.model.precoder import Stage
from ris_cf_env.model.problem import round_phases

from ..landscape import RIDGE, Landscape, Pool, merge
from ..matching import matchings
from ..solution import Design, History, Result, Task
from .exact import polish_exactly
from .levels import quantise

DEFAULT_STARTS = 4
_STAGES = {
    "start": Stage(evaluations=30, smoothing=0.1),
    "first": Stage(evaluations=30, smoothing=0.1),
    "second": Stage(evaluations=40, smoothing=0.05),
    "finalists": Stage(evaluations=70, smoothing=0.03),
    "winner": Stage(evaluations=120, smoothing=0.01),
}
_TIGHT = 0.45  # share of all the backhaul that the starts fill
_ERROR_SHARES = (0.75, 0.4)


def _start(landscape: Landscape, rng: np.random.Generator, index: int) -> Pool:
    """The first start favours no user. Later ones draw favourites, since local optima differ in who is served."""
    task = landscape.task
    phases, favour = rng.uniform(0, 2 * np.pi, landscape.elements), rng.lognormal(size=len(task.problem.weights))
    if index == 0 and task.switching_cost:
        phases = task.previous_phases[: landscape.elements]
    else:
        phases = landscape.align(phases, favour if index else np.ones_like(favour))
    return landscape.climb(landscape.candidates(phases, 2), *_STAGES["start"]).best(1)


def _relink(landscape: Landscape, rng: np.random.Generator, pool: Pool, screened: int, kept: int) -> Pool:
    """The pool and, at each member's phases, the best `kept` of `screened` link sets."""
    rivals = (landscape.candidates(phases, screened, RIDGE * rng.lognormal(), 15).best(kept) for phases in pool.phases)
    return merge(pool, *rivals)


def _search(landscape: Landscape, rng: np.random.Generator, starts: int, history: History) -> Pool:
    pool = merge(*(_start(landscape, rng, index) for index in range(starts)))
    problem = landscape.task.problem
    if landscape.task.links is None and pool.scores.max() > _TIGHT * problem.weights.mean() * problem.backhaul.sum():
        # Here the best design is near a matching, with weak users that the other starts' phases have given up on.
        phases = landscape.align(pool.phases[0], np.ones_like(problem.weights))
        pool = merge(pool, matchings(landscape, phases, 2 * starts)[1].best(2))
    history["starts"] = pool.scores.tolist()
    first = landscape.climb(
        _relink(landscape, rng, pool.best(max(1, 3 * starts // 4)), screened=16, kept=2), *_STAGES["first"]
    )
    second = landscape.climb(
        _relink(landscape, rng, first.best(max(1, starts // 4)), screened=40, kept=5), *_STAGES["second"]
    )
    finalists = landscape.climb(second.best(max(2, starts // 2)), *_STAGES["finalists"])
    winner = landscape.climb(finalists.best(1), *_STAGES["winner"])
    history["rounds"] = [float(stage.scores.max()) for stage in (pool, first, second, finalists, winner)]
    return merge(winner, finalists, second, first, pool)


def _best_for_bound(task: Task, history: History) -> list[Design]:
    """The search's design and its rivals, best first under Lemma 1."""
    landscape, rng = Landscape(task), np.random.default_rng(task.seed)
    starts, bits = task.starts or DEFAULT_STARTS, task.problem.phase_bits
    pool = _search(landscape, rng, starts, history)
    if bits and landscape.elements:
        pool = quantise(landscape, pool, rng, starts)
        history["levels"] = pool.scores.tolist()
    leader = pool.best(1)
    designs = [landscape.design(leader.phases[0], leader.precoders[0])]
    if task.links is None:  # never below what the env's own precoder makes of these phases, or of not moving
        staying = [round_phases(task.previous_phases, bits)] if task.switching_cost and landscape.elements else []
        designs += [Design(phases, precode(task.problem, phases)) for phases in (designs[0].phases, *staying)]
    return sorted(designs, key=replace(task, worst_case="bound").value, reverse=True)


def _best_for_exact(task: Task, designs: list[Design], history: History) -> Design:
    """Lemma 1 overstates the errors, so it drops users and keeps links that the exact rates would not.

    Besides the bound's design, start from those for smaller errors.
    """
    problem, starts = task.problem, designs[:1]
    for share in _ERROR_SHARES:
        hopeful = replace(
            problem, direct_radius=share * problem.direct_radius, cascaded_radius=share * problem.cascaded_radius
        )
        starts += _best_for_bound(replace(task, problem=hopeful), {})[:1]
    polished = [polish_exactly(task, design) for design in starts]
    history["exact"] = [task.value(design) for design in (designs[0], *polished)]
    return max((*designs, *polished), key=task.value)


def solve_fast(task: Task) -> Result:
    history = History()
    designs = _best_for_bound(task, history)
    return Result(_best_for_exact(task, designs, history) if task.worst_case == "exact" else designs[0], history, "ok")
