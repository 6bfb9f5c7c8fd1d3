"""The convex subproblems, eqs. (26) and (30), parametrised so that each shape compiles once.

Complex vectors are stored as [real parts, imaginary parts]. The slacks alpha and beta are divided by their values at
the current point, and `growth` is (1 + gamma) over its value there, so all are near 1 whatever the SINR.
"""

import functools
import threading
import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from ris_cf_env.support.arrays import Array

from .lmi import c6_lmis
from .point import Point

_LN2 = np.log(2)
_SLACK_WEIGHT = 100  # of the backhaul and signal slacks, against the moduli's
_MOST_COMPILED = 10_000_000
_CLARABEL = {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7, "max_threads": 1}
# Clarabel now and then stalls on the exponential cones; shorter steps usually get it through.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.6, "equilibrate_enable": False},
)


class SolverFailure(Exception):
    """A subproblem was reported infeasible or unbounded, or the solver broke down."""


def _split(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1)


def _join(values: Array) -> Array:
    real, imag = np.split(values, 2, axis=-1)
    return real + 1j * imag


class _Subproblem:
    """What both share: the objective, C6, C7 and the tangent of the rates."""

    def __init__(self, users: int, aps: int) -> None:
        self.parameters: dict[str, Any] = {}
        self.alpha, self.beta, self.growth = (cp.Variable(users) for _ in range(3))
        self.apart = 1 - np.eye(users)
        self.noise, self.idle, self.floor, self.ratio, self.level = (
            self.parameter(name, users) for name in ("noise", "idle", "floor", "ratio", "level")
        )
        self.sum_rate = self.parameter("weights", users, nonneg=True) @ cp.log(self.growth)
        # The tangent of alpha^2 / beta: the paper takes C7 to be convex as it stands.
        self.c7 = [
            cp.multiply(self.ratio, 2 * self.alpha - self.beta) + self.level >= self.growth,
            self.growth >= self.floor,
        ]
        self.problem: Any = None
        self.aps = aps

    def parameter(self, name: str, *shape: int, **sign: bool) -> Any:
        self.parameters[name] = cp.Parameter(shape, name=name, **sign)
        return self.parameters[name]

    def c6(self, heard_real: Any, heard_imag: Any, leak: Any) -> list[Any]:
        """(|g W_-k| + eps |W_-k|)^2 + noise <= beta."""
        crosstalk = cp.hstack([cp.multiply(self.apart, heard_real), cp.multiply(self.apart, heard_imag)])
        disturbance = cp.Variable(len(self.apart))
        return [cp.norm(crosstalk, axis=1) + leak <= disturbance, cp.square(disturbance) + self.noise <= self.beta]

    def overload(self) -> Any:
        """C3 or C13 at fixed usage: the load less the limit, with each rate replaced by its tangent."""
        return self.parameter("load_slope", self.aps, len(self.apart)) @ self.growth - self.parameter("room", self.aps)

    def solve(self, point: Point, **values: Any) -> None:
        network = point.model.network
        alive = point.alive
        level = np.where(alive, 2.0**-point.rates, 0)
        slope = alive / _LN2
        values |= {
            "weights": slope * network.weights / network.weights.max(),
            "noise": np.where(alive, 1 / point.beta, 1),
            "idle": 1.0 * ~alive,
            "level": level,
            "floor": np.where(alive, level * (1 - 1e-9), 0.5),
            "ratio": np.where(alive, level * point.alpha**2 / point.beta, 1),
            "rate_slope": slope,
            "rate_offset": alive * point.rates - slope,
            "load_slope": point.usage * slope,
            "room": backhaul_limit(point) - point.usage @ (alive * point.rates - slope),
        }
        for name, parameter in self.parameters.items():
            parameter.save_value(np.asarray(values[name], float))
        for retry in _ATTEMPTS:
            try:
                with warnings.catch_warnings():
                    # The caller is told through `inaccurate`, and checks every step against the real objective.
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    # A warm start would make the result depend on earlier solves.
                    self.problem.solve(solver=cp.CLARABEL, warm_start=False, **self._compilation, **_CLARABEL | retry)
                status = self.problem.status
            except (cp.SolverError, ValueError):
                status = "numerical failure"
            if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return
        raise SolverFailure(status)

    @functools.cached_property
    def _compilation(self) -> dict[str, bool]:
        """Compiling once takes memory of order variables times parameters, so a large shape compiles every step."""
        variables, parameters = (
            sum(leaf.size for leaf in leaves) for leaves in (self.problem.variables(), self.problem.parameters())
        )
        if variables * parameters <= _MOST_COMPILED:
            return {"enforce_dpp": True}
        return {"ignore_dpp": True}

    @property
    def inaccurate(self) -> bool:
        return bool(self.problem.status == cp.OPTIMAL_INACCURATE)


def backhaul_limit(point: Point) -> Array:
    """The limits, with those far out of one step's reach brought in: the solver takes no infinity."""
    return np.minimum(point.model.network.backhaul, point.rates.sum() + 20 * len(point.rates))


def _scales(point: Point) -> tuple[Array, Array]:
    """What turns a user's amplitudes into multiples of alpha, with the signal made real, and of root beta."""
    turn = np.exp(-1j * np.angle(point.heard.diagonal()))
    return point.alive * turn / np.where(point.alive, point.alpha, 1), point.alive / np.sqrt(point.beta)


class PhaseProblem(_Subproblem):
    """One P-CCP step on P3 or P5."""

    def __init__(self, users: int, elements: int, aps: int, width: int, lmi: bool) -> None:
        super().__init__(users, aps)
        self.v = v = cp.Variable(2 * elements)
        self.slacks = c1, c2, c3 = [cp.Variable(size, nonneg=True) for size in (aps, users, elements)]
        real, imag = [
            (self.parameter(f"{part}_by_v", users**2, 2 * elements) @ v).reshape((users, users), "C")
            + self.parameter(part, users, users)
            for part in ("real", "imag")
        ]
        if lmi:
            leaks = [self.parameter(f"leak{k}", users, 2 * width) for k in range(users)]
            c6 = c6_lmis(real, imag, leaks, self.beta - self.noise)
        else:
            c6 = self.c6(real, imag, self.parameter("leak", users))
        signal = self.parameter("signal_by_v", users, 2 * elements) @ v + self.parameter("signal", users) + self.idle
        pairs = v.reshape((2, elements), "C")
        tangent = self.parameter("tangent", 2, elements)
        c3_tilde = self.overload() <= c1
        c5_tilde = signal >= self.alpha - c2
        c11_tilde = cp.SOC(1 + c3 / 2, cp.vstack([pairs, c3[None] / 2]))  # |v_m|^2 <= 1 + c3
        c12_tilde = cp.sum(cp.multiply(tangent, pairs), axis=0) - self.parameter("modulus", elements) >= 1 - c3
        penalty = self.parameter("rho", nonneg=True) * (_SLACK_WEIGHT * (cp.sum(c1) + cp.sum(c2)) + cp.sum(c3))
        objective = self.sum_rate + self.parameter("anchor", 2 * elements) @ v - penalty
        self.problem = cp.Problem(cp.Maximize(objective), [c3_tilde, c5_tilde, *c6, *self.c7, c11_tilde, c12_tilde])

    def step(self, point: Point, rho: float) -> tuple[Point, float]:
        """The next point, and the sum of its slacks."""
        model = point.model
        network = point.model.network
        by_alpha, by_beta = _scales(point)
        fixed = np.einsum("kd,jd->kj", network.rows, point.precoder)
        turning = np.einsum("kmd,jd->kjm", model.cascaded, point.precoder)
        crosstalk = (turning * by_beta[:, None, None]).reshape(fixed.size, -1)
        leaks = {f"leak{k}": scale * _split(point.precoder) for k, scale in enumerate(by_beta * network.radius)}
        self.solve(
            point,
            real_by_v=_split(crosstalk.conj()),
            imag_by_v=_split(1j * crosstalk.conj()),
            real=fixed.real * by_beta[:, None],
            imag=fixed.imag * by_beta[:, None],
            leak=by_beta * network.radius * point.others,
            signal_by_v=_split((turning.diagonal() * by_alpha).T.conj()),
            signal=(by_alpha * fixed.diagonal()).real - np.abs(by_alpha) * network.radius * point.own,
            tangent=2 * _split(point.phasors).reshape(2, -1),
            modulus=np.abs(point.phasors) ** 2,
            anchor=_split(model.anchor) / network.weights.max(),
            rho=rho,
            **leaks,
        )
        return replace(point, phasors=_join(self.v.value)), float(sum(slack.value.sum() for slack in self.slacks))


class PrecoderProblem(_Subproblem):
    """One SCA step on P4, or with fixed links on P6."""

    def __init__(self, users: int, aps: int, width: int, fixed_links: bool, lmi: bool) -> None:
        super().__init__(users, aps)
        self.w = w = cp.Variable((users, 2 * width))
        columns = np.arange(2 * width).reshape(2, aps, -1).transpose(1, 0, 2).reshape(aps, -1)  # of each AP
        own = cp.Variable(users)
        radius = self.parameter("radius_by_beta", users, nonneg=True)
        real, imag = [self.parameter(part, users, 2 * width) @ w.T for part in ("real", "imag")]
        if lmi:
            c6 = c6_lmis(real, imag, [radius[k] * w for k in range(users)], self.beta - self.noise)
        else:
            c6 = self.c6(real, imag, cp.multiply(radius, cp.norm(cp.multiply(self.apart, own[None]), axis=1)))
        signal = cp.sum(cp.multiply(self.parameter("signal", users, 2 * width), w), axis=1) + self.idle
        c5_hat = [
            signal - cp.multiply(self.parameter("radius_by_alpha", users), own) >= self.alpha,
            cp.SOC(own, w, axis=1),
        ]
        amplitude = self.parameter("amplitude", aps)
        c1 = [cp.SOC(amplitude[n], w[:, columns[n]].flatten("C")) for n in range(aps)]
        if fixed_links:
            backhaul = [self.overload() <= 0, cp.multiply(self.parameter("dropped", users, 2 * width), w) == 0]
        else:
            backhaul = self._c8_to_c10([w[:, at_ap] for at_ap in columns])
        self.problem = cp.Problem(cp.Maximize(self.sum_rate), [*c1, *c5_hat, *c6, *self.c7, *backhaul])

    def _c8_to_c10(self, blocks: list[Any]) -> list[Any]:
        aps = self.aps
        users = len(self.apart)
        a = cp.Variable((aps, users), nonneg=True)
        b = cp.Variable(users, nonneg=True)
        power = cp.Variable((aps, users))
        linear = cp.sum(cp.multiply(self.parameter("gap", aps, users), a - b[None]), axis=1)
        root = cp.Variable(aps)
        c8_hat = [cp.SOC(root, a + b[None], axis=1), cp.square(root) - 2 * linear <= self.parameter("c8_limit", aps)]
        c9_hat = (
            cp.multiply(self.parameter("l0_slope", aps, users), power) + self.parameter("l0_offset", aps, users) <= a
        )
        c10_hat = (
            cp.multiply(self.parameter("rate_slope", users), self.growth) + self.parameter("rate_offset", users) <= b
        )
        powers = [  # |w_nk|^2 <= power
            cp.SOC(power[n] + 0.25, cp.hstack([block, power[n][:, None] - 0.25]), axis=1)
            for n, block in enumerate(blocks)
        ]
        return [*c8_hat, c9_hat, c10_hat, *powers]

    def step(self, point: Point) -> Point:
        model = point.model
        network = point.model.network
        by_alpha, by_beta = _scales(point)
        users = len(point.rows)
        aps = self.aps
        rows = point.rows.conj()
        gap = point.usage - point.alive * point.rates
        l0_slope = 2 / np.pi * model.l0_width / (model.l0_width**2 + point.link_power**2)
        links = np.ones((aps, users), bool) if model.links is None else model.links
        kept = links.T.repeat(rows.shape[1] // aps, axis=1) & point.alive[:, None]
        self.solve(
            point,
            real=_split(rows * by_beta[:, None]),
            imag=_split(1j * rows * by_beta[:, None]),
            radius_by_beta=by_beta * network.radius,
            signal=_split(rows * by_alpha.conj()[:, None]),
            radius_by_alpha=np.abs(by_alpha) * network.radius,
            amplitude=network.amplitude,
            dropped=np.tile(~kept, 2),
            gap=gap,
            c8_limit=4 * backhaul_limit(point) - (gap**2).sum(axis=1),
            l0_slope=l0_slope,
            l0_offset=point.usage - l0_slope * point.link_power,
        )
        # The solver meets its constraints only to a tolerance; make the zeros and C1 exact.
        blocks = (_join(self.w.value) * kept).reshape(users, aps, -1)
        blocks /= np.maximum(np.linalg.norm(blocks, axis=(0, 2)) / network.amplitude, 1)[:, None]
        return replace(point, precoder=blocks.reshape(users, -1))


@functools.lru_cache(maxsize=24)
def _compiled(kind: type, thread: int, *shape: Any) -> Any:
    """One per thread, since a subproblem holds its parameters' values."""
    return kind(*shape)


def phase_problem(point: Point) -> PhaseProblem:
    users, elements, width = point.model.cascaded.shape
    aps = len(point.model.network.amplitude)
    return _compiled(PhaseProblem, threading.get_ident(), users, elements, aps, width, point.model.lmi)


def precoder_problem(point: Point) -> PrecoderProblem:
    users, width = point.precoder.shape
    model = point.model
    shape = users, len(model.network.amplitude), width, model.links is not None, model.lmi
    return _compiled(PrecoderProblem, threading.get_ident(), *shape)
