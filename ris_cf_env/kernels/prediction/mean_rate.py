"""The weighted sum of Lemma 1's rates as a mean over draws, in nats, and its gradient."""

import math

from ...support.arrays import Array
from ..basics import abs2
from ..compiler.across import SINGLE_LANES, sum_lanes
from ..compiler.grids import zero
from ..compiler.jit import hot
from ..compiler.lane_functions import larger, log1p
from ..compiler.lanes import conj, inner, sqrt, tiny
from .backhaul import carried_sum
from .records import (
    BY_OTHERS,
    BY_OWN,
    BY_RATE,
    CURVATURE,
    DISTURBANCE,
    INTERFERENCE,
    MARGIN,
    RATE,
    SIGNAL,
    Draws,
    LinkStage,
    RateWork,
)
from .rows import clear
from .streams import backward_received, fill_received

_LEAST_POWER = 1e-12
_LEAST_WORTH = 0.1  # of a user's weight, in its curvature: a full backhaul may empty again within a stage


@hot
def _fill_powers(work: RateWork, amplitude: Array, links: Array, l0_width: float) -> None:
    """And the links' shares and usage."""
    aps, users = links.shape
    antennas = work.precoder.shape[1] // aps
    total = _LEAST_POWER
    for k in range(users):
        work.user_power[k] = work.spent[k] = _LEAST_POWER
        for n in range(aps):
            power = 0.0
            for d in range(n * antennas, (n + 1) * antennas):
                power += abs2(work.precoder[k, d])
            work.user_power[k] += power
            work.shares[n, k] = power / (amplitude[n] * amplitude[n])
            work.spent[k] += work.shares[n, k]
        for n in range(aps):
            work.shares[n, k] = share = work.shares[n, k] / work.spent[k]
            work.usage[n, k] = (1 + l0_width) * share / (share + l0_width) if l0_width else links[n, k]
        total += work.user_power[k]
    for k in range(users):
        work.others_power[k] = max(total - work.user_power[k], _LEAST_POWER)


@hot
def _fill_rates(work: RateWork, radius: Array, cell: int) -> None:
    users = len(radius)
    user = work.user
    for k in range(users):
        signal = interference = tiny(user)
        for j in range(users):
            received = work.received[j * users + k, cell]
            if j == k:
                signal += inner(received, received)
            else:
                interference += inner(received, received)
        user[SIGNAL, k], user[INTERFERENCE, k] = sqrt(signal), sqrt(interference)
        margin = larger(user[SIGNAL, k] - radius[k] * math.sqrt(work.user_power[k]), zero(user))
        disturbance = user[INTERFERENCE, k] + radius[k] * math.sqrt(work.others_power[k])
        user[MARGIN, k], user[DISTURBANCE, k] = margin, disturbance
        user[RATE, k] = log1p(margin * margin / (1.0 + disturbance * disturbance))


@hot
def _backward_rates(work: RateWork, weights: Array, cell: int, share: float) -> None:
    """Turn a cell of `received` into its conjugated gradient, where each draw has this `share` of the mean."""
    users = len(weights)
    user, sums = work.user, work.sums
    for k in range(users):
        margin, disturbance = user[MARGIN, k], user[DISTURBANCE, k]
        floor = 1.0 + disturbance * disturbance
        by_total = share / (floor + margin * margin)
        by_floor = -by_total * margin * margin / floor
        by_margin = 2.0 * user[BY_RATE, k] * by_total * margin
        by_disturbance = 2.0 * user[BY_RATE, k] * by_floor * disturbance
        sums[BY_OWN, k] -= by_margin
        sums[BY_OTHERS, k] += by_disturbance
        sums[CURVATURE, k] -= by_floor * (larger(user[BY_RATE, k], zero(user)) + _LEAST_WORTH * weights[k])
        by_signal = by_margin / user[SIGNAL, k]
        by_interference = by_disturbance / user[INTERFERENCE, k]
        for j in range(users):
            factor = by_signal if j == k else by_interference
            work.received[j * users + k, cell] = factor * conj(work.received[j * users + k, cell])


@hot
def _by_share(work: RateWork, n: int, k: int, l0_width: float) -> float:
    """Summed over the draws."""
    if not l0_width:
        return 0.0
    width = work.shares[n, k] + l0_width
    return sum_lanes(work.by_usage[n, k]) * (1 + l0_width) * l0_width / (width * width)


@hot
def _backward_powers(draws: Draws, work: RateWork, l0_width: float) -> None:
    """Fill `by_precoder` with what it owes to the powers, through the errors' radii and the links' usage."""
    aps, users = work.usage.shape
    antennas = work.precoder.shape[1] // aps
    count = draws.coefficients.shape[1] * SINGLE_LANES
    for j in range(users):
        by_power = 0.0  # twice the derivative, like the others here
        for k in range(users):
            power = work.user_power[k] if k == j else work.others_power[k]
            by_power += sum_lanes(work.sums[BY_OWN if k == j else BY_OTHERS, k]) * draws.radius[k] / math.sqrt(power)
        mean = 0.0
        for n in range(aps):
            mean += work.shares[n, j] * _by_share(work, n, j, l0_width)
        for n in range(aps):
            by_part = 2 * (_by_share(work, n, j, l0_width) - mean) / (count * work.spent[j])
            factor = by_power + by_part / (draws.amplitude[n] * draws.amplitude[n])
            for d in range(n * antennas, (n + 1) * antennas):
                work.by_precoder[j, d] = factor * work.precoder[j, d]


@hot
def mean_of_received(draws: Draws, work: RateWork, backward: bool) -> float:
    """The objective for `received`, the powers and `usage`. Going `backward` uses up `received`."""
    cells = draws.coefficients.shape[1]
    share = 1 / (cells * SINGLE_LANES)
    total = 0.0
    for cell in range(cells):
        _fill_rates(work, draws.radius, cell)
        total += sum_lanes(carried_sum(work, draws.backhaul, draws.weights))
        if backward:
            _backward_rates(work, draws.weights, cell, share)
    return share * total


@hot
def mean_rate(draws: Draws, work: RateWork, links: Array, stage: LinkStage) -> float:
    """For `precoder` and `phasors`. Fills `by_precoder`, and adds to `by_turn`."""
    clear(work.sums, (CURVATURE + 1) * len(draws.radius))
    clear(work.by_usage, links.size)
    _fill_powers(work, draws.amplitude, links, stage.l0_width)
    fill_received(draws, work)
    value = mean_of_received(draws, work, True)
    _backward_powers(draws, work, stage.l0_width)
    backward_received(draws, work)
    return value
