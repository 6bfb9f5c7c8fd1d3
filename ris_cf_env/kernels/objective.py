"""The smooth objective that `precode` and the fast oracle climb, and its gradient.

The variables are x = (U, u, t). AP n sends amplitude_n sin(u_n) U_n / |U_n|, so the power limit needs no constraint.
Element m has phase stride_m t_m. The objective is the weighted sum of Lemma 1's rates, less a softplus penalty on
each AP's overload and the charge for moving phases. `smoothing` rounds off both that penalty and the kink of the
interference norm, where zero forcing sits. The gradient of a complex array is d/dRe + i d/dIm.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .basics import abs2, dot, energy
from .jit import helper, hot
from .score import BITS_PER_NAT
from .types import Network, Surfaces

OVERLOAD_WIDTH = 0.2  # of the softplus, as a share of the backhaul, per unit of smoothing


class Scratch(NamedTuple):
    rows: Array  # (K, D) complex
    precoder: Array  # (K, D) complex
    pull: Array  # (K, D) complex: the gradient by the precoder
    heard: Array  # (K, K) complex: stream j at user k, then the gradient by it
    planes: Array  # (2, K*D): the reflected part of the rows, then the gradient by the rows
    phasors: Array  # (2, E)
    user: Array  # (7, K), indexed by the names below
    ap: Array  # (3, N): |U_n|, sin u_n, cos u_n


# A user's power, rate, objective per unit of rate, and the rate's derivatives by the four squared norms of Lemma 1.
POWER, RATE, PRICE, BY_SIGNAL, BY_INTERFERENCE, BY_OWN, BY_OTHERS = range(7)


@helper
def new_scratch(users: int, width: int, aps: int, elements: int) -> Scratch:
    return Scratch(
        np.empty((users, width), np.complex128),
        np.empty((users, width), np.complex128),
        np.empty((users, width), np.complex128),
        np.empty((users, users), np.complex128),
        np.empty((2, users * width)),
        np.empty((2, elements)),
        np.empty((7, users)),
        np.empty((3, aps)),
    )


@hot
def pack(network: Network, surfaces: Surfaces, phases: Array, precoder: Array, x: Array) -> None:
    (users, width), aps = precoder.shape, len(network.amplitude)
    antennas, start = width // aps, 2 * users * width
    for n in range(aps):
        power = 0.0
        for k in range(users):
            for d in range(n * antennas, (n + 1) * antennas):
                x[2 * (k * width + d)], x[2 * (k * width + d) + 1] = precoder[k, d].real, precoder[k, d].imag
                power += abs2(precoder[k, d])
        # Just short of full power, where the gradient by u_n vanishes and the AP could never back off.
        x[start + n] = math.asin(min(math.sqrt(power) / network.amplitude[n], 0.9999))
    for m in range(len(phases)):
        x[start + aps + m] = phases[m] / surfaces.stride[m]


@hot
def unpack_precoder(network: Network, x: Array, scratch: Scratch) -> None:
    (users, width), aps = scratch.precoder.shape, len(network.amplitude)
    antennas = width // aps
    for n in range(aps):
        power = 1e-200
        for k in range(users):
            for d in range(n * antennas, (n + 1) * antennas):
                i = np.uint64(2 * (k * width + d))
                power += x[i] ** 2 + x[i + np.uint64(1)] ** 2
        angle = x[2 * users * width + n]
        scratch.ap[0, n], scratch.ap[1, n], scratch.ap[2, n] = math.sqrt(power), math.sin(angle), math.cos(angle)
        scale = network.amplitude[n] * scratch.ap[1, n] / scratch.ap[0, n]
        for k in range(users):
            for d in range(n * antennas, (n + 1) * antennas):
                i = np.uint64(2 * (k * width + d))
                scratch.precoder[k, np.uint64(d)] = complex(scale * x[i], scale * x[i + np.uint64(1)])


@hot
def reflect(network: Network, surfaces: Surfaces, turns: Array, scratch: Scratch) -> float:
    """Fill the rows for the phases stride * turns, and return the charge for those phases."""
    planes, cascaded, (users, width) = scratch.planes, surfaces.cascaded, network.rows.shape
    for i in range(users * width):
        planes[0, i] = planes[1, i] = 0.0
    charge = 0.0
    for m in range(len(turns)):
        cos, sin = math.cos(surfaces.stride[m] * turns[m]), math.sin(surfaces.stride[m] * turns[m])
        scratch.phasors[0, m], scratch.phasors[1, m] = cos, sin
        anchor = surfaces.anchor[m]
        charge += math.sqrt(abs2(anchor)) - anchor.real * cos - anchor.imag * sin
        for i in range(users * width):
            planes[0, i] += cos * cascaded[m, 0, i] - sin * cascaded[m, 1, i]
        for i in range(users * width):
            planes[1, i] += cos * cascaded[m, 1, i] + sin * cascaded[m, 0, i]
    for k in range(users):
        for d in range(width):
            scratch.rows[k, d] = network.rows[k, d] + complex(planes[0, k * width + d], planes[1, k * width + d])
    return charge


@hot
def _rates(radius: Array, smoothing: float, scratch: Scratch) -> None:
    user, heard = scratch.user, scratch.heard
    for k in range(len(radius)):
        user[POWER, k] = energy(scratch.precoder[k])
    for k in range(len(radius)):
        interference = others = 0.0
        for j in range(len(radius)):
            heard[k, j] = dot(scratch.rows[k], scratch.precoder[j])
            if j != k:
                interference += abs2(heard[k, j])
                others += user[POWER, j]
        signal, own = math.sqrt(abs2(heard[k, k])) + 1e-150, math.sqrt(user[POWER, k]) + 1e-150
        margin = max(signal - radius[k] * own, 0.0)
        leak = radius[k] * math.sqrt(others) + 1e-150
        rounded = math.sqrt(interference + (smoothing * leak) ** 2) + 1e-150
        floor = 1.0 + interference + leak * (leak + 2 * (rounded - smoothing * leak))
        user[RATE, k] = math.log1p(margin * margin / floor) * BITS_PER_NAT
        by_margin = BITS_PER_NAT * margin / (floor + margin * margin)
        by_floor = -by_margin * margin / floor
        user[BY_SIGNAL, k] = by_margin / signal
        user[BY_OWN, k] = -by_margin * radius[k] / own
        user[BY_INTERFERENCE, k] = by_floor * (1.0 + leak / rounded)
        by_leak = 1.0 - 2 * smoothing + rounded / leak + smoothing * smoothing * leak / rounded
        user[BY_OTHERS, k] = by_floor * radius[k] ** 2 * by_leak if others > 0 else 0.0


@hot
def _penalised_sum(network: Network, links: Array, smoothing: float, user: Array) -> float:
    value = 0.0
    for k in range(len(network.weights)):
        user[PRICE, k] = network.weights[k]
        value += network.weights[k] * user[RATE, k]
    for n in range(len(links)):
        load = fine = 0.0
        for k in range(len(network.weights)):
            if links[n, k]:
                load += user[RATE, k]
                fine = max(fine, network.weights[k])
        width = OVERLOAD_WIDTH * smoothing * network.backhaul[n] + 1e-12
        if load - network.backhaul[n] > -30 * width:
            excess = (load - network.backhaul[n]) / width
            tail = math.exp(-abs(excess))
            value -= fine * width * (max(excess, 0.0) + math.log(1.0 + tail))
            slope = fine * (1.0 if excess > 0 else tail) / (1.0 + tail)
            for k in range(len(network.weights)):
                user[PRICE, k] -= slope * links[n, k]
    return value


@hot
def _pull_on_precoder(scratch: Scratch) -> None:
    user, heard, (users, width) = scratch.user, scratch.heard, scratch.pull.shape
    for j in range(users):
        shrink = 0.0
        for k in range(users):
            shrink += 2 * user[PRICE, k] * user[BY_OWN if k == j else BY_OTHERS, k]
            heard[k, j] *= 2 * user[PRICE, k] * user[BY_SIGNAL if k == j else BY_INTERFERENCE, k]
        for d in range(width):
            scratch.pull[j, d] = shrink * scratch.precoder[j, d]
        for k in range(users):
            factor = heard[k, j]
            for d in range(width):
                scratch.pull[j, d] += factor * scratch.rows[k, d].conjugate()


@hot
def _precoder_gradient(network: Network, links: Array, x: Array, scratch: Scratch, gradient: Array) -> None:
    (users, width), pull = scratch.pull.shape, scratch.pull
    antennas = width // len(links)
    for n in range(len(links)):
        norm, radial = scratch.ap[0, n], 0.0
        for k in range(users):
            for d in range(n * antennas, (n + 1) * antennas):
                i = np.uint64(2 * (k * width + d))
                radial += pull[k, np.uint64(d)].real * x[i] + pull[k, np.uint64(d)].imag * x[i + np.uint64(1)]
        gradient[2 * users * width + n] = network.amplitude[n] * scratch.ap[2, n] * radial / norm
        radial /= norm * norm
        for k in range(users):
            scale = network.amplitude[n] * scratch.ap[1, n] / norm * links[n, k]
            for d in range(n * antennas, (n + 1) * antennas):
                i = np.uint64(2 * (k * width + d))
                gradient[i] = scale * (pull[k, np.uint64(d)].real - radial * x[i])
                gradient[i + np.uint64(1)] = scale * (pull[k, np.uint64(d)].imag - radial * x[i + np.uint64(1)])


@hot
def _phase_gradient(surfaces: Surfaces, scratch: Scratch, gradient: Array) -> None:
    planes, cascaded, (users, width) = scratch.planes, surfaces.cascaded, scratch.rows.shape
    for k in range(users):
        for d in range(width):
            pull = 0j
            for j in range(users):
                pull += scratch.heard[k, j] * scratch.precoder[j, d].conjugate()
            planes[0, k * width + d], planes[1, k * width + d] = pull.real, pull.imag
    for m in range(len(gradient)):
        real, imag = surfaces.anchor[m].real, surfaces.anchor[m].imag
        for i in range(users * width):
            real += planes[0, i] * cascaded[m, 0, i] + planes[1, i] * cascaded[m, 1, i]
            imag += planes[1, i] * cascaded[m, 0, i] - planes[0, i] * cascaded[m, 1, i]
        gradient[m] = surfaces.stride[m] * (imag * scratch.phasors[0, m] - real * scratch.phasors[1, m])


@hot
def objective(
    network: Network, surfaces: Surfaces, links: Array, smoothing: float, x: Array, scratch: Scratch, gradient: Array
) -> float:
    """The value at x; fills `gradient`. With no element to turn, `scratch.rows` must hold the rows already."""
    start = len(x) - len(surfaces.stride)
    charge = reflect(network, surfaces, x[start:], scratch) if start < len(x) else 0.0
    unpack_precoder(network, x, scratch)
    _rates(network.radius, smoothing, scratch)
    value = _penalised_sum(network, links, smoothing, scratch.user)
    _pull_on_precoder(scratch)
    _precoder_gradient(network, links, x, scratch, gradient)
    if start < len(x):
        _phase_gradient(surfaces, scratch, gradient[start:])
    return value - charge
