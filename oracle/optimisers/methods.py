"""`solve`: one entry to every optimiser and baseline."""

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ris_cf_env import Problem, evaluate, precode
from ris_cf_env.model.compiling import expect_precoder
from ris_cf_env.model.objectives import Objective, check_objective, naming_draw, objective_function, objective_name
from ris_cf_env.model.precoder import checked_links
from ris_cf_env.model.score import WORST_CASES, checked_phases
from ris_cf_env.support.checks import brief, number, one_of, shaped, whole

from ..running.executors import run_jobs
from .baselines import BASELINES, without_surfaces
from .fast.any_objective import solve_for_function
from .fast.driver import solve_fast
from .options import AOOptions
from .solution import Design, Request, Result, Solution


def _solve_convex(request: Request, lmi: bool) -> Result:
    from .ao.driver import solve_ao  # CVXPY takes a second to import

    return solve_ao(request, lmi)


def _solve_fast(request: Request) -> Result:
    function = objective_function(request.objective)
    return solve_fast(request) if function is None else solve_for_function(request, function)


OPTIMISERS: dict[str, Callable[[Request], Result]] = {
    "ao": partial(_solve_convex, lmi=False),
    "fast": _solve_fast,
    "s_procedure": partial(_solve_convex, lmi=True),
}
METHODS = (*OPTIMISERS, *BASELINES)


def check_method(
    method: str,
    worst_case: str = "bound",
    optimiser: str | None = None,
    objective: Objective = "sum_rate",
    min_amplitude: float = 1.0,
) -> str:
    """The optimiser that runs `method`, if it can maximise `objective` under `worst_case`, with such elements."""
    check_objective(objective)
    one_of("worst_case", worst_case, WORST_CASES)
    if one_of("method", method, METHODS) in OPTIMISERS and optimiser not in (None, method):
        raise ValueError(f"optimiser applies to the baselines only, not to method {method!r}")
    optimiser = method if method in OPTIMISERS else one_of("optimiser", optimiser or "fast", OPTIMISERS)
    if worst_case == "exact" and optimiser != "fast":
        raise ValueError(
            f"{optimiser} cannot optimise worst_case='exact': use fast, or solve for 'bound' and evaluate that exactly"
        )
    if objective != "sum_rate" and optimiser != "fast":
        raise ValueError(f"{optimiser} cannot optimise objective={objective_name(objective)!r}: use fast")
    if min_amplitude < 1 and optimiser != "fast" and method != "ideal_surface":
        raise ValueError(f"{optimiser} cannot optimise lossy elements, min_amplitude={min_amplitude:g}: use fast")
    return optimiser


def _checked_initial(request: Request, initial: Any) -> Design:
    if not isinstance(initial, tuple | list) or len(initial) != 2:
        raise ValueError(f"initial must be a pair (phases, precoder or None), got {brief(initial)}")
    problem, precoder = request.problem, initial[1]
    try:
        phases = checked_phases(problem, initial[0])
        if precoder is None:
            precoder = precode(problem, phases, links=request.links, objective=request.objective)
        links = evaluate(problem, phases, precoder).links
    except ValueError as error:
        raise ValueError(f"initial: {error}") from None
    if request.phases is not None and not np.allclose(
        np.exp(1j * phases), np.exp(1j * request.phases), rtol=0, atol=1e-6
    ):
        raise ValueError("initial: its phases differ from phases, which must be kept")
    if request.links is not None and (links & ~request.links).any():
        raise ValueError("initial: its precoder uses a link that links does not allow")
    return Design(phases if request.phases is None else request.phases, np.array(precoder, complex, order="C"))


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
    objective: Objective = "sum_rate",
    initial: tuple[ArrayLike, ArrayLike | None] | None = None,
    links: ArrayLike | None = None,
    phases: ArrayLike | None = None,
    **options: Any,
) -> Solution:
    """Design phases and a precoder that maximise the worst-case sum rate, or another `objective`.

    method: "ao" (the paper's), "fast" or "s_procedure"; or a baseline, "non_robust", "random_phases", "no_ris",
        "small_cell" or "ideal_surface", run by `optimiser` (default "fast"). "no_ris" returns no phases.
    starts: more take more time, and never give less. The default is 4 for "fast" and 1 for the others.
    initial: (phases, precoder or None). The optimiser starts there before its own `starts`, which may then be 0, and
        never ends below it. Baselines refuse it.
    links: (N, K), true where AP n may serve user k. The design uses no other link, and need not use all of these.
    phases: (E,) radians to keep. Only the precoder is then designed.
    objective: "sum_rate", "min_rate", "energy_efficiency", or any `function(problem, evaluation)` of rates, powers and
        links. Only "fast" can maximise any but the first.
    worst_case: "bound" or "exact". Only "fast" can maximise the latter.
    previous_phases, switching_cost: maximise the objective less the env's charge for moving from those phases.
    options: for "ao" and "s_procedure", the fields of `AOOptions`, such as `refinement="paper"`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    optimiser = check_method(method, worst_case, optimiser, objective, problem.min_amplitude)
    expect_precoder(objective, links_given=links is not None)
    if initial is not None and method in BASELINES:
        raise ValueError(f"initial is for {', '.join(OPTIMISERS)}: it need not keep to the restriction of {method}")
    for name, given, setters in (("links", links, ["small_cell"]), ("phases", phases, ["random_phases", "no_ris"])):
        if given is not None and method in setters:
            raise ValueError(f"{name} cannot be given to {method}, which sets its own")
    for name in options:
        one_of("option", name, [field.name for field in fields(AOOptions)])
        if optimiser == "fast":
            raise ValueError(f"{name} is an option of ao and s_procedure, not of fast")
    elements = problem.shape[1]
    request = Request(
        problem,
        whole("seed", seed, 0),
        None if starts is None else whole("starts", starts, int(initial is None)),
        worst_case,
        np.zeros(elements) if previous_phases is None else shaped("previous_phases", previous_phases, (elements,)),
        number("switching_cost", switching_cost, 0),
        AOOptions(**options),
        objective,
        phases=None if phases is None else checked_phases(problem, phases),
        links=None if links is None else checked_links(links, problem),
    )
    if initial is not None:
        request = replace(request, initial=_checked_initial(request, initial))
    design, history, status = OPTIMISERS[optimiser](BASELINES[method](request) if method in BASELINES else request)
    if request.phases is not None:  # as given, not wrapped into one turn
        design = design._replace(phases=request.phases.copy())
    scored = without_surfaces(problem) if method == "no_ris" else problem
    return Solution(*design, evaluate(scored, *design, worst_case, objective), history, status)


def _solve_numbered(index: int, problem: Problem, method: str, arguments: dict[str, Any]) -> Solution:
    with naming_draw(f"problem {index}"):
        return solve(problem, method, **arguments)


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
    check_method(
        method, arguments.get("worst_case", "bound"), arguments.get("optimiser"), arguments.get("objective", "sum_rate")
    )
    jobs = [partial(_solve_numbered, index, problem, method, arguments) for index, problem in enumerate(problems)]
    solutions = dict(run_jobs(jobs, len(jobs), workers, scheduler, f"solving with {method}" if verbose else None))
    return [solutions[index] for index in range(len(jobs))]
