"""The records of the design for draws of a channel.

In draw s, user k's row is x[k, :D, s] + the sum over the L surfaces of x[k, D + l, s] (b[k, l] * v[l]) @ G[l]. There v
holds the elements' phasors, G is the hop from the APs and b the hop to the user. The numbers x are a draw's
*coefficients*. Lanes run along the draws, or along a surface's elements.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..compiler.across import SINGLE_LANES
from ..compiler.grids import Grid, complex_grid, real_grid
from ..compiler.jit import helper, kernel

# The rows of `RateWork.user`, for one cell of draws. The last three are the amplitudes of Lemma 1.
RATE, BY_RATE, MARGIN, SIGNAL, INTERFERENCE, DISTURBANCE = range(6)
# Of `RateWork.ap`. EXCESS is the share by which the load passes the limit, SLOPE its derivative by the load, and
# NEARNESS the derivative of one user's worst excess by it.
EXCESS, BY_EXCESS, SLOPE, NEARNESS = range(4)
# Of `RateWork.sums`, which add up over the cells of draws. BY_OWN and BY_OTHERS are by the errors' parts of MARGIN and
# of DISTURBANCE. CURVATURE is the loss for a unit of interference power.
BY_OWN, BY_OTHERS, CURVATURE = range(3)


class Draws(NamedTuple):
    """One normalised problem. The first four arrays come from `in_lanes`."""

    coefficients: Array  # x, with a row for each user and coefficient
    outgoing: Array  # b, with a row for each user and surface
    incoming: Array  # G, with a row for each antenna and surface
    anchor: Array  # with a row for each surface: the phasor v earns Re(conj(anchor) v)
    radius: Array  # (K,) for Lemma 1
    amplitude: Array  # (N,) square root of each AP's power
    backhaul: Array  # (N,) in nats
    weights: Array  # (K,)


class SampledDesign(NamedTuple):
    """A design, which an ascent changes in place."""

    beams: Array  # (K, D) complex. Those of an AP have a norm rho, and are sent with sin(rho) times its amplitude
    phases: Array  # (L, M)
    links: Array  # (N, K) bool: the precoder is zero on the others


class LinkStage(NamedTuple):
    """One run of the ascent, and how it counts the links."""

    evaluations: int
    l0_width: float = 0.0  # a link with the share p (see `RateWork`) counts as about p / (p + l0_width) of a link
    link_worth: float = 0.0  # with no `l0_width` the links are chosen first, and one is worth p times this, in nats


class RateWork(NamedTuple):
    """Every `by_` is the objective's gradient by that quantity."""

    precoder: Array  # (K, D) complex
    by_precoder: Array
    reflected: Array  # (K, K, L) complex: stream j at user k through each surface, then its conjugated gradient
    shares: Array  # (N, K): each link's part of its AP's power, over the user's `spent`
    spent: Array  # (K,): the sum of those parts
    user_power: Array  # (K,)
    others_power: Array  # (K,) of all the other users
    usage: Array  # (N, K): how much of its user's rate a link carries
    phasors: Grid  # (L, cells) complex
    by_turn: Grid  # (L, cells) complex: each phasor times its conjugated gradient
    leaving: Grid  # (K L, cells) complex: each stream as it leaves the elements
    spare: Grid  # (cells,) complex
    received: Grid  # (K K, cells) complex: stream j at user k in row j K + k, then its conjugated gradient
    user: Grid
    ap: Grid
    by_usage: Grid  # (N, K)
    sums: Grid


@kernel
def in_lanes(values: Array) -> Array:
    """Complex values (rows, length) in the layout of a grid of single precision. Zeros fill the last cell."""
    rows, length = values.shape
    cells = np.zeros((rows, -(-length // SINGLE_LANES), 2, SINGLE_LANES), np.float32)
    for row in range(rows):
        for i in range(length):
            cells[row, i // SINGLE_LANES, 0, i % SINGLE_LANES] = values[row, i].real
            cells[row, i // SINGLE_LANES, 1, i % SINGLE_LANES] = values[row, i].imag
    return cells


@helper
def new_work(draws: Draws, cursor: Array, width: int) -> RateWork:
    like = draws.coefficients
    users = len(draws.radius)
    aps = len(draws.amplitude)
    surfaces, cells = draws.anchor.shape[:2]
    return RateWork(
        np.empty((users, width), np.complex64),
        np.empty((users, width), np.complex64),
        np.empty((users, users, surfaces), np.complex64),
        np.empty((aps, users)),
        np.empty(users),
        np.empty(users),
        np.empty(users),
        np.empty((aps, users)),
        complex_grid(like, cursor, surfaces, cells),
        complex_grid(like, cursor, surfaces, cells),
        complex_grid(like, cursor, users * surfaces, cells),
        complex_grid(like, cursor, 1, cells),
        complex_grid(like, cursor, users * users, like.shape[1]),
        real_grid(like, cursor, DISTURBANCE + 1, users),
        real_grid(like, cursor, NEARNESS + 1, aps),
        real_grid(like, cursor, aps, users),
        real_grid(like, cursor, CURVATURE + 1, users),
    )
