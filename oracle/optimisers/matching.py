"""Link sets in which each AP has one user and each user one AP."""

import itertools
import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array

from .candidates import Candidates
from .search_space import SearchSpace, first_network

MOST_MATCHINGS = 120
_UNCAPPED_SHARE = 0.1  # of a rate, added to what the backhaul lets through, to break ties


def _ranked(utility: Array) -> list[tuple[int, ...]]:
    """Each row's column, best first: every choice if there are few, or else the best and its swaps."""
    few, many = utility.shape
    orders = set(itertools.islice(itertools.permutations(range(many), few), MOST_MATCHINGS + 1))
    if len(orders) > MOST_MATCHINGS:
        best = linear_sum_assignment(utility, maximize=True)[1].tolist()
        orders = {tuple({i: j, j: i}.get(x, x) for x in best) for i in best for j in range(many)}
    rows = utility.tolist()
    return sorted(orders, key=lambda order: (-sum(row[j] for row, j in zip(rows, order, strict=True)), order))


def matchings(space: SearchSpace, phases: Array, count: int) -> Candidates:
    """The `count` best matchings for interference-free rates at `phases` (1, E)."""
    users = space.users
    aps = space.aps
    network = first_network(space.networks_at(phases))
    blocks = network.rows.reshape(users, aps, -1)
    gains = np.sqrt(squares(blocks).sum(axis=2)).T
    margins = (gains - network.radius).clip(0) * network.amplitude[:, None]
    alone = np.vectorize(math.log2)(1 + margins * margins)
    utility = network.weights * (np.minimum(alone, network.backhaul[:, None]) + _UNCAPPED_SHARE * alone)
    if space.max_min:  # the weakest decide
        utility = -network.weights / (utility + 1e-9)
    orders = _ranked(utility if aps <= users else utility.T)[:count]
    chosen = np.eye(max(aps, users), dtype=bool)[np.array(orders)]
    links = np.ascontiguousarray(chosen if aps <= users else chosen.mT)
    return space.new_candidates(phases, links)
