"""The one scorer: every rate that the project reports comes from here."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.scoring.exact import exact_sinr
from ..kernels.scoring.score import bound_sinr, effective_rows, schedule
from ..kernels.types import Batch
from ..support.arrays import Array
from ..support.checks import one_of, shaped
from .evaluation import Evaluation, Scores
from .objectives import Objective, batch_values, check_objective, objective_function
from .portable import amplitudes, phasors, squares
from .problem import Problem, as_batch, from_batch, round_phases

WORST_CASES = ("bound", "exact")
POWER_SLACK = 1e-6


def check_worst_case(worst_case: str, outage: float | None) -> None:
    if one_of("worst_case", worst_case, WORST_CASES) == "exact" and outage is not None:
        raise ValueError(
            f'worst_case "exact" cannot go with outage={outage:g}: Gaussian errors have no worst case. Use "bound"'
        )


def score_rows(
    batch: Batch,
    rows: Array,
    radius: Array,
    precoder: Array,
    worst_case: str,
    objective: Objective = "sum_rate",
    problem: Callable[[int], Problem] | None = None,
) -> Scores:
    """Score precoders (B, K, D) on the output of `effective_rows`. A user's objective is shown `problem(b)`."""
    sinr, error = (
        exact_sinr(rows, radius, precoder) if worst_case == "exact" else (bound_sinr(rows, radius, precoder), None)
    )
    max_min = objective == "min_rate"
    total, least, rates, links, load, power = schedule(sinr, precoder, batch.backhaul, batch.weights, max_min)
    scores = Scores(total, least, rates, links, load, power, least if max_min else total, sinr, error)
    if (function := objective_function(objective)) is None:
        return scores
    _, users, elements, width = batch.cascaded.shape
    aps = power.shape[1]
    problem = problem or partial(from_batch, batch, phase_bits=None)
    return scores._replace(value=batch_values(function, scores, (users, elements, aps, width // aps), problem))


def checked_phases(problem: Problem, phases: ArrayLike) -> Array:
    phases = shaped("phases", phases, problem.shape[1:2])
    bits = problem.phase_bits
    if bits and (np.abs(np.exp(1j * phases) - np.exp(1j * round_phases(phases, bits))) > 1e-6).any():
        raise ValueError(f"phases must be multiples of 2 pi / {2**bits}, since phase_bits is {bits}")
    return phases


def _split_error(problem: Problem, phases: Array, row_error: Array) -> tuple[Array, Array]:
    """Share an error on the effective rows between the two channels, in proportion to what each can contribute."""
    reflected = amplitudes(phases, problem.min_amplitude)
    norm = np.sqrt((reflected * reflected).sum())
    radius = problem.direct_radius + norm * problem.cascaded_radius
    unit = (
        row_error.reshape(problem.direct.shape) * (np.sqrt(problem.noise) / np.where(radius, radius, 1))[:, None, None]
    )
    direct = problem.direct_radius[:, None, None] * unit.conj()
    shares = reflected * np.exp(-1j * phases) / (norm or 1)
    return direct, np.einsum("k,m,kna->kmna", problem.cascaded_radius, shares, unit)


def evaluate(
    problem: Problem,
    phases: ArrayLike,
    precoder: ArrayLike,
    worst_case: str = "bound",
    objective: Objective = "sum_rate",
) -> Evaluation:
    """Score `phases` (E,), in radians, and `precoder` (K, N, Nt), in √W: its squared magnitudes are watts.

    `worst_case` is "bound" for the SINR of the paper's Lemma 1, or "exact" for the true minimum over the errors. AP n
    serves user k where `precoder[k, n]` is not exactly zero. Rates maximise the weighted sum within each AP's backhaul;
    among equal optima they are max-min fair. With `objective="min_rate"` they are max-min fair outright, among the
    users of non-zero weight. A precoder over an AP's power limit is refused. So is "exact" if the problem has an
    `outage`.

    `objective` may also be "energy_efficiency", or any `function(problem, evaluation)` that returns a number. The
    backhaul is then shared as for the sum rate, and that number is the result's `value`.
    """
    batch = as_batch(problem)
    check_worst_case(worst_case, problem.outage)
    check_objective(objective)
    phases = checked_phases(problem, phases)
    precoder = shaped("precoder", precoder, problem.direct.shape, complex)
    with np.errstate(over="ignore"):
        power = squares(precoder).sum(axis=(0, 2))
    for n in np.flatnonzero(power > problem.power * (1 + POWER_SLACK)):
        raise ValueError(
            f"precoder sends {power[n]:.7g} W from AP {n}, over its power limit of {problem.power[n]:.7g} W"
        )
    rows, radius = effective_rows(batch, phases[None])
    scores = score_rows(
        batch, rows, radius, precoder.reshape(batch.direct.shape), worst_case, objective, lambda _: problem
    )
    if scores.row_error is None:
        return scores.evaluation(0)
    direct, cascaded = _split_error(problem, phases, scores.row_error[0])
    return replace(scores.evaluation(0), direct_error=direct, cascaded_error=cascaded)


def switching_charge(phases: Array, previous: Array, cost: float) -> Array:
    """cost * the mean over elements of (1 - cos(turn)) / 2."""
    if not cost:
        return np.zeros(phases.shape[:-1])
    return cost * (1 - phasors(phases - previous).real).sum(-1) / (2 * max(phases.shape[-1], 1))
