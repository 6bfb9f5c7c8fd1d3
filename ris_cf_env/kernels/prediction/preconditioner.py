"""Variables in which the mean rate has about equal curvature, which L-BFGS would be slow to learn.

A phase is its origin plus a scale times its variable. User k's beam is its origin plus F_k^-H t_k, where F_k is the
Cholesky factor of what that beam leaks to the other users.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..basics import ZERO
from ..compiler.across import SINGLE_LANES, as_grid, sum_lanes
from ..compiler.grids import Grid, complex_grid, real_grid, row_of, zero
from ..compiler.jit import helper, hot
from ..compiler.lanes import inner, sqrt
from .records import CURVATURE, Draws, RateWork
from .rows import add_multiple, conjugate_product, product

ORIGIN, SCALE, PHASE = range(3)  # of `Scaling.phases`
_POWER_CURVATURE = 3.0  # of the power limits, over what the users' noise costs each AP
_PHASE_STEP = 0.6  # of a Newton step for one element alone, since all turn at once


class Scaling(NamedTuple):
    beams: Array  # (K, D) complex: those of the last evaluation
    factors: Array  # (K, D, D) complex: F_k below the diagonal, and one over its diagonal
    phases: Grid
    rows: Grid  # (D, cells) complex: one user's in every draw


@helper
def new_scaling(draws: Draws, cursor: Array, width: int) -> Scaling:
    users = len(draws.radius)
    return Scaling(
        np.empty((users, width), np.complex128),
        np.empty((users, width, width), np.complex64),
        real_grid(draws.anchor, cursor, PHASE + 1, len(draws.anchor) * draws.anchor.shape[1]),
        complex_grid(draws.anchor, cursor, width, draws.coefficients.shape[1]),
    )


@hot
def _fill_rows(draws: Draws, work: RateWork, k: int, rows: Grid) -> None:
    surfaces = len(draws.anchor)
    width = work.precoder.shape[1]
    cells, element_cells = draws.coefficients.shape[1], draws.anchor.shape[1]
    coefficients = row_of(as_grid(draws.coefficients), k * (width + surfaces))
    for i in range(width * cells):
        rows[i] = coefficients[i]
    for surface in range(surfaces):
        for i in range(element_cells):
            work.spare[i] = as_grid(draws.outgoing)[k * surfaces + surface, i] * work.phasors[surface, i]
        for d in range(width):
            arriving = row_of(as_grid(draws.incoming), d * surfaces + surface)
            reflected = sum_lanes(product(arriving, work.spare, ZERO, element_cells))
            add_multiple(reflected, row_of(coefficients, width + surface), row_of(rows, d), cells)


@hot
def _fill_leakage(draws: Draws, work: RateWork, scaling: Scaling) -> None:
    """Into the lower triangles of `factors`: the curvature that each user gives to the others' beams."""
    users, width = work.precoder.shape
    antennas = width // len(draws.amplitude)
    cells = draws.coefficients.shape[1]
    for k in range(users):
        _fill_rows(draws, work, k, scaling.rows)
        weight = sum_lanes(work.sums[CURVATURE, k]) / (cells * SINGLE_LANES)
        for i in range(width):
            for j in range(i + 1):
                total = sum_lanes(conjugate_product(row_of(scaling.rows, i), row_of(scaling.rows, j), ZERO, cells))
                amplitudes = draws.amplitude[i // antennas] * draws.amplitude[j // antennas]
                scaling.factors[k, i, j] = weight * amplitudes * total


@hot
def _factorise(factors: Array, links: Array, ridge: float) -> None:
    """From `_fill_leakage`'s matrices. Closed links get only the ridge."""
    users, width, _ = factors.shape
    antennas = width // len(links)
    for i in range(width):
        for j in range(i + 1):
            total = 0j
            for k in range(users):
                total += factors[k, i, j]
            for k in range(users):
                entry = total - factors[k, i, j] if links[i // antennas, k] and links[j // antennas, k] else 0j
                rest = entry
                for t in range(j):
                    rest -= factors[k, i, t] * factors[k, j, t].conjugate()
                if j < i:
                    factors[k, i, j] = rest * factors[k, j, j].real
                else:  # the last term outweighs the rounding of single precision
                    factors[k, i, i] = 1 / math.sqrt(max(rest.real, 0.0) + ridge + 1e-5 * total.real)


@hot
def fill_scaling(draws: Draws, work: RateWork, links: Array, turning: bool, scaling: Scaling) -> None:
    """From the curvature at the last evaluation. Unless they are `turning`, the phases stand still."""
    aps, users = links.shape
    noise_cost = 1e-12
    for k in range(users):
        noise_cost += sum_lanes(work.sums[CURVATURE, k])
    _fill_leakage(draws, work, scaling)
    _factorise(scaling.factors, links, _POWER_CURVATURE * noise_cost / aps)

    cells = len(draws.anchor) * draws.anchor.shape[1]
    total = zero(scaling.phases)
    for i in range(cells):
        scaling.phases[SCALE, i] = sqrt(inner(work.by_turn[i], work.by_turn[i]))
        total += scaling.phases[SCALE, i]
    mean = sum_lanes(total) / max(cells * SINGLE_LANES, 1) + 1e-12  # keeps an element that no one hears from racing
    for i in range(cells):
        scaling.phases[SCALE, i] = sqrt(turning * _PHASE_STEP / (scaling.phases[SCALE, i] + mean))


@hot
def fill_beams(origin: Array, variables: Grid, first: int, scaling: Scaling) -> None:
    """From the variables in the cells from `first` on."""
    beams, factors = scaling.beams, scaling.factors
    users, width = beams.shape
    for k in range(users):
        for d in range(width):
            cell, lane = divmod(2 * (k * width + d), SINGLE_LANES)
            beams[k, d] = complex(variables[0, first + cell, lane], variables[0, first + cell, lane + 1])
        for d in range(width - 1, -1, -1):
            move = beams[k, d] * factors[k, d, d].real
            for i in range(d):
                beams[k, i] -= factors[k, d, i].conjugate() * move
            beams[k, d] = origin[k, d] + move


@hot
def backward_beams(by_beams: Array, factors: Array, gradient: Grid, first: int) -> None:
    """Uses up `by_beams`."""
    users, width = by_beams.shape
    for k in range(users):
        for d in range(width):
            rest = by_beams[k, d]
            for i in range(d):
                rest -= factors[k, d, i] * by_beams[k, i]
            by_beams[k, d] = rest = rest * factors[k, d, d]
            cell, lane = divmod(2 * (k * width + d), SINGLE_LANES)
            gradient[0, first + cell, lane], gradient[0, first + cell, lane + 1] = rest.real, rest.imag
