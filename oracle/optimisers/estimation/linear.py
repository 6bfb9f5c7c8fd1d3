"""The linear estimate of least mean square error (LMMSE), from the mean and covariance of training channels.

With h a user's direct and cascaded rows in one vector, and y = A h + noise its soundings,

    estimate = mean + C A^H (A C A^H + noise I)^-1 (y - A mean)

A sounding that is a blocks old is correlated with the present channel by rho^a, for the training channels' own rho.
"""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve
from scipy.linalg.blas import zherk

from ris_cf_env import Scenario, episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.kernels.types import Batch
from ris_cf_env.model.outage import error_sizes
from ris_cf_env.model.portable import squares
from ris_cf_env.model.seeds import MAX_SEED
from ris_cf_env.support.arrays import Array

from .soundings import Soundings

DRAWS = 4096
_AT_ONCE = 256
_LEAST_NOISE = 1e-10  # a sounding's noise is at least this share of its variance, which keeps the solve sound


class Moments(NamedTuple):
    """Of the training channels. Users that are drawn alike share one mean and covariance."""

    mean: Array  # (K or 1, E + 1, D)
    covariance: Array  # (K or 1, (E + 1) D, (E + 1) D)
    correlation: float  # rho
    levels: Array  # (2, K): the direct and the cascaded radius, over the channel's norm


def users_alike(scenario: Scenario) -> bool:
    return scenario.user_positions_m is None and not np.ndim(scenario.direct_blockage_db)


def stacked_rows(batch: Batch) -> Array:
    """(B, K, E + 1, D): the conjugated direct row, then the cascaded rows."""
    return np.concatenate([batch.direct.conj()[:, :, None], batch.cascaded], axis=2)


def training_draws(settings: Settings, size: int, count: int) -> Iterator[Simulator]:
    """A simulator at the start of `size` new episodes, `count` times. No run's own episodes are among them."""
    simulator = Simulator(settings, size)
    rng = np.random.default_rng(episode_seed("training", MAX_SEED, 0))
    for _ in range(count):
        simulator.reset([rng] * size, settings.channels, None)
        yield simulator


def _measure(settings: Settings) -> Moments:
    users, elements, aps, antennas = settings.scenario.shape
    groups = 1 if not settings.given and users_alike(settings.scenario) else users
    size = (elements + 1) * aps * antennas
    total = np.zeros((groups, size), complex)
    lagged = 0.0
    products = [np.zeros((size, size), complex, order="F") for _ in range(groups)]
    sizes = np.zeros((2, users))  # of the errors
    norms = np.zeros((2, users))
    count = DRAWS * users // groups
    for simulator in training_draws(settings, _AT_ONCE, DRAWS // _AT_ONCE):
        batch = simulator.batch
        rows = stacked_rows(batch)
        radii = batch.direct_radius, batch.cascaded_radius
        sizes += np.sum(error_sizes(*radii, settings.scenario.shape, settings.scenario.outage), axis=1)
        norms += np.sqrt([squares(batch.direct).sum(2), squares(batch.cascaded).sum((2, 3))]).sum(1)
        for group, draws in enumerate(rows.reshape(-1, groups, size).swapaxes(0, 1)):
            total[group] += draws.sum(0)
            zherk(1 / count, draws.T, beta=1, c=products[group], overwrite_c=True)
        if settings.knowledge.sounds_at_last_phases:
            simulator.advance()
            lagged += np.vdot(rows, stacked_rows(simulator.batch)).real / count
    mean = total / count
    upper = np.array(products)
    covariance = upper + np.triu(upper, 1).conj().mT - mean[:, :, None] * mean[:, None].conj()
    variance = covariance.trace(axis1=1, axis2=2).real.sum()
    correlation = np.clip((lagged - squares(mean).sum()) / (variance + 1e-300), 0, 1)
    return Moments(mean.reshape(groups, elements + 1, -1), covariance, correlation, sizes / (norms + 1e-300))


class LinearEstimator:
    def __init__(self, settings: Settings) -> None:
        self.moments = _measure(settings)
        self._last: tuple[bytes, Array] = b"", np.empty(0)  # pilots ask for the same gain at every step

    def _gain(self, patterns: Array, ages: Array, noise: Array) -> Array:
        """(K or 1, (E + 1) D, T D)."""
        groups, rows, width = self.moments.mean.shape
        count = len(ages)
        rho = self.moments.correlation
        cross = patterns @ self.moments.covariance.reshape(groups, rows, -1)  # A C
        sounded = (patterns.conj() @ cross.reshape(groups, count * width, rows, width)).reshape(
            groups, count * width, -1
        )
        ages = ages.repeat(width)
        noise = noise[: 1 if groups == 1 and np.ptp(noise) == 0 else None, None]
        noise = noise + _LEAST_NOISE * sounded.diagonal(0, 1, 2).real
        sounded = sounded * rho ** abs(ages[:, None] - ages) + noise[:, None] * np.eye(len(ages))
        cross = cross.reshape(groups, count * width, -1) * (rho**ages)[:, None]
        return solve(sounded, cross, assume_a="pos", check_finite=False).conj().mT

    def estimate(self, soundings: Soundings) -> Array:
        """(K, E + 1, N, Nt)."""
        received, reflections, ages, noise = soundings
        mean = self.moments.mean
        users, count, aps, antennas = received.shape
        patterns = np.concatenate([np.ones((count, 1)), reflections], axis=1)
        key = patterns.tobytes() + noise.tobytes()
        last, gain = self._last
        if key != last:
            self._last = key, (gain := self._gain(patterns, ages, noise))
        surprise = (received.reshape(users, count, -1) - patterns @ mean).reshape(users, -1, 1)
        return (mean + (gain @ surprise).reshape(users, -1, aps * antennas)).reshape(users, -1, aps, antennas)


_ESTIMATORS: dict[tuple[Scenario, str, bytes], LinearEstimator] = {}
_KEPT = 2


def linear_estimator(settings: Settings) -> LinearEstimator:
    """Trained once in a process. A site or channel function is known by its draws: each episode brings a new copy."""
    digest = hashlib.sha256()
    for simulator in training_draws(settings, 2, 0 if settings.synthetic else 1):
        for _ in range(2):
            digest.update(b"".join(array.tobytes() for array in simulator.batch))
            if not simulator.over:
                simulator.advance()
    key = settings.scenario, settings.knowledge.name, digest.digest()
    if (estimator := _ESTIMATORS.get(key)) is None:
        for old in list(_ESTIMATORS)[: 1 - _KEPT]:
            _ESTIMATORS.pop(old, None)
        estimator = _ESTIMATORS[key] = LinearEstimator(settings)
    return estimator
