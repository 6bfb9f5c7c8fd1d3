"""What the elements do to the rows, for several sets of phases at once."""

import math

import numpy as np

from ..support.arrays import Array
from .basics import energy
from .jit import hot, kernel
from .types import Network


@hot
def _turn(fixed: Array, cascaded: Array, phases: Array, rows: Array) -> None:
    users, elements, width = cascaded.shape
    for k in range(users):
        for d in range(width):
            rows[k, d] = fixed[k, d]
    for m in range(elements):
        phasor = complex(math.cos(phases[m]), math.sin(phases[m]))
        for k in range(users):
            for d in range(width):
                rows[k, d] += phasor * cascaded[k, m, d]


@kernel
def turned_rows(base: Network, cascaded: Array, phases: Array) -> Array:
    """Rows (C, K, D) for phases (C, E). `base` is one network with no element reflecting; `cascaded` is (K, E, D)."""
    rows = np.empty((len(phases), cascaded.shape[0], cascaded.shape[2]), np.complex128)
    for c in range(len(phases)):
        _turn(base.rows[0], cascaded, phases[c], rows[c])
    return rows


@kernel
def aligned(base: Network, cascaded: Array, rows: Array, favours: Array) -> Array:
    """Phases (C, E) that add most to `rows` (C, K, D), each over its own strength and times its favour (C, K)."""
    users, elements, width = cascaded.shape
    phases, scales = np.empty((len(rows), elements)), np.empty(users)
    for c in range(len(rows)):
        for k in range(users):
            scales[k] = favours[c, k] * base.weights[0, k] / (energy(rows[c, k]) + base.radius[0, k] ** 2 + 1)
        for m in range(elements):
            total = 0j
            for k in range(users):
                overlap = 0j
                for d in range(width):
                    overlap += cascaded[k, m, d] * rows[c, k, d].conjugate()
                total += scales[k] * overlap
            phases[c, m] = -math.atan2(total.imag, total.real)
    return phases
