"""Positive definite systems in lanes, by the factors L D L^H.

A matrix is its lower triangle, packed row by row. Its factors take its place, with 1 / D on the diagonal.
"""

from .compiler.grids import Grid
from .compiler.jit import hot
from .compiler.lane_functions import larger
from .compiler.lanes import conj, inner, roundoff


@hot
def factorise(matrix: Grid, size: int, regularisers: Grid, scratch: Grid) -> None:
    """Add `regularisers` to the diagonal, and factorise in place."""
    for i in range(size):
        row = i * (i + 1) // 2
        pivot = matrix[row + i].real * (1.0 + roundoff(matrix)) + regularisers[i]
        for j in range(i):
            other, total = j * (j + 1) // 2, matrix[row + j]
            for p in range(j):
                total -= scratch[p] * conj(matrix[other + p])
            scratch[j], matrix[row + j] = total, total * matrix[other + j].real
            pivot -= inner(total, matrix[row + j])
        matrix[row + i] = 1.0 / larger(pivot, regularisers[i])


@hot
def solve_lower(matrix: Grid, size: int, vector: Grid) -> None:
    """Multiply `vector` by the inverse of L."""
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= matrix[i * (i + 1) // 2 + j] * vector[j]
        vector[i] = total


@hot
def solve(matrix: Grid, size: int, vector: Grid) -> None:
    """Multiply `vector` by the inverse of the whole matrix."""
    solve_lower(matrix, size, vector)
    for i in range(size - 1, -1, -1):
        total = vector[i] * matrix[i * (i + 3) // 2].real
        for j in range(i + 1, size):
            total -= conj(matrix[j * (j + 1) // 2 + i]) * vector[j]
        vector[i] = total
