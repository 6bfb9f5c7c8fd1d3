"""Algorithms 1, 2 and 3 of the paper."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ..budget import Budget
from ..options import AOOptions
from .point import Point
from .subproblems import SolverFailure, phase_problem, precoder_problem


@dataclass
class Trace:
    """The options of a run, and its record."""

    options: AOOptions
    budget: Budget
    history: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list, inaccurate=[]))
    failures: Counter[str] = field(default_factory=Counter)
    converged: bool = True

    def settled(self, before: Point, after: Point) -> bool:
        return after.objective - before.objective <= self.options.tolerance * abs(after.objective)


def pccp(start: Point, trace: Trace) -> Point:
    """Algorithm 1: the phases, by the penalty convex-concave procedure. It is not monotonic, so may keep `start`."""
    options = trace.options
    point = start
    rho = trace.options.penalty_start
    for _ in range(options.max_pccp_steps):
        if trace.budget.out_of_time():
            break
        subproblem = phase_problem(start)
        try:
            previous = point
            point, slack = subproblem.step(point, rho)
        except SolverFailure as failure:
            trace.failures[f"P-CCP {failure}"] += 1
            break
        trace.history["pccp_slack"].append(slack)
        if subproblem.inaccurate:
            trace.history["inaccurate"].append(slack)
        rho = min(options.penalty_growth * rho, options.penalty_max)
        step = np.linalg.norm(point.phasors - previous.phasors)
        if slack <= options.slack_tolerance and step <= options.step_tolerance:
            break
    point = replace(point, phasors=np.exp(1j * np.angle(point.phasors)))
    trace.history["pccp"].append(point.objective)
    return point if point.objective >= start.objective * (1 - 1e-6) else start


def sca(point: Point, trace: Trace) -> Point:
    """Algorithm 2: the precoder, by successive convex approximation."""
    for _ in range(trace.options.max_sca_steps):
        if trace.budget.out_of_time():
            break
        subproblem = precoder_problem(point)
        try:
            previous = point
            point = subproblem.step(point)
        except SolverFailure as failure:
            trace.failures[f"SCA {failure}"] += 1
            break
        trace.history["sca"].append(point.objective)
        trace.history["sca_gain"].append(point.objective - previous.objective)
        if subproblem.inaccurate:
            trace.history["inaccurate"].append(point.objective)
        if trace.settled(previous, point):
            return max(previous, point, key=lambda candidate: candidate.objective)
    return point


def alternate(point: Point, trace: Trace, stage: str, rounds: int) -> Point:
    """Algorithm 3's loop: P3 and P4 in turn, or P5 and P6 once the model's links are fixed."""
    trace.converged = True
    if not point.alive.any():
        return point
    for _ in range(rounds):
        previous = point
        if len(point.phasors):
            point = pccp(point, trace)
        point = sca(point, trace)
        trace.history[stage].append(point.objective)
        trace.converged = trace.settled(previous, point)
        if trace.converged:
            break
    return point
