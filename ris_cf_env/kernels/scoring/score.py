"""The score of a batch of designs: effective rows, Lemma 1's SINR and the scheduled rates."""

import math

import numpy as np

from ...support.arrays import Array
from ..basics import abs2, dot, energy
from ..compiler.jit import hot, kernel
from ..compiler.vectors import add_mix
from ..elements import fill_reflections
from ..types import Batch
from .backhaul import break_ties_fairly, fill_max_min, fits_backhaul, new_tableau, solve_lp

BITS_PER_NAT = 1 / math.log(2)


@hot
def lemma1_sinr(signal: float, interference: float, own: float, others: float, radius: float) -> float:
    """(|g w_k| - eps |w_k|)+^2 / ((|g W_-k| + eps |W_-k|)^2 + 1), from the squares of those four norms."""
    margin = max(math.sqrt(signal) - radius * math.sqrt(own), 0.0)
    disturbance = math.sqrt(interference) + radius * math.sqrt(others)
    return margin * margin / (disturbance * disturbance + 1.0)


@hot
def user_sinr(row: Array, radius: float, precoder: Array, k: int) -> float:
    interference = others = 0.0
    for j in range(len(precoder)):
        if j != k:
            interference += abs2(dot(row, precoder[j]))
            others += energy(precoder[j])
    return lemma1_sinr(abs2(dot(row, precoder[k])), interference, energy(precoder[k]), others, radius)


@hot
def find_links(precoder: Array, links: Array) -> None:
    aps, users = links.shape
    antennas = precoder.shape[1] // aps
    for n in range(aps):
        for k in range(users):
            links[n, k] = False
            for d in range(n * antennas, (n + 1) * antennas):
                links[n, k] |= precoder[k, d] != 0


@kernel
def effective_rows(batch: Batch, phases: Array) -> tuple[Array, Array]:
    """Rows (B, K, D) and their error radii (B, K), over the noise amplitude; precoders stay in root watts."""
    size, users, elements, width = batch.cascaded.shape
    rows, radius = np.empty((size, users, width), np.complex128), np.empty((size, users))
    reflections = np.empty(elements, np.complex128)
    for b in range(size):
        norm = fill_reflections(phases[b], batch.min_amplitude[b], reflections)
        for k in range(users):
            gain = 1.0 / math.sqrt(batch.noise[b, k])
            radius[b, k] = gain * (batch.direct_radius[b, k] + norm * batch.cascaded_radius[b, k])
            row = rows[b, k]
            for d in range(width):
                row[d] = batch.direct[b, k, d].conjugate()
            add_mix(reflections, batch.cascaded[b, k], row)
            for d in range(width):
                row[d] = complex(gain * row[d].real, gain * row[d].imag)
    return rows, radius


@kernel
def bound_sinr(rows: Array, radius: Array, precoder: Array) -> Array:
    sinr = np.empty(radius.shape)
    for b in range(len(rows)):
        for k in range(rows.shape[1]):
            sinr[b, k] = user_sinr(rows[b, k], radius[b, k], precoder[b], k)
    return sinr


@kernel
def schedule(sinr: Array, precoder: Array, backhaul: Array, weights: Array, max_min: bool) -> tuple[Array, ...]:
    """The rates with the highest weighted sum or, if `max_min`, the highest minimum: the first fields of `Scores`."""
    (size, users), aps = sinr.shape, backhaul.shape[1]
    total, least, rates = np.empty(size), np.empty(size), np.empty((size, users))
    links, load, power = np.empty((size, aps, users), np.bool_), np.empty((size, aps)), np.empty((size, aps))
    tableau, rising, antennas = new_tableau(aps, users, users), np.empty(users, np.bool_), precoder.shape[2] // aps
    for b in range(size):
        find_links(precoder[b], links[b])
        for k in range(users):
            rates[b, k] = math.log1p(sinr[b, k]) * BITS_PER_NAT
        if not fits_backhaul(rates[b], links[b], backhaul[b]):
            if max_min:
                fill_max_min(rates[b], links[b], backhaul[b], weights[b], rising, load[b])
            else:
                solve_lp(rates[b], links[b], backhaul[b], weights[b], tableau)
                break_ties_fairly(tableau, rates[b])
        total[b], least[b] = 0.0, np.inf
        for k in range(users):
            total[b] += weights[b, k] * rates[b, k]
            if weights[b, k] > 0:
                least[b] = min(least[b], rates[b, k])
        for n in range(aps):
            load[b, n] = power[b, n] = 0.0
            for k in range(users):
                load[b, n] += links[b, n, k] * rates[b, k]
                for d in range(n * antennas, (n + 1) * antennas):
                    power[b, n] += abs2(precoder[b, k, d])
    return total, least, rates, links, load, power
