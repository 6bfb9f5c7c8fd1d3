"""Which users are sent more than their true channel can carry."""

import math

import numpy as np

from ...support.arrays import Array
from ..compiler.jit import kernel
from .score import BITS_PER_NAT

_ROUNDING = 1e-9  # bit/s/Hz: the scheduler's rates may pass their caps by a last bit


@kernel
def find_outages(true_sinr: Array, rates: Array) -> tuple[Array, Array]:
    """log2(1 + true_sinr), and where that is below `rates`. All are (B, K)."""
    true_rates = np.empty(rates.shape)
    outage = np.empty(rates.shape, np.bool_)
    for b in range(rates.shape[0]):
        for k in range(rates.shape[1]):
            true_rates[b, k] = math.log1p(true_sinr[b, k]) * BITS_PER_NAT
            outage[b, k] = true_rates[b, k] < rates[b, k] - _ROUNDING
    return true_rates, outage
