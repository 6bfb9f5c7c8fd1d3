"""From propagation paths to the coefficients of an array's antennas or elements, which are half a wavelength apart.

A path reaches the point r of an array turned by 2 pi (direction . r) / wavelength, where r counts from the array's
centre, and the direction points away from it. Arrays of paths have the axes (other ends, arrays, P).
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..compiler.jit import hot, kernel
from ..compiler.vectors import add_mix


class Steering(NamedTuple):
    """Each path at an array."""

    first: Array  # its coefficient at the first column of the first row
    across: Array  # the factor from one column to the next
    up: Array  # the factor from one row to the next


@hot
def _along(direction: Array, axis: Array) -> float:
    return direction[0] * axis[0] + direction[1] * axis[1] + direction[2] * axis[2]


@hot
def _phasor(half_turns: float) -> complex:
    return complex(math.cos(math.pi * half_turns), math.sin(math.pi * half_turns))


@kernel
def steer(gain: Array, directions: Array, axes: Array, rows: int, columns: int, surface: bool) -> tuple[Array, ...]:
    """The fields of `Steering`. `axes` (arrays, 3, 3) are each array's normal, and the directions across and up it.

    An element of a surface has the power gain pi cos(angle from the normal), and none behind. Antennas are isotropic.
    """
    first = np.empty(gain.shape, np.complex128)
    across = np.empty(gain.shape, np.complex128)
    up = np.empty(gain.shape, np.complex128)
    for i in range(gain.shape[0]):
        for j in range(gain.shape[1]):
            for p in range(gain.shape[2]):
                facing = _along(directions[i, j, p], axes[j, 0])
                sideways = _along(directions[i, j, p], axes[j, 1])
                upwards = _along(directions[i, j, p], axes[j, 2])
                amplitude = math.sqrt(math.pi * max(facing, 0.0)) if surface else 1.0
                corner = -((columns - 1) * sideways + (rows - 1) * upwards) / 2
                first[i, j, p] = amplitude * gain[i, j, p] * _phasor(corner)
                across[i, j, p] = _phasor(sideways)
                up[i, j, p] = _phasor(upwards)
    return first, across, up


@kernel
def sum_paths(first: Array, across: Array, up: Array, arrival: Array, offsets: Array, out: Array) -> None:
    """Fill `out` (other ends, arrays, rows, columns), with each other end moved by its `offsets` (3,), in wavelengths.

    The first three arguments are a `Steering`, and `arrival` holds the paths' directions at the other end.
    """
    ends, arrays, rows, columns = out.shape
    count = first.shape[2]
    weights = np.empty(count, np.complex128)
    responses = np.empty((count, columns), np.complex128)
    for i in range(ends):
        for j in range(arrays):
            for p in range(count):
                weights[p] = first[i, j, p] * _phasor(2 * _along(arrival[i, j, p], offsets[i]))
                response = 1 + 0j
                for column in range(columns):
                    responses[p, column] = response
                    response *= across[i, j, p]
            for row in range(rows):
                for column in range(columns):
                    out[i, j, row, column] = 0j
                add_mix(weights, responses, out[i, j, row])
                for p in range(count):
                    weights[p] *= up[i, j, p]
