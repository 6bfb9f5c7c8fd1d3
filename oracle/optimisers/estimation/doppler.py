"""Predicting links from their last blocks.

A *history* (..., T, M) holds T blocks of each link's M coefficients, oldest first.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ris_cf_env.kernels.prediction.spectra import Waves, fit_predictors
from ris_cf_env.model.portable import phasors, squares
from ris_cf_env.support.arrays import Array

_LEAST_NOISE = 1e-4  # of a link's power: single precision resolves no less
_TINY = 1e-20
_FEWEST_TONES = 9  # odd, as every count is, so that one tone is at rest
_MOST_TONES = 255  # which bounds the time at high speeds
_WIDEST = 8  # antennas in one snapshot
_ENTRIES_A_DEPTH = 4  # of a snapshot: a round costs the cube of their number, so a wide one has fewer blocks
_UNKNOWN_CORRELATION = 0.9  # from block to block, as a first guess where the speed is unknown
# Tuned on the training stream.
TONES_A_TURN = 12  # that the fastest path makes within the history: between coarser tones a path is predicted badly
BEAMS_AN_ANTENNA = 4  # the same for directions
ROUNDS_A_BLOCK = 2  # at most: more would make the spectrum sharper than a short history can support
FLOOR = 2e-4  # of the first spectrum, which every round adds so that a path can still be found late
OVERCONFIDENCE = 3.0  # a fitted spectrum understates its own error by about this factor


class Fit(NamedTuple):
    """How to fit the spectra."""

    stride: float | None  # wavelengths that a user goes in a block, if that is known
    delay: int
    depth: int  # the most rounds, and about the most blocks


class Prediction(NamedTuple):
    mean: Array  # (..., M)
    error: Array  # (..., W, W): its covariance, for each W coefficients in a row

    @property
    def error_energy(self) -> Array:
        """Summed over the last axis of links, and over their coefficients."""
        variances = self.error.trace(axis1=-2, axis2=-1).real.clip(0) / self.error.shape[-1]
        return variances.sum(-1) * self.mean.shape[-1]


@functools.lru_cache(256)
def _waves(stride: float | None, lags: int, width: int) -> Waves:
    """The first spectrum is Jakes's, of paths from all sides. With no stride it is that of Gauss-Markov fading."""
    fastest = 0.5 if stride is None else stride  # half a turn each way covers every shift
    count = min(_FEWEST_TONES + 2 * round(TONES_A_TURN * fastest * lags / 2), _MOST_TONES)
    turns = 2 * np.pi * fastest * np.linspace(-1, 1, count)
    if stride is None:
        prior = 1 / squares(1 - _UNKNOWN_CORRELATION * phasors(turns))
    else:
        prior = np.diff(np.arcsin(np.linspace(-1, 1, count + 1)))
    directions = BEAMS_AN_ANTENNA * width if width > 1 else 1
    tones = phasors(np.outer(turns, np.arange(lags)))
    beams = phasors(np.outer(np.arange(directions), np.arange(width)) * (2 * np.pi / directions))
    prior = prior / (prior.sum() * directions)
    return Waves(tones.astype(np.complex64), beams.astype(np.complex64), prior.astype(np.float32))


def mean_power(history: Array) -> Array:
    return np.vecdot(history, history).real.mean(-1) / history.shape[-1] + _TINY


def _fit(snapshots: Array, width: int, power: Array, noise: Array, fit: Fit) -> tuple[Array, Array]:
    """Taps (..., W, T W) and their errors, from snapshots (..., any, T W) and each link's power and noise."""
    *links, count, size = snapshots.shape
    seen = np.ascontiguousarray(snapshots / np.sqrt(power)[..., None, None], np.complex64).reshape(-1, count, size)
    noise = (noise / power).astype(float).ravel() + _LEAST_NOISE
    blocks = size // width
    waves = _waves(fit.stride, blocks + fit.delay, width)
    taps, errors, _ = fit_predictors(seen, noise, waves, min(fit.depth, ROUNDS_A_BLOCK * blocks), FLOOR)
    shares = errors.trace(axis1=1, axis2=2).real.clip(_TINY) / width
    factors = (1 / shares).clip(1, OVERCONFIDENCE) * power.ravel()  # no error is raised above the link's power
    return taps.reshape(*links, width, size), (errors * factors[:, None, None]).reshape(*links, width, width)


def predict_line(history: Array, noise: Array, fit: Fit) -> Prediction:
    """For a line of M antennas, which tells apart paths of one Doppler shift. `noise` is a coefficient's variance."""
    *links, _, antennas = history.shape
    width = max(width for width in range(1, _WIDEST + 1) if antennas % width == 0)
    history = history[..., -(_ENTRIES_A_DEPTH * fit.depth // width) :, :]
    blocks = history.shape[-2]
    snapshots = history.reshape(*links, blocks, -1, width).swapaxes(-2, -3).reshape(*links, -1, blocks * width)
    taps, errors = _fit(snapshots, width, mean_power(history), noise, fit)
    return Prediction((snapshots @ taps.mT).reshape(*links, antennas), errors)


def predict_together(history: Array, noise: Array, fit: Fit) -> Prediction:
    """For coefficients in no known order, which share one spectrum. T snapshots of their covariance replace them."""
    blocks, count = history.shape[-2:]
    power = mean_power(history)
    covariance = (history @ history.conj().mT).astype(complex) / count
    covariance += (_LEAST_NOISE * power)[..., None, None] * np.eye(blocks)
    taps, errors = _fit(np.linalg.cholesky(covariance).mT * math.sqrt(blocks), 1, power, noise, fit)
    return Prediction((taps @ history)[..., 0, :], errors)


def predict_known(history: Array, correlations: Array) -> Prediction:
    """The Wiener filter for known `correlations` (lags,), from lag 0 to that from the oldest to the wanted block."""
    blocks = history.shape[-2]
    onward = correlations[::-1][:blocks]
    taps = np.linalg.solve(toeplitz(correlations[:blocks]) + _LEAST_NOISE / 10 * np.eye(blocks), onward)
    error = (1 - taps @ onward) * mean_power(history)
    return Prediction(taps.astype(np.float32) @ history, error[..., None, None])
