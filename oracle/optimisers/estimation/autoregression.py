"""Linear prediction of a fading channel from its last blocks.

A *history* (..., T, M) holds T blocks, oldest first, of M coefficients that fade alike. Its *covariance* (..., T, T) is
the mean of x_s conj(x_t) over the coefficients.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

_BEAMS_AN_ANTENNA = 2


class Prior(NamedTuple):
    """What is known of the fading before any is seen."""

    correlations: Array  # real, from lag 0, where it is 1
    weight: float  # as a number of measured stretches of the history; with infinity nothing is fitted


def covariance(history: Array) -> Array:
    return (history @ history.conj().mT).astype(complex) / history.shape[-1]


def mean_power(covariances: Array) -> Array:
    return covariances.trace(axis1=-2, axis2=-1).real / covariances.shape[-1]


def fit_weights(covariances: Array, noise: Array, prior: Prior, order: int, ahead: int) -> Array:
    """(..., P): the weights of the last P <= `order` blocks in the prediction `ahead` blocks after the last.

    They solve least squares over every stretch of the history, read forwards and backwards, plus the prior's own normal
    equations. With no stretch yet, that is the prior's Wiener filter. `noise` (...) is the variance of a block's error.
    """
    blocks = covariances.shape[-1]
    fits = blocks > ahead and math.isfinite(prior.weight)
    order = min(order, blocks - ahead if fits else blocks)
    times = np.append(np.arange(order), order - 1 + ahead)  # of a stretch: the known blocks, then the wanted one
    normal = mean_power(covariances)[..., None, None] * prior.correlations[abs(times[:, None] - times)]
    normal = normal + noise[..., None, None] * np.eye(order + 1)
    if fits:
        forwards = np.arange(blocks - times[-1])[:, None] + times
        backwards = blocks - 1 - forwards
        normal = prior.weight * normal + covariances[..., forwards[:, :, None], forwards[:, None]].sum(axis=-3)
        normal += covariances[..., backwards[:, :, None], backwards[:, None]].sum(axis=-3).conj()
    return np.linalg.solve(normal[..., :-1, :-1], normal[..., :-1, -1:])[..., 0].conj()


def predict_together(history: Array, noise: Array, prior: Prior, order: int, ahead: int) -> Array:
    """(..., M), with one set of weights for all the coefficients."""
    weights = fit_weights(covariance(history), noise, prior, order, ahead).astype(history.dtype)
    return (weights[..., None, :] @ history[..., -weights.shape[-1] :, :])[..., 0, :]


@functools.lru_cache(8)
def _beams(antennas: int) -> Array:
    """(antennas, beams) of unit norm, evenly over the directions of a line of antennas."""
    count = _BEAMS_AN_ANTENNA * antennas
    return np.exp(2j * np.pi * np.outer(np.arange(antennas), np.arange(count)) / count) / math.sqrt(antennas)


def predict_by_beam(history: Array, noise: Array, prior: Prior, order: int, ahead: int, pooling: float) -> Array:
    """(..., M) for a line of M antennas, with weights for each beam, since a beam holds fewer paths than an antenna.

    A beam has only one coefficient, so the whole line's covariance takes the share `pooling` of its own.
    """
    beams = _beams(history.shape[-1])
    by_beam = (history @ beams).mT  # (..., beams, T)
    covariances = (1 - pooling) * covariance(by_beam[..., None]) + pooling * covariance(history)[..., None, :, :]
    weights = fit_weights(covariances, noise[..., None], prior, order, ahead)
    predicted = (weights * by_beam[..., -weights.shape[-1] :]).sum(axis=-1)
    return predicted @ beams.conj().T / _BEAMS_AN_ANTENNA
