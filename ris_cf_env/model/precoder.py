"""The built-in precoders. They define rewards, so their constants are part of the envs' version.

For the sum rate, link sets are ranked by regularised zero forcing. The score alone is flat where the backhaul is full,
so the ranking adds a tenth of the uncapped rates. Each start lets each AP serve its strongest users, and a local search
then changes users and links. L-BFGS improves the best few sets, and then the winner.

On given links, zero forcing's powers and regularisation are tuned, since every optimum has that form.

For the lowest rate, a common rate t leaves each AP room for floor(backhaul / t) users. Those places are filled for a
few values of t, and users are swapped while that helps. Eight such sets are tuned, and the best is kept.
"""

from functools import cache
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.design.ascent import ascend, default_parameters, parameter_scales
from ..kernels.design.polish import polish
from ..kernels.design.records import TILE, Designs, Surfaces
from ..kernels.design.records import Stage as Stage
from ..kernels.links.min_rate import search_min_rate_links
from ..kernels.links.search import search_links
from ..kernels.scoring.score import effective_rows
from ..kernels.types import Batch, Network
from ..support.arrays import Array
from .objectives import Objective, check_objective, rate_objective
from .problem import Problem, as_batch
from .score import checked_phases

_NO_TILES = np.empty((0, 0, 0, TILE), complex)
NO_SURFACES = Surfaces(_NO_TILES, _NO_TILES, np.empty(0, complex), 1.0, np.empty((2, 0)))
_SHORTLIST = 4  # link sets that are polished
_SEARCHES = 3  # starts of the link search
_RIDGE = 0.2  # its regularisation
# Longer runs with every entry free gain little, and amplify rounding.
_SCREEN = Stage(evaluations=20, smoothing=0.1)
_FINAL = Stage(evaluations=40, smoothing=0.03)
_NORM_WIDTH = 0.005
_MAX_STEP = 0.35  # short steps keep the result steady under small changes of an action
_CROWDED = 2.0  # bit/s/Hz: a link set is crowded if most of its links have less of their AP's backhaul


def _stages(counts: tuple[int, ...], smoothings: tuple[float, ...], margins: tuple[float, ...]) -> tuple[Stage, ...]:
    rows = zip_longest(counts, smoothings, margins, fillvalue=0.0)
    return tuple(Stage(int(count), smoothing, 0.0, margin, _NORM_WIDTH, _MAX_STEP) for count, smoothing, margin in rows)


_LONG = _stages((30, 40, 40, 40, 40, 40), (0.2, 0.1, 0.05, 0.05, 0.02, 0.02), margins=(0.5, 0.1))
_ON_LINKS = {
    "sum_rate": _stages((10, 12, 12, 14), (0.2, 0.1, 0.05, 0.02), margins=(0.5, 0.1)),
    "min_rate": _stages((14, 16, 16, 16, 16), (0.2, 0.1, 0.05, 0.02, 0.005), margins=(0.3, 0.05)),
}


def normalise(batch: Batch, rows: Array, radius: Array) -> tuple[Network, Array]:
    """The output of `effective_rows` in the kernels' units, and the unit (B, 1) of their precoders in √W."""
    amplitude = np.sqrt(batch.power)
    unit = amplitude.max(axis=1, keepdims=True)
    return Network(rows * unit[..., None], radius * unit, amplitude / unit, batch.backhaul, batch.weights), unit


def search_budget(users: int, aps: int) -> int:
    """How many link sets one search may try, so that its work stays about the same in a large network."""
    return max(16, 4_000_000 // (users * users * (users + aps)))


def links_of(precoders: Array, aps: int) -> Array:
    """(C, N, K) for precoders (C, K, D)."""
    return np.ascontiguousarray((precoders != 0).reshape(*precoders.shape[:2], aps, -1).any(axis=3).mT)


def _best_of_each(scores: Array, networks: int) -> Array:
    """The best design of each network. Ties are common where the backhaul binds: they go to the first."""
    table = scores.reshape(networks, -1)
    tied = table >= table.max(axis=1, keepdims=True) * (1 - 1e-9)
    return table.shape[1] * np.arange(networks) + tied.argmax(axis=1)


def _for_sum_rate(networks: Network) -> Array:
    size, users = networks.weights.shape
    aps = networks.amplitude.shape[1]
    shortlist = search_links(networks, _SHORTLIST, _SEARCHES, search_budget(users, aps), _RIDGE)
    scores, _ = polish(networks, shortlist, _SCREEN.evaluations, _SCREEN.smoothing)
    precoders = shortlist[_best_of_each(scores, size)]
    polish(networks, precoders, _FINAL.evaluations, _FINAL.smoothing)
    return precoders


@cache
def _first_parameters(users: int, aps: int) -> tuple[Array, Array, Array]:
    parameters, duals = default_parameters(1, users, aps)
    return parameters, parameter_scales(users, aps)[None], duals


def _first_designs(networks: Network, links: Array) -> Designs:
    count, aps, users = links.shape
    parameters, scales, duals = (row.repeat(count, axis=0) for row in _first_parameters(users, aps))
    precoders = np.empty((count, *networks.rows.shape[1:]), complex)
    return Designs(links.copy(), parameters, scales, duals, precoders, np.empty((count, users)))


def _ascend_on_links(
    networks: Network, links: Array, stages: tuple[Stage, ...], max_min: bool, ignore_backhaul: bool = False
) -> tuple[Array, Array]:
    """Scores and precoders on `links` (C, N, K). With `ignore_backhaul`, only the scores heed it."""
    _, aps, users = links.shape
    designs = _first_designs(networks, links)
    if ignore_backhaul:
        designs.duals[:, users : users + aps] = -1e30
    return ascend(networks, NO_SURFACES, designs, stages, max_min), designs.precoders


def _on_links(networks: Network, links: Array, objective: str) -> Array:
    links = links & (networks.weights > 0)[:, None]
    max_min = objective == "min_rate"
    scores, precoders = _ascend_on_links(networks, links, _ON_LINKS[objective], max_min)
    if max_min or _CROWDED * links.shape[2] <= networks.backhaul.min():
        return precoders
    # Holding many users down to fit a small backhaul is slow work. It may even be best to leave that to the scheduler.
    counts = links.sum(axis=2)
    tight_links = np.where(_CROWDED * counts > networks.backhaul, counts, 0).sum(axis=1)
    crowded = np.flatnonzero(2 * tight_links > counts.sum(axis=1))
    if not len(crowded):
        return precoders
    some = Network(*(array[crowded] for array in networks))
    for stages, ignore_backhaul in ((_LONG, False), (_ON_LINKS["sum_rate"][:1], True)):
        new_scores, others = _ascend_on_links(some, links[crowded], stages, max_min, ignore_backhaul)
        better = new_scores > scores[crowded]
        scores[crowded[better]] = new_scores[better]
        precoders[crowded[better]] = others[better]
    return precoders


def _for_min_rate(networks: Network) -> Array:
    size, users = networks.weights.shape
    aps = networks.amplitude.shape[1]
    shortlist = search_min_rate_links(networks, 1, search_budget(users, aps), _RIDGE)
    scores, precoders = _ascend_on_links(networks, shortlist, _ON_LINKS["min_rate"], max_min=True)
    return precoders[_best_of_each(scores, size)]


def precode_rows(
    batch: Batch, rows: Array, radius: Array, links: Array | None = None, objective: Objective = "sum_rate"
) -> Array:
    """Precoders (B, K, D) in √W, on the given `links` (B, N, K) or on ones that it chooses."""
    networks, unit = normalise(batch, rows, radius)
    if links is not None:
        return _on_links(networks, links, rate_objective(objective)) * unit[..., None]
    return (_for_min_rate if objective == "min_rate" else _for_sum_rate)(networks) * unit[..., None]


def precoders_at(batch: Batch, phases: Array, links: Array | None, objective: Objective) -> Array:
    """The env's precoders (B, K, D) at the phases (B, E)."""
    rows, radius = effective_rows(batch, phases)
    return precode_rows(batch, rows, radius, links, objective)


def polished_precoders(batch: Batch, phases: Array, stage: Stage, links: Array | None = None) -> Array:
    """The sum rate's precoders (B, K, D) after one more stage, for whoever differentiates that stage's objective."""
    rows, radius = effective_rows(batch, phases)
    networks, unit = normalise(batch, rows, radius)
    precoders = precode_rows(batch, rows, radius, links) / unit[..., None]
    polish(networks, precoders, stage.evaluations, stage.smoothing)
    return precoders * unit[..., None]


def min_rate_multipliers(batch: Batch, phases: Array, links: Array) -> Array:
    """(B, K), summing to one: what each user's rate adds to the lowest, once the precoder has evened them out again."""
    networks, _ = normalise(batch, *effective_rows(batch, phases))
    designs = _first_designs(networks, links)
    ascend(networks, NO_SURFACES, designs, _ON_LINKS["min_rate"], True)
    shares = np.exp(designs.duals[:, : links.shape[2]]) * (batch.weights > 0)
    return shares / shares.sum(axis=1, keepdims=True)


def checked_links(links: ArrayLike, problem: Problem) -> Array:
    users, _, aps, _ = problem.shape
    array = np.array(links, object)
    if array.shape != (aps, users) or not all(np.ndim(each) == 0 and each in (0, 1) for each in array.flat):
        raise ValueError(f"links must be true or false for each AP and user, in shape {(aps, users)}")
    return array.astype(bool)


def precode(
    problem: Problem, phases: ArrayLike, *, links: ArrayLike | None = None, objective: Objective = "sum_rate"
) -> Array:
    """A precoder (K, N, Nt) for the given phases, in √W: its squared magnitudes are watts.

    It aims at Lemma 1's "sum_rate" or "min_rate". Any other objective gets the sum rate's precoder. It chooses the
    links, or with `links` (N, K) uses those and no other. It is deterministic, and meets every AP's power limit. It is
    quick and not optimal: `oracle.solve(problem, "fast", phases=phases)` searches harder.
    """
    batch = as_batch(problem)
    objective = check_objective(objective)
    phases = checked_phases(problem, phases)[None]
    given = None if links is None else checked_links(links, problem)[None]
    return precoders_at(batch, phases, given, objective).reshape(problem.direct.shape)
