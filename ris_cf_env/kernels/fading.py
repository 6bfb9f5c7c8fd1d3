"""From normal draws to one fading block: the channel estimates and the errors that make them true."""

import math

from .basics import abs2, energy
from .jit import hot, kernel
from .types import Array, Batch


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
def _into_ball(normals: Array, radius: float, error: Array, estimate: Array) -> None:
    """estimate + an error uniform in the ball: a point on the sphere with one more complex coordinate, cut short."""
    scale = radius / math.sqrt(energy(normals))
    for i in range(len(error)):
        error[i] = estimate[i] + scale * normals[i]


@kernel
def true_channels(batch: Batch, normals: Array, truth: Batch) -> None:
    """Fill `truth`'s channels from complex `normals` (B, K, D + 1 + E*D + 1)."""
    size, users, elements, width = batch.cascaded.shape
    cascaded = batch.cascaded.reshape(size, users, elements * width)
    true_cascaded = truth.cascaded.reshape(size, users, elements * width)
    for b in range(size):
        for k in range(users):
            draws = normals[b, k]
            _into_ball(draws[: width + 1], batch.direct_radius[b, k], truth.direct[b, k], batch.direct[b, k])
            _into_ball(draws[width + 1 :], batch.cascaded_radius[b, k], true_cascaded[b, k], cascaded[b, k])
