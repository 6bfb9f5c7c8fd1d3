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

from ..search_space import SearchSpace
from ..solution import Design, History, Request, Result
from .discrete_phases import quantise_and_search, quantise_widely, search_levels
from .exact import polish_exactly
from .search import is_hard, rounds

DEFAULT_STARTS = 4
_ERROR_SHARES = (0.75, 0.4)  # of the radii, in the extra searches for the exact worst case


def _with_env_precoder(request: Request, phases: Array) -> Design:
    return Design(phases, precode(request.problem, phases, links=request.links, objective=request.objective))


def _designs(request: Request, history: History) -> Iterator[tuple[Design, bool]]:
    """Each round's design for Lemma 1's rates, and whether it is polished."""
    space = SearchSpace(request)
    rng = np.random.default_rng(request.seed)
    initial = None if request.initial is None else space.from_design(request.initial)
    discrete = request.problem.phase_bits and space.elements
    hard = is_hard(space)
    for elite, polished in rounds(space, rng, initial, hard):
        history.setdefault("rounds", []).append(float(elite.scores[0]))
        if discrete:
            to_levels = quantise_widely if hard and polished else quantise_and_search
            elite = to_levels(space, elite, rng) if initial is None else search_levels(space, initial)
            history.setdefault("levels", []).append(float(elite.scores[0]))
        initial = None
        yield space.to_design(elite.phases[0], elite.precoders[0]), polished


def _with_error(request: Request, share: float) -> Request:
    problem = request.problem
    direct = share * problem.direct_radius
    cascaded = share * problem.cascaded_radius
    return replace(request, problem=replace(problem, direct_radius=direct, cascaded_radius=cascaded))


def _candidates(request: Request, count: int, history: History) -> Iterator[Design]:
    if request.initial is not None:
        yield request.initial
    if request.switching_cost and request.phases is None:  # never below not moving
        yield _with_env_precoder(request, round_phases(request.previous_phases, request.problem.phase_bits))
    # Lemma 1 overstates the errors, so it drops users and keeps links that the exact rates would not. Those rates are
    # therefore also optimised from the designs for smaller errors.
    exact = request.worst_case == "exact"
    search = _designs(request, history)
    optimistic_searches = []
    if exact:
        optimistic_searches = [_designs(_with_error(request, share), {}) for share in _ERROR_SHARES]
    for index in range(count):
        design, polished = next(search)
        optimistic = [next(each)[0] for each in optimistic_searches]
        yield design
        from_initial = index == 0 and request.initial is not None
        if polished and not from_initial:
            yield _with_env_precoder(request, design.phases)  # never below what the env makes of these phases
        if exact and (polished or index == 0):
            for start in [design, *optimistic] if polished else [design]:
                improved = polish_exactly(request, start)
                history.setdefault("exact", []).append(request.value(improved))
                yield improved


def solve_fast(request: Request) -> Result:
    count = DEFAULT_STARTS if request.starts is None else request.starts
    if request.initial is not None:
        count += 1
    history = History()
    best = max(_candidates(request, count, history), key=request.value)
    history["starts"] = history["rounds"][:]
    return Result(best, history, "ok")
