"""What an agent measures of a channel that it cannot see. `envs.limited` describes the observation."""

import math

import numpy as np

from ...support.arrays import Array
from ..compiler.jit import kernel
from ..compiler.vectors import add_mix
from ..types import Batch
from .coding import NOISE_UNIT, level, write_unit


@kernel
def observe_limits(batch: Batch, switching_cost: float, scale: float, start: int, out: Array) -> None:
    """From column `start` of `out` (B, size) on: the levels of the two numbers, then of each of the batch's limits."""
    aps, users = batch.power.shape[1], batch.noise.shape[1]
    for b in range(len(out)):
        row = out[b, start:]
        row[0], row[1] = level(switching_cost), level(scale)
        for n in range(aps):
            row[2 + n], row[2 + aps + n] = level(batch.power[b, n]), level(batch.backhaul[b, n])
        row = row[2 + 2 * aps :]
        for k in range(users):
            row[k], row[users + k] = level(batch.noise[b, k] / NOISE_UNIT), level(batch.weights[b, k])


@kernel
def observe_soundings(batch: Batch, reflections: Array, normals: Array, energy: float, start: int, out: Array) -> None:
    """From column `start` on: each user's gain, then its soundings (P, D) over their root mean square.

    y[k, p] = conj(direct[k]) + reflections[p] @ cascaded[k] + CN(0, noise[k] / energy). `reflections` is (B, P, E), and
    `normals` (B, P, K, D) has standard normal parts.
    """
    size, pilots, users, width = normals.shape
    soundings = np.empty((pilots, width), np.complex128)
    for b in range(size):
        largest = 0.0
        for power in batch.power[b]:
            largest = max(largest, power)
        for k in range(users):
            deviation = math.sqrt(batch.noise[b, k] / (2 * energy))
            for p in range(pilots):
                for d in range(width):
                    soundings[p, d] = batch.direct[b, k, d].conjugate() + deviation * normals[b, p, k, d]
                add_mix(reflections[b, p], batch.cascaded[b, k], soundings[p])
            mean_square = write_unit(soundings, out[b, start + users + 2 * k * soundings.size :])
            out[b, start + k] = level(mean_square * largest / batch.noise[b, k])
