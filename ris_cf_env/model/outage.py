"""Gaussian errors with an outage target, as radii for Lemma 1.

The target p holds for errors that are independent of the estimate, which those on a site are not.
An error's *size* is its root-mean-square norm: e_d direct and e_c cascaded. A `shape` is (K, E, N, Nt), and D = N Nt.
At the elements' amplitudes a, each entry of a user's row errs with variance s^2 = (e_d^2 + e_c^2 |a|^2 / E) / D.

- The signal's amplitude falls by more than s sqrt(t) |w_k| with the probability Q(sqrt(2 t)), a normal tail.
- The interference's squared error is a weighted sum of exponential variables. For t >= 2, no such sum passes t times
  its mean more often than a single term does, which is with probability exp(-t). A test checks this unproved step.

Take the t at which the two add up to p, which is 3.128 for 5%. Lemma 1 with the radius s sqrt(t) then fails with
probability at most p. So the direct radius is sqrt(t / D) e_d, and the cascaded one sqrt(t / (D E)) (hypot(e_d, e_c) -
e_d). That is exact with ideal surfaces and without surfaces. It is safe for lossy ones, since s is convex in |a|.
"""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.checks import number

MIN_OUTAGE, MAX_OUTAGE = 1e-12, 0.15  # the interference's tail bound needs a threshold of at least 2
_THRESHOLD_STEP = 2.0**-30
_NUM_QUANTILES = 2**16


def checked_outage(outage: Any) -> float | None:
    if outage is None:
        return None
    outage = number("outage", outage, -math.inf)
    if not MIN_OUTAGE <= outage <= MAX_OUTAGE:
        raise ValueError(
            f"outage must be a probability from {MIN_OUTAGE:g} to {MAX_OUTAGE:g}, such as 0.05 for 5%, "
            f"or None for bounded errors, got {outage:g}"
        )
    return outage


@functools.lru_cache(64)
def threshold(outage: float) -> float:
    """The t at which Q(sqrt(2 t)) + exp(-t) = outage, rounded up to a step that hides the maths library's last bits.

    >>> round(threshold(0.05), 3)
    3.128
    """
    low, high = 0.0, 32.0
    while high - low > _THRESHOLD_STEP:
        middle = (low + high) / 2
        if math.erfc(math.sqrt(middle)) / 2 + math.exp(-middle) > outage:
            low = middle
        else:
            high = middle
    return high


def _radius_per_size(outage: float, shape: tuple[int, ...]) -> float:
    _, _, aps, antennas = shape
    return math.sqrt(threshold(outage) / (aps * antennas))


def error_radii(direct: Array, cascaded: Array, shape: tuple[int, ...], outage: float | None) -> tuple[Array, Array]:
    """The direct and the cascaded radius for errors of these sizes. With no outage, the sizes are the radii."""
    if outage is None:
        return direct, cascaded
    scale = _radius_per_size(outage, shape)
    elements = shape[1]
    if not elements:
        return scale * direct, np.zeros_like(cascaded)
    both = np.sqrt(direct * direct + cascaded * cascaded)
    excess = cascaded * cascaded / np.where(both > 0, both + direct, 1)  # both - direct, without cancellation
    return scale * direct, scale / math.sqrt(elements) * excess


def error_sizes(direct: Array, cascaded: Array, shape: tuple[int, ...], outage: float | None) -> tuple[Array, Array]:
    """The inverse of `error_radii`."""
    if outage is None:
        return direct, cascaded
    scale = _radius_per_size(outage, shape)
    direct_size = direct / scale
    excess = math.sqrt(shape[1]) / scale * cascaded
    return direct_size, np.sqrt(excess * (excess + 2 * direct_size))


@functools.cache
def normal_quantiles() -> Array:
    """The standard normal's, at the middles of 65,536 equal shares. Single precision hides their last bits."""
    normal = NormalDist()
    return np.array([normal.inv_cdf((i + 0.5) / _NUM_QUANTILES) for i in range(_NUM_QUANTILES)], np.float32)
