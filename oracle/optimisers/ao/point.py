"""An iterate of the paper's algorithms, and the quantities that its subproblems are linearised around."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog, minimize_scalar

from ris_cf_env.kernels.types import Network
from ris_cf_env.support.arrays import Array


@dataclass(frozen=True)
class Model:
    """Problem P2, with noise and the largest AP power normalised to 1."""

    network: Network  # its rows are those with no element reflecting
    cascaded: Array  # (K, E, D) of the elements that may turn
    anchor: Array  # (E,) see Request.anchor
    l0_width: float
    lmi: bool  # C6 by the S-procedure, not by Lemma 1
    links: Array | None = None  # (N, K) bool: C13 on these in place of C3


def peak_interference(heard: Array, leaks: Array) -> float:
    """max |heard + e leaks|^2 over |e| <= 1, by its dual: the least of lam + sum lam |c_i|^2 / (lam - s_i)."""
    spreads, vectors = np.linalg.eigh(leaks.conj().T @ leaks)
    parts = np.abs(heard @ vectors) ** 2
    top = spreads.max(initial=0.0)
    if top <= 0:
        return float(parts.sum())

    def dual(log_excess: float) -> float:
        excess = top * np.exp(log_excess)
        return (top + excess) * (1 + (parts / (top - spreads + excess)).sum())

    return float(minimize_scalar(dual, bounds=(-30, 30), method="bounded", options={"xatol": 1e-8}).fun)


@dataclass(frozen=True)
class Point:
    model: Model
    phasors: Array  # (E,) v
    precoder: Array  # (K, D)

    @cached_property
    def rows(self) -> Array:
        return self.model.network.rows + np.einsum("m,kmd->kd", self.phasors, self.model.cascaded)

    @cached_property
    def heard(self) -> Array:
        """(K, K): stream j at user k."""
        return np.einsum("kd,jd->kj", self.rows, self.precoder)

    @cached_property
    def link_power(self) -> Array:
        """(N, K)."""
        return (np.abs(self.precoder) ** 2).reshape(len(self.precoder), len(self.model.network.amplitude), -1).sum(2).T

    @cached_property
    def own(self) -> Array:
        """|w_k|."""
        return np.sqrt(self.link_power.sum(axis=0))

    @cached_property
    def others(self) -> Array:
        """|W_-k|_F."""
        return np.sqrt((self.own**2 * (1 - np.eye(len(self.own)))).sum(axis=1))

    @cached_property
    def alpha(self) -> Array:
        """The worst signal amplitude: C5 with equality."""
        return np.maximum(np.abs(self.heard.diagonal()) - self.model.network.radius * self.own, 0)

    @cached_property
    def beta(self) -> Array:
        """The worst interference plus noise: C6 with equality."""
        radius = self.model.network.radius
        rest = ~np.eye(len(self.own), dtype=bool)
        if self.model.lmi:
            return 1 + np.array(
                [peak_interference(self.heard[k, j], radius[k] * self.precoder[j].T) for k, j in enumerate(rest)]
            )
        return 1 + (np.linalg.norm(self.heard * rest, axis=1) + radius * self.others) ** 2

    @cached_property
    def usage(self) -> Array:
        """(N, K): how much of a user's rate an AP carries. Eq. (10)'s arctangent, or 0 and 1 once links are fixed."""
        if self.model.links is not None:
            return self.model.links.astype(float)
        return 2 / np.pi * np.arctan(self.link_power / self.model.l0_width)

    @cached_property
    def rates(self) -> Array:
        """log2(1 + gamma) for the best gamma that is feasible at this point."""
        network = self.model.network
        capacity = np.log1p(self.alpha**2 / self.beta) / np.log(2)
        over = self.usage @ capacity > network.backhaul
        if not over.any():
            return capacity
        bounds = np.stack([np.zeros_like(capacity), capacity], axis=1)
        best = linprog(
            -network.weights / network.weights.max(), self.usage[over], network.backhaul[over], bounds=bounds
        )
        return best.x.clip(0, capacity) if best.success else np.zeros_like(capacity)

    @cached_property
    def objective(self) -> float:
        anchor = self.model.anchor
        return float(
            self.model.network.weights @ self.rates - (np.abs(anchor) - (anchor.conj() * self.phasors).real).sum()
        )

    @cached_property
    def alive(self) -> Array:
        """Users with a signal to linearise around. C7's tangent at zero signal holds a user at zero anyway."""
        sinr = self.alpha**2 / self.beta
        return (self.alpha > 1e-3 * np.abs(self.heard.diagonal())) & (sinr > 1e-5 * min(sinr.max(), 1))
