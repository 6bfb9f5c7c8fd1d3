"""The smooth objective for optimisers written in Python, with Lemma 1's rates or the exact worst case."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .ascent import allocate
from .exact import exact_sinr
from .grids import as_real, row_of
from .jit import kernel
from .objective import objective
from .types import Designs, Network, Stage, Surfaces
from .workspace import index_links, load, store


class Probe(NamedTuple):
    """The objective at a point."""

    value: float
    gradient: Array
    x: Array
    rows: Array  # (1, K, D)
    design: Designs


@kernel
def _probe(
    networks: Network, surfaces: Surfaces, design: Designs, stage: Stage, fair: bool, given: Array
) -> tuple[float, Array, Array, Array, Array]:
    block, work, _, points = allocate(surfaces, design)
    first = len(design.links) - 1
    length, x, found = index_links(work, design.links, first), row_of(points, 0), row_of(points, 1)
    load(work, networks, design, first, x)
    for i in range(len(given)):
        as_real(x, 0)[i] = given[i]
    value = row_of(points, 2)
    value[0] = objective(work, surfaces, stage, fair, x, found)
    gradient, point, rows = np.empty(2 * length), np.empty(2 * length), np.empty_like(networks.rows)
    for i in range(2 * length):
        gradient[i], point[i] = as_real(found, 0)[0, i, 0], as_real(x, 0)[0, i, 0]
    for k in range(work.users):
        for d in range(rows.shape[2]):
            rows[0, k, d] = work.rows[k, d, 0]
    store(work, surfaces, x, first, design, first)
    return value[0, 0, 0].real, gradient, point, rows, block


def bound_objective(
    networks: Network, surfaces: Surfaces, start: Designs, stage: Stage, fair: bool, x: Array | None = None
) -> Probe:
    """At the point x, whose meaning the one design `start` fixes; by default at that design."""
    design = Designs(*(array.copy() for array in start))
    value, gradient, x, rows, _ = _probe(networks, surfaces, design, stage, fair, np.empty(0) if x is None else x)
    return Probe(value, gradient, x, rows, design)


def exact_objective(
    networks: Network, surfaces: Surfaces, start: Designs, stage: Stage, fair: bool, x: Array | None = None
) -> Probe:
    """By Danskin's theorem, the worst case has the gradient of the error-free rates at the attaining error."""
    plain = bound_objective(networks, surfaces, start, stage, fair, x)
    _, error = exact_sinr(plain.rows, networks.radius, plain.design.precoders)
    worst = networks._replace(rows=networks.rows + error, radius=np.zeros_like(networks.radius))
    return bound_objective(worst, surfaces, start, stage, fair, x)
