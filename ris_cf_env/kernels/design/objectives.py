"""The two smooth objectives. Each returns its value, and fills its derivatives by users' rates and APs' loads.

Smoothing alone would leave the optimum a little off a limit. Each limit therefore has a dual variable, kept as a
logarithm, which `update_multipliers` moves between stages as in the method of multipliers.
"""

import numpy as np  # noqa: I001

from ..compiler.grids import zero
from ..compiler.jit import hot
from ..compiler.lane_functions import decay, larger, log
from ..compiler.lanes import Lanes, magnitude, some, tiny, where
from .workspace import (
    AP_LOAD, AP_OF, BACKHAUL, BACKHAUL_DUAL, BY_LOAD, BY_RATE, FIRST_OF, LINKED, MIN_SHARE, PENALTY, RATE, USAGE,
    USER_DUAL, USER_LOAD, USER_OF, WEIGHT, Workspace,
)  # fmt: skip

OVERLOAD_WIDTH = 0.2  # of the softplus, as a share of the backhaul, per unit of smoothing
LEAST_DUAL = -5.0
_FAR = 30.0  # widths below its limit, an AP has no penalty


@hot
def _fill_loads(work: Workspace) -> None:
    """Each AP's load, and the largest weight among its users."""
    ap, lookup = work.ap, work.lookup
    for n in range(work.aps):
        ap[AP_LOAD, n] = ap[PENALTY, n] = ap[BY_LOAD, n] = 0.0
    for b in range(lookup[FIRST_OF, work.users]):
        n, k = lookup[AP_OF, b], lookup[USER_OF, b]
        ap[AP_LOAD, n] += work.block[USAGE, b] * work.user[USER_LOAD, k]
        ap[PENALTY, n] = larger(ap[PENALTY, n], work.block[LINKED, b] * work.user[WEIGHT, k])


@hot
def penalised_sum(work: Workspace, smoothing: float) -> Lanes:
    """sum_k weight_k rate_k - sum_n penalty_n softplus(load_n - backhaul_n)."""
    user, ap, lookup, value = work.user, work.ap, work.lookup, zero(work.user)
    for k in range(work.users):
        user[BY_RATE, k], user[USER_LOAD, k] = user[WEIGHT, k], user[RATE, k]
        value += user[WEIGHT, k] * user[RATE, k]
    _fill_loads(work)
    for n in range(work.aps):
        width = OVERLOAD_WIDTH * smoothing * ap[BACKHAUL, n] + 1e-12
        excess = (ap[AP_LOAD, n] - ap[BACKHAUL, n]) / width + ap[BACKHAUL_DUAL, n]
        if some(excess > -_FAR):
            tail = where(excess > -_FAR, decay(magnitude(excess)), 0.0)
            value -= ap[PENALTY, n] * width * (where(excess > 0.0, excess, 0.0) + log(1.0 + tail))
            ap[BY_LOAD, n] = ap[PENALTY, n] * where(excess > 0.0, 1.0, tail) / (1.0 + tail)
    for b in range(lookup[FIRST_OF, work.users]):
        user[BY_RATE, lookup[USER_OF, b]] -= ap[BY_LOAD, lookup[AP_OF, b]] * work.block[USAGE, b]
    return value


@hot
def soft_minimum(work: Workspace, smoothing: float) -> Lanes:
    """(sum_i level_i ** (-1 / smoothing)) ** -smoothing, of the users' rates and each AP's backhaul per user.

    An AP's PENALTY holds its level, and then its share in the minimum.
    """
    user, ap, guard = work.user, work.ap, tiny(work.user)
    least, total = zero(user) + np.inf, zero(user)
    for k in range(work.users):
        user[USER_LOAD, k] = where(user[WEIGHT, k] > 0.0, 1.0, 0.0)
        least = where((user[WEIGHT, k] > 0.0) & (user[RATE, k] + guard < least), user[RATE, k] + guard, least)
    _fill_loads(work)
    for n in range(work.aps):
        level = (ap[BACKHAUL, n] + guard) / (ap[AP_LOAD, n] + guard * guard * 1e6)
        least, ap[PENALTY, n] = where(level < least, level, least), level
    for k in range(work.users):
        user[BY_RATE, k] = where(
            user[WEIGHT, k] > 0.0, decay(log((user[RATE, k] + guard) / least) / smoothing - user[USER_DUAL, k]), 0.0
        )
        total += user[BY_RATE, k]
    for n in range(work.aps):
        ratio = ap[PENALTY, n] / least
        ap[BY_LOAD, n] = where(ratio < 1e9, decay(log(ratio) / smoothing - ap[BACKHAUL_DUAL, n]), 0.0)
        total += ap[BY_LOAD, n]
    value = least * decay(smoothing * log(total))
    for k in range(work.users):
        user[MIN_SHARE, k] = user[BY_RATE, k] / total
        user[BY_RATE, k] = user[MIN_SHARE, k] * value / (user[RATE, k] + guard)
    for n in range(work.aps):
        ap[PENALTY, n] = ap[BY_LOAD, n] / total
        ap[BY_LOAD, n] = ap[PENALTY, n] * value / (ap[AP_LOAD, n] + guard)
    return value


@hot
def update_multipliers(work: Workspace, smoothing: float, max_min: bool) -> None:
    """After an objective, set each dual so that a limit met exactly would have the derivative that it has now."""
    user, ap, least = work.user, work.ap, zero(work.ap) + LEAST_DUAL
    for k in range(work.users if max_min else 0):
        user[USER_DUAL, k] = larger(log(user[MIN_SHARE, k] + tiny(ap)), least)
    for n in range(work.aps):
        excess = (ap[AP_LOAD, n] - ap[BACKHAUL, n]) / (OVERLOAD_WIDTH * smoothing * ap[BACKHAUL, n] + 1e-12)
        dual = log(ap[PENALTY, n] + tiny(ap)) if max_min else -larger(-excess - ap[BACKHAUL_DUAL, n], least)
        ap[BACKHAUL_DUAL, n] = larger(dual, least)
