"""A quick precoder for any link set, and its merit: regularised zero forcing in which each user has only its own APs.

A user's beam depends only on its APs and on who else is served, so beams are cached across link sets.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .backhaul import Tableau, fits, new_tableau, solve_lp
from .basics import ZERO, abs2, dot
from .jit import helper, hot, inlined
from .score import BITS_PER_NAT, lemma1_sinr
from .types import Network

_SLOTS = 509  # of the cache; a prime spreads the keys
_MODULUS = 2**61 - 31  # of the keys
_HEADROOM = 0.1  # the LP alone is flat where the backhaul binds, so the merit adds this share of the uncapped rates


class Beams(NamedTuple):
    rows: Array  # (K, D) complex: each row over the noise and error that its user suffers anyway
    grams: Array  # (N, K, K) complex: those rows' Gram matrix at each AP
    system: Array  # (K, K + 1) complex
    beam: Array  # (D,) complex: the last one computed, of unit norm
    keys: Array  # (K, slots)
    gains: Array  # (K, slots, K + N): a beam's power at each user, then its share of each AP's limit
    slot: Array  # (K,) of each user's current beam
    served: Array  # (K,) bool
    power: Array  # (K,)
    capacity: Array  # (K,)
    load: Array  # (N,) share of the power limit in use
    target: Array  # (1,) the common rate that the backhaul must carry, for `fair_links`
    tableau: Tableau


@helper
def new_beams(network: Network, ridge: float) -> Beams:
    (users, width), aps = network.rows.shape, len(network.amplitude)
    slots = min(_SLOTS, 2 ** min(aps + users, 9) + 1)
    beams = Beams(
        np.empty((users, width), np.complex128),
        np.empty((aps, users, users), np.complex128),
        np.empty((users, users + 1), np.complex128),
        np.empty(width, np.complex128),
        np.empty((users, slots), np.int64),
        np.empty((users, slots, users + aps)),
        np.empty(users, np.int64),
        np.empty(users, np.bool_),
        np.empty(users),
        np.empty(users),
        np.empty(aps),
        np.empty(1),
        new_tableau(aps, users, ZERO),
    )
    power, antennas, beams.target[0] = 0.0, width // aps, 0.0
    for n in range(aps):
        power += network.amplitude[n] ** 2
    for k in range(users):
        scale = math.sqrt(power / (ridge * users * (1.0 + power * network.radius[k] ** 2)))
        for d in range(width):
            beams.rows[k, d] = scale * network.rows[k, d]
        for slot in range(slots):
            beams.keys[k, slot] = -1
    for n in range(aps):
        for k in range(users):
            for j in range(users):
                beams.grams[n, k, j] = 0j
                for d in range(n * antennas, (n + 1) * antennas):
                    beams.grams[n, k, j] += beams.rows[k, d] * beams.rows[j, d].conjugate()
    return beams


@hot
def _eliminate(system: Array) -> None:
    """Solve a positive definite system in place; its last column is the right-hand side."""
    size = len(system)
    for i in range(size):
        scale = 1.0 / system[i, i].real
        for j in range(i, size + 1):
            system[i, j] *= scale
        for row in range(size):
            factor = system[row, i]
            if row != i and factor != 0:
                for j in range(i + 1, size + 1):
                    system[row, j] -= factor * system[i, j]


@hot
def _aim(links: Array, k: int, beams: Beams) -> None:
    """beam ~ G^H (G G^H + I)^-1 e_k, where G holds the served users' rows on user k's APs."""
    system, (aps, users) = beams.system, links.shape
    antennas = len(beams.beam) // aps
    for i in range(users if beams.served[k] else 0):
        for j in range(users):
            total = 0j
            if beams.served[i] and beams.served[j]:
                for n in range(aps):
                    if links[n, k]:
                        total += beams.grams[n, i, j]
            system[i, j] = total
        system[i, i] = system[i, i].real * (1.0 + 1e-10) + 1.0  # the first term keeps twin users solvable
        system[i, users] = 1.0 if i == k else 0.0
    if beams.served[k]:
        _eliminate(system)
    norm = 1e-300
    for n in range(aps):
        for d in range(n * antennas, (n + 1) * antennas):
            total = 0j
            if links[n, k]:
                for j in range(users):
                    total += beams.rows[j, d].conjugate() * system[j, users]
            beams.beam[d] = total
            norm += abs2(total)
    norm = 1.0 / math.sqrt(norm)
    for d in range(len(beams.beam)):
        beams.beam[d] *= norm


@hot
def _look_up(network: Network, links: Array, beams: Beams) -> None:
    """Point `beams.slot` at each user's gains. The keys are exact while N + K < 61, and a hash beyond."""
    aps, users = links.shape
    antennas, crowd = len(beams.beam) // aps, 0
    for k in range(users):
        beams.served[k] = False
        for n in range(aps):
            beams.served[k] |= links[n, k]
        crowd = (2 * crowd + beams.served[k]) % _MODULUS
    for k in range(users):
        key = crowd
        for n in range(aps):
            key = 2 * key + links[n, k]
            if key >= _MODULUS:
                key -= _MODULUS
        slot = beams.slot[k] = np.uint64(key) % np.uint64(beams.keys.shape[1])
        if beams.keys[k, slot] != key:
            beams.keys[k, slot] = key
            _aim(links, k, beams)
            for j in range(users):
                beams.gains[k, slot, j] = abs2(dot(network.rows[j], beams.beam))
            for n in range(aps):
                share = 0.0
                for d in range(n * antennas, (n + 1) * antennas):
                    share += abs2(beams.beam[d])
                beams.gains[k, slot, users + n] = share / network.amplitude[n] ** 2


@hot
def _share_power(links: Array, beams: Beams) -> None:
    """From equal powers, scale each user by the busiest of its APs. Whole beams scale, so their nulls stay."""
    (aps, users), power = links.shape, beams.power
    for k in range(users):
        power[k] = beams.served[k]
    for _ in range(2):
        for n in range(aps):
            load = 0.0
            for k in range(users):
                load += power[k] * beams.gains[k, beams.slot[k], users + n]
            beams.load[n] = load
        for k in range(users):
            busiest = 0.0
            for n in range(aps):
                busiest = max(busiest, beams.load[n] * links[n, k])
            power[k] = power[k] / busiest if busiest > 1e-100 else 0.0


@inlined
def look(network: Network, links: Array, beams: Beams) -> None:
    """Fill each user's slot and power for this link set."""
    _look_up(network, links, beams)
    _share_power(links, beams)


@hot
def merit(network: Network, links: Array, beams: Beams, to_beat: float) -> float:
    """How promising a link set is. Skips the LP, and returns a bound, when that bound is at most `to_beat`."""
    look(network, links, beams)
    power, capacity, uncapped = beams.power, beams.capacity, 0.0
    for k in range(len(power)):
        interference = others = 0.0
        for j in range(len(power)):
            if j != k:
                interference += power[j] * beams.gains[j, beams.slot[j], k]
                others += power[j]
        signal = power[k] * beams.gains[k, beams.slot[k], k]
        capacity[k] = math.log1p(lemma1_sinr(signal, interference, power[k], others, network.radius[k])) * BITS_PER_NAT
        uncapped += network.weights[k] * capacity[k]
    if (1 + _HEADROOM) * uncapped <= to_beat or fits(capacity, links, network.backhaul):
        return (1 + _HEADROOM) * uncapped
    return solve_lp(capacity, links, network.backhaul, network.weights, beams.tableau) + _HEADROOM * uncapped


@inlined
def zero_force(network: Network, links: Array, beams: Beams, precoder: Array) -> None:
    look(network, links, beams)
    for k in range(len(precoder)):
        _aim(links, k, beams)
        for d in range(precoder.shape[1]):
            precoder[k, d] = math.sqrt(beams.power[k]) * beams.beam[d]
