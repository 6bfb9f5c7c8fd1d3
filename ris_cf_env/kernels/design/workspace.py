"""Designs in lanes: the tables that the objectives work on, and how designs enter and leave them.

Only the links that some lane uses are stored, user by user, as blocks of Nt entries. The others would add exact zeros,
so a lane's result does not depend on its neighbours.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..compiler.grids import Grid, complex_grid, lane_count, real_grid
from ..compiler.jit import helper, hot, inlined
from ..scoring.backhaul import common_cap
from ..scoring.overload import least_cut
from ..types import Network
from .records import TILE

# The rows of `Workspace.user`. USER_LOAD is what each of the user's links carries, and MIN_SHARE its share in a soft
# minimum. BY_RATE is the objective's derivative by the rate; the rest are the rate's, by Lemma 1's four squared norms.
RADIUS, WEIGHT, USER_POWER, RATE, BY_RATE, USER_LOAD, MIN_SHARE, USER_DUAL = range(8)
BY_SIGNAL, BY_INTERFERENCE, BY_OWN, BY_OTHERS = range(8, 12)
# Of `ap`. BY_LOAD is the cost of one more unit of load. Each form of precoder names the rows from SPARE on.
AMPLITUDE, BACKHAUL, AP_LOAD, PENALTY, BY_LOAD, BACKHAUL_DUAL, SPARE = range(7)
# Of `block`: whether the lane has this link, its power, how much of the user's load it counts, and what that costs.
LINKED, LINK_POWER, USAGE, BY_USAGE = range(4)
# Of `lookup`: a block's user and AP, an entry's column in the rows, a user's first block, and the served users.
USER_OF, AP_OF, COLUMN_OF, FIRST_OF, SERVED = range(5)
_UNLIMITED = 1e5  # bit/s/Hz: more backhaul than any design can fill


class Workspace(NamedTuple):
    users: int
    aps: int
    antennas: int
    lookup: Array
    user: Grid
    ap: Grid
    block: Grid
    rows: Grid  # (K, D) complex
    precoder: Grid  # (entries,) complex
    by_precoder: Grid  # (entries,) complex: the gradient by the precoder
    received: Grid  # (K, K) complex: stream j at user k, then the gradient by it


@helper
def new_workspace(like: Array, cursor: Array, users: int, aps: int, width: int) -> Workspace:
    return Workspace(
        users,
        aps,
        width // aps,
        np.empty((SERVED + 1, users * width + 1), np.int64),
        real_grid(like, cursor, BY_OTHERS + 1, users),
        real_grid(like, cursor, SPARE + 4, aps),
        real_grid(like, cursor, BY_USAGE + 1, users * aps),
        complex_grid(like, cursor, users + TILE, width),  # a product fills whole tiles
        complex_grid(like, cursor, users, width),
        complex_grid(like, cursor, users, width),
        complex_grid(like, cursor, users, users),
    )


@inlined
def allocate(cursor: Array) -> Array:
    """Memory for all that the cursor has passed since zero. It then points there. The caller keeps the block alive."""
    block = np.empty(cursor[0] // 8 + 8, np.int64)
    cursor[0] = (block.ctypes.data + 63) & -64 if cursor[0] else 0
    return block


@hot
def load_links(work: Workspace, networks: Network, links: Array, first: int) -> None:
    """Fill the lanes with the link sets from `first` on, which share the networks evenly. The last one repeats."""
    lookup, lanes, blocks, served = work.lookup, lane_count(work.user), 0, 0
    for k in range(work.users):
        lookup[FIRST_OF, k] = blocks
        for n in range(work.aps):
            used = False
            for lane in range(lanes):
                work.block[LINKED, blocks, lane] = linked = links[min(first + lane, len(links) - 1), n, k]
                used |= linked
            if used:
                lookup[USER_OF, blocks], lookup[AP_OF, blocks] = k, n
                for a in range(work.antennas):
                    lookup[COLUMN_OF, blocks * work.antennas + a] = n * work.antennas + a
                blocks += 1
        lookup[SERVED, served] = k
        served += blocks > lookup[FIRST_OF, k]
    lookup[FIRST_OF, work.users], lookup[SERVED, work.users] = blocks, served
    for lane in range(lanes):
        b = min(first + lane, len(links) - 1) * len(networks.rows) // len(links)
        for k in range(work.users):
            work.user[RADIUS, k, lane], work.user[WEIGHT, k, lane] = networks.radius[b, k], networks.weights[b, k]
            work.user[USER_DUAL, k, lane] = 0.0
            for d in range(work.aps * work.antennas):
                work.rows[k, d, lane] = networks.rows[b, k, d]
        for n in range(work.aps):
            work.ap[AMPLITUDE, n, lane], work.ap[BACKHAUL_DUAL, n, lane] = networks.amplitude[b, n], 0.0
            work.ap[BACKHAUL, n, lane] = min(networks.backhaul[b, n], _UNLIMITED)


@hot
def store_precoder(work: Workspace, lane: int, links: Array, precoder: Array) -> None:
    """Write out a lane's precoder, and the links that it uses."""
    lookup = work.lookup
    for k in range(work.users):
        for n in range(work.aps):
            links[n, k] = False
        for d in range(work.aps * work.antennas):
            precoder[k, d] = 0j
    for b in range(lookup[FIRST_OF, work.users]):
        for i in range(b * work.antennas, (b + 1) * work.antennas):
            if work.precoder[0, i, lane] != 0:
                precoder[lookup[USER_OF, b], lookup[COLUMN_OF, i]] = work.precoder[0, i, lane]
                links[lookup[AP_OF, b], lookup[USER_OF, b]] = True


@hot
def true_score(
    work: Workspace, lane: int, links: Array, backhaul: Array, weights: Array, max_min: bool, cuts: Array
) -> float:
    """The sum or the least of a lane's rates, as the backhaul allows."""
    least, total, capacity = np.inf, 0.0, cuts[-1, : work.users]
    for k in range(work.users):
        capacity[k] = work.user[RATE, k, lane]
        least, total = min(least, capacity[k] if weights[k] else np.inf), total + weights[k] * capacity[k]
    if max_min:
        return min(least, common_cap(links, backhaul, weights))
    return total - least_cut(capacity, links, backhaul, weights, cuts, np.inf)
