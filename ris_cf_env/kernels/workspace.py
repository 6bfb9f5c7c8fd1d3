"""Designs in lanes: the tables that the objective works on, and how designs enter and leave them.

Only the links that some lane uses are stored, user by user, as blocks of Nt entries. The others would add exact zeros,
so a lane's result does not depend on its neighbours. A point is the entries of U, then u (N) and t (E) as real pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .basics import abs2
from .grids import Grid, as_real, complex_grid, lane_count, real_grid
from .jit import helper, hot
from .types import TILE, Designs, Network, Surfaces

# The rows of `Workspace.user`. A PRICE is the objective per unit of rate, LOAD is what each of the user's links
# carries, and the last four are the rate's derivatives by the four squared norms of Lemma 1.
RADIUS, WEIGHT, POWER, RATE, PRICE, LOAD, BY_SIGNAL, BY_INTERFERENCE, BY_OWN, BY_OTHERS = range(_USER_ROWS := 10)
# Of `ap`: NORM is |U_n|, SCALE is the precoder over U_n, CARRIED the load, and TOLL the cost of one more unit of it.
AMPLITUDE, BACKHAUL, NORM, COSINE, SCALE, CARRIED, FINE, TOLL, RADIAL = range(_AP_ROWS := 9)
# Of `block`: whether the lane has this link, its power, and how much of the user's load it counts.
OPEN, SENT, USAGE = range(_BLOCK_ROWS := 3)
ORIGIN, STRIDE = range(2)  # of `element`: its phase is origin + stride * t
# Of `index`: a block's user and AP, an entry's column in the rows, and a user's first entry.
USER_OF, AP_OF, COLUMN_OF, FIRST_OF = range(INDEX_ROWS := 4)
_UNLIMITED = 1e5  # bit/s/Hz: more backhaul than any design can fill


class Workspace(NamedTuple):
    users: int
    aps: int
    antennas: int
    elements: int
    index: Array
    user: Grid
    ap: Grid
    block: Grid
    element: Grid
    fixed: Grid  # (K, D) complex: the rows with no element reflecting
    rows: Grid  # (K, D) complex
    precoder: Grid  # (entries,) complex
    heard: Grid  # (K, K) complex: stream j at user k, then the gradient by it
    phasors: Grid  # (E,) complex
    by_rows: Grid  # (K, D) complex: the conjugated gradient by the rows
    by_phasors: Grid  # (E,) complex


@helper
def new_workspace(
    like: Array, cursor: Array, index: Array, users: int, aps: int, width: int, elements: int
) -> Workspace:
    return Workspace(
        users,
        aps,
        width // aps,
        elements,
        index,
        real_grid(like, cursor, _USER_ROWS, users),
        real_grid(like, cursor, _AP_ROWS, aps),
        real_grid(like, cursor, _BLOCK_ROWS, users * aps),
        real_grid(like, cursor, 2, elements),
        complex_grid(like, cursor, users, width),
        complex_grid(like, cursor, users + TILE, width),  # a product fills whole tiles
        complex_grid(like, cursor, users, width),
        complex_grid(like, cursor, users, users),
        complex_grid(like, cursor, 1, elements),
        complex_grid(like, cursor, users, width),
        complex_grid(like, cursor, 1, elements + TILE),
    )


@hot
def index_links(work: Workspace, links: Array, first: int) -> int:
    """List the blocks of the designs from `first` on that fill the lanes, and return the length of a point."""
    index, blocks = work.index, 0
    for k in range(work.users):
        index[FIRST_OF, k] = blocks * work.antennas
        for n in range(work.aps):
            used = False
            for c in range(first, min(first + lane_count(work.user), len(links))):
                used |= links[c, n, k]
            if used:
                index[USER_OF, blocks], index[AP_OF, blocks] = k, n
                for a in range(work.antennas):
                    index[COLUMN_OF, blocks * work.antennas + a] = n * work.antennas + a
                blocks += 1
    index[FIRST_OF, work.users] = blocks * work.antennas
    return blocks * work.antennas + (work.aps + work.elements + 1) // 2


@hot
def load(work: Workspace, networks: Network, designs: Designs, first: int, x: Grid) -> None:
    """Fill the lanes and the point x. The designs share the networks evenly, and the last one fills any spare lanes."""
    index, entries, count = work.index, work.index[FIRST_OF, work.users], len(designs.links)
    tail = as_real(x, entries)
    for i in range((work.aps + work.elements + 1) // 2):
        x[entries + i] = 0.0
    for lane in range(lane_count(x)):
        c = min(first + lane, count - 1)
        b = c * len(networks.rows) // count
        for k in range(work.users):
            work.user[RADIUS, k, lane], work.user[WEIGHT, k, lane] = networks.radius[b, k], networks.weights[b, k]
            for d in range(work.aps * work.antennas):
                work.fixed[k, d, lane] = work.rows[k, d, lane] = networks.rows[b, k, d]
        for block in range(entries // work.antennas):
            k, linked = index[USER_OF, block], designs.links[c, index[AP_OF, block], index[USER_OF, block]]
            work.block[OPEN, block, lane] = linked
            for i in range(block * work.antennas, (block + 1) * work.antennas):
                x[0, i, lane] = designs.precoders[c, k, index[COLUMN_OF, i]] if linked else 0j
        for n in range(work.aps):
            power = 0.0
            for k in range(work.users):
                for d in range(n * work.antennas, (n + 1) * work.antennas if designs.links[c, n, k] else 0):
                    power += abs2(designs.precoders[c, k, d])
            work.ap[AMPLITUDE, n, lane] = networks.amplitude[b, n]
            work.ap[BACKHAUL, n, lane] = min(networks.backhaul[b, n], _UNLIMITED)
            # Just short of full power, where the gradient by u_n vanishes and the AP could never back off.
            tail[0, n, lane] = math.asin(min(math.sqrt(power) / networks.amplitude[b, n], 0.9999))
        for m in range(work.elements):
            work.element[ORIGIN, m, lane], work.element[STRIDE, m, lane] = designs.phases[c, m], designs.strides[c, m]


@hot
def store(work: Workspace, surfaces: Surfaces, x: Grid, lane: int, designs: Designs, c: int) -> float:
    """Write a lane's phases, its unpacked precoder and the links that this uses into design c. Returns the charge."""
    index, entries, charge = work.index, work.index[FIRST_OF, work.users], 0.0
    for k in range(work.users):
        for n in range(work.aps):
            designs.links[c, n, k] = False
        for d in range(work.aps * work.antennas):
            designs.precoders[c, k, d] = 0j
    for block in range(entries // work.antennas):
        for i in range(block * work.antennas, (block + 1) * work.antennas):
            if work.precoder[0, i, lane] != 0:
                designs.precoders[c, index[USER_OF, block], index[COLUMN_OF, i]] = work.precoder[0, i, lane]
                designs.links[c, index[AP_OF, block], index[USER_OF, block]] = True
    for m in range(work.elements):
        designs.phases[c, m] += designs.strides[c, m] * as_real(x, entries)[0, work.aps + m, lane]
        anchor, phasor = np.complex128(surfaces.anchor[m]), work.phasors[0, m, lane]
        charge += math.sqrt(abs2(anchor)) - anchor.real * phasor.real - anchor.imag * phasor.imag
    return charge
