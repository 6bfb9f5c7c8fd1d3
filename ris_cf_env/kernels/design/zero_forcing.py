"""Precoders of the form that every optimum has, as a function of a few numbers, and the gradient by those.

At a stationary point each beam is regularised zero forcing on its user's own links:

    w_j = c a_j unit(D_j G^H (G D_j G^H + L)^-1 e_j)

G holds the served users' rows, D_j weighs the APs, the diagonal L says how little each user's interference matters, a_j
is the user's amplitude, and c scales all to the power limit. With the logarithms of a, L and D as the variables, the
nulls follow any change of the phases or the links by themselves. An ascent then needs far fewer steps.
"""

from typing import NamedTuple

from ...support.arrays import Array
from ..compiler.grids import Grid, complex_grid, real_grid, row_of, zero
from ..compiler.jit import hot
from ..compiler.lane_functions import decay, growth, larger, log, phasor
from ..compiler.lanes import Lanes, conj, inner, sqrt, tiny, where
from ..hermitian import factorise, solve
from .workspace import AMPLITUDE, AP_OF, FIRST_OF, LINK_POWER, LINKED, RADIUS, SERVED, SPARE, USER_POWER, Workspace

_RIDGE = 0.1  # L where its variables are zero, over K times a user's noise and leakage at full power
# A smooth maximum of the APs' powers sets c. MAX_SHARE is an AP's part in it, and POWER_DUAL its multiplier.
AP_POWER, MAX_SHARE, POWER_DUAL = range(SPARE, SPARE + 3)
# The rows of `ZeroForcing.served`: whether the lane serves the user, L at zero, L, and w over D b.
_IS_SERVED, _BASE, _REGULARISER, _GAIN = range(4)


class ParameterLayout(NamedTuple):
    """Where each group of variables starts. All but `power_angle`, whose sine c holds, are logarithms."""

    amplitudes: int  # (K,) a
    regularisers: int  # (K,) L
    ap_weights: int  # (N,) D's factor that all users share
    link_weights: int  # (N, K) its other factor
    power_angle: int
    size: int


class ZeroForcing(NamedTuple):
    layout: ParameterLayout
    served: Grid
    weights: Grid  # (blocks,) D
    grams: Grid  # (N, K (K + 1) / 2) complex: the lower triangle of G G^H at each AP
    factors: Grid  # (K, K (K + 1) / 2) complex: of each user's system, as L D L^H with 1 / D on the diagonal
    solutions: Grid  # (K + 1, K) complex: each user's solution m, then a spare row
    beams: Grid  # (entries,) complex: b = G^H m


def parameter_layout(users: int, aps: int) -> ParameterLayout:
    power_angle = 2 * users + aps + aps * users
    return ParameterLayout(0, users, 2 * users, 2 * users + aps, power_angle, power_angle + 1)


compiled_layout = hot(parameter_layout)


@hot
def new_zero_forcing(like: Array, cursor: Array, users: int, aps: int, width: int) -> ZeroForcing:
    return ZeroForcing(
        compiled_layout(users, aps),
        real_grid(like, cursor, _GAIN + 1, users),
        real_grid(like, cursor, 1, users * aps),
        complex_grid(like, cursor, aps, users * (users + 1) // 2),
        complex_grid(like, cursor, users, users * (users + 1) // 2),
        complex_grid(like, cursor, users + 1, users),
        complex_grid(like, cursor, users, width),
    )


@hot
def plain_regulariser(users: int, total_power: Lanes, radius: Lanes) -> Lanes:
    """L where its variable is zero."""
    return _RIDGE * users * (1.0 / total_power + radius * radius)


@hot
def mark_served_users(work: Workspace, zf: ZeroForcing) -> None:
    lookup, power = work.lookup, zero(work.ap)
    for n in range(work.aps):
        power += work.ap[AMPLITUDE, n] * work.ap[AMPLITUDE, n]
    for i in range(lookup[SERVED, work.users]):
        k, present = lookup[SERVED, i], zero(work.ap)
        for b in range(lookup[FIRST_OF, k], lookup[FIRST_OF, k + 1]):
            present = larger(present, work.block[LINKED, b])
        zf.served[_IS_SERVED, i] = present
        zf.served[_BASE, i] = plain_regulariser(work.users, power, work.user[RADIUS, k])


@hot
def fill_grams(work: Workspace, zf: ZeroForcing) -> None:
    lookup, cell = work.lookup, 0
    for i in range(lookup[SERVED, work.users]):
        for j in range(i + 1):
            left, right = row_of(work.rows, lookup[SERVED, i]), row_of(work.rows, lookup[SERVED, j])
            both = zf.served[_IS_SERVED, i] * zf.served[_IS_SERVED, j]
            for n in range(work.aps):
                total = zero(left)
                for d in range(n * work.antennas, (n + 1) * work.antennas):
                    total += left[d] * conj(right[d])
                zf.grams[n, cell] = both * total
            cell += 1


@hot
def zero_force(work: Workspace, zf: ZeroForcing, x: Grid) -> None:
    """Each served user's beam and gain, and the powers of links and APs before c."""
    lookup, layout, served, size = work.lookup, zf.layout, zf.served, work.lookup[SERVED, work.users]
    for n in range(work.aps):
        work.ap[AP_POWER, n] = 0.0
    for i in range(size):
        served[_REGULARISER, i] = served[_BASE, i] * growth(x[layout.regularisers + lookup[SERVED, i]])
    for place in range(size):
        j, matrix, solution = lookup[SERVED, place], row_of(zf.factors, place), row_of(zf.solutions, place)
        first, stop, square = lookup[FIRST_OF, j], lookup[FIRST_OF, j + 1], tiny(x) * tiny(x)
        for cell in range(size * (size + 1) // 2):
            matrix[cell] = 0.0
        for b in range(first, stop):
            n = lookup[AP_OF, b]
            weight = growth(x[layout.ap_weights + n] + x[layout.link_weights + n * work.users + j])
            weight = weight * work.block[LINKED, b]
            zf.weights[b] = weight = weight * work.ap[AMPLITUDE, n] * work.ap[AMPLITUDE, n]
            for cell in range(size * (size + 1) // 2):
                matrix[cell] += weight * zf.grams[n, cell]
        factorise(matrix, size, row_of(served, _REGULARISER), solution)
        for i in range(size):
            solution[i] = where(served[_IS_SERVED, i] > 0.0, i == place, 0.0)
        solve(matrix, size, solution)
        for b in range(first, stop):
            sent = zero(x)
            for a in range(work.antennas):
                beam, d = zero(solution), lookup[AP_OF, b] * work.antennas + a
                for i in range(size):
                    beam += conj(work.rows[lookup[SERVED, i], d]) * solution[i]
                zf.beams[b * work.antennas + a] = beam
                sent += inner(beam, beam)
            work.block[LINK_POWER, b] = sent = zf.weights[b] * (zf.weights[b] * sent)
            square += sent
        gain = served[_GAIN, place] = growth(x[layout.amplitudes + j]) / sqrt(square)
        for b in range(first, stop):
            work.block[LINK_POWER, b] = sent = gain * (gain * work.block[LINK_POWER, b])
            work.ap[AP_POWER, lookup[AP_OF, b]] += sent


@hot
def scale_to_power_limit(work: Workspace, zf: ZeroForcing, x: Grid, smoothing: float) -> None:
    """Fill the precoder. With no smoothing, the busiest AP is exactly at its limit."""
    ap, lookup, top, total = work.ap, work.lookup, tiny(x), zero(x)
    for n in range(work.aps):
        ap[MAX_SHARE, n] = ap[AP_POWER, n] / (ap[AMPLITUDE, n] * ap[AMPLITUDE, n]) + tiny(x)
        top = larger(top, ap[MAX_SHARE, n])
    scale = 1.0 / sqrt(top)
    if smoothing:
        for n in range(work.aps):
            ap[MAX_SHARE, n] = decay(log(top / ap[MAX_SHARE, n]) / smoothing - ap[POWER_DUAL, n])
            total += ap[MAX_SHARE, n]
        scale *= phasor(x[zf.layout.power_angle]).imag * decay(0.5 * smoothing * log(total))
    for n in range(work.aps):
        ap[MAX_SHARE, n], ap[AP_POWER, n] = ap[MAX_SHARE, n] / total, scale * scale * ap[AP_POWER, n]
    for place in range(lookup[SERVED, work.users]):
        gain = zf.served[_GAIN, place] = scale * zf.served[_GAIN, place]
        for b in range(lookup[FIRST_OF, lookup[SERVED, place]], lookup[FIRST_OF, lookup[SERVED, place] + 1]):
            work.block[LINK_POWER, b] *= scale * scale
            for i in range(b * work.antennas, (b + 1) * work.antennas):
                work.precoder[i] = gain * zf.weights[b] * zf.beams[i]


@hot
def backward_scale(work: Workspace, zf: ZeroForcing, x: Grid, gradient: Grid) -> None:
    """Start the gradient, and add to `by_precoder` what acts through c."""
    lookup, blocks, radial = work.lookup, work.lookup[FIRST_OF, work.users], zero(x)
    for i in range(zf.layout.size):
        gradient[i] = 0.0
    for i in range(blocks * work.antennas):
        radial += inner(work.by_precoder[i], work.precoder[i])
    power_angle = phasor(x[zf.layout.power_angle])
    gradient[zf.layout.power_angle] = radial * power_angle.real / power_angle.imag
    for b in range(blocks):
        factor = radial * work.ap[MAX_SHARE, lookup[AP_OF, b]] / (work.ap[AP_POWER, lookup[AP_OF, b]] + tiny(x))
        for i in range(b * work.antennas, (b + 1) * work.antennas):
            work.by_precoder[i] -= factor * work.precoder[i]


@hot
def backward_beam(work: Workspace, zf: ZeroForcing, place: int, gradient: Grid, by_rows: Grid, phases: bool) -> None:
    """Add one user's part of the gradient and, with `phases`, of the conjugated gradient by the rows.

    With the gradient r by D b, z = (G D G^H + L)^-1 G D r and the rest r - G^H z, a change moves the objective by the
    real part of rest^H dD b - z^H dL m + rest^H D dG^H m - z^H dG D b.
    """
    lookup, layout, antennas, size = work.lookup, zf.layout, work.antennas, work.lookup[SERVED, work.users]
    j, solution, z = lookup[SERVED, place], row_of(zf.solutions, place), row_of(zf.solutions, work.users)
    first, stop, radial = lookup[FIRST_OF, j], lookup[FIRST_OF, j + 1], zero(gradient)
    for i in range(first * antennas, stop * antennas):
        radial += inner(work.by_precoder[i], work.precoder[i])
    gradient[layout.amplitudes + j] = radial
    radial /= work.user[USER_POWER, j] + tiny(gradient) * tiny(gradient)
    for i in range(size):
        z[i] = 0.0
    for b in range(first, stop):
        gain = zf.served[_GAIN, place] * zf.weights[b]
        for a in range(antennas):
            e, d = b * antennas + a, lookup[AP_OF, b] * antennas + a
            work.by_precoder[e] = weighed = gain * (work.by_precoder[e] - radial * work.precoder[e])
            for i in range(size):
                z[i] += work.rows[lookup[SERVED, i], d] * weighed
    for i in range(size):
        z[i] *= zf.served[_IS_SERVED, i]
    solve(row_of(zf.factors, place), size, z)
    for i in range(size):
        gradient[layout.regularisers + lookup[SERVED, i]] -= zf.served[_REGULARISER, i] * inner(z[i], solution[i])
    for b in range(first, stop):
        n, weight, slope = lookup[AP_OF, b], zf.weights[b], zero(gradient)
        for a in range(antennas):
            e, d, explained = b * antennas + a, n * antennas + a, zero(z)
            for i in range(size):
                explained += conj(work.rows[lookup[SERVED, i], d]) * z[i]
            rest, beam = work.by_precoder[e] - weight * explained, weight * zf.beams[e]
            slope += inner(rest, zf.beams[e])
            for i in range(size if phases else 0):
                k, through_beam = lookup[SERVED, i], conj(solution[i]) * rest - conj(z[i]) * beam
                by_rows[k, d] += through_beam + conj(work.received[k, j]) * work.precoder[e]
        gradient[layout.link_weights + n * work.users + j] = slope
        gradient[layout.ap_weights + n] += slope
