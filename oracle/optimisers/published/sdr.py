"""`sdr`: semidefinite relaxation of the phases with Gaussian randomisation, in turn with the precoder.

Wu and Zhang, "Intelligent Reflecting Surface Enhanced Wireless Network via Joint Active and Passive Beamforming",
IEEE TWC 2019. Append a one to the phasors, and call that v. Every received power is then linear in V = v v^H.
The relaxation keeps only that V is positive semidefinite, with ones on its diagonal.

A start follows their two-stage algorithm, whose phases maximise a weighted sum of the users' channel gains.
Their alternating optimisation goes on from there. With the precoder held, the phases maximise the residuals

    signal_k - target_k * (interference_k + noise_k).

They minimise the power for given SINR targets. We have power limits, so each target is the user's present SINR.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np

from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..baselines import draw_phases
from ..budget import Budget
from ..fast.solver import run_fast
from ..solution import Design, History, Request, Result
from .downlink import Downlink

_ITERATIONS = 30  # at most, of one start
_TOLERANCE = 2e-3  # the relative gain of an iteration that ends a start
_RANDOMISATIONS = 1000
_SCS = {"eps_abs": 1e-3, "eps_rel": 1e-3, "max_iters": 1000}  # randomisation needs no more accuracy


def _powers(amplitudes: Array) -> Array:
    """(K, E + 1, E + 1) from (K, E + 1, any): the R for which |v @ amplitudes[k]|^2, summed, is v^H R[k] v."""
    return amplitudes.conj() @ amplitudes.mT


class _Relaxation:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.budget = Budget(request)
        self.rng = np.random.default_rng(request.seed)
        downlink = Downlink(request)
        self.served = downlink.weights > 0
        self.weights = downlink.weights[self.served]
        self.channels = np.concatenate([downlink.cascaded, downlink.direct[:, None]], axis=1)[self.served]
        self.amplitudes = np.sqrt(downlink.power).repeat(downlink.antennas)
        self.holding = downlink.holding
        self.max_min = request.objective == "min_rate"

    def _randomised(self, matrices: Array, offsets: Array, max_min: bool) -> Array:
        """Draws (_RANDOMISATIONS, E + 1) of v, from the V that maximises the residuals v^H matrices[k] v - offsets[k].

        That is their least with `max_min`, and otherwise their sum.
        """
        size = matrices.shape[1]
        lifted = cp.Variable((size, size), hermitian=True)
        residuals = cp.real(matrices.conj().reshape(len(matrices), -1) @ cp.vec(lifted, order="C")) - offsets
        holding = cp.real(self.holding @ lifted[:-1, -1])
        objective = (cp.min(residuals) if max_min else cp.sum(residuals)) + holding
        constraints = [lifted >> 0, cp.real(cp.diag(lifted)) == 1]
        limit = {} if self.request.deadline is None else {"time_limit_secs": max(self.budget.seconds_left(), 1e-3)}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            cp.Problem(cp.Maximize(size * objective), constraints).solve(cp.SCS, **_SCS, **limit)
        if lifted.value is None:
            raise cp.SolverError("SCS found no solution")
        values, vectors = np.linalg.eigh(lifted.value)
        normal = self.rng.standard_normal((_RANDOMISATIONS, size, 2)).view(complex)[..., 0]
        draws = normal @ (vectors * np.sqrt(values.clip(0))).T
        draws[0] = vectors[:, -1]  # which is the optimum if V has rank one
        phases = np.angle(draws * draws[:, -1:].conj())
        return np.exp(1j * round_phases(phases, self.request.problem.phase_bits))

    def _best_of(self, draws: Array, nats: Array) -> Array:
        """The phases of the best draw, by the users' rates (draws, K)."""
        values = nats.min(axis=1) if self.max_min else nats @ self.weights
        phasors = draws[:, :-1]
        return np.angle(phasors[(values + (phasors @ self.holding).real).argmax()])

    def strongest_phases(self) -> Array:
        """Each user's gain counts by the slope of its rate, if it had an equal share of the power."""
        channels = self.channels * self.amplitudes * np.sqrt(self.request.problem.shape[2] / self.amplitudes.size)
        gains = _powers(channels)
        usual = np.trace(gains, axis1=1, axis2=2).real  # at random phases
        slopes = (1 / len(gains) if self.max_min else self.weights) / (1 + usual)
        draws = self._randomised(slopes[:, None, None] * gains, np.zeros(len(gains)), max_min=False)
        return self._best_of(draws, np.log1p((abs(draws @ channels) ** 2).sum(axis=2)).T)

    def better_phases(self, design: Design) -> Array:
        """Each residual is over the user's received power, which makes it the rate's gain to first order."""
        users = len(design.precoder)
        amplitudes = self.channels @ design.precoder.reshape(users, -1).T  # (K, E + 1, K)
        own = np.eye(users)[self.served][:, None]

        def signal_and_disturbance(draws: Array) -> tuple[Array, Array]:
            powers = abs(draws @ amplitudes) ** 2
            return (powers * own).sum(axis=2).T, 1 + (powers * (1 - own)).sum(axis=2).T

        (signal,), (disturbance,) = signal_and_disturbance(np.append(np.exp(1j * design.phases), 1)[None])
        targets = signal / disturbance
        scales = (1 if self.max_min else self.weights) / (signal + disturbance)
        residuals = _powers(amplitudes * own) - targets[:, None, None] * _powers(amplitudes * (1 - own))
        draws = self._randomised(scales[:, None, None] * residuals, scales * targets, self.max_min)
        signal, disturbance = signal_and_disturbance(draws)
        return self._best_of(draws, np.log1p(signal / disturbance))

    def with_precoder(self, phases: Array) -> Design:
        """Theirs is optimal for the phases. With errors and a backhaul, the nearest that we have is `fast`'s."""
        return run_fast(replace(self.request, phases=phases, initial=None, starts=1, deadline=None)).design

    def starts(self) -> Iterator[Design]:
        """The first is the two-stage algorithm's, and later ones are random."""
        request = self.request
        if request.initial is not None:
            yield request.initial
        for index in range(1 if request.starts is None else int(request.starts)):
            random = draw_phases(self.rng, len(self.holding), request.problem.phase_bits)
            yield self.with_precoder(random if index else self.strongest_phases())


def solve_sdr(request: Request) -> Result:
    relaxation = _Relaxation(request)
    budget = relaxation.budget
    held = round_phases(request.previous_phases, request.problem.phase_bits)
    designs = [relaxation.with_precoder(held if request.phases is None else request.phases)]
    designs += [] if request.initial is None else [request.initial]
    has_phases_to_design = request.phases is None and len(held) > 0
    status = "ok"
    try:
        for design in relaxation.starts() if has_phases_to_design else ():
            designs.append(design)
            for _ in range(_ITERATIONS):
                if budget.out_of_time():
                    break
                last = request.value(designs[-1])
                designs.append(relaxation.with_precoder(relaxation.better_phases(designs[-1])))
                if request.value(designs[-1]) <= last + _TOLERANCE * abs(last):
                    break
            else:
                status = "iteration_limit"
            if budget.out_of_time():
                break
    except cp.SolverError as error:
        status = f"solver_failed: {error}"
    values = [request.value(design) for design in designs]
    history = History(iterations=np.maximum.accumulate(values).tolist())
    return Result(designs[int(np.argmax(values))], history, "time_limit" if budget.out_of_time() else status)
