"""The paper's baselines. Each restricts a task, and hands it to either optimiser."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ris_cf_env import Problem
from ris_cf_env.support.arrays import Array

from .landscape import Landscape
from .matching import MOST_MATCHINGS, matchings
from .pool import merge
from .solution import Task
from .stages import GENTLE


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
    landscape, rng = Landscape(task), np.random.default_rng(task.seed)
    phases = landscape.align(rng.uniform(0, 2 * np.pi, (1, landscape.elements)), np.ones((1, landscape.users)))
    pool = matchings(landscape, phases, MOST_MATCHINGS)
    pool = merge(pool, landscape.loosened(pool))
    return replace(task, links=pool.links[landscape.climb(pool, GENTLE).scores.argmax()])


BASELINES: dict[str, Callable[[Task], Task]] = {
    "non_robust": _non_robust,
    "random_phases": _random_phases,
    "no_ris": _no_ris,
    "small_cell": _small_cell,
}
