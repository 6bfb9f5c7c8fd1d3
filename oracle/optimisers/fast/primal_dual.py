"""Moves that find phases and links together, by the primal-dual search. They are for the sum rate.

A move makes a few runs. With less effort it makes fewer, and then one shorter run.
"""

import math

import numpy as np

from ris_cf_env.kernels.uplink.search import Runs, search_primal_dual
from ris_cf_env.model.portable import angles, phasors
from ris_cf_env.support.arrays import Array

from ..candidates import Candidates, ranks
from ..search_space import FEW_LINKS, LANES, SearchSpace
from ..stages import FROM_UPLINK, JOINTLY_FROM_UPLINK
from .moves import Generator

_ITERATIONS = 160  # of a move on a small network, over all its runs
_LONGEST_RUN = 16  # iterations, for each root of the number of links. Beyond that, another run gains more
_WARM_UP = 8  # further iterations of each run, in which the powers settle
_FEWEST_ITERATIONS = 2  # one on soft gates, and one on whole links
_ITERATIONS_PER_EVALUATION = 6  # of the ascent that follows
_FEWEST_EVALUATIONS = 4
_SHORT_RUN = 24  # iterations. After fewer, only the cheapest ascent earns its time
_ITERATIONS_PER_JOINT_EVALUATION = 2
_MOST_OVERLOAD = 3.0  # one user's top rate, over the least backhaul
_SERVED = 0.01  # nats
_OPEN = 1.8  # the logit of every gate at a fresh start
_FRESH_NOISE = 1.0  # of the logits, in all runs but a search's first
_KEPT = 5.0  # the size of a logit that starts from a design's links
_KEPT_NOISE = 3.0  # so that one link in twenty starts the other way


def suits_primal_dual(space: SearchSpace) -> bool:
    """It loads a backhaul with all that a user's channel carries. Where that is far too much, it shuts every link."""
    if space.max_min or space.request.links is not None:
        return False
    return space.top_rate < _MOST_OVERLOAD * min(space.base.backhaul.flat)


def _runs_and_iterations(space: SearchSpace) -> tuple[int, int]:
    iterations = _ITERATIONS * space.length * space.budget.effort
    count = min(math.ceil(iterations / (_LONGEST_RUN * math.sqrt(space.aps * space.users))), LANES)
    return count, _WARM_UP + round(iterations / count)


def _without_weak_users(found: Candidates, rates: Array) -> Candidates:
    """Copies of each design in the lanes that are spare. Copy c leaves out the j-th weakest user if c has bit j.

    A user near its error radius costs the others more than it earns, but the gradient seldom leads to its removal.
    """
    copies = LANES // len(rates)
    places = np.minimum(ranks(np.where(rates > _SERVED, rates, np.inf)), LANES)
    kept = (np.arange(copies)[:, None] >> places[:, None]) % 2 == 0
    found = found.take(np.arange(len(rates)).repeat(copies))
    return found._replace(links=found.links & kept.reshape(len(found.links), 1, -1))


def _finish(space: SearchSpace, found: Candidates, runs: Runs, iterations: int) -> Candidates:
    """The search fits Lemma 1 only roughly, so a short ascent on its true form follows."""
    networks = space.networks_with(runs.rows, found.phases)
    if iterations >= _SHORT_RUN:
        found = _without_weak_users(found, runs.rates * space.base.weights)
        if space.aps * space.users <= FEW_LINKS:
            evaluations = iterations // _ITERATIONS_PER_JOINT_EVALUATION
            return space.optimise_jointly(found, JOINTLY_FROM_UPLINK, evaluations=evaluations)
    evaluations = max(iterations // _ITERATIONS_PER_EVALUATION, _FEWEST_EVALUATIONS)
    return space.optimise_precoders(networks, found, FROM_UPLINK, evaluations=evaluations)


def _run(space: SearchSpace, start: Array, logits: Array, iterations: int) -> Candidates:
    """A design from each of the phasors `start` (C, E) and `logits` (C, N, K)."""
    count = len(start)
    hops = space.hops
    found = space.new_candidates(start.real, np.zeros(logits.shape, bool))
    runs = Runs(
        start, logits, found.links, found.parameters, np.zeros(found.precoders.shape, complex), found.capacities
    )
    iterations = max(space.budget.affordable("uplink", count * iterations) // count, _FEWEST_ITERATIONS)
    with space.budget.measuring("uplink", count * iterations):
        search_primal_dual(space.base, hops, space.anchor, space.min_amplitude, space.allowed, runs, iterations)
    return _finish(space, found._replace(phases=angles(runs.phasors)), runs, iterations)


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
