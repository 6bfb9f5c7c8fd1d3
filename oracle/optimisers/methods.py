"""`solve`: one entry to every optimiser and baseline."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ris_cf_env import Problem, evaluate
from ris_cf_env.model.score import WORST_CASES
from ris_cf_env.support.checks import number, one_of, shaped, whole

from ..running.executors import run_tasks
from .baselines import BASELINES, without_surfaces
from .fast.search import solve_fast
from .options import AOOptions
from .solution import Result, Solution, Task


def _solve_convex(task: Task, lmi: bool) -> Result:
    from .ao.driver import solve_ao  # CVXPY takes a second to import

    return solve_ao(task, lmi)


OPTIMISERS: dict[str, Callable[[Task], Result]] = {
    "ao": partial(_solve_convex, lmi=False),
    "fast": solve_fast,
    "s_procedure": partial(_solve_convex, lmi=True),
}
METHODS = (*OPTIMISERS, *BASELINES)


def check_method(method: str, worst_case: str = "bound", optimiser: str | None = None) -> str:
    """The optimiser that runs `method`, if it can maximise `worst_case`."""
    one_of("worst_case", worst_case, WORST_CASES)
    if one_of("method", method, METHODS) in OPTIMISERS and optimiser not in (None, method):
        raise ValueError(f"optimiser applies to the baselines only, not to method {method!r}")
    optimiser = method if method in OPTIMISERS else one_of("optimiser", optimiser or "fast", OPTIMISERS)
    if worst_case == "exact" and optimiser != "fast":
        raise ValueError(
            f"{optimiser} cannot optimise worst_case='exact': use fast, or solve for 'bound' and evaluate that exactly"
        )
    return optimiser


def solve(
    problem: Problem,
    method: str = "ao",
    *,
    seed: int = 0,
    starts: int | None = None,
    worst_case: str = "bound",
    optimiser: str | None = None,
    previous_phases: ArrayLike | None = None,
    switching_cost: float = 0.0,
    **options: Any,
) -> Solution:
    """Design phases and a precoder that maximise the worst-case sum rate.

    method: "ao" (the paper's), "fast" or "s_procedure"; or a baseline, "non_robust", "random_phases", "no_ris" or
        "small_cell", run by `optimiser` (default "fast"). "no_ris" returns no phases.
    starts: more find better designs in proportionally more time. The default is 4 for "fast" and 1 for the others.
    worst_case: "bound" or "exact". Only "fast" can maximise the latter.
    previous_phases, switching_cost: maximise the rate less the env's charge for moving from those phases.
    options: for "ao" and "s_procedure", the fields of `AOOptions`, such as `refinement="paper"`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    optimiser = check_method(method, worst_case, optimiser)
    for name in options:
        one_of("option", name, [field.name for field in fields(AOOptions)])
        if optimiser == "fast":
            raise ValueError(f"{name} is an option of ao and s_procedure, not of fast")
    elements = problem.shape[1]
    task = Task(
        problem,
        whole("seed", seed, 0),
        None if starts is None else whole("starts", starts, 1),
        worst_case,
        np.zeros(elements) if previous_phases is None else shaped("previous_phases", previous_phases, (elements,)),
        number("switching_cost", switching_cost, 0),
        AOOptions(**options),
    )
    design, history, status = OPTIMISERS[optimiser](BASELINES[method](task) if method in BASELINES else task)
    scored = without_surfaces(problem) if method == "no_ris" else problem
    return Solution(*design, evaluate(scored, *design, worst_case), history, status)


def solve_many(
    problems: Iterable[Problem],
    method: str = "ao",
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = False,
    **arguments: Any,
) -> list[Solution]:
    """`[solve(problem, method, **arguments) for problem in problems]`, on every core or on a Dask `scheduler`.

    The results do not depend on the number of `workers`.
    """
    check_method(method, arguments.get("worst_case", "bound"), arguments.get("optimiser"))
    tasks = [partial(solve, problem, method, **arguments) for problem in problems]
    solutions = dict(run_tasks(tasks, len(tasks), workers, scheduler, f"solving with {method}" if verbose else None))
    return [solutions[index] for index in range(len(tasks))]
