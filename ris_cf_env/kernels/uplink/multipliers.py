"""The dual steps: the backhauls' prices, the users' priorities and uplink powers, and the APs' uplink noise.

The dual uplink knows no channel error. So Lemma 1's SINR is fitted, at the present design, by

    gap * signal / (interference + floor)

with the same value and the same derivative by the interference. An error also leaks a share of all the power that is
sent, which is further noise at every AP. The steps' sizes were tuned on training draws of seven kinds of network.
"""

import math  # noqa: I001

from ..compiler.grids import zero
from ..compiler.jit import hot
from ..compiler.lane_functions import clipped, growth, larger, log
from ..compiler.lanes import sqrt, tiny
from .tables import (
    AP_POWER, BACKHAUL, BEAM_GAIN, ERROR, FLOOR, GAP, INTERFERENCE, LOAD, MEAN_PRICE, POWER, POWER_LIMIT, POWER_PRICE,
    PRICE, PRIORITY, RADIUS, RATE, SCALE, SENT, WEIGHT, Uplink, lane_sum, total_power_limit, user_sum,
)  # fmt: skip

_FIRST_PRICE = 0.03  # of a nat of load, where the mean weight is 1. It is low, so that links close only when needed
_LEAST_PRICE, _MOST_PRICE = 0.0025, 2.7
_PRICE_EXPONENT = 4.0  # a price also follows the present load at once, which damps its swings
_POWER_STEP = 0.35  # of the way to a stationary uplink power, in logarithms
_POWER_PRICE_STEP = 0.4  # likewise, to an AP's power limit
_LEAST_POWER_PRICE = 0.02  # over the mean. An idle AP's would fall without end
_LEAST_POWER = 4e-4  # over the mean, so that a user with no rate can return
_FIT_STEP = 0.25  # of the way to the newest floor and gap
_CORNER = 0.2  # Lemma 1 has a corner at no interference. It is rounded over this share of the other disturbances
_LEAST_MARGIN = 0.5  # the share of a signal's amplitude that the fit lets an error leave. Less would drop users early


@hot
def reset_multipliers(up: Uplink) -> None:
    user, ap = up.user, up.ap
    for n in range(up.aps):
        ap[SCALE, n] = ap[POWER_LIMIT, n]
        ap[POWER_PRICE, n] = 1.0 / ap[SCALE, n]
        ap[MEAN_PRICE, n] = _FIRST_PRICE
    for group in range(up.groups):
        user[FLOOR, group] = 1.0 + user[RADIUS, group] * user[RADIUS, group] * total_power_limit(up)
        user[GAP, group] = 1.0
        user[PRIORITY, group] = 0.5 * user[WEIGHT, group]
        user[POWER, group] = (_POWER_STEP * user[WEIGHT, group] + _LEAST_POWER) / user[FLOOR, group]


@hot
def update_prices(up: Uplink, step: float) -> None:
    """An AP's price rises while its load is over its backhaul."""
    ap = up.ap
    for n in range(up.aps):
        load = zero(up.user)
        for group in range(up.groups):
            load += up.links.gates[n, group] * up.user[RATE, group]
        ap[LOAD, n] = lane_sum(load, up.user)
        fill = ap[LOAD, n] / ap[BACKHAUL, n]
        mean = ap[MEAN_PRICE, n] * math.exp(step * math.tanh(2.0 * (fill - 1.0)))
        ap[MEAN_PRICE, n] = min(max(mean, _LEAST_PRICE), _MOST_PRICE)
        ap[PRICE, n] = ap[MEAN_PRICE, n] * min(max(fill, 0.3), 2.0) ** _PRICE_EXPONENT


@hot
def update_priorities(up: Uplink) -> None:
    """The weight less the prices of the user's links, to first order, but never below zero."""
    for group in range(up.groups):
        cost = zero(up.user)
        for n in range(up.aps):
            cost += up.links.gates[n, group] * up.ap[PRICE, n]
        weight = up.user[WEIGHT, group]
        up.user[PRIORITY, group] = weight * weight / (weight + cost + tiny(weight))


@hot
def _fit_lemma1(up: Uplink) -> float:
    """Move each floor and gap, and return the leak: the cost of one more unit of power, through all the errors."""
    user = up.user
    sent = min(user_sum(up, SENT), total_power_limit(up))
    leak = zero(user)
    for group in range(up.groups):
        radius, interference = user[RADIUS, group], user[INTERFERENCE, group]
        others = sqrt(larger(sent - user[SENT, group], zero(user) + 0.1 * sent)) + tiny(user)
        spill = radius * others
        disturbance = sqrt(interference) + spill
        slope = 1.0 + spill / sqrt(interference + _CORNER * _CORNER * (spill * spill + 1.0))
        useful = 1.0 - user[ERROR, group]
        signal = user[BEAM_GAIN, group] * useful * useful
        margin = clipped(1.0 - radius * sqrt(user[SENT, group] / (signal + tiny(user))), _LEAST_MARGIN, 1.0)
        floor = larger((1.0 + disturbance * disturbance) / slope - interference, 1.0 / slope)
        user[FLOOR, group] += _FIT_STEP * (floor - user[FLOOR, group])
        user[GAP, group] += _FIT_STEP * (margin * margin / slope - user[GAP, group])
        leak += user[POWER, group] / slope * radius * disturbance / others
    return lane_sum(leak, user)


@hot
def _update_user_powers(up: Uplink) -> float:
    """A stationary power is what a unit of interference costs its user. Returns what all the floors cost."""
    user = up.user
    wanted = cost = zero(user)
    for group in range(up.groups):
        wanted += user[PRIORITY, group] * (1.0 - user[ERROR, group])
    least = _LEAST_POWER * lane_sum(wanted, user) / up.users + tiny(user)
    for group in range(up.groups):
        power, error = user[POWER, group], user[ERROR, group]
        priority = user[BEAM_GAIN, group] * error * power  # on log(1 + SINR), so without the gap
        stationary = (priority * (1.0 - error) + least) / (user[FLOOR, group] + user[INTERFERENCE, group])
        user[POWER, group] *= growth(clipped(_POWER_STEP * log(stationary / power), -2.0, 2.0))
        cost += user[POWER, group] * user[FLOOR, group]
    return lane_sum(cost, user)


@hot
def update_powers(up: Uplink) -> None:
    ap = up.ap
    leak = _fit_lemma1(up)
    mean_price = _update_user_powers(up) / total_power_limit(up)
    for n in range(up.aps):
        excess = math.log(ap[AP_POWER, n] / ap[POWER_LIMIT, n] + 0.01)
        price = ap[POWER_PRICE, n] * math.exp(math.tanh(_POWER_PRICE_STEP * excess))
        ap[POWER_PRICE, n] = max(price, _LEAST_POWER_PRICE * mean_price)
        ap[SCALE, n] = 1.0 / (ap[POWER_PRICE, n] + leak)
