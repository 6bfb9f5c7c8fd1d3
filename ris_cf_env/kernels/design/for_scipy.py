"""The objective of `free_precoder` and its gradient, phases included, for SciPy: by Lemma 1 or the exact worst case."""

from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array
from ..basics import ZERO
from ..compiler.grids import as_real, complex_grid, real_grid, zero
from ..compiler.jit import kernel
from ..compiler.lanes import conj
from ..scoring.exact import exact_sinr
from ..types import Network
from .free_precoder import objective, pack_precoders
from .records import Stage, Surfaces
from .reflection import backward_phases, new_reflection, reflect
from .workspace import COLUMN_OF, FIRST_OF, RADIUS, allocate, load_links, new_workspace, store_precoder


class Start(NamedTuple):
    """One design. A point x is that of `free_precoder`, then each element's turn from here, in units of its scale."""

    base: Network
    surfaces: Surfaces
    phases: Array  # (E,)
    scales: Array  # (E,)
    links: Array  # (1, N, K)
    precoders: Array  # (1, K, D)


class Evaluated(NamedTuple):
    """The objective at the point x, and the design there."""

    value: float
    gradient: Array
    x: Array
    phases: Array  # (E,)
    rows: Array  # (1, K, D), of the served users
    radius: Array  # (1, K)
    precoders: Array  # (1, K, D)


@kernel
def _evaluate(start: Start, stage: Stage, max_min: bool, given: Array, rows_by_norm: Array) -> tuple[Any, ...]:
    (_, users, width), aps, elements = start.precoders.shape, start.links.shape[1], len(start.phases)
    cursor, like = np.empty(1, np.int64), start.surfaces.anchor
    cursor[0] = 0
    for _ in range(2):  # the first pass only measures
        block, work = allocate(cursor), new_workspace(like, cursor, users, aps, width)
        reflection = new_reflection(like, cursor, users, width, elements)
        turns, point = real_grid(like, cursor, 1, elements + 1), complex_grid(like, cursor, 1, users * width + aps)
        derivatives = complex_grid(like, cursor, 1, users * width + aps)
    load_links(work, start.base, start.links, ZERO)
    size, phases = 2 * pack_precoders(work, start.precoders, ZERO, point), np.empty(elements)
    x, gradient = np.empty(size + elements), np.empty(size + elements)
    for i in range(size):
        as_real(point, 0)[i] = x[i] = given[i] if len(given) else as_real(point, 0)[0, i, 0]
    for m in range(elements):
        x[size + m] = given[size + m] if len(given) else 0.0
        turns[m] = phases[m] = start.phases[m] + start.scales[m] * x[size + m]
    for i in range(users * width):
        reflection.fixed[i] = work.rows[i]
    charge = reflect(work, reflection, start.surfaces, turns, ZERO)
    turns[elements] = objective((work, stage, max_min), point, derivatives) - charge
    for j in range(users):
        for i in range(work.lookup[FIRST_OF, j] * work.antennas, work.lookup[FIRST_OF, j + 1] * work.antennas):
            for k in range(users):
                reflection.by_rows[k, work.lookup[COLUMN_OF, i]] += conj(work.received[k, j]) * work.precoder[i]
    by_norm, radius = zero(turns), np.empty((1, users))
    for k in range(users):
        radius[0, k] = work.user[RADIUS, k, 0]
        for d in range(width):
            by_norm += (reflection.by_rows[k, d] * rows_by_norm[0, k, d]).real
    backward_phases(work, reflection, start.surfaces, by_norm, turns, ZERO)
    for i in range(size + elements):
        gradient[i] = as_real(derivatives, 0)[0, i, 0] if i < size else start.scales[i - size] * turns[0, i - size, 0]
    rows, precoders = np.empty((1, users, width), np.complex128), np.empty((1, users, width), np.complex128)
    for k in range(users):
        for d in range(width):
            rows[0, k, d] = work.rows[k, d, 0]
    store_precoder(work, ZERO, np.empty((aps, users), np.bool_), precoders[0])
    return turns[0, elements, 0], gradient, x, phases, rows, radius, precoders, block


def bound_objective(start: Start, stage: Stage, max_min: bool, x: Array | None = None) -> Evaluated:
    """At the point x; by default at the start."""
    return Evaluated(*_evaluate(start, stage, max_min, np.empty(0) if x is None else x, 0 * start.base.rows)[:-1])


def exact_objective(start: Start, stage: Stage, max_min: bool, x: Array | None = None) -> Evaluated:
    """By Danskin's theorem, the worst case has the gradient of the error-free rates at the attaining error.

    That error is its radius times a fixed row, and the radius grows with the norm of the elements' amplitudes.
    """
    plain, base, radii = bound_objective(start, stage, max_min, x), start.base, start.surfaces.radii
    _, error = exact_sinr(plain.rows, plain.radius, plain.precoders)
    worst = start._replace(
        base=base._replace(rows=base.rows + error, radius=0 * base.radius),
        surfaces=start.surfaces._replace(radii=0 * radii),
    )
    by_norm = error * (radii[1] / np.where(plain.radius, plain.radius, 1))[..., None]
    return Evaluated(*_evaluate(worst, stage, max_min, np.empty(0) if x is None else x, by_norm)[:-1])
