"""`fast` for an objective given as a function: an evolutionary search over `surrogates`.

As in `driver`, a start is one round, which ends in finished designs and knows nothing of the rounds after it.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ris_cf_env import evaluate
from ris_cf_env.kernels.scoring.score import effective_rows
from ris_cf_env.model.objectives import Function, call_objective
from ris_cf_env.model.portable import powers, squares
from ris_cf_env.model.problem import as_batch, round_phases
from ris_cf_env.support.arrays import Array

from ..budget import Budget
from ..candidates import Candidates
from ..search_space import LANES, SearchSpace
from ..solution import Design, History, Request, Result
from .discrete_phases import quantise_and_search
from .driver import DEFAULT_STARTS, solve_fast, whole_starts
from .exact import polish_exactly
from .moves import Generator
from .search import rounds
from .surrogates import SAME_LINKS, Surrogates, SurrogateSpace

# Each is a move, and how many of the best surrogates it starts from.
Moves = tuple[tuple[Callable[[SurrogateSpace, Surrogates, Generator], Surrogates], int], ...]
_AFRESH = SurrogateSpace.start_afresh
_APS = SurrogateSpace.change_aps
_USERS = SurrogateSpace.change_users
_LINKS = SurrogateSpace.change_links
_LIMITS = SurrogateSpace.change_limits
_POLISH = SurrogateSpace.polish
_EXPLORE: Moves = ((_AFRESH, 1), (_LIMITS, 8), (_APS, 3), (_LIMITS, 4), (_USERS, 1), (_LIMITS, 8))
_REFINE: Moves = ((_LINKS, 2), (_LIMITS, 3), (_USERS, 1), (_LIMITS, 2), (_POLISH, 1))
_CATCH_UP: Moves = ((_LIMITS, 2), (_LIMITS, 1))  # new phases need their own weights before they can lead
# A fraction of a start makes fewer moves, from this cycle, with half the children.
_SHORT: Moves = (
    (_LIMITS, 2),
    (_APS, 2),
    (_LIMITS, 3),
    (_USERS, 1),
    (_AFRESH, 1),
    (_LIMITS, 4),
    (_LINKS, 1),
    (_POLISH, 1),
)
_MOVES_PER_START = 32  # such moves take about as long as a start
_SERVE_EVERYONE_FROM = 0.25  # the least fraction that always does so
_SEARCH_ROUNDS = 2
_CHILDREN = 2 * LANES
_SCALING_TRIALS = 150


def _evolve(
    space: SurrogateSpace, elite: Surrogates, moves: Moves, rng: Generator, children: int = _CHILDREN
) -> Surrogates:
    for move, parents in moves:
        if space.budget.out_of_time():
            break
        chosen = np.arange(children) % min(parents, len(elite.weights))
        elite = elite.join(move(space, elite.take(chosen), rng))
    return elite


def _search(request: Request, budget: Budget, rng: Generator, count: int) -> Candidates:
    """The elite after `count` rounds of the rates' own search."""
    found = rounds(SearchSpace(request, budget=budget), rng, None)
    return next(itertools.islice(found, count - 1, None)).elite


def _adopt(space: SurrogateSpace, elite: Surrogates, candidates: Candidates) -> Surrogates:
    """Designs that another search made for the first surrogate."""
    candidates = candidates._replace(links=candidates.links & elite.awake[0, :, None])
    copies = elite.take(np.zeros(len(candidates.links), int))
    return space.optimise(copies._replace(candidates=candidates), SAME_LINKS[1:]).join()


def _serve_everyone(space: SurrogateSpace, rng: Generator) -> Surrogates:
    """Designs for the lowest rate, whose multipliers are the weights that hold them there.

    Many objectives are flat, at 0 or -inf, until every user has a rate, and the sum rate's designs drop weak users.
    """
    candidates = _search(replace(space.space.request, objective="min_rate"), space.budget, rng, 1)
    count, aps, users = candidates.links.shape
    fresh = space.space.new_candidates(candidates.phases, candidates.links)
    multipliers = powers(math.e, candidates.duals[:, :users])
    weights = users * multipliers * (space.space.base.weights.mean() / space.space.base.weights)
    return space.score(Surrogates(candidates._replace(duals=fresh.duals), weights, np.ones((count, aps))))


def _refine(space: SurrogateSpace, elite: Surrogates, rng: Generator) -> Surrogates:
    return _evolve(space, elite, _REFINE[: int(space.budget.fraction * len(_REFINE))], rng)


def _refine_at(
    space: SurrogateSpace, elite: Surrogates, candidates: Candidates, phases: Array, rng: Generator
) -> Design:
    """The best design with these phases, from the first surrogate and its design in `candidates`."""
    fixed = SurrogateSpace(replace(space.request, phases=phases), space.budget, space.function)
    elite = _adopt(fixed, elite, candidates._replace(phases=candidates.phases[:, :0]))
    elite = _refine(fixed, elite, rng)
    return fixed.space.to_design(phases, elite.candidates.precoders[0])


def _finish(space: SurrogateSpace, elite: Surrogates, rng: Generator) -> Iterator[Design]:
    request = space.request
    best = elite.candidates.take([0])
    if request.problem.phase_bits and space.space.elements:
        best = quantise_and_search(SearchSpace(space.as_request(elite), budget=space.budget), best, rng)
        design = _refine_at(space, elite, best, best.phases[0], rng)
    else:
        design = space.space.to_design(best.phases[0], best.precoders[0])
    yield design
    if request.worst_case == "exact" and design.precoder.any():
        yield polish_exactly(space.as_request(elite), space.budget, design)
    if request.switching_cost and space.space.elements:
        yield _refine_at(space, elite, best, round_phases(request.previous_phases, request.problem.phase_bits), rng)


def _tune_powers(space: SurrogateSpace, design: Design) -> Design:
    """Scale each user's stream and each AP, by Nelder-Mead on the function itself. It finds corners to many digits."""
    problem = space.request.problem
    precoder = design.precoder
    rows, radius = effective_rows(as_batch(problem), design.phases[None].copy())
    users = len(precoder)
    sent = squares(precoder).sum(axis=2)
    active = np.concatenate([sent.any(axis=1), sent.any(axis=0)])

    def scaled(x: Array) -> Array:
        factors = np.zeros(len(active))
        factors[active] = np.maximum(x, 0)
        scales = factors[:users, None] * factors[users:]
        excess = np.maximum((sent * scales * scales).sum(axis=0) / problem.power, 1)
        return precoder * (scales / np.sqrt(excess))[..., None]

    def loss(x: Array) -> float:
        return -space.values(rows, radius, scaled(x).reshape(rows.shape))[0]

    if not active.any():
        return design
    found = minimize(loss, np.ones(active.sum()), method="Nelder-Mead", options={"maxfev": _SCALING_TRIALS, "fatol": 0})
    return Design(design.phases, scaled(found.x))


def _search_briefly(space: SurrogateSpace, elite: Surrogates | None, rng: Generator, fraction: float) -> Surrogates:
    """A fraction of one start. Only where that is less than one move are the moves themselves shortened."""
    budget = space.budget
    count = fraction * _MOVES_PER_START
    with budget.at_fraction(min(count / 2, 0.5)):
        if elite is None:
            elite = space.first_surrogates(rng).join()
        is_flat = elite.candidates.scores[0] in (0, -np.inf)
        if is_flat or (fraction >= _SERVE_EVERYONE_FROM and not budget.out_of_time()):
            elite = elite.join(_serve_everyone(space, rng))
        moves = tuple(itertools.islice(itertools.cycle(_SHORT), max(round(count) - 1, 0)))
        return _evolve(space, elite, moves, rng, LANES)


def _early_designs(space: SurrogateSpace) -> Iterator[Design]:
    """Under a deadline: one move; and if its time shows that a whole start may not fit, as many more as do."""
    budget = space.budget
    rng = np.random.default_rng(space.request.seed)
    began = time.perf_counter()
    with budget.at_fraction(1 / _MOVES_PER_START):
        elite = _search_briefly(space, None, rng, budget.fraction)
        yield from _finish(space, elite, rng)
    if budget.seconds_left() < 2 * _MOVES_PER_START * (time.perf_counter() - began) and not budget.out_of_time():
        yield from _finish(space, _search_briefly(space, elite, rng, 1.0), rng)


def _rounds(space: SurrogateSpace, rng: Generator) -> Iterator[list[Design]]:
    """Each round's finished designs. An `initial` design gets a short round of its own first."""
    request = space.request
    budget = space.budget
    elite = None
    if request.initial is not None:
        elite = _refine(space, space.from_design(request.initial), rng)
        yield [request.initial, *_finish(space, elite, rng)]
    if budget.fraction < 1:
        yield list(_finish(space, _search_briefly(space, elite, rng, budget.fraction), rng))
        return
    designs = [] if request.deadline is None else list(_early_designs(space))
    if budget.out_of_time():
        yield designs
        return
    plain = replace(request, objective="sum_rate", starts=None, initial=None, deadline=None)  # the budget has that
    designs.append(solve_fast(plain, budget).design)
    seeds = space.from_design(designs[-1]).join(_serve_everyone(space, rng))
    elite = seeds if elite is None else elite.join(seeds)
    while True:
        elite = _evolve(space, elite, _EXPLORE, rng)
        if elite.awake[0].any() and not budget.out_of_time():
            rivals = _adopt(space, elite, _search(space.as_request(elite), budget, rng, _SEARCH_ROUNDS))
            elite = elite.join(_evolve(space, rivals, _CATCH_UP, rng))
        elite = _refine(space, elite, rng)
        yield [*designs, *_finish(space, elite, rng)]
        designs = []
        if budget.out_of_time():
            return


def solve_for_function(request: Request, budget: Budget, function: Function) -> Result:
    """Never below the sum rate's design, given a whole start and the time for it."""

    def value(design: Design) -> float:
        evaluation = evaluate(request.problem, *design, request.worst_case)
        return call_objective(function, request.problem, evaluation, True) - float(request.charge(design.phases))

    space = SurrogateSpace(request, budget, function)
    history = History(rounds=[])
    best: list[Design] = []  # none or one
    first = 1 if request.initial is None else 0  # round 0 is that of the initial design
    numbers = range(first, whole_starts(request) + 1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a user's log(0) is -inf, which only ranks last
        for number, designs in zip(numbers, _rounds(space, np.random.default_rng(request.seed)), strict=False):
            designs = best + designs
            values = [value(design) for design in designs]
            leader = designs[int(np.argmax(values))]
            if number % DEFAULT_STARTS == 0 and budget.fraction == 1 and not budget.out_of_time():
                designs.append(_tune_powers(space, leader))
                values.append(value(designs[-1]))
            best = [designs[int(np.argmax(values))]]
            history["rounds"].append(max(values))
    return Result(best[0], history | {"starts": history["rounds"][:]}, budget.status)
