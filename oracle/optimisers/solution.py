"""What an optimiser is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ris_cf_env import Evaluation, Problem, evaluate
from ris_cf_env.model.objectives import Objective
from ris_cf_env.model.portable import phasors
from ris_cf_env.model.score import switching_charge
from ris_cf_env.support.arrays import Array

from .options import AOOptions

History = dict[str, list[float]]


class Design(NamedTuple):
    phases: Array  # (E,) radians
    precoder: Array  # (K, N, Nt) root watts


class Result(NamedTuple):
    design: Design
    history: History
    status: str


@dataclass(frozen=True)
class Request:
    problem: Problem
    seed: int
    starts: int | None  # None is the optimiser's default
    worst_case: str
    previous_phases: Array
    switching_cost: float
    options: AOOptions
    objective: Objective = "sum_rate"
    initial: Design | None = None
    phases: Array | None = None  # (E,): keep these
    links: Array | None = None  # (N, K) bool: use no others

    def charge(self, phases: Array) -> Array:
        return switching_charge(phases, self.previous_phases, self.switching_cost)

    @property
    def anchor(self) -> Array:
        """(E,) complex: the charge for phasors v is sum |anchor| - Re(conj(anchor) v)."""
        return self.switching_cost / (2 * max(len(self.previous_phases), 1)) * phasors(self.previous_phases)

    def value(self, design: Design) -> float:
        return evaluate(self.problem, *design, self.worst_case, self.objective).value - float(
            self.charge(design.phases)
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible design and its score from `evaluate`.

    `status` is "ok"; "iteration_limit" if a cap, not the tolerance, ended the last stage of a convex optimiser; or
    "solver_failed: ..." if a subproblem failed, in which case the design is the best feasible one found besides.
    """

    phases: Array  # (E,) radians
    precoder: Array  # (K, N, Nt) root watts
    evaluation: Evaluation
    history: History = field(repr=False)  # the optimiser's own objective, by stage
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
