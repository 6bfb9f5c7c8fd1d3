"""L-BFGS for one design, whose variables lie along the lanes. `design/lbfgs.py` has a design in each lane instead."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...support.arrays import Array
from ..basics import ZERO
from ..compiler.across import sum_lanes
from ..compiler.grids import Grid, row_of, zero
from ..compiler.jit import hot, inlined
from .rows import clear, product

_PAIRS = 8  # of a step and the gradient's decrease along it, which are remembered
# The rows of the grid of vectors.
_POINT, _GRADIENT, _TRIAL, _TRIAL_GRADIENT, _DIRECTION, _STEPS = range(6)
_DECREASES = _STEPS + _PAIRS
ROWS = _DECREASES + _PAIRS
_FIRST_SCALE = 0.3  # of the gradient: the variables are scaled so that the curvature is of order one
_LONGEST_STEP = 3.0  # in those variables: further off, their curvature no longer holds
_BACKTRACK = 0.3  # what is left of a step that failed
_LEAST_CURVATURE = 1e-9  # less is rounding
_STALLED = 1e-6  # relative rise that a step must promise, near the limit of single precision


@hot
def _dot(vectors: Grid, left: int, right: int, cells: int) -> float:
    return sum_lanes(product(row_of(vectors, left), row_of(vectors, right), ZERO, cells))


@hot
def _combine(vectors: Grid, out: int, base: int, factor: float, added: int, cells: int) -> None:
    for i in range(cells):
        vectors[out, i] = vectors[base, i] + factor * vectors[added, i]


@hot
def _fill_direction(vectors: Grid, cells: int, curvatures: Array, alphas: Array, count: int, scale: float) -> None:
    """The two-loop recursion, after `count` pairs."""
    oldest = max(count - _PAIRS, 0)
    for i in range(cells):
        vectors[_DIRECTION, i] = vectors[_GRADIENT, i]
    for age in range(count - 1, oldest - 1, -1):
        p = age % _PAIRS
        alphas[p] = _dot(vectors, _STEPS + p, _DIRECTION, cells) / curvatures[p]
        _combine(vectors, _DIRECTION, _DIRECTION, -alphas[p], _DECREASES + p, cells)
    for i in range(cells):
        vectors[_DIRECTION, i] *= scale
    for age in range(oldest, count):
        p = age % _PAIRS
        beta = _dot(vectors, _DECREASES + p, _DIRECTION, cells) / curvatures[p]
        _combine(vectors, _DIRECTION, _DIRECTION, alphas[p] - beta, _STEPS + p, cells)


@hot
def _accept_step(vectors: Grid, cells: int, curvatures: Array, count: int) -> float:
    """Move to the trial. If the step's curvature is positive, remember it and return the next scale, else zero."""
    curvature = square = zero(vectors)
    for i in range(cells):
        decrease = vectors[_GRADIENT, i] - vectors[_TRIAL_GRADIENT, i]
        curvature += decrease * (vectors[_TRIAL, i] - vectors[_POINT, i])
        square += decrease * decrease
    kept = sum_lanes(curvature) > _LEAST_CURVATURE
    if kept:
        p = count % _PAIRS
        curvatures[p] = sum_lanes(curvature)
        _combine(vectors, _STEPS + p, _TRIAL, -1.0, _POINT, cells)
        _combine(vectors, _DECREASES + p, _GRADIENT, -1.0, _TRIAL_GRADIENT, cells)
    for i in range(cells):
        vectors[_POINT, i], vectors[_GRADIENT, i] = vectors[_TRIAL, i], vectors[_TRIAL_GRADIENT, i]
    return sum_lanes(curvature) / sum_lanes(square) if kept else 0.0


def make_ascent(objective: Callable[[Any, Grid, Grid], float]) -> Callable[[Any, int, Grid, int], float]:
    """The ascent on `objective(setting, x, gradient)`, from zero. Its last evaluation is at the best point."""

    @inlined
    def run_lbfgs(setting: Any, evaluations: int, vectors: Grid, cells: int) -> float:
        curvatures, alphas = np.empty(_PAIRS), np.empty(_PAIRS)
        clear(vectors, _STEPS * cells)
        value, scale, step, count = -np.inf, _FIRST_SCALE, 0.0, ZERO
        while True:
            _combine(vectors, _TRIAL, _POINT, step, _DIRECTION, cells)
            reached = objective(setting, row_of(vectors, _TRIAL), row_of(vectors, _TRIAL_GRADIENT))
            evaluations -= 1
            if evaluations < 0 or (evaluations == 0 and reached >= value):
                return reached
            if reached >= value:
                value = reached
                new_scale = _accept_step(vectors, cells, curvatures, count)
                if new_scale > 0:
                    scale, count = new_scale, count + 1
                _fill_direction(vectors, cells, curvatures, alphas, count, scale)
                step = min(1.0, _LONGEST_STEP / np.sqrt(_dot(vectors, _DIRECTION, _DIRECTION, cells) + 1e-30))
            else:
                step *= _BACKTRACK
            if evaluations == 0 or not step * _dot(vectors, _DIRECTION, _GRADIENT, cells) > _STALLED * abs(value):
                evaluations, step = 0, 0.0

    return run_lbfgs
