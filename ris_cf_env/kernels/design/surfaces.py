"""What an ascent needs of the cascaded channels (K, E, D), each in one pass. `gains` (K,) normalise them."""

import math

import numpy as np

from ...support.arrays import Array
from ..basics import abs2
from ..compiler.jit import kernel
from .records import TILE

_COHERENCE = 0.3  # share of the elements' summed gains that aligned phases typically reach


@kernel
def element_shares(rows: Array, cascaded: Array, gains: Array) -> tuple[Array, Array]:
    """The typical norm (K,) of each row once the elements add to it, and each element's summed share (E,) in those."""
    users, elements, width = cascaded.shape
    strengths = np.empty(users)
    shares = np.zeros(elements)
    norms = np.empty(elements)
    for k in range(users):
        square = 0.0
        for d in range(width):
            square += abs2(rows[k, d])
        strengths[k] = math.sqrt(square) + 1e-100
        for m in range(elements):
            square = 0.0
            for d in range(width):
                square += abs2(cascaded[k, m, d] * gains[k])
            norms[m] = math.sqrt(square)
            strengths[k] += _COHERENCE * norms[m]
        for m in range(elements):
            shares[m] += norms[m] / strengths[k]
    return strengths, shares


@kernel
def fill_tiles(cascaded: Array, gains: Array, forward: Array, backward: Array) -> None:
    """Fill the two arrays of `Surfaces`, which hold zeros."""
    users, elements, width = cascaded.shape
    for k in range(users):
        for m in range(elements):
            for d in range(width):
                entry = complex(gains[k] * cascaded[k, m, d].real, gains[k] * cascaded[k, m, d].imag)
                forward[k, d // TILE, m, d % TILE] = entry
                backward[k, m // TILE, d, m % TILE] = entry
