"""The smooth objective that `precode` and the fast oracle climb, and its gradient, for a design in each lane.

The variables are x = (U, u, t). AP n sends amplitude_n sin(u_n) U_n / |U_n|, so the power limit needs no constraint.
Element m has phase origin_m + stride_m t_m. The objective is one of `goals`, of Lemma 1's rates, less the charge for
moving phases. `Stage` describes its roundings. The gradient of a complex array is d/dRe + i d/dIm.
"""

import math

import numpy as np

from ..support.arrays import Array
from .basics import abs2
from .functions import log1p, phasor
from .goals import penalised_sum, soft_minimum
from .grids import Grid, as_real, zero
from .jit import hot
from .lanes import Lanes, conj, inner, sqrt, tiny, where
from .score import BITS_PER_NAT
from .types import TILE, Stage, Surfaces
from .workspace import (
    AMPLITUDE,
    AP_OF,
    BY_INTERFERENCE,
    BY_OTHERS,
    BY_OWN,
    BY_SIGNAL,
    COLUMN_OF,
    COSINE,
    FIRST_OF,
    LOAD,
    NORM,
    OPEN,
    ORIGIN,
    POWER,
    PRICE,
    RADIAL,
    RADIUS,
    RATE,
    SCALE,
    SENT,
    STRIDE,
    TOLL,
    USAGE,
    USER_OF,
    Workspace,
)  # fmt: skip


@hot
def _product(tiles: Array, vector: Grid, out: Grid) -> None:
    """A matrix of plain numbers, TILE rows at a time, times a vector of lanes."""
    for t in range(len(tiles)):
        first = second = third = fourth = zero(out)
        for i in range(tiles.shape[1]):
            first += vector[i] * tiles[t, i, 0]
            second += vector[i] * tiles[t, i, 1]
            third += vector[i] * tiles[t, i, 2]
            fourth += vector[i] * tiles[t, i, 3]
        out[TILE * t], out[TILE * t + 1], out[TILE * t + 2], out[TILE * t + 3] = first, second, third, fourth


@hot
def reflect(work: Workspace, surfaces: Surfaces, x: Grid) -> Lanes:
    """Fill the rows for the phases at x, and return the charge for those phases."""
    tail, charge = as_real(x, work.index[FIRST_OF, work.users]), zero(work.user)
    if work.elements:
        for m in range(work.elements):
            work.phasors[m] = phasor(work.element[ORIGIN, m] + work.element[STRIDE, m] * tail[work.aps + m])
            charge += math.sqrt(abs2(surfaces.anchor[m])) - inner(work.phasors[m], surfaces.anchor[m])
        _product(surfaces.forward, work.phasors, work.rows)
        for i in range(work.users * work.aps * work.antennas):
            work.rows[i] += work.fixed[i]
    return charge


@hot
def unpack(work: Workspace, softness: float, x: Grid) -> None:
    """Fill the precoder at x, and the power and usage of each link."""
    index, ap, antennas, entries = work.index, work.ap, work.antennas, work.index[FIRST_OF, work.users]
    for n in range(work.aps):
        ap[NORM, n] = tiny(ap) * tiny(ap)
    for b in range(entries // antennas):
        square = zero(ap)
        for i in range(b * antennas, (b + 1) * antennas):
            square += inner(x[i], x[i])
        work.block[SENT, b] = square
        ap[NORM, index[AP_OF, b]] += square
    for n in range(work.aps):
        turn, norm = phasor(as_real(x, entries)[n]), sqrt(ap[NORM, n])
        ap[NORM, n], ap[COSINE, n], ap[SCALE, n] = norm, turn.real, ap[AMPLITUDE, n] * turn.imag / norm
    for k in range(work.users):
        work.user[POWER, k] = 0.0
    for b in range(entries // antennas):
        scale, amplitude = ap[SCALE, index[AP_OF, b]], ap[AMPLITUDE, index[AP_OF, b]]
        for i in range(b * antennas, (b + 1) * antennas):
            work.precoder[i] = scale * x[i]
        sent = work.block[SENT, b] = scale * (scale * work.block[SENT, b])
        work.user[POWER, index[USER_OF, b]] += sent
        work.block[USAGE, b] = sent / (sent + softness * amplitude * amplitude) if softness else work.block[OPEN, b]


@hot
def rates(work: Workspace, smoothing: float, lift: float) -> None:
    user, index = work.user, work.index
    for j in range(work.users):
        for k in range(0, work.users, 2):  # two rows at once share the precoder's loads
            other, first, second = min(k + 1, work.users - 1), zero(work.heard), zero(work.heard)
            for i in range(index[FIRST_OF, j], index[FIRST_OF, j + 1]):
                d = index[COLUMN_OF, np.uint64(i)]
                first += work.rows[k, d] * work.precoder[i]
                second += work.rows[other, d] * work.precoder[i]
            work.heard[k, j], work.heard[other, j] = first, second
    for k in range(work.users):
        interference = others = zero(user)
        for j in range(work.users):
            if j != k:
                interference += inner(work.heard[k, j], work.heard[k, j])
                others += user[POWER, j]
        radius, guard = user[RADIUS, k], tiny(user)
        signal, own = sqrt(inner(work.heard[k, k], work.heard[k, k])) + guard, sqrt(user[POWER, k]) + guard
        gap, slack = signal - radius * own, lift * radius * own
        spread = sqrt(gap * gap + slack * slack)
        margin = 0.5 * (gap + spread)  # with no lift, max(gap, 0)
        leak = radius * sqrt(others) + guard
        rounded = sqrt(interference + (smoothing * leak) * (smoothing * leak)) + guard
        floor = 1.0 + interference + leak * (leak + 2.0 * (rounded - smoothing * leak))
        user[RATE, k] = log1p(margin * margin / floor) * BITS_PER_NAT
        by_margin = BITS_PER_NAT * margin / (floor + margin * margin)
        by_floor, by_spread = -by_margin * margin / floor, by_margin / (spread + guard)
        user[BY_SIGNAL, k] = by_spread * margin / signal
        user[BY_OWN, k] = by_spread * (0.5 * lift * slack - margin) * radius / own
        user[BY_INTERFERENCE, k] = by_floor * (1.0 + leak / rounded)
        by_leak = (1.0 - 2 * smoothing) + rounded / leak + smoothing * smoothing * leak / rounded
        user[BY_OTHERS, k] = where(others > 0.0, by_floor * radius * radius * by_leak, 0.0)


@hot
def _precoder_gradient(work: Workspace, softness: float, x: Grid, gradient: Grid) -> None:
    user, ap, heard, index, antennas = work.user, work.ap, work.heard, work.index, work.antennas
    for n in range(work.aps):
        ap[RADIAL, n] = 0.0
    for j in range(work.users):
        shrink = zero(user)
        for k in range(work.users):
            shrink += 2.0 * user[PRICE, k] * user[BY_OWN if k == j else BY_OTHERS, k]
            heard[k, j] *= 2.0 * user[PRICE, k] * user[BY_SIGNAL if k == j else BY_INTERFERENCE, k]
        for b in range(index[FIRST_OF, j] // antennas, index[FIRST_OF, j + 1] // antennas):
            n, factor, radial = index[AP_OF, b], shrink, zero(user)
            if softness:
                knee = softness * ap[AMPLITUDE, n] * ap[AMPLITUDE, n]
                factor -= (
                    2.0 * ap[TOLL, n] * user[LOAD, j] * (1.0 - work.block[USAGE, b]) / (work.block[SENT, b] + knee)
                )
            for a in range(antennas):
                i, d = b * antennas + a, n * antennas + a
                pull = factor * work.precoder[i]
                for k in range(work.users):
                    pull += heard[k, j] * conj(work.rows[k, d])
                gradient[i] = pull
                radial += inner(pull, x[i])
            ap[RADIAL, n] += radial
    entries = index[FIRST_OF, work.users]
    for n in range(work.aps):
        along = ap[RADIAL, n] / ap[NORM, n]
        as_real(gradient, entries)[n], ap[RADIAL, n] = ap[AMPLITUDE, n] * ap[COSINE, n] * along, along / ap[NORM, n]
    for b in range(entries // antennas):
        scale, radial = ap[SCALE, index[AP_OF, b]] * work.block[OPEN, b], ap[RADIAL, index[AP_OF, b]]
        for i in range(b * antennas, (b + 1) * antennas):
            gradient[i] = scale * (gradient[i] - radial * x[i])


@hot
def _phase_gradient(work: Workspace, surfaces: Surfaces, tail: Grid) -> None:
    index = work.index
    for i in range(work.users * work.aps * work.antennas):
        work.by_rows[i] = 0.0
    for j in range(work.users):
        for k in range(work.users):
            factor = conj(work.heard[k, j])
            for i in range(index[FIRST_OF, j], index[FIRST_OF, j + 1]):
                work.by_rows[k, index[COLUMN_OF, np.uint64(i)]] += factor * work.precoder[i]
    _product(surfaces.backward, work.by_rows, work.by_phasors)
    for m in range(work.elements):
        turned = (work.by_phasors[m] + surfaces.anchor[m].conjugate()) * work.phasors[m]
        tail[work.aps + m] = -work.element[STRIDE, m] * turned.imag


@hot
def objective(work: Workspace, surfaces: Surfaces, stage: Stage, fair: bool, x: Grid, gradient: Grid) -> Lanes:
    """The value at x; fills `gradient`."""
    charge, entries = reflect(work, surfaces, x), work.index[FIRST_OF, work.users]
    unpack(work, stage.softness, x)
    rates(work, stage.smoothing, stage.lift)
    value = soft_minimum(work, stage.smoothing) if fair else penalised_sum(work, stage.smoothing)
    gradient[entries + (work.aps + work.elements - 1) // 2] = 0.0  # the last pair may have a spare half
    _precoder_gradient(work, stage.softness, x, gradient)
    if work.elements:
        _phase_gradient(work, surfaces, as_real(gradient, entries))
    return value - charge
