"""The objective with every entry of the precoder free, at fixed phases. `precode` and the exact worst case use it.

A point is U, then u (N) in pairs. AP n sends amplitude_n sin(u_n) U_n / |U_n|, so the power limit needs no constraint.
"""

import math

from ...support.arrays import Array
from ..basics import abs2
from ..compiler.grids import Grid, as_real, lane_count, zero
from ..compiler.jit import hot, inlined
from ..compiler.lane_functions import phasor
from ..compiler.lanes import Lanes, inner, sqrt, tiny
from .rates import precoder_gradient, smooth_objective
from .records import Stage
from .workspace import AMPLITUDE, AP_OF, COLUMN_OF, FIRST_OF, LINK_POWER, LINKED, SPARE, USER_OF, Workspace

_NORM, _COSINE, _SCALE, _RADIAL = range(
    SPARE, SPARE + 4
)  # |U_n|, cos u_n, the precoder over U_n, the gradient along U_n


@hot
def pack_precoders(work: Workspace, precoders: Array, first: int, x: Grid) -> int:
    """Fill x from the precoders of the loaded link sets, and return its length."""
    lookup, blocks = work.lookup, work.lookup[FIRST_OF, work.users]
    entries = blocks * work.antennas
    angles = as_real(x, entries)
    for n in range(work.aps + 1):
        angles[n] = 0.0
    for lane in range(lane_count(x)):
        for b in range(blocks):
            for i in range(b * work.antennas, (b + 1) * work.antennas):
                entry = precoders[min(first + lane, len(precoders) - 1), lookup[USER_OF, b], lookup[COLUMN_OF, i]]
                x[0, i, lane] = entry
                angles[0, lookup[AP_OF, b], lane] += abs2(entry)
        for n in range(work.aps):
            # Just short of full power, where the gradient by u_n vanishes and the AP could never back off.
            angles[0, n, lane] = math.asin(min(math.sqrt(angles[0, n, lane]) / work.ap[AMPLITUDE, n, lane], 0.9999))
    return entries + (work.aps + 1) // 2


@hot
def unpack_precoder(work: Workspace, x: Grid) -> None:
    """Fill the precoder at x, and the power of each link."""
    lookup, ap, antennas, blocks = work.lookup, work.ap, work.antennas, work.lookup[FIRST_OF, work.users]
    for n in range(work.aps):
        ap[_NORM, n] = tiny(ap) * tiny(ap)
    for b in range(blocks):
        square = zero(ap)
        for i in range(b * antennas, (b + 1) * antennas):
            square += inner(x[i], x[i])
        work.block[LINK_POWER, b] = square
        ap[_NORM, lookup[AP_OF, b]] += square
    for n in range(work.aps):
        turn, norm = phasor(as_real(x, blocks * antennas)[n]), sqrt(ap[_NORM, n])
        ap[_NORM, n], ap[_COSINE, n], ap[_SCALE, n] = norm, turn.real, ap[AMPLITUDE, n] * turn.imag / norm
    for b in range(blocks):
        scale = ap[_SCALE, lookup[AP_OF, b]]
        work.block[LINK_POWER, b] = scale * (scale * work.block[LINK_POWER, b])
        for i in range(b * antennas, (b + 1) * antennas):
            work.precoder[i] = scale * x[i]


@hot
def _backward(work: Workspace, x: Grid, gradient: Grid) -> None:
    ap, lookup, antennas, blocks = work.ap, work.lookup, work.antennas, work.lookup[FIRST_OF, work.users]
    angles = as_real(gradient, blocks * antennas)
    for n in range(work.aps + 1):
        angles[n] = 0.0
    for b in range(blocks):
        radial = zero(ap)
        for i in range(b * antennas, (b + 1) * antennas):
            radial += inner(work.by_precoder[i], x[i])
        angles[lookup[AP_OF, b]] += radial
    for n in range(work.aps):
        along = angles[n] / ap[_NORM, n]
        angles[n], ap[_RADIAL, n] = ap[AMPLITUDE, n] * ap[_COSINE, n] * along, along / ap[_NORM, n]
    for b in range(blocks):
        scale, radial = ap[_SCALE, lookup[AP_OF, b]] * work.block[LINKED, b], ap[_RADIAL, lookup[AP_OF, b]]
        for i in range(b * antennas, (b + 1) * antennas):
            gradient[i] = scale * (work.by_precoder[i] - radial * x[i])


@inlined
def objective(setting: tuple[Workspace, Stage, bool], x: Grid, gradient: Grid) -> Lanes:
    """The value at x; fills `gradient`."""
    work, stage, max_min = setting
    unpack_precoder(work, x)
    value = smooth_objective(work, stage, max_min)
    precoder_gradient(work, stage.l0_width)
    _backward(work, x, gradient)
    return value
