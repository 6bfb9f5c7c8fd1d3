"""The smooth objective for optimisers written in Python, with Lemma 1's rates or the exact worst case."""

import numpy as np

from ..support.arrays import Array
from .exact import exact_sinr
from .jit import helper, kernel
from .objective import Scratch, new_scratch, objective, pack, reflect, unpack_precoder
from .types import Network, Surfaces


@helper
def _scratch(network: Network, surfaces: Surfaces) -> Scratch:
    return new_scratch(len(network.rows), network.rows.shape[1], len(network.amplitude), len(surfaces.stride))


@kernel
def to_point(network: Network, surfaces: Surfaces, phases: Array, precoder: Array) -> Array:
    x = np.empty(2 * precoder.size + len(network.amplitude) + len(phases))
    pack(network, surfaces, phases, precoder, x)
    return x


@kernel
def from_point(network: Network, surfaces: Surfaces, x: Array) -> tuple[Array, Array]:
    """The precoder and the effective rows at x."""
    scratch = _scratch(network, surfaces)
    unpack_precoder(network, x, scratch)
    reflect(network, surfaces, x[len(x) - len(surfaces.stride) :], scratch)
    return scratch.precoder, scratch.rows


@kernel
def bound_objective(
    network: Network, surfaces: Surfaces, links: Array, smoothing: float, x: Array
) -> tuple[float, Array]:
    scratch, gradient = _scratch(network, surfaces), np.empty(len(x))
    reflect(network, surfaces, x[:0], scratch)
    return objective(network, surfaces, links, smoothing, x, scratch, gradient), gradient


def exact_objective(
    network: Network, surfaces: Surfaces, links: Array, smoothing: float, x: Array
) -> tuple[float, Array]:
    """By Danskin's theorem, the worst case has the gradient of the error-free rates at the attaining error."""
    precoder, rows = from_point(network, surfaces, x)
    _, error = exact_sinr(rows[None], network.radius[None], precoder[None])
    worst = network._replace(rows=network.rows + error[0], radius=np.zeros_like(network.radius))
    return bound_objective(worst, surfaces, links, smoothing, x)
