"""Ascent on the exact worst case."""

from dataclasses import replace

from scipy.optimize import minimize

from ris_cf_env.kernels.smooth import exact_objective
from ris_cf_env.kernels.types import Designs, Stage
from ris_cf_env.support.arrays import Array

from ..landscape import Landscape
from ..solution import Design, Task

_STAGES = (Stage(evaluations=150, smoothing=0.03), Stage(evaluations=100, smoothing=0.01))


def polish_exactly(task: Task, design: Design) -> Design:
    """Climb from `design` on its own links. Phases on discrete levels stay where they are."""
    landscape = Landscape(replace(task, phases=design.phases) if task.problem.phase_bits else task, double=True)
    entry = landscape.entry(design)
    fixed = (
        landscape.base,
        landscape.surfaces,
        Designs(entry.phases, landscape.stride[None], entry.links, entry.precoders),
    )
    first = exact_objective(*fixed, _STAGES[0], landscape.fair)
    x, scale = first.x, max(abs(first.value), 1e-100)  # SciPy's tolerances are absolute

    def loss(point: Array, stage: Stage) -> tuple[float, Array]:
        probe = exact_objective(*fixed, stage, landscape.fair, point)
        return -probe.value / scale, -probe.gradient / scale

    for stage in _STAGES:
        x = minimize(loss, x, (stage,), "L-BFGS-B", jac=True, options={"maxfun": stage.evaluations}).x
    found = exact_objective(*fixed, _STAGES[-1], landscape.fair, x).design
    return landscape.design(found.phases[0], found.precoders[0])
