"""The users' rows as a function of the elements' reflections, and the gradient by those.

An element passes one wave on to every user, so the cascaded channel is a product of two hops. Those are small enough
for the processor's cache. A channel that is no such product, as an estimate with errors, is kept whole.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..basics import abs2
from ..compiler.grids import Grid, complex_grid, lane_count, real_grid, zero
from ..compiler.jit import helper, hot, kernel
from ..compiler.vectors import long_energy
from ..design.reflection import add_product
from .tables import BEAM_GAIN, Scratch, Uplink, entry, lane_sum, set_entry

_ROUNDING = 1e-10  # of a row's energy. A channel that has been through single precision loses less


class CascadedHops(NamedTuple):
    """The normalised cascaded channel, in the precision of the search."""

    # (K, E, 1) complex: from the elements to the users. Or the whole channel (K, E, D), and then the next two are empty
    outgoing: Array
    forward: Array  # from the APs to the elements, in rows of norm one, as `Surfaces` holds a matrix
    backward: Array
    gains: Array  # (K, E): the energy of each cascaded row


class Channel(NamedTuple):
    direct: Grid  # (D,) by group, complex
    outgoing: Grid  # (groups, E or E D) complex
    gains: Grid  # (E,) by group
    forward: Array
    backward: Array


@kernel
def split_hops(cascaded: Array, noise_gains: Array) -> tuple[Array, Array, Array, bool]:
    """Outgoing (K, E) and incoming (E, D) hops, and the energy (K, E) of each row, all times `noise_gains` (K,).

    An element's incoming hop is along its strongest row. The other rows keep only their part along that one.
    The last result says whether that is all of every row, but for rounding.
    """
    users, elements, width = cascaded.shape
    outgoing = np.empty((users, elements), np.complex128)
    incoming = np.empty((elements, width), np.complex128)
    energies = np.empty((users, elements))
    exact = True
    for m in range(elements):
        strongest = 0
        for k in range(users):
            energies[k, m] = long_energy(cascaded[k, m]) * noise_gains[k] * noise_gains[k]
            if energies[k, m] > energies[strongest, m]:
                strongest = k
        scale = noise_gains[strongest] / (math.sqrt(energies[strongest, m]) + 1e-150)
        for d in range(width):
            incoming[m, d] = scale * cascaded[strongest, m, d]
        for k in range(users):
            along = 0j
            for d in range(width):
                along += cascaded[k, m, d] * incoming[m, d].conjugate()
            outgoing[k, m] = noise_gains[k] * along
            exact &= abs2(outgoing[k, m]) >= (1.0 - _ROUNDING) * energies[k, m]
    return outgoing, incoming, energies, exact


@helper
def new_channel(hops: CascadedHops, cursor: Array, up: Uplink) -> Channel:
    _, elements, depth = hops.outgoing.shape
    direct = complex_grid(hops.outgoing, cursor, up.aps * up.antennas, up.groups)
    outgoing = complex_grid(hops.outgoing, cursor, up.groups, elements * depth)
    gains = real_grid(hops.outgoing, cursor, elements, up.groups)
    return Channel(direct, outgoing, gains, hops.forward, hops.backward)


@hot
def load_channel(channel: Channel, hops: CascadedHops, direct: Array) -> None:
    users, elements, depth = hops.outgoing.shape
    lanes = lane_count(channel.direct)
    for k in range(users):
        group, lane = k // lanes, k % lanes
        for d in range(direct.shape[1]):
            set_entry(channel.direct, d, k, direct[k, d])
        for m in range(elements):
            set_entry(channel.gains, m, k, hops.gains[k, m])
            for d in range(depth):
                channel.outgoing[group, m * depth + d, lane] = hops.outgoing[k, m, d]


@hot
def fill_rows(up: Uplink, channel: Channel, reflections: Array, scratch: Scratch) -> None:
    width = up.aps * up.antennas
    rows = scratch.wide
    for group in range(up.groups):
        for d in range(width):
            rows[d] = channel.direct[d, group]
        if channel.forward.size:
            for m in range(len(reflections)):
                scratch.long[m] = channel.outgoing[group, m] * reflections[m]
            add_product(channel.forward, 0, scratch.long, rows)
        else:
            for m in range(len(reflections)):
                reflection = zero(rows) + reflections[m]
                for d in range(width):
                    rows[d] += channel.outgoing[group, m * width + d] * reflection
        for d in range(width):
            up.rows[d, group] = rows[d]


@hot
def _fill_row_gradient(up: Uplink, group: int, scratch: Scratch) -> None:
    """Into `scratch.wide`: the derivative by a group's rows, which is the sum of each user's conj(m) times its beam."""
    factors = scratch.vectors
    for k in range(up.users):
        gain = entry(up.user, BEAM_GAIN, k)
        for lane in range(lane_count(factors)):
            i = group * lane_count(factors) + lane
            factors[0, k, lane] = gain * entry(up.coefficients, i, k).conjugate() if i < up.users else 0j
    for d in range(up.aps * up.antennas):
        total = zero(factors)
        for k in range(up.users):
            total += factors[k] * entry(up.beams, d, k)
        scratch.wide[d] = total


@hot
def fill_gradient(up: Uplink, channel: Channel, scratch: Scratch, gradient: Array) -> None:
    """The derivative (E,) of the sum of priority times rate, by the conjugate of each element's reflection."""
    width = up.aps * up.antennas
    by_rows, by_elements = scratch.wide, scratch.long
    for m in range(len(gradient)):
        gradient[m] = 0j
    for group in range(up.groups):
        _fill_row_gradient(up, group, scratch)
        for m in range(len(gradient)):
            by_elements[m] = 0.0
        if channel.forward.size:
            add_product(channel.backward, 0, by_rows, by_elements)
            for m in range(len(gradient)):
                by_elements[m] *= channel.outgoing[group, m]
        else:
            for m in range(len(gradient)):
                total = zero(by_rows)
                for d in range(width):
                    total += channel.outgoing[group, m * width + d] * by_rows[d]
                by_elements[m] = total
        for m in range(len(gradient)):
            part = by_elements[m]
            gradient[m] += complex(lane_sum(part.real, by_rows), -lane_sum(part.imag, by_rows))
