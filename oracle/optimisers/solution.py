"""What an optimiser is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ris_cf_env import Evaluation, Problem, evaluate
from ris_cf_env.model.objectives import Objective
from ris_cf_env.model.portable import phasors
from ris_cf_env.model.score import switching_charge
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole

from .options import DEFAULT_OPTIONS, AOOptions

History = dict[str, list[float]]


class Design(NamedTuple):
    phases: Array  # (E,) radians
    precoder: Array  # (K, N, Nt); squared magnitudes are watts


class Result(NamedTuple):
    design: Design
    history: History
    status: str


def switching_anchor(cost: float, previous_phases: Array) -> Array:
    """(E,) complex: the charge for phasors v is sum |anchor| - Re(conj(anchor) v)."""
    return cost / (2 * max(len(previous_phases), 1)) * phasors(previous_phases)


@dataclass(frozen=True)
class Request:
    problem: Problem
    seed: int
    starts: float | None  # a whole number, or a part of one start. None is the optimiser's default
    worst_case: str
    previous_phases: Array
    switching_cost: float
    options: AOOptions
    objective: Objective = "sum_rate"
    initial: Design | None = None
    phases: Array | None = None  # (E,): keep these
    links: Array | None = None  # (N, K) bool: use no others
    deadline: float | None = None  # by `time.perf_counter`: return the best design so far

    def charge(self, phases: Array) -> Array:
        return switching_charge(phases, self.previous_phases, self.switching_cost)

    @property
    def anchor(self) -> Array:
        return switching_anchor(self.switching_cost, self.previous_phases)

    def evaluate(self, design: Design) -> Evaluation:
        return evaluate(self.problem, *design, self.worst_case, self.objective)

    def value(self, design: Design) -> float:
        return self.evaluate(design).value - float(self.charge(design.phases))


def checked_starts(starts: Any, least: int = 1) -> float | None:
    """None, a whole number, or a fraction of one start."""
    if starts is None:
        return None
    if isinstance(starts, float) and 0 < starts < 1:
        return float(starts)
    if isinstance(starts, float) and starts.is_integer():  # as a command gives it
        starts = int(starts)
    return whole("starts", starts, least)


def env_request(core: Any, seed: int, starts: float | None) -> Request:
    """For the current step of an unwrapped env."""
    return Request(
        core.problem,
        whole("seed", seed, 0),
        checked_starts(starts),
        core.worst_case,
        core.previous_phases,
        core.scenario.switching_cost,
        DEFAULT_OPTIONS,
        core.objective,
    )


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible design and its score from `evaluate`.

    `status` is "ok"; "time_limit" if that ended the search; "iteration_limit" if a cap ended it before it converged;
    or "solver_failed: ..." if a subproblem failed, in which case the design is the best feasible one found besides.

    `history` holds lists of the optimiser's own objective. "fast" has "rounds" (also "starts"), "levels" and "exact":
    its best after each start, quantisation and exact ascent. "wmmse" and "manifold" have "starts", and "sdr" has
    "iterations". "ao" has "ao", "refinement" and "fixed_phases" for its iterations, and "pccp", "pccp_slack", "sca" and
    "sca_gain" for its inner steps. "inaccurate" lists the steps that Clarabel solved to reduced accuracy.
    """

    phases: Array  # (E,) radians
    precoder: Array  # (K, N, Nt); squared magnitudes are watts
    evaluation: Evaluation
    history: History = field(repr=False)
    status: str

    @property
    def sum_rate(self) -> float:
        return self.evaluation.sum_rate

    @property
    def value(self) -> float:
        """The objective's."""
        return self.evaluation.value

    @property
    def failed(self) -> bool:
        return self.status.startswith("solver_failed")


class Choice(NamedTuple):
    """The answer of a method that cannot see the channel that it is scored on: an action, for the env to complete."""

    action: Array
    history: History
