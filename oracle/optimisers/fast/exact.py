"""Ascent on the exact worst case."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ris_cf_env.kernels.smooth import exact_objective, from_point, to_point
from ris_cf_env.model.precoder import Stage
from ris_cf_env.support.arrays import Array

from ..landscape import Landscape, only
from ..solution import Design, Task

_STAGES = (Stage(evaluations=150, smoothing=0.03), Stage(evaluations=100, smoothing=0.01))


def polish_exactly(task: Task, design: Design) -> Design:
    """Climb from `design` on its own links. Phases on discrete levels stay where they are."""
    landscape = Landscape(replace(task, phases=design.phases) if task.problem.phase_bits else task)
    network, surfaces = only(landscape.base), landscape.surfaces
    links = np.ascontiguousarray(design.precoder.any(axis=2).T)
    precoder = design.precoder.reshape(network.rows.shape) / landscape.unit
    x = to_point(network, surfaces, design.phases[: landscape.elements].copy(), precoder)
    scale = max(abs(exact_objective(network, surfaces, links, 0.05, x)[0]), 1e-100)  # SciPy's tolerances are absolute

    def loss(point: Array, smoothing: float) -> tuple[float, Array]:
        value, gradient = exact_objective(network, surfaces, links, smoothing, point)
        return -value / scale, -gradient / scale

    for budget, smoothing in _STAGES:
        x = minimize(loss, x, (smoothing,), "L-BFGS-B", jac=True, options={"maxfun": budget}).x
    return landscape.design(surfaces.stride * x[len(x) - landscape.elements :], from_point(network, surfaces, x)[0])
