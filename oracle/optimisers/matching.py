"""Link sets in which each AP has one user and each user one AP."""

import itertools
import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array

from .landscape import Landscape, only
from .pool import Pool

MOST_MATCHINGS = 120


def _ranked(worth: Array) -> list[tuple[int, ...]]:
    """Each row's column, best first: every choice if there are few, or else the best and its swaps."""
    few, many = worth.shape
    orders = set(itertools.islice(itertools.permutations(range(many), few), MOST_MATCHINGS + 1))
    if len(orders) > MOST_MATCHINGS:
        best = linear_sum_assignment(worth, maximize=True)[1].tolist()
        orders = {tuple({i: j, j: i}.get(x, x) for x in best) for i in best for j in range(many)}
    rows = worth.tolist()
    return sorted(orders, key=lambda order: (-sum(row[j] for row, j in zip(rows, order, strict=True)), order))


def matchings(landscape: Landscape, phases: Array, count: int) -> Pool:
    """The `count` best matchings for interference-free rates at `phases` (1, E)."""
    users, aps, network = landscape.users, landscape.aps, only(landscape.at(phases))
    blocks = network.rows.reshape(users, aps, -1)
    gains = np.sqrt(squares(blocks).sum(axis=2)).T
    margins = (gains - network.radius).clip(0) * network.amplitude[:, None]
    alone = np.vectorize(math.log2)(1 + margins * margins)
    worth = network.weights * (np.minimum(alone, network.backhaul[:, None]) + 0.1 * alone)
    if landscape.fair:  # the weakest decide
        worth = -network.weights / (worth + 1e-9)
    chosen = np.eye(max(aps, users), dtype=bool)[np.array(_ranked(worth if aps <= users else worth.T)[:count])]
    links = np.ascontiguousarray(chosen if aps <= users else chosen.mT)
    return landscape.pool(phases, links)
