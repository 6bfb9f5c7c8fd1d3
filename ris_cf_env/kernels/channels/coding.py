"""Problems into observations, and actions into designs. `envs.full.Layout` describes the former."""

import math

import numpy as np

from ...support.arrays import Array
from ..basics import abs2
from ..compiler.jit import hot, kernel
from ..compiler.vectors import long_energy, reals
from ..types import Batch

DECADES = 4.0  # of a quantity, per unit of its level near zero
NOISE_UNIT = 1e-12  # watts


@hot
def level(value: float) -> float:
    """t / (1 + |t|) with t = log10(value) / 4: maps [0, inf] onto [-1, 1], one to one."""
    if value == 0.0 or value == np.inf:
        return -1.0 if value == 0.0 else 1.0
    t = math.log10(value) / DECADES
    return t / (1.0 + abs(t))


@hot
def write_unit(channel: Array, out: Array) -> float:
    """Write the coefficients over their root mean square, and return the mean square."""
    parts = reals(channel)
    mean_square = long_energy(channel) / max(channel.size, 1)
    scale = 1.0 / math.sqrt(mean_square) if mean_square > 0 else 0.0
    for i in range(len(parts)):
        out[i] = scale * parts[i]
    return mean_square


@kernel
def observe(batch: Batch, phase_bits: int, switching_cost: float, previous: Array, out: Array) -> None:
    size, users, elements, width = batch.cascaded.shape
    aps = batch.power.shape[1]
    for b in range(size):
        row, largest = out[b], 0.0
        row[0], row[1], row[2], row[3] = 1 / users, 1 / (elements + 1), 1 / aps, aps / width
        row[4], row[5] = phase_bits / 4, level(switching_cost)
        for n in range(aps):
            row[6 + 2 * n], row[7 + 2 * n] = level(batch.power[b, n]), level(batch.backhaul[b, n])
            largest = max(largest, batch.power[b, n])
        start = 6 + 2 * aps + 6 * users
        for k in range(users):
            user, snr = row[6 + 2 * aps + 6 * k :], largest / batch.noise[b, k]
            user[0] = level(snr * write_unit(batch.direct[b, k], row[start + 2 * k * width :]))
            user[1] = level(snr * write_unit(batch.cascaded[b, k], row[start + 2 * (users + k * elements) * width :]))
            user[2], user[3] = (
                level(snr * batch.direct_radius[b, k] ** 2),
                level(snr * batch.cascaded_radius[b, k] ** 2),
            )
            user[4], user[5] = level(batch.noise[b, k] / NOISE_UNIT), level(batch.weights[b, k])
        start += 2 * users * (1 + elements) * width
        for m in range(elements if switching_cost > 0 else 0):
            row[start + 2 * m], row[start + 2 * m + 1] = math.cos(previous[b, m]), math.sin(previous[b, m])


@hot
def _clip(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@kernel
def read_phases(actions: Array, elements: int) -> Array:
    phases = np.empty((len(actions), elements))
    for b in range(len(actions)):
        for m in range(elements):
            cos, sin = _clip(actions[b, 2 * m]), _clip(actions[b, 2 * m + 1])
            phases[b, m] = math.atan2(sin, cos) if cos != 0 or sin != 0 else 0.0
    return phases


@kernel
def read_precoder(actions: Array, batch: Batch) -> Array:
    """The gated precoder (B, K, D) of joint actions, projected onto each AP's power ball."""
    size, users, elements, width = batch.cascaded.shape
    aps, precoder = batch.power.shape[1], np.empty((size, users, width), np.complex128)
    antennas = width // aps
    for b in range(size):
        parts, gates = actions[b, 2 * elements :], actions[b, 2 * (elements + users * width) :]
        for n in range(aps):
            power = 0.0
            for k in range(users):
                for d in range(n * antennas, (n + 1) * antennas):
                    value = complex(_clip(parts[2 * (k * width + d)]), _clip(parts[2 * (k * width + d) + 1]))
                    precoder[b, k, d] = value if gates[n * users + k] > 0 else 0j
                    power += abs2(precoder[b, k, d])
            scale = math.sqrt(batch.power[b, n] / max(power, 1.0))
            for k in range(users):
                for d in range(n * antennas, (n + 1) * antennas):
                    precoder[b, k, d] *= scale
    return precoder
