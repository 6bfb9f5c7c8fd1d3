"""Link sets in which each AP has one user and each user one AP."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from ris_cf_env.support.arrays import Array

from .landscape import Landscape, Pool, only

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


def matchings(landscape: Landscape, phases: Array, count: int) -> tuple[Array, Pool]:
    """The `count` best matchings (count, N, K) for interference-free rates, and a short joint ascent on each.

    It starts from matched beams, which leave a weak user a signal to climb from where zero forcing would leave none.
    """
    users, _, aps, _ = landscape.task.problem.shape
    network = only(landscape.at(phases))
    blocks = network.rows.reshape(users, aps, -1)
    gains = np.linalg.norm(blocks, axis=2).T
    alone = np.log2(1 + ((gains - network.radius).clip(0) * network.amplitude[:, None]) ** 2)
    worth = network.weights * (np.minimum(alone, network.backhaul[:, None]) + 0.1 * alone)
    chosen = np.eye(max(aps, users), dtype=bool)[np.array(_ranked(worth if aps <= users else worth.T)[:count])]
    links = chosen if aps <= users else chosen.mT
    beams = blocks.conj() * (network.amplitude[:, None] / (gains + 1e-100)).T[..., None]
    precoders = np.ascontiguousarray((links.mT[..., None] * beams).reshape(len(links), users, -1))
    start = Pool(np.zeros(len(links)), phases[None].repeat(len(links), axis=0), precoders)
    return links, landscape.climb(start, 40, 0.1)
