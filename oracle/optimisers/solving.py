"""`solve`: one entry to every optimiser and baseline."""

import time
from collections.abc import Iterable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ris_cf_env import Problem, evaluate, precode
from ris_cf_env.model.compiling import expect_precoder
from ris_cf_env.model.objectives import Objective, naming_draw
from ris_cf_env.model.precoder import checked_links
from ris_cf_env.model.score import checked_phases
from ris_cf_env.support.checks import brief, number, one_of, shaped, whole

from ..running.executors import run_jobs
from .baselines import without_surfaces
from .method import Baseline, Optimiser
from .methods import METHODS, method_names, optimiser_for
from .options import DEFAULT_OPTIONS, AOOptions
from .solution import Design, Request, Solution, checked_starts


def _check_for_baseline(baseline: Baseline, **given: Any) -> None:
    if given["initial"] is not None:
        optimisers = ", ".join(method_names(Optimiser))
        raise ValueError(f"initial is for {optimisers}: it need not keep to the restriction of {baseline.name}")
    for name in baseline.sets:
        if given[name] is not None:
            raise ValueError(f"{name} cannot be given to {baseline.name}, which sets its own")


def _checked_options(optimiser: Optimiser, options: dict[str, Any]) -> AOOptions:
    for name in options:
        one_of("option", name, [field.name for field in fields(AOOptions)])
        if not optimiser.takes_options:
            raise ValueError(f"{name} is an option of ao and s_procedure, not of {optimiser.name}")
    return AOOptions(**options) if options else DEFAULT_OPTIONS


def _checked_initial(request: Request, initial: Any) -> Design:
    if not isinstance(initial, tuple | list) or len(initial) != 2:
        raise ValueError(f"initial must be a pair (phases, precoder or None), got {brief(initial)}")
    problem = request.problem
    phases, precoder = initial
    try:
        phases = checked_phases(problem, phases)
        if precoder is None:
            precoder = precode(problem, phases, links=request.links, objective=request.objective)
        links = evaluate(problem, phases, precoder).links
    except ValueError as error:
        raise ValueError(f"initial: {error}") from None
    if request.phases is not None:
        if not np.allclose(np.exp(1j * phases), np.exp(1j * request.phases), rtol=0, atol=1e-6):
            raise ValueError("initial: its phases differ from phases, which must be kept")
        phases = request.phases
    if request.links is not None and (links & ~request.links).any():
        raise ValueError("initial: its precoder uses a link that links does not allow")
    return Design(phases, np.array(precoder, complex, order="C"))


def solve(
    problem: Problem,
    method: str = "ao",
    *,
    seed: int = 0,
    starts: float | None = None,
    time_limit: float | None = None,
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

    method: "ao" (the paper's), "fast", "s_procedure", "wmmse", "manifold" or "sdr"; or a baseline, "non_robust",
        "random_phases", "no_ris", "small_cell" or "ideal_surface", run by `optimiser` (default "fast"). "no_ris"
        returns no phases.
    starts: more whole starts take more time, and never give less. The default is 4 for "fast" and 1 for the others.
        "fast" also takes a fraction, such as 0.25, which is a cheaper search. It can by luck beat a longer one.
    time_limit: in seconds. The best design so far is returned, so the result no longer repeats.
    initial: (phases, precoder or None). The optimiser starts there before its own `starts`, which may then be 0, and
        never ends below it. Baselines refuse it.
    links: (N, K), true where AP n may serve user k. The design uses no other link, and need not use all of these.
    phases: (E,) radians to keep. Only the precoder is then designed.
    objective: "sum_rate", "min_rate", "energy_efficiency", or any `function(problem, evaluation)` of rates, powers and
        links. "fast" can maximise any, "sdr" the first two, and the others only the first.
    worst_case: "bound" or "exact". Only "fast" can maximise the latter.
    previous_phases, switching_cost: maximise the objective less the env's charge for moving from those phases.
    options: for "ao" and "s_procedure", the fields of `AOOptions`, such as `refinement="paper"`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    began = time.perf_counter()
    elements = problem.shape[1]
    runner = optimiser_for(method, optimiser, worst_case, objective, problem.min_amplitude, elements)
    record = METHODS[method]
    expect_precoder(objective, links_given=links is not None)
    if isinstance(record, Baseline):
        _check_for_baseline(record, initial=initial, links=links, phases=phases)
    starts = checked_starts(starts, least=1 if initial is None else 0)
    if isinstance(starts, float) and not runner.general:
        raise ValueError(f"starts must be a whole number for {runner.name}: only fast can make a part of one start")
    request = Request(
        problem,
        whole("seed", seed, 0),
        starts,
        worst_case,
        np.zeros(elements) if previous_phases is None else shaped("previous_phases", previous_phases, (elements,)),
        number("switching_cost", switching_cost, 0),
        _checked_options(runner, options),
        objective,
        phases=None if phases is None else checked_phases(problem, phases),
        links=None if links is None else checked_links(links, problem),
        deadline=None if time_limit is None else began + number("time_limit", time_limit, 0),
    )
    if initial is not None:
        request = replace(request, initial=_checked_initial(request, initial))

    restricted = record.restrict(request) if isinstance(record, Baseline) else request
    design, history, status = runner.optimise(restricted)
    if request.phases is not None:  # as given, not wrapped into one turn
        design = design._replace(phases=request.phases.copy())
    scored = problem if record.keeps_surfaces else without_surfaces(problem)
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
    checked = {name: arguments[name] for name in ("optimiser", "worst_case", "objective") if name in arguments}
    optimiser_for(method, **checked)
    jobs = [partial(_solve_numbered, index, problem, method, arguments) for index, problem in enumerate(problems)]
    solutions = dict(run_jobs(jobs, len(jobs), workers, scheduler, f"solving with {method}" if verbose else None))
    return [solutions[index] for index in range(len(jobs))]
