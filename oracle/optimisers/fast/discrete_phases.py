"""Search over discrete phase levels."""

import itertools

import numpy as np

from ris_cf_env.model.portable import amplitudes, phasors, times
from ris_cf_env.model.problem import round_phases

from ..candidates import Candidates, merge, ranks
from ..search_space import LANES, SearchSpace
from ..stages import FROM_START, SCREEN, stage
from .enumeration import hill_climb_links_and_users, try_other_users

_ROUNDING_STAGES = 5
_SWEEPS = 3
_MOST_ROUNDED = 3  # continuous designs
_WIDE_ROUNDED = 6 * LANES  # designs that `quantise_widely` rounds
_WIDE_SEARCHED = 4  # of those, from which it goes on
_PERTURBATIONS = 6  # times that it then draws levels anew
_PERTURBED_SHARE = 0.3  # of the elements
_EXHAUSTIVE_BITS = 8  # of all elements together: with so few, it tries every choice of levels
_LINK_SEARCH = {"searches": 2, "tries": 200}
_COMPENSATE = (stage(evaluations=12, smoothing=0.1),)
_TRIAL = (stage(evaluations=8, smoothing=0.05),)
_POLISH = (stage(12, 0.1, margin_width=0.05), stage(12, 0.03), stage(12, 0.01), *_TRIAL)


def _round_in_stages(space: SearchSpace, candidates: Candidates, bits: int) -> Candidates:
    """Round the elements nearest to a level, let the others make up for it, and repeat."""
    free = np.ones(candidates.phases.shape, bool)
    count = 1 if space.budget.out_of_time() else space.budget.share_of(_ROUNDING_STAGES)
    for done in range(1, count + 1):
        rounded = round_phases(candidates.phases, bits)
        nearness = np.where(free, phasors(rounded - candidates.phases).real, 2)
        free = ranks(-nearness) >= space.elements * done / count
        candidates = candidates._replace(phases=np.where(free, candidates.phases, rounded))
        candidates = space.optimise_jointly(candidates, _COMPENSATE, free)
    return candidates


def _try_next_levels(space: SearchSpace, best: Candidates, bits: int) -> Candidates:
    """Try each element one level up and down. The precoder adapts to each trial, or its broken nulls would veto all."""
    directions = [1] if bits == 1 else [1, -1]
    steps = np.array(directions) * (2 * np.pi / 2**bits)
    elements = np.arange(space.elements).repeat(len(steps))
    turns = np.tile(steps, space.elements)
    rows = space.networks_at(best.phases).rows
    for first in range(0, len(turns), LANES):
        if space.budget.out_of_time():
            break
        moved = elements[first : first + LANES]
        turn = turns[first : first + LANES]
        trials = best.copies_of_first(len(moved))
        before = best.phases[0, moved]
        trials.phases[np.arange(len(moved)), moved] += turn
        old, new = (amplitudes(each, space.min_amplitude) * phasors(each) for each in (before, before + turn))
        change = (new - old)[:, None, None]
        changed = np.ascontiguousarray(rows + times(change, space.cascaded[:, moved].transpose(1, 0, 2)))
        trials = space.optimise_precoders(space.networks_with(changed, trials.phases), trials, _TRIAL)
        if trials.scores.max() > best.scores[0]:
            best = trials.best(1)
            rows = changed[None, trials.scores.argmax()]
    return best


def _search_links_again(space: SearchSpace, best: Candidates) -> Candidates:
    if space.budget.out_of_time():
        return best
    network = space.networks_at(best.phases)
    rivals = space.search_links(network, best.phases, LANES, **_LINK_SEARCH)
    rivals = space.optimise_precoders(network, rivals, SCREEN).best(LANES - 1)
    polished = space.optimise_precoders(network, merge(best, rivals), _POLISH)
    return merge(polished, best).best(1)


def search_levels(space: SearchSpace, best: Candidates) -> Candidates:
    """The local optimum next to one design on the levels."""
    bits = space.request.problem.phase_bits or 0
    best = _search_links_again(space, best)
    for _ in range(int(space.budget.fraction * _SWEEPS)):
        before = best.phases
        best = _try_next_levels(space, best, bits)
        best = _search_links_again(space, best)
        if np.array_equal(before, best.phases):
            break
    return best._replace(phases=round_phases(best.phases, bits))


def _round_turned(space: SearchSpace, continuous: Candidates, rng: np.random.Generator, count: int) -> Candidates:
    """`count` designs on the levels, from fewer continuous ones.

    Turning all elements together changes little where direct links are weak, but rounds differently; so each design
    is tried again, turned by part of a level.
    """
    bits = space.request.problem.phase_bits or 0
    lanes = np.arange(count)
    candidates = continuous.take(lanes % len(continuous.scores))
    turns = np.where(lanes < len(continuous.scores), 0, rng.uniform(-1, 1, count)) * (np.pi / 2**bits)
    return _round_in_stages(space, candidates._replace(phases=candidates.phases + turns[:, None]), bits)


def quantise_and_search(space: SearchSpace, continuous: Candidates, rng: np.random.Generator) -> Candidates:
    """A design on the levels, from the first few continuous ones."""
    best = continuous.take(np.arange(min(len(continuous.scores), _MOST_ROUNDED)))
    return search_levels(space, _round_turned(space, best, rng, LANES).best(1))


def quantise_widely(space: SearchSpace, continuous: Candidates, rng: np.random.Generator) -> Candidates:
    """The same from many, and with other links: the best design on few levels may be far from the best off them."""
    if space.budget.out_of_time():
        return quantise_and_search(space, continuous, rng)
    others = try_other_users(space, rng, continuous.take([0]))
    candidates = _round_turned(space, merge(continuous, others), rng, _WIDE_ROUNDED)
    leading = np.argsort(-candidates.scores, kind="stable")[:_WIDE_SEARCHED]
    bits = space.request.problem.phase_bits or 0
    best = merge(*(search_levels(space, candidates.take([index])) for index in leading)).best(1)
    if bits * space.elements <= _EXHAUSTIVE_BITS:
        every = np.array(list(itertools.product(range(2**bits), repeat=space.elements))) * (2 * np.pi / 2**bits)
        trials = best.copies_of_first(len(every))._replace(phases=every)
        trials = space.optimise_precoders(space.networks_at(every), trials, FROM_START)
        best = merge(best, search_levels(space, trials.best(1))).best(1)
    for _ in range(_PERTURBATIONS):
        levels = rng.integers(2**bits, size=best.phases.shape)
        levels[rng.random(levels.shape) >= _PERTURBED_SHARE] = 0
        trial = best._replace(phases=best.phases + levels * (2 * np.pi / 2**bits), scores=np.full(1, -np.inf))
        best = merge(best, search_levels(space, trial)).best(1)
    return search_levels(space, hill_climb_links_and_users(space, rng, best, turn=False).take([0]))
