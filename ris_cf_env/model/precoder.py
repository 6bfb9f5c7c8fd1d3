"""The built-in precoders. They define rewards, so their constants are part of the envs' version."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.ascent import ascend
from ..kernels.fair_links import propose_fairly
from ..kernels.goals import OVERLOAD_WIDTH as OVERLOAD_WIDTH
from ..kernels.links import propose, zero_forcing
from ..kernels.score import effective_rows
from ..kernels.types import TILE, Batch, Designs, Network, Surfaces
from ..kernels.types import Stage as Stage
from ..support.arrays import Array
from ..support.checks import one_of
from .problem import Problem, as_batch
from .score import OBJECTIVES, checked_phases

NO_SURFACES = Surfaces(np.empty((0, 0, TILE), complex), np.empty((0, 0, TILE), complex), np.empty(0, complex))
_SHORTLIST, _CLIMBS, _RIDGE = 4, 3, 0.2
_GIVEN_RIDGE = 0.2


class Plan(NamedTuple):
    heat: tuple[Stage, ...]  # for every start
    final: tuple[Stage, ...]  # for the best


# (objective, whether the links are given)
_PLANS = {
    ("sum_rate", False): Plan((Stage(20, 0.1),), (Stage(40, 0.03),)),
    ("sum_rate", True): Plan((), (Stage(25, 0.1, lift=0.3), Stage(35, 0.03), Stage(40, 0.01))),
    ("min_rate", False): Plan(
        (Stage(15, 0.2, lift=0.3), Stage(20, 0.05, lift=0.03)), (Stage(50, 0.02), Stage(80, 0.004))
    ),
    ("min_rate", True): Plan(
        (), (Stage(20, 0.2, lift=0.3), Stage(30, 0.05, lift=0.03), Stage(40, 0.015), Stage(60, 0.004))
    ),
}


def normalise(batch: Batch, rows: Array, radius: Array) -> tuple[Network, Array]:
    """The output of `effective_rows` in the kernels' units, and the unit (B, 1) of their precoders in root watts."""
    amplitude = np.sqrt(batch.power)
    unit = amplitude.max(axis=1, keepdims=True)
    return Network(rows * unit[..., None], radius * unit, amplitude / unit, batch.backhaul, batch.weights), unit


def search_budget(users: int, aps: int) -> int:
    """How many link sets one climb may try, so that its work stays about the same in a large network."""
    return max(16, 4_000_000 // (users * users * (users + aps)))


def links_of(precoders: Array, aps: int) -> Array:
    """(C, N, K) for precoders (C, K, D)."""
    return np.ascontiguousarray((precoders != 0).reshape(*precoders.shape[:2], aps, -1).any(axis=3).mT)


def _at_fixed_phases(links: Array, precoders: Array) -> Designs:
    none = np.empty((len(links), 0))
    return Designs(none, none, links, precoders)


def _starts(networks: Network, links: Array | None, fair: bool) -> Designs:
    users, aps = networks.weights.shape[1], networks.amplitude.shape[1]
    if links is not None:
        links = np.ascontiguousarray(links & (networks.weights > 0)[:, None])
        return _at_fixed_phases(links, zero_forcing(networks, links, _GIVEN_RIDGE))
    if fair:
        precoders = propose_fairly(networks, _SHORTLIST // 2, search_budget(users, aps), _RIDGE)
    else:
        precoders = propose(networks, _SHORTLIST, _CLIMBS, search_budget(users, aps), _RIDGE)
    return _at_fixed_phases(links_of(precoders, aps), precoders)


def precode_rows(
    batch: Batch, rows: Array, radius: Array, links: Array | None = None, objective: str = "sum_rate"
) -> Array:
    """Precoders (B, K, D) in root watts, on the given `links` (B, N, K) or on ones that it chooses."""
    (networks, unit), fair = normalise(batch, rows, radius), objective == "min_rate"
    plan, designs = _PLANS[objective, links is not None], _starts(networks, links, fair)
    if plan.heat:
        scores = ascend(networks, NO_SURFACES, designs, plan.heat, fair).reshape(len(rows), -1)
        # Ties are common where the backhaul binds. They go to the first, not to rounding.
        leaders = (scores >= scores.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
        chosen = scores.shape[1] * np.arange(len(rows)) + leaders
        designs = _at_fixed_phases(designs.links[chosen], designs.precoders[chosen])
    ascend(networks, NO_SURFACES, designs, plan.final, fair)
    return designs.precoders * unit[..., None]


def polished_precoders(
    batch: Batch, phases: Array, stage: Stage, links: Array | None = None, objective: str = "sum_rate"
) -> Array:
    """The built-in precoders (B, K, D) after one more stage, for whoever differentiates that stage's objective."""
    rows, radius = effective_rows(batch, phases)
    networks, unit = normalise(batch, rows, radius)
    precoders = precode_rows(batch, rows, radius, links, objective) / unit[..., None]
    designs = _at_fixed_phases(links_of(precoders, batch.power.shape[1]), precoders)
    ascend(networks, NO_SURFACES, designs, (stage,), objective == "min_rate")
    return precoders * unit[..., None]


def checked_links(links: ArrayLike, problem: Problem) -> Array:
    users, _, aps, _ = problem.shape
    array = np.array(links, object)
    if array.shape != (aps, users) or not all(np.ndim(each) == 0 and each in (0, 1) for each in array.flat):
        raise ValueError(f"links must be true or false for each AP and user, in shape {(aps, users)}")
    return array.astype(bool)


def precode(
    problem: Problem, phases: ArrayLike, *, links: ArrayLike | None = None, objective: str = "sum_rate"
) -> Array:
    """A precoder (K, N, Nt), in root watts, for the given phases: it maximises Lemma 1's "sum_rate" or "min_rate".

    It chooses the links, or with `links` (N, K) uses those and no other. It is deterministic, and meets every AP's
    power limit.
    """
    batch, objective = as_batch(problem), one_of("objective", objective, OBJECTIVES)
    rows, radius = effective_rows(batch, checked_phases(problem, phases)[None])
    given = None if links is None else checked_links(links, problem)[None]
    return precode_rows(batch, rows, radius, given, objective).reshape(problem.direct.shape)
