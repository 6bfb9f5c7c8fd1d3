"""The built-in precoder. It defines the reward in phase control, so its constants are part of the envs' version."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.ascent import ascend
from ..kernels.links import propose
from ..kernels.objective import OVERLOAD_WIDTH as OVERLOAD_WIDTH
from ..kernels.score import effective_rows
from ..kernels.types import Batch, Network, Surfaces
from ..support.arrays import Array
from .problem import Problem, as_batch
from .score import checked_phases


class Stage(NamedTuple):
    """One run of the ascent."""

    evaluations: int
    smoothing: float


NO_SURFACES = Surfaces(np.empty((0, 2, 0)), np.empty(0), np.empty(0, complex))
_SHORTLIST, _CLIMBS, _RIDGE = 4, 3, 0.2
# Longer runs gain little, and amplify rounding until processors disagree on the reward.
_HEAT, _FINAL = Stage(evaluations=20, smoothing=0.1), Stage(evaluations=40, smoothing=0.03)


def normalise(batch: Batch, rows: Array, radius: Array) -> tuple[Network, Array]:
    """The output of `effective_rows` in the kernels' units, and the unit (B, 1) of their precoders in root watts."""
    amplitude = np.sqrt(batch.power)
    unit = amplitude.max(axis=1, keepdims=True)
    return Network(rows * unit[..., None], radius * unit, amplitude / unit, batch.backhaul, batch.weights), unit


def search_budget(users: int, aps: int) -> int:
    """How many link sets one climb may try, so that its work stays about the same in a large network."""
    return max(16, 4_000_000 // (users * users * (users + aps)))


def precode_rows(batch: Batch, rows: Array, radius: Array) -> Array:
    """Precoders (B, K, D) in root watts."""
    (networks, unit), size = normalise(batch, rows, radius), len(rows)
    shortlist = propose(networks, _SHORTLIST, _CLIMBS, search_budget(rows.shape[1], batch.power.shape[1]), _RIDGE)
    scores = ascend(networks, NO_SURFACES, np.empty((len(shortlist), 0)), shortlist, *_HEAT).reshape(size, -1)
    # Ties are common where the backhaul binds. They go to the first, not to rounding.
    leaders = (scores >= scores.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
    precoders = shortlist[_SHORTLIST * np.arange(size) + leaders]
    ascend(networks, NO_SURFACES, np.empty((size, 0)), precoders, *_FINAL)
    return precoders * unit[..., None]


def polished_precoders(batch: Batch, phases: Array, stage: Stage) -> Array:
    """The built-in precoders (B, K, D) after one more stage, for whoever differentiates that stage's objective."""
    rows, radius = effective_rows(batch, phases)
    networks, unit = normalise(batch, rows, radius)
    precoders = precode_rows(batch, rows, radius) / unit[..., None]
    ascend(networks, NO_SURFACES, np.empty((len(rows), 0)), precoders, *stage)
    return precoders * unit[..., None]


def precode(problem: Problem, phases: ArrayLike) -> Array:
    """A precoder (K, N, Nt), in root watts, for the given phases: it chooses links and maximises Lemma 1's sum rate.

    It is deterministic, and meets every AP's power limit.
    """
    batch = as_batch(problem)
    return precode_rows(batch, *effective_rows(batch, checked_phases(problem, phases)[None])).reshape(
        problem.direct.shape
    )
