"""The primal-dual search for the weighted sum rate. Each iteration moves phases, links, powers and prices a little.

A run has three parts. First the gates are soft. Then they are rounded, and whole links change. Last the links stay,
and the rest settles. The result is the best design of the last two parts.
"""

import math  # noqa: I001
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..basics import ZERO, pick
from ..compiler.jit import helper, hot, kernel
from ..design.workspace import allocate
from ..design.zero_forcing import compiled_layout, plain_regulariser
from ..scoring.overload import least_cut, new_cuts
from ..types import Network
from .channel import Channel, CascadedHops, fill_rows, load_channel, new_channel
from .gates import change_links, fill_masks, move_gates, new_changes
from .multipliers import reset_multipliers, update_powers, update_prices, update_priorities
from .phases import Elements, new_elements, set_phasor, turn_phases
from .receivers import fill_grams, receive
from .tables import (
    BACKHAUL, POWER, POWER_LIMIT, RADIUS, RATE, SCALE, SENT, WEIGHT, Scratch, Uplink, entry, new_scratch, new_uplink,
    set_entry, total_power_limit,
)  # fmt: skip

_SOFT_PART = 0.35  # of the iterations
_SETTLING_PART = 0.2
# Steps are longer while the gates are soft.
_SOFT_PHASE_STEP, _PHASE_STEP = 1.0, 0.3
_SOFT_PRICE_STEP, _PRICE_STEP = 0.9, 0.35
_BACKHAUL_RANGE = (1e-3, 1e5)  # nats
_LARGEST_LOG = 9.0  # of a parameter. The ascent's gradient vanishes a little further out


class Runs(NamedTuple):
    """C runs of the search."""

    phasors: Array  # (C, E) complex: the start, and then the result. A zero starts its element switched off
    logits: Array  # (C, N, K) of the gates at the start
    links: Array  # (C, N, K) bool: a result, like all that follow
    parameters: Array  # (C, any) of `zero_forcing`
    rows: Array  # (C, K, D) complex
    rates: Array  # (C, K) nats


@hot
def load_network(up: Uplink, network: Network, allowed: Array) -> None:
    least, most = _BACKHAUL_RANGE
    for n in range(up.aps):
        up.ap[POWER_LIMIT, n] = network.amplitude[n] * network.amplitude[n]
        up.ap[BACKHAUL, n] = min(max(network.backhaul[n] * math.log(2), least), most)
    for k in range(up.users):
        set_entry(up.user, WEIGHT, k, network.weights[k])
        set_entry(up.user, RADIUS, k, network.radius[k])
        for n in range(up.aps):
            set_entry(up.links.allowed, n, k, allowed[n, k])


@hot
def load_start(up: Uplink, elements: Elements, phasors: Array, logits: Array) -> None:
    reset_multipliers(up)
    for m in range(len(phasors)):
        set_phasor(elements, m, phasors[m])
        elements.velocity[m] = 0j
    for n in range(up.aps):
        for k in range(up.users):
            set_entry(up.links.logits, n, k, logits[n, k])


@hot
def _value(up: Uplink, elements: Elements, weights: Array, links: Array, cuts: Array) -> float:
    """The weighted rate that the backhaul carries, less the charge for the phases, up to a constant."""
    rates, total = cuts[-1, : up.users], 0.0
    for k in range(up.users):
        rates[k] = entry(up.user, RATE, k)
        total += weights[k] * rates[k]
        for n in range(up.aps):
            links[n, k] = entry(up.links.gates, n, k) > 0.0
    for m in range(len(elements.anchor)):
        total += 2.0 * (elements.anchor[m].conjugate() * elements.phasors[m]).real
    return total - least_cut(rates, links, up.ap[BACKHAUL], weights, cuts, np.inf)


@hot
def _bounded_log(value: float) -> float:
    return min(max(math.log(value + 1e-300), -_LARGEST_LOG), _LARGEST_LOG)


@hot
def _store_parameters(up: Uplink, parameters: Array) -> None:
    """Those of `zero_forcing` that give the downlink's beams. A factor on both its D and its L changes nothing."""
    layout, total_power = compiled_layout(up.users, up.aps), total_power_limit(up)
    scale = most_sent = 1e-300
    for n in range(up.aps):
        scale += up.ap[SCALE, n] / total_power
    for k in range(up.users):
        most_sent = max(most_sent, entry(up.user, SENT, k))
    for n in range(up.aps):
        parameters[layout.ap_weights + n] = _bounded_log(up.ap[SCALE, n] / (scale * up.ap[POWER_LIMIT, n]))
    for k in range(up.users):
        plain = plain_regulariser(up.users, total_power, entry(up.user, RADIUS, k))
        parameters[layout.regularisers + k] = _bounded_log(1.0 / (scale * plain * entry(up.user, POWER, k)))
        parameters[layout.amplitudes + k] = _bounded_log(math.sqrt(entry(up.user, SENT, k) / most_sent))


@hot
def _store_design(up: Uplink, elements: Elements, runs: Runs, c: int) -> None:
    _store_parameters(up, runs.parameters[c])
    for m in range(len(elements.phasors)):
        runs.phasors[c, m] = elements.phasors[m]
    for k in range(up.users):
        runs.rates[c, k] = entry(up.user, RATE, k)
        for n in range(up.aps):
            runs.links[c, n, k] = entry(up.links.gates, n, k) > 0.0
        for d in range(up.aps * up.antennas):
            runs.rows[c, k, d] = entry(up.rows, d, k)


@helper
def _run(
    up: Uplink, channel: Channel, scratch: Scratch, elements: Elements, weights: Array, runs: Runs, c: int, count: int
) -> None:
    links = np.empty((up.aps, up.users), np.bool_)
    cuts = new_cuts(up.aps, up.users)
    changes = new_changes(up.users, up.aps)
    best = -np.inf
    turned = True
    for iteration in range(count):
        soft = iteration < _SOFT_PART * count
        # The dearest steps, on the links' worth and on the phases, take turns once the gates are whole.
        judged = iteration % 2 == 0 and iteration < (1.0 - _SETTLING_PART) * count
        if turned:
            fill_rows(up, channel, elements.reflections, scratch)
            fill_grams(up)
        fill_masks(up, soft)
        receive(up, scratch, judged)
        value = -np.inf if soft else _value(up, elements, weights, links, cuts)
        if value > best:
            best = value
            _store_design(up, elements, runs, c)
        turned = len(elements.phasors) > 0 and (soft or iteration % 2 == 1)
        if turned:
            turn_phases(up, channel, scratch, elements, _SOFT_PHASE_STEP if soft else _PHASE_STEP)
        update_prices(up, _SOFT_PRICE_STEP if soft else _PRICE_STEP)
        if soft:
            move_gates(up)
        elif judged:
            change_links(up, changes)
        update_priorities(up)
        update_powers(up)


@helper
def new_tables(network: Network, hops: CascadedHops, allowed: Array) -> tuple[Uplink, Channel, Scratch, Array]:
    """Loaded with the network, and the memory that must outlive them."""
    users, width = network.rows.shape
    aps = len(network.amplitude)
    cursor = np.zeros(1, np.int64)
    for _ in range(2):  # the first pass only measures
        block = allocate(cursor)
        up = new_uplink(hops.outgoing, cursor, users, aps, width // aps)
        scratch = new_scratch(hops.outgoing, cursor, users, aps, width // aps, hops.outgoing.shape[1])
        channel = new_channel(hops, cursor, up)
    for i in range(len(block)):
        block[i] = 0
    load_channel(channel, hops, network.rows)
    load_network(up, network, allowed)
    return up, channel, scratch, block


@hot
def _mean_of_positive(values: Array) -> float:
    total, count = 0.0, 0
    for value in values:
        total += value
        count += value > 0.0
    return total / count


@kernel
def search_primal_dual(
    base: Network, hops: CascadedHops, anchor: Array, min_amplitude: float, allowed: Array, runs: Runs, iterations: int
) -> Array:
    """Fill `runs`, on the `allowed` links (N, K). A run needs two `iterations` or more.

    `base` is a batch of one network with no element reflecting, and `anchor` is as in `Surfaces`.
    Returns the memory that had to outlive the work.
    """
    network = pick(base, ZERO)
    weights, charges = network.weights.copy(), anchor.copy()
    mean_weight = _mean_of_positive(weights)
    for k in range(len(weights)):
        weights[k] /= mean_weight
    for m in range(len(charges)):
        charges[m] *= math.log(2) / (2.0 * mean_weight)
    network = Network(network.rows, network.radius, network.amplitude, network.backhaul, weights)
    up, channel, scratch, block = new_tables(network, hops, allowed)
    elements = new_elements(charges, min_amplitude)
    for c in range(len(runs.phasors)):
        load_start(up, elements, runs.phasors[c], runs.logits[c])
        _run(up, channel, scratch, elements, weights, runs, c, iterations)
    return block
