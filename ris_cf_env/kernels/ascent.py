"""L-BFGS on the smooth objective, for a fixed link set."""

import math

import numpy as np

from .backhaul import new_tableau, solve_lp
from .basics import copy
from .jit import helper, hot, kernel
from .objective import Scratch, new_scratch, objective, pack, reflect, unpack_precoder
from .score import BITS_PER_NAT, find_links, user_sinr
from .types import Array, Network, Surfaces

_MEMORY = 6
_SUFFICIENT_RISE = 1e-4
_STALLED = 1e-7  # relative rise of one step


@hot
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@hot
def _combine(out: Array, base: Array, factor: float, other: Array) -> None:
    for i in range(len(out)):
        out[i] = base[i] + factor * other[i]


@hot
def _add(out: Array, factor: float, other: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * other[i]


@hot
def _two_loops(gradient: Array, moves: Array, changes: Array, terms: Array, count: int, direction: Array) -> None:
    """The quasi-Newton direction from the last of `count` pairs. terms[0] holds each pair's 1 / (move . change)."""
    oldest, newest = max(0, count - _MEMORY), (count - 1) % _MEMORY
    _combine(direction, gradient, 0.0, gradient)
    for age in range(count - 1, oldest - 1, -1):
        i = age % _MEMORY
        terms[1, i] = terms[0, i] * _dot(moves[i], direction)
        _add(direction, -terms[1, i], changes[i])
    if count:
        scale = 1.0 / (terms[0, newest] * _dot(changes[newest], changes[newest]))
    else:
        scale = 0.05 / (math.sqrt(_dot(gradient, gradient)) + 1e-150)
    for i in range(len(direction)):
        direction[i] *= scale
    for age in range(oldest, count):
        i = age % _MEMORY
        _add(direction, terms[1, i] - terms[0, i] * _dot(changes[i], direction), moves[i])


@helper
def _settle(network: Network, scratch: Scratch) -> float:
    """Silence the streams that carry nothing, which only disturb the others, and return the true score."""
    users, aps = len(network.weights), len(network.backhaul)
    capacity, links = np.empty(users), np.empty((aps, users), np.bool_)
    for k in range(users):
        if user_sinr(scratch.rows[k], network.radius[k], scratch.precoder, k) == 0.0:
            for d in range(scratch.precoder.shape[1]):
                scratch.precoder[k, d] = 0j
    for k in range(users):
        capacity[k] = math.log1p(user_sinr(scratch.rows[k], network.radius[k], scratch.precoder, k)) * BITS_PER_NAT
    find_links(scratch.precoder, links)
    return solve_lp(capacity, links, network.backhaul, network.weights, new_tableau(aps, users, 0))


@kernel
def ascend(network: Network, surfaces: Surfaces, phases: Array, precoder: Array, budget: int, smoothing: float) -> float:
    """Improve `phases` and `precoder` in place, on the precoder's own links, with at most `budget` evaluations.

    Returns the true score less the charge for the phases. With a budget of zero it only scores.
    """
    aps, users = len(network.backhaul), len(network.weights)
    links, scratch = np.empty((aps, users), np.bool_), new_scratch(network, surfaces)
    start = 2 * precoder.size + aps
    vectors, terms = np.empty((5 + 2 * _MEMORY, start + len(phases))), np.empty((2, _MEMORY))
    x, gradient, trial, next_gradient, direction = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    moves, changes = vectors[5 : 5 + _MEMORY], vectors[5 + _MEMORY :]
    find_links(precoder, links)
    pack(network, surfaces, phases, precoder, trial)
    _combine(x, trial, 0.0, trial)
    copy(network.rows, scratch.rows)
    value, slope, step, count = -np.inf, 0.0, 1.0, np.int64(0)
    for used in range(budget):
        reached = objective(network, surfaces, links, smoothing, trial, scratch, next_gradient)
        if reached >= value + _SUFFICIENT_RISE * step * slope:
            if used:
                _combine(direction, gradient, -1.0, next_gradient)
                _combine(gradient, trial, -1.0, x)
                curvature = _dot(gradient, direction)
                if curvature > 1e-8 * step * slope:
                    _combine(moves[count % _MEMORY], gradient, 0.0, gradient)
                    _combine(changes[count % _MEMORY], direction, 0.0, direction)
                    terms[0, count % _MEMORY] = 1.0 / curvature
                    count += 1
            x, trial, gradient, next_gradient = trial, x, next_gradient, gradient
            if reached - value <= _STALLED * abs(reached):
                break
            _two_loops(gradient, moves, changes, terms, count, direction)
            value, slope, step = reached, _dot(gradient, direction), 1.0
        else:
            # The peak of the parabola through both points, kept within safe bounds.
            peak = 0.5 * step * slope / (step * slope - (reached - value))
            step *= min(peak, 0.5) if peak > 0.1 else 0.1
        if not step * slope > 1e-12 * abs(value):
            break
        _combine(trial, x, step, direction)
    charge = reflect(network, surfaces, x[start:], scratch)
    if budget:
        unpack_precoder(network, x, scratch)
    else:
        copy(precoder, scratch.precoder)
    score = _settle(network, scratch)
    copy(scratch.precoder, precoder)
    for m in range(len(phases)):
        phases[m] = surfaces.stride[m] * x[start + m]
    return score - charge


@kernel
def value_and_gradient(
    network: Network, surfaces: Surfaces, links: Array, smoothing: float, x: Array
) -> tuple[float, Array]:
    """The smooth objective, for callers outside the kernels."""
    scratch, gradient = new_scratch(network, surfaces), np.empty(len(x))
    copy(network.rows, scratch.rows)
    return objective(network, surfaces, links, smoothing, x, scratch, gradient), gradient
