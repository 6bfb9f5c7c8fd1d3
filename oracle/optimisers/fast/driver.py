"""From the search's rounds to a design.

Each start is one round, and each round ends in finished designs. A round knows nothing of those after it, so more
starts never give less.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ris_cf_env import precode
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..landscape import Landscape
from ..solution import Design, History, Result, Task
from .exact import polish_exactly
from .levels import quantise, settle
from .search import rounds

DEFAULT_STARTS = 4
_ERROR_SHARES = (0.75, 0.4)


def _completed(task: Task, phases: Array) -> Design:
    return Design(phases, precode(task.problem, phases, links=task.links, objective=task.objective))


def _designs(task: Task, history: History) -> Iterator[tuple[Design, bool]]:
    """Each round's design for Lemma 1's rates, and whether it is polished."""
    landscape, rng = Landscape(task), np.random.default_rng(task.seed)
    initial = None if task.initial is None else landscape.entry(task.initial)
    discrete = task.problem.phase_bits and landscape.elements
    for elite, polished in rounds(landscape, rng, initial):
        history.setdefault("rounds", []).append(float(elite.scores[0]))
        if discrete:
            elite = quantise(landscape, elite, rng) if initial is None else settle(landscape, initial)
            history.setdefault("levels", []).append(float(elite.scores[0]))
        initial = None
        yield landscape.design(elite.phases[0], elite.precoders[0]), polished


def _with_error(task: Task, share: float) -> Task:
    problem = task.problem
    direct, cascaded = share * problem.direct_radius, share * problem.cascaded_radius
    return replace(task, problem=replace(problem, direct_radius=direct, cascaded_radius=cascaded))


def _candidates(task: Task, count: int, history: History) -> Iterator[Design]:
    if task.initial is not None:
        yield task.initial
    if task.switching_cost and task.phases is None:  # never below not moving
        yield _completed(task, round_phases(task.previous_phases, task.problem.phase_bits))
    # Lemma 1 overstates the errors, so it drops users and keeps links that the exact rates would not. Those rates are
    # therefore also climbed from the designs for smaller errors.
    exact = task.worst_case == "exact"
    searches = [_designs(task, history), *(_designs(_with_error(task, share), {}) for share in _ERROR_SHARES * exact)]
    for index in range(count):
        (design, polished), *hopeful = (next(search) for search in searches)
        yield design
        if polished and task.objective == "sum_rate" and not (index == 0 and task.initial is not None):
            yield _completed(task, design.phases)  # never below what the env's own precoder makes of these phases
        if exact and (polished or index == 0):
            for start in (design, *(other for other, _ in hopeful if polished)):
                yield (climbed := polish_exactly(task, start))
                history.setdefault("exact", []).append(task.value(climbed))


def solve_fast(task: Task) -> Result:
    count = (DEFAULT_STARTS if task.starts is None else task.starts) + (task.initial is not None)
    history = History()
    best = max(_candidates(task, count, history), key=task.value)
    history["starts"] = history["rounds"][:]
    return Result(best, history, "ok")
