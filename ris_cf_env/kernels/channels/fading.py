"""From random draws to one fading block: the channel estimates and the errors that make them true."""

import math

import numpy as np

from ...support.arrays import Array
from ..basics import abs2, energy
from ..compiler.jit import hot, kernel
from ..compiler.vectors import add_mix, long_energy, reals
from ..elements import fill_reflections
from ..types import Batch


@hot
def _advance_fading(mean: Array, spread: Array, scatter: Array, correlation: float, links: Array) -> None:
    """Turn normal draws into coefficients: Gauss-Markov scatter of unit variance around the line-of-sight mean."""
    innovation = math.sqrt((1.0 - correlation * correlation) / 2)
    for i in range(len(links)):
        real = correlation * scatter[i].real + innovation * links[i].real
        imag = correlation * scatter[i].imag + innovation * links[i].imag
        scatter[i], links[i] = complex(real, imag), mean[i] + complex(spread[i] * real, spread[i] * imag)


@hot
def _multiply(factor: complex, values: Array, times_j: Array, out: Array) -> None:
    """out = factor * values, all given by their parts, where `times_j` holds 1j * values."""
    for i in range(len(out)):
        out[i] = factor.real * values[i] + factor.imag * times_j[i]


@hot
def _fill_cascaded(links: Array, times_j: Array, cascaded: Array, energies: Array) -> None:
    """From the RIS-user links, followed by the AP-RIS ones, fill `cascaded` (K, E, D) and each user's energy in it."""
    users, elements, width = cascaded.shape
    for k in range(users):
        energies[k] = 0.0
    for m in range(elements):
        incoming = links[users * elements + m * width : users * elements + (m + 1) * width]
        for d in range(width):
            times_j[2 * d], times_j[2 * d + 1] = -incoming[d].imag, incoming[d].real
        incoming_energy = long_energy(incoming)
        for k in range(users):
            _multiply(links[k * elements + m].conjugate(), reals(incoming), times_j, reals(cascaded[k, m]))
            energies[k] += abs2(links[k * elements + m]) * incoming_energy


@kernel
def next_block(
    mean: Array, spread: Array, scatter: Array, normals: Array, correlation: float, levels: Array, batch: Batch
) -> None:
    """Fill the batch's channels and radii. `levels` (2, K) are the direct and cascaded radii over the norms.

    The first four arrays (B, K*D + K*E + E*D) list the direct, RIS-user and AP-RIS coefficients; `normals` is used up.
    """
    size, users, _, width = batch.cascaded.shape
    times_j = np.empty(2 * width)
    for b in range(size):
        links = normals[b]
        _advance_fading(mean[b], spread[b], scatter[b], correlation, links)
        _fill_cascaded(links[users * width :], times_j, batch.cascaded[b], batch.cascaded_radius[b])
        for k in range(users):
            for d in range(width):
                batch.direct[b, k, d] = links[k * width + d]
            batch.direct_radius[b, k] = levels[0, k] * math.sqrt(energy(batch.direct[b, k]))
            batch.cascaded_radius[b, k] = levels[1, k] * math.sqrt(batch.cascaded_radius[b, k])


@hot
def _scale_error(draws: Array, radius: float, out: Array) -> None:
    """The draws scaled onto the sphere. The last pair of them is left out, so the error lies inside."""
    total, parts = 0, reals(out)
    for i in range(len(draws)):  # whole numbers add up exactly in any order, so this loop may vectorise
        total += int(np.int32(np.int32(draws[i]) * np.int32(draws[i] + 1)))
    scale = radius / math.sqrt(total + 0.25 * len(draws))
    for i in range(len(parts)):
        parts[i] = scale * (draws[i] + 0.5)


@hot
def _gaussian_error(draws: Array, quantiles: Array, size: float, out: Array) -> None:
    """Independent complex Gaussian entries whose root-mean-square norm is `size`. Each draw picks a quantile."""
    parts = reals(out)
    deviation = size / math.sqrt(max(len(parts), 1))
    middle = len(quantiles) // 2
    for i in range(len(parts)):
        parts[i] = deviation * quantiles[np.uint64(middle + draws[i])]


@hot
def _fill_errors(draws: Array, quantiles: Array, sizes: Array, direct: Array, cascaded: Array) -> None:
    """One user's, from its direct and cascaded `sizes` (2,) and at least 2(D + E*D + 2) uniform int16 `draws`.

    With no `quantiles` the errors are bounded, and the sizes are their radii. Their entries stay uniform, which is
    quicker, and sums over many entries look the same.
    """
    split = 2 * len(direct) + 2
    if len(quantiles):
        _gaussian_error(draws[:split], quantiles, sizes[0], direct)
        _gaussian_error(draws[split:], quantiles, sizes[1], cascaded)
    else:
        _scale_error(draws[:split], sizes[0], direct)
        _scale_error(draws[split:], sizes[1], cascaded)


@hot
def _subtract(values: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] -= values[i]


@kernel
def channel_errors(batch: Batch, draws: Array, quantiles: Array, sizes: Array) -> tuple[Array, Array]:
    """The true direct and cascaded channels less their estimates. `draws` and `sizes` start with the axes (B, K)."""
    size, users, _, width = batch.cascaded.shape
    direct, cascaded = np.empty((size, users, width), np.complex128), np.empty(batch.cascaded.shape, np.complex128)
    for b in range(size):
        for k in range(users):
            _fill_errors(draws[b, k], quantiles, sizes[b, k], direct[b, k], cascaded[b, k])
    return direct, cascaded


@kernel
def subtract_errors(direct: Array, cascaded: Array, draws: Array, quantiles: Array, sizes: Array) -> None:
    """Turn one problem's true channels into estimates, to which `channel_errors` gives the way back."""
    users, elements, width = cascaded.shape
    direct_error = np.empty(width, np.complex128)
    cascaded_error = np.empty((elements, width), np.complex128)
    for k in range(users):
        _fill_errors(draws[k], quantiles, sizes[k], direct_error, cascaded_error)
        _subtract(reals(direct_error), reals(direct[k]))
        _subtract(reals(cascaded_error), reals(cascaded[k]))


@kernel
def true_rows(
    rows: Array, phases: Array, min_amplitude: Array, noise: Array, draws: Array, quantiles: Array, sizes: Array
) -> Array:
    """What the estimate's effective `rows` are on the true channel, which this never has to store.

    It takes two of a Batch's arrays, since passing a whole record to a kernel is slower.
    """
    size, users, width = rows.shape
    elements = phases.shape[1]
    true, reflections = np.empty((size, users, width), np.complex128), np.empty(elements, np.complex128)
    cascaded = np.empty((elements, width), np.complex128)
    for b in range(size):
        fill_reflections(phases[b], min_amplitude[b], reflections)
        for k in range(users):
            row, gain = true[b, k], 1.0 / math.sqrt(noise[b, k])
            _fill_errors(draws[b, k], quantiles, sizes[b, k], row, cascaded)
            for d in range(width):
                row[d] = row[d].conjugate()
            add_mix(reflections, cascaded, row)
            for d in range(width):
                row[d] = rows[b, k, d] + gain * row[d]
    return true
