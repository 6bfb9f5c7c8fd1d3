"""Algorithm 3 from start to finish: the initial point, the AO loop and the refinement."""

from dataclasses import replace

import numpy as np

from ris_cf_env import precode
from ris_cf_env.kernels.links.search import zero_force_on_links
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..search_space import SearchSpace, first_network
from ..solution import Design, Request, Result
from .algorithms import Trace, alternate, sca
from .point import Model, Point

_HIGHER_THRESHOLDS = (30, 100)  # times link_threshold
_START_RIDGE = 1.0


def _model(space: SearchSpace, lmi: bool) -> Model:
    request = space.request
    return Model(first_network(space.base), space.cascaded, space.anchor, request.options.l0_width, lmi, request.links)


def _initial_point(space: SearchSpace, model: Model, rng: np.random.Generator) -> Point:
    """Random phases turned towards the users, and regularised zero forcing from every AP."""
    request = space.request
    phases = space.align_phases(rng.uniform(0, 2 * np.pi, (1, space.elements)), np.ones((1, space.users)))
    links = np.ones((space.aps, space.users), bool) if request.links is None else request.links
    precoders = zero_force_on_links(space.networks_at(phases), links[None].copy(), _START_RIDGE)
    return Point(model, np.exp(1j * phases[0]), precoders[0])


def _on_links(point: Point, links: Array) -> Point:
    kept = links.T.repeat(point.precoder.shape[1] // len(links), axis=1)
    return Point(replace(point.model, links=links), point.phasors, point.precoder * kept)


def _with_env_precoder(space: SearchSpace, point: Point) -> Point:
    """The built-in precoder and its link set, at the point's phases."""
    phases = space.to_design(np.angle(point.phasors), point.precoder).phases
    precoder = precode(replace(space.request.problem, phase_bits=None), phases) / space.unit
    return _on_links(replace(point, precoder=precoder.reshape(point.precoder.shape)), np.any(precoder, axis=2).T)


def _best(*points: Point) -> Point:
    return max(points, key=lambda point: point.objective)


def refine(space: SearchSpace, point: Point, trace: Trace) -> Point:
    """Fix each AP's users, and solve P5 and P6 on them: once if literal, or else until they settle."""
    options = trace.options
    literal = _on_links(point, point.link_power >= options.link_threshold)
    if options.refinement == "paper":
        converged = trace.converged
        point = alternate(literal, trace, "refinement", 1)
        trace.converged = converged
        return point
    cuts = [point.link_power >= factor * options.link_threshold for factor in _HIGHER_THRESHOLDS]
    rivals = {rival.usage.tobytes(): rival for rival in (literal, *(_on_links(point, links) for links in cuts))}
    point = _best(*(sca(rival, trace) for rival in rivals.values()))
    for _ in range(options.max_rounds):
        point = alternate(_best(point, _with_env_precoder(space, point)), trace, "refinement", 1)
        if trace.converged:
            break
    return point


def _solve_at_phases(request: Request, phases: Array, point: Point, trace: Trace) -> Design:
    """Solve the precoder again for phases that must stay as they are."""
    space = SearchSpace(replace(request, phases=phases))
    point = Point(
        replace(_model(space, point.model.lmi), links=point.model.links), np.empty(0, complex), point.precoder
    )
    if request.links is None and trace.options.refinement == "best":
        point = _best(point, _with_env_precoder(space, point))
    return space.to_design(phases, alternate(point, trace, "fixed_phases", trace.options.max_rounds).precoder)


def _one_start(space: SearchSpace, start: Point, trace: Trace) -> Design:
    request = space.request
    bits = space.request.problem.phase_bits
    trace.history["ao"].append(start.objective)
    point = alternate(start, trace, "ao", trace.options.max_rounds)
    if request.links is None:
        point = refine(space, point, trace)
    designs = [space.to_design(np.angle(point.phasors), point.precoder)]
    if space.elements and bits:
        designs = [_solve_at_phases(request, round_phases(designs[0].phases, bits), point, trace)]
    if space.elements and request.switching_cost:
        designs.append(_solve_at_phases(request, round_phases(request.previous_phases, bits), point, trace))
    return max(designs, key=request.value)


def solve_ao(request: Request, lmi: bool = False) -> Result:
    space = SearchSpace(request, double=True)
    rng = np.random.default_rng(request.seed)
    model = _model(space, lmi)
    starts = 1 if request.starts is None else int(request.starts)
    points = [_initial_point(space, model, rng) for _ in range(starts)]
    if request.initial is not None:
        entry = space.from_design(request.initial)
        points.insert(0, Point(model, np.exp(1j * entry.phases[0]), entry.precoders[0]))
    runs = [Trace(request.options, space.budget) for _ in points]
    designs: list[Design] = []
    for point, trace in zip(points, runs, strict=True):
        if designs and space.budget.out_of_time():
            break
        designs.append(_one_start(space, point, trace))
    if request.initial is not None:
        designs[0] = max(designs[0], request.initial, key=request.value)
    design, trace = max(zip(designs, runs, strict=False), key=lambda pair: request.value(pair[0]))
    failures = ", ".join(f"{what} ({count})" for each in runs for what, count in each.failures.items())
    if failures:
        status = f"solver_failed: {failures}"
    elif space.budget.cut_short:
        status = "time_limit"
    else:
        status = "ok" if trace.converged else "iteration_limit"
    return Result(design, dict(trace.history), status)
