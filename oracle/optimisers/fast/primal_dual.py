"""Moves that find phases and links together, by the primal-dual search. They are for the sum rate.

A move makes a few runs. With less effort it makes fewer, and then one shorter run.
"""

import math

import numpy as np

from ris_cf_env.kernels.uplink.search import Runs, search_primal_dual
from ris_cf_env.model.portable import angles, phasors
from ris_cf_env.support.arrays import Array

from ..candidates import Candidates
from ..search_space import LANES, SearchSpace
from ..stages import FROM_UPLINK
from .moves import Generator

_ITERATIONS = 160  # of a move on a small network, over all its runs
_LONGEST_RUN = 16  # iterations, for each root of the number of links. Beyond that, another run gains more
_WARM_UP = 8  # further iterations of each run, in which the powers settle
_FEWEST_ITERATIONS = 2  # one on soft gates, and one on whole links
_ITERATIONS_PER_EVALUATION = 6  # of the ascent that follows
_FEWEST_EVALUATIONS = 4
_OPEN = 1.8  # the logit of every gate at a fresh start
_FRESH_NOISE = 1.0  # of the logits, in all runs but a search's first
_KEPT = 5.0  # the size of a logit that starts from a design's links
_KEPT_NOISE = 3.0  # so that one link in twenty starts the other way


def _runs_and_iterations(space: SearchSpace) -> tuple[int, int]:
    iterations = _ITERATIONS * space.length * space.budget.effort
    count = min(math.ceil(iterations / (_LONGEST_RUN * math.sqrt(space.aps * space.users))), LANES)
    return count, _WARM_UP + round(iterations / count)


def _run(space: SearchSpace, start: Array, logits: Array, iterations: int) -> Candidates:
    """A design from each of the phasors `start` (C, E) and `logits` (C, N, K)."""
    count = len(start)
    hops = space.hops
    found = space.new_candidates(start.real, np.zeros(logits.shape, bool))
    runs = Runs(start, logits, found.links, found.parameters, np.zeros(found.precoders.shape, complex))
    iterations = max(space.budget.affordable("uplink", count * iterations) // count, _FEWEST_ITERATIONS)
    with space.budget.measuring("uplink", count * iterations):
        search_primal_dual(space.base, hops, space.anchor, space.min_amplitude, space.allowed, runs, iterations)
    found = found._replace(phases=angles(runs.phasors))
    evaluations = max(iterations // _ITERATIONS_PER_EVALUATION, _FEWEST_EVALUATIONS)
    networks = space.networks_with(runs.rows, found.phases)
    return space.optimise_precoders(networks, found, FROM_UPLINK, evaluations=evaluations)


def fresh_runs(space: SearchSpace, seed: int | Generator, is_first: bool) -> Candidates:
    """From open gates and random phases.

    A search's first run does better with the surfaces switched off. Under a switching cost it has the last phases.
    """
    count, iterations = _runs_and_iterations(space)
    start = np.zeros((count, space.elements), complex)
    logits = np.full((count, space.aps, space.users), _OPEN)
    drawn = slice(1 if is_first else 0, count)
    if drawn.start < count:
        rng = np.random.default_rng(seed)
        start[drawn] = phasors(rng.uniform(0, 2 * np.pi, start[drawn].shape))
        logits[drawn] += _FRESH_NOISE * rng.standard_normal(logits[drawn].shape)
    if space.request.switching_cost:
        start[0] = phasors(space.request.previous_phases[: space.elements])
    return _run(space, start, logits, iterations)


def start_in_uplink(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    return fresh_runs(space, rng, is_first=not len(elite.scores))


def reopen_gates(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From the best design, with its gates made soft again and shaken."""
    count, iterations = _runs_and_iterations(space)
    best = elite.copies_of_first(count)
    logits = np.where(best.links, _KEPT, -_KEPT) + _KEPT_NOISE * rng.standard_normal(best.links.shape)
    return _run(space, phasors(best.phases), logits, iterations)
