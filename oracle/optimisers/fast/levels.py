"""Search over discrete phase levels."""

import numpy as np

from ris_cf_env.model.portable import phasors, times
from ris_cf_env.model.problem import round_phases

from ..landscape import LANES, Landscape
from ..pool import Pool, merge
from ..stages import SCREEN, stage

_FREEZES, _SWEEPS = 5, 3
_MAKE_UP = (stage(evaluations=12, smoothing=0.1),)
_TRIAL = (stage(evaluations=8, smoothing=0.05),)
_POLISH = (stage(12, 0.1, lift=0.05), stage(12, 0.03), stage(12, 0.01), *_TRIAL)


def _freeze(landscape: Landscape, pool: Pool, bits: int) -> Pool:
    """Round the elements nearest to a level, let the others make up for it, and repeat."""
    free = np.ones(pool.phases.shape, bool)
    for done in range(1, _FREEZES + 1):
        rounded = round_phases(pool.phases, bits)
        nearness = np.where(free, phasors(rounded - pool.phases).real, 2)
        ranks = np.argsort(np.argsort(-nearness, kind="stable"), kind="stable")
        free = ranks >= landscape.elements * done / _FREEZES
        pool = landscape.climb(pool._replace(phases=np.where(free, pool.phases, rounded)), _MAKE_UP, free)
    return pool


def _sweep(landscape: Landscape, best: Pool, bits: int) -> Pool:
    """Try each element one level up and down. The precoder adapts to each trial, or its broken nulls would veto all."""
    steps = np.array([1, -1][: 2**bits - 1]) * (2 * np.pi / 2**bits)
    elements, turns = np.arange(landscape.elements).repeat(len(steps)), np.tile(steps, landscape.elements)
    rows = landscape.at(best.phases).rows
    for first in range(0, len(turns), LANES):
        moved, turn = elements[first : first + LANES], turns[first : first + LANES]
        trials, before = best.take([0] * len(moved)), best.phases[0, moved]
        trials.phases[np.arange(len(moved)), moved] += turn
        change = (phasors(before + turn) - phasors(before))[:, None, None]
        changed = np.ascontiguousarray(rows + times(change, landscape.cascaded[:, moved].transpose(1, 0, 2)))
        trials = landscape.tune(landscape.with_rows(changed), trials, _TRIAL)
        if trials.scores.max() > best.scores[0]:
            best, rows = trials.best(1), changed[None, trials.scores.argmax()]
    return best


def _relink(landscape: Landscape, best: Pool) -> Pool:
    network = landscape.at(best.phases)
    rivals = landscape.tune(network, landscape.proposals(network, best.phases, LANES, climbs=2, tries=200), SCREEN)
    return merge(landscape.tune(network, merge(best, rivals.best(LANES - 1)), _POLISH), best).best(1)


def settle(landscape: Landscape, best: Pool) -> Pool:
    """The local optimum next to one design on the levels."""
    bits = landscape.task.problem.phase_bits or 0
    best = _relink(landscape, best)
    for _ in range(_SWEEPS):
        before, best = best.phases, _sweep(landscape, best, bits)
        best = _relink(landscape, best)
        if np.array_equal(before, best.phases):
            break
    return best._replace(phases=round_phases(best.phases, bits))


def quantise(landscape: Landscape, continuous: Pool, rng: np.random.Generator) -> Pool:
    """A design on the levels, from a few continuous ones.

    Turning all elements together changes little where direct links are weak, but rounds differently; so each design
    is tried again, turned by part of a level.
    """
    bits, count = landscape.task.problem.phase_bits or 0, min(len(continuous.scores), 3)
    pool = continuous.take(np.arange(LANES) % count)
    turns = np.where(np.arange(LANES) < count, 0, rng.uniform(-1, 1, LANES)) * (np.pi / 2**bits)
    pool = _freeze(landscape, pool._replace(phases=pool.phases + turns[:, None]), bits)
    return settle(landscape, pool.best(1))
