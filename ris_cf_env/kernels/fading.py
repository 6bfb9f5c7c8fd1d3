"""From random draws to one fading block: the channel estimates and the errors that make them true."""

import math

from ..support.arrays import Array
from .basics import abs2, energy
from .jit import hot, kernel
from .types import Batch


@hot
def _fade(mean: Array, spread: Array, scatter: Array, memory: float, links: Array) -> None:
    """Turn normal draws into coefficients: Gauss-Markov scatter of unit variance around the line-of-sight mean."""
    renewal = math.sqrt((1.0 - memory * memory) / 2)
    for i in range(len(links)):
        scatter[i] = memory * scatter[i] + renewal * links[i]
        links[i] = mean[i] + spread[i] * scatter[i]


@kernel
def next_block(
    mean: Array, spread: Array, scatter: Array, fresh: Array, memory: float, levels: Array, batch: Batch
) -> None:
    """Fill the batch's channels and radii. `levels` (2, K) are the direct and cascaded radii over the norms.

    The first four arrays (B, K*D + K*E + E*D) list the direct, RIS-user and AP-RIS coefficients; `fresh` is used up.
    """
    size, users, elements, width = batch.cascaded.shape
    for b in range(size):
        links = fresh[b]
        _fade(mean[b], spread[b], scatter[b], memory, links)
        ris_user, ap_ris = links[users * width :], links[users * (width + elements) :]
        for k in range(users):
            for d in range(width):
                batch.direct[b, k, d] = links[k * width + d]
            batch.direct_radius[b, k] = levels[0, k] * math.sqrt(energy(batch.direct[b, k]))
            total = 0.0
            for m in range(elements):
                hop, incoming = ris_user[k * elements + m].conjugate(), ap_ris[m * width :]
                for d in range(width):
                    batch.cascaded[b, k, m, d] = hop * incoming[d]
                    total += abs2(hop * incoming[d])
            batch.cascaded_radius[b, k] = levels[1, k] * math.sqrt(total)


@hot
def _add_error(estimate: Array, draws: Array, radius: float, out: Array) -> None:
    """estimate + the draws scaled onto the sphere. The last pair of them is left out, so the error lies inside."""
    total = 0.0
    for i in range(len(draws)):
        total += (draws[i] + 0.5) ** 2
    scale = radius / math.sqrt(total)
    for i in range(len(out)):
        out[i] = estimate[i] + complex(scale * (draws[2 * i] + 0.5), scale * (draws[2 * i + 1] + 0.5))


@kernel
def true_channels(batch: Batch, draws: Array, direct: Array, cascaded: Array) -> None:
    """Fill the true `direct` and `cascaded` channels from uniform int16 `draws` (B, K, at least 2(D + E*D + 2)).

    Normal draws would take a third of a step's time, and sums over many entries look the same.
    """
    size, users, elements, width = batch.cascaded.shape
    flat = (size, users, elements * width)
    estimate, true, split = batch.cascaded.reshape(flat), cascaded.reshape(flat), 2 * width + 2
    for b in range(size):
        for k in range(users):
            _add_error(batch.direct[b, k], draws[b, k, :split], batch.direct_radius[b, k], direct[b, k])
            _add_error(estimate[b, k], draws[b, k, split:], batch.cascaded_radius[b, k], true[b, k])
