"""`wmmse`: weighted MMSE precoding, in turn with the best phase of each element.

Shi, Razaviyayn, Luo and He, "An Iteratively Weighted MMSE Approach to Distributed Sum-Utility Maximization for a MIMO
Interfering Broadcast Channel", IEEE TSP 2011. The phases follow Pan and others, "Multicell MIMO Communications Relying
on Intelligent Reflecting Surfaces", IEEE TWC 2020, who minimise the same weighted error over them.

With a receiver and a weight for each user held fixed, raising the sum rate comes down to minimising

    sum over users k of  a_k |row_k W|^2 - 2 Re(b_k row_k w_k),

where row_k is the user's effective channel over its noise, and w_k its column of the precoder W.
Fractional programming, by the quadratic transform of Shen and Yu (IEEE TSP 2018), arrives at the same a and b.
"""

import numpy as np

from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..solution import Request, Result
from .alternation import solve_by_alternation
from .downlink import Beamforming, Downlink

_PRICE_STEPS = 3
_LEAST_PRICE = 1e-9  # of all the power's worth. An AP with power to spare has it


def _coefficients(downlink: Downlink, point: Beamforming) -> tuple[Array, Array]:
    """a and b, from each user's MMSE receiver and the inverse of its error."""
    reception = downlink.reception(point)
    signal = reception.amplitudes.diagonal()
    b = downlink.weights * signal.conj() / reception.disturbance
    return (b * signal).real / reception.total, b


def best_beams(downlink: Downlink, point: Beamforming) -> Beamforming:
    """w_k = (diag(prices) + rows^H diag(a) rows)^-1 conj(b_k row_k), on user k's links.

    Each AP has a power limit, and so a price, which follows its load. At an optimum, all the power is worth sum(a).
    By the push-through identity, each user's linear system has one equation for each user, and not for each antenna.
    """
    a, b = _coefficients(downlink, point)
    if not a.any():
        return point
    users = downlink.users
    by_ap = downlink.rows(point.phasors).reshape(users, downlink.aps, -1).transpose(1, 0, 2)
    grams = (a[:, None] * by_ap @ by_ap.conj().mT).reshape(downlink.aps, -1)
    wanted = np.diag(b.conj())[..., None]
    prices = point.prices
    for _ in range(_PRICE_STEPS):
        shares = (prices * downlink.power / (prices @ downlink.power)).clip(_LEAST_PRICE)
        prices = shares * a.sum() / downlink.power
        reach = point.links / prices[:, None]
        systems = np.eye(users) + (reach.T @ grams).reshape(users, users, users)
        mixes = np.linalg.solve(systems, wanted)[..., 0]
        beams = (by_ap.conj().mT @ mixes.T * reach[:, None]).reshape(-1, users)
        loads = downlink.loads(beams)
        prices = prices * np.sqrt(loads)
    beams = beams / np.sqrt(shares @ loads)
    return point._replace(beams=downlink.within_power(beams), prices=prices)


def best_phases(downlink: Downlink, point: Beamforming) -> Beamforming:
    """Each element in turn takes its best phase, with the others held."""
    a, b = _coefficients(downlink, point)
    bits = downlink.request.problem.phase_bits
    through = downlink.through(point.beams)
    linear = through.diagonal(axis1=1, axis2=2) @ b + downlink.holding / 2
    weighted = through * a[:, None]
    received = downlink.reception(point).amplitudes
    phasors = point.phasors.copy()
    for element in range(downlink.elements):
        received -= phasors[element] * through[element]
        pull = (linear[element] - np.vdot(received, weighted[element])).conjugate()
        if pull:
            phasors[element] = np.exp(1j * round_phases(np.angle(pull), bits)) if bits else pull / abs(pull)
        received += phasors[element] * through[element]
    return point._replace(phasors=phasors)


def solve_wmmse(request: Request) -> Result:
    return solve_by_alternation(request, best_beams, best_phases)
