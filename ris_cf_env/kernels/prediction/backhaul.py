"""The rates that the backhaul carries in a cell of draws, smoothly.

An overloaded AP slows all its users by one factor, and a user follows the slowest of its APs. Such rates fit every
limit, so they never overstate those of the scorer's linear program.
"""

from ...support.arrays import Array
from ..compiler.grids import zero
from ..compiler.jit import hot
from ..compiler.lane_functions import decay, larger, log1p
from ..compiler.lanes import Lanes, magnitude, sqrt, tiny, where
from .records import BY_EXCESS, BY_RATE, EXCESS, NEARNESS, RATE, SLOPE, RateWork

_SMOOTHING = 0.02  # of a limit's corner, as a share of the limit
_SQUARINGS = 4  # the largest of a user's excesses is smoothed into their norm of order 2 ** this
_LEAST_RATIO = 0.1  # of an excess to the largest, so that its power does not underflow


@hot
def _fill_excesses(work: RateWork, backhaul: Array) -> None:
    ap = work.ap
    aps, users = work.usage.shape
    for n in range(aps):
        load = zero(ap)
        for k in range(users):
            load += work.usage[n, k] * work.user[RATE, k]
        over = load * (1 / backhaul[n]) - 1.0
        tail = decay(magnitude(over) * (1 / _SMOOTHING))
        ap[EXCESS, n] = larger(over, zero(ap)) + _SMOOTHING * log1p(tail)
        ap[SLOPE, n] = where(over > 0.0, 1.0, tail) / ((1.0 + tail) * backhaul[n])
        ap[BY_EXCESS, n] = 0.0


@hot
def _worst_excess(work: RateWork, k: int) -> Lanes:
    """Of user k's APs. Fills NEARNESS."""
    ap = work.ap
    aps = len(work.usage)
    largest = tiny(ap)
    for n in range(aps):
        largest = larger(largest, work.usage[n, k] * ap[EXCESS, n])
    total = zero(ap)
    for n in range(aps):
        ratio = larger(work.usage[n, k] * ap[EXCESS, n] / largest, zero(ap) + _LEAST_RATIO)
        power = ratio
        for _ in range(_SQUARINGS):
            power *= power
        ap[NEARNESS, n] = power / ratio
        total += power
    norm = total
    for _ in range(_SQUARINGS):
        norm = sqrt(norm)
    for n in range(aps):
        ap[NEARNESS, n] *= norm / total
    return largest * norm


@hot
def carried_sum(work: RateWork, backhaul: Array, weights: Array) -> Lanes:
    """The weighted sum of what is left of RATE. Fills BY_RATE, and adds to `by_usage`."""
    aps, users = work.usage.shape
    user, ap = work.user, work.ap
    _fill_excesses(work, backhaul)
    total = zero(user)
    for k in range(users):
        kept = 1.0 / (1.0 + _worst_excess(work, k))
        user[BY_RATE, k] = weights[k] * kept
        carried = user[BY_RATE, k] * user[RATE, k]
        total += carried
        for n in range(aps):
            cost = carried * kept * ap[NEARNESS, n]
            ap[BY_EXCESS, n] -= cost * work.usage[n, k]
            work.by_usage[n, k] -= cost * ap[EXCESS, n]
    for n in range(aps):
        by_load = ap[BY_EXCESS, n] * ap[SLOPE, n]
        for k in range(users):
            user[BY_RATE, k] += by_load * work.usage[n, k]
            work.by_usage[n, k] += by_load * user[RATE, k]
    return total
