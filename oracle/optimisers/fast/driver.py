"""From the search's rounds to a design.

Each start is one round, and each round ends in finished designs. A round knows nothing of those after it, so more
starts never give less.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ris_cf_env import precode
from ris_cf_env.model.problem import round_phases

from ..landscape import Landscape
from ..solution import Design, History, Result, Task
from .exact import polish_exactly
from .levels import quantise, settle
from .search import rounds

DEFAULT_STARTS = 4
_ERROR_SHARES = (1.0, 0.75, 0.4)


def _completed(task: Task, phases: np.ndarray) -> Design:
    return Design(phases, precode(task.problem, phases, links=task.links, objective=task.objective))


def _designs(task: Task, history: History) -> Iterator[list[Design]]:
    """What each round finds for Lemma 1's rates, its own design first. The list is empty if it finds nothing new."""
    landscape, bits = Landscape(task), task.problem.phase_bits
    rng, level_rng = np.random.default_rng(task.seed).spawn(2)
    initial = None if task.initial is None else landscape.entry(task.initial)
    for index, (pool, improved) in enumerate(rounds(landscape, rng, initial, history)):
        if bits and landscape.elements:
            pool, improved = quantise(landscape, pool, level_rng), True
            if initial is not None and not index:
                pool = max(pool, settle(landscape, initial), key=lambda each: each.scores[0])
            history.setdefault("levels", []).append(float(pool.scores[0]))
        if not improved:
            yield []
            continue
        # Never below what the env's own precoder makes of these phases.
        design = landscape.design(pool.phases[0], pool.precoders[0])
        yield [design, _completed(task, design.phases)]


def _exact_designs(task: Task, history: History) -> Iterator[list[Design]]:
    """Lemma 1 overstates the errors, so it drops users and keeps links that the exact rates would not.

    Besides the bound's design, start from those for smaller errors.
    """
    problem, searches = task.problem, []
    for share in _ERROR_SHARES:
        hopeful = replace(
            problem, direct_radius=share * problem.direct_radius, cascaded_radius=share * problem.cascaded_radius
        )
        searches.append(_designs(replace(task, problem=hopeful), history if share == 1 else {}))
    for found in zip(*searches, strict=True):
        polished = [polish_exactly(task, designs[0]) for designs in found if designs]
        history.setdefault("exact", []).extend(map(task.value, polished))
        yield [*found[0], *polished]


def solve_fast(task: Task) -> Result:
    history, best, value = History(), None, -np.inf
    found = (_exact_designs if task.worst_case == "exact" else _designs)(task, history)
    given = [] if task.initial is None else [task.initial]
    if task.switching_cost and task.phases is None:  # never below not moving
        given.append(_completed(task, round_phases(task.previous_phases, task.problem.phase_bits)))
    count = (DEFAULT_STARTS if task.starts is None else task.starts) + (task.initial is not None)
    for design in (*given, *(design for _ in range(count) for design in next(found))):
        if (reached := task.value(design)) > value:
            best, value = design, reached
    assert best is not None
    return Result(best, history, "ok")
