"""The paper's baselines, and one for lossy elements. Each restricts a request, and hands it to an optimiser."""

from dataclasses import replace

import numpy as np

from ris_cf_env import Problem
from ris_cf_env.support.arrays import Array

from .candidates import merge
from .matching import MOST_MATCHINGS, matchings
from .search_space import SearchSpace
from .solution import Request
from .stages import SHORT_STEPS


def without_surfaces(problem: Problem) -> Problem:
    return replace(problem, cascaded=problem.cascaded[:, :0], cascaded_radius=np.zeros_like(problem.noise))


def draw_phases(rng: np.random.Generator, elements: int, bits: int | None) -> Array:
    if bits is None:
        return rng.uniform(0, 2 * np.pi, elements)
    return rng.integers(2**bits, size=elements) * (2 * np.pi / 2**bits)


def non_robust(request: Request) -> Request:
    zero = np.zeros_like(request.problem.noise)
    return replace(request, problem=replace(request.problem, direct_radius=zero, cascaded_radius=zero))


def ideal_surface(request: Request) -> Request:
    return replace(request, problem=replace(request.problem, min_amplitude=1.0))


def random_phases(request: Request) -> Request:
    rng = np.random.default_rng(request.seed)
    return replace(request, phases=draw_phases(rng, request.problem.shape[1], request.problem.phase_bits))


def no_ris(request: Request) -> Request:
    return replace(request, problem=without_surfaces(request.problem), previous_phases=np.empty(0))


def small_cell(request: Request) -> Request:
    """Each AP serves one user: the best of the matchings, after a short ascent from each."""
    space = SearchSpace(request)
    rng = np.random.default_rng(request.seed)
    phases = space.align_phases(rng.uniform(0, 2 * np.pi, (1, space.elements)), np.ones((1, space.users)))
    candidates = matchings(space, phases, MOST_MATCHINGS)
    candidates = merge(candidates, space.match_beams(candidates))
    scores = space.optimise_jointly(candidates, SHORT_STEPS).scores
    return replace(request, links=candidates.links[scores.argmax()])
