"""Link sets for the lowest rate. A common rate t lets AP n serve floor(backhaul_n / t) users: its seats."""

import math

import numpy as np

from ..support.arrays import Array
from .basics import pick
from .beams import Beams, forget_merits, look, new_beams, zero_force
from .jit import hot, kernel
from .links import Shortlist, climber
from .score import BITS_PER_NAT, lemma1_sinr
from .types import Network

_HOPE = 0.02  # share of its error-free SINR that ranks a user whose margin is zero


@hot
def _common_rate(network: Network, links: Array, beams: Beams, to_beat: float) -> float:
    """About what power control would give every user: the rate at the harmonic mean of the zero-forcing SINRs.

    It is -1 for a link set that has more users than seats at `beams.target`, or leaves a seat empty.
    """
    for n in range(len(links)):
        count, idle = 0, False
        for k in range(len(network.weights)):
            count, idle = count + links[n, k], idle or (network.weights[k] > 0 and not links[n, k])
        most, target = network.backhaul[n], beams.target[0]
        if (count and most / count < target) or (idle and most / (count + 1) >= target):
            return -1.0
    look(network, links, beams)
    power, need, count = beams.power, 0.0, 0
    for k in range(len(power)):
        if network.weights[k] > 0:
            interference = others = 0.0
            for j in range(len(power)):
                if j != k:
                    interference += power[j] * beams.gains[j, beams.slot[j], k]
                    others += power[j]
            signal, radius = power[k] * beams.gains[k, beams.slot[k], k], network.radius[k]
            sinr = lemma1_sinr(signal, interference, power[k], others, radius)
            need += 1.0 / (sinr + _HOPE * lemma1_sinr(signal, interference, 0.0, others, radius) + 1e-150)
            count += 1
    return math.log1p(count / need) * BITS_PER_NAT


_climb = climber(_common_rate)


@hot
def _next_target(network: Network, target: float) -> float:
    """The next common rate above `target` that fills some AP's backhaul; many seats are given up several at a time."""
    following = np.inf
    for backhaul in network.backhaul:
        seats = len(network.weights)
        while seats > 0 and backhaul / seats <= target:
            seats -= 1 + seats // 8
        if seats > 0:
            following = min(following, backhaul / seats)
    return following


@hot
def _seat(network: Network, beams: Beams, target: float, links: Array) -> None:
    """Again and again, give the user who has least its strongest AP that still has a seat."""
    (aps, users), strength, seated = links.shape, beams.capacity, beams.load
    for n in range(aps):
        seated[n] = 0.0
        for k in range(users):
            links[n, k], strength[k] = False, 0.0 if network.weights[k] > 0 else np.inf
    while True:
        k, best, gain = 0, -1, -1.0
        for j in range(users):
            k = j if strength[j] < strength[k] else k
        if strength[k] == np.inf:
            return
        for n in range(aps):
            offered = beams.grams[n, k, k].real * network.amplitude[n] ** 2
            if not links[n, k] and network.backhaul[n] / (seated[n] + 1) >= target and offered > gain:
                best, gain = n, offered
        if best < 0:
            strength[k] = np.inf
        else:
            links[best, k], seated[best], strength[k] = True, seated[best] + 1, strength[k] + gain


@kernel
def propose_fairly(networks: Network, each: int, budget: int, ridge: float) -> Array:
    """Zero-forcing precoders (B * 4 * each, K, D); zero where too few link sets exist.

    Take the lowest target that zero forcing does not reach. Half the sets are the best for its seats; and since zero
    forcing only estimates the rate, a quarter each are for the targets on either side.
    """
    (count, users, width), aps = networks.rows.shape, networks.backhaul.shape[1]
    sets, merits = np.empty((2 + 2 * each, aps, users), np.bool_), np.empty(2 * each)
    links, trial, precoders = sets[0], sets[1], np.zeros((count * 4 * each, users, width), np.complex128)
    for b in range(count):
        network, filled = pick(networks, b), b * 4 * each
        beams = new_beams(network, ridge)
        below, target = 0.0, _next_target(network, 0.0)
        while target < np.inf:
            _seat(network, beams, target, links)
            if _common_rate(network, links, beams, -1.0) < target:
                break
            below, target = target, _next_target(network, target)
        for goal, size in ((target, 2 * each), (below, each), (_next_target(network, target), each)):
            found, beams.target[0] = Shortlist(sets[2 : 2 + size], merits[:size]), goal
            for i in range(size):
                merits[i] = -1.0
            forget_merits(beams)
            _seat(network, beams, goal, links)
            _climb(network, beams, links, trial, found, budget)
            for i in range(size):
                if merits[i] >= 0:
                    zero_force(network, found.links[i], beams, precoders[filled + i])
            filled += size
    return precoders
