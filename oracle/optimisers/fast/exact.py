"""Ascent on the exact worst case. Its optimum is not of `zero_forcing`'s form, so the precoder is free."""

import math
from dataclasses import replace

from scipy.optimize import minimize

from ris_cf_env.kernels.design.for_scipy import Start, exact_objective
from ris_cf_env.kernels.design.records import Stage
from ris_cf_env.model.objectives import rate_objective
from ris_cf_env.support.arrays import Array

from ..budget import Budget
from ..search_space import SearchSpace
from ..solution import Design, Request

_STAGES = {
    "sum_rate": (Stage(120, smoothing=0.03, norm_width=0.03), Stage(80, smoothing=0.01, norm_width=0.01)),
    "min_rate": (Stage(100, smoothing=0.02, norm_width=0.02), Stage(100, smoothing=0.004, norm_width=0.01)),
}


def as_scipy_start(space: SearchSpace, design: Design) -> Start:
    given = space.from_design(design)
    return Start(space.base, space.surfaces, given.phases[0], space.phase_scales, given.links, given.precoders)


def polish_exactly(request: Request, budget: Budget, design: Design) -> Design:
    """Ascend from `design` on its own links. Phases on discrete levels stay where they are."""
    space = SearchSpace(replace(request, phases=design.phases) if request.problem.phase_bits else request, double=True)
    start = as_scipy_start(space, design)
    stages = _STAGES[rate_objective(request.objective)]
    first = exact_objective(start, stages[0], space.max_min)
    x = first.x
    scale = max(abs(first.value), 1e-100)  # SciPy's tolerances are absolute

    def loss(point: Array, stage: Stage) -> tuple[float, Array]:
        evaluated = exact_objective(start, stage, space.max_min, point)
        return -evaluated.value / scale, -evaluated.gradient / scale

    def stop_if_late(point: Array) -> None:
        if budget.out_of_time():
            raise StopIteration

    for stage in stages:
        if budget.out_of_time():
            break
        options = {"maxfun": math.ceil(budget.fraction * stage.evaluations)}
        x = minimize(loss, x, (stage,), "L-BFGS-B", jac=True, callback=stop_if_late, options=options).x
    found = exact_objective(start, stages[-1], space.max_min, x)
    return space.to_design(found.phases, found.precoders[0])
