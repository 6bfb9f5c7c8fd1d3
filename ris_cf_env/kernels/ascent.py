"""L-BFGS on the smooth objective, for a fixed link set."""

import math

import numpy as np

from ..support.arrays import Array
from .backhaul import Tableau, new_tableau, solve_lp
from .basics import ZERO, copy, pick
from .jit import hot, inlined, kernel
from .objective import RATE, Scratch, new_scratch, objective, pack, reflect, unpack_precoder
from .score import BITS_PER_NAT, find_links, user_sinr
from .types import Network, Surfaces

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
def _two_loops(gradient: Array, pairs: Array, terms: Array, count: int, direction: Array) -> float:
    """The quasi-Newton direction from the last of `count` pairs, and the slope along it.

    `pairs` is a ring with one spare place; terms[0] holds each pair's reciprocal curvature.
    """
    oldest, newest = max(0, count - _MEMORY), (count - 1) % len(pairs)
    _combine(direction, gradient, 0.0, gradient)
    for age in range(count - 1, oldest - 1, -1):
        i = age % len(pairs)
        terms[1, i] = terms[0, i] * _dot(pairs[i, 0], direction)
        _add(direction, -terms[1, i], pairs[i, 1])
    if count:
        scale = 1.0 / (terms[0, newest] * _dot(pairs[newest, 1], pairs[newest, 1]))
    else:
        scale = 0.05 / (math.sqrt(_dot(gradient, gradient)) + 1e-150)
    for i in range(len(direction)):
        direction[i] *= scale
    for age in range(oldest, count):
        i = age % len(pairs)
        _add(direction, terms[1, i] - terms[0, i] * _dot(pairs[i, 1], direction), pairs[i, 0])
    return _dot(gradient, direction)


@inlined
def _settle(network: Network, scratch: Scratch, links: Array, tableau: Tableau) -> float:
    """Silence the streams that carry nothing, which only disturb the others, and return the true score."""
    capacity = scratch.user[RATE]
    for _ in range(2):
        for k in range(len(capacity)):
            capacity[k] = math.log1p(user_sinr(scratch.rows[k], network.radius[k], scratch.precoder, k)) * BITS_PER_NAT
            for d in range(scratch.precoder.shape[1] if capacity[k] == 0.0 else 0):
                scratch.precoder[k, d] = 0j
    find_links(scratch.precoder, links)
    return solve_lp(capacity, links, network.backhaul, network.weights, tableau)


@hot
def _remember(x: Array, trial: Array, gradient: Array, next_gradient: Array, pair: Array) -> float:
    """Store the move and the gradient's fall along it, and return their product."""
    curvature = 0.0
    for i in range(len(x)):
        pair[0, i], pair[1, i] = trial[i] - x[i], gradient[i] - next_gradient[i]
        curvature += pair[0, i] * pair[1, i]
    return curvature


@inlined
def _lbfgs(
    network: Network, surfaces: Surfaces, links: Array, scratch: Scratch, points: Array, budget: int, smoothing: float
) -> Array:
    """Climb from points[0], using the other four rows as space, and return the row that holds the last point."""
    x, gradient, trial, next_gradient, direction = points[1], points[2], points[0], points[3], points[4]
    pairs, terms = np.empty((_MEMORY + 1, 2, len(x))), np.empty((2, _MEMORY + 1))
    value, slope, step, count = -np.inf, 0.0, 1.0, ZERO
    for used in range(budget):
        reached = objective(network, surfaces, links, smoothing, trial, scratch, next_gradient)
        if not used or reached >= value + _SUFFICIENT_RISE * step * slope:
            curvature = _remember(x, trial, gradient, next_gradient, pairs[count % len(pairs)]) if used else 0.0
            if curvature > 1e-8 * step * slope:
                terms[0, count % len(pairs)] = 1.0 / curvature
                count += 1
            x, trial, gradient, next_gradient = trial, x, next_gradient, gradient
            if reached - value <= _STALLED * abs(reached):
                break
            value, slope, step = reached, _two_loops(gradient, pairs, terms, count, direction), 1.0
        else:
            # The peak of the parabola through both points, kept within safe bounds.
            peak = 0.5 * step * slope / (step * slope - (reached - value))
            step *= min(peak, 0.5) if peak > 0.1 else 0.1
        if not step * slope > 1e-12 * abs(value):
            break
        _combine(trial, x, step, direction)
    return x if budget else trial


@kernel
def ascend(
    networks: Network, surfaces: Surfaces, phases: Array, precoders: Array, budget: int, smoothing: float
) -> Array:
    """Improve designs, phases (C, E) and precoders (C, K, D), in place, each on its own links.

    The designs are shared out evenly, in order, among the networks, and each gets at most `budget` evaluations.
    Returns their true scores, less the charge for their phases.
    """
    (size, aps), (count, users, width) = networks.backhaul.shape, precoders.shape
    links, scratch = np.empty((aps, users), np.bool_), new_scratch(users, width, aps, phases.shape[1])
    start, tableau = 2 * users * width + aps, new_tableau(aps, users, ZERO)
    points, scores = np.empty((5, start + phases.shape[1])), np.empty(count)
    for c in range(count):
        network = pick(networks, c * size // count)
        copy(network.rows, scratch.rows)
        find_links(precoders[c], links)
        pack(network, surfaces, phases[c], precoders[c], points[0])
        x = _lbfgs(network, surfaces, links, scratch, points, budget, smoothing)
        unpack_precoder(network, x, scratch)
        charge = reflect(network, surfaces, x[start:], scratch)
        scores[c] = _settle(network, scratch, links, tableau) - charge
        copy(scratch.precoder, precoders[c])
        for m in range(phases.shape[1]):
            phases[c, m] = surfaces.stride[m] * x[start + m]
    return scores
