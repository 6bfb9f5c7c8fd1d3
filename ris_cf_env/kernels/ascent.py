"""L-BFGS on the smooth objective, for designs that each keep to their own links."""

from typing import Any

import numpy as np

from ..support.arrays import Array
from .backhaul import common_cap
from .curvature import Memory, accept, advance, forget, new_memory
from .grids import Grid, complex_grid, lane_count, row_of, zero
from .jit import inlined, kernel
from .lanes import magnitude, some, where
from .objective import objective, rates, reflect, unpack
from .overload import least_cut, new_cuts
from .types import Designs, Network, Stage, Surfaces
from .workspace import FIRST_OF, INDEX_ROWS, POWER, RATE, Workspace, index_links, load, new_workspace, store

_SUFFICIENT_RISE = 1e-4
_STALLED = 1e-7  # relative rise of one step
_X, _GRADIENT, _TRIAL, _FOUND = range(_POINTS := 4)


@inlined
def allocate(surfaces: Surfaces, designs: Designs) -> tuple[Array, Workspace, Memory, Grid]:
    """A block of memory, which the caller must keep alive, and the tables in it. They have `surfaces`' precision."""
    (_, users, width), aps, elements = designs.precoders.shape, designs.links.shape[1], designs.phases.shape[1]
    index, cursor = np.empty((INDEX_ROWS, users * width + 1), np.int64), np.empty(1, np.int64)
    longest, like, cursor[0] = users * width + (aps + elements + 1) // 2, surfaces.anchor, 0
    for _ in range(2):  # the first pass only measures
        block = np.empty(cursor[0] // 8 + 8, np.int64)
        cursor[0] = block.ctypes.data + 63 & -64 if cursor[0] else 0
        work = new_workspace(like, cursor, index, users, aps, width, elements)
        memory, points = new_memory(like, cursor, longest), complex_grid(like, cursor, _POINTS, longest)
    return block, work, memory, points


@inlined
def _climb(
    work: Workspace, surfaces: Surfaces, stage: Stage, fair: bool, memory: Memory, points: Grid, length: int
) -> None:
    """One stage, from the first of `points` and back into it."""
    x, gradient = row_of(points, _X), row_of(points, _GRADIENT)
    trial, found = row_of(points, _TRIAL), row_of(points, _FOUND)
    for i in range(length):
        trial[i], gradient[i] = x[i], 0.0
    slope = square = zero(work.user)
    value, step, climbing = slope - np.inf, slope + 1.0, slope == 0.0
    for used in range(stage.evaluations):
        reached, promised = objective(work, surfaces, stage, fair, trial, found), step * slope
        taken = climbing & (reached >= value + _SUFFICIENT_RISE * promised)
        if some(taken):
            square = accept(memory, length, x, gradient, trial, found, taken, 1e-8 * promised)
        # After a failed step, the peak of the parabola through both points, kept within safe bounds.
        peak = 0.5 * promised / (promised - (reached - value))
        step = where(taken, 1.0, step * where(peak > 0.1, where(peak < 0.5, peak, 0.5), 0.1))
        climbing = climbing & ~(taken & (reached - value <= _STALLED * magnitude(reached)))
        value = where(taken, reached, value)
        if used + 1 < stage.evaluations:
            slope = advance(memory, length, x, gradient, square, step, trial)
            climbing = climbing & (step * slope > 1e-12 * magnitude(value))
        if not some(climbing):
            break


@inlined
def _settle(work: Workspace, surfaces: Surfaces, x: Grid) -> None:
    """Silence the streams that carry nothing, which only disturb the others, and fill the true rates."""
    reflect(work, surfaces, x)
    unpack(work, 0.0, x)
    for _ in range(2):
        rates(work, 0.0, 0.0)
        silenced = False
        for k in range(work.users):
            idle = (work.user[RATE, k] == 0.0) & (work.user[POWER, k] > 0.0)
            if some(idle):
                silenced, work.user[POWER, k] = True, where(idle, 0.0, work.user[POWER, k])
                for i in range(work.index[FIRST_OF, k], work.index[FIRST_OF, k + 1]):
                    work.precoder[i] = where(idle, 0.0, work.precoder[i])
        if not silenced:
            break


@kernel
def _ascend(networks: Network, surfaces: Surfaces, designs: Designs, stages: Array, fair: bool) -> tuple[Array, Any]:
    block, work, memory, points = allocate(surfaces, designs)
    count, x = len(designs.links), row_of(points, _X)
    scores, capacity, cuts = np.empty(count), np.empty(work.users), new_cuts(work.aps, work.users)
    for first in range(0, count, lane_count(x)):
        length = index_links(work, designs.links, first)
        load(work, networks, designs, first, x)
        forget(memory, length)
        for row in range(len(stages)):
            stage = Stage(int(stages[row, 0]), stages[row, 1], stages[row, 2], stages[row, 3])
            _climb(work, surfaces, stage, fair, memory, points, length)
        _settle(work, surfaces, x)
        for c in range(first, min(first + lane_count(x), count)):
            charge, b = store(work, surfaces, x, c - first, designs, c), c * len(networks.rows) // count
            links, backhaul, weights = designs.links[c], networks.backhaul[b], networks.weights[b]
            least, total = np.inf, 0.0
            for k in range(work.users):
                capacity[k] = work.user[RATE, k, c - first]
                least, total = min(least, capacity[k] if weights[k] else np.inf), total + weights[k] * capacity[k]
            if fair:
                total = min(least, common_cap(links, backhaul, weights))
            else:
                total -= least_cut(capacity, links, backhaul, weights, cuts, np.inf)
            scores[c] = total - charge
    return scores, block


def ascend(networks: Network, surfaces: Surfaces, designs: Designs, stages: tuple[Stage, ...], fair: bool) -> Array:
    """Improve `designs` in place, through `stages`, and return their true scores less the charge for their phases.

    The designs are shared out evenly, in order, among the networks. `fair` climbs the lowest rate, not the sum.
    """
    return _ascend(networks, surfaces, designs, np.array(stages, float).reshape(-1, len(Stage._fields)), fair)[0]
