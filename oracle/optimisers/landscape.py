"""A task in the kernels' terms, and the moves that a search can make on it."""

from typing import NamedTuple

import numpy as np

from ris_cf_env.kernels.ascent import ascend
from ris_cf_env.kernels.links import propose, zero_forcing
from ris_cf_env.kernels.score import effective_rows
from ris_cf_env.kernels.types import Network, Surfaces
from ris_cf_env.model.precoder import NO_SURFACES, normalise, search_budget
from ris_cf_env.model.problem import as_batch
from ris_cf_env.support.arrays import Array

from .solution import Design, Task

_STRIDE = 1.5
_CLIMBS = 4
RIDGE = 0.1


class Pool(NamedTuple):
    """C candidate designs."""

    scores: Array  # (C,)
    phases: Array  # (C, E) of the elements that may turn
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


class Landscape:
    """It uses no BLAS, whose threads would fight the workers' and could change the sums."""

    def __init__(self, task: Task) -> None:
        self.task, self.batch = task, as_batch(task.problem)
        users, elements, aps, antennas = task.problem.shape
        self.elements = elements if task.phases is None else 0
        self._budget = search_budget(users, aps)
        self.base, unit = normalise(self.batch, *effective_rows(self.batch, self._all_phases(np.zeros(elements))[None]))
        self.unit, self.surfaces = float(unit[0, 0]), NO_SURFACES
        if self.elements:
            gain = self.unit / np.sqrt(task.problem.noise)
            self.base = self.base._replace(rows=self.batch.direct.conj() * gain[:, None])
            planes = np.empty((elements, 2, users, aps * antennas))
            for plane, part in enumerate((self.batch.cascaded[0].real, self.batch.cascaded[0].imag)):
                np.multiply(part.transpose(1, 0, 2), gain[:, None], out=planes[:, plane])
            # One element moves a row by a small share of its norm, so phases need longer steps than the precoder.
            reflected = np.einsum("mpkd,mpkd->k", planes, planes)
            shares = reflected / (reflected + (np.abs(self.base.rows[0]) ** 2).sum(axis=1) + 1e-100)
            stride = _STRIDE / np.sqrt(shares.sum() / elements + np.abs(task.anchor) + 1e-12)
            self.surfaces = Surfaces(planes.reshape(elements, 2, -1), stride, task.anchor)

    def _all_phases(self, phases: Array) -> Array:
        return phases if self.task.phases is None else self.task.phases

    def at(self, phases: Array) -> Network:
        """The batch of one network with every element fixed."""
        return normalise(self.batch, *effective_rows(self.batch, self._all_phases(phases)[None]))[0]

    def align(self, phases: Array, favour: Array) -> Array:
        """Turn each element to strengthen the users' rows, so that no user starts below its error radius."""
        for _ in range(2 if self.elements else 0):
            network = only(self.at(phases))
            strength = (np.abs(network.rows) ** 2).sum(axis=1) + network.radius**2 + 1
            scale = favour * network.weights / (strength * np.sqrt(self.task.problem.noise))
            phases = -np.angle(np.einsum("kmd,kd->m", self.batch.cascaded[0], network.rows.conj() * scale[:, None]))
        return phases

    def candidates(self, phases: Array, count: int, ridge: float = RIDGE, screening: int = 0) -> Pool:
        """Precoders on up to `count` link sets, scored after `screening` evaluations at these phases."""
        networks = self.at(phases)
        if self.task.links is None:
            precoders = propose(networks, count, _CLIMBS, self._budget, ridge)
        else:
            precoders = zero_forcing(only(networks), self.task.links[None].copy(), ridge)
        return self.tune(networks, phases, precoders, screening, 0.05)

    def tune(self, networks: Network, phases: Array, precoders: Array, budget: int, smoothing: float) -> Pool:
        """Improve `precoders`, in place, on `networks`, which holds the rows for `phases`."""
        scores = ascend(networks, NO_SURFACES, np.empty((len(precoders), 0)), precoders, budget, smoothing)
        charge = self.task.charge(phases) if self.elements else 0.0
        return Pool(scores - charge, phases[None].repeat(len(precoders), axis=0), precoders)

    def climb(self, pool: Pool, budget: int, smoothing: float) -> Pool:
        """Improve phases and precoders together."""
        phases, precoders = pool.phases.copy(), pool.precoders.copy()
        return Pool(ascend(self.base, self.surfaces, phases, precoders, budget, smoothing), phases, precoders)

    def design(self, phases: Array, precoder: Array) -> Design:
        return Design(
            self._all_phases(phases) % (2 * np.pi), self.unit * precoder.reshape(self.task.problem.direct.shape)
        )
