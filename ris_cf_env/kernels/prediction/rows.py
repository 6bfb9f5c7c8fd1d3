"""Loops along one row of a grid."""

from ..compiler.grids import Grid, zero
from ..compiler.jit import fused
from ..compiler.lanes import Lanes, conj


@fused
def clear(values: Grid, cells: int) -> None:
    for i in range(cells):
        values[i] = 0.0


@fused
def add_multiple(factor: complex, values: Grid, out: Grid, cells: int) -> None:
    for i in range(cells):
        out[i] += factor * values[i]


@fused
def product(left: Grid, right: Grid, start: int, stop: int) -> Lanes:
    total = zero(left)
    for i in range(start, stop):
        total += left[i] * right[i]
    return total


@fused
def conjugate_product(left: Grid, right: Grid, start: int, stop: int) -> Lanes:
    """The sum of conj(left) * right."""
    total = zero(left)
    for i in range(start, stop):
        total += conj(left[i]) * right[i]
    return total
