"""A task in the kernels' terms, and the steps that both optimisers take on it.

Nothing here uses BLAS or NumPy's vector code, whose rounding varies: see `ris_cf_env.model.portable`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ris_cf_env.kernels.ascent import ascend
from ris_cf_env.kernels.fair_links import propose_fairly
from ris_cf_env.kernels.links import propose, zero_forcing
from ris_cf_env.kernels.score import effective_rows
from ris_cf_env.kernels.surfaces import aligned, turned_rows
from ris_cf_env.kernels.types import TILE, Designs, Network, Stage, Surfaces
from ris_cf_env.model.portable import squares
from ris_cf_env.model.precoder import links_of, normalise, search_budget
from ris_cf_env.model.problem import as_batch
from ris_cf_env.support.arrays import Array

from .solution import Design, Task

_STRIDE = 1.5
_CLIMBS = 4
RIDGE = 0.1
_SINGLE = (1e-4, 1e7)  # the SNRs, weights and power ratios that single precision serves well


class Pool(NamedTuple):
    """C candidate designs."""

    scores: Array  # (C,)
    phases: Array  # (C, E) of the elements that may turn
    links: Array  # (C, N, K) bool
    precoders: Array  # (C, K, D) normalised

    def take(self, chosen: Array | list[int]) -> "Pool":
        return Pool(*(array[chosen] for array in self))

    def best(self, count: int) -> "Pool":
        return self.take(np.argsort(-self.scores, kind="stable")[:count])


def merge(*pools: Pool) -> Pool:
    return Pool(*map(np.concatenate, zip(*pools, strict=True)))


def only(networks: Network) -> Network:
    """The one network of a batch."""
    return Network(*(array[0] for array in networks))


def _tiled(matrix: Array, dtype: type) -> Array:
    tiles = -(-len(matrix) // TILE)
    padded = np.zeros((tiles * TILE, matrix.shape[1]), dtype)
    padded[: len(matrix)] = matrix
    return np.ascontiguousarray(padded.reshape(tiles, TILE, matrix.shape[1]).mT)


class Landscape:
    """With `double`, or where the numbers are extreme, its ascents run in double precision and half as many lanes."""

    def __init__(self, task: Task, double: bool = False) -> None:
        self.task, self.fair, batch = task, task.objective == "min_rate", as_batch(task.problem)
        self.users, elements, self.aps, self.antennas = task.problem.shape
        self.elements = elements if task.phases is None else 0
        self.base, unit = normalise(batch, *effective_rows(batch, self._all_phases(np.zeros(elements))[None]))
        self.unit = float(unit[0, 0])
        gain = self.unit / np.sqrt(task.problem.noise)
        self.cascaded = batch.cascaded[0, :, : self.elements] * gain[:, None, None]  # (K, E, D)
        self.anchor = task.anchor[: self.elements]
        if self.elements:
            self.base = self.base._replace(rows=batch.direct.conj() * gain[:, None])
        if self.fair:
            self.base = self.base._replace(weights=(self.base.weights > 0).astype(float))
        # One element moves a row by a small share of its norm, so phases need longer steps than the precoder.
        direct, reflected = squares(self.base.rows[0]).sum(axis=1), squares(self.cascaded).sum(axis=(1, 2))
        shares = (reflected / (reflected + direct + 1e-100)).sum() / max(self.elements, 1)
        self.stride = _STRIDE / np.sqrt(shares + np.sqrt(squares(self.anchor)) + 1e-12)
        sizes = (direct + reflected).max(), self.base.weights.max(), self.base.amplitude.min() ** 2
        ordinary = _SINGLE[0] < min(sizes) and max(*sizes, self.base.radius.max() ** 2) < _SINGLE[1]
        self._dtype = np.complex64 if ordinary and not double else np.complex128
        none = np.empty((0, 0, TILE), self._dtype)
        self._no_surfaces = Surfaces(none, none, np.empty(0, self._dtype))

    @cached_property
    def surfaces(self) -> Surfaces:
        matrix = self.cascaded.transpose(1, 0, 2).reshape(self.elements, self.base.rows.size)
        return Surfaces(_tiled(matrix.T, self._dtype), _tiled(matrix, self._dtype), self.anchor.astype(self._dtype))

    def _all_phases(self, phases: Array) -> Array:
        return phases if self.task.phases is None else self.task.phases

    def with_rows(self, rows: Array) -> Network:
        """A network for each of `rows` (C, K, D)."""
        return Network(*(rows if each is self.base.rows else each.repeat(len(rows), axis=0) for each in self.base))

    def at(self, phases: Array) -> Network:
        """A network for each of `phases` (C, E), with every element fixed."""
        return self.with_rows(turned_rows(self.base, self.cascaded, phases))

    def align(self, phases: Array, favours: Array) -> Array:
        """Turn `phases` (C, E) to strengthen the users' rows, so that no user starts below its error radius."""
        for _ in range(2):
            phases = aligned(self.base, self.cascaded, turned_rows(self.base, self.cascaded, phases), favours)
        return phases

    def pool(self, phases: Array, precoders: Array, links: Array | None = None) -> Pool:
        """Designs with no score yet. They share `phases` evenly, and by default have the links that they use."""
        links = links_of(precoders, self.aps) if links is None else links
        return Pool(np.zeros(len(links)), phases.repeat(len(links) // len(phases), axis=0), links, precoders)

    def zero_forced(self, phases: Array, links: Array, ridge: float = RIDGE) -> Pool:
        """On `links` (C, N, K), which share `phases` evenly."""
        return self.pool(phases, zero_forcing(self.at(phases), links, ridge), links)

    def candidates(self, phases: Array, count: int, stages: tuple[Stage, ...], ridge: float = RIDGE) -> Pool:
        """For each of `phases`, about `count` link sets from `precode`'s search, with precoders tuned by `stages`."""
        networks, budget = self.at(phases), search_budget(self.users, self.aps)
        if self.task.links is not None:
            precoders = zero_forcing(networks, self.task.links[None].repeat(len(phases), axis=0), ridge)
        elif self.fair:
            precoders = propose_fairly(networks, -(-count // 4), budget, ridge)
        else:
            precoders = propose(networks, count, _CLIMBS, budget, ridge)
        return self.tune(networks, self.pool(phases, precoders), stages)

    def tune(self, networks: Network, pool: Pool, stages: tuple[Stage, ...]) -> Pool:
        """Improve the precoders alone. The designs share `networks` evenly, which hold the rows for their phases."""
        none = np.empty((len(pool.links), 0))
        designs = Designs(none, none, pool.links.copy(), pool.precoders.copy())
        scores = ascend(networks, self._no_surfaces, designs, stages, self.fair)
        charges = self.task.charge(pool.phases) if self.elements and self.task.switching_cost else 0.0
        return Pool(scores - charges, pool.phases, designs.links, designs.precoders)

    def climb(
        self, pool: Pool, stages: tuple[Stage, ...], free: Array | None = None, base: Network | None = None
    ) -> Pool:
        """Improve precoders and phases together: all elements, or those that are `free` (C, E)."""
        strides = self.stride * (np.ones(pool.phases.shape) if free is None else free)
        designs = Designs(pool.phases.copy(), strides, pool.links.copy(), pool.precoders.copy())
        scores = ascend(base or self.base, self.surfaces, designs, stages, self.fair)
        return Pool(scores, designs.phases, designs.links, designs.precoders)

    def entry(self, design: Design) -> Pool:
        precoders = design.precoder.reshape(self.base.rows.shape) / self.unit
        return self.pool(design.phases[None, : self.elements].copy(), precoders)

    def design(self, phases: Array, precoder: Array) -> Design:
        """In physical units, with any excess power that rounding left taken off."""
        problem = self.task.problem
        precoder = self.unit * precoder.reshape(problem.direct.shape)
        excess = np.maximum(squares(precoder).sum(axis=(0, 2)) / problem.power, 1)
        return Design(self._all_phases(phases) % (2 * np.pi), precoder / np.sqrt(excess)[:, None])
