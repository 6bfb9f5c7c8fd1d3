"""Search over discrete phase levels."""

import numpy as np

from ris_cf_env.kernels.ascent import ascend
from ris_cf_env.kernels.types import Network, Surfaces
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..landscape import Landscape, Pool, merge

_SWEEPS = 3


def _with_reflections(networks: Network, planes: Array, phasors: Array) -> Network:
    """`networks` with more elements fixed: `planes` (count, 2, K*D) at `phasors` (count,)."""
    real, imag = np.einsum("m,mpi->pi", phasors.real, planes), np.einsum("m,mpi->pi", phasors.imag, planes)
    added = real[0] - imag[1] + 1j * (real[1] + imag[0])
    return networks._replace(rows=networks.rows + added.reshape(networks.rows.shape))


def _freeze(landscape: Landscape, start: Pool, turn: float) -> Pool:
    """Round the elements nearest to a level, let the others make up for it, and repeat."""
    bits, surfaces, networks = landscape.task.problem.phase_bits, landscape.surfaces, landscape.base
    phases, precoders, free = start.phases[0] + turn, start.precoders.copy(), np.arange(landscape.elements)
    for stages_left in range(5, 0, -1):
        rounded = round_phases(phases[free], bits)
        order = np.argsort(-np.cos(rounded - phases[free]), kind="stable")
        count = -(-len(free) // stages_left)
        fixed, free = free[order[:count]], free[order[count:]]
        phases[fixed] = rounded[order[:count]]
        networks = _with_reflections(networks, surfaces.cascaded[fixed], np.exp(1j * phases[fixed]))
        moving = phases[None, free].copy()
        ascend(networks, Surfaces(*(array[free] for array in surfaces)), moving, precoders, 30, 0.05)
        phases[free] = moving[0]
    return landscape.tune(networks, phases, precoders, 30, 0.03)


def _sweep(landscape: Landscape, best: Pool) -> Pool:
    """Try each element one level up and down. The precoder adapts to each trial, or its broken nulls would veto all."""
    levels = 2 ** (landscape.task.problem.phase_bits or 0)
    networks = landscape.at(best.phases[0])
    for m in range(landscape.elements):
        for step in (1, -1)[: levels - 1]:
            phases = best.phases[0].copy()
            phases[m] += step * 2 * np.pi / levels
            change = np.exp(1j * phases[m : m + 1]) - np.exp(1j * best.phases[0, m])
            moved = _with_reflections(networks, landscape.surfaces.cascaded[m : m + 1], change)
            trial = landscape.tune(moved, phases, best.precoders.copy(), 15, 0.03)
            if trial.scores[0] > best.scores[0]:
                best, networks = trial, moved
    return best


def _settle(landscape: Landscape, best: Pool) -> Pool:
    for _ in range(_SWEEPS):
        before = best.phases
        best = _sweep(landscape, best)
        rivals = merge(best, landscape.candidates(best.phases[0], 12, screening=20).best(2))
        best = merge(
            best, landscape.tune(landscape.at(best.phases[0]), best.phases[0], rivals.precoders, 100, 0.01)
        ).best(1)
        if np.array_equal(before, best.phases):
            break
    return best


def quantise(landscape: Landscape, continuous: Pool, rng: np.random.Generator, starts: int) -> Pool:
    """Designs on the levels, from the best continuous ones.

    Turning all elements together changes little where direct links are weak, but rounds differently; so each start
    after the first is turned by part of a level.
    """
    bits = landscape.task.problem.phase_bits or 0
    leaders = continuous.best(2 * starts)
    turns = np.append(0, rng.uniform(-1, 1, len(leaders.scores) - 1)) * np.pi / 2**bits
    pool = merge(*(_freeze(landscape, leaders.take([i]), turn) for i, turn in enumerate(turns)))
    pool = merge(pool, landscape.candidates(round_phases(leaders.phases[0], bits), 8, screening=60).best(1))
    pool = pool.best(len(pool.scores))
    distinct = np.unique(round_phases(pool.phases, bits), axis=0, return_index=True)[1]
    pool = pool.take(np.sort(distinct)[: max(1, starts // 2)])
    pool = merge(*(_settle(landscape, pool.take([i])) for i in range(len(pool.scores))))
    return pool._replace(phases=round_phases(pool.phases, bits))
