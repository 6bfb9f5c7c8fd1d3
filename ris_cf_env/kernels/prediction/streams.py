"""What each user receives of each stream in each draw, and the gradient back to the precoder and the phases."""

from ..basics import ZERO
from ..compiler.across import as_grid, sum_lanes
from ..compiler.grids import row_of, zero
from ..compiler.jit import hot
from ..compiler.lanes import conj
from .records import Draws, RateWork
from .rows import add_multiple, clear, product


@hot
def _reflect(draws: Draws, work: RateWork, j: int) -> None:
    """Stream j through each surface."""
    users, width = work.precoder.shape
    surfaces, cells = draws.anchor.shape[:2]
    incoming, outgoing = as_grid(draws.incoming), as_grid(draws.outgoing)
    for surface in range(surfaces):
        leaving = row_of(work.leaving, j * surfaces + surface)
        clear(leaving, cells)
        for d in range(width):
            add_multiple(work.precoder[j, d], row_of(incoming, d * surfaces + surface), leaving, cells)
        for i in range(cells):
            leaving[i] *= work.phasors[surface, i]
        for k in range(users):
            onward = row_of(outgoing, k * surfaces + surface)
            work.reflected[k, j, surface] = sum_lanes(product(onward, leaving, ZERO, cells))


@hot
def fill_received(draws: Draws, work: RateWork) -> None:
    users, width = work.precoder.shape
    surfaces = len(draws.anchor)
    for j in range(users):
        _reflect(draws, work, j)
        for k in range(users):
            coefficients = row_of(as_grid(draws.coefficients), k * (width + surfaces))
            for i in range(draws.coefficients.shape[1]):
                total = zero(coefficients)
                for d in range(width):
                    total += coefficients[d, i] * work.precoder[j, d]
                for surface in range(surfaces):
                    total += coefficients[width + surface, i] * work.reflected[k, j, surface]
                work.received[j * users + k, i] = total


@hot
def _backward_reflect(draws: Draws, work: RateWork, j: int) -> None:
    users, width = work.precoder.shape
    surfaces, cells = draws.anchor.shape[:2]
    incoming, outgoing = as_grid(draws.incoming), as_grid(draws.outgoing)
    by_stream = work.spare  # conjugated
    for surface in range(surfaces):
        clear(by_stream, cells)
        for k in range(users):
            add_multiple(work.reflected[k, j, surface], row_of(outgoing, k * surfaces + surface), by_stream, cells)
        for i in range(cells):
            work.by_turn[surface, i] += by_stream[i] * work.leaving[j * surfaces + surface, i]
            by_stream[i] *= work.phasors[surface, i]
        for d in range(width):
            arriving = row_of(incoming, d * surfaces + surface)
            work.by_precoder[j, d] += sum_lanes(conj(product(arriving, by_stream, ZERO, cells)))


@hot
def backward_received(draws: Draws, work: RateWork) -> None:
    """From the conjugated gradient in `received`, add to `by_precoder` and `by_turn`."""
    users, width = work.precoder.shape
    surfaces = len(draws.anchor)
    count = width + surfaces
    cells = draws.coefficients.shape[1]
    coefficients = as_grid(draws.coefficients)
    for j in range(users):
        by_received = row_of(work.received, j * users)
        for d in range(width):
            total = zero(coefficients)
            for k in range(users):
                total += product(row_of(coefficients, k * count + d), row_of(by_received, k), ZERO, cells)
            work.by_precoder[j, d] += sum_lanes(conj(total))
        for k in range(users):
            for surface in range(surfaces):
                factors = row_of(coefficients, k * count + width + surface)
                work.reflected[k, j, surface] = sum_lanes(product(factors, row_of(by_received, k), ZERO, cells))
        _backward_reflect(draws, work, j)
