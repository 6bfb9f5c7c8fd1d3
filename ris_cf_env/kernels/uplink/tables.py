"""The tables of the primal-dual search.

Users lie side by side in the lanes, so K users fill several *groups* of lanes. A table "by group" has a column for
each group. Spare lanes hold users of no weight and no channel.
"""

from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array
from ..compiler.grids import Grid, complex_grid, lane_count, real_grid, zero
from ..compiler.jit import fused, helper, hot
from ..compiler.lanes import Lanes, lane_of
from ..design.records import TILE

# The rows of `Uplink.user`. PRIORITY is the user's weight, less what its backhaul costs. POWER is that in the uplink,
# ERROR is 1 / (1 + SINR), and RATE is in nats. The downlink beam has the power SENT, and BEAM_GAIN is its square over
# that of the receiver. FLOOR and GAP stand for the channel's error: see `multipliers`.
WEIGHT, RADIUS, PRIORITY, POWER, ERROR, RATE, SENT, BEAM_GAIN, INTERFERENCE, FLOOR, GAP = range(_USER_ROWS := 11)
# Of `ap`. POWER_PRICE is the multiplier of the power limit, and SCALE is one over the AP's noise in the uplink.
# BACKHAUL and LOAD are in nats. PRICE is that of a nat of load, and MEAN_PRICE is its slowly moving part.
POWER_LIMIT, AP_POWER, POWER_PRICE, SCALE, BACKHAUL, LOAD, PRICE, MEAN_PRICE = range(_AP_ROWS := 8)


class Links(NamedTuple):
    """Each is (N,) by group."""

    allowed: Grid  # 0 or 1
    logits: Grid  # of the gates
    gates: Grid  # from 0 for shut to 1 for open
    masks: Grid  # how much the user's receiver listens to the AP
    worth: Grid  # the user's rate with the link open, less with it shut


class Uplink(NamedTuple):
    users: int
    groups: int
    aps: int
    antennas: int
    user: Grid
    ap: Array
    links: Links
    rows: Grid  # (D,) by group, complex
    grams: Grid  # (N K,) by group, complex: G_n G_n^H of each AP
    coefficients: Grid  # (K,) by group, complex: each user's m
    beams: Grid  # (D,) by group, complex: each user's A G^H m


class Scratch(NamedTuple):
    """For one group at a time."""

    ridges: Grid  # (K,) 1 / q, the same in every lane
    system: Grid  # (K (K + 1) / 2,) complex
    vectors: Grid  # (Nt + 1, K) complex
    wide: Grid  # (D,) complex
    long: Grid  # (E,) complex
    small: Grid  # (4, Nt (Nt + 1) / 2) complex: an AP's matrix, a multiple of it, and two vectors
    guards: Grid  # (Nt,)


@helper
def new_uplink(like: Array, cursor: Array, users: int, aps: int, antennas: int) -> Uplink:
    groups = -(-users // lane_count(real_grid(like, cursor, 1, 1)))
    links = Links(
        real_grid(like, cursor, aps, groups),
        real_grid(like, cursor, aps, groups),
        real_grid(like, cursor, aps, groups),
        real_grid(like, cursor, aps, groups),
        real_grid(like, cursor, aps, groups),
    )
    return Uplink(
        users,
        groups,
        aps,
        antennas,
        real_grid(like, cursor, _USER_ROWS, groups),
        np.empty((_AP_ROWS, aps)),
        links,
        complex_grid(like, cursor, aps * antennas, groups),
        complex_grid(like, cursor, aps * users, groups),
        complex_grid(like, cursor, users, groups),
        complex_grid(like, cursor, aps * antennas, groups),
    )


@helper
def new_scratch(like: Array, cursor: Array, users: int, aps: int, antennas: int, elements: int) -> Scratch:
    return Scratch(
        real_grid(like, cursor, 1, users),
        complex_grid(like, cursor, 1, users * (users + 1) // 2),
        complex_grid(like, cursor, antennas + 1, users),
        complex_grid(like, cursor, 1, aps * antennas + TILE),
        complex_grid(like, cursor, 1, elements + TILE),
        complex_grid(like, cursor, 4, antennas * (antennas + 1) // 2),
        real_grid(like, cursor, 1, antennas),
    )


@fused
def entry(table: Grid, row: int, k: int) -> Any:
    """User k's number in a table by group."""
    lanes = np.uint64(lane_count(table))
    return table[row, np.uint64(k) // lanes, np.uint64(k) % lanes]


@fused
def set_entry(table: Grid, row: int, k: int, value: complex) -> None:
    lanes = np.uint64(lane_count(table))
    table[row, np.uint64(k) // lanes, np.uint64(k) % lanes] = value


@fused
def lane_sum(values: Lanes, like: Grid) -> float:
    total = 0.0
    for lane in range(lane_count(like)):
        total += lane_of(values, lane)
    return total


@hot
def user_sum(up: Uplink, row: int) -> float:
    total = zero(up.user)
    for group in range(up.groups):
        total += up.user[row, group]
    return lane_sum(total, up.user)


@hot
def total_power_limit(up: Uplink) -> float:
    total = 0.0
    for n in range(up.aps):
        total += up.ap[POWER_LIMIT, n]
    return total
