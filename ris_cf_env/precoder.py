"""The built-in precoder. It defines the reward in phase control, so its constants are part of the envs' version."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .kernels.ascent import ascend
from .kernels.links import propose
from .kernels.score import effective_rows
from .kernels.types import Array, Batch, Network, Surfaces
from .problem import Problem, as_batch
from .score import checked_phases

NO_SURFACES = Surfaces(np.empty((0, 2, 0)), np.empty(0), np.empty(0, complex))
_SHORTLIST, _CLIMBS, _RIDGE = 4, 3, 0.2
# (evaluations, smoothing). Longer runs gain little, and amplify rounding until processors disagree on the reward.
_HEAT, _FINAL = (20, 0.1), (40, 0.03)


def networks(batch: Batch, rows: Array, radius: Array) -> Iterator[Network]:
    """The output of `effective_rows` in the kernels' units. Their precoders are over the largest AP's amplitude."""
    amplitude = np.sqrt(batch.power)
    unit = amplitude.max(axis=1, keepdims=True)
    return map(Network, rows * unit[..., None], radius * unit, amplitude / unit, batch.backhaul, batch.weights)


def network_at(problem: Problem, phases: Array) -> Network:
    batch = as_batch(problem)
    return next(networks(batch, *effective_rows(batch, phases[None])))


def search_budget(network: Network) -> int:
    """How many link sets one climb may try, so that its work stays about the same in a large network."""
    users, aps = len(network.weights), len(network.amplitude)
    return max(16, 4_000_000 // (users * users * (users + aps)))


def leader(scores: Array) -> int:
    """The first of the best. Ties are common where the backhaul binds, and must not be settled by rounding."""
    values = scores.tolist()
    best = max(values)
    return next(i for i, value in enumerate(values) if value >= best - 1e-9 * abs(best))


def precode_rows(batch: Batch, rows: Array, radius: Array) -> Array:
    """Precoders (B, K, D) in root watts."""
    precoders, no_phases = np.empty_like(rows), np.empty((_SHORTLIST, 0))
    for b, network in enumerate(networks(batch, rows, radius)):
        shortlist = propose(network, _SHORTLIST, _CLIMBS, search_budget(network), _RIDGE)
        best = leader(ascend(network, NO_SURFACES, no_phases[: len(shortlist)], shortlist, *_HEAT))
        ascend(network, NO_SURFACES, no_phases[:1], shortlist[best : best + 1], *_FINAL)
        precoders[b] = shortlist[best]
    return precoders * np.sqrt(batch.power.max(axis=1))[:, None, None]


def precode(problem: Problem, phases: ArrayLike) -> Array:
    """A precoder (K, N, Nt), in root watts, for the given phases: it chooses links and maximises Lemma 1's sum rate.

    It is deterministic, and meets every AP's power limit.
    """
    batch = as_batch(problem)
    return precode_rows(batch, *effective_rows(batch, checked_phases(problem, phases)[None])).reshape(problem.direct.shape)
