"""The paper's baselines. Each restricts a task, and hands it to either optimiser."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ris_cf_env import Problem
from ris_cf_env.kernels.types import Array

from .fast.landscape import Landscape, only
from .solution import Task

_MOST_ASSIGNMENTS = 120


def without_surfaces(problem: Problem) -> Problem:
    return replace(problem, cascaded=problem.cascaded[:, :0], cascaded_radius=np.zeros_like(problem.noise))


def draw_phases(rng: np.random.Generator, elements: int, bits: int | None) -> Array:
    return (
        rng.uniform(0, 2 * np.pi, elements)
        if bits is None
        else rng.integers(2**bits, size=elements) * (2 * np.pi / 2**bits)
    )


def _non_robust(task: Task) -> Task:
    zero = np.zeros_like(task.problem.noise)
    return replace(task, problem=replace(task.problem, direct_radius=zero, cascaded_radius=zero))


def _random_phases(task: Task) -> Task:
    return replace(
        task, phases=draw_phases(np.random.default_rng(task.seed), task.problem.shape[1], task.problem.phase_bits)
    )


def _no_ris(task: Task) -> Task:
    return replace(task, problem=without_surfaces(task.problem), previous_phases=np.empty(0))


def _small_cell(task: Task) -> Task:
    """Match APs to users, one to one, trying each matching with a short joint ascent.

    All are tried where there are at most 120. Otherwise: the best for interference-free rates, and its nearest swaps.
    """
    users, _, aps, _ = task.problem.shape
    landscape = Landscape(task)
    phases = landscape.align(np.random.default_rng(task.seed).uniform(0, 2 * np.pi, landscape.elements), np.ones(users))
    few, many = sorted((aps, users))
    orders = list(itertools.islice(itertools.permutations(range(many), few), _MOST_ASSIGNMENTS + 1))
    if len(orders) > _MOST_ASSIGNMENTS:
        network = only(landscape.at(phases))
        reach = np.linalg.norm(network.rows.reshape(users, aps, -1), axis=2).T - network.radius
        alone = np.log2(1 + (reach.clip(0) * network.amplitude[:, None]) ** 2)
        worth = network.weights * np.minimum(alone, network.backhaul[:, None])
        worth = worth if aps <= users else worth.T
        first = linear_sum_assignment(worth, maximize=True)[1].tolist()
        swaps = (tuple({i: j, j: i}.get(x, x) for x in first) for i in first for j in range(many))
        orders = sorted(set(swaps), key=lambda order: (-worth[range(few), order].sum(), order))[:_MOST_ASSIGNMENTS]
    matchings = [np.eye(many, dtype=bool)[list(order)] for order in orders]
    link_sets = [links if aps <= users else links.T.copy() for links in matchings]
    scores = [landscape.climb(landscape.on_links(phases, links), 40, 0.05).scores[0] for links in link_sets]
    return replace(task, links=link_sets[int(np.argmax(scores))])


BASELINES: dict[str, Callable[[Task], Task]] = {
    "non_robust": _non_robust,
    "random_phases": _random_phases,
    "no_ris": _no_ris,
    "small_cell": _small_cell,
}
