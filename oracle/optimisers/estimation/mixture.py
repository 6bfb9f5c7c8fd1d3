"""A Gaussian mixture as the prior of one user's channel, and its posterior after soundings.

The channel is a matrix H (E + 1, D): the conjugated direct row, then the cascaded rows. Sounding t, taken a_t blocks
ago with the coefficients v_t = (1, reflection), is y_t = v_t H + noise. In component j of class c,

    H_m = u_m G_m + W_m        u_m ~ CN(means[c, j, m], variances[c, m])
                               W_md ~ CN(0, white[c, m, n]) at each antenna d of AP n

G is the mean AP-surface channel, u the conjugated surface-user channel, and W all that is independent across antennas:
the direct link, and the scatter between APs and surfaces. The components of a class share their covariance, so a class
costs one inverse of E x E, however many components and soundings there are.

Past blocks hold u's scatter and W with the correlation rho^a. What has changed in u since then is counted as
independent across antennas too. For soundings of the present block the posterior is exact.
"""

from typing import NamedTuple

import numpy as np

from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array

_DRAWN = 48  # components, whose spread stands for that of them all
_LEAST_NOISE = 1e-9  # a sounding's noise is at least this share of the channel's energy, which keeps the inverses sound


class Mixture(NamedTuple):
    """C classes of J components each."""

    incoming: Array  # G (E, N, Nt)
    shares: Array  # (C, J), which sum to one
    means: Array  # (C, J, E)
    variances: Array  # (C, E)
    white: Array  # (C, E + 1, N)


class Belief(NamedTuple):
    """For each user, at reflection v: E|g|^2 = |(1, v) mean|^2 + v spread v^H + the sum of `white`."""

    mean: Array  # (K, E + 1, N, Nt)
    covariance: Array  # (K, E, E) of u
    white: Array  # (K, E + 1, N): the variance left in W, summed over an AP's antennas
    incoming: Array  # G (E, N, Nt)

    def spread(self, power: Array) -> Array:
        """(K, E, E), with AP n weighed by `power` (N,)."""
        incoming = (self.incoming * np.sqrt(power)[:, None]).reshape(
            len(self.incoming), -1 if self.incoming.size else 0
        )
        return self.covariance * (incoming @ incoming.conj().T)

    @property
    def variance(self) -> Array:
        """(K, E + 1, N): that of each row of H, summed over an AP's antennas."""
        variance = self.white.copy()
        variance[:, 1:] += self.covariance.diagonal(0, 1, 2).real[..., None] * squares(self.incoming).sum(-1)
        return variance


class Conditioner:
    """All of the posterior that does not depend on what was received: build it once for fixed pilots.

    `reflections` (T, E) and `ages` (T,) describe the soundings, and `noise` is their variance.
    """

    def __init__(self, prior: Mixture, reflections: Array, ages: Array, correlation: float, noise: float) -> None:
        self.prior = prior
        elements, aps, antennas = prior.incoming.shape
        count = len(ages)
        classes = len(prior.shares)
        size = count * aps * antennas
        patterns = np.concatenate([np.ones((count, 1)), reflections], axis=1)
        lag = correlation ** abs(ages[:, None] - ages)
        decay = correlation**ages
        pairs = (patterns.T[:, :, None] * patterns.T.conj()[:, None]).reshape(elements + 1, count * count)
        drift = prior.variances[:, None] * squares(prior.incoming).mean(-1).T
        covariance = (prior.white.mT @ pairs) * lag.ravel() + (drift @ pairs[1:]) * (
            lag - np.outer(decay, decay)
        ).ravel()
        floor = _LEAST_NOISE * (prior.white.sum(1) + drift.sum(2))[..., None, None]
        root = np.linalg.cholesky(covariance.reshape(classes, aps, count, count) + (noise + floor) * np.eye(count))
        self._whitener = np.linalg.inv(root)  # (C, N, T, T)
        self._patterns = self._whitener @ (patterns * decay[:, None])  # (C, N, T, E + 1)

        # Whitened, with the soundings in the order (N, T, Nt): what each mean predicts, and what u's scatter adds.
        incoming = prior.incoming.transpose(1, 2, 0)[:, None]
        predicted = (reflections[:, None] * incoming).reshape(size, elements) @ prior.means.mT
        predicted = self._whitener @ predicted.reshape(classes, aps, count, -1)
        self._predicted = predicted.reshape(classes, size, -1)
        self._deviations = np.sqrt(prior.variances)
        scaled = self._patterns[..., 1:] * self._deviations[:, None, None]
        self._scatter = (scaled[:, :, :, None] * incoming).reshape(classes, size, elements)
        adjoint = self._scatter.conj().mT
        precision = adjoint @ self._scatter + np.eye(elements)
        self._covariance = np.linalg.inv(precision)  # of u's scatter over its deviations
        self._within = self._covariance * (self._deviations[:, :, None] * self._deviations[:, None])
        projected = adjoint @ self._predicted
        self._explained = self._covariance @ projected  # (C, E, J)
        log_determinant = 2 * antennas * _log_diagonal(root).sum(1) + 2 * _log_diagonal(np.linalg.cholesky(precision))
        energy = squares(self._predicted).sum(1) - (projected.conj() * self._explained).real.sum(1)
        self._scores = np.log(prior.shares + 1e-300) - log_determinant[:, None] - energy
        learned = prior.white * squares(self._patterns).sum(2).mT
        self._white = antennas * prior.white * (1 - learned).clip(0)

    def posterior(self, soundings: Array) -> Belief:
        """For the soundings (K, T, N, Nt) of users that share the prior and the noise."""
        return self.posterior_and_classes(soundings)[0]

    def posterior_and_classes(self, soundings: Array) -> tuple[Belief, Array]:
        """With the probabilities (C, K) of each user's classes."""
        prior = self.prior
        users, count, aps, antennas = soundings.shape
        classes, size, elements = self._scatter.shape
        received = self._whitener @ soundings.transpose(2, 1, 3, 0).reshape(aps, count, antennas * users)
        received = received.reshape(classes, size, users).mT.conj()  # as rows, so that no large array is conjugated
        projected = received @ self._scatter
        explained = projected @ self._covariance
        scores = 2 * (received @ self._predicted - projected @ self._explained).real + self._scores[:, None]
        scores -= (squares(received).sum(2) - (projected * explained.conj()).real.sum(2))[..., None]
        weights = np.exp(scores - scores.max((0, 2), keepdims=True))
        weights /= weights.sum((0, 2), keepdims=True)  # (C, K, J)
        mass = weights.sum(2)
        explained = explained.conj()
        mixing = weights.astype(complex)

        scatter = mass[..., None] * explained - mixing @ self._explained.mT
        outgoing = (mixing @ prior.means + scatter * self._deviations[:, None]).sum(0)
        residual = mass[..., None] * received.conj() - mixing @ self._predicted.mT - scatter @ self._scatter.mT
        residual = residual.mT.reshape(classes, aps, count, antennas * users)
        gains = (self._patterns.conj() * prior.white.mT[:, :, None]).transpose(1, 3, 0, 2)
        mean = gains.reshape(aps, elements + 1, -1) @ residual.swapaxes(0, 1).reshape(aps, -1, antennas * users)
        mean = mean.reshape(aps, elements + 1, antennas, users).transpose(3, 1, 0, 2).copy()
        mean[:, 1:] += outgoing[..., None, None] * prior.incoming

        totals = weights.swapaxes(0, 1).reshape(users, -1).cumsum(1)
        drawn = np.array([each.searchsorted((np.arange(_DRAWN) + 0.5) / _DRAWN) for each in totals])
        c, j = np.divmod(drawn, weights.shape[2])
        apart = explained[c, np.arange(users)[:, None]] - self._explained[c, :, j]
        apart = prior.means[c, j] + apart * self._deviations[c] - outgoing[:, None]
        covariance = np.tensordot(mass.T, self._within, 1) + apart.mT @ apart.conj() / _DRAWN
        return Belief(mean, covariance, np.tensordot(mass.T, self._white, 1), prior.incoming), mass


def _log_diagonal(root: Array) -> Array:
    return np.log(root.diagonal(0, -2, -1).real).sum(-1)
