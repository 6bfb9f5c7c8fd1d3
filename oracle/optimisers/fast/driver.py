"""From the search's rounds to a design.

Each start is one round, and each round ends in finished designs. A round knows nothing of those after it, so more
whole starts never give less. A fraction of a start is a shortened first round, which may by luck give more
than a larger one.
"""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ris_cf_env import precode
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..budget import Budget
from ..candidates import Candidates, merge
from ..search_space import LANES, SearchSpace
from ..solution import Design, History, Request, Result
from .discrete_phases import quantise_and_search, quantise_widely, search_levels
from .exact import polish_exactly
from .moves import Generator, continue_ascent
from .primal_dual import fresh_runs, reopen_gates
from .search import is_hard, is_quick, rounds

DEFAULT_STARTS = 4
_ERROR_SHARES = (0.75, 0.4)  # of the radii, in the extra searches for the exact worst case
_FIRST_FRACTION = 1 / 32  # of a start on a small network, which gives the first design under a deadline


def whole_starts(request: Request) -> int:
    """The number of rounds, besides that of an `initial` design."""
    return DEFAULT_STARTS if request.starts is None else math.ceil(request.starts)


def _with_env_precoder(request: Request, phases: Array) -> Design:
    return Design(phases, precode(request.problem, phases, links=request.links, objective=request.objective))


def _is_discrete(space: SearchSpace) -> bool:
    return bool(space.request.problem.phase_bits and space.elements)


def _designs(space: SearchSpace, history: History) -> Iterator[tuple[Design, bool]]:
    """Each round's design for Lemma 1's rates, and whether it is polished."""
    request = space.request
    rng = np.random.default_rng(request.seed)
    initial = None if request.initial is None else space.from_design(request.initial)
    hard = space.budget.fraction == 1 and is_hard(space)
    for elite, polished in rounds(space, rng, initial, hard):
        history.setdefault("rounds", []).append(float(elite.scores[0]))
        if _is_discrete(space):
            to_levels = quantise_widely if hard and polished else quantise_and_search
            elite = to_levels(space, elite, rng) if initial is None else search_levels(space, initial)
            history.setdefault("levels", []).append(float(elite.scores[0]))
        initial = None
        yield space.to_design(elite.phases[0], elite.precoders[0]), polished


def _best_design(space: SearchSpace, elite: Candidates, rng: Generator) -> Design:
    if _is_discrete(space):
        elite = quantise_and_search(space, elite, rng)
    return space.to_design(elite.phases[0], elite.precoders[0])


def _early_designs(space: SearchSpace) -> Iterator[Design]:
    """Under a deadline: growing fractions of a start, until their times show that the search's first move fits.

    If it never does, the time left goes to the last fraction's designs, and the budget is cut short.
    """
    budget = space.budget
    rng = np.random.default_rng(space.request.seed)
    fraction = min(_FIRST_FRACTION / space.length, budget.fraction)
    while True:
        began = time.perf_counter()
        with budget.at_fraction(fraction):
            elite = next(rounds(space, rng, None)).elite
            yield _best_design(space, elite, rng)
        fitting = fraction * budget.seconds_left() / (time.perf_counter() - began)
        if fitting >= min(budget.fraction, 0.5):
            return
        if fitting < 2 * fraction:
            break
        fraction = fitting
    budget.cut_short = True
    while not budget.out_of_time():
        with budget.at_fraction(fraction):
            improve = reopen_gates if is_quick(space) else continue_ascent
        elite = merge(improve(space, rng, elite), elite).best(LANES)
        with budget.at_fraction(fraction):
            yield _best_design(space, elite, rng)


def _optimistic_designs(request: Request, budget: Budget, share: float) -> Iterator[Design]:
    """The polished designs for this share of the errors."""
    problem = request.problem
    direct = share * problem.direct_radius
    cascaded = share * problem.cascaded_radius
    request = replace(request, problem=replace(problem, direct_radius=direct, cascaded_radius=cascaded))
    for design, polished in _designs(SearchSpace(request, budget=budget), {}):
        if polished:
            yield design


def _candidates(space: SearchSpace, history: History) -> Iterator[Design]:
    request = space.request
    budget = space.budget
    if request.initial is not None:
        yield request.initial
    if request.switching_cost and request.phases is None and not is_quick(space):  # never below not moving
        yield _with_env_precoder(request, round_phases(request.previous_phases, request.problem.phase_bits))
    search = _designs(space, history)
    # Lemma 1 overstates the errors, so it drops users and keeps links that the exact rates would not. Those rates are
    # therefore also optimised from the designs for smaller errors.
    optimistic = [_optimistic_designs(request, budget, share) for share in _ERROR_SHARES]
    first = 1 if request.initial is None else 0  # round 0 is that of the initial design
    for number in range(first, whole_starts(request) + 1):
        if number == 1 and request.deadline is not None:
            yield from _early_designs(space)
        has_design = number > first or request.deadline is not None
        if has_design and budget.out_of_time():
            return
        design, polished = next(search)
        yield design
        if polished and number > 0 and not budget.out_of_time():
            yield _with_env_precoder(request, design.phases)  # never below what the env makes of these phases
        if request.worst_case == "exact" and (polished or number == first):
            others = map(next, optimistic) if polished else ()
            for start in itertools.chain([design], others):
                improved = polish_exactly(request, budget, start)
                history.setdefault("exact", []).append(request.value(improved))
                yield improved
                if budget.out_of_time():
                    return


def _needs_rounds(space: SearchSpace) -> bool:
    """A quick search needs no elite, and keeping one would add a fifth to its time."""
    request = space.request
    is_plain = request.initial is None and request.deadline is None and request.worst_case == "bound"
    return not (is_plain and is_quick(space)) or _is_discrete(space)


def _quick_design(space: SearchSpace, history: History) -> Design:
    found = fresh_runs(space, space.request.seed, is_first=True)
    best = found.scores.argmax()
    history["rounds"].append(float(found.scores[best]))
    return space.to_design(found.phases[best], found.precoders[best])


def solve_fast(request: Request, budget: Budget) -> Result:
    history = History(rounds=[])
    space = SearchSpace(request, budget=budget)
    designs = list(_candidates(space, history)) if _needs_rounds(space) else [_quick_design(space, history)]
    best = designs[0] if len(designs) == 1 else max(designs, key=request.value)
    history["starts"] = history["rounds"][:]
    return Result(best, history, budget.status)
